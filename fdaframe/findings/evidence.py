"""The tests' results as a fit keeps them, and the claims that follow at any level."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import DataError, SpecError, suggest
from fdaframe.spec.hypotheses import checked_level

CONTROLS = ("fwer", "fdr")
LEVEL = 0.05  # of the summary, the report and the plots
BRIDGED = 2.0  # the statistic of a cell that closes a gap in a stretch
EXTENDED = 2.5  # and of one that lengthens it


class Record(NamedTuple):
    """The windows of one function, in columns. Its label is the effect's for an integral.

    Attributes
    ----------
    start, stop : in the grid's units; NaN for a window that is no place.
    first, last : the same as cells.
    statistic, p_all, p_own, estimate, lower, upper : see `Tested`. Limits may be infinite.
    """

    start: Array
    stop: Array
    first: Array
    last: Array
    statistic: Array
    p_all: Array
    p_own: Array
    estimate: Array
    lower: Array
    upper: Array


@attrs.frozen
class Claim:
    """That an effect is not zero: with this sign somewhere in each part of a stretch, or at all.

    Attributes
    ----------
    effect, label : the effect's name, and that of its level if the claim is about one.
    sign : 1 or −1; 0 for a claim about a whole curve or surface.
    peak_at, size, lower, upper : the window where it is largest, its mean there in the user's
        units, and limits that hold for all claims together at 95%.
    """

    effect: str
    label: str
    p_value: float
    sign: int = 0
    start: float | None = None
    stop: float | None = None
    peak_at: float | None = None
    size: float | None = None
    lower: float | None = None
    upper: float | None = None


@attrs.frozen(eq=False)
class Evidence:
    """Everything that was tested.

    Attributes
    ----------
    method : "direct" or "splitting"; or None if nothing valid can be said, with the `problem`.
    records : by effect, and then by label.
    untested : the effects of which the data can say nothing.
    """

    method: str | None
    records: dict[str, dict[str, Record]] = attrs.Factory(dict)
    untested: tuple[str, ...] = ()
    problem: str | None = None

    def claims(self, level: Any = LEVEL, control: str = "fwer") -> list[Claim]:
        level = checked_level(level)
        if control not in CONTROLS:
            raise SpecError(f"{control!r} is not valid. {suggest(control, CONTROLS)}", ("control",))
        if self.method is None:
            raise DataError(f"there are no findings: {self.problem}")
        by_rate = self._by_rate(level) if control == "fdr" and self.method == "direct" else None
        return [
            claim
            for effect, records in self.records.items()
            for label, record in records.items()
            for claim in _claims(
                effect, label, record, by_rate(effect, record) if by_rate else record.p_all, level
            )
        ]

    def _by_rate(self, level: float) -> Callable[[str, Record], Array]:
        """Select effects by Benjamini and Hochberg's rule, then places in each at the level times
        the share that was selected (Benjamini and Bogomolov, 2014).
        """
        from scipy.stats import false_discovery_control

        least = [
            min(own.p_own.min() for own in records.values()) for records in self.records.values()
        ]
        rates = dict(
            zip(self.records, false_discovery_control(least) if least else (), strict=True)
        )
        factor = len(rates) / max(sum(own <= level for own in rates.values()), 1)
        # Holding the chance of any false claim is stricter, so what passes that passes this.
        return lambda effect, own: np.minimum(
            np.maximum(factor * own.p_own, rates[effect]), own.p_all
        )


def _claims(
    effect: str, label: str, record: Record, p_values: Array, level: float
) -> Iterator[Claim]:
    passed, placed = p_values <= level, ~np.isnan(record.start)
    if len(record.start) == 1 and passed[0] and not np.isnan(record.estimate[0]):
        yield Claim(
            effect, label, float(p_values[0]), int(np.sign(record.statistic[0])), **_size(record, 0)
        )
    elif passed.any() and not (passed & placed).any():
        yield Claim(effect, label, float(p_values.min()))
    else:
        found = [
            (sign, own)
            for sign in (1, -1)
            for own in _stretches(record, passed & placed & (sign * record.statistic > 0), sign)
        ]
        for sign, own in sorted(found, key=lambda pair: record.start[pair[1]].min()):
            peak = own[np.argmax(np.abs(record.estimate[own]) * passed[own])]
            span = float(record.start[own].min()), float(record.stop[own].max())
            middle = float(record.start[peak] + record.stop[peak]) / 2
            yield Claim(
                effect,
                label,
                float(p_values[own].min()),
                sign,
                *span,
                middle,
                **_size(record, peak),
            )


def _size(record: Record, at: int) -> dict[str, Any]:
    figures = {"size": record.estimate[at], "lower": record.lower[at], "upper": record.upper[at]}
    # The steps of the test can settle a sign that the limits leave open.
    near = "lower" if record.statistic[at] > 0 else "upper"
    crosses = np.isfinite(figures[near]) and figures[near] * record.statistic[at] < 0
    if crosses and record.p_all[at] <= LEVEL:
        figures[near] = 0
    return {name: float(own) if np.isfinite(own) else None for name, own in figures.items()}


def _stretches(record: Record, passed: Array, sign: int) -> Iterator[Array]:
    """Join the windows that passed and hold no smaller one that did.

    A window that reaches from a strong effect into nothing passes too, but is not among those. Of
    such a one, only the cells count that adjoin the stretch and each show the effect themselves.
    """
    at = np.flatnonzero(passed)
    first, last = record.first[at], record.last[at]
    smallest = at[((first[:, None] <= first) & (last[:, None] >= last)).sum(axis=1) == 1]
    singles = np.flatnonzero(~np.isnan(record.start) & (record.first == record.last))
    cells, strength = record.first[singles], sign * record.statistic[singles]

    def covered(windows: Array) -> Array:
        inside = (cells >= record.first[windows, None]) & (cells <= record.last[windows, None])
        return inside.sum(axis=0) > 0

    sure = covered(smallest)
    between = np.maximum.accumulate(sure) & np.maximum.accumulate(sure[::-1])[::-1]
    joined = np.flatnonzero(sure | covered(at) & (strength > np.where(between, BRIDGED, EXTENDED)))
    for run in np.split(joined, np.flatnonzero(np.diff(joined) > 1) + 1):
        if sure[run].any():
            yield np.append(smallest[np.isin(record.first[smallest], cells[run])], singles[run])
