"""How a variable is turned into numbers: learned from the training data, kept for new data."""

from collections import Counter

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data import cells
from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.errors import DataError, SpecError, counted, listing, suggest

MANY_LEVELS = 30


@attrs.frozen(eq=False)
class Variable:
    """A curve (with a grid), a categorical (with levels, the reference first) or a number."""

    name: str
    grid: Array | None = None
    axis: str | None = None
    levels: tuple[str, ...] | None = None

    @property
    def kind(self) -> str:
        return "scalar" if self.grid is None else "curve"

    @property
    def labels(self) -> tuple[str, ...]:
        """Name the coefficient functions: one, or one for each level but the reference."""
        if self.levels is None or len(self.levels) == 1:
            return (self.name,)
        return tuple(f"{self.name}[{level}]" for level in self.levels[1:])

    def encode(self, source: Curves | Column, rows: Array, notes: list[str]) -> Array:
        """Return (rows, columns or grid points) values, which may be the source's own array.

        A row that is missing is all NaN.
        """
        if isinstance(source, Curves) != (self.kind == "curve"):
            raise DataError(
                f"{self.name} was a {self.kind} when the model was fitted. Give a {self.kind}."
            )
        if isinstance(source, Curves):
            return self._on_grid(source, rows, notes)
        if self.levels is None:
            return source.numbers()[rows, None]
        codes = {level.casefold(): code for code, level in enumerate(self.levels)}
        values = np.zeros((len(rows), len(self.labels)))
        for position, label in enumerate(source.labels()[rows]):
            if not label:
                values[position] = np.nan
            elif label.casefold() not in codes:
                raise DataError(
                    f"{source.place(rows[position])}: {self.name} has the level {label!r}, which "
                    f"the fit never saw. Use one of: {listing(self.levels, 20)}."
                )
            elif code := codes[label.casefold()]:
                values[position, code - 1] = 1.0
        return values

    def _on_grid(self, curves: Curves, rows: Array, notes: list[str]) -> Array:
        """Interpolate a predictor's gaps, and move it to the training grid if it has another."""
        grid, everyone = np.asarray(self.grid), np.array_equal(rows, np.arange(len(curves)))
        values = curves.values if everyone else curves.values[rows]
        slack = 0.0 if grid is curves.grid else 1e-6 * np.diff(grid).min()
        moved = grid is not curves.grid and (
            len(grid) != len(curves.grid) or np.abs(grid - curves.grid).max() > slack
        )
        if moved and (curves.grid[0] > grid[0] + slack or curves.grid[-1] < grid[-1] - slack):
            raise DataError(
                f"{self.name} runs from {curves.grid[0]:g} to {curves.grid[-1]:g}, but the model "
                f"needs {grid[0]:g} to {grid[-1]:g}. Give curves that cover it, in the same units."
            )
        if not moved and not np.isnan(values.max()):
            return values
        seen = ~np.isnan(values)
        gappy = seen.any(axis=1) & ~seen.all(axis=1)
        if gappy.any():
            notes.append(
                f"Interpolated {counted(int((~seen[gappy]).sum()), 'missing value')} in "
                f"{counted(int(gappy.sum()), 'curve')} of {self.name}."
            )
        if moved:
            notes.append(f"Interpolated {self.name} to the grid that the model was fitted on.")
        filled = np.full((len(rows), len(grid)), np.nan) if moved else values.copy()
        for row in np.flatnonzero(seen.any(axis=1) if moved else gappy):
            filled[row] = np.interp(grid, curves.grid[seen[row]], values[row, seen[row]])
        return filled


def present(source: Curves | Column) -> Array:
    """Mark the rows that have a value."""
    if isinstance(source, Curves):
        marks = ~np.isnan(source.values[:, 0])
        if not marks.all():
            marks[~marks] = ~np.isnan(source.values[~marks]).all(axis=1)
        return marks
    return ~np.isnan(source.numbers()) if source.is_numeric() else source.labels() != ""


def learn(
    name: str, source: Curves | Column, rows: Array, notes: list[str], reference: str | None = None
) -> Variable:
    """Work out a variable's kind, and its grid or its levels in these rows."""
    if isinstance(source, Curves):
        return Variable(name, source.grid, source.axis)
    if source.is_numeric():
        return Variable(name)
    spellings: dict[str, list[str]] = {}
    counts = Counter(source.labels()[rows])
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        spellings.setdefault(label.casefold(), []).append(label)
    for same in spellings.values():
        if len(same) > 1:
            notes.append(f"Read {listing(same)} in {name} as one level, {same[0]!r}.")
    if len(spellings) > max(MANY_LEVELS, len(rows) / 2) and not source.categorical:
        raise DataError(
            f"{source.place(rows[0])}: {name} is text with {len(spellings)} different values in "
            f"{len(rows)} rows, such as {listing(list(counts), 3)}. If they are numbers, remove "
            "any units and thousands marks. If they are labels, list the variable under "
            "`categorical`."
        )
    order = sorted(spellings, key=lambda key: (_as_number(key), key))
    if reference is not None:
        if (first := cells.label(reference).casefold()) not in order:
            raise SpecError(
                f"{name} has no level {reference!r}. {suggest(reference, counts)}",
                ("reference", name),
            )
        order.sort(key=lambda key: key != first)
    return Variable(name, levels=tuple(spellings[key][0] for key in order))


def _as_number(level: str) -> float:
    value = cells.Notation().number(level)
    return np.inf if value is None else value
