"""The nested group bridge."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, Groups, Space, options
from fdaframe_plugins.penalties._power import PowerPenalty


@attrs.frozen(kw_only=True)
class NestedBridge(PowerPenalty):
    """λ Σ_j c_j (Σ |b| over lags ≥ j)^γ: zero beyond some lag, or beyond some point of a curve.

    From Xun and Cao (2019), with c_j = size^(1−γ) / (L2 norm in a dense fit)^γ.
    """

    name: ClassVar[str] = "nested-bridge"
    needs: ClassVar[frozenset[str]] = frozenset({"local", "order"})

    exponent: options.Tunable = options.number(0.5, "γ.", above=0, maximum=1, tunable=True)
    refit: bool = options.flag(True, "Fit again inside the lag, without this penalty.")

    def power(self) -> float:
        return float(self.exponent)

    def groups(self, space: Space) -> Groups:
        ranks = space.order()
        return Groups(ranks >= np.arange(ranks.max() + 1)[:, None])

    def start_weights(self, norms: Array, sizes: Array) -> Array:
        return sizes ** (1 - self.exponent) / norms**self.exponent
