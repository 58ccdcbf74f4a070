"""The first, dense fit, from which whitening and robust losses learn the size of the noise."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from scipy import linalg

from fdaframe.arrays import Array
from fdaframe.design.gram import Gram, solve_symmetric
from fdaframe.design.noise import Precision, estimate_covariance
from fdaframe.design.stacked import Stacked
from fdaframe.errors import inside
from fdaframe.interfaces import Loss, component
from fdaframe.model.frame import Frame, mad
from fdaframe.model.sample import Sample, ridge_by_gcv

if TYPE_CHECKING:
    from fdaframe.model.model import Model

MONOTONE_STAGES = 4
SHRINKING_STAGES = (25.0, 16.0, 9.0, *[6.0] * 12)  # h, in squared robust standard deviations
LEAST_SPREAD = 1e-6  # of the response's, for when most residuals are exactly zero
SETTLING_STEPS = 5  # of reweighting, since a Hessian says little away from its own minimum
LARGEST_SANDWICH = 2000  # coefficients


@attrs.frozen(eq=False)
class Pilot:
    """What every candidate shares, so that their scores can be compared.

    Attributes
    ----------
    loss : with its open options filled in, in the standardised problem's units.
    eta : predictions to approximate the loss at, unless it is quadratic.
    spread : a robust standard deviation of the residuals.
    dispersion : see `Candidate.dispersion`.
    trust : (rows,), under a robust loss. It is low for rows whose predictors lie far out, which
        would otherwise pull the start, and the choice of options, onto themselves.
    """

    loss: Loss
    precision: Precision | None = None
    eta: Array | None = None
    spread: float = 0.0
    dispersion: float | None = None
    trust: Array | None = None


def make_pilot(model: "Model", frame: Frame, design: Stacked) -> Pilot:
    """Fit `design`, which has the richest bases, as far as the model's loss needs it."""
    losses = [loss.rescaled(1 / frame.unit) or loss for loss in component.variants(model.loss)]
    sample = Sample(frame, design, losses[0])
    if model.loss.quadratic:
        if not model.whiten:
            return Pilot(losses[0])
        residuals = sample.y - ridge_fit(sample)[0]
        phases = getattr(model.whiten, "phases", ())
        assert frame.response.grid is not None
        with inside("whiten"):
            covariance = estimate_covariance(residuals, frame.observed, frame.response.grid, phases)
        return Pilot(losses[0], Precision(covariance))
    trust = _leverage_weights(frame) if model.loss.robust else None
    eta, spread = _newton_fit(sample) if trust is None else _robust_fit(sample, trust[:, None])
    losses = [own for loss in losses for own in loss.calibrated(spread)]
    loss = losses[0] if len(losses) == 1 else _least_variance(sample, eta, losses)
    dispersion = 1.0 if loss.rescaled(1.0) is None else _dispersion(sample, loss, eta, spread)
    if not loss.smooth:
        # A residual near zero would get nearly all the weight.
        residuals = sample.y - eta
        eta = sample.y - np.copysign(np.maximum(np.abs(residuals), spread), residuals)
    return Pilot(loss, None, eta, spread, dispersion, trust)


def _dispersion(sample: Sample, loss: Loss, eta: Array, spread: float) -> float:
    """Return E ψ² / E ψ′, with ψ′ as a difference, which a loss with a corner needs."""
    inflated = sample.y + (eta - sample.y) * (spread / _spread(sample, eta))
    below, at, above = (
        sample.masked(loss.gradient(sample.y, inflated + shift * spread))
        for shift in (-0.3, 0, 0.3)
    )
    slope = float((above - below).sum()) / (0.6 * spread)
    return max(float(np.vdot(at, at)) / slope, 1e-3 * spread**2) if slope > 0 else spread**2


def ridge_fit(
    sample: Sample, weights: Array | None = None, target: Array | None = None
) -> tuple[Array, float]:
    """Return predictions, and a robust standard deviation of the noise around them."""
    quadratic = sample.least_squares(weights, target)
    _, coefficients, df = ridge_by_gcv(quadratic, sample.count)
    eta = sample.predict(coefficients, quadratic.intercept(coefficients))
    spare = max(1 - (df + sample.frame.intercept.size) / sample.count, 0.25)
    return eta, _spread(sample, eta) / spare**0.5


def _spread(sample: Sample, eta: Array) -> float:
    residuals = sample.y - eta
    typical = mad(residuals if sample.observed is None else residuals[sample.observed])
    return max(typical, LEAST_SPREAD * sample.frame.amplitude)


