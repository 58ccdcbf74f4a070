"""The Loss interface."""

from abc import abstractmethod
from typing import ClassVar, Self

import attrs

from fdaframe.arrays import Array
from fdaframe.interfaces.component import Component


@attrs.frozen
class Loss(Component):
    """The cost of predicting η for y, value by value. All arrays have one shape.

    Attributes
    ----------
    quadratic : the loss is ½(y − η)², so that sufficient statistics replace the data.
    robust : the loss resists outliers. It gets a robust start, and cannot be whitened.
    convex : the loss is convex in η. If not, every fit starts from the robust start.
    smooth : the curvature is bounded, which some solvers need.
    """

    kind: ClassVar[str] = "loss"
    quadratic: ClassVar[bool] = False
    robust: ClassVar[bool] = False
    convex: ClassVar[bool] = True
    smooth: ClassVar[bool] = True

    @abstractmethod
    def value(self, y: Array, eta: Array) -> Array:
        """Return the loss."""

    @abstractmethod
    def gradient(self, y: Array, eta: Array) -> Array:
        """Return the first derivative in η."""

    @abstractmethod
    def hessian(self, y: Array, eta: Array) -> Array:
        """Return the second derivative in η."""

    def weights(self, y: Array, eta: Array) -> Array:
        """Return working weights: the curvature, never negative, of a parabola to stand in at η.

        Steps are safest where the parabola lies above the loss.
        """
        return self.hessian(y, eta)

    def step_weights(self, y: Array, eta: Array, forecast: Array) -> Array:
        """Return bolder working weights, given the gradient that the last parabola forecast."""
        return self.weights(y, eta)

    def rescaled(self, factor: float) -> Self | None:
        """Return the same loss for a response multiplied by `factor`.

        None, the default, means that the response must be neither shifted nor scaled, as for
        a likelihood of counts.
        """
        return None

    def calibrated(self, spread: float) -> tuple[Self, ...]:
        """Fill in the options left open, given a robust standard deviation of the residuals.

        Of several results, the one with the least sandwich variance is used.
        """
        return (self,)
