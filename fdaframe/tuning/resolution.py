"""Let a default basis grow where a first fit shows it too coarse, and say so of any other."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from fdaframe.algebra.chunks import thinned
from fdaframe.arrays import Array
from fdaframe.design import coarseness
from fdaframe.design.model_matrix import ModelMatrix
from fdaframe.design.observations import Observations
from fdaframe.design.sampling import ALL, OwnTimes, Rows
from fdaframe.design.spaces import suitable_size
from fdaframe.fitting.calibration import Calibration
from fdaframe.fitting.mixed_model import RandomPart
from fdaframe.fitting.pilot import calibrate, leverage_weights
from fdaframe.fitting.subset import Subset, ridge_by_gcv
from fdaframe.interfaces import Family, Term, component
from fdaframe.interfaces.coupled import Coupled
from fdaframe.spec.recipe import Recipe
from fdaframe.tuning.chosen import ChosenFit

MOST_VALUES, ROWS = 300_000, (200, 2000)  # that are looked at; the least and the most rows
GROWTH = 2.25  # the factor along each axis
LARGEST = {1: 135, 2: 40}  # functions along each axis of a curve, and of a surface
STEPS_PER_KNOT = 1.35  # with closer knots, a cubic spline swings between the points at its ends
MOST_COEFFICIENTS = 4000  # of a model that has grown
NEARLY_EXACT = 1e-4  # of the response's variance: what is left is not worth finer functions
WORTH_GROWING, WORTH_WARNING = 0.02, 0.1  # shares of the residuals' squares
LEAST_GROWTH = 1.5  # for which there must be room, or it is not worth looking


def _can_tell(recipe: Recipe, observations: Observations) -> bool:
    return not isinstance(recipe.loss, Coupled) and not isinstance(
        observations.response.sampling, OwnTimes
    )


def grown(
    recipe: Recipe, observations: Observations, matrix: ModelMatrix, rows: Array
) -> tuple[Term, ...]:
    """Return the terms, with finer bases where the default is too coarse for these rows."""
    terms = list(recipe.terms)
    open_ = {
        own.index
        for own in matrix.blocks
        if coarseness.is_judged(own) and not terms[own.index].basis
    }
    if (
        not open_
        or not _can_tell(recipe, observations)
        or matrix.size > MOST_COEFFICIENTS / LEAST_GROWTH
    ):
        return recipe.terms
    some = _looked_at(observations, rows)
    response, loss = observations.response, recipe.loss
    if isinstance(loss, Family) or loss.robust:
        trust, no_levels = leverage_weights(observations, loss), RandomPart.of((), matrix)
        calibration = calibrate(response, matrix.design, some, loss, None, trust, no_levels, True)
    else:
        calibration = Calibration(component.built_in("loss", "squared"))
    subset = Subset(response, matrix.design, calibration, some)
    coefficients = ridge_by_gcv(subset.anchor, subset)[1]
    eta = subset.predict(coefficients, subset.anchor.intercept(coefficients))
    for index, share in _shares(recipe, observations, matrix, subset, coefficients, eta).items():
        if index not in open_ or share <= WORTH_GROWING:
            continue
        blocks = [own for own in matrix.blocks if own.index == index]
        axes = min((own.space.axes for own in blocks), key=suitable_size)
        stable = 3 + int((min(len(own.grid) for own in axes) - 1) / STEPS_PER_KNOT)
        size = min(round(GROWTH * suitable_size(axes)), LARGEST[len(axes)], stable)
        added = ((size / suitable_size(axes)) ** len(axes) - 1) * sum(
            own.width * own.space.size for own in blocks
        )
        if added > 0 and matrix.size + added <= MOST_COEFFICIENTS:
            term = attrs.evolve(
                terms[index], basis=terms[index].default_basis(len(axes)).adapted(axes, size)
            )
            # Roughness would break the Kronecker form that so large an overlapping problem needs.
            sharp = len(axes) == 2 and term.penalty.overlapping and term.roughness == "auto"
            terms[index] = attrs.evolve(term, roughness=0) if sharp else term
    return tuple(terms)


def _shares(
    recipe: Recipe,
    observations: Observations,
    matrix: ModelMatrix,
    subset: Subset,
    coefficients: Array,
    eta: Array,
) -> dict[int, float]:
    pull = (
        subset.weighted(eta - subset.y)
        if subset.loss.quadratic
        else subset.masked(subset.loss.gradient(subset.y, eta))
    )
    if np.vdot(pull, pull) <= NEARLY_EXACT * subset.count * subset.response.amplitude**2:
        return {}
    rows = np.arange(len(observations))[subset.rows]
    return coarseness.missed_shares(
        matrix, coefficients, rows, -pull, observations.clusters(rows, recipe.tuner.groups)
    )


def coarse_terms(chosen: ChosenFit, predict: Callable[[Subset], Array]) -> dict[int, float]:
    """Return the share that each term misses, where it is large."""
    recipe, observations, matrix = chosen.recipe, chosen.observations, chosen.matrix
    if not _can_tell(recipe, observations) or not any(map(coarseness.is_judged, matrix.blocks)):
        return {}
    subset = chosen.subset(_looked_at(observations, chosen.rows))
    found = _shares(
        recipe, observations, matrix, subset, chosen.minimum.coefficients, predict(subset)
    )
    return {index: share for index, share in found.items() if share > WORTH_WARNING}


def _looked_at(observations: Observations, rows: Array) -> Rows:
    """Return as many of the rows as are worth it, whatever their order in the file."""
    order = observations.canonical_order
    widest = max(
        observations.response.y.shape[1],
        *(own.values.shape[1] for own in observations.predictors.values()),
    )
    most = np.clip(MOST_VALUES // widest, *ROWS)
    if len(order) == len(rows) <= most:
        return ALL
    return order[np.isin(order, rows)][thinned(len(rows), most)]
