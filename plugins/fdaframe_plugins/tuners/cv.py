"""Cross-validation."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from fdaframe import SpecError
from fdaframe.interfaces import Array, Candidate, options
from fdaframe_plugins.tuners._held_out import HeldOut


@attrs.frozen(kw_only=True)
class CV(HeldOut):
    """K-fold cross-validation over whole curves, stratified for a yes-or-no response.

    Under either rule the empty model wins unless the best candidate beats it by more than the
    standard error of their difference. Otherwise pure noise would often be reported as an effect.
    """

    name: ClassVar[str] = "cv"

    folds: int = options.integer(5, "The number of folds.", minimum=2, maximum=1000)
    rule: str = options.choice(
        "min",
        "min: the best score. one-se: the simplest fit within its standard error.",
        ("min", "one-se"),
    )

    def splits(
        self, n_rows: int, columns: Mapping[str, Array], rng: np.random.Generator
    ) -> list[Array]:
        units = self._shuffled(n_rows, columns, rng)
        if (count := units.max() + 1) < self.folds:
            what = f"groups of {self.groups}" if self.groups else "rows"
            raise SpecError(
                f"{self.folds} folds need at least {self.folds} {what}, but there are {count}. "
                "Lower `folds`, or use `tuner: bic`.",
                ("folds",),
            )
        if self.event_column in columns:
            units = self._stratified(units, columns[self.event_column] == "1")
        return [np.flatnonzero(units % self.folds == fold) for fold in range(self.folds)]

    def _stratified(self, units: Array, events: Array) -> Array:
        """Number the units again by their share of events, so that each fold is dealt its part."""
        if (rarest := min(len(set(units[own])) for own in (events, ~events))) < self.folds:
            cure = f"Set `folds: {rarest}`, or use" if rarest > 1 else "Use"
            raise SpecError(
                f"{self.folds} folds need each outcome in {self.folds} "
                f"{'groups' if self.groups else 'rows'}, but the rarer is in {rarest}. {cure} "
                "`tuner: bic`.",
                ("folds",),
            )
        shares = np.bincount(units, events) / np.bincount(units)
        return np.argsort(np.argsort(shares, kind="stable"))[units]

    def choose(self, candidates: Sequence[Candidate], scores: Array) -> int:
        best = int(np.argmin(scores))
        losses = candidates[best].held_out(self.scoring)[0]
        if candidates[0].is_empty:
            gains = candidates[0].held_out(self.scoring)[0] - losses
            if scores[0] - scores[best] <= _standard_error(gains):
                return 0
        if self.rule == "min":
            return best
        return int(np.argmax(scores <= scores[best] + _standard_error(losses)))


def _standard_error(values: Array) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))
