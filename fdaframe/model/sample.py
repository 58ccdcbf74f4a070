"""Some rows of the data under one layout: the whole training set, or a side of a fold."""

from functools import cached_property

import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.curvature import Curvature, Quadratic
from fdaframe.design.gram import Gram
from fdaframe.design.noise import Precision
from fdaframe.design.stacked import Stacked
from fdaframe.interfaces import Loss
from fdaframe.model.frame import Frame

ALL = slice(None)
MOST_CANCELLED = 0.99  # of a sum of squares, in taking a fold from the whole


class Sample:
    """Rows, with the loss to put on them.

    Parameters
    ----------
    pilot : (all rows, times) predictions at which a loss that is not quadratic is first
        approximated.

    Attributes
    ----------
    difference : two samples, if this one is the first without the second.
    """

    def __init__(
        self,
        frame: Frame,
        design: Stacked,
        loss: Loss,
        rows: Array | slice = ALL,
        precision: Precision | None = None,
        pilot: Array | None = None,
    ) -> None:
        self.frame, self.loss, self.rows, self.precision = frame, loss, rows, precision
        self._whole_design, self._pilot = design, pilot
        self.difference: tuple[Sample, Sample] | None = None
        self.n_rows = len(np.arange(len(frame.y))[rows])
        gaps = frame.observed is not None
        self.count = int(frame.observed[rows].sum()) if gaps else self.n_rows * design.n_times  # type: ignore[index]

    @cached_property
    def design(self) -> Stacked:
        return self._whole_design.rows(self.rows)

    @cached_property
    def y(self) -> Array:
        return self.frame.y[self.rows]

    @cached_property
    def observed(self) -> Array | None:
        return None if self.frame.observed is None else self.frame.observed[self.rows]

    def masked(self, values: Array) -> Array:
        """Put zeros at the gaps."""
        return values if self.observed is None else np.where(self.observed, values, 0.0)

    def predict(self, coefficients: Array, intercept: Array) -> Array:
        return self.design.apply(coefficients) + self.frame.intercept.expand(intercept)

    def mean_loss(self, eta: Array, loss: Loss | None = None, trust: Array | None = None) -> float:
        """Return the mean of the model's loss or of another, weighted by (all rows,) `trust`."""
        if self.precision is not None and loss is None:
            residuals = self.masked(self.y - eta)
            whitened = self.precision.apply(residuals, self.observed)
            return 0.5 * float(np.vdot(residuals, whitened)) / self.count
        return self.mean((loss or self.loss).value(self.y, eta), trust)

    def mean(self, values: Array, trust: Array | None = None) -> float:
        """Average (rows, times) values where the response is observed."""
        values = self.masked(values)
        total = values.sum() if trust is None else trust[self.rows] @ values.sum(axis=1)
        return float(total) / self.count

    def curvature(self, weights: Array | None) -> Curvature:
        """Return the second derivatives under (rows, times) weights that are zero at the gaps."""
        return Curvature(self.design, self.frame.intercept, self.count, weights, self.precision)

    def pull_back(self, values: Array) -> tuple[Array, Array]:
        """Turn derivatives in each prediction into those of the mean, in b and in the intercept."""
        in_intercept = self.frame.intercept.collect(values.sum(axis=0))
        return self.design.adjoint(values) / self.count, in_intercept / self.count

    def _gap_weights(self) -> Array | None:
        return None if self.observed is None or self.observed.all() else self.observed.astype(float)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The design's moments under the squared loss, by subtraction where that is accurate."""
        if self.difference:
            (gram, sums), (less_gram, less_sums) = (own.moments for own in self.difference)
            if (less_gram.diagonal() <= MOST_CANCELLED * gram.diagonal()).all():
                return gram - less_gram, sums - less_sums
        return self.design.moments(self._gap_weights())

    def least_squares(self, weights: Array | None = None, target: Array | None = None) -> Quadratic:
        """Return half the mean weighted square of target − prediction; by default, of y."""
        target = self.y if target is None else target
        moments = None
        if weights is None:
            weights, moments = self._gap_weights(), lambda: self.moments
        if self.precision is not None:
            pull = self.precision.apply(target, self.observed)
        else:
            pull = target if weights is None else weights * target
        gradient, in_intercept = self.pull_back(pull)
        value = 0.5 * float(np.vdot(pull, target)) / self.count
        curvature = Curvature(
            self.design, self.frame.intercept, self.count, weights, self.precision, moments
        )
        return Quadratic(curvature, -gradient, -in_intercept, value)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the weights and the target of the least-squares problem that stands in at η."""
        weights = self.masked(self.loss.weights(self.y, eta))
        step = np.divide(
            self.loss.gradient(self.y, eta), weights, out=np.zeros_like(eta), where=weights > 0
        )
        return weights, eta - step

    @cached_property
    def first_working(self) -> tuple[Array, Array]:
        assert self._pilot is not None
        return self.working(self._pilot[self.rows])

    @cached_property
    def pilot_loss(self) -> float:
        assert self._pilot is not None
        return self.mean_loss(self._pilot[self.rows])

    @cached_property
    def anchor(self) -> Quadratic:
        """The loss itself if it is quadratic, or else its approximation at the pilot."""
        if not self.loss.quadratic:
            return self.least_squares(*self.first_working)
        quadratic = self.least_squares()
        # The statistics replace the rows, and a copy for every fold would be costly to keep.
        self.release("y", "design")
        return quadratic

    def release(self, *names: str) -> None:
        """Free cached attributes. They are worked out again if they are needed."""
        for name in names:
            vars(self).pop(name, None)


def ridge_by_gcv(quadratic: Quadratic, count: int) -> tuple[float, Array, float]:
    """Return the ridge weight with the least GCV score, its coefficients and its df."""
    gram: Gram = quadratic.gram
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
