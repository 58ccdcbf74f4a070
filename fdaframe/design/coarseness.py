"""Tell from the residuals whether a term's basis is too coarse.

What the basis cannot represent, along the response or along a predictor, is regressed on half of
the rows and tried on the others.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fdaframe.algebra.gram import solve_symmetric
from fdaframe.arrays import Array
from fdaframe.design.model_matrix import Block, ModelMatrix
from fdaframe.interfaces import Kronecker, Pointwise, Space

MOST_EFFECTS = 8  # of a term: the largest
LEAST_UNITS = 8  # independent rows, of which half must show a gain beyond doubt
LEAST_ERRORS = 3.0  # standard errors by which the gain must exceed zero
ROUNDING = 1e-12  # of a sum of squares

# Predicts all rows by a step in the finer functions, from (rows, times) residuals.
Step = Callable[[Array], Array]


def is_judged(block: Block) -> bool:
    """Only a linear effect on a curve, or on a product of two, can be."""
    return block.term.linear_in_values and (bool(block.space.factors) or len(block.space.axes) == 1)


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
        trials = _trials(blocks[:MOST_EFFECTS], rows, residuals)
        found[term] = min(sum(_gain(*own, unit) for own in trials) / total, 1.0)
    return found


def _trials(blocks: Sequence[Block], rows: Array, residuals: Array) -> Iterator[tuple[Step, Array]]:
    """Yield each way to be finer, and what it is to predict."""
    along_t, along_s, times = [], [], residuals.shape[1]
    for block in filter(is_judged, blocks):
        spaces, values = block.space.factors or (block.space,), block.predictor.values[rows]
        if block.term.integrates and len(spaces[0].axes[0].grid) == values.shape[1]:
            along_s.append((values, spaces[0]))
        if times > 1 and len(spaces[-1].axes[0].grid) == times:
            operator = block.timed(None).operator(values)
            if isinstance(operator, Pointwise):
                yield partial(_concurrent_step, operator.features, spaces[-1]), residuals
            elif isinstance(operator, Kronecker):
                along_t.append((operator.features, spaces[-1]))
    if along_s:
        yield partial(_integral_step, along_s), residuals
    if along_t:
        features = np.hstack([own for own, _ in along_t])
        yield lambda pull: features @ (features.T @ pull), _beyond(residuals, along_t[0][1])


def _concurrent_step(values: Array, space: Space, pull: Array) -> Array:
    return values * _beyond(np.sum(values * pull, axis=0)[None], space)


def _integral_step(curves: Sequence[tuple[Array, Space]], pull: Array) -> Array:
    return np.sum([own @ _beyond(pull.T @ own, space).T for own, space in curves], axis=0)


def _beyond(values: Array, space: Space) -> Array:
    """Take from each row what a space's functions can represent."""
    functions = space.on_grid
    gram = functions.T @ functions
    gram.flat[:: len(gram) + 1] += ROUNDING * gram.trace()
    left = values - solve_symmetric(gram, (values @ functions).T).T @ functions.T
    return left * (np.vdot(left, left) > ROUNDING * np.vdot(values, values))


def _gain(step: Step, target: Array, unit: Array) -> float:
    """Return what one gradient step on each half explains in the other, if that is sure."""
    half = (np.unique(unit, return_inverse=True)[1] % 2 == 0)[:, None]
    predicted = np.where(half, step(target * ~half), step(target * half))
    parts = np.bincount(unit, np.einsum("it,it->i", predicted, target))
    # Each product of two rows is counted in both halves, which doubles the variance.
    if parts.sum() <= LEAST_ERRORS * np.sqrt(2 * np.sum((parts - parts.mean()) ** 2)):
        return 0.0
    return float(parts.sum() ** 2 / np.vdot(predicted, predicted))
