"""Weigh the evidence for every effect of a fit."""

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.variables import by_class
from fdaframe.design.groupings import Grouping
from fdaframe.design.levels import totals
from fdaframe.design.response_rows import ResponseRows
from fdaframe.design.sampling import SharedGrid
from fdaframe.errors import counted
from fdaframe.findings.cells import Cells
from fdaframe.findings.evidence import Evidence, Record
from fdaframe.findings.flips import Tested
from fdaframe.findings.joint import Joint
from fdaframe.findings.panel import Panel
from fdaframe.findings.regressions import Errors, Likelihood, Pinball, Resistant, Squares
from fdaframe.findings.regressors import (
    MOST_COMPONENTS,
    Regressors,
    decorrelated,
    is_pointwise,
    regressors_of,
)
from fdaframe.findings.splitting import by_splitting
from fdaframe.findings.windows import Windows
from fdaframe.interfaces.coupled import Coupled
from fdaframe.system.workers import single_blas_thread
from fdaframe.tuning.chosen import ChosenFit

LEAST_UNITS = 6  # with fewer, even signs that all agree have a chance above 5%
LEAST_COMPONENTS = 4  # of an integral
FULLEST, ROOMY = 0.7, 1 / 3  # columns for each row: the most to fit at once, and what costs little
MOST_COLUMNS = 500  # of one regression, whose cost in each cell is cubic
MOST_CELLS, LEAST_CELLS, CELLS_BY_COLUMNS = 128, 16, 8000  # the last bounds the work


def weigh(chosen: ChosenFit) -> Evidence:
    loss, units = chosen.calibration.loss, chosen.clusters()
    if (count := int(units.max()) + 1) < LEAST_UNITS:
        what = "groups" if chosen.recipe.tuner.groups else "rows"
        problem = f"a claim takes {LEAST_UNITS} or more independent {what}, and there are {count}."
        return Evidence(None, problem=problem)
    if loss.has_corner() and not loss.robust and loss.fitted_quantile() is None:
        return Evidence(
            None, problem=f"the tests cannot allow for the corner of the {loss.name} loss."
        )
    if not chosen.matrix.blocks:
        return Evidence(None, problem="the model has only random terms.")
    if sum(own.n_levels * own.multipliers.shape[1] for own in _shared(chosen, units)) > min(
        MOST_COLUMNS, ROOMY * len(units)
    ):
        return Evidence(
            None,
            problem="the crossed random terms have too many levels to adjust for. Use the bands.",
        )
    with single_blas_thread():
        return _weighed(chosen, units)


def _shared(chosen: ChosenFit, units: Array) -> list[Grouping]:
    """List the random terms that would make the units depend on each other."""
    return [own for own in chosen.observations.groupings if not own.is_within(units, chosen.rows)]


