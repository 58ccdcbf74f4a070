"""Sandwich covariances, clustered by curve or by subject."""

import attrs
import numpy as np
from scipy import linalg, sparse

from fdaframe.arrays import Array, Sparse
from fdaframe.design.curvature import Curvature
from fdaframe.design.gram import invert
from fdaframe.design.hessian import Hessian
from fdaframe.errors import FdaframeError, counted
from fdaframe.inference.spread import Normal
from fdaframe.interfaces import component
from fdaframe.model.layout import Direction
from fdaframe.model.minimiser import Estimate, Minimiser
from fdaframe.model.sample import Sample
from fdaframe.model.search import Search
from fdaframe.model.structure import FLOOR, Structure
from fdaframe.model.training import INTERCEPT, Training

LARGEST = 5000  # coefficients
LEAST_CLUSTERS = 3  # for each level of a categorical
UNDERSMOOTHING = 0.1  # of the roughness that predicts best, whose bias is as large as its noise
TRACE_OF_ROUGHNESS = 1e-6  # of the natural weight; it only settles functions that see no data

Spreads = dict[str, Normal | str]  # by coefficient; text says why there is no band


def unpenalized(training: Training) -> Spreads:
    """Fit without the sparsity penalties, and put a sandwich around that fit.

    An integral cannot be estimated without smoothing, so such terms keep some roughness, and
    their covariance allows for its bias.
    """
    layout, structure = training.layout, _structure(training)
    sample = structure.training[0]
    if layout.size + training.frame.intercept.size >= sample.count or layout.size > LARGEST:
        return _nothing(
            training,
            f"{counted(layout.size, 'coefficient')} are too many for a fit "
            f"without the penalty, on {counted(sample.count, 'value')}",
        )
    roughness = {
        own: TRACE_OF_ROUGHNESS * structure.natural_roughness(own) for own in layout.directions
    }
    biasing = {own: UNDERSMOOTHING * weight for own, weight in _retuned(training).items()}
    smoothing = structure.smoothing(roughness | biasing)
    minimiser = Minimiser(structure, sample, smoothing, layout.group_structure([]), training.solver)
    estimate = minimiser.minimise(
        minimiser.penalty, minimiser.hessian.solve(sample.anchor.linear), 1e-7
    )
    if not estimate.converged:
        return _nothing(training, "the fit without the penalty did not converge")
    prior = structure.smoothing(biasing, floor=False)
    return _sandwich(training, structure, estimate, np.arange(layout.size), smoothing, prior)


def penalized(training: Training) -> Spreads:
    """Equation 12 of Wang and others (2022): the penalty's quadratic majoriser, on the support."""
    structure, estimate = _structure(training), training.estimate
    support = np.flatnonzero(estimate.coefficients)
    if len(support) > LARGEST:
        return _nothing(training, f"{counted(len(support), 'coefficient')} are too many")
    norm = estimate.penalty.linear_majoriser(estimate.coefficients)
    bend = np.where(estimate.coefficients, norm.quadratic_majoriser(estimate.coefficients), 0)
    extra = structure.smoothing(training.roughness) + sparse.diags_array(
        bend + estimate.penalty.ridge()
    )
    return _sandwich(training, structure, estimate, support, sparse.csr_array(extra), None)


def _structure(training: Training) -> Structure:
    return Structure(training.frame, training.layout, training.pilot, training.rows, [])


def _labels(training: Training) -> dict[str, tuple[str, int]]:
    variables = [block.predictor.variable for block in training.layout.blocks]
    labels = {label: (v.name, index) for v in variables for index, label in enumerate(v.labels)}
    return labels | {INTERCEPT: (INTERCEPT, 0)}


def _nothing(training: Training, reason: str) -> Spreads:
    return dict.fromkeys(_labels(training), reason)


def _retuned(training: Training) -> dict[Direction, float]:
    """Tune the integrals' roughness again, since a sparsity penalty may have done its work."""
    model, none = training.model, component.from_spec("penalty", "none")
    wanted = [own for own in training.roughness if model.terms[own.term].integrates]
    if not wanted or all(term.penalty == none for term in model.terms):
        return {own: training.roughness[own] for own in wanted}
    terms = [
        attrs.evolve(t, penalty=none, roughness="auto" if t.integrates else 0) for t in model.terms
    ]
    for tuner in ({"type": "cv", "groups": model.tuner.groups}, "bic"):
        try:
            search = Search(model._changed(terms=terms, tuner=tuner, solver="auto"), training.frame)
            search.pilot = training.pilot
            roughness = search.run().roughness
        except FdaframeError:
            continue
        return {own: roughness[own] for own in wanted}
    return {own: training.roughness[own] for own in wanted}


def _derivatives(sample: Sample, eta: Array, spread: float) -> tuple[Array, list[Array | None]]:
    """Return the loss's gradient, and its curvature in the forms to try, most faithful first."""
    loss, y = sample.loss, sample.y
    if loss.quadratic:
        pull = sample.masked(eta - y)
        if sample.precision is not None:
            pull = sample.precision.apply(pull, sample.observed)
        return pull, [None if sample.observed is None else sample.observed.astype(float)]
    pull = sample.masked(loss.gradient(y, eta))
    if loss.smooth:
        bend, weights = sample.masked(loss.hessian(y, eta)), sample.masked(loss.weights(y, eta))
        return pull, [bend, weights * max(bend.sum() / weights.sum(), 0.1)]
    # At a corner the curvature is the residuals' density, which takes a window to estimate.
    width = spread * sample.count**-0.2
    bend = sample.masked(loss.gradient(y, eta + width) - loss.gradient(y, eta - width)) / (
        2 * width
    )
    return pull, [sample.masked(np.full_like(eta, bend.sum() / sample.count))]


