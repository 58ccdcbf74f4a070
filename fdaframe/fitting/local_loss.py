"""A robust loss whose scale follows the noise along the curve."""

import attrs

from fdaframe.arrays import Array
from fdaframe.fitting.adjusted_loss import WrappedLoss


@attrs.frozen(eq=False)
class LocalLoss(WrappedLoss):
    """s² ρ(r / s), which treats small residuals everywhere alike, as least squares does.

    Attributes
    ----------
    scale : s, laid out to broadcast against the values.
    """

    scale: Array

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
