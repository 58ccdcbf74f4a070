"""Curves, on a shared grid or each at its own times."""

import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fdaframe.arrays import Array
from fdaframe.data.cells import label
from fdaframe.data.entries import Entries
from fdaframe.errors import DataError, listing

MAX_POINTS = 100_000  # of a table


class Curves:
    """Curves observed at the points of a grid. NaN marks a gap.

    Parameters
    ----------
    values : (curves, points), or (points,) for one curve. It may be an array of the `sparse`
        package, with NaN as its fill value.
    grid : (points,), in your own units and in any order. It is kept sorted.
    ids : one label for each curve. Variables that have ids are matched by them. A pandas frame
        brings its index.
    axis : what the grid measures, such as "hour", for summaries.
    """

    _table: Array | None = None
    _sparse: Any = None  # a sparse.COO of (curves, points, repeats), for curves at their own times
    _from_rows = False  # the grid is whichever times the curves have
    _listed: Array | None = None  # where a long table has a row, if that differs from the values

    def __init__(
        self,
        values: ArrayLike,
        grid: ArrayLike,
        ids: Iterable[object] | None = None,
        axis: str | None = None,
    ) -> None:
        if ids is None and hasattr(values, "columns"):
            ids = cast(Any, values).index
        points = _floats(grid, "grid")
        order = self._take_grid(points)
        package = sys.modules.get("sparse")
        if package and isinstance(values, package.SparseArray):
            stored = Entries.of_array(_checked_sparse(values, len(points)))
            self._hold(stored._replace(point=np.argsort(order)[stored.point]))
        else:
            self._table = _checked_table(values, len(points)).take(order, axis=1)
        self.ids = None if ids is None else unique_ids(ids, "Curves")
        if self.ids is not None and len(self.ids) != len(self):
            raise DataError(f"Curves: {len(self.ids)} ids for {len(self)} curves. Give one each.")
        self.axis = axis

    @classmethod
    def from_long(
        cls, ids: Iterable[object], times: ArrayLike, values: ArrayLike, axis: str | None = None
    ) -> "Curves":
        """Make curves from one (id, time, value) for each observation, in any order.

        Curves may each have their own times, and several values at one time. The grid is the
        union of the times.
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
        curves = cls.__new__(cls)
        curves._take_grid(grid)
        curves.ids, curves.axis, curves._from_rows = tuple(rows), axis, True
        curves._hold(Entries(owners, columns, numbers, (len(rows), len(grid))))
        return curves

    @property
    def values(self) -> Array:
        """(curves, points), with NaN at gaps and the mean of values that share a time.

        For curves at their own times, this table is made only when it is asked for.
        """
        if self._table is None:
            self._table = Entries.of_array(self._sparse).table()
        return self._table

    @values.setter
    def values(self, table: Array) -> None:
        self._table = table

    def _take_grid(self, points: Array) -> Array:
        """Check and sort the grid, and return the order."""
        if points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all():
            raise DataError("Curves: `grid` must be a list of two or more finite numbers.")
        order = np.argsort(points)
        self.grid: Array = points[order]
        if len(repeated := self.grid[1:][np.diff(self.grid) == 0]):
            raise DataError(f"Curves: the grid repeats {repeated[0]:g}. Keep each point once.")
        if max(-self.grid[0], self.grid[-1]) > 1e30 or self.grid[-1] - self.grid[0] < 1e-30:
            raise DataError(
                "Curves: the grid's size is too extreme to compute with. Give it in other units."
            )
        return order

    def _hold(self, entries: Entries) -> None:
        """Keep entries in the form that suits them."""
        if len(infinite := np.flatnonzero(np.isinf(entries.value))):
            raise _infinite(entries.row[infinite[0]], entries.point[infinite[0]])
        self._table = self._sparse = self._listed = None
        if entries.is_scattered() or entries.shape[1] > MAX_POINTS:
            self._sparse = entries.as_array()
            return
        self._table = entries.table()
        if np.isnan(entries.value).any():
            self._listed = np.zeros(entries.shape, dtype=bool)
            self._listed[entries.row, entries.point] = True

    def __len__(self) -> int:
        return len(self._table) if self._table is not None else int(self._sparse.shape[0])

    def __repr__(self) -> str:
        span = f"{self.grid[0]:g} to {self.grid[-1]:g}"
        return f"<Curves: {len(self)} on {len(self.grid)} points from {span}>"


def _checked_table(values: Any, points: int) -> Array:
    table = np.atleast_2d(_floats(values, "values"))
    if points > MAX_POINTS:
        raise DataError(
            f"Curves: {points:,} grid points are too many. The limit is {MAX_POINTS:,}. Thin the "
            "grid, or if each curve has its own times, give them in long form."
        )
    _check_shape(table.shape, points)
    if np.isinf(table).any():
        raise _infinite(*np.argwhere(np.isinf(table))[0])
    return table


def _checked_sparse(values: Any, points: int) -> Any:
    if values.dtype.kind != "f" or not np.isnan(values.fill_value):
        raise DataError(
            f"Curves: the sparse array fills its gaps with {values.fill_value}. If they are "
            "missing, make it of floats with fill_value=np.nan. If not, pass values.todense()."
        )
    array = values.asformat("coo")
    array = array.reshape((1, -1)) if array.ndim == 1 else array
    _check_shape(array.shape, points)
    return array


def _check_shape(shape: tuple[int, ...], points: int) -> None:
    if len(shape) != 2 or shape[1] != points:
        raise DataError(
            f"Curves: `values` has shape {shape} but `grid` has {points} points. "
            "Give one row for each curve and one column for each grid point."
        )


def _infinite(row: int, point: int) -> DataError:
    return DataError(f"Curves: values[{row}, {point}] is infinite. Use NaN for a gap.")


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
