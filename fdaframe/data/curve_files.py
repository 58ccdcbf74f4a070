"""Turn a file of any layout into Curves."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data import grids, subsets
from fdaframe.data.cells import Notation, grid_point, is_number, label
from fdaframe.data.curves import Curves
from fdaframe.data.formats.contents import Bundle, Labelled, Sheet
from fdaframe.data.formats.opening import open_file
from fdaframe.data.tables import Table, distinct_ids
from fdaframe.errors import DataError, counted, listing
from fdaframe.interfaces.axis import ROUNDING
from fdaframe.spec.files import ROLES, CurveFile

LONG_NAMES = (
    {"id", "subject", "curve", "sample", "trial"},
    {"time", "t", "s", "x", "hour", "day", "age", "wavelength", "argvals", "grid"},
    {"value", "y", "val"},
)


class Side(NamedTuple):
    """The labels along one side of a matrix, if it has them, and where each one is."""

    labels: list[str] | None
    place: Callable[[int], str]


def read_curves(file: CurveFile) -> tuple[Curves, str]:
    """Return the curves, and a line that says how the file was understood."""
    if file.layout == "long":
        return _long(file)
    content = open_file(file)
    if isinstance(content, Sheet):
        values, rows, columns = _of_sheet(content, file)
        description = content.description
    else:
        array = _matrix(content, file)
        values, (rows, columns) = _numbers(array, file), _sides(array, file)
        description = f"key {file.key}" if file.key else "an array"
    if file.layout == "transposed":
        values, rows, columns = values.T, columns, rows
    return _assembled(file, values, rows, columns, f"{description}, {file.layout}")


def read_three_way(file: CurveFile) -> dict[str, tuple[Curves, str]]:
    """Return the curves along a three-way array's variable axis, by their labels."""
    content = open_file(file)
    if not isinstance(content, Labelled) or np.ndim(content.values) != 3:
        inside = f" It holds: {content.contents()}." if isinstance(content, Bundle) else ""
        raise DataError(
            f"{file.path}: `axes` needs a three-way array. Name one with `key`.{inside}"
        )
    assert file.axes is not None
    order = [file.axes.index(role) for role in ROLES]
    values, sides = _numbers(content, file).transpose(order), _sides(content, file)
    ids, times, variables = (sides[axis] for axis in order)
    names = file.names or variables.labels or [str(index + 1) for index in range(values.shape[2])]
    if len(set(names)) != values.shape[2] or len(names) != values.shape[2]:
        raise DataError(
            f"{file.path}: it has {values.shape[2]} variables. Give as many different `names`, or "
            "check `axes`."
        )
    return {
        name: _assembled(file, values[:, :, index], ids, times, f"variable {name}")
        for index, name in enumerate(names)
    }


@contextmanager
def _from(path: str) -> Iterator[None]:
    """Name the file in place of the class in an error from Curves."""
    try:
        yield
    except DataError as error:
        raise DataError(str(error).replace("Curves:", f"{path}:", 1)) from None


def _assembled(
    file: CurveFile, values: Array, ids: Side, times: Side, description: str
) -> tuple[Curves, str]:
    if values.shape[1] < 2 or not len(values):
        raise DataError(
            f"{file.path}: found {counted(len(values), 'curve')} of "
            f"{counted(values.shape[1], 'point')}. Check `layout` and `separator`."
        )
    if file.grid is not None:
        grid, origin = grids.from_spec(file, values.shape[1]), "given in the spec"
    elif times.labels is None:
        raise DataError(
            f"{file.path}: it has {values.shape[0]} × {values.shape[1]} numbers and no labels for "
            f"the grid, so {grids.ASK_FOR_GRID}. If the curves are its columns, add `layout: "
            "transposed`."
        )
    else:
        cure = f"set `layout`, or {grids.ASK_FOR_GRID}"
        grid = grids.from_labels(times.labels, times.place, cure)
        origin = f"labelled {times.labels[0]!r} to {times.labels[-1]!r}"
    labels = ids.labels and distinct_ids(
        ids.labels, ids.place, " If each row is one value, set `layout: long`."
    )
    with _from(file.path):
        return _finished(file, Curves(values, grid, labels or None, file.axis), description, origin)


