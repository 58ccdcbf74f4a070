"""The base of penalties that set nothing to zero."""

import attrs
import numpy as np

from fdaframe.interfaces import Array, Groups, Penalty, Space


@attrs.frozen(kw_only=True)
class Groupless(Penalty):
    """With no groups there is nothing to adapt or refit, so those are not options."""

    adaptive: bool = attrs.field(default=False, init=False, repr=False)
    refit: bool = attrs.field(default=False, init=False, repr=False)

    def groups(self, space: Space) -> Groups:
        return Groups(np.zeros((0, space.size)))

    def value(self, norms: Array, strength: float) -> Array:
        return np.zeros_like(norms)

    def slope(self, norms: Array, strength: float) -> Array:
        return np.zeros_like(norms)
