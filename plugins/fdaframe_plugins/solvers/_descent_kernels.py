"""Compiled descent on ½ b′Hb − c′b + Σ τ ‖b in a unit‖, for units that are runs of coefficients.

`bounds` gives each unit's start. `gradient` is Hb − c, and is kept in step with `b`. A unit of
one coefficient is a lasso term; τ = 0 leaves a unit free, and τ = ∞ holds it at zero.
"""

import numpy as np

from fdaframe.interfaces import Array
from fdaframe_plugins.solvers._compile import kernel

PATIENCE = 3000  # sweeps in which the violation must halve
ABOVE_ZERO = 1e-300  # in place of a zero that is divided by
ROUNDING = 1e-13  # relative: where a radius has settled, and what lifts a singular diagonal
RADIUS_STEPS, HALVINGS = 100, 40  # bounds that only rounding can reach
# A Newton step costs so many sweeps to set up, and its factor runs so much faster than a sweep's
# loops. It is taken early, after this share of its price, if the sweeps crawl.
NEWTON_SETUP, NEWTON_PACE, EARLY = 8, 20, 1 / 8
INNER_GAIN, LOOSEST = 10, 1e-3  # a lasso's tolerance: under the last error, and at most


@kernel
def run_norm(vector: Array, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += vector[k] * vector[k]
    return np.sqrt(total)


@kernel
def _move(hessian: Array, gradient: Array, b: Array, k: int, value: float) -> None:
    step = value - b[k]
    if step != 0.0:
        b[k] = value
        row = hessian[k]
        for j in range(len(b)):
            gradient[j] += step * row[j]


@kernel
def violation(gradient: Array, b: Array, bounds: Array, tau: Array, scale: Array) -> float:
    """Return the greatest relative violation of the optimality conditions."""
    worst = 0.0
    for unit in range(len(tau)):
        start, stop = bounds[unit], bounds[unit + 1]
        length = run_norm(b, start, stop)
        if length > 0.0:
            for k in range(start, stop):
                worst = max(worst, abs(gradient[k] + tau[unit] * (b[k] / length)) / scale[k])
        else:
            pull = run_norm(gradient, start, stop)
            if pull > tau[unit]:
                for k in range(start, stop):
                    worst = max(worst, abs(gradient[k]) * (1 - tau[unit] / pull) / scale[k])
    return worst


@kernel
def solve_radius(values: Array, pull: Array, tau: float) -> float:
    """Solve Σ (pull / (value × r + τ))² = 1 for r. Newton's steps rise to it from below.

    They start where it would lie if all values were the largest, so a tiny τ divides nothing.
    """
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    radius = (run_norm(pull, 0, len(pull)) - tau) / largest
    for _ in range(RADIUS_STEPS):
        total = slope = 0.0
        for k in range(len(pull)):
            inverse = 1 / (values[k] * radius + tau)
            share = (pull[k] * inverse) ** 2
            total += share
            slope += share * values[k] * inverse
        step = total * (np.sqrt(total) - 1) / slope
        radius += step
        if step <= ROUNDING * radius:
            break
    return radius


@kernel
def sweep_once(
    hessian: Array, gradient: Array, b: Array, bounds: Array, tau: Array, values: Array, exact: bool
) -> None:
    """Update each unit once. Each unit's own block of H is diagonal, and `values` holds it.

    An exact update minimises over the unit. The other kind minimises a majoriser whose curvature
    is the largest of the block's.
    """
    pull = np.empty(len(b))
    for unit in range(len(tau)):
        start, stop = bounds[unit], bounds[unit + 1]
        largest = 0.0
        for k in range(start, stop):
            pull[k] = values[k] * b[k] - gradient[k]
            largest = max(largest, values[k])
        length = run_norm(pull, start, stop)
        if length <= tau[unit]:
            for k in range(start, stop):
                _move(hessian, gradient, b, k, 0.0)
        elif exact and stop - start > 1:
            bend = 0.0
            if tau[unit] > 0.0:
                bend = tau[unit] / solve_radius(values[start:stop], pull[start:stop], tau[unit])
            for k in range(start, stop):
                _move(hessian, gradient, b, k, pull[k] / (values[k] + bend))
        else:
            for k in range(start, stop):
                pull[k] = largest * b[k] - gradient[k]
            kept = max(1 - tau[unit] / max(run_norm(pull, start, stop), ABOVE_ZERO), 0.0) / largest
            for k in range(start, stop):
                _move(hessian, gradient, b, k, kept * pull[k])


@kernel
def solve_definite(matrix: Array, right: Array) -> bool:
    """Overwrite `right` with the solution of a positive definite system, if it is one."""
    try:
        root = np.linalg.cholesky(matrix).T
    except Exception:
        return False
    for i in range(len(right)):
        right[i] /= root[i, i]
        for j in range(i + 1, len(right)):
            right[j] -= root[i, j] * right[i]
    for i in range(len(right) - 1, -1, -1):
        total = right[i]
        for j in range(i + 1, len(right)):
            total -= root[i, j] * right[j]
        right[i] = total / root[i, i]
    return True


@kernel
def _newton(hessian: Array, gradient: Array, b: Array, bounds: Array, tau: Array) -> bool:
    """Take a Newton step in the units that are not zero. Return whether it sent one to zero."""
    units, offsets = np.empty(len(tau), np.int64), np.zeros(len(tau) + 1, np.int64)
    columns, count = np.empty(len(b), np.int64), 0
    for unit in range(len(tau)):
        if tau[unit] == 0.0 or run_norm(b, bounds[unit], bounds[unit + 1]) > 0.0:
            units[count] = unit
            offsets[count + 1] = offsets[count] + bounds[unit + 1] - bounds[unit]
            for k in range(bounds[unit], bounds[unit + 1]):
                columns[offsets[count] + k - bounds[unit]] = k
            count += 1
    size = offsets[count]
    matrix, point, direction = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        point[i], direction[i] = b[columns[i]], -gradient[columns[i]]
        for j in range(size):
            matrix[i, j] = hessian[columns[i], columns[j]]
        matrix[i, i] *= 1 + ROUNDING
    for u in range(count):
        start, stop = offsets[u], offsets[u + 1]
        if tau[units[u]] > 0.0:
            length = run_norm(point, start, stop)
            bend = tau[units[u]] / length
            for i in range(start, stop):
                direction[i] -= bend * point[i]
                for j in range(start, stop if stop - start > 1 else start):
                    matrix[i, j] += bend * (
                        (i == j) * (1 + ROUNDING) - point[i] * point[j] / length**2
                    )
    if size == 0 or not solve_definite(matrix, direction):
        return False
    # A unit's crossing is the step length at which it passes through zero, where it must stop.
    crossing, first = np.empty(count), 1.0
    for u in range(count):
        along = 0.0
        for i in range(offsets[u], offsets[u + 1]):
            along += point[i] * direction[i]
        inward = along < 0.0 and tau[units[u]] > 0.0
        crossing[u] = (
            -(run_norm(point, offsets[u], offsets[u + 1]) ** 2) / along if inward else np.inf
        )
        first = min(first, crossing[u])
    step, moved = 1.0, np.zeros(len(b))
    for attempt in range(HALVINGS):
        change = 0.0
        for u in range(count):
            old = new = growth = 0.0
            for i in range(offsets[u], offsets[u + 1]):
                own = -point[i] if crossing[u] <= step else step * direction[i]
                moved[columns[i]] = own
                old, new = old + point[i] ** 2, new + (point[i] + own) ** 2
                growth += own * (2 * point[i] + own)
            if tau[units[u]] > 0.0:
                change += tau[units[u]] * growth / (np.sqrt(old) + np.sqrt(new))
        for i in range(size):
            row, total = hessian[columns[i]], 0.0
            for j in range(len(b)):
                total += row[j] * moved[j]
            change += moved[columns[i]] * (gradient[columns[i]] + total / 2)
        if change < 0.0:
            for i in range(size):
                _move(hessian, gradient, b, columns[i], point[i] + moved[columns[i]])
            return first < 1.0 and step >= first
        step = first if step > first and (attempt >= 3 or step / 2 < first) else step / 2
    return False


@kernel
def descend(
    hessian: Array,
    gradient: Array,
    b: Array,
    bounds: Array,
    tau: Array,
    scale: Array,
    exact: bool,
    tolerance: float,
    max_sweeps: int,
) -> int:
    """Sweep until the violation is within tolerance, and return the number of sweeps.

    Sweeps crawl along directions that couple units. When their rate predicts more work than a
    Newton step on the support would be, one is taken. If even those lead nowhere, as when rounding
    has swamped a direction that the data leave open, all sweeps count as spent.
    """
    values = np.empty(len(b))
    for k in range(len(b)):
        values[k] = hessian[k, k]
    before, waited, goal, deadline = np.inf, 0, np.inf, PATIENCE
    for sweep in range(max_sweeps):
        sweep_once(hessian, gradient, b, bounds, tau, values, exact)
        error = violation(gradient, b, bounds, tau, scale)
        if error <= tolerance:
            return sweep + 1
        if error < goal:
            goal, deadline = error / 2, sweep + PATIENCE
        elif sweep > deadline:
            break
        support, waited = 0, waited + 1
        for k in range(len(b)):
            support += b[k] != 0.0
        price = NEWTON_SETUP + support**2 / (NEWTON_PACE * len(b))  # of a Newton step, in sweeps
        crawling = error * (error / before) ** (2 * price) > tolerance
        before = error
        if sweep + 1 < max_sweeps and (
            waited > price or (crawling and waited > max(2, EARLY * price))
        ):
            for _ in range(len(tau)):
                if not _newton(hessian, gradient, b, bounds, tau):
                    break
            before, waited = np.inf, 0
    return max_sweeps


@kernel
def tangent_slopes(
    b: Array, groups: tuple[Array, Array, Array], factors: Array, exponents: Array
) -> Array:
    """Return the lasso weights of the tangent to Σ factor × (L1 norm)^exponent.

    `groups` holds their bounds, their entries' coefficients and those entries' scales.
    """
    (starts, columns, scales), tau = groups, np.zeros(len(b))
    for group in range(len(factors)):
        if factors[group] > 0.0:
            norm, slope = 0.0, factors[group] * exponents[group]
            for entry in range(starts[group], starts[group + 1]):
                norm += scales[entry] * abs(b[columns[entry]])
            if exponents[group] < 1.0:
                slope *= norm ** (exponents[group] - 1) if norm > 0.0 else np.inf
            for entry in range(starts[group], starts[group + 1]):
                tau[columns[entry]] += slope * scales[entry]
    return tau


@kernel
def reweighted_lasso(
    hessian: Array,
    gradient: Array,
    b: Array,
    groups: tuple[Array, Array, Array],
    factors: Array,
    exponents: Array,
    scale: Array,
    tolerance: float,
    max_sweeps: int,
) -> None:
    """Minimise with the penalty Σ factor × (L1 norm)^exponent, by a lasso at each tangent."""
    bounds = np.arange(len(b) + 1)
    while max_sweeps > 0:
        tau = tangent_slopes(b, groups, factors, exponents)
        error = violation(gradient, b, bounds, tau, scale)
        if error <= tolerance:
            return
        # The tangent is about to change, so each lasso is solved only as far as that is worth.
        enough = max(tolerance / 2, min(error / INNER_GAIN, LOOSEST))
        max_sweeps -= descend(hessian, gradient, b, bounds, tau, scale, True, enough, max_sweeps)