def _finished(file: CurveFile, curves: Curves, description: str, origin: str) -> tuple[Curves, str]:
    if file.window:
        slack = ROUNDING * (curves.grid[-1] - curves.grid[0])
        kept = (curves.grid >= file.window[0] - slack) & (curves.grid <= file.window[1] + slack)
        if kept.sum() < 2:
            raise DataError(
                f"{file.path}: `window` leaves under two points of a grid from {curves.grid[0]:g} "
                f"to {curves.grid[-1]:g}. Widen it."
            )
        origin += f", cropped from {len(kept)}"
        curves = subsets.at_points(curves, kept)
    ids = f"ids {listing(curves.ids, 2)}" if curves.ids else "no ids"
    count, cells = subsets.count_values(curves), len(curves) * len(curves.grid)
    held = (
        f"{counted(count, 'value')} at their own times"
        if subsets.is_scattered(curves)
        else counted(cells - count, "missing value")
    )
    return curves, (
        f"{file.path} ({description}): {counted(len(curves), 'curve')} ({ids}) on "
        f"{len(curves.grid)} points from {curves.grid[0]:g} to {curves.grid[-1]:g} ({origin}), "
        f"{held}"
    )


def _long(file: CurveFile) -> tuple[Curves, str]:
    table = Table(file, header=file.header is not False)
    names = file.columns or _long_columns(table)
    ids, times, values = map(table.column, names)
    labels = ids.labels()
    if not all(labels):
        raise DataError(f"{ids.place(labels.tolist().index(''))}: the id is missing. Fill it in.")
    if times.is_numeric():
        points = times.numbers()
        if np.isnan(points).any():
            raise DataError(
                f"{times.place(int(np.isnan(points).argmax()))}: the time is missing. Fill it in."
            )
    else:
        points = grids.from_labels(times.labels().tolist(), times.place, "check `columns`")
    with _from(file.path):
        curves = Curves.from_long(labels, points, values.numbers(), file.axis)
    return _finished(file, curves, f"{table.description}, long", f"columns {', '.join(names)}")


def _long_columns(table: Table) -> list[str]:
    """Take three columns as id, time and value, unless their names say otherwise."""
    names = [name for name in table.names if name]
    known = [[name for name in names if name.casefold() in role] for role in LONG_NAMES]
    if all(len(own) == 1 for own in known):
        return [own[0] for own in known]
    in_order = len(names) == 3 and all(
        own in ([], [name]) for own, name in zip(known, names, strict=True)
    )
    if not in_order or (is_number(names[2]) and names != ["1", "2", "3"]):
        raise DataError(
            f"{table.source}: cannot tell which of {listing(names)} are the id, the time and the "
            "value. Give `columns: [id, time, value]` with its names, or `header: false`."
        )
    return names


def _of_sheet(sheet: Sheet, file: CurveFile) -> tuple[Array, Side, Side]:
    top, left = _margins(sheet, file)
    firsts, values = sheet.block(top, left)
    if not (top or left) and None in (file.header, file.index) and file.grid is not None:
        _refuse_hidden_labels(values, file)
    rows = Side(firsts if left else None, lambda row: sheet.place(row + top, 0))
    return (
        values,
        rows,
        Side(sheet.header[left:] if top else None, lambda column: sheet.place(0, column + left)),
    )


