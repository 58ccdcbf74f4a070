"""Variables by name, from files or from Python, each read once and only when it is needed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from fdaframe.data import grids
from fdaframe.data.columns import Column, as_column
from fdaframe.data.curve_files import read_curves, read_three_way
from fdaframe.data.curves import Curves
from fdaframe.data.tables import Table
from fdaframe.errors import DataError, SpecError, suggest
from fdaframe.spec.files import CurveFile, DataFiles
from fdaframe.spec.patterns import matches


class UnknownVariable(DataError):
    """A variable that the model needs is not in the data."""

    name = ""


class Source(ABC):
    """The data of a fit or a prediction.

    Attributes
    ----------
    filter : the conditions on rows, by variable.
    readings : how each file was understood.
    """

    where = "the data"

    def __init__(self) -> None:
        self.filter: Mapping[str, Any] = {}
        self.readings: list[str] = []
        self._read: dict[str, Curves | Column] = {}

    @abstractmethod
    def names(self) -> list[str]:
        """List the variables."""

    @abstractmethod
    def _get(self, name: str) -> Curves | Column: ...

    def get(self, name: str) -> Curves | Column:
        if name not in self._read:
            if name not in self.names():
                error = UnknownVariable(
                    f"no variable named {name!r} is in {self.where}. {suggest(name, self.names())}"
                )
                error.name = name
                raise error
            self._read[name] = self._get(name)
        return self._read[name]

    def is_curve(self, name: str) -> bool:
        return isinstance(self.get(name), Curves)

    def only(self, names: list[str]) -> "Source":
        """Return a source that holds these variables already read, to send to a worker."""
        part = PythonSource({name: self.get(name) for name in names})
        part.filter = self.filter
        return part

    def matching(self, pattern: str) -> list[str]:
        """List the variables that a name stands for, where a * stands for any text."""
        if "*" not in pattern or pattern in self.names():
            return [pattern]
        found = [name for name in self.names() if matches(pattern, name)]
        if not found:
            self.get(pattern)
        return found


def as_source(data: Any) -> Source:
    if data is None:
        raise SpecError("there are no data. Add a `data` section to the spec, or pass them in.")
    if isinstance(data, Source):
        return data
    if isinstance(data, DataFiles):
        return FileSource(data)
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        raise DataError(
            f"expected the data as a dict from names to values, but got {type(data).__name__}."
        )
    return PythonSource(data)


class PythonSource(Source):
    def __init__(self, data: Any) -> None:
        super().__init__()
        self._data, self._keys = data, {str(key): key for key in data}

    def names(self) -> list[str]:
        return list(self._keys)

    def _get(self, name: str) -> Curves | Column:
        values = self._data[self._keys[name]]
        try:
            if isinstance(values, Curves | Column):
                return values
            if hasattr(values, "data_matrix"):
                return _of_fdatagrid(values)
            if hasattr(values, "columns") and values.shape[1] > 1:
                cure = "pass fdaframe.Curves(values, grid=...)"
                grid = grids.from_labels(
                    [str(own) for own in values.columns],
                    lambda at: f"Curves: column {at + 1}",
                    cure,
                )
                return Curves(values, grid, axis=values.columns.name and str(values.columns.name))
        except DataError as error:
            raise DataError(str(error).replace("Curves:", f"{name}:", 1)) from None
        return as_column(
            name, values.iloc[:, 0] if hasattr(values, "columns") and values.shape[1] else values
        )


def _of_fdatagrid(grid: Any) -> Curves:
    """Take scikit-fda's FDataGrid, without needing that package."""
    if np.shape(grid.data_matrix)[2:] != (1,):
        raise DataError(
            "Curves: expected one value at each point. Pass each of its `coordinates` under its "
            "own name."
        )
    ids = None if None in grid.sample_names else grid.sample_names
    return Curves(grid.data_matrix[:, :, 0], grid.grid_points[0], ids, grid.argument_names[0])


class FileSource(Source):
    def __init__(self, files: DataFiles) -> None:
        super().__init__()
        self._files, self.filter = files, files.filter
        self.where = (
            f"{files.table.path} or under `curves`" if files.table else "the `data` section"
        )

    @cached_property
    def _table(self) -> tuple[Table, tuple[str, ...] | None] | None:
        if self._files.table is None:
            return None
        table = Table(self._files.table)
        ids, origin = table.ids(self._files.table)
        self.readings.append(table.reading(origin))
        return table, ids

    @cached_property
    def _curves(self) -> dict[str, CurveFile | tuple[Curves, str]]:
        found: dict[str, CurveFile | tuple[Curves, str]] = {}
        for name, file in self._files.curves.items():
            many: Mapping[str, Any] = (
                read_three_way(file) if file.axes else file.matches() if "*" in name else {"": file}
            )
            if not many:
                raise DataError(
                    f"{file.path}: no file matches. Check the path, which is relative to the YAML "
                    "file."
                )
            for part, own in many.items():
                if found.setdefault(name.replace("*", part), own) is not own:
                    raise DataError(
                        f"two entries under `curves` give the name {name.replace('*', part)!r}. "
                        "Rename one."
                    )
        return found

    def names(self) -> list[str]:
        return list(
            dict.fromkeys(
                [*filter(None, self._table[0].names if self._table else ()), *self._curves]
            )
        )

    def is_curve(self, name: str) -> bool:
        return name in self._curves

    def _get(self, name: str) -> Curves | Column:
        if self._table and name in self._table[0].names:
            if name in self._curves:
                raise DataError(
                    f"{self._table[0].source}: its column {name!r} has the name of a curve. Rename "
                    "one."
                )
            return attrs.evolve(self._table[0].column(name), ids=self._table[1])
        entry = self._curves[name]
        curves, reading = read_curves(entry) if isinstance(entry, CurveFile) else entry
        self.readings.append(reading)
        return curves
