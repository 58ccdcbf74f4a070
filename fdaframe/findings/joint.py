"""The regression and the scores of a loss that joins classes or rows."""

import numpy as np

from fdaframe.algebra.numbers import ABOVE_ZERO, HALVINGS
from fdaframe.arrays import Array
from fdaframe.findings.regressions import MOST_STEPS, SETTLED, inverse_root
from fdaframe.findings.scores import Scores, by_unit, corrected
from fdaframe.interfaces.coupled import Coupled
from fdaframe.tuning.chosen import ChosenFit

CERTAIN = 15.0  # the range of η beyond which the values are eased


class Joint:
    """Does what `cell_scores` does, with each tested column's score for each class in turn."""

    def __init__(self, chosen: ChosenFit) -> None:
        self._chosen, self._contrasts = chosen, chosen.observations.response.contrasts
        self.n_classes = len(self._contrasts)

    def residuals(self) -> Array:
        """Return those of the model with no terms, (classes, rows), by which to select."""
        subset = self._chosen.subset(slice(None))
        return -subset.loss.gradient(subset.y, 0 * subset.y).T

    def available(self, rows: Array) -> float:
        """Count what informs a column: the events, or the rows for each of its coefficients."""
        response = self._chosen.observations.response
        events = len(rows) if response.events is None else response.events[rows].sum()
        return float(events / response.depth)

    def scores(
        self, x: Array, rows: Array, unit: Array, n_units: int, tested: Array
    ) -> Scores | None:
        subset, contrasts = self._chosen.subset(rows), self._contrasts
        loss, y = subset.loss, subset.y
        assert isinstance(loss, Coupled)
        design = np.einsum("ik,cd->ickd", x, contrasts).reshape(*y.shape, -1)
        coefficients, eased = _fitted(loss, y, design, 0.0), 0.0
        if coefficients is None:
            eased = x.shape[1] / len(x)
            if (coefficients := _fitted(loss, y, design, eased)) is None:
                return None
        eta, totals = design @ coefficients, by_unit(unit, n_units)
        roots = _roots(loss, y, eta, design, eased)
        root, alone = inverse_root(roots.reshape(-1, design.shape[2]), np.ones(roots[..., 0].size))
        asked = np.kron(np.eye(x.shape[1])[tested], contrasts)
        reach, variance = root @ (asked @ root).T, np.sum((asked @ root) ** 2, axis=1)
        estimate = asked @ coefficients
        pulls = loss.row_scores(y, eta, design @ reach)
        # What easing adds to the scores is no noise, and is spread as the information is.
        share = totals @ np.sum((roots @ reach) ** 2, axis=1) / np.maximum(variance, ABOVE_ZERO)
        free = share * pulls.sum(axis=0) - totals @ pulls
        if subset.response.events is not None:
            # These residuals vary too little in small samples, so the model's variance is a floor.
            least = variance * np.mean(subset.weighted(np.ones_like(y)) ** 2)
            free *= np.sqrt(np.maximum(least / np.maximum(np.sum(free**2, axis=0), ABOVE_ZERO), 1))
        white = np.einsum("icm,icj->imj", roots @ root, roots @ reach)
        taken = np.sum(
            (totals @ white.reshape(len(x), -1)).reshape(n_units, *white.shape[1:]) ** 2, axis=1
        )
        leverage = taken / np.maximum(share * variance, ABOVE_ZERO)
        exposure = np.ones_like(share)  # a row's score is no multiple of one residual
        usable = np.abs(asked) @ ~alone == 0
        return corrected(estimate, free + share * estimate, free, share, exposure, leverage, usable)


def _roots(loss: Coupled, y: Array, eta: Array, design: Array, eased: float) -> Array:
    roots = loss.root(y, eta, design)
    return np.hstack([roots, eased**0.5 * loss.root(y, 0 * eta, design)]) if eased else roots


def _fitted(loss: Coupled, y: Array, design: Array, eased: float) -> Array | None:
    """Take Newton's steps, adding `eased` times the curvature at zero. None means no minimum."""
    coefficients, flat = np.zeros(design.shape[2]), design.reshape(y.size, -1)
    first = loss.root(y, 0 * y, design).reshape(flat.shape)
    ridge = eased * first.T @ first

    def value(own: Array) -> float:
        return float(loss.value(y, design @ own).sum() + own @ ridge @ own / 2)

    for _ in range(MOST_STEPS):
        eta, here = design @ coefficients, value(coefficients)
        if not eased and np.ptp(eta) > 2 * CERTAIN:
            return None
        roots = _roots(loss, y, eta, design, eased).reshape(-1, len(coefficients))
        root = inverse_root(roots, np.ones(len(roots)))[0]
        step = -root @ ((loss.gradient(y, eta).ravel() @ flat + ridge @ coefficients) @ root)
        if np.abs(flat @ step).max() < SETTLED:
            return coefficients if eased or np.ptp(eta) < CERTAIN else None
        sizes = (own for own in HALVINGS if value(coefficients + own * step) < here)
        coefficients = coefficients + next(sizes, 0.0) * step
    return None
