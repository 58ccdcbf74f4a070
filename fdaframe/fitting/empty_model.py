"""The model with an intercept and no terms."""

import numpy as np

from fdaframe.algebra.gram import solve_symmetric
from fdaframe.algebra.numbers import FAINT
from fdaframe.arrays import Array
from fdaframe.fitting.subset import Subset
from fdaframe.interfaces import Family

MOST_STEPS = 30  # enough to cross any range of η that a link can have
LONGEST_STEP = 2.0  # in η, which keeps Newton's method from overshooting under a link
SETTLED = 1e-9  # in η, as a solver's tolerance is by default


def baseline(subset: Subset) -> Array:
    """Return the (times,) η that does best with the offset, under a loss that is not movable."""
    loss, sampling, intercept = subset.calibration.loss, subset.sampling, subset.intercept
    eta, mean = np.zeros(sampling.n_times), subset.weighted(subset.y).sum() / subset.count
    if isinstance(loss, Family):
        eta += (
            loss.to_link_scale(mean)
            - subset.weighted(subset.offset + 0 * subset.y).sum() / subset.count
        )
    for _ in range(MOST_STEPS if intercept.size else 0):
        at = sampling.of_times(eta) + 0 * subset.y
        pull = subset.at_knots(subset.masked(subset.loss.gradient(subset.y, at)))
        mass = sampling.per_time(subset.masked(subset.loss.weights(subset.y, at)))
        if intercept.pointwise:
            step = pull / np.maximum(mass, FAINT)
        else:
            step = solve_symmetric(intercept.mass(mass), pull)
        eta -= intercept.expand(np.clip(step, -LONGEST_STEP, LONGEST_STEP))
        if np.abs(step).max() < SETTLED:
            break
    return eta


def predictions(training: Subset, subset: Subset) -> Array:
    """Return what the training rows alone predict for a subset, on the response's scale."""
    response, loss, laid_out = (
        training.response,
        training.calibration.loss,
        subset.sampling.of_times,
    )
    if response.offset is None or response.movable or response.classes:
        middle = response.middle(
            training.y, training.sampling, training.prior, loss.fitted_quantile()
        )
        average = laid_out(response.centre + response.unit * middle)
        return average + subset.offset if response.movable else average
    return loss.to_response_scale(laid_out(baseline(training)) + subset.offset)
