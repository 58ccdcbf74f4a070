"""Score candidates, and keep the table that becomes `Fit.path`."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from fdaframe.design.spaces import SIZE
from fdaframe.errors import Place, dotted
from fdaframe.interfaces import Tuner
from fdaframe.tuning.candidate import FittedCandidate


class Scoreboard:
    """A row for every candidate. With no tuner there is nothing to choose, and no score.

    Parameters
    ----------
    report : is told the number of rows as they grow.
    """

    def __init__(self, tuner: Tuner | None, report: Callable[[int], None]) -> None:
        self._tuner, self._report = tuner, report
        self.rows: list[dict[str, Any]] = []

    def score(self, candidate: FittedCandidate) -> float:
        score = float(self._tuner.score(candidate)) if self._tuner else math.nan
        if not candidate.record:
            self.rows.append(candidate.record)
        row = candidate.record
        row |= named(candidate.settings)
        row["score"], row["n_selected"], row["chosen"] = score, candidate.n_selected, False
        for fold, minimum in enumerate(candidate.minima):
            row[f"fold_{fold}_converged" if fold else "converged"] = minimum.converged
        self._report(len(self.rows))
        return math.inf if math.isnan(score) else score

    def columns(self) -> dict[str, list[Any]]:
        keys = dict.fromkeys(key for row in self.rows for key in row)
        return {key: [row.get(key) for row in self.rows] for key in keys}


def named(settings: Mapping[Place, Any]) -> dict[str, Any]:
    """Name options of the terms, as in terms[0].roughness."""
    return dict(zip(_names(tuple(settings)), settings.values(), strict=True))


@lru_cache(64)
def _names(places: tuple[Place, ...]) -> list[str]:
    """A curve's one roughness has the same name whether or not its size is tuned beside it."""

    def name(place: Place) -> str:
        others = [own for own in places if own[:2] == place[:2] and own != place]
        return dotted(
            ("terms", *(place[:2] if others == [(place[0], "roughness", SIZE)] else place))
        )

    return list(map(name, places))
