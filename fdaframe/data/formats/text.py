"""Delimited text, in the usual encodings, separators and decimal marks."""

import csv
import io
import re
from collections import Counter

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import MISSING, Notation
from fdaframe.data.formats.contents import Sheet, table_start
from fdaframe.errors import DataError
from fdaframe.system.encodings import decode

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
SAMPLE = 50  # lines that decide the separator
LARGE = 1_000_000  # characters, from which pandas repays the time that it takes to import
_DECIMALS = {mark: re.compile(rf"[-+−]?\d*[{mark}]\d+([eE][-+]?\d+)?\Z") for mark in ".,"}
_THOUSANDS = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}\Z") for mark in ".,"}
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


class TextSheet(Sheet):
    """A text file. Whatever is not given is worked out from its content."""

    def __init__(
        self,
        raw: bytes,
        source: str,
        *,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        skip: int = 0,
        missing: tuple[str, ...] = (),
    ) -> None:
        text, encoding = decode(raw, source, encoding)
        self._large = len(text) > LARGE
        lines, self._records = _records(text, skip, source)
        if self._records and re.fullmatch(r"sep=.", self._records[0].strip(" ")):  # Excel's hint
            separator = separator or self._records[0].strip(" ")[-1]
            del lines[0], self._records[0]
        self._separator = separator or self._likeliest_separator()
        sample = [self.split(row) for row in range(min(SAMPLE, len(lines)))]
        start = table_start(sample)
        del lines[:start], self._records[:start]
        decimal = decimal or self._decimal_mark(source)
        description = f"{encoding}, {SEPARATORS.get(self._separator, repr(self._separator))}"
        description += ", decimal commas" * (decimal == ",")
        description += f", from line {lines[0]}" if lines and lines[0] > 1 else ""
        super().__init__(source, description, lines, Notation(decimal, missing))

    def split(self, row: int) -> list[str]:
        return _split(self._records[row], self._separator)

    def _likeliest_separator(self) -> str:
        counts = {separator: self._agreement(separator) for separator in SEPARATORS}
        # Spaces also occur inside cells and titles, and commas may be decimal marks between them.
        spaced = counts.pop(" ")
        best = max(counts, key=counts.__getitem__)
        padded = any(", " in re.sub('"[^"]*"', "", record) for record in self._records[:SAMPLE])
        return (
            " "
            if spaced > counts[best] and (not counts[best] or (best == "," and not padded))
            else best
        )

    def _agreement(self, separator: str) -> int:
        """Count the first lines that it splits alike."""
        widths = Counter(len(_split(record, separator)) for record in self._records[:SAMPLE])
        # R's header is one cell short.
        counts = [
            count + min(widths[width - 1], 1) * (width > 2)
            for width, count in widths.items()
            if width > 1
        ]
        return max(counts, default=0)

    def _decimal_mark(self, source: str) -> str:
        """Find the decimal mark, refusing to guess where 1,234 or 1.234 could be a thousand."""
        found: dict[str, list[str]] = {".": [], ",": []}
        if self._separator == "," and not any('"' in record for record in self._records):
            return "."
        for row in range(len(self._records)):
            if len(found["."]) + len(found[","]) > 5000:
                break
            for cell in map(str.strip, self.split(row)):
                for mark, cells in found.items():
                    if mark in cell and _DECIMALS[mark].match(cell):
                        cells.append(cell)
        certain = {
            mark: sum(not _THOUSANDS[mark].match(c) for c in cells) for mark, cells in found.items()
        }
        if any(certain.values()):
            return max(certain, key=certain.__getitem__)
        mark = "," if found[","] else "."
        if found[mark] and (mark == "," or self._separator == ";"):
            raise DataError(
                f"{source}: in {found[mark][0]} the {mark!r} could mark decimals or thousands. For "
                f"decimals, set `decimal: '{mark}'` beside the path. Otherwise remove the marks."
            )
        return mark

    def block(self, top: int, left: int) -> tuple[list[str], Array]:
        return (self._large and self._quick_block(top, left)) or super().block(top, left)

    def _quick_block(self, top: int, left: int) -> tuple[list[str], Array] | None:
        """Read with pandas, and give up on anything odd, which the slow way then locates."""
        import pandas as pd

        records, width, separator = self._records[top:], len(self.header), self._separator
        if separator != " " and any(record.count(separator) != width - 1 for record in records):
            return None
        exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
        spellings = {own for word in MISSING for own in (word, word.upper())} | {
            "NaN",
            *self.notation.missing,
        }
        try:
            frame = pd.read_csv(
                _Lines(records),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                decimal=self.notation.decimal,
                converters={0: str} if left else None,
                na_values=spellings,
                keep_default_na=False,
                **({} if exact else {"float_precision": "round_trip"}),
            )
        except ValueError:
            return None
        numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes.iloc[left:])
        if frame.shape != (len(records), width) or not numeric:
            return None
        values = frame.iloc[:, left:].to_numpy(dtype=float)
        short = separator == " " and any(
            len(self.split(top + r)) != width
            for r in np.flatnonzero(np.isnan(values[:, -1])).tolist()
        )
        if short or np.isinf(values).any():
            return None
        return frame[0].tolist() if left else [], self.notation.blanked(values)


class _Lines(io.TextIOBase):
    """Hands lines to pandas without another copy of the whole text."""

    def __init__(self, records: list[str]) -> None:
        self._records = iter(records)

    def read(self, size: int | None = -1) -> str:
        record = next(self._records, None)
        return "" if record is None else record + "\n"


def _records(text: str, skip: int, source: str) -> tuple[list[int], list[str]]:
    """Return the lines that hold anything, with their numbers. A quoted cell may span lines."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    numbers: list[int] = []
    records: list[str] = []
    open_quote = False
    for number, line in enumerate(text.split("\n")[skip:], start=skip + 1):
        if open_quote:
            records[-1] += "\n" + line
        elif line.lstrip(' \t,;|"\xa0'):
            numbers.append(number)
            records.append(line)
        if '"' in line and line.count('"') % 2:
            open_quote = not open_quote and bool(
                re.search(r'(^|[,;\t| ])"[^"]*$', line.replace('""', ""))
            )
    if open_quote and numbers:
        raise DataError(
            f"{source}, line {numbers[-1]}: a quote is never closed. Close or remove it."
        )
    return numbers, records


def _split(record: str, separator: str) -> list[str]:
    if '"' not in record:
        return record.split(None if separator == " " else separator)
    if separator == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(record)]
    try:
        return next(csv.reader([record], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return record.split(separator)
