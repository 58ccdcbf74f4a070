"""Look for dependence between rows that the model does not declare, and that would void its tests."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import special

from fdaframe.algebra.chunks import thinned
from fdaframe.algebra.numbers import ABOVE_ZERO
from fdaframe.arrays import Array
from fdaframe.data.columns import Column
from fdaframe.data.matching import match
from fdaframe.data.source import Source
from fdaframe.design.groupings import LEAST_CLUSTERS
from fdaframe.errors import FdaframeError, listing
from fdaframe.findings.cells import Cells
from fdaframe.findings.regressions import ROUNDING
from fdaframe.tuning.chosen import ChosenFit

CHANCE = 1e-3  # of a warning from each check, where the rows are independent
HARM = 0.2  # the least share by which dependence would raise the variance of a mean, to be told of
STRETCHES = 4  # of a curve, whose mean residuals are looked at beside that of the whole
LEAST_LEVELS = 5  # a column with fewer is an effect that was left out, and no grouping


def doubts(chosen: ChosenFit, eta: Array, source: Source, spare: list[str]) -> Iterator[str]:
    """Yield warnings. `eta` has the levels' effects, and `spare` names the data's unused columns."""
    observations, groups = chosen.observations, chosen.recipe.tuner.groups
    grouped = observations.has_groups(groups)
    if observations.groupings and not grouped:
        term = observations.groupings[0]
        yield (
            f"{term.name} has only {term.n_levels} levels, and it takes {LEAST_CLUSTERS} to test an "
            "effect against how they differ. So the findings count the rows as independent, and "
            "hold for these levels only. An effect that differs between levels may not hold for "
            "new ones."
        )
    if (ranks := _residual_ranks(chosen, eta)) is None:
        return
    units = observations.clusters(np.arange(len(observations)), groups) if grouped else None
    if shares := {
        name: share
        for name, labels in _groupings(chosen, source, spare)
        if (share := _within_levels(ranks, labels, units))
    }:
        names = sorted(shares, key=lambda name: -shares[name])
        yield (
            f"Residuals are alike within the levels of {listing(names, 3)}, which the model leaves "
            f"out (correlation {shares[names[0]]:.2f}). The findings may then be false. Add "
            f"{names[0]} as a `random` term, or as a predictor if it is one."
        )
    if not (observations.order or grouped or _is_sorted(chosen)):
        correlation = float(np.max(np.mean(ranks[:, 1:] * ranks[:, :-1], axis=1)))
        chance = len(ranks) * special.ndtr(-correlation * len(observations) ** 0.5)
        if chance < CHANCE and 2 * correlation > HARM:
            yield (
                f"Residuals are alike in neighbouring rows (correlation {correlation:.2f}), so the "
                "findings may be false. If the rows follow each other in time, name that variable "
                "as `time`. If they belong to subjects or batches, add those as a `random` term."
            )


def _residual_ranks(chosen: ChosenFit, eta: Array) -> Array | None:
    """Return (stretches, rows) standardised ranks of mean residuals, which no outlier can sway."""
    whole = chosen.subset(slice(None))
    pull = whole.masked(whole.loss.gradient(whole.y, eta))
    if (
        whole.response.movable
        and np.abs(whole.masked(whole.y - eta)).max() < ROUNDING**0.5 * whole.response.amplitude
    ):
        return None
    if whole.response.variable.grid is None:
        table = pull.T[thinned(pull.shape[1], STRETCHES)]
    else:
        table = Cells(whole.sampling, STRETCHES, 1, True, None).of(pull)
        table = np.vstack([table, table.mean(axis=0)])
    ranks = np.empty(table.shape)
    for at, row in enumerate(table):
        _, place, counts = np.unique(row, return_inverse=True, return_counts=True)
        ranks[at] = (np.cumsum(counts) - counts / 2)[place] - len(row) / 2
    return ranks / (ranks.std(axis=1, keepdims=True) + ABOVE_ZERO)


def _is_sorted(chosen: ChosenFit) -> bool:
    """Tell whether the rows are in order of the response, which makes any residuals alike."""
    response = chosen.observations.response
    if response.variable.grid is not None:
        return False
    steps = np.diff(response.y, axis=0)
    if response.classes:
        return bool(steps.any(axis=1).sum() < len(response.classes))
    events = response.events
    by_event = events is not None and np.count_nonzero(np.diff(events)) == 1
    return bool(by_event or (steps >= 0).all() or (steps <= 0).all())


def _groupings(chosen: ChosenFit, source: Source, names: list[str]) -> Iterator[tuple[str, Array]]:
    """Yield each column that could group the rows, with their levels as numbers; −1 for none."""
    observations, response = chosen.observations, chosen.recipe.response
    for name in names:
        # A column that the model does not use may be unreadable, and is then no concern of its.
        with suppress(FdaframeError):
            column = source.get(name)
            if not isinstance(column, Column) or 1.5 * len(set(column.cells.tolist())) > len(
                column
            ):
                continue
            matched = match(source, [response, name])
            column = matched.variables[name]
            assert isinstance(column, Column)
            by_id = dict(zip(matched.ids, column.labels()[matched.rows[name]], strict=True))
            labels = np.array([by_id.get(own, "") for own in observations.ids])
            codes = np.where(labels == "", -1, np.unique(labels, return_inverse=True)[1])
            # Months and seasons are stretches of a time that is allowed for already.
            if order := observations.order:
                in_time = codes[np.lexsort([order.step, order.series])]
                if np.mean(in_time[1:] == in_time[:-1]) > 0.5 and not _recurs(order.step, codes):
                    continue
            yield name, codes


def _recurs(steps: Array, codes: Array) -> bool:
    """Tell whether most times have rows of several levels, as if each were a series."""
    return 2 * len(np.unique(steps)) <= len(np.unique(steps * (codes.max() + 2) + codes))


def _within_levels(ranks: Array, codes: Array, units: Array | None) -> float:
    """Return the correlation within levels by the analysis of variance, or zero if it is harmless.

    The rows of a unit in one level count as one, since their dependence is allowed for.
    """
    known = codes >= 0
    ranks, codes = ranks[:, known], np.unique(codes[known], return_inverse=True)[1]
    if units is not None and len(codes):
        _, first, pair = np.unique(units[known] * len(known) + codes, True, True)
        sums = np.array([np.bincount(pair, row) for row in ranks])
        ranks, codes = sums / np.sqrt(np.bincount(pair)), codes[first]
    count, sizes = len(codes), np.bincount(codes)
    if not LEAST_LEVELS <= len(sizes) <= count - LEAST_LEVELS:
        return 0.0
    ranks = ranks - ranks.mean(axis=1, keepdims=True)
    between = np.array([np.sum(np.bincount(codes, row) ** 2 / sizes) for row in ranks])
    within = np.maximum(np.sum(ranks**2, axis=1) - between, ROUNDING * between + ABOVE_ZERO)
    df = len(sizes) - 1, count - len(sizes)
    ratio, size = float(np.max(between / within)) * df[1] / df[0], count / len(sizes)
    correlation = (ratio - 1) / (ratio + size - 1)
    clear = len(ranks) * special.fdtrc(*df, ratio) < CHANCE
    return correlation * (clear and (size - 1) * correlation > HARM)
