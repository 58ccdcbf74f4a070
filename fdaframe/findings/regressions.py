"""How residuals count in one cell's regression, and its fit."""

import numpy as np
from scipy import linalg, special

from fdaframe.algebra.numbers import ABOVE_ZERO, FAINT, HALVINGS, HUBER
from fdaframe.arrays import Array
from fdaframe.design.sizes import mad
from fdaframe.interfaces import Family, Loss

WINDOW = 0.7  # robust standard deviations, before it narrows
MOST_STEPS = 30  # a likelihood that has not settled by then has no minimum
SINGULAR = 1e-10  # of the largest eigenvalue of columns of unit length
SEPARATED = 1e-9  # the least curvature among the rows, over the greatest
ROUNDING = 1e-9  # of the response's size: what is left of it after an exact fit
SETTLED = 1e-4  # in η: after a shorter Newton step, no p-value moves
SETTLED_SCALE = 0.01  # of a robust scale, whose own error is far larger
LEAST_SPARE = 0.1  # of the residuals' size, however much of it the columns take up
LEAST_SCALE = 0.1  # of the mean size: with most values tied, as at a floor, the median is nothing
NARROWING = 0.4  # the power of columns / rows in a window, as suits a smoothed quantile
INSIDE_NULL = 1e-6  # of a column's square: with more in the null space, it does not stand alone
# The noise's model: the largest size that counts, what keeps its logarithm finite, the factor by
# which that flattens the slope, and the farthest that the logarithm is trusted.
LARGEST_SIZE, LEAST_SIZE, FLATTENING, FARTHEST = 10, 0.1, 1.2, 2


class Squares:
    """Least squares, which needs no iteration."""

    def pull(self, y: Array, eta: Array) -> Array:
        return y[:, None] - eta


class Resistant:
    """Huber's, with each cell's own scale. A bolder loss would see a large effect as outliers."""

    limit = np.inf

    def fitted(self, x: Array, y: Array, prior: Array, offset: Array) -> tuple[Array, Array] | None:
        weights, self.limit = np.ones(len(y)), np.inf
        spare = max(1 - x.shape[1] / len(y), LEAST_SPARE)
        for _ in range(MOST_STEPS):
            coefficients = _least_squares(x, prior * weights, prior * weights * y)
            residuals, before = np.abs(y - x @ coefficients), self.limit
            self.limit = HUBER * _scale(residuals) / spare
            if not self.limit or abs(before - self.limit) < SETTLED_SCALE * self.limit:
                break
            weights = self.limit / np.maximum(residuals, self.limit)
        inside = special.erf(self.limit / (2**0.5 * _noise(x, residuals, prior)))
        return coefficients, np.mean(residuals <= self.limit) * inside / (inside.mean() or 1)

    def pull(self, y: Array, eta: Array) -> Array:
        return np.clip(y[:, None] - eta, -self.limit, self.limit)


