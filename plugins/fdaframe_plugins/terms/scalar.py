"""Scalar predictors."""

from typing import ClassVar

import attrs

from fdaframe.interfaces import Array, Axis, Kronecker, Operator, Space, Term


@attrs.frozen
class Scalar(Term):
    """x β(t) for a curve response, or x b for a scalar one.

    A categorical has an effect for each level, against a reference level.
    """

    name: ClassVar[str] = "scalar"
    predictors: ClassVar[str] = "scalar"

    def axes(self, x_grid: Array | None, y_grid: Array | None) -> tuple[Axis, ...]:
        return () if y_grid is None else (Axis(y_grid),)

    def operator(self, values: Array, grid: Array | None, space: Space) -> Operator:
        return Kronecker(values, space.on_grid if space.axes else None)
