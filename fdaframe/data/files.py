"""The `data` section of a spec, and the files that it names."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import attrs
import numpy as np

from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.data.text import Sheet, number, numbers, read_sheet
from fdaframe.errors import DataError, SpecError, counted, inside, suggest
from fdaframe.interfaces import options
from fdaframe.interfaces.component import build
from fdaframe.spec import yaml12

_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?\Z")
_LABELLED = re.compile(r"([^\d]*?)([-+−]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)([^\d]*)\Z")


def _path(value: Any) -> str:
    return options.as_text(os.fspath(value) if isinstance(value, Path) else value)


@attrs.frozen
class TableFile:
    """A file with an id column, then one column for each scalar variable."""

    path: str = options.option(attrs.NOTHING, "The file, relative to the spec.", _path)
    decimal: str | None = options.choice(None, "The decimal mark, if ambiguous.", (".", ","))

    def sheet(self) -> Sheet:
        return read_sheet(Path(self.path), self.decimal)


@attrs.frozen
class CurveFile(TableFile):
    """A file with an id column, then one column for each grid point."""

    axis: str | None = options.text(None, "What the grid measures, such as hour.")


File = TypeVar("File", bound=TableFile)


def _file(cls: type[File], value: Any) -> File:
    if isinstance(value, cls):
        return value
    return build(cls, value if isinstance(value, Mapping) else {"path": value})


def _curve_files(value: Any) -> dict[str, CurveFile]:
    if not isinstance(value, Mapping):
        raise SpecError("expected one `name: file` line for each curve variable.")
    files = {}
    for name, file in value.items():
        with inside(str(name)):
            files[str(name)] = _file(CurveFile, file)
    return files


@attrs.frozen
class DataFiles:
    """Where a model's variables are."""

    table: TableFile | None = options.option(None, "Scalar variables.", partial(_file, TableFile))
    curves: dict[str, CurveFile] = options.option({}, "Curve variables, by name.", _curve_files)

    def paths(self) -> list[Path]:
        return [Path(file.path) for file in (self.table, *self.curves.values()) if file]

    def under(self, folder: Path | None) -> Self:
        """Make the paths absolute, starting from a folder or else from the working folder."""
        start = os.path.realpath(folder or ".")
        return self._moved(
            lambda path: os.path.normpath(os.path.join(start, os.path.expanduser(path)))
        )

    def relative_to(self, folder: Path) -> Self:
        """Write the paths as seen from a folder."""
        return self._moved(lambda path: os.path.relpath(path, os.path.realpath(folder)))

    def _moved(self, move: Callable[[str], str]) -> Self:
        return attrs.evolve(
            self,
            table=self.table and attrs.evolve(self.table, path=move(self.table.path)),
            curves={
                name: attrs.evolve(file, path=move(file.path)) for name, file in self.curves.items()
            },
        )

    def read(self, names: Collection[str]) -> tuple[dict[str, Curves | Column], list[str]]:
        """Read the named variables, and say how each file was understood."""
        variables: dict[str, Curves | Column] = {}
        readings = []
        sheet = self.table.sheet() if self.table else None
        columns = sheet.header[1:] if sheet else []
        if sheet:
            size = f"{counted(len(sheet.rows), 'row')}, {counted(len(columns), 'variable')}"
            readings.append(f"{sheet.path} ({sheet.description}): {size}")
        for name in names:
            if columns.count(name) + (name in self.curves) > 1:
                raise DataError(
                    f"{sheet and sheet.path}: the name {name!r} is used twice, by another column "
                    "or under `curves`. Rename one."
                )
            if name in self.curves:
                variables[name], reading = _read_curves(self.curves[name])
                readings.append(reading)
            elif sheet and name in sheet.header:
                variables[name] = _column(sheet, name)
            else:
                raise UnknownVariable(name, [*columns, *self.curves], sheet and sheet.path)
        return variables, readings


