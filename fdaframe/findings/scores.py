"""What each independent unit says of each coefficient of one cell's regression."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdaframe.algebra.numbers import ABOVE_ZERO
from fdaframe.arrays import Array, Sparse
from fdaframe.findings.regressions import (
    ROUNDING,
    Errors,
    Likelihood,
    Pinball,
    Squares,
    inverse_root,
)

LEAST_LEFT = 0.1  # of a unit's information, after the other columns have had their share
LEAST_DF = 2.5  # units' worth of residuals, below which a variance cannot be known


class Scores(NamedTuple):
    """For each column, in the units of its coefficient. All are zero if it cannot be tested.

    Attributes
    ----------
    estimate, total : (columns,), the coefficient, and the score for its being zero.
    df : (columns,), the degrees of freedom of the estimate's variance.
    null : (units, columns), each unit's part of that score, made up for what the fit took from it.
    free, share : the same for the estimate itself, and how it moves for a unit less of effect.
    exposure : what `share` would be if all rows had one curvature.
    """

    estimate: Array
    total: Array
    df: Array
    null: Array
    free: Array
    share: Array
    exposure: Array


def cell_scores(
    x: Array,
    y: Array,
    prior: Array,
    offset: Array,
    unit: Array,
    n_units: int,
    errors: Errors,
    tested: Array,
) -> Scores | None:
    """Score the `tested` columns of x, each with the residuals of the fit that leaves it out.

    `prior` weighs the rows, and `unit` numbers each one's independent unit. Only a likelihood
    has an `offset` that is not zero.
    """
    if isinstance(errors, Squares):
        weights, (root, alone) = prior, inverse_root(x, prior)
        coefficients = root @ (prior * y @ x @ root)
    else:
        if (fit := errors.fitted(x, y, prior, offset)) is None and isinstance(errors, Likelihood):
            y = errors.eased(y, x.shape[1])
            fit = errors.fitted(x, y, prior, offset)
        if fit is None:
            return None
        coefficients, weights = fit[0], prior * fit[1]
        root, alone = inverse_root(x, weights)
    white, estimate, eta = x @ root, coefficients[tested], x @ coefficients + offset
    # Each tested column, less what the others explain of it, over its sum of squares.
    reach, variance = (
        white @ root[tested].T,
        np.maximum(np.sum(root[tested] ** 2, axis=1), ABOVE_ZERO),
    )
    without = eta[:, None] - reach * (estimate / variance)
    remains = errors.pull(y, eta[:, None])
    if isinstance(errors, Likelihood):  # whose gradient so far from the fit may be wild
        pull = remains + (weights / prior)[:, None] * (eta[:, None] - without)
    else:
        pull = errors.pull(y, without)
    totals = by_unit(unit, n_units)
    information, exposure = (totals @ (own[:, None] * reach**2) for own in (weights, prior))
    varies = np.abs(y[:, None] - without).max(axis=0) > ROUNDING * np.abs(y).max()
    finite = np.isfinite(pull).all(axis=0)
    null = totals @ (prior[:, None] * reach * np.where(finite, pull, 0))
    free = totals @ (prior[:, None] * reach * remains)
    parts = null, free, information / variance, exposure
    leverage = _leverage(white, reach, weights, unit, information)
    if isinstance(errors, Pinball):
        leverage = np.minimum(errors.scarcity * leverage, 1)
    return corrected(estimate, *parts, leverage, alone[tested] & varies & finite)


def by_unit(unit: Array, n_units: int) -> Sparse:
    """Return the matrix that adds up each unit's rows."""
    rows = len(unit)
    return sparse.csc_array((np.ones(rows), unit, np.arange(rows + 1)), (n_units, rows))


def corrected(
    estimate: Array,
    null: Array,
    free: Array,
    share: Array,
    exposure: Array,
    leverage: Array,
    usable: Array,
) -> Scores:
    """Make up for the units' leverage, and drop the columns that too few of them inform."""
    left = 1 + share - leverage
    usable = usable & (
        np.sum(share * left, axis=0)
        > np.maximum(LEAST_LEFT, (LEAST_DF * share**2 * left).sum(axis=0))
    )
    df = np.minimum(
        np.sum((left - share) * (share > 0), axis=0),
        1 / np.maximum(np.sum(share**2, axis=0), ABOVE_ZERO),
    )
    made_up = usable / np.sqrt(np.clip(left, LEAST_LEFT, 1))
    exposure = exposure / np.maximum(exposure.sum(axis=0), ABOVE_ZERO)
    parts = (own * made_up for own in (null, free, share, exposure))
    return Scores(estimate * usable, null.sum(axis=0) * usable, df * usable, *parts)


def _leverage(white: Array, reach: Array, weights: Array, unit: Array, information: Array) -> Array:
    """Return the share of each unit's noise that the fit takes up, along each column's scores."""
    n_units, counts = len(information), np.bincount(unit, minlength=len(information))
    if counts.max() == 1:
        return np.bincount(unit, weights * np.sum(white**2, axis=1), n_units)[:, None]
    taken, order, stops = (
        np.zeros_like(information),
        np.argsort(unit, kind="stable"),
        np.cumsum(counts),
    )
    for own in np.flatnonzero(counts):
        rows = order[stops[own] - counts[own] : stops[own]]
        taken[own] = np.sum((white[rows].T @ (weights[rows, None] * reach[rows])) ** 2, axis=0)
    return taken / np.maximum(information, ABOVE_ZERO)
