"""Fit one subset at positions on a path, each from the best start that is safe."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdaframe.arrays import Array
from fdaframe.fitting.minimiser import Minimiser, Minimum
from fdaframe.fitting.starts import absorbs_zero, starts_warm


class Stop(NamedTuple):
    """A position on a path, and the problem to solve there. Only a `rough` score is needed."""

    position: int
    strengths: list[float]
    frozen: Array | None
    tolerance: float
    rough: bool


def walk(
    minimiser: Minimiser, stops: list[Stop], known: dict[int, Minimum], hints: dict[int, Minimum]
) -> dict[int, tuple[Minimum, Minimum]]:
    """Return each stop's minimum, before and after any refit. `known` gains the former.

    `hints` are those of another path. Only a convex problem's minimum does not depend on them.
    """
    penalties = [part.penalty for part in minimiser.parts]
    warm = starts_warm(minimiser.subset.loss, penalties)
    absorbing = any(map(absorbs_zero, penalties))

    def start(position: int) -> Array | Minimum:
        safe = [at for at in known if warm or (at > position and not absorbing)]
        if safe:
            return known[min(safe, key=lambda at: (abs(at - position), at))]
        if hints and warm and minimiser.penalty.is_linear:
            return hints[min(hints, key=lambda at: (abs(at - position), at))]
        return np.zeros(minimiser.hessian.size) if warm else minimiser.dense

    ordered = stops if warm else sorted(stops, key=lambda stop: -stop.position)
    for run in _runs(ordered) if minimiser.takes_paths else ([stop] for stop in ordered):
        position, strengths, frozen, tolerance, rough = run[0]
        first = start(position)
        if len(run) == 1:
            penalty = minimiser.penalty.at(strengths, frozen)
            known[position] = minimiser.minimise(penalty, first, tolerance, tuning=rough)
            continue
        minima = minimiser.minimise_path(
            [stop.strengths for stop in run],
            first.coefficients if isinstance(first, Minimum) else first,
            min(stop.tolerance for stop in run),
        )
        known.update(zip((stop.position for stop in run), minima, strict=True))
    return {
        at: (known[at], minimiser.refit(known[at], strengths, tolerance, tuning=rough))
        for at, strengths, _, tolerance, rough in ordered
    }


def _runs(stops: list[Stop]) -> Iterator[list[Stop]]:
    """Gather neighbours that differ only in their strengths."""
    run = stops[:1]
    for stop in stops[1:]:
        near = abs(stop.position - run[-1].position) == 1
        if not (near and stop.frozen is None and run[-1].frozen is None):
            yield run
            run = []
        run.append(stop)
    yield run
