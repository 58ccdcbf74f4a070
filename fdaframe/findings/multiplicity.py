"""Adjust p-values for a search, by the law of the least of them all (Westfall and Young, 1993).

The law is drawn with normal multipliers on the units' parts, which keeps the correlations between
places and between effects. Each draw is made a t statistic by as many other draws as its variance
has degrees of freedom, since with few units the variances differ from place to place too.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from fdaframe.algebra.chunks import chunks
from fdaframe.algebra.numbers import ABOVE_ZERO
from fdaframe.arrays import Array
from fdaframe.findings.statistics import MOST_PARTS, unit_length

DRAWS = 5040  # a p-value of 0.05 is then known to within 0.006, and the count has many divisors
CACHED = 16  # a piece of the draws that is this many times smaller than usual stays in the cache


class Family(NamedTuple):
    """Tests that are made together. Each has a priority of up to one, which divides its p-value.

    Attributes
    ----------
    least : (draws,), the least such quotient where there is no effect.
    size : the sum of the priorities.
    """

    least: Array
    size: float

    @staticmethod
    def union(families: Iterable["Family"]) -> "Family":
        least, sizes = zip(*families, strict=True)
        return Family(np.min(least, axis=0), sum(sizes))

    def at(self, priority: float) -> "Family":
        return Family(self.least / priority, self.size * priority)

    def adjusted(self, p_values: Array, priorities: Array | float = 1.0) -> Array:
        """Where the draws run out, Bonferroni's bound takes over."""
        quotients = p_values / priorities
        count = np.searchsorted(np.sort(self.least), quotients, side="right")
        drawn = np.minimum((count + 1) / (len(self.least) + 1), self.size * quotients)
        return np.clip(drawn, p_values if self.size > 1 else np.minimum(quotients, 1), 1)

    def critical(self, level: float) -> float:
        """Return the greatest quotient whose adjusted p-value is within a level."""
        rank = int(level * (len(self.least) + 1)) - 1
        drawn = np.sort(self.least)[rank] if rank >= 0 else 0.0
        return float(np.clip(drawn, level / max(self.size, 1), level))


def family_of(parts: Array, df: float, seed: int, draws: int = DRAWS, side: int = 0) -> Family:
    """Draw the tests with these (tests, pools) parts, against both sides or only one, 1 or −1."""
    parts = unit_length(parts[parts.any(axis=1)]).astype(np.float32)
    group = max(size for size in range(2, int(np.clip(df, 1, draws) + 1.5) + 1) if not draws % size)
    multipliers, greatest = _multipliers(seed)[:draws, : parts.shape[1]], np.zeros(draws)
    for some in chunks(len(parts), CACHED * draws):
        values = (parts[some] @ multipliers.T).reshape(-1, group, draws // group)
        counted = side * values > 0 if side else True
        # A square over the sum of its group's has a beta law, as t² / (t² + df) has.
        squares = np.square(values, out=values)
        squares *= 1 / np.einsum("tgd->td", squares)[:, None]
        greatest = np.maximum(
            greatest, (squares * counted if side else squares).max(axis=0).ravel()
        )
    p_values = special.betainc((group - 1) / 2, 0.5, np.maximum(1 - greatest, 0)) / (1 + abs(side))
    return Family(np.where(greatest > 0, np.maximum(p_values, ABOVE_ZERO), 1), len(parts))


@lru_cache(maxsize=1)
def _multipliers(seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((DRAWS, MOST_PARTS), np.float32)
