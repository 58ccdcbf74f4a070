"""Some of the rows with a loss on them: the whole training set, or a side of a split."""

from functools import cached_property

import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.curvature import Curvature, Design, Quadratic
from fdaframe.design.response import Response
from fdaframe.design.sampling import ALL, Rows
from fdaframe.fitting.calibration import Calibration
from fdaframe.interfaces import Family, Loss

SEPARATED = 12.0  # of |η|: a chance of six in a million
MOST_CANCELLED = 0.99  # of a sum of squares, in taking a fold from the whole


class Subset:
    """Rows of the response and of a design. Arrays of values are laid out by `sampling`.

    Attributes
    ----------
    index : where its values are in the whole response.
    difference : two subsets, if this one is the first without the second.
    """

    def __init__(
        self, response: Response, design: Design, calibration: Calibration, rows: Rows = ALL
    ) -> None:
        self.response, self.calibration, self.rows = response, calibration, rows
        self.intercept, self._whole_design = response.intercept, design
        self.sampling, self.index = response.sampling.subset(rows)
        self.loss, self.precision = calibration.loss_on(self.sampling), calibration.precision
        self.n_rows, self.count = self.sampling.n_rows, self.sampling.count
        self.difference: tuple[Subset, Subset] | None = None

    @cached_property
    def design(self) -> Design:
        return self._whole_design.rows(self.rows)

    @cached_property
    def y(self) -> Array:
        return self.response.y[self.index]

    def masked(self, values: Array) -> Array:
        """Put zeros at the gaps."""
        return self.sampling.masked(values)

    def predict(self, coefficients: Array, intercept: Array) -> Array:
        baseline = self.sampling.of_times(self.intercept.expand(intercept))
        return self.design.apply(coefficients) + baseline

    def whitened(self, values: Array) -> Array:
        """Multiply each curve by the inverse of the noise's covariance."""
        assert self.precision is not None
        return self.precision.apply(values, self.sampling.observed)

    def mean_loss(self, eta: Array, loss: Loss | None = None, trusting: bool = False) -> float:
        """Return the mean of the model's loss or of another."""
        if self.precision is not None and loss is None:
            residuals = self.masked(self.y - eta)
            return 0.5 * float(np.vdot(residuals, self.whitened(residuals))) / self.count
        return self.mean((loss or self.loss).value(self.y, eta), trusting)

    def mean(self, values: Array, trusting: bool = False) -> float:
        """Average where the response is observed. If `trusting`, far-out rows count less."""
        values, trust = self.masked(values), self.calibration.trust
        if trust is None or not trusting:
            return float(values.sum()) / self.count
        return float(trust[self.rows] @ self.sampling.per_row(values)) / self.count

    def is_separated(self, coefficients: Array, eta: Array) -> bool:
        """Tell whether the effects drive some means to the edge of a likelihood's range."""
        if not isinstance(self.loss, Family):
            return False
        at_edge = self.masked(self.loss.weights(self.y, eta) < np.exp(-SEPARATED)) > 0
        return bool((np.abs(self.design.apply(coefficients))[at_edge] > SEPARATED / 2).any())

    def curvature(self, weights: Array | None) -> Curvature:
        """Return the second derivatives under weights that are zero at the gaps."""
        return Curvature(self.design, self.intercept, self.count, weights, self.precision)

    def at_knots(self, values: Array) -> Array:
        """Add up values under each of the intercept's hats."""
        return self.intercept.collect(self.sampling.per_time(values))

    def pull_back(self, values: Array) -> tuple[Array, Array]:
        """Turn derivatives in each prediction into those of the mean, in b and in the intercept."""
        return self.design.adjoint(values) / self.count, self.at_knots(values) / self.count

    @cached_property
    def _unseen(self) -> Array | None:
        unseen = self.intercept.collect(1.0 * self.sampling.counts()) == 0
        return unseen if unseen.any() else None

    def completed(self, intercept: Array) -> Array:
        """Draw the intercept straight across knots that these rows never see.

        Left alone, it would stay at the middle of all rows there, which is that of the others.
        """
        if (unseen := self._unseen) is None:
            return intercept
        knots, response = self.intercept.knots, self.response
        assert response.variable.grid is not None
        times, offset = response.variable.grid[knots], response.offset[knots] / response.unit
        across = np.interp(times, times[~unseen], (intercept + offset)[~unseen])
        return np.where(unseen, across - offset, intercept)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The design's moments under the squared loss, by subtraction where that is accurate."""
        if self.difference:
            (gram, cross), (less_gram, less_cross) = (own.moments for own in self.difference)
            if (less_gram.diagonal() <= MOST_CANCELLED * gram.diagonal()).all():
                return gram - less_gram, cross - less_cross
        return self.design.moments(self.sampling.gap_weights(), self.intercept)

    def least_squares(self, weights: Array | None = None, target: Array | None = None) -> Quadratic:
        """Return half the mean weighted square of target − prediction; by default, of y."""
        target = self.y if target is None else target
        moments = None
        if weights is None:
            weights, moments = self.sampling.gap_weights(), lambda: self.moments
        if self.precision is not None:
            pull = self.whitened(target)
        else:
            pull = target if weights is None else weights * target
        gradient, in_intercept = self.pull_back(pull)
        value = 0.5 * float(np.vdot(pull, target)) / self.count
        curvature = Curvature(
            self.design, self.intercept, self.count, weights, self.precision, moments
        )
        return Quadratic(curvature, -gradient, -in_intercept, value)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the target of the least-squares problem that stands in at η."""
        weights = self.masked(self.loss.weights(self.y, eta))
        step = np.divide(
            self.loss.gradient(self.y, eta), weights, out=np.zeros_like(eta), where=weights > 0
        )
        return weights, eta - step

    @property
    def pilot_eta(self) -> Array:
        assert self.calibration.eta is not None
        return self.calibration.eta[self.index]

    @cached_property
    def first_working(self) -> tuple[Array, Array]:
        return self.working(self.pilot_eta)

    @cached_property
    def pilot_loss(self) -> float:
        return self.mean_loss(self.pilot_eta)

    @cached_property
    def anchor(self) -> Quadratic:
        """The loss itself if it is quadratic, or else its approximation at the pilot."""
        if not self.loss.quadratic:
            return self.least_squares(*self.first_working)
        quadratic = self.least_squares()
        # The statistics replace the rows, and a copy for every fold would be costly to keep.
        self.release("y", "design")
        return quadratic

    @cached_property
    def magnitude(self) -> float:
        """Twice the mean loss with no predictors, roughly. Tolerances are relative to it."""
        if self.loss.quadratic:
            return max(2 * self.anchor.constant, 0.0) or 1.0
        weight = float(self.first_working[0].sum()) / self.count
        return weight * self.calibration.amplitude**2 or 1.0

    @cached_property
    def start_ridge(self) -> float:
        """The ridge weight of dense starts."""
        return ridge_by_gcv(self.anchor, self.count)[0]

    def release(self, *names: str) -> None:
        """Free cached attributes. They are worked out again if they are needed."""
        for name in names:
            vars(self).pop(name, None)


def ridge_by_gcv(quadratic: Quadratic, count: int) -> tuple[float, Array, float]:
    """Return the ridge weight with the least GCV score, its coefficients and its df."""
    gram = quadratic.gram
    values, into, back = gram.spectrum()
    pull = into(quadratic.linear)
    ridges = (gram.diagonal.sum() / count or 1.0) * np.logspace(3, -8, 23)[:, None]
    df = (values / (values + ridges)).sum(axis=1)
    gain = (pull**2 * (values + 2 * ridges) / (values + ridges) ** 2).sum(axis=1)
    squares = np.maximum(2 * quadratic.constant - gain, 1e-14 * quadratic.constant)
    # GCV is erratic near interpolation, and a pilot needs residuals that still mean something.
    spare = count - len(quadratic.curvature.mass)
    scores = np.where(df <= spare / 2, squares / np.maximum(spare - df, 0.5) ** 2, np.inf)
    best = int(np.argmin(scores))
    return float(ridges[best, 0]), back(pull / (values + ridges[best])), float(df[best])
