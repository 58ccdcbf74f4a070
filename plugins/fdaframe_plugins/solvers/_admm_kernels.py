"""Compiled ADMM for ½ b′Hb − c′b + Σ τ‖D b‖, with a copy z = Db for each group."""

import numpy as np

from fdaframe.interfaces import Array
from fdaframe_plugins.solvers._compile import kernel

RELAXATION = 1.7  # over-relaxation, in the usual range of 1.5 to 1.8
CHECK_EVERY = 10  # steps, since a check costs as much as one
ABOVE_ZERO = 1e-300  # in place of a zero that is divided by
PRIMAL_SLACK = 100.0  # times the tolerance, since the caller checks the optimality itself
BALANCED = 2.0  # the factor between the residuals within which ρ is left alone
LONGEST_STEP = 5.0  # the factor by which ρ may change at once


@kernel
def iterate(
    spectrum: tuple[Array, Array, Array],
    linear: Array,
    groups: tuple[Array, Array, Array],
    tau: Array,
    state: tuple[Array, Array, Array],
    rho: float,
    scale: Array,
    tolerance: float,
    steps: int,
) -> tuple[int, float]:
    """Update `state` in place until the residuals are small. Return the steps taken and ρ.

    Parameters
    ----------
    spectrum : U, V and Λ such that (H + ρ ΣD′D)⁻¹ = (U ⊗ V) (Λ + ρ)⁻¹ (U ⊗ V)′.
    groups : their bounds, their entries' coefficients and those entries' scales.
    state : the coefficients, the copies and the copies' duals.
    scale : the sizes of a large gradient, (coefficients,).
    """
    left, right, values = spectrum
    bounds, columns, scales = groups
    b, copies, duals = state
    pull, drift = np.empty(len(b)), np.empty(len(b))
    own, target, fresh = np.empty(len(copies)), np.empty(len(copies)), np.empty(len(copies))
    for step in range(1, steps + 1):
        for k in range(len(b)):
            pull[k], drift[k] = linear[k], 0.0
        for entry in range(len(copies)):
            pull[columns[entry]] += scales[entry] * (rho * copies[entry] - duals[entry])
        rotated = (left.T @ pull.reshape(values.shape)) @ right
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                rotated[i, j] /= values[i, j] + rho
        solved = (left @ (rotated @ right.T)).ravel()
        for k in range(len(b)):
            b[k] = solved[k]
        apart = size = force = 0.0
        inverse = 1 / rho
        for entry in range(len(copies)):
            own[entry] = scales[entry] * b[columns[entry]]
        for entry in range(len(copies)):
            target[entry] = (
                RELAXATION * (own[entry] - copies[entry]) + copies[entry] + duals[entry] * inverse
            )
        for group in range(len(tau)):
            span, length = target[bounds[group] : bounds[group + 1]], 0.0
            for k in range(len(span)):
                length += span[k] * span[k]
            share = max(1 - tau[group] / (rho * np.sqrt(length) + ABOVE_ZERO), 0.0)
            shrunk = fresh[bounds[group] : bounds[group + 1]]
            for k in range(len(span)):
                shrunk[k] = share * span[k]
        for entry in range(len(copies) if step % CHECK_EVERY == 0 else 0):
            drift[columns[entry]] += scales[entry] * rho * (fresh[entry] - copies[entry])
            apart, size = apart + (own[entry] - fresh[entry]) ** 2, size + own[entry] ** 2
            force += (rho * (target[entry] - fresh[entry])) ** 2
        for entry in range(len(copies)):
            copies[entry], duals[entry] = fresh[entry], rho * (target[entry] - fresh[entry])
        if step % CHECK_EVERY == 0:
            worst = moving = 0.0
            for k in range(len(b)):
                worst, moving = max(worst, abs(drift[k]) / scale[k]), moving + drift[k] ** 2
            primal = np.sqrt(apart / (size + ABOVE_ZERO))
            if worst <= tolerance and primal <= PRIMAL_SLACK * tolerance:
                return step, rho
            imbalance = np.sqrt(primal / (np.sqrt(moving / (force + ABOVE_ZERO)) + ABOVE_ZERO))
            if step % (2 * CHECK_EVERY) == 0 and not 1 / BALANCED < imbalance < BALANCED:
                rho *= min(max(imbalance, 1 / LONGEST_STEP), LONGEST_STEP)
    return steps, rho
