"""The group SCAD penalty."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Penalty, options


@attrs.frozen(kw_only=True)
class GroupSCAD(Penalty):
    """Like λ‖β‖ up to ‖β‖ = λ, and level from aλ on, so that large effects are not shrunk.

    As in Cai, Xue and Cao (2022), but on the L2 norm of the function.
    """

    name: ClassVar[str] = "group-scad"

    concavity: options.Tunable = options.number(3.7, "a.", above=2, tunable=True)

    def value(self, norms: Array, strength: float) -> Array:
        capped = np.minimum(norms, self.concavity * strength)
        return strength * capped - np.maximum(capped - strength, 0) ** 2 / (
            2 * (self.concavity - 1)
        )

    def slope(self, norms: Array, strength: float) -> Array:
        return np.clip((self.concavity * strength - norms) / (self.concavity - 1), 0, strength)