class UnknownVariable(DataError):
    """A variable that the model needs is not in the data."""

    def __init__(self, name: str, known: list[str], table: Path | None = None) -> None:
        where = f"{table} or under `curves`" if table else "the data"
        super().__init__(f"no variable named {name!r} is in {where}. {suggest(name, known)}")
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return DataError, self.args


def as_data_files(value: Any) -> DataFiles:
    """Check a spec's `data` section."""
    if isinstance(value, DataFiles):
        return value
    if not isinstance(value, Mapping):
        raise SpecError("expected a mapping with `table`, `curves` or both.")
    return build(DataFiles, value)


def read_data_section(path: Path) -> DataFiles:
    """Read the `data` section of a YAML file, which may be a whole spec."""
    document = yaml12.read(path)
    with yaml12.locating(document):
        if not isinstance(document.content, Mapping) or "data" not in document.content:
            raise SpecError("there is no `data` section. Add one, with `table` and `curves`.")
        with inside("data"):
            return as_data_files(document.content["data"]).under(path.parent)


def _column(sheet: Sheet, name: str) -> Column:
    index = sheet.header.index(name, 1 if name in sheet.header[1:] else 0)
    cells = np.array([row[index] for row in sheet.rows], dtype=object)
    return Column(cells, sheet.ids, partial(sheet.place, column=index), sheet.decimal)


def _read_curves(file: CurveFile) -> tuple[Curves, str]:
    sheet = file.sheet()
    grid = _grid(sheet)
    values = np.empty((len(sheet.rows), len(grid)))
    for index, row in enumerate(sheet.rows):
        values[index], wrong = numbers(row[1:], sheet.decimal)
        if wrong:
            raise DataError(
                f"{sheet.place(index, wrong[0] + 1)}: {row[wrong[0] + 1]!r} is not a finite number "
                f"with the decimal mark {sheet.decimal!r}. Correct it, or leave it empty if it is "
                "missing."
            )
    curves = Curves(values, grid, sheet.ids, file.axis)
    return curves, (
        f"{sheet.path} ({sheet.description}): {counted(len(curves), 'curve')} on {len(grid)} "
        f"points from {curves.grid[0]:g} to {curves.grid[-1]:g} (headers {sheet.header[1]!r} to "
        f"{sheet.header[-1]!r}), {counted(int(np.isnan(values).sum()), 'missing value')}"
    )


def _grid(sheet: Sheet) -> list[float]:
    """Read headers such as 850, X850, 850nm or 08:30 (as hours) as grid points."""
    cure = "The first line must name the id column and then give each column's grid point."
    if len(sheet.header) < 3:
        raise DataError(f"{sheet.path}: a curve needs two or more grid points. {cure}")
    first = number(sheet.header[0], sheet.decimal)
    if first is not None and np.isfinite(first):
        raise DataError(f"{sheet.path}: the first line starts with a number. {cure}")
    grid: dict[float, int] = {}
    forms = set()
    for column, name in enumerate(sheet.header[1:], start=2):
        place = f"{sheet.path}, header of column {column}"
        if clock := _CLOCK.match(name):
            form = ("", ":")
            point: float | None = sum(int(x or 0) / 60**i for i, x in enumerate(clock.groups()))
        elif match := _LABELLED.match(name):
            form, point = (match[1], match[3]), number(match[2].replace(",", "."))
        else:
            point = None
        if point is None:
            raise DataError(f"{place}: {name!r} is not a grid point. {cure}")
        forms.add(form)
        if len(forms) > 1:
            raise DataError(f"{place}: {name!r} is not written like {sheet.header[1]!r}. {cure}")
        if grid.setdefault(point, column) != column:
            raise DataError(f"{place}: {name!r} repeats column {grid[point]}. {cure}")
    points = list(grid)
    if any(form[0] for form in forms) and max(points) < 0 and points[0] > points[-1]:
        raise DataError(
            f"{sheet.path}: the dash in {sheet.header[1]!r} could be a minus sign or not. "
            "Write the headers as plain numbers."
        )
    return points
