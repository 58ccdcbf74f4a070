"""Scalar variables, from a table or from Python, before they are coded."""

import sys
import unicodedata
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.curves import unique_ids
from fdaframe.data.text import MISSING, numbers
from fdaframe.errors import DataError


@attrs.frozen(eq=False)
class Column:
    """One value for each row: floats, or text that may yet be read as numbers.

    Attributes
    ----------
    place : says where the value at a position came from.
    categorical : the user declared the values to be labels.
    """

    cells: Array
    ids: tuple[str, ...] | None
    place: Callable[[int], str]
    decimal: str = "."
    categorical: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    def is_numeric(self) -> bool:
        """Tell numbers from labels. Numbers with a few stray words still count as numbers."""
        if self.categorical or self.cells.dtype.kind == "f":
            return not self.categorical
        cells = self.cells.tolist()
        values, words = numbers(cells, self.decimal)
        return int(np.isfinite(values).sum()) >= len({cells[row] for row in words})

    def numbers(self) -> Array:
        """Return floats, with NaN where a value is missing."""
        if self.cells.dtype.kind == "f":
            values, wrong = self.cells, np.flatnonzero(np.isinf(self.cells)).tolist()
        else:
            values, wrong = numbers(self.cells.tolist(), self.decimal)
        if wrong:
            raise DataError(
                f"{self.place(wrong[0])}: {str(self.cells[wrong[0]])!r} is not a finite number, "
                "but this variable is numeric. Correct it, or leave it empty if it is missing. "
                "For a category, use labels that are not numbers."
            )
        return values

    def labels(self) -> Array:
        """Return text without stray spaces, empty where a value is missing."""
        labels = [" ".join(_label(cell).split()) for cell in self.cells.tolist()]
        labels = ["" if label.casefold() in MISSING else label for label in labels]
        return np.array([unicodedata.normalize("NFC", label) for label in labels], dtype=object)


def _label(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_column(name: str, values: Any) -> Column:
    """Take a list, an array or a pandas series, whose index gives the ids."""
    ids, categorical = None, False
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, pandas.Series | pandas.Categorical):
        ids = unique_ids(values.index, name) if isinstance(values, pandas.Series) else None
        categorical = isinstance(values.dtype, pandas.CategoricalDtype)
        if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu"):
            values = np.where(values.isna(), None, np.asarray(values, dtype=object))
    elif np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), None, values.data.astype(object))
    try:
        cells = np.atleast_1d(values)
    except ValueError:
        cells = np.empty((0, 0))
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells = cells[:, 0]
    if cells.ndim != 1 or cells.dtype.kind == "c":
        raise DataError(
            f"{name}: expected one real number or label for each row. "
            "For curves, pass fdaframe.Curves(values, grid=...)."
        )
    if cells.dtype.kind in "fiu":
        cells = cells.astype(float)
    else:
        cells = np.array(["" if cell is None else _label(cell) for cell in cells], dtype=object)
    return Column(cells, ids, lambda row: f"{name}[{row}]", categorical=categorical)
