"""Majorisation-minimisation."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, GroupNorm, Problem, ProblemPath, Solution, Solver
from fdaframe_plugins.solvers import _path, _smoothed, _working_set
from fdaframe_plugins.solvers._majorise import majorise, overlaps

COMPILED = 1000  # the most live coefficients for which the whole loop runs on one dense matrix


@attrs.frozen(kw_only=True)
class MM(Solver):
    """Minimises a majoriser of the penalty, again and again.

    That is a reweighted lasso or group lasso on compiled descent, or for overlapping groups the
    reweighted ridge of Bernardi, Canale and Stefanucci (2023).
    """

    name: ClassVar[str] = "mm"

    def solve(self, problem: Problem, start: Array) -> Solution:
        powers = problem.penalty.powers()
        if powers is None or not (powers[1] < 1).any():
            return majorise(problem, start, _minimise, self.max_iterations)
        live = ~problem.penalty.frozen
        if live.sum() > COMPILED:
            # A bridge never revives an empty group, so after one lasso the problem is small.
            norm = problem.penalty.linear_majoriser(start)
            start = _minimise(problem, norm, start, problem.tolerance, self.max_iterations)[0]
            live = np.isfinite(problem.penalty.linear_majoriser(start).l1)
        found = _bridge(problem, start, live, *powers, self.max_iterations)
        error = problem.optimality(found)
        return Solution(found, error, error <= problem.tolerance)

    def solve_path(self, path: ProblemPath, start: Array) -> list[Solution]:
        return _path.descend_path(self, path, start)


def _minimise(
    problem: Problem, norm: GroupNorm, start: Array, tolerance: float, budget: int
) -> tuple[Array, Array | None, int]:
    inner = _smoothed.minimise if overlaps(norm) else _working_set.descend
    return inner(problem, norm, start, tolerance, budget)


def _bridge(
    problem: Problem, start: Array, live: Array, factors: Array, exponents: Array, budget: int
) -> Array:
    """Run the whole reweighting in compiled code, on the coefficients that can be non-zero."""
    from fdaframe_plugins.solvers import _descent_kernels

    groups, hessian, columns = problem.penalty.groups[1], problem.hessian, np.flatnonzero(live)
    members = groups.bounds, groups.columns, groups.scales
    if len(columns) < hessian.size:
        kept = live[groups.columns]
        bounds = np.append(0, np.cumsum(kept))[groups.bounds]
        members = bounds, (np.cumsum(live) - 1)[groups.columns[kept]], groups.scales[kept]
    matrix, own = hessian.block(columns), start[columns]
    _descent_kernels.reweighted_lasso(
        matrix,
        matrix @ own - problem.linear[columns],
        own,
        members,
        factors,
        exponents,
        problem.scale[columns],
        problem.tolerance / 2,
        budget,
    )
    found = np.zeros(hessian.size)
    found[columns] = own
    return found
