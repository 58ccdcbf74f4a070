"""Compiled exact block descent for the Hessian Z′Z / count + E, with E sparse.

`data` holds Z′, the count and the linear term, and `extra` holds E in compressed rows. `units`
holds the units to update, each unit's bounds in the list of coefficients that follows, and in that
list's order the eigenvalues and (as rows) the eigenvectors of each unit's own block.
"""

import numpy as np

from fdaframe.interfaces import Array
from fdaframe_plugins.solvers._compile import kernel
from fdaframe_plugins.solvers._descent_kernels import run_norm, solve_radius
from fdaframe_plugins.solvers._path_kernels import continuation

Data = tuple[Array, float, Array]
Rows = tuple[Array, Array, Array]
Blocks = tuple[Array, Array, Array, Array, Array]


@kernel
def _dot(a: Array, b: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@kernel
def _add(target: Array, factor: float, values: Array, size: int) -> None:
    for i in range(size):
        target[i] += factor * values[i]


@kernel
def _sweep(
    data: Data,
    extra: Rows,
    units: Blocks,
    b: Array,
    eta: Array,
    tau: Array,
    shift: Array,
    scale: Array,
) -> float:
    """Update each unit, keeping `eta` at Zb. Return the greatest violation met on the way."""
    design, count, linear = data
    starts, others, entries = extra
    members, bounds, order, values, vectors = units
    worst, rows = 0.0, len(eta)
    old, gradient, pull, bends, new = np.empty((5, vectors.shape[1]))
    for unit in members:
        first, size = bounds[unit], bounds[unit + 1] - bounds[unit]
        for k in range(size):
            column = order[first + k]
            total = _dot(design[column], eta, rows) / count + shift[unit] * b[column]
            for entry in range(starts[column], starts[column + 1]):
                total += entries[entry] * b[others[entry]]
            old[k], gradient[k], new[k] = b[column], total - linear[column], 0.0
        length = run_norm(old, 0, size)
        if length == 0.0 and run_norm(gradient, 0, size) <= tau[unit]:
            continue
        kept = 1.0 if length > 0.0 else 1 - tau[unit] / run_norm(gradient, 0, size)
        for k in range(size):
            slope = tau[unit] * old[k] / length if length > 0.0 else 0.0
            worst = max(worst, abs(kept * gradient[k] + slope) / scale[unit])
            bends[k], axis = values[first + k] + shift[unit], vectors[first + k]
            pull[k] = bends[k] * _dot(axis, old, size) - _dot(axis, gradient, size)
        if run_norm(pull, 0, size) > tau[unit]:
            bend = (
                tau[unit] / solve_radius(bends[:size], pull[:size], tau[unit]) if tau[unit] else 0.0
            )
            for k in range(size):
                _add(new, pull[k] / (bends[k] + bend), vectors[first + k], size)
        for k in range(size):
            _add(eta, new[k] - old[k], design[order[first + k]], rows)
            b[order[first + k]] = new[k]
    return worst


@kernel
def descend_path(
    data: Data,
    extra: Rows,
    units: Blocks,
    start: Array,
    taus: Array,
    shifts: Array,
    scale: Array,
    tolerance: float,
    max_sweeps: int,
) -> tuple[Array, int]:
    """Solve at each row of `taus` and `shifts`, and stop at the first that takes too long.

    Return the solutions before that one, and the most sweeps taken.
    """
    design, most, aheads = data[0], 0, continuation(taus)
    found, b = np.empty((len(taus), len(start))), start.copy()
    eta, older = np.zeros(design.shape[1]), np.zeros(design.shape[1])
    for k in range(len(b)):
        if b[k] != 0.0:
            _add(eta, b[k], design[k], len(eta))
    for stop in range(len(taus)):
        for i in range(len(eta)):
            eta[i], older[i] = eta[i] + aheads[stop] * (eta[i] - older[i]), eta[i]
        for k in range(len(b) if aheads[stop] else 0):
            b[k] += aheads[stop] * (b[k] - found[stop - 2, k])
        sweeps = 1
        while _sweep(data, extra, units, b, eta, taus[stop], shifts[stop], scale) > tolerance:
            if sweeps == max_sweeps:
                return found[:stop], sweeps
            sweeps += 1
        most = max(most, sweeps)
        for k in range(len(b)):
            found[stop, k] = b[k]
    return found, most
