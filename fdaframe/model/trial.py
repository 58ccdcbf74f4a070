"""One setting of the options, fitted on every sample: the Candidate that tuners score."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.gram import invert
from fdaframe.errors import Place
from fdaframe.interfaces import Loss
from fdaframe.model.groups import GroupNorm
from fdaframe.model.layout import Direction
from fdaframe.model.minimiser import Estimate, Minimiser
from fdaframe.model.sample import Sample

NEGLIGIBLE = 1e-11  # an effect below this share of the response's size is rounding


class Trial:
    """Implements `Candidate`. The first estimate is of the final sample, then one for each split.

    Attributes
    ----------
    settings : the value of each tunable option, by its place among the terms.
    strengths : one for each term.
    sparse : the estimates before any refit.
    record : its row in the table of trials.
    """

    def __init__(
        self,
        minimiser: Minimiser,
        settings: dict[Place, Any],
        strengths: Sequence[float],
        roughness: Mapping[Direction, float],
        sparse: Sequence[Estimate],
        estimates: Sequence[Estimate],
        least_loss: Callable[[], float | None],
    ) -> None:
        self.minimiser, self.settings, self.strengths = minimiser, settings, strengths
        self.roughness, self.sparse, self.estimates = roughness, sparse, estimates
        self._least_loss, self._sample, self._own = least_loss, minimiser.sample, estimates[0]
        self.n_curves, self.n_observations = self._sample.n_rows, self._sample.count
        self.n_coefficients = len(self._own.coefficients)
        self.dispersion = minimiser.structure.pilot.dispersion
        self.record: dict[str, Any] = {}
        self._held_out: dict[Loss | None, tuple[Array, Array]] = {}

    def polished(self) -> "Trial":
        """Solve the final sample's problem to the solver's full tolerance."""
        minimiser, tolerance = self.minimiser, self.minimiser.solver.tolerance
        sparse = minimiser.minimise(self.sparse[0].penalty, self.sparse[0], tolerance)
        final = minimiser.refit(sparse, self.strengths, tolerance)
        structure, coefficients = minimiser.structure, final.coefficients.copy()
        squares = structure.layout.block_means(coefficients**2) * structure.curvature
        coefficients[squares < NEGLIGIBLE**2 * structure.magnitude] = 0.0
        estimates = [attrs.evolve(final, coefficients=coefficients), *self.estimates[1:]]
        trial = Trial(
            minimiser,
            self.settings,
            self.strengths,
            self.roughness,
            self.sparse,
            estimates,
            self._least_loss,
        )
        trial.record, trial._held_out = self.record, self._held_out
        return trial

    @property
    def is_empty(self) -> bool:
        grouped = np.concatenate([index.columns for index in self._own.penalty.groups.values()])
        return len(grouped) > 0 and not self._own.coefficients[grouped].any()

    @property
    def n_selected(self) -> int:
        used, starts = self._own.coefficients != 0, self.minimiser.structure.layout.starts
        return int(np.count_nonzero(np.logical_or.reduceat(used, starts)))

    @property
    def least_loss(self) -> float | None:
        return self._least_loss()

    def _mean_loss(self, sample: Sample, estimate: Estimate, loss: Loss | None = None) -> float:
        if loss is None and sample.loss.quadratic:
            return sample.anchor.value(estimate.coefficients, estimate.intercept)
        eta = sample.predict(estimate.coefficients, estimate.intercept)
        return sample.mean_loss(eta, loss, self.minimiser.structure.pilot.trust)

    @cached_property
    def loss(self) -> float:
        return self._mean_loss(self._sample, self._own)

    @property
    def weighted_squares(self) -> float:
        if self._sample.loss.quadratic:
            return 2 * self.loss
        # The start's parabolas would overstate each gain, and so favour fits that resemble it.
        squares, loss = self.minimiser.structure.at_pilot
        return max(squares + 2 * (self.loss - loss), 1e-14 * squares)

    @property
    def df(self) -> float:
        return float(self._shares.sum())

    @property
    def selection_df(self) -> float:
        singly = np.zeros(self.n_coefficients, dtype=bool)
        for penalty, columns, span in self.minimiser.parts:
            singly[columns] = penalty.norm == 1 and span.stop > span.start and not penalty.refit
        singly = singly[self._own.coefficients != 0]
        return float(len(singly) if singly.all() else np.where(singly, 1.0, self._shares).sum())

    @property
    def selects_places(self) -> bool:
        return any(
            span.stop > span.start and (penalty.norm == 1 or penalty.overlapping)
            for penalty, _, span in self.minimiser.parts
        )

    @property
    def hat_trace(self) -> float:
        return self.df + self._sample.frame.intercept.size

    @cached_property
    def _shares(self) -> Array:
        """Return diag (G + P)⁻¹G on the support, with P the penalties' Hessian."""
        coefficients, penalty = self._own.coefficients, self._own.penalty
        support = np.flatnonzero(coefficients)
        if not len(support):
            return np.zeros(0)
        system, diagonal = self.minimiser.hessian.block(support), penalty.ridge()[support]
        if penalty.groups[2].count:
            # Shrinkage that levels off, as SCAD's does, adds as many df as it takes away.
            lasting = penalty.linear_majoriser(np.full_like(coefficients, 1e100)).thresholds > 0
            if lasting.any():
                tangent = penalty.linear_majoriser(coefficients)
                norm = GroupNorm(0 * coefficients, tangent.groups, tangent.thresholds * lasting)
                system -= _radial_part(norm, coefficients, support)
                diagonal += norm.quadratic_majoriser(coefficients)[support]
        system.flat[:: len(support) + 1] += diagonal
        return np.einsum("ij,ij->i", invert(system), self._sample.anchor.gram.block(support))

    def held_out(self, loss: Loss | None = None) -> tuple[Array, Array]:
        if loss not in self._held_out:
            samples = self.minimiser.structure.held_out
            scoring = loss and self._in_problem_units(loss)
            values = [
                self._mean_loss(sample, estimate, scoring)
                for sample, estimate in zip(samples, self.estimates[1:], strict=True)
            ]
            self._held_out[loss] = np.array(values), np.array([own.count for own in samples])
        return self._held_out[loss]

    def _in_problem_units(self, loss: Loss) -> Loss:
        loss = loss.rescaled(1 / self._sample.frame.unit) or loss
        choices = loss.calibrated(self.minimiser.structure.spread)
        return choices[len(choices) // 2]


def _radial_part(norm: GroupNorm, coefficients: Array, support: Array) -> Array:
    """Return what the quadratic majoriser has and the Hessian lacks: curvature along each group."""
    groups = norm.groups
    factors = np.sqrt(norm.thresholds / np.maximum(groups.norms(coefficients), 1e-100) ** 3)
    radial = groups.matrix(groups.entries(coefficients) * factors[groups.owners])[:, support]
    return (radial.T @ radial).toarray()
