"""Proximal gradient descent with momentum."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Problem, Solution, Solver


@attrs.frozen(kw_only=True)
class Momentum(Solver):
    """Accelerated proximal gradient steps. The momentum is dropped whenever it points uphill."""

    name: ClassVar[str] = "momentum"
    needs: ClassVar[frozenset[str]] = frozenset({"separable"})  # as `prox` does

    def solve(self, problem: Problem, start: Array) -> Solution:
        hessian = problem.hessian.block(np.arange(len(start)))
        step = 1 / np.linalg.eigvalsh(hessian)[-1]
        point, ahead, age = start, start, 0
        for _ in range(self.max_iterations):
            # A concave penalty's tangent is a weighted lasso or group lasso.
            norm = problem.penalty.linear_majoriser(point)
            new = norm.prox(ahead - step * problem.gradient(ahead), step)
            age = 0 if (ahead - new) @ (new - point) > 0 else age + 1
            point, ahead = new, new + age / (age + 3) * (new - point)
            if (optimality := problem.optimality(point)) <= problem.tolerance:
                break
        return Solution(point, optimality, optimality <= problem.tolerance)
