"""The stretches of cells over which an effect's mean is tested, from one cell to all."""

from typing import NamedTuple

import numpy as np

from fdaframe.arrays import Array

WIDEST_PLACE = 1 / 8  # of the cells; a wider window only shows that an effect is somewhere
NARROWEST_OF_INTEGRAL = 1 / 16  # it is claimed as a whole, so finer windows would only cost power
FLANKED = 1 / 16, 1 / 3  # the widths that are also tested against their surroundings
FLANK = -0.4  # the weight of as many cells again on each side


class Windows(NamedTuple):
    """Each one's first cell, the cell after its last, and whether its flanks count against it.

    Flanks cancel noise that moves a whole neighbourhood, but leave open where the effect is.
    """

    start: Array
    stop: Array
    flanked: Array

    @classmethod
    def over(cls, cells: int, pointwise: bool) -> "Windows":
        """Double the width from one cell up, and move each width on by half of itself."""
        widths = np.union1d(2 ** np.arange(int(np.log2(cells)) + 1), [cells])
        widths = widths if pointwise else widths[widths >= NARROWEST_OF_INTEGRAL * cells]
        starts = [
            np.union1d(range(0, cells - own, max(1, own // 2)), [cells - own]) for own in widths
        ]
        start, width = np.concatenate(starts).astype(int), np.repeat(widths, list(map(len, starts)))
        again = np.flatnonzero(
            pointwise & (width >= FLANKED[0] * cells) & (width <= FLANKED[1] * cells)
        )
        at = np.append(np.arange(len(start)), again)
        return cls(start[at], (start + width)[at], np.arange(len(at)) >= len(start))

    def sums(self, values: Array, signed: bool = True) -> Array:
        """Add up (cells, ...) values in each window: (windows, ...)."""
        cell, start, stop = np.arange(len(values)), self.start[:, None], self.stop[:, None]
        near = self.flanked[:, None] & (cell >= 2 * start - stop) & (cell < 2 * stop - start)
        weights = np.where((cell >= start) & (cell < stop), 1.0, FLANK * near)
        return np.tensordot(weights if signed else np.abs(weights), values, 1)

    def are_places(self) -> Array:
        return ~self.flanked & (self.stop - self.start <= max(1, WIDEST_PLACE * self.stop.max()))
