"""The Solver interface."""

from abc import abstractmethod
from typing import ClassVar

import attrs

from fdaframe.arrays import Array
from fdaframe.interfaces import options
from fdaframe.interfaces.component import Component
from fdaframe.interfaces.problem import Problem, ProblemPath


@attrs.frozen(eq=False)
class Solution:
    """What a solver returns.

    Attributes
    ----------
    coefficients : (p,), with zeros that are exactly zero.
    optimality : how far they are from the optimality conditions; see `Problem.optimality`.
    converged : whether `optimality` met the problem's tolerance.
    """

    coefficients: Array
    optimality: float
    converged: bool


@attrs.frozen(kw_only=True)
class Solver(Component):
    """Minimises a quadratic plus the penalties. The core reduces any loss to such problems.

    Attributes
    ----------
    needs : the capabilities that the model must offer, from "separable" (no L2 groups overlap),
        "l1" (every penalty majorises to a lasso) and "smooth" (the loss has bounded curvature).
    """

    kind: ClassVar[str] = "solver"
    needs: ClassVar[frozenset[str]] = frozenset()

    tolerance: float = options.number(
        1e-9, "Greatest relative violation of the optimality conditions.", minimum=1e-14, below=1
    )
    max_iterations: int = options.integer(
        200_000, "Most iterations for one problem.", minimum=1, maximum=10**9
    )

    @abstractmethod
    def solve(self, problem: Problem, start: Array) -> Solution:
        """Descend from `start`, which must be left unchanged, to `problem.tolerance`."""

    def solve_path(self, path: ProblemPath, start: Array) -> list[Solution]:
        """Solve each problem from the solution of the one before. Override it only for speed."""
        solutions = []
        for index in range(len(path)):
            solutions.append(self.solve(path[index], start))
            start = solutions[-1].coefficients
        return solutions

    def delegate(self, capabilities: frozenset[str]) -> "Solver":
        """Return the solver that does the work for a model with these capabilities."""
        return self
