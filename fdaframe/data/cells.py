"""Read single cells of text as numbers, labels or grid points."""

import re
import unicodedata
from collections.abc import Sequence

import attrs
import numpy as np

from fdaframe.arrays import Array

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z", re.ASCII)
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\Z", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?\Z", re.ASCII)
_LABELLED = re.compile(r"(\D*?)([-+−]?(?:\d+(?:[.,]\d+)?|(?<!\w)[.,]\d+)(?:[eE][-+]?\d+)?)(\D*)\Z")
_SWAP = str.maketrans(",.", ".,")


@attrs.frozen
class Notation:
    """How a file writes numbers: its decimal mark, and its own codes for a missing value."""

    decimal: str = "."
    missing: tuple[str, ...] = ()

    def is_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in MISSING or cell.strip() in self.missing

    def number(self, cell: str) -> float | None:
        """Read a cell: NaN if it is missing, and None if it is no finite number."""
        if self.is_missing(cell):
            return np.nan
        cell = cell.strip().replace("−", "-")
        cell = cell.translate(_SWAP) if self.decimal == "," else cell
        return float(cell) if _NUMBER.match(cell) and np.isfinite(float(cell)) else None

    def numbers(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """Read cells as numbers, and list the positions of those that are none."""
        joined = "".join(cells)
        if self.decimal == "." and "_" not in joined and joined.isascii():
            try:
                values = np.array([cell or "nan" for cell in cells], dtype=float)
                if not np.isinf(values).any():
                    return self.blanked(values), []
            except ValueError:
                pass
        read = [self.number(cell) for cell in cells]
        wrong = [position for position, value in enumerate(read) if value is None]
        return self.blanked(np.array(read, dtype=float)), wrong

    def blanked(self, values: Array) -> Array:
        """Put NaN for numbers that are codes for a missing value, such as -999."""
        codes = [float(code) for code in self.missing if _NUMBER.match(code)]
        return np.where(np.isin(values, codes), np.nan, values) if codes else values


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.match(cell.strip().replace("−", "-").replace(",", ".")))


def label(value: object) -> str:
    """Write an id or a level in one way, whether it came as text, a number or a date."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    written = unicodedata.normalize("NFC", " ".join(str(value).split()))
    if written[:2] in ("'=", "'+", "'-", "'@"):  # as written for spreadsheets
        return written[1:]
    return (
        written.removesuffix(" 00:00:00").removesuffix("T00:00:00")
        if _DATE.match(written)
        else written
    )


def grid_point(text: str) -> tuple[float, tuple[str, str]] | None:
    """Read 850, X850, 850nm, 08:30 (in hours) or 2011-03-10 (in days since 1970).

    Also return the form, which is the text before and after the number.
    """
    text = text.strip()
    if clock := _CLOCK.match(text):
        return sum(float(part or 0) / 60**i for i, part in enumerate(clock.groups())), ("", ":")
    if _DATE.match(text):
        try:
            return float(np.datetime64(text, "ms").astype(float)) / 86_400_000, ("", "date")
        except ValueError:
            return None
    if len(text) < 200 and (match := _LABELLED.match(text)):
        point = Notation().number(match[2].replace(",", "."))
        return None if point is None else (point, (match[1], match[3]))
    return None
