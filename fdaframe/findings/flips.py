"""Judge scores against the greatest of them all when the units' signs flip at random.

The steps down from the largest statistic are those of Westfall and Young (1993).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fdaframe.algebra.numbers import ABOVE_ZERO, FAINT
from fdaframe.arrays import Array
from fdaframe.findings.evidence import LEVEL
from fdaframe.findings.scores import Scores
from fdaframe.findings.windows import Windows

MOST_UNEVEN = 2.0  # a score's own variance, over the one that it is divided by
LEAST_DEVIATION = 0.9  # of a statistic under the flips
DOUBT = 0.005  # the chance that any estimate of no effect is taken to be beyond doubt
LEAST_KEPT = 1e-3  # of an effect in the residuals, so that an exact fit leaves something
QUIET = 1.0  # a smaller statistic is no evidence, and needs no step of its own
CHUNK = 512  # tests at a time
UNEXPOSED = 1e-12  # of all exposure: a unit with less says nothing of a column
SINGLE = 1e-5  # the rounding of a sum in single precision, within which a flip is a tie


class Tested(NamedTuple):
    """One effect's results, each (windows, columns).

    Attributes
    ----------
    statistic : the score over its standard error; zero where nothing can be tested.
    p_all, p_own : adjusted over all effects and windows, and over this effect's alone.
    estimate, lower, upper : the mean effect, and its limits at 95% over all of them together.
    """

    statistic: Array
    p_all: Array
    p_own: Array
    estimate: Array
    lower: Array
    upper: Array


class Statistics:
    """One effect's statistics in each window.

    A score's own variance is a poor divisor, being noisy and swollen by the very effect that is
    sought. So the units' noise is averaged, and corrected by how far that is out in this column's
    typical window. An effect stays in the residuals only up to the size at which a t test puts it
    beyond doubt: with all of it there, few rows could never show even the largest.

    Attributes
    ----------
    value : (windows, columns).
    parts : (units, windows × columns), what each unit adds to it.
    """

    def __init__(self, scores: Scores, pointwise: bool, n_columns: int) -> None:
        windows = Windows.over(len(scores.total), pointwise)
        count = np.maximum(windows.sums(np.sign(scores.df), signed=False), 1)
        self.estimate, total = (
            windows.sums(own) / count for own in (scores.estimate, scores.total)
        )
        null, free = (windows.sums(own) / count[:, None] for own in (scores.null, scores.free))
        share, exposure = (
            windows.sums(own, signed=False) / count[:, None]
            for own in (scores.share, scores.exposure)
        )
        weights = 1 / np.where(exposure > UNEXPOSED, exposure, np.inf)
        weights /= np.maximum(np.sum(weights * share, axis=1, keepdims=True), ABOVE_ZERO)
        own, even = np.sum(free**2, axis=1), np.sum(weights * free**2, axis=1)
        typical = np.ma.median(
            np.ma.masked_equal(own / np.where(even > 0, even, np.inf), 0), axis=0
        ).filled(1)
        df = np.maximum(windows.sums(scores.df, signed=False) / count, 1)
        beyond_doubt = -special.stdtrit(df, DOUBT / (2 * len(df) * n_columns)) * np.sqrt(
            np.maximum(own, even)
        )
        kept = np.clip(beyond_doubt / np.maximum(np.abs(self.estimate), FAINT), LEAST_KEPT, 1)
        null = free + kept[:, None] * (null - free)
        own, even = np.sum(null**2, axis=1), np.sum(weights * null**2, axis=1)
        ratio = np.maximum(
            np.maximum(typical, 1), own / np.where(even > 0, even, np.inf) / MOST_UNEVEN
        )
        error = np.sqrt(np.where(even > 0, ratio * even, np.inf))
        self.value = total / error
        parts = np.moveaxis(null / error[:, None], 1, 0).reshape(null.shape[1], -1)
        # With skewed noise, a few units may all lie just to one side. Flips would find that rare.
        parts *= np.maximum(LEAST_DEVIATION / np.maximum(np.linalg.norm(parts, axis=0), FAINT), 1)
        self.parts = parts.astype(np.float32)
        pairs = (free, free), (free, share), (share, share)
        self._moments = [ratio * np.sum(weights * a * b, axis=1) for a, b in pairs]

    def limits(self, critical: float) -> tuple[Array, Array]:
        """Return the effects that the test would not reject. Their distance d from the estimate
        solves d² = critical² × the variance of free + d × share.
        """
        constant, cross, square = (critical**2 * own for own in self._moments)
        bounded = square < 1
        factor = np.where(bounded, 1 - square, 1)
        centre = self.estimate - np.where(bounded, cross / factor, 0)
        margin = np.where(bounded, np.sqrt(cross**2 + factor * constant) / factor, np.inf)
        return centre - margin, centre + margin


def judge(effects: Sequence[Statistics], signs: Array) -> list[Tested]:
    """`signs` is (flips, units)."""
    sizes = [np.abs(own.value).ravel() for own in effects]
    loud = [size >= QUIET for size in sizes]
    floors = [
        _greatest(signs, own.parts[:, ~marks]) for own, marks in zip(effects, loud, strict=True)
    ]
    parts, size = np.hstack([own.parts for own in effects]), np.concatenate(sizes)
    p_all, greatest = _step_down(size, parts, signs, np.max(floors, axis=0))
    # Limits must hold for the effects that were found too, less the variance that these add.
    found = parts[:, p_all <= LEVEL]
    found /= np.maximum(np.linalg.norm(found, axis=0), 1)
    critical = float(np.quantile(np.maximum(greatest, _greatest(signs, found)), 1 - LEVEL))
    each = np.split(p_all, np.cumsum(list(map(len, sizes)))[:-1])
    return [
        Tested(
            own.value,
            p_values.reshape(own.value.shape),
            _step_down(size, own.parts, signs, floor)[0].reshape(own.value.shape),
            own.estimate,
            *own.limits(critical),
        )
        for own, size, floor, p_values in zip(effects, sizes, floors, each, strict=True)
    ]


def _greatest(signs: Array, parts: Array) -> Array:
    greatest = np.zeros(len(signs), np.float32)
    for start in range(0, parts.shape[1], CHUNK):
        flipped = parts[:, start : start + CHUNK].T @ signs.T
        greatest = np.maximum(greatest, np.abs(flipped, out=flipped).max(axis=0))
    return greatest


def _step_down(size: Array, parts: Array, signs: Array, floor: Array) -> tuple[Array, Array]:
    """Compare each statistic with the greatest flipped value among those that are no larger.

    `floor` is that of the quiet ones. Return the p-values, and the greatest flipped values among
    the tests that do not reject at `LEVEL`.
    """
    order = np.flatnonzero(size >= QUIET)
    order, p_values = order[np.argsort(size[order])], np.ones(len(size))
    # Where the flips would run out, Hoeffding's bound takes over.
    variances = np.maximum(np.sum(parts[:, order] ** 2, axis=0, dtype=float), ABOVE_ZERO)
    bound = np.maximum(2 * len(size) * np.exp(-(size[order] ** 2) / (2 * variances)), ABOVE_ZERO)
    count = np.flatnonzero(bound > 1 / len(signs)).max(initial=-1) + 1
    p_values[order[count:]], greatest, among_kept = bound[count:], floor, floor
    for start in range(0, count, CHUNK):
        at = order[start : min(start + CHUNK, count)]
        for row, test in zip(np.abs(parts[:, at].T @ signs.T), at.tolist(), strict=True):
            greatest = np.maximum(greatest, row, out=row)
            beyond = np.count_nonzero(greatest >= float(size[test]) * (1 - SINGLE))
            p_values[test] = (beyond + 1) / (len(signs) + 1)
            among_kept = greatest if p_values[test] > LEVEL else among_kept
    p_values[order[::-1]] = np.maximum.accumulate(p_values[order[::-1]])
    return p_values, among_kept
