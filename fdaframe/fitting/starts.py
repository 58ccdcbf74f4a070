"""What a penalty's shape at zero means for where a fit may start."""

from collections.abc import Sequence

import numpy as np

from fdaframe.interfaces import Loss, Penalty

NEAR_ZERO = 1e-12  # a norm at which a corner's slope shows, and a bridge's is finite


def absorbs_zero(penalty: Penalty) -> bool:
    """Tell whether a group that is zero stays zero, so that fits must start dense."""
    with np.errstate(divide="ignore"):
        return bool(np.isinf(penalty.slope(np.zeros(1), 1.0)).all())


def sets_zeros(penalty: Penalty) -> bool:
    """Tell whether a penalty has a corner at zero, so that it can select."""
    return bool(penalty.slope(np.full(1, NEAR_ZERO), 1.0)[0] > 0)


def starts_warm(loss: Loss, penalties: Sequence[Penalty]) -> bool:
    """Tell whether a fit may start from a sparser one.

    A bridge never revives a zero, and to a loss that is not convex, a sparser fit's residuals
    look like outliers.
    """
    return loss.convex and not any(map(absorbs_zero, penalties))
