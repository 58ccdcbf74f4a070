"""Curves on a common grid."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fdaframe.arrays import Array
from fdaframe.data.cells import label
from fdaframe.errors import DataError, listing

MAX_POINTS = 100_000
MAX_VALUES = 500_000_000  # of curves on the union of their times


class Curves:
    """Curves observed on one grid. NaN marks a gap.

    Parameters
    ----------
    values : (curves, points), or (points,) for one curve.
    grid : (points,), in your own units and in any order. It is kept sorted.
    ids : one label for each curve. Variables that have ids are matched by them. A pandas frame
        brings its index.
    axis : what the grid measures, such as "hour", for summaries.
    """

    def __init__(
        self,
        values: ArrayLike,
        grid: ArrayLike,
        ids: Iterable[object] | None = None,
        axis: str | None = None,
    ) -> None:
        if ids is None and hasattr(values, "columns"):
            ids = cast(Any, values).index
        table, points = np.atleast_2d(_floats(values, "values")), _floats(grid, "grid")
        if points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all():
            raise DataError("Curves: `grid` must be a list of two or more finite numbers.")
        _check_size(len(points))
        if table.ndim != 2 or table.shape[1] != len(points):
            raise DataError(
                f"Curves: `values` has shape {table.shape} but `grid` has {len(points)} points. "
                "Give one row for each curve and one column for each grid point."
            )
        if np.isinf(table).any():
            row, column = np.argwhere(np.isinf(table))[0]
            raise DataError(f"Curves: values[{row}, {column}] is infinite. Use NaN for a gap.")
        order = np.argsort(points)
        self.grid: Array = points[order]
        if len(repeated := self.grid[1:][np.diff(self.grid) == 0]):
            raise DataError(f"Curves: the grid repeats {repeated[0]:g}. Keep each point once.")
        if max(-self.grid[0], self.grid[-1]) > 1e30 or self.grid[-1] - self.grid[0] < 1e-30:
            raise DataError(
                "Curves: the grid's size is too extreme to compute with. Give it in other units."
            )
        self.values: Array = table.take(order, axis=1)
        self.ids = None if ids is None else unique_ids(ids, "Curves")
        if self.ids is not None and len(self.ids) != len(table):
            raise DataError(f"Curves: {len(self.ids)} ids for {len(table)} curves. Give one each.")
        self.axis = axis

    @classmethod
    def from_long(
        cls, ids: Iterable[object], times: ArrayLike, values: ArrayLike, axis: str | None = None
    ) -> "Curves":
        """Make curves from one (id, time, value) for each observation, in any order.

        Curves may each have their own times. The grid is their union, with gaps elsewhere.
        """
        rows: dict[str, int] = {}
        owners = np.array([rows.setdefault(label(own), len(rows)) for own in ids], dtype=int)
        points, numbers = _floats(times, "times"), _floats(values, "values")
        if not owners.shape == points.shape == numbers.shape:
            raise DataError(
                "Curves: `ids`, `times` and `values` differ in length. Give one of each for every "
                "observation."
            )
        grid, columns = np.unique(points, return_inverse=True)
        _check_size(len(grid), len(rows))
        cells, counts = np.unique(owners * len(grid) + columns, return_counts=True)
        if (counts > 1).any():
            row, column = divmod(int(cells[counts.argmax()]), len(grid))
            raise DataError(
                f"Curves: the id {list(rows)[row]!r} has {counts.max()} values at "
                f"{grid[column]:g}. Keep one."
            )
        table = np.full((len(rows), len(grid)), np.nan)
        table[owners, columns] = numbers
        return cls(table, grid, rows, axis)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        span = f"{self.grid[0]:g} to {self.grid[-1]:g}"
        return f"<Curves: {len(self)} on {len(self.grid)} points from {span}>"


def _check_size(points: int, rows: int = 1) -> None:
    if points > MAX_POINTS or points * rows > MAX_VALUES:
        raise DataError(
            f"Curves: {points:,} grid points are too many. The limit is {MAX_POINTS:,}, and "
            f"{MAX_VALUES:,} for curves × points. Round the times, or thin the grid."
        )


def _floats(values: Any, name: str) -> Array:
    try:
        if hasattr(values, "isna") and hasattr(values, "columns"):
            return values.to_numpy(dtype=float, na_value=np.nan)
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("complex numbers, dates and durations are not supported")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Curves: `{name}` must be an array of real numbers ({error}).") from None


def unique_ids(ids: Iterable[object], owner: str) -> tuple[str, ...]:
    """Turn ids into text, refusing repeats."""
    labels = tuple(map(label, ids))
    if len(set(labels)) < len(labels):
        repeated = [own for own, count in Counter(labels).items() if count > 1]
        raise DataError(f"{owner}: repeated ids: {listing(repeated)}. Give each row its own id.")
    return labels
