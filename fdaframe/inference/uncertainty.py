"""All that a fit knows of its own uncertainty, computed when it is first asked for."""

from typing import Any

import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import DataError, SpecError, inside, suggest
from fdaframe.inference import sandwich
from fdaframe.inference.bootstrap import Resamples
from fdaframe.inference.spread import Draws, Normal, Spread
from fdaframe.interfaces import options
from fdaframe.model.running import single_blas_thread
from fdaframe.model.training import Training

SANDWICHES = {"sandwich": sandwich.unpenalized, "penalized-sandwich": sandwich.penalized}
ASK_FOR_BOOTSTRAP = "put `bootstrap: 200` in the spec, or call fit.bootstrap()"


class Uncertainty:
    """A fit's sandwiches and bootstrap. A loaded fit has them ready, and no training."""

    def __init__(
        self,
        training: Training | None,
        sandwiches: dict[str, sandwich.Spreads] | None = None,
        resamples: Resamples | None = None,
    ) -> None:
        self.training, self.resamples = training, resamples
        self._sandwiches = {} if sandwiches is None else sandwiches

    def with_resamples(self, resamples: Resamples) -> "Uncertainty":
        return Uncertainty(self.training, self._sandwiches, resamples)

    def sandwich(self, method: str) -> sandwich.Spreads:
        if method not in self._sandwiches:
            assert self.training is not None
            with single_blas_thread():
                self._sandwiches[method] = SANDWICHES[method](self.training)
        return self._sandwiches[method]

    def draws(self, name: str) -> Array:
        if self.resamples is None:
            raise DataError(f"this needs a bootstrap: {ASK_FOR_BOOTSTRAP}.")
        return self.resamples.draws[name]

    def default_method(self, label: str) -> str | None:
        """Return the sandwich, or where it cannot work the bootstrap if there is one."""
        if isinstance(self.sandwich("sandwich")[label], Normal):
            return "sandwich"
        return "bootstrap" if self.resamples else None

    def normal(self, label: str, method: str = "sandwich") -> Normal:
        spread = self.sandwich(method)[label]
        if isinstance(spread, str):
            raise DataError(
                f"{label} has no {method}: {spread}. For bootstrap bands, {ASK_FOR_BOOTSTRAP}."
            )
        return spread

    def spread(self, name: str, index: int, label: str, method: str | None) -> Spread:
        method = method or self.default_method(label) or "sandwich"
        if method in SANDWICHES:
            return self.normal(label, method)
        if method != "bootstrap":
            raise SpecError(
                f"{method!r} is not valid. {suggest(method, [*SANDWICHES, 'bootstrap'])}",
                ("method",),
            )
        draws = self.draws(name)[:, index]
        usable = ~np.isnan(draws).any(axis=1)
        if usable.sum() < 2:
            raise DataError(
                f"too few bootstrap replicates could estimate {label}. Use more of them."
            )
        return Draws(draws[usable])


def checked_level(level: Any) -> float:
    with inside("level"):
        return options.as_number(level, above=0, below=1)
