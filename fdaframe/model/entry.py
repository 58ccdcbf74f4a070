"""Estimate the strengths at which terms leave the model, where a shared path starts."""

from collections.abc import Sequence

import numpy as np

from fdaframe.arrays import Array
from fdaframe.interfaces import Loss, Penalty
from fdaframe.model.groups import GroupNorm
from fdaframe.model.minimiser import Minimiser
from fdaframe.model.problem import PenaltySum

HEAVY_RIDGE = 100.0  # times the curvature: a ridge never reaches zero, but this is near


def absorbs_zero(penalty: Penalty) -> bool:
    """Tell whether a group that is zero stays zero, so that fits must start dense."""
    with np.errstate(divide="ignore"):
        return bool(np.isinf(penalty.slope(np.zeros(1), 1.0)).all())


def sets_zeros(penalty: Penalty) -> bool:
    """Tell whether a penalty has a corner at zero, so that it can select."""
    return bool(penalty.slope(np.full(1, 1e-12), 1.0)[0] > 0)


def starts_warm(loss: Loss, penalties: Sequence[Penalty]) -> bool:
    """Tell whether a fit may start from a sparser one.

    A bridge never revives a zero, and to a loss that is not convex, a sparser fit's residuals
    look like outliers.
    """
    return loss.convex and not any(map(absorbs_zero, penalties))


def entry_strengths(
    minimiser: Minimiser, strengths: Sequence[float], free: Sequence[int], tolerance: float
) -> list[tuple[float, float]]:
    """For each free term, return its entry strength and the size of the effect that enters.

    The strength is exact for penalties with a finite slope at zero, under a convex loss.
    """
    sample, parts = minimiser.sample, minimiser.parts
    frozen = np.zeros(minimiser.hessian.size, dtype=bool)
    for term in free:
        frozen[parts[term].columns] = True
    pull = sample.anchor.linear
    if sample.loss.convex and not (frozen.all() and sample.loss.quadratic):
        start = minimiser.dense if any(absorbs_zero(p.penalty) for p in parts) else 0 * pull
        null = minimiser.minimise(minimiser.penalty.at(strengths, frozen), start, tolerance)
        pull = pull - sample.anchor.gram @ null.coefficients
        if not sample.loss.quadratic:
            eta = sample.predict(null.coefficients, null.intercept)
            pull = -sample.pull_back(sample.masked(sample.loss.gradient(sample.y, eta)))[0]
    return [_entry(minimiser, term, pull) for term in free]


def _entry(minimiser: Minimiser, term: int, pull: Array) -> tuple[float, float]:
    penalty, columns, span = minimiser.parts[term]
    alone = minimiser.penalty.at(np.eye(len(minimiser.parts))[term])
    own = np.zeros_like(pull)
    own[columns] = pull[columns]
    own[alone.frozen] = 0.0
    if absorbs_zero(penalty):
        return _bridge_entry(minimiser, term, alone)
    sizes = [0.0]
    for block in minimiser.structure.layout.blocks:
        if block.term == term and own[block.columns].any():
            part, matrix = own[block.columns], _gram_block(minimiser, block.columns)
            sizes.append(part @ part / np.sqrt(max(part @ matrix @ part, 1e-300)))
    norm = alone.linear_majoriser(np.zeros_like(own))
    if span.start == span.stop or not (norm.thresholds.any() or norm.l1[~alone.frozen].any()):
        heavy = HEAVY_RIDGE * minimiser.structure.curvature[columns].mean()
        largest = minimiser.structure.layout.sizes.max()
        return heavy * largest / (penalty.ridge(1.0) or 1.0), max(sizes)
    return dual_norm(norm, own), max(sizes)


def _gram_block(minimiser: Minimiser, columns: slice) -> Array:
    return minimiser.sample.anchor.gram.block(np.arange(columns.start, columns.stop))


def _bridge_entry(minimiser: Minimiser, term: int, alone: PenaltySum) -> tuple[float, float]:
    """Find, for each variable, where its dense fit's penalty outweighs what it explains."""
    entries = [(0.0, 0.0)]
    for block in minimiser.structure.layout.blocks:
        if block.term == term:
            own = np.zeros_like(minimiser.dense)
            own[block.columns] = minimiser.dense[block.columns]
            own[alone.frozen] = 0.0
            part = own[block.columns]
            explained = max(float(part @ _gram_block(minimiser, block.columns) @ part), 0.0)
            if (cost := alone.value(own)) > 0:
                entries.append((explained / cost, explained**0.5))
    strengths, sizes = zip(*entries, strict=True)
    return max(strengths), max(sizes)


def dual_norm(norm: GroupNorm, pull: Array) -> float:
    """Return the least multiple of `norm` whose subgradient at zero holds `pull`."""
    groups = norm.groups
    single = norm.l1 > 0
    bound = float(np.max(np.abs(pull[single]) / norm.l1[single], initial=0))
    active = norm.thresholds > 0
    if not active.any() or not pull.any():
        return bound
    if not groups.overlapping[pull != 0].any():
        return max(bound, float(np.max(groups.norms(pull)[active] / norm.thresholds[active])))
    # Maximise pull′b / norm(b) by reweighting. Each step splits `pull` among the groups, and
    # the largest share bounds the answer from above, as the ratio does from below.
    point, upper = pull / np.abs(pull).max(), np.inf
    for _ in range(2000):
        lengths = np.maximum(groups.norms(point), 1e-100)
        bend = groups.by_column(groups.scales**2 * (norm.thresholds / lengths)[groups.owners])
        point = np.divide(pull, bend, out=np.zeros_like(pull), where=bend > 0)
        upper = min(upper, float(np.max(groups.norms(point)[active] / lengths[active])))
        if upper <= 1.005 * (pull @ point) / (norm.thresholds @ groups.norms(point)):
            break
        point /= np.abs(point).max()
    return max(bound, upper)
