"""Choose among a robust loss's scales."""

import numpy as np
from scipy import linalg

from fdaframe.algebra.gram import Gram, solve_symmetric
from fdaframe.algebra.numbers import FAINT
from fdaframe.arrays import Array
from fdaframe.fitting.subset import Subset, ridge_by_gcv
from fdaframe.interfaces import Loss

# Of reweighting, since a Hessian says little away from its own minimum: first, and from the last.
SETTLING_STEPS = (5, 2)
LARGEST_SANDWICH = 2000  # coefficients
VALUES_EACH = 10  # for each coefficient


def least_variance(subset: Subset, eta: Array, losses: list[Loss]) -> int:
    """Return the position of the loss whose estimate varies least, by a clustered sandwich."""
    size = subset.design.size
    # With few rows for each coefficient the full sandwich is mostly noise. Its scalar form is
    # the same figure for errors that are independent of the predictors.
    full = size <= min(LARGEST_SANDWICH, subset.copies / VALUES_EACH) and not subset.rough
    metric, ridge = None, 0.0
    if full:
        reference = subset.least_squares(subset.masked(losses[0].weights(subset.y, eta)))
        metric, ridge = reference.gram.block(np.arange(size)), ridge_by_gcv(reference, subset)[0]
    variances, own = list[float](), eta
    for loss in losses:
        for _ in range(SETTLING_STEPS[bool(variances)] * full):
            quadratic = subset.least_squares(subset.masked(loss.weights(subset.y, own)))
            coefficients = solve_symmetric(_ridged(quadratic.gram, ridge), quadratic.linear)
            own = subset.predict(coefficients, quadratic.intercept(coefficients))
        pull = subset.masked(loss.gradient(subset.y, own))
        if subset.prior is not None:  # a row's copies would each have their own score
            pull = pull / np.sqrt(np.maximum(subset.prior, FAINT))
        bend = subset.masked(loss.hessian(subset.y, own))
        if bend.sum() <= 0:
            variances.append(np.inf)
        elif metric is None:
            variances.append(np.vdot(pull, pull) / bend.sum() ** 2)
        else:
            variances.append(_sandwich_trace(subset, pull, bend, ridge, metric))
    return int(np.argmin(variances)) if np.isfinite(variances).any() else len(losses) // 2


def _ridged(gram: Gram, ridge: float) -> Array:
    matrix = gram.block(np.arange(len(gram.diagonal)))
    matrix.flat[:: len(matrix) + 1] += ridge
    return matrix


def _sandwich_trace(subset: Subset, pull: Array, bend: Array, ridge: float, metric: Array) -> float:
    """Return the variance of the predictions, or infinity if the Hessian is not positive."""
    seen = ~subset.intercept.unseen(subset.sampling.counts())
    if (subset.at_knots(bend)[seen] <= 0).any():
        return np.inf
    try:
        curvature = subset.curvature(bend)
        factor = linalg.cho_factor(_ridged(curvature.gram, ridge), check_finite=False)
    except linalg.LinAlgError:
        return np.inf
    in_intercept = subset.sampling.project(pull, subset.intercept.hats)
    scores = curvature.profiled(subset.design.scores(pull), in_intercept)
    shifts = linalg.cho_solve(factor, scores.T, check_finite=False)
    return float(np.vdot(shifts, metric @ shifts))
