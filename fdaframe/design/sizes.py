"""Judge how large a variable's values are."""

import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import DataError

FLAT = 1e-13  # variation below this share of the values' size is rounding


def mad(values: Array) -> float:
    """Estimate the standard deviation of values around zero by their median size."""
    return 1.4826 * float(np.median(np.abs(values)))


def check_size(name: str, size: float) -> None:
    if size > 1e100 or 0 < size < 1e-100:
        raise DataError(f"{name} reaches {size:g}, too extreme to square. Give it in other units.")
