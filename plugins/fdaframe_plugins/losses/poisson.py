"""Counts."""

from typing import ClassVar

import attrs
from scipy.special import xlogy

from fdaframe.interfaces import Array
from fdaframe_plugins.losses._log_link import Counts


@attrs.frozen
class Poisson(Counts):
    """y log(y/μ) − y + μ, with μ = exp η, for counts. Bands and findings allow any variance."""

    name: ClassVar[str] = "poisson"

    def value(self, y: Array, eta: Array) -> Array:
        return xlogy(y, y) - y * (eta + 1) + self.to_response_scale(eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        return self.to_response_scale(eta) - y

    def hessian(self, y: Array, eta: Array) -> Array:
        return self.to_response_scale(eta)

    def variance(self, mean: Array) -> Array:
        return mean
