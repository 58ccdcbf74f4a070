"""What a file can hold."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import Notation
from fdaframe.errors import DataError, listing, suggest


class Sheet:
    """Rows of text cells, with no empty rows, and no title above them.

    Attributes
    ----------
    source : names the file, for messages.
    lines : each row's line in it.
    """

    def __init__(self, source: str, description: str, lines: list[int], notation: Notation) -> None:
        self.source, self.description, self.lines, self.notation = (
            source,
            description,
            lines,
            notation,
        )
        if not lines:
            raise DataError(f"{source}: found no table. It needs rows of two or more cells.")

    def split(self, row: int) -> list[str]:
        """Return a row's cells as they are in the file."""
        raise NotImplementedError

    @cached_property
    def header(self) -> list[str]:
        """The first row, which sets the width. Wholly empty columns at the end are dropped."""
        first = [cell.strip() for cell in self.split(0)]
        sample = [self.split(row) for row in range(1, min(len(self.lines), 50))]
        # R leaves out the header of the row names.
        if sample and all(len(row) == len(first) + 1 and row[-1].strip() for row in sample):
            return ["", *first]
        rows = range(len(self.lines))
        while not first[-1] and not any(
            "".join(self.split(r)[len(first) - 1 :]).strip() for r in rows
        ):
            first.pop()
        return first

    def row(self, row: int) -> list[str]:
        """Return a row, refusing one that is not as wide as the first."""
        if row == 0:
            return self.header
        cells, width = self.split(row), len(self.header)
        if len(cells) < width or "".join(cells[width:]).strip():
            raise DataError(
                f"{self.source}, line {self.lines[row]}: {len(cells)} cells, but line "
                f"{self.lines[0]} has {width}. Give every row one cell for each column, empty if "
                "it is missing. To pass over lines above the table, set `skip`."
            )
        return cells[:width]

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        """Every column, without the first row."""
        rows = [self.row(row) for row in range(1, len(self.lines))]
        if not rows:
            raise DataError(f"{self.source}: there is a header but no rows. Add the data.")
        return list(zip(*rows, strict=True))

    def place(self, row: int, column: int) -> str:
        name = f" ({self.header[column]})" if row and self.header[column] else ""
        return f"{self.source}, line {self.lines[row]}, column {column + 1}{name}"

    def block(self, top: int, left: int) -> tuple[list[str], Array]:
        """Return the first cells of the rows from `top`, and their numbers from column `left`."""
        firsts, values = [], np.empty((len(self.lines) - top, len(self.header) - left))
        for row in range(top, len(self.lines)):
            cells = self.row(row)
            values[row - top], wrong = self.notation.numbers(cells[left:])
            firsts.append(cells[0])
            if wrong:
                raise DataError(
                    f"{self.place(row, wrong[0] + left)}: {cells[wrong[0] + left][:40]!r} is not a "
                    f"finite number with the decimal mark {self.notation.decimal!r}. Correct it, "
                    "or if it marks a gap, list it under `missing`."
                )
        return firsts, values


def table_start(rows: list[list[str]]) -> int:
    """Find the first of a file's first rows that is neither a remark nor a title of one cell."""
    for start, cells in enumerate(rows):
        remark = cells[0].startswith(("# ", "% ")) or (
            cells[0] in ("#", "%") and len(cells) != len(rows[-1])
        )
        if not remark and ("".join(cells[1:]).strip() or len(rows[-1]) == 1):
            return start
    return len(rows)


@attrs.frozen(eq=False)
class Labelled:
    """An array, with the labels of each axis that has them."""

    values: Any
    labels: tuple[list[str] | None, ...] = attrs.Factory(
        lambda own: (None,) * np.ndim(own.values), takes_self=True
    )


@attrs.frozen(eq=False)
class Bundle:
    """Named arrays and bundles: a workspace, a list, a structure or a data frame."""

    items: dict[str, "Labelled | Bundle"]
    ids: list[str] | None = None
    is_frame: bool = False

    def keys(self) -> dict[str, "Labelled | Bundle"]:
        """Return everything inside, by its dotted key."""
        found: dict[str, Labelled | Bundle] = {}
        for name, item in self.items.items():
            # A matrix in a data frame has the frame's rows, whatever it calls them.
            if self.is_frame and isinstance(item, Labelled) and item.labels:
                item = Labelled(item.values, (self.ids, *item.labels[1:]))
            found[name] = item
            if isinstance(item, Bundle):
                found |= {f"{name}.{key}": inner for key, inner in item.keys().items()}
        return found

    def pick(self, key: str | None, source: str) -> "Labelled | Bundle":
        """Return the item with this key. With none, return the only item, or else the bundle."""
        keys = self.keys()
        if key is None:
            return (
                next(iter(self.items.values()))
                if len(self.items) == 1 and not self.is_frame
                else self
            )
        if key not in keys:
            raise DataError(
                f"{source}: it holds nothing with the key {key!r}. {suggest(key, keys)}"
            )
        return keys[key]

    def contents(self) -> str:
        arrays = {key: item for key, item in self.keys().items() if isinstance(item, Labelled)}
        return listing(
            [
                f"{key} ({' × '.join(map(str, np.shape(own.values)))})"
                for key, own in arrays.items()
            ],
            12,
        )
