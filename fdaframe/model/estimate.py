"""From a Model and data to a Fit."""

from typing import Any

import attrs
import numpy as np

from fdaframe.errors import counted, dotted
from fdaframe.inference.uncertainty import Uncertainty
from fdaframe.inference.windows import run_tests
from fdaframe.model import diagnostics
from fdaframe.model.fit import Fit
from fdaframe.model.frame import Frame
from fdaframe.model.knobs import with_options
from fdaframe.model.model import Model
from fdaframe.model.running import mapper, progress_bar, single_blas_thread
from fdaframe.model.search import Search
from fdaframe.model.training import Training
from fdaframe.model.trial import Trial


def estimate(model: Model, data: Any, jobs: int, progress: bool, batch: str | None = None) -> Fit:
    """Read the data, tune, and solve the chosen problem to the solver's full tolerance.

    Fits with the same `batch` have the same predictors, and share their design.
    """
    with single_blas_thread(), mapper(jobs) as map_, progress_bar("Candidates", progress) as report:
        search = Search(model, Frame(model, data), batch)
        search.map, search.report = map_, report
        fit = _assemble(search, search.run())
    fit._facts["tests"] = run_tests(fit, model.tests)
    return fit._resampled(model.bootstrap, model.seed, jobs, progress) if model.bootstrap else fit


def _assemble(search: Search, trial: Trial) -> Fit:
    final = trial.estimates[0]
    model, frame, minimiser = search.model, search.frame, trial.minimiser
    layout = minimiser.structure.layout
    stages = [
        ([part.penalty for part in own.minimiser.parts], own.strengths)
        for own in (search.first, trial)
        if own
    ]
    rows = np.arange(len(frame.y))[search.final_rows]
    terms = with_options(model.terms, trial.settings)
    training = Training(
        attrs.evolve(model, terms=terms),
        frame,
        layout,
        search.pilot,
        search.solver,
        rows,
        trial.roughness,
        stages,
        final,
    )
    effects, intercept = training.effects()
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
    warnings = [*frame.warnings, *diagnostics.warnings(search, trial, eta, weights)]
    facts: dict[str, Any] = {
        "solver": search.solver.name,
        "training": diagnostics.accuracy(frame, layout, [(rows, final)]),
    }
    if trial.estimates[1:]:
        facts["held_out"] = diagnostics.accuracy(
            frame, layout, zip(search.splits, trial.estimates[1:], strict=True)
        )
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
        tuned_model=attrs.evolve(model, terms=terms, loss=loss),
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
        uncertainty=Uncertainty(training),
    )
