"""Curve predictors that act as a whole."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import (
    Array,
    Axis,
    Basis,
    Kronecker,
    Mapped,
    Operator,
    Space,
    Term,
    trapezoid_weights,
)
from fdaframe_plugins.bases.tensor_spline import TensorSpline


@attrs.frozen
class Functional(Term):
    """∫ x(s) β(s) ds for a scalar response, or ∫ x(s) β(s, t) ds for a curve."""

    name: ClassVar[str] = "functional"
    integrates: ClassVar[bool] = True

    def axes(self, x_grid: Array | None, y_grid: Array | None) -> tuple[Axis, ...]:
        return tuple(Axis(grid) for grid in (x_grid, y_grid) if grid is not None)

    def sized_basis(self, axes: tuple[Axis, ...], sizes: tuple[int, ...]) -> Basis:
        basis = self.default_basis(len(axes))
        if not isinstance(basis, TensorSpline):
            return basis.adapted(axes, max(sizes))
        return TensorSpline(
            basis.s.adapted(axes[:1], sizes[0]), basis.t.adapted(axes[1:], sizes[1])
        )

    def operator(self, values: Array, grid: Array | None, space: Space) -> Operator:
        s = space.axes[0].grid
        weights = trapezoid_weights(s)
        if len(space.axes) == 1:
            return Kronecker(values @ (weights[:, None] * space.on_grid))
        if space.factors:
            along_s, along_t = space.factors
            return Kronecker(values @ (weights[:, None] * along_s.on_grid), along_t.on_grid)
        t = space.axes[1].grid
        points = np.column_stack([np.tile(s, len(t)), np.repeat(t, len(s))])
        return Mapped(values * weights, space.evaluate(points))