def _robust_fit(sample: Sample, trust: Array) -> tuple[Array, float]:
    """Reweight from the median: first so that no row is given up, then ever more severely."""
    eta = np.zeros_like(sample.y)
    spread = _spread(sample, eta)
    for _ in range(MONOTONE_STAGES):
        weights = trust * spread / np.maximum(np.abs(sample.y - eta), spread)
        eta, spread = ridge_fit(sample, sample.masked(weights))
    for multiple in SHRINKING_STAGES:
        weights = trust * np.exp(-(((sample.y - eta) / spread) ** 2) / multiple)
        before = spread
        eta, spread = ridge_fit(sample, sample.masked(weights))
        if multiple == SHRINKING_STAGES[-1] and spread > 0.99 * before:
            break
    return eta, spread


def _leverage_weights(frame: Frame) -> Array:
    """Weigh each row by its predictors' distance from their medians."""
    distances = []
    for predictor in frame.predictors.values():
        deviations = predictor.values - np.median(predictor.values, axis=0)
        squares = np.mean(deviations**2, axis=1)
        if (
            predictor.variable.levels is None
            and (typical := np.median(squares)) > 1e-12 * squares.mean()
        ):
            distances.append(squares / typical)
    if not distances:
        return np.ones(len(frame.y))
    distance = np.mean(distances, axis=0)
    limit = max(9.0, 3 * float(np.median(distance)))
    return (limit / np.maximum(distance, limit)) ** 2


def _newton_fit(sample: Sample) -> tuple[Array, float]:
    eta = np.zeros_like(sample.y)
    value = sample.mean_loss(eta)
    for _ in range(25):
        step = ridge_fit(sample, *sample.working(eta))[0] - eta
        with np.errstate(over="ignore", invalid="ignore"):
            trials = ((size, sample.mean_loss(eta + size * step)) for size in 0.5 ** np.arange(40))
            size, lower = next(((s, v) for s, v in trials if v < value), (0.0, value))
        eta, gain, value = eta + size * step, value - lower, lower
        if gain <= 1e-6 * abs(value):
            break
    return eta, _spread(sample, eta)


def _least_variance(sample: Sample, eta: Array, losses: list[Loss]) -> Loss:
    """Choose the loss whose estimate varies least, by a sandwich clustered by curve."""
    reference = sample.least_squares(sample.masked(losses[0].weights(sample.y, eta)))
    ridge = ridge_by_gcv(reference, sample.count)[0]
    size = sample.design.size
    # With few rows for each coefficient the full sandwich is mostly noise. Its scalar form is
    # the same figure for errors that are independent of the predictors.
    full = size <= min(LARGEST_SANDWICH, sample.count / 10)
    metric = reference.gram.block(np.arange(size)) if full else None
    variances = []
    for loss in losses:
        own = eta
        for _ in range(SETTLING_STEPS if full else 0):
            quadratic = sample.least_squares(sample.masked(loss.weights(sample.y, own)))
            coefficients = solve_symmetric(_ridged(quadratic.gram, ridge), quadratic.linear)
            own = sample.predict(coefficients, quadratic.intercept(coefficients))
        pull = sample.masked(loss.gradient(sample.y, own))
        bend = sample.masked(loss.hessian(sample.y, own))
        if bend.sum() <= 0:
            variances.append(np.inf)
        elif metric is None:
            variances.append(np.vdot(pull, pull) / bend.sum() ** 2)
        else:
            variances.append(_sandwich_trace(sample, pull, bend, ridge, metric))
    return losses[int(np.argmin(variances)) if np.isfinite(variances).any() else len(losses) // 2]


def _ridged(gram: Gram, ridge: float) -> Array:
    matrix = gram.block(np.arange(len(gram.diagonal)))
    matrix.flat[:: len(matrix) + 1] += ridge
    return matrix


def _sandwich_trace(sample: Sample, pull: Array, bend: Array, ridge: float, metric: Array) -> float:
    """Return the variance of the predictions, or infinity if the Hessian is not positive."""
    intercept = sample.frame.intercept
    if (intercept.collect(bend.sum(axis=0)) <= 0).any():
        return np.inf
    try:
        curvature = sample.curvature(bend)
        factor = linalg.cho_factor(_ridged(curvature.gram, ridge), check_finite=False)
    except linalg.LinAlgError:
        return np.inf
    scores = curvature.profiled(sample.design.scores(pull), intercept.collect(pull))
    shifts = linalg.cho_solve(factor, scores.T, check_finite=False)
    return float(np.vdot(shifts, metric @ shifts))
