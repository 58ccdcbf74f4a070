"""From the standardised problem back to the user's units."""

import attrs

from fdaframe.arrays import Array
from fdaframe.design.sampling import ALL, Rows
from fdaframe.effects.collection import Effects
from fdaframe.effects.effect import Effect
from fdaframe.spec.recipe import INTERCEPT
from fdaframe.tuning.chosen import ChosenFit


def in_user_units(
    chosen: ChosenFit,
    coefficients: Array,
    intercept: Array,
    times: Rows = ALL,
    shifts: bool = False,
) -> dict[str, Array]:
    """Convert (m, coefficients) and (m, knots) estimates, or shifts of them.

    Return (m, labels, functions) for each effect, and (m, 1, times) for the intercept.
    """
    response, results = chosen.observations.response, {}
    baseline = response.unit * response.intercept.expand(intercept.T, times).T
    baseline = baseline if shifts else baseline + response.offset[times]
    for block in chosen.matrix.blocks:
        centre = block.predictor.centre
        own = results[block.predictor.name] = block.in_user_units(coefficients, response.unit)
        if own.any() and centre.any():
            timed, flat = block.timed(response.variable.grid), own.reshape(len(own), -1)
            if len(own) == 1:
                baseline = baseline - timed.apply(centre[None], flat[0], times)
            else:
                baseline = baseline - flat @ timed.design(centre, times)
    return results | {INTERCEPT: baseline[:, None, :]}


def effects_of(chosen: ChosenFit) -> Effects:
    found = in_user_units(chosen, chosen.minimum.coefficients[None], chosen.minimum.intercept[None])
    effects = []
    for block in chosen.matrix.blocks:
        own, term = block.predictor, chosen.recipe.terms[block.index]
        term = attrs.evolve(term, **block.learned) if block.learned else term
        coefficients = found[own.name][0]
        effects.append(
            Effect(
                own.name, own.variable, term, block.learned, block.space, coefficients, own.centre
            )
        )
    return Effects(chosen.observations.response.variable, found[INTERCEPT][0, 0], effects)
