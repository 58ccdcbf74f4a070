"""The pilot: a first, dense fit, from which whitening and robust losses learn about the noise."""

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design import noise
from fdaframe.design.curvature import Design
from fdaframe.design.observations import Observations
from fdaframe.design.profile import Sizes
from fdaframe.design.response import Response
from fdaframe.design.sampling import Rows
from fdaframe.design.sizes import mad
from fdaframe.errors import inside
from fdaframe.fitting.calibration import Calibration
from fdaframe.fitting.least_variance import least_variance
from fdaframe.fitting.subset import Subset, ridge_by_gcv
from fdaframe.interfaces import Family, Loss, component
from fdaframe.spec.recipe import Whitening

NEWTON_STEPS = 25
MONOTONE_STAGES = 4
SHRINKING_STAGES = (25.0, 16.0, 9.0, *[6.0] * 12)  # h, in squared robust standard deviations
LEAST_SPREAD = 1e-6  # of the response's, for when most residuals are exactly zero
LOCAL_STAGES = 6  # of the shrinking ones
UNEVEN = 3.0  # the noise's greatest size along the curve over its least, for a local scale
QUIETEST = 0.1  # of that greatest size; below it, the basis's own error would look like outliers


def calibrate(
    response: Response,
    design: Design,
    rows: Rows,
    loss: Loss,
    whitening: Whitening | None,
    trust: Array | None,
) -> Calibration:
    """Fit some rows as far as the loss needs it. The others' responses play no part.

    `design` has the richest bases, and `trust` is from `leverage_weights`.
    """
    losses = [own.rescaled(1 / response.unit) or own for own in component.variants(loss)]
    plain = Calibration(losses[0], amplitude=response.amplitude, trust=trust)
    if loss.quadratic and not whitening:
        return plain
    subset = Subset(response, design, plain, rows)
    if whitening:
        assert response.variable.grid is not None
        residuals, observed = subset.y - ridge_fit(subset)[0], subset.sampling.observed
        with inside("whiten"):
            covariance = noise.estimate_covariance(
                residuals, observed, response.variable.grid, whitening.phases
            )
        return attrs.evolve(plain, precision=noise.Precision(covariance))
    if isinstance(loss, Family):
        return _under_a_link(subset, loss)
    start, amplitude = _empty_fit(subset)
    subset.calibration = attrs.evolve(plain, amplitude=amplitude)
    eta, spread = _newton_fit(subset, start) if trust is None else _robust_fit(subset, start, trust)
    profile, inflation = None, spread / _spread(subset, eta)
    if trust is not None and response.variable.grid is not None and losses[0].localised(True):
        noise_now = _noise_along(subset, eta)
        if losses[0].localised(bool(noise_now.max() > UNEVEN * noise_now.min())):
            losses = [own.localised(True) or own for own in losses]
            eta, along = _local_fit(subset, start, trust)
            spread = float(np.sqrt(np.mean(along**2)))
            profile, inflation = along / spread, 1.0
    options = [
        Calibration(own, profile=profile) for given in losses for own in given.calibrated(spread)
    ]
    laid_out = [own.loss_on(subset.sampling) for own in options]
    best = 0 if len(options) == 1 else least_variance(subset, eta, laid_out)
    loss, dispersion = options[best].loss, 1.0
    if loss.rescaled(1.0) is not None:
        dispersion = _dispersion(
            subset, laid_out[best], subset.y + (eta - subset.y) * inflation, spread
        )
    if loss.has_corner():
        # A residual near zero would get nearly all the weight.
        residuals = subset.y - eta
        eta = subset.y - np.copysign(np.maximum(np.abs(residuals), spread), residuals)
    whole = np.zeros_like(response.y)
    whole[subset.index] = eta
    return Calibration(loss, None, whole, spread, amplitude, dispersion, trust, profile)


def _under_a_link(subset: Subset, loss: Family) -> Calibration:
    """Start from the mean. The dispersion is E ψ² / E ψ′, as the residuals show it."""
    y, seen = subset.y, subset.sampling.seen
    # Events can often be told apart exactly, and further steps would then leave no curvature.
    steps = 1 if loss.yes_or_no else NEWTON_STEPS
    eta = _newton_fit(subset, np.full_like(y, loss.to_link_scale(seen(y).mean())), steps)[0]
    if (learned := loss.learned_from(seen(y), seen(eta))) != loss:
        subset.loss = learned
        eta = _newton_fit(subset, eta)[0]
        learned = loss.learned_from(seen(y), seen(eta))
    pull, bend = seen(learned.gradient(y, eta)), seen(learned.weights(y, eta))
    dispersion = (
        1.0 if loss.yes_or_no else max(float(np.vdot(pull, pull) / bend.sum()), LEAST_SPREAD**2)
    )
    whole = np.zeros_like(subset.response.y)
    whole[subset.index] = eta
    return Calibration(learned, eta=whole, spread=1.0, dispersion=dispersion)


