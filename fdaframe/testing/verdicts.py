"""How a check fails."""

from typing import Any

import numpy as np


class ConformanceError(AssertionError):
    """A component does not keep to its interface."""


def require(holds: Any, rule: str) -> None:
    if not np.all(holds):
        raise ConformanceError(rule)


def require_close(found: Any, expected: Any, tolerance: float, rule: str) -> None:
    """Compare relative to the largest expected value."""
    require(np.shape(found) == np.shape(expected), f"{rule}: the shape is {np.shape(found)}")
    error = np.max(np.abs(found - expected), initial=0)
    require(
        error <= tolerance * max(np.max(np.abs(expected), initial=0), 1e-6),
        f"{rule}: off by {error:.2g}",
    )
