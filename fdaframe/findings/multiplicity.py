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
CACHED = 8  # a piece of the draws that is this many times smaller than usual stays in the cache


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


def family_of(
    parts: Array, priorities: Array, df: float, seed: int, draws: int = DRAWS, side: int = 0
) -> Family:
    """Draw the tests with these (tests, pools) parts, against both sides or only one, 1 or −1."""
    usable = parts.any(axis=1)
    parts, priorities = unit_length(parts[usable]).astype(np.float32), priorities[usable]
    group = max(
        size for size in range(2, max(int(min(df, draws) + 1.5), 2) + 1) if draws % size == 0
    )
    multipliers, least = _multipliers(seed)[:draws, : parts.shape[1]], np.ones(draws)
    for priority in np.unique(priorities):
        tests, greatest = parts[priorities == priority], np.zeros(draws, np.float32)
        for some in chunks(len(tests), CACHED * draws):
            values = (tests[some] @ multipliers.T).reshape(-1, group, draws // group)
            squares = values**2
            squares /= squares.sum(axis=1, keepdims=True)
            squares = squares * (side * values > 0) if side else squares
            greatest = np.maximum(greatest, squares.max(axis=0).ravel())
        p_values = special.betainc((group - 1) / 2, 0.5, 1 - greatest.astype(float))
        p_values = np.where(greatest > 0, p_values / (1 + abs(side)), 1)
        least = np.minimum(least, np.maximum(p_values, ABOVE_ZERO) / priority)
    return Family(least, float(priorities.sum()))


@lru_cache(maxsize=1)
def _multipliers(seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((DRAWS, MOST_PARTS), np.float32)