def _empty_fit(subset: Subset) -> tuple[Array, float]:
    """Return the middle of these rows' own values, and their typical distance from it."""
    response, sampling, eta = subset.response, subset.sampling, np.zeros_like(subset.y)
    if subset.n_rows == response.sampling.n_rows:
        return eta, response.amplitude
    if subset.intercept.size and subset.loss.rescaled(1.0) is not None:
        eta += sampling.of_times(response.middle(subset.y, sampling, subset.loss.robust))
    deviations = sampling.seen(subset.y - eta)
    typical = mad(deviations) if subset.loss.robust else 0.0
    spread = float(np.sqrt(np.mean(deviations**2)))
    return eta, typical if typical > 1e-9 * spread else spread or 1.0


def _dispersion(subset: Subset, loss: Loss, eta: Array, spread: float) -> float:
    """Return E ψ² / E ψ′, with ψ′ as a difference, which a loss with a corner needs."""
    below, at, above = (
        subset.masked(loss.gradient(subset.y, eta + shift * spread)) for shift in (-0.3, 0, 0.3)
    )
    slope = float((above - below).sum()) / (0.6 * spread)
    return max(float(np.vdot(at, at)) / slope, 1e-3 * spread**2) if slope > 0 else spread**2


def ridge_fit(
    subset: Subset, weights: Array | None = None, target: Array | None = None
) -> tuple[Array, float]:
    """Return predictions, and a robust standard deviation of the noise around them."""
    quadratic = subset.least_squares(weights, target)
    _, coefficients, df = ridge_by_gcv(quadratic, subset.count)
    eta = subset.predict(coefficients, quadratic.intercept(coefficients))
    spare = max(1 - (df + subset.intercept.size) / subset.count, 0.25)
    return eta, _spread(subset, eta) / spare**0.5


def _spread(subset: Subset, eta: Array) -> float:
    typical = mad(subset.sampling.seen(subset.y - eta))
    return max(typical, LEAST_SPREAD * subset.calibration.amplitude)


def _robust_fit(subset: Subset, eta: Array, trust: Array) -> tuple[Array, float]:
    """Reweight from the median: first so that no row is given up, then ever more severely."""
    spread, trust = _spread(subset, eta), subset.sampling.of_rows(trust[subset.rows])
    for _ in range(MONOTONE_STAGES):
        weights = trust * spread / np.maximum(np.abs(subset.y - eta), spread)
        eta, spread = ridge_fit(subset, subset.masked(weights))
    for multiple in SHRINKING_STAGES:
        weights = trust * np.exp(-(((subset.y - eta) / spread) ** 2) / multiple)
        before = spread
        eta, spread = ridge_fit(subset, subset.masked(weights))
        if multiple == SHRINKING_STAGES[-1] and spread > 0.99 * before:
            break
    return eta, spread


def _local_fit(subset: Subset, eta: Array, trust: Array) -> tuple[Array, Array]:
    """The same stages, with the noise at each time. Return that too."""
    trust = subset.sampling.of_rows(trust[subset.rows])
    for multiple in (*[None] * MONOTONE_STAGES, *SHRINKING_STAGES[:LOCAL_STAGES]):
        sizes = np.abs(subset.y - eta) / subset.sampling.of_times(_noise_along(subset, eta))
        weights = np.exp(-(sizes**2) / multiple) if multiple else 1 / np.maximum(sizes, 1)
        eta = ridge_fit(subset, subset.masked(trust * weights))[0]
    return eta, _noise_along(subset, eta)


def _noise_along(subset: Subset, eta: Array) -> Array:
    """Return a robust standard deviation at each time, erring high where it changes."""
    middles, noise = Sizes.of(subset.sampling, subset.y - eta).thinned().binned(mad)
    noise = np.max([noise, np.append(noise[1:], 0), np.append(0, noise[:-1])], axis=0)
    least = max(QUIETEST * noise.max(), LEAST_SPREAD * subset.calibration.amplitude)
    return np.interp(np.arange(subset.sampling.n_times), middles, np.maximum(noise, least))


def leverage_weights(observations: Observations, loss: Loss) -> Array | None:
    """Under a robust loss, weigh each row by its predictors' distance from their medians."""
    if not loss.robust:
        return None
    distances = []
    for predictor in observations.predictors.values():
        deviations = predictor.values - np.median(predictor.values, axis=0)
        squares = np.mean(deviations**2, axis=1)
        if (
            predictor.variable.levels is None
            and (typical := np.median(squares)) > 1e-12 * squares.mean()
        ):
            distances.append(squares / typical)
    if not distances:
        return np.ones(len(observations))
    distance = np.mean(distances, axis=0)
    limit = max(9.0, 3 * float(np.median(distance)))
    return (limit / np.maximum(distance, limit)) ** 2


def _newton_fit(subset: Subset, eta: Array, steps: int = NEWTON_STEPS) -> tuple[Array, float]:
    value = subset.mean_loss(eta)
    for _ in range(steps):
        step = ridge_fit(subset, *subset.working(eta))[0] - eta
        with np.errstate(over="ignore", invalid="ignore"):
            trials = ((size, subset.mean_loss(eta + size * step)) for size in 0.5 ** np.arange(40))
            size, lower = next(((s, v) for s, v in trials if v < value), (0.0, value))
        eta, gain, value = eta + size * step, value - lower, lower
        if gain <= 1e-6 * abs(value):
            break
    return eta, _spread(subset, eta)
