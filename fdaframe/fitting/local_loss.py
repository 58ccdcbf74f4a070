"""A robust loss whose scale follows the noise along the curve."""

from typing import ClassVar

import attrs

from fdaframe.arrays import Array
from fdaframe.interfaces import Loss


@attrs.frozen(eq=False)
class LocalLoss(Loss):
    """s² ρ(r / s), which treats small residuals everywhere alike, as least squares does.

    Attributes
    ----------
    scale : s, laid out to broadcast against the values.
    """

    name: ClassVar[str] = "local"
    robust: ClassVar[bool] = True

    loss: Loss
    scale: Array

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return self.loss.convex

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.loss.smooth

    def value(self, y: Array, eta: Array) -> Array:
        return self.scale**2 * self.loss.value(y / self.scale, eta / self.scale)

    def gradient(self, y: Array, eta: Array) -> Array:
        return self.scale * self.loss.gradient(y / self.scale, eta / self.scale)

    def hessian(self, y: Array, eta: Array) -> Array:
        return self.loss.hessian(y / self.scale, eta / self.scale)

    def weights(self, y: Array, eta: Array) -> Array:
        return self.loss.weights(y / self.scale, eta / self.scale)

    def step_weights(self, y: Array, eta: Array, forecast: Array) -> Array:
        return self.loss.step_weights(y / self.scale, eta / self.scale, forecast / self.scale)

    def has_corner(self) -> bool:
        return self.loss.has_corner()
