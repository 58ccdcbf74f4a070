"""What the losses with a log link share."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Family

LARGEST = 300.0  # of |η|, beyond which its exponential could not be squared
LEAST_MEAN = 1e-6  # of the greatest, in place of a mean of zero


@attrs.frozen
class LogLink(Family):
    def to_response_scale(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST))

    def to_link_scale(self, mean: Array) -> Array:
        return np.log(np.where(mean > 0, mean, LEAST_MEAN * max(np.max(mean), LEAST_MEAN)))


@attrs.frozen
class Counts(LogLink):
    ratio: ClassVar[str] = "rate"
    known_dispersion: ClassVar[bool | None] = True

    def is_valid_response(self, y: Array) -> Array:
        return (y >= 0) & (y == np.round(y))
