"""The Family interface: a loss that is a likelihood, with a link."""

from abc import abstractmethod
from typing import ClassVar, Self

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.interfaces.loss import Loss


@attrs.frozen
class Family(Loss):
    """A loss whose `value` is half the deviance, and whose η is the logarithm of something.

    Attributes
    ----------
    ratio : what that is, such as "odds". An effect of b multiplies it by exp(b).
    yes_or_no : the response is an event, or with `weights` a share of events. Folds are
        stratified, and there are no prediction intervals.
    """

    ratio: ClassVar[str] = "mean"
    yes_or_no: ClassVar[bool] = False

    @abstractmethod
    def to_link_scale(self, mean: Array) -> Array:
        """Undo `to_response_scale`, giving a finite η even at the edge of the range."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Return the response's variance, up to one factor."""

    def coded(self, y: Array) -> Array:
        """Turn the user's numbers into the loss's, raising DataError if that cannot be done."""
        return y

    def learned_from(self, y: Array, eta: Array, weights: Array) -> Self:
        """Fill in the options left open, given the observed values and a first fit's η."""
        return self

    def accuracy_measures(
        self, y: Array, eta: Array, average: Array, weights: Array
    ) -> dict[str, float | None]:
        own, empty = (
            float(np.average(self.value(y, at), weights=weights))
            for at in (eta, self.to_link_scale(average))
        )
        return {
            "mean_deviance": 2 * own,
            "deviance_explained": 1 - own / empty if empty > 0 else None,
        }
