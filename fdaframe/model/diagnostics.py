"""Judge a finished fit: its accuracy, its outliers, and what to warn about."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.gram import SMALL
from fdaframe.design.stacked import chunks
from fdaframe.errors import counted, listing
from fdaframe.model.frame import Frame
from fdaframe.model.layout import Layout
from fdaframe.model.minimiser import Estimate
from fdaframe.model.pilot import LEAST_SPREAD, Pilot
from fdaframe.model.running import single_blas_thread
from fdaframe.model.search import Search
from fdaframe.model.structure import FLOOR
from fdaframe.model.training import Training
from fdaframe.model.trial import Trial

FOLDS = 5
SIZE_ROWS = 1000
STRONG_CORRELATION = 0.5  # between neighbouring residuals


def _seen(frame: Frame, values: Array, rows: Array | slice = slice(None)) -> Array:
    return values if frame.observed is None else values * frame.observed[rows]


def row_weights(frame: Frame, pilot: Pilot, eta: Array) -> Array:
    """Return each row's mean working weight, relative to that of a row that is fitted well."""
    if not pilot.loss.robust:
        return np.ones(len(eta))
    # A loss with a corner gives a perfect fit unbounded weight, so it is compared with a usual one.
    usual = frame.y + (0.0 if pilot.loss.smooth else pilot.spread)
    weights = np.minimum(pilot.loss.weights(frame.y, eta) / pilot.loss.weights(frame.y, usual), 1)
    return _seen(frame, weights).sum(axis=1) / _seen(frame, np.ones_like(eta)).sum(axis=1)


def accuracy(
    frame: Frame, layout: Layout, fits: Iterable[tuple[Array, Estimate]]
) -> dict[str, Any]:
    """Return the RMSE, and the R² against the mean curve, of estimates on their given rows."""
    counts = (
        np.full(frame.y.shape[1], len(frame.y))
        if frame.observed is None
        else frame.observed.sum(axis=0)
    )
    mean = frame.intercept.smoothed(frame.y.sum(axis=0) / np.maximum(counts, 1), counts)
    error = total = count = 0.0
    for everyone, estimate in fits:
        whole = np.array_equal(everyone, np.arange(len(frame.y)))  # then slices spare a copy
        for part in chunks(len(everyone), len(mean)):
            rows = part if whole else everyone[part]
            y = frame.y[rows]
            residuals = y - layout.design.rows(rows).apply(estimate.coefficients)
            residuals = _seen(frame, residuals - frame.intercept.expand(estimate.intercept), rows)
            deviations = _seen(frame, y - mean, rows)
            error, total = (
                error + np.vdot(residuals, residuals),
                total + np.vdot(deviations, deviations),
            )
            count += y.size if frame.observed is None else int(frame.observed[rows].sum())
    return {
        "rmse": frame.unit * float(error / count) ** 0.5,
        "r_squared": float(1 - error / total) if total else None,
    }


