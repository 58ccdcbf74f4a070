"""From a Model and data to a Fit."""

from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import counted, dotted
from fdaframe.model import diagnostics
from fdaframe.model.effect import Effect
from fdaframe.model.fit import Fit
from fdaframe.model.frame import Frame
from fdaframe.model.layout import Layout
from fdaframe.model.model import Model
from fdaframe.model.running import mapper, progress_bar, single_blas_thread
from fdaframe.model.search import Search, with_options
from fdaframe.model.trial import Trial


def estimate(model: Model, data: Any, jobs: int, progress: bool) -> Fit:
    """Read the data, tune, and solve the chosen problem to the solver's full tolerance."""
    with single_blas_thread(), mapper(jobs) as map_, progress_bar("Candidates", progress) as report:
        search = Search(model, Frame(model, data))
        search.map, search.report = map_, report
        return _assemble(search, search.run())


def in_user_units(
    model: Model, frame: Frame, layout: Layout, coefficients: Array, intercept: Array
) -> tuple[dict[str, Effect], Array]:
    """Undo the standardisation. Return each variable's effect, and the intercept on the grid."""
    effects, baseline = {}, frame.offset + frame.unit * frame.intercept.expand(intercept)
    for block in layout.blocks:
        variable, term = block.predictor.variable, model.terms[block.term]
        own = block.in_user_units(coefficients, frame.unit)
        effects[variable.name] = Effect(variable, term, block.space, own)
        if own.any():
            at_centre = term.operator(block.predictor.centre[None, :], variable.grid, block.space)
            baseline = baseline - at_centre.apply(own.ravel())[0]
    return effects, baseline


def _assemble(search: Search, trial: Trial) -> Fit:
    final = trial.estimates[0]
    model, frame, minimiser = search.model, search.frame, trial.minimiser
    layout = minimiser.structure.layout
    effects, intercept = in_user_units(model, frame, layout, final.coefficients, final.intercept)
    eta = layout.design.apply(final.coefficients) + frame.intercept.expand(final.intercept)
    objective = minimiser.sample.mean_loss(eta[search.final_rows])
    objective += minimiser.penalties(final.penalty, final.coefficients, floor=False)
    loss = search.pilot.loss.rescaled(frame.unit) or search.pilot.loss
    chosen = {dotted(("terms", *place)): value for place, value in trial.settings.items()}
    for field in attrs.fields(type(loss)):
        given = getattr(model.loss, field.name)
        if given is None or isinstance(given, tuple):
            chosen[f"loss.{field.alias}"] = getattr(loss, field.name)
    weights = diagnostics.row_weights(frame, search.pilot, eta)
    warnings = [*frame.warnings, *diagnostics.warnings(search, trial, final, eta)]
    facts = diagnostics.accuracy(search, trial, eta) | {"solver": search.solver.name}
    notes = list(frame.notes)
    if minimiser.sample.n_rows < len(frame.y):
        held = counted(len(frame.y) - minimiser.sample.n_rows, "row")
        notes.append(f"Kept {held} for validation only.")
    observed = frame.y * frame.unit
    observed += frame.offset
    if frame.observed is not None:
        observed[~frame.observed] = np.nan
    eta *= frame.unit
    eta += frame.offset
    shape = (-1,) if frame.response.grid is None else eta.shape
    columns = dict.fromkeys(key for row in search.rows for key in row)
    return Fit(
        model=model,
        tuned_model=attrs.evolve(model, terms=with_options(model.terms, trial.settings), loss=loss),
        chosen=chosen,
        objective=objective,
        converged=bool(final.converged),
        optimality=float(final.optimality),
        ids=frame.ids,
        fitted=eta.reshape(shape),
        weights=weights,
        notes=tuple(notes),
        warnings=tuple(warnings),
        response=frame.response,
        observed=observed.reshape(shape),
        intercept=intercept,
        effects=effects,
        trials={key: [row.get(key) for row in search.rows] for key in columns},
        facts=facts,
    )
