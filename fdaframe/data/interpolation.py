"""Put predictor curves on a model's grid: straight between their values, and level beyond."""

import numpy as np

from fdaframe.algebra.chunks import thinned
from fdaframe.arrays import Array
from fdaframe.data import subsets
from fdaframe.data.curves import Curves
from fdaframe.errors import DataError, counted

# Scattered curves are put on all of their times while that makes no more values than this.
MOST_VALUES = 4_000_000
# Beyond, the grid is thinned, to no fewer points than this nor than ten for each of a curve's own.
LEAST_POINTS, POINTS_PER_VALUE = 400, 10


def working_grid(curves: Curves) -> Array:
    """Return the grid to put a predictor on, so that its cost follows its observations."""
    grid, rows = curves.grid, len(curves)
    if rows * len(grid) <= MOST_VALUES:
        return grid
    own = POINTS_PER_VALUE * subsets.count_values(curves) // rows
    if (count := max(MOST_VALUES // rows, LEAST_POINTS, own)) >= len(grid):
        return grid
    # Half of the points follow the data's density, and half keep its thin stretches covered.
    even = np.searchsorted(grid, np.linspace(grid[0], grid[-1], count // 2))
    return grid[np.union1d(thinned(len(grid), count // 2), even)]


def on_grid(name: str, curves: Curves, grid: Array, own_times: bool, notes: list[str]) -> Array:
    """Return (curves, points) values, which may be the curves' own array.

    `own_times` says that the model was fitted to curves with their own times.
    """
    slack = 0.0 if grid is curves.grid else 1e-6 * np.diff(grid).min()
    moved = grid is not curves.grid and (
        len(grid) != len(curves.grid) or np.abs(grid - curves.grid).max() > slack
    )
    if curves.grid[0] > grid[0] + slack or curves.grid[-1] < grid[-1] - slack:
        _allow_short(name, curves, grid, own_times, notes)
    repeats = subsets.count_repeats(curves)
    if not (moved or repeats) and subsets.count_values(curves) == len(curves) * len(grid):
        return curves.values
    entries = subsets.entries_of(curves).averaged()
    counts = np.bincount(entries.row, minlength=len(curves))
    gappy = (counts > 0) & (counts < len(curves.grid))
    if repeats:
        notes.append(f"Averaged the values of {name} that a curve has at one time.")
    if own_times:
        notes.append(
            f"Interpolated {counted(int((counts > 0).sum()), 'curve')} of {name} between their "
            "own times, and held them level beyond."
        )
    elif gappy.any():
        missing = int((len(curves.grid) - counts[gappy]).sum())
        notes.append(
            f"Interpolated {counted(missing, 'missing value')} in "
            f"{counted(int(gappy.sum()), 'curve')} of {name}."
        )
    if moved and not own_times:
        notes.append(f"Interpolated {name} to the grid that the model was fitted on.")
    filled, stops = np.full((len(curves), len(grid)), np.nan), np.cumsum(counts)
    times = (curves.grid if moved else grid)[entries.point]
    for row in np.flatnonzero(counts):
        own = slice(stops[row] - counts[row], stops[row])
        filled[row] = np.interp(grid, times[own], entries.value[own])
    return filled


def _allow_short(name: str, curves: Curves, grid: Array, own_times: bool, notes: list[str]) -> None:
    """Refuse a grid that stops short of the model's, unless it is just the curves' own times."""
    spans = (
        f"{name} runs from {curves.grid[0]:g} to {curves.grid[-1]:g}, but the model needs "
        f"{grid[0]:g} to {grid[-1]:g}."
    )
    if not (own_times or subsets.has_own_grid(curves)):
        raise DataError(f"{spans} Give curves that cover it, in the same units.")
    covered = min(curves.grid[-1], grid[-1]) - max(curves.grid[0], grid[0])
    if covered < (grid[-1] - grid[0]) / 2 or not own_times:
        notes.append(f"{spans} It was held level beyond its ends: check that the units agree.")
