"""Descent on the design itself, for when the units at hand have more coefficients than it has rows.

A sweep then reads less memory than one on the Hessian would, and no cross-products between units
are ever formed.
"""

import numpy as np

from fdaframe.interfaces import Array, Hessian
from fdaframe_plugins.solvers._units import Task, Units


class Factored:
    """The eigenvalues and eigenvectors of each unit's own block, found when first needed."""

    def __init__(self, units: Units) -> None:
        self._units, self._known = units, np.zeros(len(units.sizes), dtype=bool)
        self._values = np.zeros(units.groups.size)
        self._vectors = np.zeros((units.groups.size, units.sizes.max()))

    def extend(self, wanted: Array, hessian: Hessian) -> None:
        units = self._units
        for unit in np.flatnonzero(wanted & ~self._known):
            span = slice(*units.bounds[unit : unit + 2])
            values, vectors = np.linalg.eigh(hessian.block(units.order[span], shifted=False))
            self._values[span] = np.maximum(values, 1e-16 * values[-1])
            self._vectors[span, : len(values)] = vectors.T
        self._known |= wanted

    def solve(self, task: Task, held: Array) -> tuple[Array, int]:
        """Return the solutions up to the first that runs out of sweeps, and the most sweeps."""
        from fdaframe_plugins.solvers import _factor_kernels

        units, factors = self._units, task.problem.hessian.factors()
        assert factors is not None
        design, count, extra = factors
        return _factor_kernels.descend_path(
            (design, float(count), task.problem.linear),
            (extra.indptr.astype(np.int64), extra.indices.astype(np.int64), extra.data),
            (np.flatnonzero(held), units.bounds, units.order, self._values, self._vectors),
            task.start,
            task.taus,
            task.shifts,
            units.strictest(task.problem.scale),
            task.tolerance,
            task.budget,
        )
