"""Results as CSV."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import is_number
from fdaframe.data.variables import Variable
from fdaframe.design.axis import mesh

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit

BANDS = ("lower", "upper", "simultaneous_lower", "simultaneous_upper")  # at 95%
MOST_SURFACE_POINTS = 101  # along each axis


def write_csv(path: Path, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Write rows, keeping any text from running as a formula in a spreadsheet."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> object:
    if isinstance(value, str):
        risky = value.lstrip().startswith(("=", "+", "-", "@")) and not is_number(value)
        return f"'{value}" if risky else value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return value


def write_predictions(path: Path, response: Variable, ids: Sequence[str], values: Array) -> None:
    """Write an id column, then the response or one column for each grid point."""
    header = [response.name] if response.grid is None else response.grid.tolist()
    rows = values.reshape(len(ids), -1)
    write_csv(path, ["id", *header], ([i, *row.tolist()] for i, row in zip(ids, rows, strict=True)))


def write_weights(path: Path, fit: "Fit") -> None:
    write_csv(path, ["id", "weight"], zip(fit.ids, fit.weights.tolist(), strict=True))


def write_coefficients(path: Path, fit: "Fit") -> None:
    """Write a row for each coefficient and point: s on a predictor's axis, t on the response's."""
    write_csv(path, ["name", "s", "t", "estimate", *BANDS], _coefficient_rows(fit))


def display_points(grids: Sequence[Array]) -> list[Array]:
    """Return the data's own points, thinned on a large surface."""
    if len(grids) < 2:
        return list(grids)
    count = MOST_SURFACE_POINTS
    return [
        grid[np.unique(np.linspace(0, len(grid) - 1, count).round().astype(int))] for grid in grids
    ]


def _coefficient_rows(fit: "Fit") -> Iterator[list[object]]:
    for name in ["intercept"] * fit.model.intercept + list(fit._labels()):
        coefficient = fit.coefficient(name)
        points = display_points([axis.grid for axis in coefficient._space.axes])
        values = coefficient(*points).ravel()
        places = np.full((len(values), 2), np.nan)
        if len(points) == 2:
            places = mesh(*points)
        elif points:
            places[:, int(fit._response.grid is not None)] = points[0]
        bands = np.full((4, len(values)), np.nan)
        if fit._uncertainty.default_method(name):
            bands[:2] = np.reshape(fit.band(name, *points), (2, -1))
            bands[2:] = np.reshape(fit.band(name, *points, simultaneous=True), (2, -1))
        for row in np.column_stack([places, values, *bands]).tolist():
            yield [name, *row]
