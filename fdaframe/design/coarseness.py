"""Tell from the residuals whether a term's basis is too coarse.

What the basis cannot represent, along the response or along a predictor, is regressed on half of
the rows and tried on the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from fdaframe.arrays import Array
from fdaframe.design.model_matrix import Block, ModelMatrix
from fdaframe.interfaces import Kronecker, Pointwise, Space

MOST_EFFECTS = 8  # of a term: the largest
LEAST_UNITS = 8
LEAST_ERRORS = 3.0  # standard errors by which the gain must exceed zero


def missed_shares(
    matrix: ModelMatrix, coefficients: Array, rows: Array, residuals: Array, unit: Array
) -> dict[int, float]:
    """Return, by term, the share of (rows, times) residuals that finer functions predict."""
    total, found = float(np.vdot(residuals, residuals)), {}
    if len(np.unique(unit)) < LEAST_UNITS or not total:
        return {}
    sizes = np.add.reduceat(coefficients**2, matrix.starts) if matrix.size else np.zeros(0)
    by_term: dict[int, list[Block]] = {}
    for at in np.argsort(-sizes)[: np.count_nonzero(sizes)]:
        by_term.setdefault(matrix.blocks[at].index, []).append(matrix.blocks[at])
    for term, blocks in by_term.items():
        gains = [_gain(*own, unit) for own in _trials(blocks[:MOST_EFFECTS], rows, residuals)]
        found[term] = min(sum(gains) / total, 1.0)
    return found


def _trials(
    blocks: Sequence[Block], rows: Array, residuals: Array
) -> Iterator[tuple[Array, Array, Space | None]]:
    """Yield features, what they are to predict, and for a concurrent effect its space."""
    along_t, along_s, times = [], [], residuals.shape[1]
    for block in blocks:
        spaces = block.space.factors or (block.space,)
        if len(spaces[-1].axes) != 1 or not block.term.linear_in_values:
            continue
        values = block.predictor.values[rows]
        if block.term.integrates and len(spaces[0].axes[0].grid) == values.shape[1]:
            along_s.append(_beyond(values, spaces[0]))
        if times > 1 and len(spaces[-1].axes[0].grid) == times:
            operator = block.timed(None).operator(values)
            if isinstance(operator, Pointwise):
                yield operator.features, residuals, spaces[-1]
            elif isinstance(operator, Kronecker):
                along_t.append((operator.features, spaces[-1]))
    if along_s:
        yield np.hstack(along_s), residuals, None
    if along_t:
        yield np.hstack([own for own, _ in along_t]), _beyond(residuals, along_t[0][1]), None


def _beyond(values: Array, space: Space) -> Array:
    """Take from each row what a space's functions can represent."""
    functions = space.on_grid
    gram = functions.T @ functions
    weights = linalg.solve(
        gram + 1e-12 * gram.trace() * np.eye(len(gram)),
        functions.T,
        assume_a="pos",
        check_finite=False,
    )
    left = values - values @ functions @ weights
    return left * (np.vdot(left, left) > 1e-12 * np.vdot(values, values))


def _gain(features: Array, target: Array, pointwise: Space | None, unit: Array) -> float:
    """Return what one gradient step on each half explains in the other, if that is sure."""
    half, predicted = np.unique(unit, return_inverse=True)[1] % 2 == 0, np.zeros_like(target)
    for own in (half, ~half):
        if pointwise:
            predicted[~own] = features[~own] * _beyond(
                np.sum(features[own] * target[own], axis=0)[None], pointwise
            )
        else:
            predicted[~own] = features[~own] @ (features[own].T @ target[own])
    parts = np.bincount(unit, np.einsum("it,it->i", predicted, target))
    # Each product of two rows is counted in both halves, which doubles the variance.
    if parts.sum() <= LEAST_ERRORS * np.sqrt(2 * np.sum((parts - parts.mean()) ** 2)):
        return 0.0
    return float(parts.sum() ** 2 / np.vdot(predicted, predicted))
