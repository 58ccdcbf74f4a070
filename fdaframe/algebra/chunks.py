"""Work on a large array in pieces."""

from collections.abc import Iterator

import numpy as np

from fdaframe.arrays import Array

CHUNK = 2_000_000  # the most values in a temporary piece of the design


def chunks(length: int, width: int) -> Iterator[slice]:
    """Cut `length` rows of `width` values into slices of bounded memory."""
    step = max(1, CHUNK // max(width, 1))
    return (slice(start, start + step) for start in range(0, length, step))


def thinned(length: int, most: int) -> Array:
    """Return up to `most` positions, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, length - 1, min(length, most)).round().astype(int))