def _weighed(chosen: ChosenFit, units: Array) -> Evidence:
    response, rows = chosen.observations.response, chosen.rows
    blocks = [block for block in chosen.matrix.blocks if not block.predictor.is_flat]
    least = 1 + sum(
        own.width if is_pointwise(own, response) else LEAST_COMPONENTS for own in blocks
    )
    most_cells = np.clip(CELLS_BY_COLUMNS // min(least, MOST_COLUMNS), LEAST_CELLS, MOST_CELLS)
    panel, cells = _panel(chosen, units, int(most_cells), 3 * least)
    regressors = [regressors_of(block, response, cells) for block in blocks]
    regressors = [own for own in regressors if own.values.shape[2]]
    available, rng = panel.available(rows), np.random.default_rng(chosen.recipe.seed)
    regressors = _trimmed(regressors, min(ROOMY * available, MOST_COLUMNS))
    columns = (
        sum(own.values.shape[2] for own in regressors) + panel.intercept + panel.others.shape[1]
    )
    direct = columns <= min(FULLEST * available, MOST_COLUMNS) or len(regressors) < 2
    if direct:
        regressors = decorrelated(regressors, panel.others)
        results = dict(enumerate(panel.test(regressors, rows, rng) if regressors else ()))
    elif units.max() + 1 < 2 * LEAST_UNITS + 2:
        count = counted(int(units.max()) + 1, "independent row")
        return Evidence(
            None,
            problem=f"{count} are too few for {counted(len(regressors), 'effect')}. Use fewer.",
        )
    else:
        results = by_splitting(panel, regressors, rows, rng)
    records = {
        regressors[at].effect: _records(chosen, regressors[at], own, cells)
        for at, own in sorted(results.items())
        if own.statistic.any()
    }
    candidates = records if direct else {own.effect for own in regressors}
    untested = tuple(name for name in chosen.observations.predictors if name not in candidates)
    return Evidence("direct" if direct else "splitting", records, untested)


def _errors(chosen: ChosenFit) -> Errors | Joint:
    loss = chosen.calibration.loss
    if isinstance(loss, Coupled):
        return Joint(chosen)
    if (level := loss.fitted_quantile()) is not None:
        return Pinball(level)
    return Squares() if loss.quadratic else Resistant() if loss.robust else Likelihood(loss)


def _panel(chosen: ChosenFit, units: Array, most: int, least_rows: int) -> tuple[Panel, Cells]:
    errors, whole = _errors(chosen), ResponseRows(chosen.observations.response)
    unit, trust = np.zeros(whole.n_rows, int), chosen.calibration.trust
    unit[chosen.rows], intercept = units, bool(whole.intercept.size)
    levels = (
        totals(own.codes, own.n_levels, own.multipliers).T.toarray()
        for own in _shared(chosen, units)
    )
    others = np.hstack([np.zeros((whole.n_rows, 0)), *levels])
    if isinstance(errors, Joint):
        y, cells = (
            errors.residuals(),
            Cells(SharedGrid(whole.n_rows, 1), 1, least_rows, False, None),
        )
        return Panel(y, np.ones_like(y), 0 * y, unit, intercept, errors, others), cells
    averaged = isinstance(errors, Squares | Resistant)
    cells = Cells(whole.sampling, most, least_rows, averaged, whole.prior)
    y = cells.of(whole.y)
    offset = np.broadcast_to(0.0, y.shape)
    if whole.response.offset is not None and not whole.response.movable:
        offset = cells.of(whole.offset + 0 * whole.y)
    # A row counts once in a cell however many values it has there, since those are much alike.
    prior = cells.weights * (1.0 if trust is None else trust)
    found, shared = chosen.calibration, 0.0
    for own in found.random if isinstance(errors, Squares) else ():
        if own.grouping.n_levels == units.max() + 1 and own.grouping.is_within(units, chosen.rows):
            shared += own.variance / found.noise
    return Panel(y, prior, offset, unit, intercept, errors, others, shared), cells


def _trimmed(regressors: list[Regressors], room: float) -> list[Regressors]:
    """Give each integral as many components as there is room for, and at least a few."""
    integrals = sum(own.units is None for own in regressors)
    room -= sum(own.values.shape[2] for own in regressors if own.units is not None)
    count = int(np.clip(room // max(integrals, 1), LEAST_COMPONENTS, MOST_COMPONENTS))
    return [
        own._replace(values=own.values[:, :, :count]) if own.units is None else own
        for own in regressors
    ]


def _records(
    chosen: ChosenFit, regressors: Regressors, tested: Tested, cells: Cells
) -> dict[str, Record]:
    if regressors.units is None:
        best = np.unravel_index(np.argmax(np.abs(tested.statistic)), tested.statistic.shape)
        nowhere, zero = np.full(1, np.nan), np.zeros(1)
        figures = (np.array([own[best]]) for own in tested[:3])
        return {regressors.effect: Record(nowhere, nowhere, zero, zero, *figures, *[nowhere] * 3)}
    windows, grid = Windows.over(len(cells), True), chosen.observations.response.variable.grid
    first, last = windows.start, windows.stop - 1
    start = stop = np.full(len(first), np.nan)
    if grid is not None and len(cells) > 1:
        start, stop = np.where(
            windows.are_places(), [grid[cells.first[first]], grid[cells.last[last]]], np.nan
        )
    observations = chosen.observations
    labels = by_class(
        observations.predictors[regressors.effect].labels, observations.response.classes
    )
    units = np.repeat(regressors.units, len(labels) // len(regressors.units))
    return {
        label: Record(
            start,
            stop,
            first,
            last,
            *(own[:, at] for own in tested[:3]),
            *(unit * own[:, at] for own in tested[3:]),
        )
        for at, (label, unit) in enumerate(zip(labels, units, strict=True))
    }
