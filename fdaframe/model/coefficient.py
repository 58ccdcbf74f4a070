"""A coefficient function, as the user holds it."""

import attrs
from numpy.typing import ArrayLike

from fdaframe.arrays import Array
from fdaframe.effects.collection import Function


@attrs.frozen(eq=False)
class Coefficient:
    """A coefficient function. Call it with one array of points for each of its axes."""

    _function: Function

    def __call__(self, *points: ArrayLike) -> Array:
        """Return β(), β(t), or β(s, t) with shape (len(s), len(t))."""
        return self._function.at(*points)

    def __float__(self) -> float:
        return float(self())

    def __repr__(self) -> str:
        name, axes = self._function.label, self._function.space.axes
        if not axes:
            return f"<Coefficient {name}: {float(self):g}>"
        domain = " × ".join(f"[{axis.lower:g}, {axis.upper:g}]" for axis in axes)
        return f"<Coefficient {name} on {domain}>"
