"""How well a fit predicts, as its loss measures that, and how much each effect adds."""

from collections.abc import Callable, Iterable

import numpy as np

from fdaframe.arrays import Array
from fdaframe.effects.collection import Effects
from fdaframe.results.record import Measures
from fdaframe.tuning.chosen import ChosenFit
from fdaframe.tuning.held_out import HeldOut, Trial

SIZE_ROWS = 1000


def accuracy(chosen: ChosenFit, trials: Iterable[Trial]) -> Measures:
    """Pool the trials' predictions. Each is compared with the mean of its own training rows."""
    # Each column's parts are let go once it is joined, since they may be as large as the data.
    columns = list(zip(*map(_compared, trials), strict=True))
    joined = [_joined(columns.pop(0)) for _ in range(3)]
    measures = chosen.loss.accuracy_measures(*joined)
    return {name: None if own is None else float(own) for name, own in measures.items()}


def _compared(trial: Trial) -> tuple[Array, Array, Array]:
    response = trial.chosen.observations.response
    training = trial.chosen.subset(trial.split and trial.split.training)
    middle = response.middle(response.y[training.index], training.sampling)
    subset, eta = trial.predicted()
    sampling = subset.sampling
    average = sampling.of_times(response.offset + response.unit * middle)
    return (
        sampling.seen(response.in_user_units(subset.y, sampling)),
        sampling.seen(response.in_user_units(eta, sampling)),
        sampling.seen(np.broadcast_to(average, eta.shape)),
    )


def _joined(parts: tuple[Array, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def held_out_accuracy(chosen: ChosenFit, held_out: Callable[[], HeldOut]) -> Measures | None:
    return accuracy(chosen, held_out().trials) if held_out().trials else None


def held_out_kind(held_out: Callable[[], HeldOut]) -> str | None:
    return held_out().kind if held_out().trials else None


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
