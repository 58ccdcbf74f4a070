"""Reweighted ridge for any groups, overlapping too, finished by Newton's method."""

import numpy as np
from scipy import linalg, sparse

from fdaframe.interfaces import Array, GroupIndex, GroupNorm, Problem

RIDGE_STEPS = 30  # which converge only linearly, and so just come near
CUT = 5.0  # times the tolerance, of a large coefficient
LOOSEST_CUT, CUTS = 1e-7, 4  # the tolerance that sets the cut-off at most, and the decades to try
CLEAN = 0.01  # of the tolerance: a point so near the minimum is not to be spoiled by the cut-off
# Of a large coefficient: the floor under the norms falls by thirds, and their smoothing by tenths.
FLOORS, WIDTHS, NARROWING = (1e-2, 1e-8), (1e-4, 1e-15), 10
WALL = 1e10  # times the curvature, which holds a frozen coefficient at zero
SLOW = 1e-3  # of the coefficients: a ridge step that moves less hands over to Newton's
NEWTON_STEPS, SHORTEST_STEP = 300, 1e-6  # bounds that only a problem lost in rounding reaches
LIFT, ROUNDING = 1e-12, 1e-15  # relative: on a singular diagonal, and of the objective
NEARLY_SHARP = 1e3  # times the tolerance: with less smoothing, the zeros are worth declaring


def large_coefficient(problem: Problem) -> float:
    """Return the size of a coefficient that would explain the response on its own."""
    return problem.magnitude / float(np.median(problem.scale))


def reweighted_ridge(
    problem: Problem, norm: GroupNorm, start: Array, steps: int
) -> tuple[Array, int]:
    """Minimise the quadratic majoriser Σ τ‖Db‖² / 2‖Db₀‖ over and over, until the steps are small.

    A floor under the norms lets a group that starts at zero come back.
    """
    frozen = np.isinf(norm.l1)
    b, floor = start, FLOORS[0] * large_coefficient(problem)
    for step in range(steps):
        shift = np.where(
            frozen, WALL * problem.hessian.diagonal, norm.quadratic_majoriser(b, floor)
        )
        before, b = b, np.where(frozen, 0.0, problem.hessian.solve(problem.linear, shift))
        floor = max(floor / 3, FLOORS[1] * large_coefficient(problem))
        if step > 3 and np.abs(b - before).max() <= SLOW * np.abs(b).max():
            return b, step + 1
    return b, steps


def minimise(
    problem: Problem, norm: GroupNorm, start: Array, tolerance: float, budget: int
) -> tuple[Array, Array, int]:
    """Take the majoriser's steps while they are quick, then Newton's."""
    b, spent = reweighted_ridge(problem, norm, start, min(budget, RIDGE_STEPS))
    b, duals, more = newton(problem, norm, b, tolerance, budget - spent)
    return b, duals, spent + more


def newton(
    problem: Problem, norm: GroupNorm, start: Array, tolerance: float, budget: int
) -> tuple[Array, Array, int]:
    """Take primal-dual Newton steps on norms √(‖Db‖² + ε²) as ε falls, then declare the zeros.

    With zero duals, such a step is exactly a step of reweighted ridge.
    """
    live = np.flatnonzero(np.isfinite(norm.l1))
    groups, tau = _all_groups(norm)
    own = slice(len(norm.groups.columns))
    hessian, large = problem.hessian.block(live), large_coefficient(problem)
    b, width = np.where(np.isinf(norm.l1), 0.0, start), WIDTHS[0] * large
    duals = np.zeros(len(groups.columns))  # each group's has length at most one
    best: tuple[float, Array, Array] = (np.inf, b, duals[own])

    def smoothed(point: Array) -> Array:
        return np.sqrt(groups.norms(point) ** 2 + width**2)

    for spent in range(1, min(budget, NEWTON_STEPS) + 1):
        entries, lengths = groups.entries(b), smoothed(b)
        unit, bend = entries / lengths[groups.owners], (tau / lengths)[groups.owners]
        pull = problem.gradient(b)
        gradient = pull + groups.by_column(groups.scales * bend * entries)
        left, right = (groups.matrix(values)[:, live] for values in (bend * duals, unit))
        cross = (left.T @ right).toarray()
        matrix = hessian - (cross + cross.T) / 2
        matrix.flat[:: len(live) + 1] += (1 + LIFT) * groups.by_column(groups.scales**2 * bend)[
            live
        ]
        step = np.zeros_like(b)
        step[live] = -_solve(matrix, gradient[live])
        moved = groups.entries(step)
        along = groups.by_group(unit * moved)[groups.owners]
        duals = unit + (moved - duals * along) / lengths[groups.owners]
        duals /= np.maximum(np.sqrt(groups.by_group(duals**2)), 1)[groups.owners]
        size, slope, curve = 1.0, pull @ step, step[live] @ hessian @ step[live]
        noise = ROUNDING * (tau @ lengths + problem.magnitude)
        while (
            size > SHORTEST_STEP
            and size * (slope + size * curve / 2) + tau @ (smoothed(b + size * step) - lengths)
            > noise
        ):
            size /= 2
        b = b + size * step
        if width <= NEARLY_SHARP * tolerance * large or spent == budget:
            scaled = (duals * tau[groups.owners])[own]
            error, tidy = declare_zeros(problem, norm, b, scaled, tolerance)
            if error <= tolerance:
                return tidy, scaled, spent
            if error < best[0]:
                best = error, tidy, scaled
        if -gradient @ step <= max(width * tau.sum(), noise):
            width = max(width / NARROWING, WIDTHS[1] * large)
    return best[1], best[2], min(budget, NEWTON_STEPS)


def declare_zeros(
    problem: Problem, norm: GroupNorm, b: Array, duals: Array, tolerance: float
) -> tuple[float, Array]:
    """Set negligible groups to zero, and return the optimality that is left with the result.

    Overlapping groups die out through ever smaller norms. With one cut-off, all solvers agree on
    where they end. It is lowered only if it would spoil a point that is otherwise a minimum.
    """
    groups, cut = norm.groups, CUT * min(tolerance, LOOSEST_CUT) * large_coefficient(problem)
    norms = groups.norms(b)
    for lowered in range(CUTS):
        small = (norms <= cut) & (norm.thresholds > 0)
        dead = (groups.by_column(small[groups.owners]) > 0) | ((np.abs(b) <= cut) & (norm.l1 > 0))
        tidy = np.where(dead, 0.0, b)
        error = problem.optimality(tidy, norm, duals)
        if error <= tolerance or (
            not lowered and problem.optimality(b, norm, duals) > CLEAN * tolerance
        ):
            break
        cut /= 10
    return error, tidy


def _all_groups(norm: GroupNorm) -> tuple[GroupIndex, Array]:
    """Append each lasso term to the groups, as a group of one."""
    groups = norm.groups
    singles = np.flatnonzero(np.isfinite(norm.l1) & (norm.l1 > 0))
    if not len(singles):
        return groups, norm.thresholds
    identity = sparse.eye_array(groups.size, format="csr")
    members = sparse.vstack([groups.matrix(1.0), identity[singles]], format="csr")
    return GroupIndex(members), np.append(norm.thresholds, norm.l1[singles])


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return linalg.cho_solve(
            linalg.cho_factor(matrix, check_finite=False), right, check_finite=False
        )
    except linalg.LinAlgError:
        root = np.sqrt(np.abs(matrix.diagonal()))
        return linalg.lstsq(matrix / np.outer(root, root), right / root)[0] / root
