"""Minimise the objective on one sample, by reducing any loss to quadratic problems."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array, Sparse
from fdaframe.design.curvature import Quadratic
from fdaframe.design.gram import Hessian
from fdaframe.interfaces import Solution, Solver
from fdaframe.model.problem import GroupIndex, Part, PenaltySum, Problem
from fdaframe.model.sample import Sample
from fdaframe.model.structure import FLOOR, Structure

MAX_REWEIGHTINGS = 1000
LOSS_SLACK = 100.0  # reweighting converges linearly, so it stops this much short of the solver
SLOW = 0.4  # a step that shrinks the error by less than this gets fresh weights


@attrs.frozen(eq=False)
class Estimate:
    """A minimum, with the penalty that it was found under."""

    coefficients: Array
    intercept: Array
    penalty: PenaltySum
    optimality: float
    converged: bool


class Minimiser:
    """One sample, one roughness and one set of groups, to be solved at any strengths.

    Parameters
    ----------
    groups : from `Layout.group_structure`.
    first : the coefficients of a first fit, which weigh the groups of adaptive penalties.
    """

    def __init__(
        self,
        structure: Structure,
        sample: Sample,
        smoothing: Sparse,
        groups: tuple[list[Part], dict[int, GroupIndex], dict[int, Array]],
        solver: Solver,
        first: Array | None = None,
    ) -> None:
        self.structure, self.sample, self.smoothing = structure, sample, smoothing
        self.solver, self._groups, self._first = solver, groups, first
        self.parts = groups[0]
        self._refits: dict[bytes, Estimate] = {}
        self._memory: dict[str, Any] = {}

    @cached_property
    def hessian(self) -> Hessian:
        return Hessian(self.sample.anchor.gram, self.smoothing)

    @cached_property
    def dense(self) -> Array:
        """The fit with roughness and a light ridge, and no sparsity penalty."""
        return self.hessian.solve(self.sample.anchor.linear, self.structure.start_ridge)

    @cached_property
    def penalty(self) -> PenaltySum:
        parts, groups, weights = self._groups
        weights = {order: own.copy() for order, own in weights.items()}
        for penalty, _, span in parts:
            index, own = groups[penalty.norm], weights[penalty.norm]
            sizes = np.diff(index.bounds)[span]
            with np.errstate(divide="ignore"):
                if penalty.start_weights(np.ones(len(sizes)), sizes) is not None:
                    own[span] *= penalty.start_weights(index.norms(self.dense)[span], sizes)
                if penalty.adaptive and self._first is not None:
                    own[span] /= index.norms(self._first, penalty.norm)[span]
        return PenaltySum(parts, groups, weights)

    def minimise(self, penalty: PenaltySum, start: Array, tolerance: float) -> Estimate:
        """Descend from `start`, with the loss first approximated at the pilot."""
        start = np.where(penalty.frozen, 0.0, start)
        anchor = self.sample.anchor
        if not self.sample.loss.quadratic:
            return self._reweight(penalty, start, tolerance, None)
        solution = self._solve(self.hessian, anchor, penalty, start, tolerance)
        found = solution.coefficients
        return Estimate(
            found, anchor.intercept(found), penalty, solution.optimality, solution.converged
        )

    def resume(self, estimate: Estimate, tolerance: float) -> Estimate:
        """Carry on from an estimate, to a finer tolerance."""
        if self.sample.loss.convex:
            return self.minimise(estimate.penalty, estimate.coefficients, tolerance)
        eta = self.sample.predict(estimate.coefficients, estimate.intercept)
        return self._reweight(estimate.penalty, estimate.coefficients, tolerance, eta)

    def refit(self, estimate: Estimate, strengths: Sequence[float], tolerance: float) -> Estimate:
        """Lift the penalties that ask for it, holding their empty groups at zero."""
        if not any(part.penalty.refit for part in self.parts):
            return estimate
        lifted = np.zeros(len(estimate.coefficients), dtype=bool)
        for part in self.parts:
            lifted[part.columns] = part.penalty.refit
        frozen = lifted & estimate.penalty.in_empty_group(estimate.coefficients)
        left = [0.0 if p.penalty.refit else s for p, s in zip(self.parts, strengths, strict=True)]
        key = frozen.tobytes() + np.array([*left, tolerance]).tobytes()
        if key not in self._refits:
            penalty = self.penalty.at(left, frozen)
            self._refits[key] = self.minimise(penalty, estimate.coefficients, tolerance)
        refitted = self._refits[key]
        return attrs.evolve(
            refitted,
            optimality=max(refitted.optimality, estimate.optimality),
            converged=refitted.converged and estimate.converged,
        )

    def objective(self, penalty: PenaltySum, coefficients: Array, eta: Array) -> float:
        ridge = penalty.ridge() - FLOOR * self.structure.curvature
        quadratic = 0.5 * coefficients @ (self.smoothing @ coefficients + ridge * coefficients)
        return self.sample.mean_loss(eta) + float(quadratic) + penalty.value(coefficients)

    def _solve(
        self,
        hessian: Hessian,
        local: Quadratic,
        penalty: PenaltySum,
        start: Array,
        tolerance: float,
    ) -> Solution:
        if (ridge := penalty.ridge()).any():
            hessian = hessian.shifted(ridge)
        # Heavy roughness makes the Hessian so large that its rounding would exceed the tolerance.
        stiffness = hessian.diagonal / self.structure.curvature
        scale = self.structure.scale * (1 + 1e-14 * stiffness / tolerance)
        problem = Problem(
            hessian, local.linear, penalty, scale, self.structure.magnitude, tolerance, self._memory
        )
        return self.solver.solve(problem, start)

    def _reweight(
        self, penalty: PenaltySum, coefficients: Array, tolerance: float, eta: Array | None
    ) -> Estimate:
        """Iterate reweighted least squares, keeping old weights for as long as they work well."""
        sample, loss, y = self.sample, self.sample.loss, self.sample.y
        weights, target = sample.first_working
        local, hessian = sample.anchor, self.hessian
        pull = -weights * target  # the parabolas' gradient at η = 0
        value = error = np.inf
        intercept = np.zeros(0)
        if eta is not None:
            pull = sample.masked(loss.gradient(y, eta)) - weights * eta
            local = Quadratic(local.curvature, *sample.pull_back(pull))
        eta = np.zeros_like(y)
        for _ in range(min(self.solver.max_iterations, MAX_REWEIGHTINGS)):
            solution = self._solve(hessian, local, penalty, coefficients, tolerance)
            ahead = solution.coefficients, local.intercept(solution.coefficients)
            eta_ahead = sample.predict(*ahead)
            forecast = pull + weights * eta_ahead
            with np.errstate(over="ignore", invalid="ignore"):
                gradient = sample.masked(loss.gradient(y, eta_ahead))
                before, error = error, self._mismatch(gradient - forecast)
                value_ahead = self.objective(penalty, ahead[0], eta_ahead)
            if error <= LOSS_SLACK * tolerance and value_ahead <= value + 1e-6 * abs(value):
                optimality = solution.optimality + error
                return Estimate(*ahead, penalty, optimality, solution.converged)
            size = 1.0
            while not value_ahead <= value + 1e-14 * abs(value) and size > 1e-9:
                size /= 2
                ahead = (coefficients + ahead[0]) / 2, (intercept + ahead[1]) / 2
                eta_ahead = (eta + eta_ahead) / 2
                with np.errstate(over="ignore", invalid="ignore"):
                    value_ahead = self.objective(penalty, ahead[0], eta_ahead)
            (coefficients, intercept), eta, value = ahead, eta_ahead, value_ahead
            if size < 1:
                gradient = sample.masked(loss.gradient(y, eta))
            curvature = local.curvature
            if size < 1 or error > SLOW * before or not loss.smooth:
                bold = size > 1e-3
                weights = sample.masked(
                    loss.step_weights(y, eta, forecast) if bold else loss.weights(y, eta)
                )
                curvature = sample.curvature(weights)
                hessian = Hessian(curvature.gram, self.smoothing)
            pull = gradient - weights * eta
            local = Quadratic(curvature, *sample.pull_back(pull))
        return Estimate(coefficients, intercept, penalty, solution.optimality + error, False)

    def _mismatch(self, surprise: Array) -> float:
        """Return how far the loss's gradient is from the parabolas', relative to a large one."""
        in_coefficients, in_intercept = self.sample.pull_back(surprise)
        large = self.structure.magnitude / self.sample.frame.amplitude / max(len(in_intercept), 1)
        return max(
            float(np.abs(in_coefficients / self.structure.scale).max()),
            float(np.abs(in_intercept).max(initial=0)) / large,
        )