class Pinball:
    """A quantile's, with its corner rounded over a window that narrows as the rows grow.

    Attributes
    ----------
    scarcity : multiplies the leverage. The fit takes up values on the thin side, which say most.
    """

    def __init__(self, level: float) -> None:
        self._level, self._width = level, 1.0
        self.scarcity = 1 / (2 * level * (1 - level))

    def fitted(self, x: Array, y: Array, prior: Array, offset: Array) -> tuple[Array, Array] | None:
        residuals, level = y - x @ _least_squares(x, prior, prior * y), self._level
        residuals = residuals - np.quantile(residuals, level)
        for _ in range(MOST_STEPS):
            sizes = np.abs(residuals - np.median(residuals))
            spread = max(_scale(sizes), ROUNDING * np.abs(y).max())
            self._width = WINDOW * spread * ((x.shape[1] + np.log(len(y))) / len(y)) ** NARROWING
            weights = prior / (2 * np.maximum(np.abs(residuals), self._width))
            coefficients = _least_squares(x, weights, weights * y + prior * (level - 0.5))
            before, residuals = residuals, y - x @ coefficients
            if np.abs(residuals - before).max() < SETTLED_SCALE * self._width:
                break
        near = max(np.average(np.abs(residuals) < self._width, weights=prior), 1 / len(y))
        density = 1 / _noise(x, np.abs(residuals - np.median(residuals)), prior)
        return coefficients, near / (2 * self._width) * density / density.mean()

    def pull(self, y: Array, eta: Array) -> Array:
        return np.clip((y[:, None] - eta) / self._width, -1, 1) / 2 + self._level - 0.5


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

    def fitted(self, x: Array, y: Array, prior: Array, offset: Array) -> tuple[Array, Array] | None:
        loss, column, coefficients = self._loss, y[:, None], np.zeros(x.shape[1])
        if isinstance(loss, Family):
            coefficients = _least_squares(
                x, prior, prior * (loss.to_link_scale(y.mean()) - offset.mean())
            )

        def value(own: Array) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                return float(prior @ loss.value(column, (x @ own + offset)[:, None])[:, 0])

        for _ in range(MOST_STEPS):
            eta, here = (x @ coefficients + offset)[:, None], value(coefficients)
            bend = loss.weights(column, eta)[:, 0]
            step = _least_squares(x, prior * bend, prior * self.pull(y, eta)[:, 0])
            if np.abs(x @ step).max() < SETTLED:
                # Under separation, steps end only because the curvature is lost in rounding.
                separated = isinstance(loss, Family) and bend.min() < SEPARATED * bend.max()
                return None if separated and (y == np.round(y)).any() else (coefficients, bend)
            sizes = (own for own in HALVINGS if value(coefficients + own * step) < here)
            if not (size := next(sizes, 0.0)):
                break
            coefficients = coefficients + size * step
        return None

    def pull(self, y: Array, eta: Array) -> Array:
        return -self._loss.gradient(y[:, None], eta)


# How residuals count. `fitted` returns the coefficients and each row's curvature, or None if there
# is no minimum, and `pull` minus the gradient at each column of (rows, columns) predictions.
Errors = Squares | Resistant | Pinball | Likelihood


def _scale(sizes: Array) -> float:
    return max(mad(sizes), LEAST_SCALE * float(sizes.mean()))


def _noise(x: Array, sizes: Array, prior: Array) -> Array:
    """Return each row's standard deviation by a log-linear model, shrunk by its own noise.

    Where the curvature falls with the noise, an even one would overstate what a column tells.
    """
    typical = max(_scale(sizes), FAINT)
    logs = np.log(np.minimum(sizes / typical, LARGEST_SIZE) + LEAST_SIZE)
    logs -= np.average(logs, weights=prior)
    fitted = x @ _least_squares(x, prior, prior * logs)
    chance = (x.shape[1] - 1) * (prior @ (logs - fitted) ** 2) / max(len(x) - x.shape[1], 1)
    kept = max(1 - chance / max(prior @ fitted**2, ABOVE_ZERO), 0)
    return typical * np.exp(np.clip(FLATTENING * kept * fitted, -FARTHEST, FARTHEST))


def inverse_root(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return R with RR′ a generalised inverse of x′Wx, and mark the columns that stand alone."""
    gram = x.T @ (x * weights[:, None])
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > SINGULAR * values[-1]
    alone = np.sum(vectors[:, ~kept] ** 2, axis=1) < INSIDE_NULL
    return vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None], alone


def _least_squares(x: Array, weights: Array, pull: Array) -> Array:
    gram = x.T @ (x * weights[:, None])
    factor, failed = linalg.lapack.dpotrf(gram)
    if not failed and (factor.diagonal() ** 2 > SINGULAR**0.5 * gram.diagonal()).all():
        return linalg.lapack.dpotrs(factor, pull @ x)[0]
    root, _ = inverse_root(x, weights)
    return root @ (pull @ x @ root)
