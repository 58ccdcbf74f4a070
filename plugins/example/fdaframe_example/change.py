"""A curve that acts through its rate of change."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Axis, Kronecker, Operator, Space, Term


@attrs.frozen
class Change(Term):
    """∫ x′(s) β(s) ds, for a scalar response. A curve's level does not matter."""

    name: ClassVar[str] = "change"
    responses: ClassVar[frozenset[str]] = frozenset({"scalar"})
    integrates: ClassVar[bool] = True

    def axes(self, x_grid: Array | None, y_grid: Array | None) -> tuple[Axis, ...]:
        assert x_grid is not None  # `predictors` is "curve"
        return (Axis(x_grid),)

    def operator(self, values: Array, grid: Array | None, space: Space) -> Operator:
        assert grid is not None
        middles = space.evaluate((grid[1:] + grid[:-1]) / 2).toarray()  # (steps, functions)
        return Kronecker(np.diff(values, axis=1) @ middles)  # (rows, functions)
