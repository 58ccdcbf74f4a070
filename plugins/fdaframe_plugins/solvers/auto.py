"""The choice of a solver."""

from typing import ClassVar

import attrs

from fdaframe.interfaces import Array, Problem, Solution, Solver
from fdaframe_plugins.solvers.admm import ADMM
from fdaframe_plugins.solvers.bcd import BCD
from fdaframe_plugins.solvers.mm import MM


@attrs.frozen(kw_only=True)
class Auto(Solver):
    """The fastest that fits: mm for L1 penalties, bcd for separate groups, else admm or mm."""

    name: ClassVar[str] = "auto"

    def delegate(self, capabilities: frozenset[str]) -> Solver:
        fastest = (MM,) if "l1" in capabilities else (BCD, ADMM, MM)
        solver = next(cls for cls in fastest if cls.needs <= capabilities)
        return solver(tolerance=self.tolerance, max_iterations=self.max_iterations)

    def solve(self, problem: Problem, start: Array) -> Solution:
        return self.delegate(frozenset()).solve(problem, start)
