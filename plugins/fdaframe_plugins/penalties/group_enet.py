"""The group elastic net."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Penalty, options


@attrs.frozen(kw_only=True)
class GroupEnet(Penalty):
    """λ Σ [(1 − α)‖β‖ + α‖β‖²] over variables, with the L2 norm of the function.

    From Mahzarnia and Song (2022). It keeps correlated variables together.
    """

    name: ClassVar[str] = "group-enet"

    ridge_ratio: options.Tunable = options.number(
        (0.01, 0.1, 0.5),
        "α: 0 is the group lasso, and 1 is ridge.",
        minimum=0,
        maximum=1,
        tunable=True,
    )

    def power(self) -> float:
        return 1.0

    def value(self, norms: Array, strength: float) -> Array:
        return strength * (1 - self.ridge_ratio) * norms

    def slope(self, norms: Array, strength: float) -> Array:
        return np.full_like(norms, strength * (1 - self.ridge_ratio))

    def ridge(self, strength: float) -> float:
        return float(strength * self.ridge_ratio)
