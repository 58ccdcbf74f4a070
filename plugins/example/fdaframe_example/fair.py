"""The Fair loss."""

from typing import ClassVar, Self

import attrs
import numpy as np

from fdaframe.interfaces import Array, Loss, options


@attrs.frozen
class Fair(Loss):
    """c² (|r|/c − log(1 + |r|/c)) of the residual r: a parabola near zero, and straight far out."""

    name: ClassVar[str] = "fair"
    robust: ClassVar[bool] = True

    scale: options.Tunable = options.number(
        None, "c. Left out, it is 1.4 robust standard deviations.", above=0, tunable=True
    )

    def value(self, y: Array, eta: Array) -> Array:
        size = np.abs(eta - y) / self.scale
        return self.scale**2 * (size - np.log1p(size))

    def gradient(self, y: Array, eta: Array) -> Array:
        return (eta - y) * self.weights(y, eta)

    def hessian(self, y: Array, eta: Array) -> Array:
        return self.weights(y, eta) ** 2

    def weights(self, y: Array, eta: Array) -> Array:
        # The gradient over the residual. A parabola with this curvature lies above the loss.
        return 1 / (1 + np.abs(eta - y) / self.scale)

    def rescaled(self, factor: float) -> Self:
        # The core standardises the response, and c is in the response's units.
        return attrs.evolve(self, scale=self.scale and np.multiply(self.scale, factor))

    def calibrated(self, spread: float) -> tuple[Self, ...]:
        return (attrs.evolve(self, scale=self.scale or 1.4 * spread),)
