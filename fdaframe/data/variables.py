"""How a variable is turned into numbers: learned from the training data, kept for new data."""

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data import interpolation, subsets
from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.data.levels import DECLARE, FEW_LEVELS, levels_of
from fdaframe.errors import DataError, listing

MOSTLY = 0.5  # curves that fill less of their table than this have their own times


@attrs.frozen(eq=False)
class Variable:
    """A curve (with a grid), a categorical (with levels, the reference first) or a number.

    Attributes
    ----------
    own_times : a table of the curves on their grid would be mostly empty.
    exact : letter case tells its levels apart.
    """

    name: str
    grid: Array | None = None
    axis: str | None = None
    levels: tuple[str, ...] | None = None
    own_times: bool = False
    exact: bool = False

    @property
    def kind(self) -> str:
        return "scalar" if self.grid is None else "curve"

    def labels(self, effect: str) -> tuple[str, ...]:
        """Name an effect's functions: one, or one for each level but the reference."""
        if self.levels is None or len(self.levels) == 1:
            return (effect,)
        return tuple(f"{effect}[{level}]" for level in self.levels[1:])

    def encode(self, source: Curves | Column, rows: Array, notes: list[str]) -> Array:
        """Return (rows, columns or grid points) values, which may be the source's own array.

        A row that is missing is all NaN.
        """
        if isinstance(source, Curves) != (self.kind == "curve"):
            raise DataError(
                f"{self.name} was a {self.kind} when the model was fitted. Give a {self.kind}."
            )
        if isinstance(source, Curves):
            assert self.grid is not None
            curves = subsets.of_rows(source, rows)
            return interpolation.on_grid(self.name, curves, self.grid, self.own_times, notes)
        if self.levels is None:
            return source.numbers()[rows, None]
        key = str if self.exact else str.casefold
        codes = {key(level): code for code, level in enumerate(self.levels)}
        values = np.zeros((len(rows), len(self.labels(self.name))))
        for position, label in enumerate(source.labels(self.levels)[rows]):
            if not label:
                values[position] = np.nan
            elif key(label) not in codes:
                raise DataError(
                    f"{source.place(rows[position])}: {self.name} has the level {label!r}, which "
                    f"the fit never saw. Use one of: {listing(self.levels, 20)}."
                )
            elif code := codes[key(label)]:
                values[position, code - 1] = 1.0
        return values


def by_class(labels: tuple[str, ...], classes: tuple[str, ...]) -> tuple[str, ...]:
    """Name an effect's functions, given the response's classes if it has any."""
    return tuple(f"{label}[{own}]" for label in labels for own in classes) or labels


def present(source: Curves | Column) -> Array:
    """Mark the rows that have a value."""
    if isinstance(source, Curves):
        return subsets.with_values(source)
    return ~np.isnan(source.numbers()) if source.is_numeric() else source.labels() != ""


def learn_curve(name: str, curves: Curves) -> Variable:
    """Describe the curves that are in use."""
    own_times = subsets.count_values(curves) < MOSTLY * len(curves) * len(curves.grid)
    return Variable(name, curves.grid, curves.axis, own_times=own_times)


def learn_scalar(
    name: str,
    source: Column,
    rows: Array,
    notes: list[str],
    warnings: list[str],
    reference: str | None = None,
) -> Variable:
    """Tell a number from a categorical, and find its levels in these rows."""
    if not source.is_numeric():
        levels = levels_of(name, source, rows, reference, notes, warnings)
        return Variable(name, levels=levels, exact=source.exact)
    if source.times:
        # A few dates in text may well stand for batches.
        few = not source.typed_times and len(set(source.times.values[rows])) <= FEW_LEVELS
        (warnings if few else notes).append(
            f"Read {name} as a number of {source.times.unit}. To make each value a level, "
            f"{DECLARE}."
        )
    return Variable(name)
