"""The shape that the lasso and the bridges share."""

from typing import ClassVar

import attrs

from fdaframe.interfaces import Array, Penalty


@attrs.frozen(kw_only=True)
class PowerPenalty(Penalty):
    """strength × norm^power for each group; by default the L1 norm of basis coefficients."""

    norm: ClassVar[int] = 1
    orthonormal: ClassVar[bool] = False

    def power(self) -> float:
        return 1.0

    def value(self, norms: Array, strength: float) -> Array:
        return strength * norms ** self.power()

    def slope(self, norms: Array, strength: float) -> Array:
        return strength * self.power() * norms ** (self.power() - 1)
