"""The group log-sum penalty."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Penalty, options


@attrs.frozen(kw_only=True)
class GroupLogSum(Penalty):
    """λ ε Σ log(1 + ‖β‖ / ε) over variables, with the L2 norm of the function.

    It is the group lasso for norms well below ε, and shrinks larger effects less and less.
    The default groups, one for each variable, are the ones it needs.
    """

    name: ClassVar[str] = "group-log-sum"

    offset: options.Tunable = options.number(0.1, "ε.", above=0, tunable=True)

    def value(self, norms: Array, strength: float) -> Array:
        return strength * self.offset * np.log1p(norms / self.offset)

    def slope(self, norms: Array, strength: float) -> Array:
        return strength * self.offset / (self.offset + norms)