def _margins(sheet: Sheet, file: CurveFile) -> tuple[int, int]:
    """Decide whether the first row and the first column are labels, or ask."""
    corner, others = sheet.header[0], sheet.header[1:]
    below = sheet.split(1)[0].strip() if len(sheet.lines) > 1 else ""
    bare = is_number(corner) or (corner != "" and sheet.notation.is_missing(corner))
    header = not (bare and all(sheet.notation.number(cell) is not None for cell in others))
    if (
        file.header is None
        and header
        and all(sheet.notation.number(cell) is not None for cell in others)
    ):
        shapes = {re.sub(r"\d+", "0", cell) for cell in (corner, below)}
        points = sheet.notation.numbers(others)[0]
        ordered = (np.diff(points) > 0).all() or (np.diff(points) < 0).all()
        named = corner.casefold() in {"", "name", "date", *LONG_NAMES[0], *LONG_NAMES[1]}
        if (len(shapes) == 1 and "0" in shapes.pop()) or not (
            ordered or named or file.layout == "transposed"
        ):
            raise DataError(
                f"{sheet.place(0, 0)}: the row that starts with {corner!r} may be data or labels. "
                "Set `header: true`, or `header: false` with a `grid`."
            )
    header = header if file.header is None else file.header
    forms = {read and read[1] for read in map(grid_point, sheet.header)}
    like_the_rest = header and len(forms) == 1 and None not in forms
    index = not (bare or like_the_rest) if file.index is None else file.index
    return int(header), int(index)


def _refuse_hidden_labels(values: Array, file: CurveFile) -> None:
    """Refuse a file of bare numbers whose first row or column counts evenly, as labels do."""
    for name, given, line in (
        ("header", file.header, values[0, 1:]),
        ("index", file.index, values[1:, 0]),
    ):
        steps = np.diff(line)
        even = len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
        whole = (
            len(set(line)) == len(line) > 2 and not (line % 1).any() and np.nanmax(values % 1) > 0
        )
        if given is None and (even or whole):
            side = "row" if name == "header" else "column"
            raise DataError(
                f"{file.path}: its first {side} may be labels or data. Set `{name}: true` or "
                f"`{name}: false`."
            )


def _matrix(content: Labelled | Bundle, file: CurveFile) -> Labelled:
    if isinstance(content, Bundle):
        columns = {name: own for name, own in content.items.items() if isinstance(own, Labelled)}
        if not (
            content.is_frame
            and columns
            and all(np.ndim(own.values) == 1 for own in columns.values())
        ):
            raise DataError(
                f"{file.path}: name one array with `key`. It holds: {content.contents()}."
            )
        ids, names = content.ids, list(columns)
        first: Any = columns[names[0]].values
        if (
            file.index
            or (file.index is None and np.asarray(first).dtype.kind not in "fiu")
            or names[0] == "id"
        ):
            ids, names = [label(cell) for cell in first], names[1:]
        return Labelled(
            np.transpose([_numbers(columns[name], file) for name in names]).reshape(len(first), -1),
            (ids, names),
        )
    if np.ndim(content.values) != 2:
        shape = " × ".join(map(str, np.shape(content.values))) or "one value"
        raise DataError(
            f"{file.path}: expected a matrix, but found {shape}. For a three-way array, give "
            "`axes`."
        )
    return content


def _numbers(array: Labelled, file: CurveFile) -> Array:
    if getattr(array.values.dtype, "kind", "O") not in "fiub":
        raise DataError(
            f"{file.path}: expected numbers, but found {array.values.dtype}. Check `key`."
        )
    return Notation(".", file.missing).blanked(np.ma.filled(array.values.astype(float), np.nan))


def _sides(array: Labelled, file: CurveFile) -> list[Side]:
    # R names the columns of a bare matrix V1, V2, ..., which are neither ids nor a grid.
    def is_automatic(labels: list[str]) -> bool:
        return labels == [f"V{index + 1}" for index in range(len(labels))]

    dropped = [file.index is False, file.header is False, False]
    return [
        Side(
            None if labels is None or drop or is_automatic(labels) else labels,
            lambda at: f"{file.path}, label {at + 1}",
        )
        for labels, drop in zip(array.labels, dropped, strict=False)
    ]