def effect_sizes(training: Training) -> dict[str, float]:
    """Return the root mean square of each variable's part of the fit, on up to 1,000 rows."""
    rows, sizes = training.rows[:: -(-len(training.rows) // SIZE_ROWS)], {}
    effects, _ = training.effects()
    for name, effect in effects.items():
        predictor, sizes[name] = training.frame.predictors[name], 0.0
        if effect.coefficients.any():
            operator = effect.term.operator(
                predictor.values[rows] * predictor.scale, effect.variable.grid, effect.space
            )
            sizes[name] = float(np.sqrt(np.mean(operator.apply(effect.coefficients.ravel()) ** 2)))
    return sizes


def cross_validated(training: Training) -> dict[str, Any] | None:
    """Return the accuracy over five folds at the chosen options, if there are rows enough."""
    cluster = training.clusters()
    if cluster.max() + 1 < FOLDS:
        return None
    fold = (
        np.random.default_rng(training.model.seed).permutation(cluster.max() + 1)[cluster] % FOLDS
    )
    rows = training.rows
    with single_blas_thread():
        fits = (
            (rows[fold == own], training.solve(rows[fold != own], 1e-6)) for own in range(FOLDS)
        )
        return accuracy(training.frame, training.layout, fits)


def warnings(search: Search, trial: Trial, eta: Array, weights: Array) -> Iterator[str]:
    """Yield what the user should know before trusting the fit."""
    model, frame, final = search.model, search.frame, trial.estimates[0]
    failed = sum(
        not all(v for k, v in row.items() if k.endswith("converged")) for row in search.rows
    )
    cure = f"Raise the `max_iterations` of the {search.solver.name} solver, or try another solver."
    others = f"{failed:,} of the {counted(len(search.rows), 'candidate')}"
    if not final.converged:
        also = f", nor did {others}" if failed and search.is_tuned else ""
        yield f"The fit did not converge (optimality {final.optimality:.1e}){also}. {cure}"
    elif failed and search.is_tuned:
        yield f"While tuning, {others} did not converge in every fold: see `path`. {cure}"
    if search.is_tuned and model.tuner.assumes_independence and not model.whiten:
        correlation = _neighbour_correlation(frame, search.pilot, eta)
        if correlation > STRONG_CORRELATION:
            whiten = ", or `whiten: true`" if model.loss.quadratic else ""
            yield (
                f"Neighbouring residuals have correlation {correlation:.2f}, but "
                f"{model.tuner.name} "
                f"counts them as independent and may keep too much. Use `tuner: cv`{whiten}."
            )
    if (
        model.loss.robust
        and weights.min() < 0.99
        and search.pilot.spread <= 10 * LEAST_SPREAD * frame.amplitude
    ):
        yield (
            f"Over half of the values of {model.response} are fitted exactly, so the "
            f"{model.loss.name} loss treats all others as outliers. If they are not, use "
            "`loss: squared`."
        )
    if tangled := _undetermined(trial, final):
        yield (
            f"The data cannot separate the effects of {listing(tangled)}: many fits are equally "
            "good. Drop a variable, use a smaller basis, or add a penalty."
        )


def _neighbour_correlation(frame: Frame, pilot: Pilot, eta: Array) -> float:
    products = squares = 0.0
    for rows in chunks(*eta.shape):
        pull = _seen(frame, pilot.loss.gradient(frame.y[rows], eta[rows]), rows)
        products += float(np.vdot(pull[:, 1:], pull[:, :-1]))
        squares += float(np.vdot(pull, pull))
    return products / squares if squares > 1e-12 * frame.count * frame.amplitude**2 else 0.0


def _undetermined(trial: Trial, final: Estimate) -> list[str]:
    """Name the unpenalised variables along which the objective is flat."""
    structure, hessian = trial.minimiser.structure, trial.minimiser.hessian
    layout = structure.layout
    free = layout.block_means(final.coefficients != 0) > 0
    for part, strength in zip(trial.minimiser.parts, trial.strengths, strict=True):
        if strength and not part.penalty.refit:
            free[part.columns] = False
    columns = np.flatnonzero(free & (final.coefficients != 0))
    if len(columns) > 3 * SMALL:
        tangled = np.full(len(columns), trial.minimiser.sample.n_rows < len(layout.blocks))
    elif len(columns):
        root = np.sqrt(structure.curvature[columns])
        values, vectors = np.linalg.eigh(hessian.block(columns) / np.outer(root, root))
        tangled = np.sum(vectors[:, values < 2 * FLOOR] ** 2, axis=1) > 1e-4
    else:
        return []
    owners = np.unique(np.searchsorted(layout.starts, columns[tangled], side="right") - 1)
    return [layout.blocks[owner].predictor.variable.name for owner in owners]


LAZY_FACTS = {"held_out": cross_validated, "sizes": effect_sizes}
