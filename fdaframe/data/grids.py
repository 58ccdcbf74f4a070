"""A curve file's grid: from its labels, or from the spec."""

from collections.abc import Callable, Sequence

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import grid_point, is_number
from fdaframe.data.formats.contents import Labelled, Sheet
from fdaframe.data.formats.opening import open_file
from fdaframe.errors import DataError
from fdaframe.spec.files import CurveFile, EvenGrid, File

ASK_FOR_GRID = "give `grid: {start: ..., stop: ...}` beside the path"


def from_labels(labels: Sequence[str], place: Callable[[int], str], cure: str) -> Array:
    """Read labels that are all written alike, such as X850 and X852."""
    read = [grid_point(text) for text in labels]
    forms = [own and own[1] for own in read]
    form = max(forms[:20], key=forms[:20].count)
    for position, text in enumerate(labels):
        if forms[position] is None or (form and forms[position] != form):
            like = f" written like {labels[forms.index(form)]!r}" if forms[position] else ""
            raise DataError(
                f"{place(position)}: {text[:40]!r} is not a grid point{like}. Correct it, or "
                f"{cure}."
            )
    points = [own[0] for own in read if own]
    if form and form[0][-1:].isalnum() and max(points) <= 0 and points[0] > points[-1]:
        raise DataError(
            f"{place(0)}: the dash in {labels[0]!r} may be a minus sign. Write plain numbers, or "
            f"{cure}."
        )
    return np.array(points)


def from_spec(file: CurveFile, count: int) -> Array:
    """Return the grid that the spec gives, checking that it has `count` points."""
    if isinstance(file.grid, EvenGrid):
        return np.linspace(file.grid.start, file.grid.stop, count)
    grid = _from_file(file.grid) if isinstance(file.grid, File) else np.array(file.grid)
    if len(grid) != count:
        raise DataError(
            f"{file.path}: each curve has {count} values, but `grid` has {len(grid)} points. Check "
            "`grid`, `layout`, and whether the file has a `header` and an `index` column."
        )
    return grid


def _from_file(file: File) -> Array:
    content = open_file(file)
    if isinstance(content, Sheet):
        cells = [cell for row in range(len(content.lines)) for cell in content.row(row)]
        if min(len(content.lines), len(content.header)) == 1:
            values, wrong = content.notation.numbers(cells if is_number(cells[0]) else cells[1:])
            if not wrong:
                return values
    elif isinstance(content, Labelled):
        values = np.squeeze(np.asarray(content.values))
        if values.ndim == 1 and values.dtype.kind in "fiu":
            return values.astype(float)
    raise DataError(
        f"{file.path}: a grid must be one row or column of numbers. In a workspace, name it with "
        "`key`."
    )
