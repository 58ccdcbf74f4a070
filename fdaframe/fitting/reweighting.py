"""Iteratively reweighted least squares, which reduces any loss to quadratic problems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdaframe.algebra.hessian import Hessian
from fdaframe.arrays import Array
from fdaframe.design.curvature import Curvature, Quadratic
from fdaframe.fitting.subset import Subset
from fdaframe.interfaces import Solution

MAX_STEPS = 1000
SLACK = 100.0  # reweighting converges linearly, so it stops this much short of the solver
SLOW = 0.5  # a step that leaves more of the error than this gets fresh weights
# While tuning, a step is the last if it gains less than these shares of the objective, and of
# the loss's excess over the pilot's: a poor candidate's exact score does not matter.
ENOUGH, ENOUGH_EXCESS = 1e-6, 1e-2


class Point(NamedTuple):
    """Coefficients and intercept, with their predictions, mean loss and objective."""

    coefficients: Array
    intercept: Array
    eta: Array
    loss: float
    value: float


class Parabolas(NamedTuple):
    """Working weights, and the second derivatives that they give."""

    weights: Array
    curvature: Curvature
    hessian: Hessian


class Reweighting:
    """One descent. Weights are kept for as long as they work well, since new ones are costly.

    Parameters
    ----------
    scale : (coefficients,), the size of a large gradient.
    solve : minimises the penalties plus a quadratic, from a start and to a tolerance.
    penalties : evaluates the penalties and the roughness.
    hessian : adds the roughness to a curvature.
    """

    def __init__(
        self,
        subset: Subset,
        scale: Array,
        solve: Callable[[Hessian, Quadratic, Array, float], Solution],
        penalties: Callable[[Array], float],
        hessian: Callable[[Curvature], Hessian],
    ) -> None:
        self.subset, self.scale = subset, scale
        self.solve, self.penalties, self.hessian = solve, penalties, hessian

    def point(self, coefficients: Array, intercept: Array, eta: Array | None = None) -> Point:
        eta = self.subset.predict(coefficients, intercept) if eta is None else eta
        with np.errstate(over="ignore", invalid="ignore"):
            loss = self.subset.mean_loss(eta)
        return Point(coefficients, intercept, eta, loss, loss + self.penalties(coefficients))

    def _gradient(self, eta: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.subset.masked(self.subset.loss.gradient(self.subset.y, eta))

    def run(
        self, start: Array, intercept: Array | None, tolerance: float, steps: int, tuning: bool
    ) -> tuple[Point, float, bool]:
        """Return the last point, its optimality and whether it converged.

        With no intercept to start from, the first step is taken on the pilot's parabolas.
        """
        subset, loss = self.subset, self.subset.loss
        weights, target = subset.first_working
        parabolas = Parabolas(
            weights, subset.anchor.curvature, self.hessian(subset.anchor.curvature)
        )
        pull, local = -weights * target, subset.anchor  # pull is the parabolas' gradient at η = 0
        here = Point(start, np.zeros(0), np.zeros(0), np.inf, np.inf)
        if intercept is not None and loss.smooth:
            here = self.point(start, intercept)
            pull = self._gradient(here.eta) - weights * here.eta
            local = Quadratic(parabolas.curvature, *subset.pull_back(pull))
        error = optimality = np.inf
        for _ in range(min(steps, MAX_STEPS)):
            # The parabolas are about to change, so each is solved only as far as that is worth.
            enough = max(tolerance, min(error / 30, 1e3 * tolerance))
            solution = self.solve(parabolas.hessian, local, here.coefficients, enough)
            ahead = self.point(solution.coefficients, local.intercept(solution.coefficients))
            forecast, gradient = pull + parabolas.weights * ahead.eta, self._gradient(ahead.eta)
            before, error = error, self._mismatch(gradient - forecast)
            optimality, gain = solution.optimality + error, here.value - ahead.value
            if optimality <= SLACK * tolerance and gain >= -1e-6 * abs(ahead.value):
                return ahead, optimality, True
            if not solution.converged and error <= solution.optimality:
                return ahead, optimality, False
            if tuning and 0 <= gain <= self._negligible(ahead):
                return ahead, optimality, solution.converged
            size = 1.0
            while not ahead.value <= here.value + 1e-14 * abs(here.value) and size > 1e-9:
                size /= 2
                ahead = self.point(*((a + b) / 2 for a, b in zip(here[:3], ahead[:3], strict=True)))
            here = ahead
            if size < 1:
                gradient = self._gradient(here.eta)
            if size < 1 or error > SLOW * before or not loss.smooth:
                if size > 1e-3:
                    weights = subset.masked(loss.step_weights(subset.y, here.eta, forecast))
                else:
                    weights = subset.masked(loss.weights(subset.y, here.eta))
                curvature = subset.curvature(weights)
                parabolas = Parabolas(weights, curvature, self.hessian(curvature))
            pull = gradient - parabolas.weights * here.eta
            local = Quadratic(parabolas.curvature, *subset.pull_back(pull))
        return here, optimality, False

    def _negligible(self, point: Point) -> float:
        excess = max(point.loss - self.subset.pilot_loss, 0.0)
        return (ENOUGH if self.subset.loss.smooth else 30 * ENOUGH) * abs(
            point.value
        ) + ENOUGH_EXCESS * min(excess, excess**2 / abs(point.loss or 1))

    def _mismatch(self, surprise: Array) -> float:
        """Return how far the loss's gradient is from the parabolas', relative to a large one."""
        with np.errstate(over="ignore", invalid="ignore"):
            in_coefficients, in_intercept = self.subset.pull_back(surprise)
        large = self.subset.magnitude / self.subset.calibration.amplitude
        large /= max(len(in_intercept), 1)
        errors = np.append(in_coefficients / self.scale, in_intercept / large)
        return float(np.abs(errors).max()) if np.isfinite(errors).all() else np.inf
