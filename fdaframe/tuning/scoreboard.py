"""Score candidates, and keep the table that becomes `Fit.path`."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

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
        for place, value in candidate.settings.items():
            row[column(place)] = value
        row["score"], row["n_selected"], row["chosen"] = score, candidate.n_selected, False
        for fold, minimum in enumerate(candidate.minima):
            row[f"fold_{fold}_converged" if fold else "converged"] = minimum.converged
        self._report(len(self.rows))
        return math.inf if math.isnan(score) else score

    def columns(self) -> dict[str, list[Any]]:
        keys = dict.fromkeys(key for row in self.rows for key in row)
        return {key: [row.get(key) for row in self.rows] for key in keys}


@lru_cache(1024)
def column(place: Place) -> str:
    """Name an option of the terms, as in terms[0].roughness."""
    return dotted(("terms", *place))
