"""A file as named columns."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from fdaframe.data.cells import Notation, is_number, label
from fdaframe.data.columns import Column, as_column
from fdaframe.data.formats.contents import Bundle, Labelled, Sheet
from fdaframe.data.formats.opening import open_file
from fdaframe.errors import DataError, counted, suggest
from fdaframe.spec.files import File, TableFile


class Table:
    """Columns by name, each read when it is asked for. None has ids yet."""

    def __init__(self, file: File, header: bool = True) -> None:
        self.source, content = file.path, open_file(file)
        self.row_names: list[str] | None = None
        self.is_sheet = isinstance(content, Sheet)
        self._readers: list[Callable[[], Column]]
        if isinstance(content, Sheet):
            self.description = content.description
            self.names = [
                label(name) if header else str(i + 1) for i, name in enumerate(content.header)
            ]
            self._readers = [partial(_of_sheet, content, i, header) for i in range(len(self.names))]
            return
        self.description = f"key {file.key}" if file.key else "arrays"
        columns = _vectors(content)
        if len({len(own.values) for own in columns.values()}) != 1:
            inside = f" It holds: {content.contents()}." if isinstance(content, Bundle) else ""
            raise DataError(
                f"{self.source}: expected columns of one length. Name a table with `key`.{inside}"
            )
        self.names = list(columns)
        self.row_names = content.ids if isinstance(content, Bundle) else content.labels[0]
        self._readers = [partial(_of_array, file, name, own) for name, own in columns.items()]

    def column(self, name: str) -> Column:
        if self.names.count(name) > 1:
            raise DataError(f"{self.source}: two columns are named {name!r}. Rename one.")
        if name not in self.names:
            raise DataError(
                f"{self.source}: it has no column {name!r}. {suggest(name, self.names)}"
            )
        return self._readers[self.names.index(name)]()

    def ids(self, file: TableFile) -> tuple[tuple[str, ...] | None, str]:
        """Return the rows' ids, if any, and say where they are from."""
        named = "id" in self.names
        if file.id is True and self.is_sheet and not named:
            if all(map(is_number, self.names)):
                raise DataError(
                    f"{self.source}: the first row is all numbers. Add a header that names the "
                    "columns."
                )
            column, name = self._readers[0](), self.names[0]
        elif isinstance(file.id, str) or (file.id and named):
            name = file.id if isinstance(file.id, str) else "id"
            column = self.column(name)
        elif file.id and self.row_names:
            return distinct_ids(
                self.row_names, lambda row: f"{self.source}, row {row + 1}", ""
            ), "ids from the row names"
        else:
            return None, "no ids"
        cure = " Name the column of ids with `id`, or set `id: false` to match rows by position."
        return distinct_ids(
            column.cells.tolist(), column.place, cure
        ), f"ids from the column {name!r}"

    def reading(self, ids: str) -> str:
        size = f"{counted(len(self._readers[0]()), 'row')}, {counted(len(self.names), 'column')}"
        return f"{self.source} ({self.description}): {size}, {ids}"


def distinct_ids(cells: list[str], place: Callable[[int], str], cure: str) -> tuple[str, ...]:
    """Turn cells into ids, refusing one that is empty or repeated."""
    first: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if (own := label(cell)) in ("", "nan"):
            raise DataError(f"{place(position)}: the id is empty. Fill it in.{cure}")
        if first.setdefault(own, position) != position:
            earlier = place(first[own]).rpartition(", line ")[2].partition(",")[0]
            where = f" on line {earlier}" if earlier.isdecimal() else ""
            raise DataError(
                f"{place(position)}: the id {own!r} was already used{where}. Make each id "
                f"different.{cure}"
            )
    return tuple(first)


def _of_sheet(sheet: Sheet, index: int, header: bool) -> Column:
    cells = sheet.columns[index] if header else (sheet.header[index], *sheet.columns[index])
    return Column(
        np.array(cells, dtype=object),
        None,
        lambda row: sheet.place(row + header, index),
        sheet.notation,
    )


def _of_array(file: File, name: str, array: Labelled) -> Column:
    column = as_column(f"{file.path}, {name}", array.values)
    return attrs.evolve(column, notation=Notation(".", file.missing))


def _vectors(content: Labelled | Bundle) -> dict[str, Labelled]:
    if isinstance(content, Bundle):
        arrays = {name: own for name, own in content.items.items() if isinstance(own, Labelled)}
        return {name: own for name, own in arrays.items() if np.ndim(own.values) == 1}
    if fields := content.values.dtype.names if isinstance(content.values, np.ndarray) else None:
        return {name: Labelled(content.values[name].ravel()) for name in fields}
    if np.ndim(content.values) != 2:
        return {}
    names = content.labels[1] or [str(index + 1) for index in range(content.values.shape[1])]
    return {name: Labelled(content.values[:, index]) for index, name in enumerate(names)}
