"""How well a fit predicts, as its loss measures that, and how much each effect adds."""

from collections.abc import Iterable

import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.sampling import Rows
from fdaframe.effects.collection import Effects
from fdaframe.fitting.minimiser import Minimum
from fdaframe.results.record import Measures
from fdaframe.system.workers import single_blas_thread
from fdaframe.tuning.chosen import ChosenFit
from fdaframe.tuning.splits import FOLDS, random_folds

SIZE_ROWS = 1000
TOLERANCE = 1e-6  # of the fits on folds, whose scores are quoted to three digits


def accuracy(chosen: ChosenFit, fits: Iterable[tuple[Rows | None, Minimum]]) -> Measures:
    """Pool the predictions of each minimum on its given rows; None for the final fit's rows."""
    response, parts = chosen.observations.response, []
    average = response.offset + response.unit * response.middle(response.y, response.sampling)
    for rows, minimum in fits:
        subset = chosen.subset(rows)
        sampling, eta = subset.sampling, subset.predict(minimum.coefficients, minimum.intercept)
        parts.append(
            (
                sampling.seen(response.in_user_units(subset.y, sampling)),
                sampling.seen(response.in_user_units(eta, sampling)),
                sampling.seen(np.broadcast_to(sampling.of_times(average), eta.shape)),
            )
        )
    measures = chosen.loss.accuracy_measures(*map(_joined, zip(*parts, strict=True)))
    return {name: None if own is None else float(own) for name, own in measures.items()}


def _joined(parts: tuple[Array, ...]) -> Array:
    if len(parts) > 1 and parts[0].ndim == 2 and not any(own.strides[0] for own in parts):
        return np.broadcast_to(parts[0][0], (sum(map(len, parts)), parts[0].shape[1]))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def cross_validated(chosen: ChosenFit) -> Measures | None:
    """Return the accuracy over five folds at the chosen options, if there are rows enough."""
    cluster = chosen.clusters()
    if cluster.max() + 1 < FOLDS:
        return None
    with single_blas_thread():
        fits = (
            (held, chosen.solve(chosen.subset(rows, chosen.calibrated_on(rows)), TOLERANCE))
            for rows, held in random_folds(chosen.rows, cluster, chosen.recipe.seed)
        )
        return accuracy(chosen, fits)


def effect_sizes(chosen: ChosenFit, effects: Effects) -> dict[str, float]:
    """Return the root mean square of each effect's part of the fit, on up to 1,000 rows."""
    rows, sizes = chosen.rows[:: -(-len(chosen.rows) // SIZE_ROWS)], dict.fromkeys(effects, 0.0)
    times = chosen.observations.response.outline()
    for name in effects.kept:
        effect, predictor = effects[name], chosen.observations.predictors[name]
        values = predictor.values[rows] * predictor.scale
        timed = effect.timed(effects.response.grid, values)
        part = timed.apply(values, effect.coefficients.ravel(), times)
        part = part if effect.term.linear_in_values else part - part.mean(axis=0)
        sizes[name] = float(np.sqrt(np.mean(part**2)))
    return sizes