def _bread(
    sample: Sample, bends: list[Array | None], extra: Sparse, columns: Array
) -> tuple[Array | None, Curvature, Array]:
    """Return the first curvature that is positive definite, and its Hessian on `columns`."""
    for bend in bends[:-1]:
        assert bend is not None
        if (sample.frame.intercept.collect(bend.sum(axis=0)) > 0).all():
            try:
                curvature = sample.curvature(bend)
                hessian = Hessian(curvature.gram, extra).block(columns)
                linalg.cholesky(hessian, check_finite=False)
            except linalg.LinAlgError:
                continue
            return bend, curvature, hessian
    curvature = sample.curvature(bends[-1])
    return bends[-1], curvature, Hessian(curvature.gram, extra).block(columns)


def _sandwich(
    training: Training,
    structure: Structure,
    estimate: Estimate,
    columns: Array,
    extra: Sparse,
    prior: Sparse | None,
) -> Spreads:
    sample, intercept, cluster = (
        structure.training[0],
        training.frame.intercept,
        training.clusters(),
    )
    eta = sample.predict(estimate.coefficients, estimate.intercept)
    pull, bends = _derivatives(sample, eta, training.pilot.spread)
    bend, curvature, hessian = _bread(sample, bends, extra, columns)
    inverse = invert(hessian) if len(columns) else hessian
    varying = training.layout.block_means(sample.anchor.gram.diagonal)[columns] > 0
    if (inverse.diagonal() * structure.curvature[columns] > 1e-4 / FLOOR)[varying].any():
        return _nothing(training, "without the penalty, the data cannot separate the effects")
    totals = (
        sparse.csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster))))) / sample.count
    )
    in_intercept = totals @ intercept.collect(pull)
    scores = curvature.profiled(totals @ sample.design.scores(pull), in_intercept)
    shifts = np.zeros_like(scores)
    shifts[:, columns] = scores[:, columns] @ inverse
    moves = curvature.solve_mass(in_intercept.T).T
    sizes = np.sum(shifts * scores, axis=1) + np.sum(moves * in_intercept, axis=1)
    moves -= curvature.solve_mass((shifts @ curvature.cross).T).T
    # A cluster's residuals are too small by its leverage, taken here along its own influence.
    own = sample.masked(
        sample.design.apply_each(shifts[cluster]) + intercept.expand(moves[cluster].T).T
    )
    bent = (
        sample.precision.apply(own, sample.observed)
        if sample.precision
        else own * (1 if bend is None else bend)
    )
    leverage = np.clip(totals @ np.sum(own * bent, axis=1) / np.maximum(sizes, 1e-300), 0, 0.95)
    if (spare := len(leverage) - leverage.sum()) < 2 or leverage.mean() > 0.8:
        return _nothing(
            training,
            f"{counted(len(leverage), 'independent curve')} are too few for so many effects",
        )
    shifts, moves = (values / np.sqrt(1 - leverage)[:, None] for values in (shifts, moves))
    if prior is not None and prior.nnz:
        # Smoothing bias, as in a Bayesian interval (Wahba, 1983): φ H⁻¹RH⁻¹ joins the variance.
        dispersion = np.vdot(shifts @ hessian, shifts) / np.vdot(
            inverse, curvature.gram.block(columns)
        )
        values, vectors = np.linalg.eigh(prior.toarray())
        kept = values > 1e-14 * values[-1]
        bias = (vectors[:, kept] * np.sqrt(dispersion * values[kept])).T @ inverse
        shifts = np.vstack([shifts, bias])
        moves = np.vstack([moves, -curvature.solve_mass((bias @ curvature.cross).T).T])
    centres = training.in_user_units(estimate.coefficients[None], estimate.intercept[None])
    factors = training.in_user_units(shifts, moves, shifts=True)
    energy = totals @ np.sum(pull**2, axis=1)
    grams = {own.predictor.variable.name: own.space.gram() for own in training.layout.blocks}
    spreads: Spreads = {}
    for label, (name, index) in _labels(training).items():
        factor = factors[name][:, index]
        df = min(spare, _effective_clusters(factor[: len(energy)], grams.get(name), energy))
        factor = (
            np.asarray(np.linalg.qr(factor, mode="r")) if len(factor) > factor.shape[1] else factor
        )
        spreads[label] = _too_rare(training, name, index, cluster) or Normal(
            centres[name][0, index], factor, df
        )
    return spreads


def _effective_clusters(shifts: Array, gram: Array | None, energy: Array) -> float:
    """Return Satterthwaite's df, from how unevenly the clusters share the variance."""
    shares = np.sum(shifts * (shifts if gram is None else shifts @ gram), axis=1) / np.maximum(
        energy, 1e-3 * energy.mean() + 1e-300
    )
    if not shares.any():
        return np.inf
    shares /= shares.max()
    return max(1.0, float(shares.sum() ** 2 / np.sum(shares**2)) - 1)


def _too_rare(training: Training, name: str, index: int, cluster: Array) -> str | None:
    """Say so if too few clusters set a variable apart: their residuals would show no spread."""
    predictor = training.frame.predictors.get(name)
    if predictor is None:
        return None
    values = predictor.values[training.rows]
    if predictor.variable.grid is not None:
        sides = [np.full(len(values), values.any())]
    elif predictor.variable.levels is None:
        sides = [values[:, 0] != np.median(values)]
    else:
        present = values > values.min(axis=0)
        sides = [present[:, index], ~present.any(axis=1)]
    if min(len(set(cluster[side])) for side in sides) < LEAST_CLUSTERS:
        return f"fewer than {LEAST_CLUSTERS} independent curves tell it apart"
    return None
