"""One setting of the options, fitted on every sample: the Candidate that tuners score."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.gram import solve_symmetric
from fdaframe.errors import Place
from fdaframe.interfaces import Loss
from fdaframe.model.minimiser import Estimate, Minimiser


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
        sparse: Sequence[Estimate],
        estimates: Sequence[Estimate],
        least_loss: Callable[[], float | None],
    ) -> None:
        self.minimiser, self.settings, self.strengths = minimiser, settings, strengths
        self.sparse, self.estimates = sparse, estimates
        self._least_loss, self._sample, self._own = least_loss, minimiser.sample, estimates[0]
        self.n_curves, self.n_observations = self._sample.n_rows, self._sample.count
        self.n_coefficients = len(self._own.coefficients)
        self.is_likelihood = self._sample.loss.rescaled(1.0) is None
        self.record: dict[str, Any] = {}
        self._held_out: dict[Loss | None, tuple[Array, Array]] = {}

    @property
    def is_empty(self) -> bool:
        grouped = np.concatenate([index.columns for index in self._own.penalty.groups.values()])
        return len(grouped) > 0 and not self._own.coefficients[grouped].any()

    @property
    def n_selected(self) -> int:
        used = self._own.coefficients != 0
        return int(np.logical_or.reduceat(used, self.minimiser.structure.layout.starts).sum())

    @property
    def least_loss(self) -> float | None:
        return self._least_loss()

    @cached_property
    def loss(self) -> float:
        if self._sample.loss.quadratic:
            return self._sample.anchor.value(self._own.coefficients)
        return self._sample.mean_loss(
            self._sample.predict(self._own.coefficients, self._own.intercept)
        )

    @property
    def weighted_squares(self) -> float:
        return 2 * self._sample.anchor.value(self._own.coefficients, self._own.intercept)

    @cached_property
    def df(self) -> float:
        return self._trace(majorised=False)

    @cached_property
    def hat_trace(self) -> float:
        return self._trace(majorised=True) + self._sample.frame.intercept.size

    def _trace(self, majorised: bool) -> float:
        """Return tr (G + P)⁻¹G on the support, with P the penalties' Hessian or majoriser."""
        coefficients, penalty = self._own.coefficients, self._own.penalty
        support = np.flatnonzero(coefficients)
        if not len(support):
            return 0.0
        system, diagonal = self.minimiser.hessian.block(support), penalty.ridge()[support]
        if majorised or penalty.groups[2].count:
            norm = penalty.linear_majoriser(coefficients)
            groups = norm.groups
            lengths = groups.norms(coefficients)
            lengths[lengths == 0] = np.inf
            bend = norm.thresholds / lengths
            diagonal += groups.by_column(groups.scales**2 * bend[groups.owners])[support]
            if majorised:
                diagonal += norm.l1[support] / np.abs(coefficients[support])
            else:
                radial = np.zeros((groups.count, groups.size))
                radial[groups.owners, groups.columns] = groups.scales * groups.entries(coefficients)
                radial = radial[:, support] * (np.sqrt(bend) / lengths)[:, None]
                system -= radial.T @ radial
        system.flat[:: len(support) + 1] += diagonal
        return float(np.trace(solve_symmetric(system, self._sample.anchor.gram.block(support))))

    def held_out(self, loss: Loss | None = None) -> tuple[Array, Array]:
        if loss not in self._held_out:
            samples = self.minimiser.structure.held_out
            scoring = loss and self._in_problem_units(loss)
            values = [
                sample.anchor.value(estimate.coefficients, estimate.intercept)
                if scoring is None and sample.loss.quadratic
                else sample.mean_loss(
                    sample.predict(estimate.coefficients, estimate.intercept), scoring
                )
                for sample, estimate in zip(samples, self.estimates[1:], strict=True)
            ]
            self._held_out[loss] = np.array(values), np.array([own.count for own in samples])
        return self._held_out[loss]

    def _in_problem_units(self, loss: Loss) -> Loss:
        loss = loss.rescaled(1 / self._sample.frame.unit) or loss
        choices = loss.calibrated(self.minimiser.structure.spread)
        return choices[len(choices) // 2]
