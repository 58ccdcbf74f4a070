"""Split a delimited text file into cells, and read cells as numbers."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import DataError

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z", re.ASCII)
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?\Z")
_THOUSANDS = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}\Z") for mark in ".,"}


def decode(raw: bytes, path: Path) -> tuple[str, str]:
    """Return a file's text and the name of its encoding."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["UTF-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["UTF-16"]
    elif b"\0" in raw[:2]:
        encodings = ["UTF-16-BE" if raw[0] == 0 else "UTF-16-LE"]
    else:
        encodings = ["UTF-8", "Windows-1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding
    raise DataError(f"{path}: this is not a text file. Save it as plain text, such as UTF-8 CSV.")


@attrs.frozen(eq=False)
class Sheet:
    """The cells of a file: a header, and rows that each start with an id."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal: str
    description: str

    @property
    def ids(self) -> tuple[str, ...]:
        first: dict[str, int] = {}
        for row, line in zip(self.rows, self.lines, strict=True):
            label = row[0].strip()
            if not label:
                raise DataError(f"{self.path}, line {line}: the id is empty. Give the row an id.")
            if first.setdefault(label, line) != line:
                raise DataError(
                    f"{self.path}, line {line}: the id {label!r} is already on line {first[label]}. "
                    "The first column must hold a different id for each row."
                )
        return tuple(first)

    def place(self, row: int, column: int) -> str:
        """Say where a cell is."""
        return f"{self.path}, line {self.lines[row]}, column {column + 1} ({self.header[column]})"


def read_sheet(path: Path, decimal: str | None = None) -> Sheet:
    """Read a file, working out its encoding, separator and, if not given, decimal mark."""
    try:
        text, encoding = decode(path.read_bytes(), path)
    except (OSError, ValueError) as error:
        raise DataError(
            f"{path}: cannot read it ({getattr(error, 'strerror', error)}). "
            "Check the path, which is relative to the YAML file."
        ) from None
    reader = csv.reader(io.StringIO(text, newline=None), strict=True)
    try:
        separator = _separator(text)
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        numbered = [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}. Check the quotes.") from None
    numbered, skipped = _below_title(numbered)
    if len(numbered) < 2:
        raise DataError(
            f"{path}: found no table. It needs a header and rows, each with an id and then "
            "values, separated by commas, semicolons or tabs."
        )
    header, rows = _rectangle(numbered, path)
    decimal = decimal or _decimal_mark(rows, separator, path)
    description = f"{encoding}, {_SEPARATORS[separator]}"
    description += ", decimal commas" if decimal == "," else ""
    description += f", header on line {numbered[0][0]}" if skipped else ""
    return Sheet(path, header, rows, [line for line, _ in numbered[1:]], decimal, description)


def _separator(text: str) -> str:
    """Pick the separator that splits most of the first lines into equally many cells."""
    lines = list(islice(filter(str.strip, io.StringIO(text, newline=None)), 30))

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator))
        return max((count for width, count in widths.items() if width > 1), default=0)

    # Commas come last: where another separator fits as well, they are decimal marks.
    return max(_SEPARATORS, key=agreement)


def _below_title(numbered: list[tuple[int, list[str]]]) -> tuple[list[tuple[int, list[str]]], int]:
    """Skip leading lines that hold one cell, as a title does."""
    for start, (_, row) in enumerate(numbered):
        if any(map(str.strip, row[1:])) and not row[0].startswith("# "):
            return numbered[start:], start
    return [], 0


def _rectangle(
    numbered: list[tuple[int, list[str]]], path: Path
) -> tuple[list[str], list[list[str]]]:
    """Check the rows against the header, dropping columns at the end that are wholly empty."""
    header = [name.strip() for name in numbered[0][1]]
    while not header[-1]:
        header.pop()
    width = len(header)
    for line, row in numbered[1:]:
        if len(row) < width or any(map(str.strip, row[width:])):
            raise DataError(
                f"{path}, line {line}: {len(row)} cells, but the header on line {numbered[0][0]} "
                f"has {width}. Give every row one cell for each column, empty if it is missing."
            )
        del row[width:]
    return header, [row for _, row in numbered[1:]]


def _decimal_mark(rows: list[list[str]], separator: str, path: Path) -> str:
    """Find the decimal mark, refusing to guess where 1,234 or 1.234 could be a thousand."""
    cells = [cell.strip() for row in rows if "," in "".join(row[1:]) for cell in row[1:]]
    marked = [cell for cell in cells if _COMMA_NUMBER.match(cell)]
    mark = "," if marked else "."
    if not marked and separator == ";":
        cells = [cell.strip() for row in rows for cell in row[1:] if "." in cell]
        marked = [cell for cell in cells if _NUMBER.match(cell)]
    if marked and all(_THOUSANDS[mark].match(cell) for cell in marked):
        raise DataError(
            f"{path}: in {marked[0]} the {mark!r} could mark decimals or thousands. For decimals, "
            f"write {{path: ..., decimal: '{mark}'}} in the spec. Otherwise remove the marks."
        )
    return mark


def number(cell: str, decimal: str = ".") -> float | None:
    """Read a cell: NaN if it is missing, and None if it is no finite number."""
    cell = cell.strip().replace("−", "-")
    if cell.casefold() in MISSING:
        return np.nan
    if decimal == ",":
        cell = cell.translate(str.maketrans(",.", ".,"))
    return float(cell) if _NUMBER.match(cell) and np.isfinite(float(cell)) else None


def numbers(cells: Sequence[str], decimal: str = ".") -> tuple[Array, list[int]]:
    """Read cells as numbers, and list the positions of those that are none."""
    if decimal == "." and "_" not in "".join(cells):
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=float)
            if not np.isinf(values).any():
                return values, []
        except ValueError:
            pass
    read = [number(cell, decimal) for cell in cells]
    return np.array(read, dtype=float), [i for i, value in enumerate(read) if value is None]
