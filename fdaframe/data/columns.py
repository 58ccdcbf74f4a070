"""Scalar variables, from a table or from Python, before they are coded."""

import re
import sys
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import Notation, label
from fdaframe.data.curves import unique_ids
from fdaframe.errors import DataError

_FIGURE = re.compile(r"[-+−(]?[$€£]? ?[-−]?\d[\d.,'’\s]*[%$€£)]?")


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
    notation: Notation = attrs.Factory(Notation)
    categorical: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    def is_numeric(self) -> bool:
        """Tell numbers from labels. Numbers with a few stray words still count as numbers."""
        if self.categorical or self.cells.dtype.kind == "f":
            return not self.categorical
        cells = self.cells.tolist()
        values, words = self.notation.numbers(cells)
        # Cells such as 1,234.5 or 12% are numbers written in a way that must be corrected.
        figures = sum(bool(_FIGURE.fullmatch(cells[row].strip())) for row in words)
        return int(np.isfinite(values).sum()) + figures >= len({cells[row] for row in words})

    def numbers(self) -> Array:
        """Return floats, with NaN where a value is missing."""
        if self.cells.dtype.kind == "f":
            values, wrong = (
                self.notation.blanked(self.cells),
                np.flatnonzero(np.isinf(self.cells)).tolist(),
            )
        else:
            values, wrong = self.notation.numbers(self.cells.tolist())
        if wrong:
            raise DataError(
                f"{self.place(wrong[0])}: {str(self.cells[wrong[0]])[:40]!r} is not a finite "
                f"number with the decimal mark {self.notation.decimal!r}. Correct it, or if it "
                "marks a gap, list it under `missing`. If the variable is a category, list it "
                "under `categorical`."
            )
        return values

    def labels(self) -> Array:
        """Return text without stray spaces, empty where a value is missing."""
        labels = [label(cell) for cell in self.cells.tolist()]
        return np.array(
            ["" if self.notation.is_missing(own) else own for own in labels], dtype=object
        )


def as_column(name: str, values: Any) -> Column:
    """Take a list, an array or a pandas series, whose index gives the ids."""
    ids, categorical = None, False
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, pandas.Series | pandas.Categorical):
        ids = unique_ids(values.index, name) if isinstance(values, pandas.Series) else None
        categorical = isinstance(values.dtype, pandas.CategoricalDtype)
        if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu"):
            values = np.where(values.isna(), "", np.asarray(values, dtype=object))
    elif np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), "", values.data.astype(object))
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
    if cells.dtype.kind == "S":
        cells = np.char.decode(cells, "utf-8", "replace")
    if cells.dtype.kind in "fiu":
        cells = cells.astype(float)
    else:
        cells = np.array(["" if cell is None else label(cell) for cell in cells], dtype=object)
    return Column(cells, ids, lambda row: f"{name}[{row}]", categorical=categorical)
