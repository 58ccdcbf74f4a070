"""Descent on the few units that can be non-zero, for groups that do not overlap.

A unit is an L2 group, or a coefficient outside all groups. The strong rule (Tibshirani and
others, 2012) guesses the working set, and a check of the optimality conditions completes it.
"""

from typing import Any

import numpy as np

from fdaframe.interfaces import Array, GroupIndex, GroupNorm, Hessian, Problem

FEW = 450  # coefficients; with no more than this, screening costs more than it saves
CROWDED = 2000  # coefficients; a start that has more is dropped, to keep the working set small


class Units:
    """The units of one set of groups."""

    def __init__(self, groups: GroupIndex) -> None:
        self.groups = groups
        # Overlapping groups get here only when they are not penalised.
        separate = ~groups.overlapping[groups.columns]
        labels = groups.count + np.arange(groups.size)
        labels[groups.columns[separate]] = groups.owners[separate]
        self.labels, self.first, self.owner, self.sizes = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self.order = np.argsort(self.owner, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes

    def norms(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.owner, values * values))

    def thresholds(self, norm: GroupNorm) -> Array:
        padded = np.append(norm.thresholds, 0.0)
        return norm.l1[self.first] + padded[np.minimum(self.labels, self.groups.count)]


class WorkingSet:
    """The units that are being solved for, and their part of one Hessian."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self.held = np.zeros(len(units.sizes), dtype=bool)
        self.columns = np.zeros(0, dtype=np.int64)
        self.bounds, self.matrix = np.zeros(1, dtype=np.int64), np.zeros((0, 0))
        self.rotations: list[tuple[Array, Array]] = []  # stacked, for the units of each size
        self._eigen: dict[int, tuple[Array, Array]] = {}

    def hold(self, wanted: Array, hessian: Hessian) -> None:
        """Gather the matrix of at least these units, each rotated so that its block is diagonal."""
        if not (wanted & ~self.held).any():
            return
        self.held = wanted
        order, sizes = self.units.order, self.units.sizes
        self.columns = order[self.held[self.units.owner[order]]]
        self.bounds = np.append(0, np.cumsum(sizes[self.held]))
        self.matrix, self.rotations = hessian.block(self.columns, shifted=False), []
        units = np.flatnonzero(self.held)
        for size in np.unique(sizes[units][sizes[units] > 1]):
            alike = np.flatnonzero(sizes[units] == size)
            places = self.bounds[alike, None] + np.arange(size)
            for unit, own in zip(units[alike], places, strict=True):
                if unit not in self._eigen:
                    self._eigen[unit] = np.linalg.eigh(
                        self.matrix[own[0] : own[-1] + 1, own[0] : own[-1] + 1]
                    )
            values, vectors = map(
                np.array, zip(*(self._eigen[unit] for unit in units[alike]), strict=True)
            )
            for _ in range(2):  # the rows, and by symmetry the columns
                self.matrix[places] = vectors.transpose(0, 2, 1) @ self.matrix[places]
                self.matrix = np.ascontiguousarray(self.matrix.T)
            self.matrix[places, places] = np.maximum(values, 1e-16 * values[:, -1:])
            self.rotations.append((places, vectors))

    def _turned(self, own: Array, back: bool) -> Array:
        for places, vectors in self.rotations:
            turn = vectors.transpose(0, 2, 1) if back else vectors
            own[places] = (own[places][:, None, :] @ turn)[:, 0, :]
        return own

    def rotated(self, vector: Array) -> Array:
        return self._turned(vector[self.columns], back=False)

    def restored(self, own: Array) -> Array:
        vector = np.zeros(self.units.groups.size)
        vector[self.columns] = self._turned(own, back=True)
        return vector


def descend(
    problem: Problem,
    norm: GroupNorm,
    start: Array,
    tolerance: float,
    budget: int,
    exact: bool = True,
) -> tuple[Array, Any, int]:
    """Minimise with a convex penalty, by exact or by majorised updates of one unit at a time."""
    from fdaframe_plugins.solvers import _descent_kernels

    hessian = problem.hessian
    if "units" not in problem.memory:
        problem.memory["units"] = Units(norm.groups)
    units = problem.memory["units"]
    if units not in hessian.cache:
        hessian.cache[units] = WorkingSet(units)
    working = hessian.cache[units]
    tau = units.thresholds(norm)
    b = np.where(np.isinf(norm.l1), 0.0, start)
    if np.count_nonzero(b) > CROWDED:
        b[(tau > 0)[units.owner]] = 0.0
    if not tau.any() and hessian.size > FEW:
        b = hessian.solve(problem.linear)
    # A rotation mixes a unit's coefficients, so each is held to the strictest scale among them.
    strictest = np.minimum.reduceat(problem.scale[units.order], units.starts)
    scale = (strictest / np.sqrt(units.sizes))[units.owner]
    spent, solved = 0, False
    while spent < budget:
        gradient = problem.gradient(b)
        # With every unit at hand, the kernel's own check is the cheaper.
        ready = working.held.all()
        if not ready and np.abs(norm.residual(b, gradient) / problem.scale).max() <= tolerance:
            break
        wanted = np.isfinite(tau)
        if hessian.size > FEW:
            wanted = _wanted(working, tau, b, gradient)
        if solved and not (wanted & ~working.held).any():
            break
        working.hold(wanted, hessian)
        matrix, shift = working.matrix, hessian.shift[working.columns]
        own = working.rotated(b)
        spent += _descent_kernels.descend(
            matrix + np.diag(shift) if shift.any() else matrix,
            working.rotated(gradient),
            own,
            working.bounds,
            tau[working.held],
            scale[working.columns],
            exact,
            tolerance,
            budget - spent,
        )
        b, solved = working.restored(own), True
        if working.held[np.isfinite(tau)].all():
            break
    return b, None, spent


def _wanted(working: WorkingSet, tau: Array, b: Array, gradient: Array) -> Array:
    """Mark the units in use and, if the working set lacks one that must join, the likeliest to."""
    units = working.units
    used = (units.norms(b) > 0) | (tau == 0)
    pressure = units.norms(gradient) / np.where(tau > 0, tau, np.inf)
    if working.held[used | (pressure > 1)].all():
        return working.held
    # At the last strength's solution, the greatest pressure is that strength over this one, so
    # this is the strong rule. Gathering the matrix is costly, so it also looks some way ahead.
    joining = np.flatnonzero(~used & (pressure > np.clip(2 - pressure.max(), 0.5, 0.75)))
    joining = joining[np.argsort(-pressure[joining])]
    room = max(FEW, units.sizes[used].sum()) // 2
    used[joining[np.cumsum(units.sizes[joining]) - units.sizes[joining] < room]] = True
    return used
