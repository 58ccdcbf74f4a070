"""A compiled active-set method for the lasso, which bad conditioning does not slow.

With the signs on the support fixed, the lasso is a linear system. Its Cholesky factor R is kept,
and changed as coefficients join and leave. The first `count` of `active` list the support.
"""

import numpy as np

from fdaframe.interfaces import Array
from fdaframe_plugins.solvers._compile import kernel
from fdaframe_plugins.solvers._descent_kernels import sweep_once, tangent_slopes, violation

SWEEPS = 3  # of coordinate descent before each lasso, which settle most signs cheaply
MOST_JOINING = 12  # at once
LEAST_PIVOT = 1e-13  # of the diagonal
MOST_GONE = 0.25  # of the support: to drop more costs as much as a new factor


@kernel
def _forward(root: Array, values: Array, count: int) -> None:
    for i in range(count):
        values[i] /= root[i, i]
        row, rest, own = root[i, i + 1 : count], values[i + 1 : count], values[i]
        for j in range(len(row)):
            rest[j] -= row[j] * own


@kernel
def _join(hessian: Array, root: Array, active: Array, count: int, k: int, work: Array) -> int:
    for i in range(count):
        work[i] = hessian[k, active[i]]
    _forward(root, work, count)
    left = hessian[k, k]
    for i in range(count):
        root[i, count] = work[i]
        left -= work[i] ** 2
    root[count, count], active[count] = np.sqrt(max(left, LEAST_PIVOT * hessian[k, k])), k
    return count + 1


@kernel
def _leave(root: Array, active: Array, count: int, at: int) -> int:
    """Drop a column, and rotate the rows below it back into a triangle."""
    for i in range(count):
        row = root[i, max(at, i - 1) : count]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(at, count - 1):
        active[i] = active[i + 1]
        upper, lower = root[i, i : count - 1], root[i + 1, i : count - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for j in range(len(upper)):
            upper[j], lower[j] = (
                cosine * upper[j] + sine * lower[j],
                cosine * lower[j] - sine * upper[j],
            )
    return count - 1


@kernel
def _follow_support(
    hessian: Array, b: Array, root: Array, active: Array, count: int, work: Array
) -> int:
    """Bring the factor up to date, from nothing if much has changed."""
    listed, gone = np.zeros(len(b), np.bool_), 0
    for i in range(count):
        gone += b[active[i]] == 0.0
    if gone > MOST_GONE * count:
        count = 0
    for i in range(count - 1, -1, -1):
        if b[active[i]] == 0.0:
            count = _leave(root, active, count, i)
        else:
            listed[active[i]] = True
    for k in range(len(b)):
        if b[k] != 0.0 and not listed[k]:
            count = _join(hessian, root, active, count, k, work)
    return count


@kernel
def _settle(
    gradient: Array,
    b: Array,
    tau: Array,
    signs: Array,
    root: Array,
    active: Array,
    count: int,
    work: Array,
) -> int:
    """Move to the minimum with these signs, dropping each coefficient that reaches zero first."""
    left = np.empty(len(b))
    for i in range(count):
        left[active[i]] = gradient[active[i]] + tau[active[i]] * signs[active[i]]
    while count:
        for i in range(count):
            work[i] = -left[active[i]]
        _forward(root, work, count)
        for i in range(count - 1, -1, -1):
            row, rest, total = root[i, i + 1 : count], work[i + 1 : count], work[i]
            for j in range(len(row)):
                total -= row[j] * rest[j]
            work[i] = total / root[i, i]
        step, blocking = 1.0, -1
        for i in range(count):
            k = active[i]
            if tau[k] > 0.0 and work[i] * signs[k] < 0.0 and -b[k] / work[i] < step:
                step, blocking = max(-b[k] / work[i], 0.0), i
        for i in range(count):
            b[active[i]] += step * work[i]
            left[active[i]] *= 1 - step
        if blocking < 0:
            break
        b[active[blocking]] = 0.0
        count = _leave(root, active, count, blocking)
    return count


@kernel
def reweighted_lasso(
    hessian: Array,
    linear: Array,
    b: Array,
    tangent: Array,
    groups: tuple[Array, Array, Array],
    factors: Array,
    exponents: Array,
    scale: Array,
    tolerance: float,
    max_steps: int,
) -> None:
    """Do what its namesake in `_descent_kernels` does, with the first tangent at `tangent`.

    That is left holding the solution of the first lasso.
    """
    size, count, begun = len(b), 0, False
    root, active, bounds = np.empty((size, size)), np.empty(size, np.int64), np.arange(size + 1)
    work, values, gradient, signs = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        values[k] = hessian[k, k]
    _refresh(hessian, linear, b, gradient)
    while max_steps > 0:
        tau = tangent_slopes(b if begun else tangent, groups, factors, exponents)
        if begun and violation(gradient, b, bounds, tau, scale) <= tolerance:
            return
        for _ in range(1 if begun else SWEEPS):
            sweep_once(hessian, gradient, b, bounds, tau, values, True)
        room, last = 0, 0
        while max_steps > 0:
            count, joining = _follow_support(hessian, b, root, active, count, work), 0
            for k in range(size):
                signs[k] = np.sign(b[k])
            for _ in range(room):
                k = _most_pressing(gradient, signs, tau, scale, tolerance / 2)
                if k >= 0:
                    count, signs[k] = (
                        _join(hessian, root, active, count, k, work),
                        -np.sign(gradient[k]),
                    )
                    joining += 1
                    last = k
                else:
                    break
            if room and not joining:
                break
            count, max_steps = (
                _settle(gradient, b, tau, signs, root, active, count, work),
                max_steps - 1,
            )
            _refresh(hessian, linear, b, gradient)
            # Several that join at once may all turn back. One alone is sure to move the right way.
            if room and b[last] == 0.0 and joining == 1:
                break
            room = (
                max(joining // 2, 1)
                if room and b[last] == 0.0
                else max(room, MOST_JOINING * (not room))
            )
        if not begun:
            for k in range(size):
                tangent[k] = b[k]
        begun = True


@kernel
def _most_pressing(gradient: Array, signs: Array, tau: Array, scale: Array, least: float) -> int:
    """Return the coefficient off the support that violates its condition most, or −1."""
    found = -1
    for k in range(len(signs)):
        excess = (abs(gradient[k]) - tau[k]) / scale[k]
        if signs[k] == 0.0 and excess > least:
            found, least = k, excess
    return found


@kernel
def _refresh(hessian: Array, linear: Array, b: Array, gradient: Array) -> None:
    for k in range(len(b)):
        gradient[k] = -linear[k]
    for k in range(len(b)):
        if b[k] != 0.0:
            row, own = hessian[k], b[k]
            for j in range(len(b)):
                gradient[j] += own * row[j]
