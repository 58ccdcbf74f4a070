"""One cell's regression, and what each independent unit says of each coefficient."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdaframe.arrays import Array
from fdaframe.design.sizes import mad
from fdaframe.interfaces import Family, Loss

HUBER = 1.345  # robust standard deviations, which costs 5% of the efficiency under normal noise
MOST_STEPS = 30
SINGULAR = 1e-10  # of the largest eigenvalue of columns of unit length
SEPARATED = 1e-9  # the least curvature among the rows, over the greatest
ROUNDING = 1e-9  # of the response's size: what is left of it after an exact fit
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


class Squares:
    """Least squares, which needs no iteration."""

    def pull(self, y: Array, eta: Array) -> Array:
        return y[:, None] - eta


class Resistant:
    """Huber's, with each cell's own scale. A bolder loss would see a large effect as outliers."""

    limit = np.inf

    def fitted(self, x: Array, y: Array, prior: Array) -> tuple[Array, Array] | None:
        weights, self.limit = np.ones(len(y)), np.inf
        spare = max(1 - x.shape[1] / len(y), 0.1)
        for _ in range(MOST_STEPS):
            coefficients = _least_squares(x, prior * weights, prior * weights * y)
            residuals, before = np.abs(y - x @ coefficients), self.limit
            # With most values tied, as at a floor, the median residual would shrink to nothing.
            self.limit = HUBER * max(mad(residuals), 0.1 * float(residuals.mean())) / spare
            if not self.limit or abs(before - self.limit) < 0.01 * self.limit:
                break
            weights = self.limit / np.maximum(residuals, self.limit)
        return coefficients, np.full(len(y), np.mean(residuals <= self.limit))

    def pull(self, y: Array, eta: Array) -> Array:
        return np.clip(y[:, None] - eta, -self.limit, self.limit)


class Likelihood:
    """Any other smooth loss, by Newton's method."""

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    def eased(self, y: Array, columns: int) -> Array:
        """Move the values towards their mean, as one more row for each column would.

        That leaves a finite minimum under separation (Clogg and others, 1991).
        """
        return (
            y + (y.mean() - y) * columns / (columns + len(y))
            if isinstance(self._loss, Family)
            else y
        )

    def fitted(self, x: Array, y: Array, prior: Array) -> tuple[Array, Array] | None:
        loss, column, coefficients = self._loss, y[:, None], np.zeros(x.shape[1])
        if isinstance(loss, Family):
            coefficients = _least_squares(x, prior, prior * loss.to_link_scale(y.mean()))

        def value(own: Array) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                return float(prior @ loss.value(column, (x @ own)[:, None])[:, 0])

        for _ in range(MOST_STEPS):
            eta, here = (x @ coefficients)[:, None], value(coefficients)
            bend = loss.weights(column, eta)[:, 0]
            step = _least_squares(x, prior * bend, prior * self.pull(y, eta)[:, 0])
            if np.abs(x @ step).max() < 1e-4:
                # Under separation, steps end only because the curvature is lost in rounding.
                separated = isinstance(loss, Family) and bend.min() < SEPARATED * bend.max()
                return (
                    None if separated and loss.is_valid_response(y).all() else (coefficients, bend)
                )
            sizes = (own for own in 0.5 ** np.arange(40) if value(coefficients + own * step) < here)
            coefficients = coefficients + next(sizes, 0.0) * step
        return None

    def pull(self, y: Array, eta: Array) -> Array:
        return -self._loss.gradient(y[:, None], eta)


# How residuals count. `fitted` returns the coefficients and each row's curvature, or None if there
# is no minimum, and `pull` minus the gradient at each column of (rows, columns) predictions.
Errors = Squares | Resistant | Likelihood


def _inverse_root(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return R with RR′ a generalised inverse of x′Wx, and mark the columns that stand alone."""
    gram = x.T @ (x * weights[:, None])
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > SINGULAR * values[-1]
    alone = np.sum(vectors[:, ~kept] ** 2, axis=1) < 1e-6
    return vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None], alone


def _least_squares(x: Array, weights: Array, pull: Array) -> Array:
    root, _ = _inverse_root(x, weights)
    return root @ (pull @ x @ root)


def cell_scores(
    x: Array, y: Array, prior: Array, unit: Array, n_units: int, errors: Errors, tested: Array
) -> Scores | None:
    """Score the `tested` columns of x, each with the residuals of the fit that leaves it out.

    `prior` weighs the rows, and `unit` numbers each one's independent unit.
    """
    if isinstance(errors, Squares):
        weights, (root, alone) = prior, _inverse_root(x, prior)
        coefficients = root @ (prior * y @ x @ root)
    else:
        if (fit := errors.fitted(x, y, prior)) is None and isinstance(errors, Likelihood):
            y = errors.eased(y, x.shape[1])
            fit = errors.fitted(x, y, prior)
        if fit is None:
            return None
        coefficients, weights = fit[0], prior * fit[1]
        root, alone = _inverse_root(x, weights)
    white, estimate, eta = x @ root, coefficients[tested], x @ coefficients
    # Each tested column, less what the others explain of it, over its sum of squares.
    reach, variance = white @ root[tested].T, np.maximum(np.sum(root[tested] ** 2, axis=1), 1e-300)
    without = eta[:, None] - reach * (estimate / variance)
    remains = errors.pull(y, eta[:, None])
    if isinstance(errors, Likelihood):  # whose gradient so far from the fit may be wild
        pull = remains + (weights / prior)[:, None] * (eta[:, None] - without)
    else:
        pull = errors.pull(y, without)
    totals = sparse.csc_array((np.ones(len(y)), unit, np.arange(len(y) + 1)), (n_units, len(y)))
    information = totals @ (weights[:, None] * reach**2)
    share = information / variance
    left = 1 + share - _leverage(white, reach, weights, unit, information)
    varies = np.abs(y[:, None] - without).max(axis=0) > ROUNDING * np.abs(y).max()
    enough = np.sum(share * left, axis=0) > np.maximum(
        LEAST_LEFT, (LEAST_DF * share**2 * left).sum(axis=0)
    )
    usable = alone[tested] & varies & enough & np.isfinite(pull).all(axis=0)
    null = totals @ (prior[:, None] * reach * np.where(usable, pull, 0))
    free = totals @ (prior[:, None] * reach * remains)
    df = np.minimum(
        np.sum((left - share) * (share > 0), axis=0),
        1 / np.maximum(np.sum(share**2, axis=0), 1e-300),
    )
    made_up = usable / np.sqrt(np.clip(left, LEAST_LEFT, 1))
    exposure = totals @ (prior[:, None] * reach**2)
    exposure /= np.maximum(exposure.sum(axis=0), 1e-300)
    by_unit = (own * made_up for own in (null, free, share, exposure))
    return Scores(estimate * usable, null.sum(axis=0), df * usable, *by_unit)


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
    return taken / np.maximum(information, 1e-300)
