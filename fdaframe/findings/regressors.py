"""What stands for each effect in the regressions that test it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from fdaframe.algebra.gram import factorize, invert
from fdaframe.arrays import Array
from fdaframe.design.model_matrix import Block
from fdaframe.design.response import Response
from fdaframe.design.sampling import OwnTimes
from fdaframe.design.scattered import pieces_of
from fdaframe.design.timed_term import TimedTerm
from fdaframe.findings.cells import Cells
from fdaframe.interfaces import Kronecker, Space, component

MOST_COMPONENTS = 20  # of an integral, to adjust the other effects for
NEGLIGIBLE = 1e-6  # of the first component's size
LIFT = 1e-8  # of a column's square, for those that others explain entirely


class Regressors(NamedTuple):
    """One effect's columns.

    Attributes
    ----------
    values : (cells, rows, columns), with one cell if they are the same in all.
    units : (columns,), from a coefficient to the user's units. It is None for an integral, whose
        columns are principal components and can only show that it matters somewhere.
    """

    effect: str
    values: Array
    units: Array | None

    def in_cell(self, cell: int) -> Array:
        return self.values[cell if len(self.values) > 1 else 0]


def is_pointwise(block: Block, response: Response) -> bool:
    """Tell whether each coefficient is a number, or acts at one time of the response only."""
    axes, grid = block.space.axes, response.variable.grid
    if not axes or block.term.integrates or len(axes) > 1 or grid is None:
        return not axes
    return np.array_equal(axes[0].grid, grid)


def regressors_of(block: Block, response: Response, cells: Cells) -> Regressors:
    name = block.predictor.name
    if not is_pointwise(block, response):
        return Regressors(name, _components(block, response, cells), None)
    units = response.unit / block.predictor.scale[: block.width]
    values, grid = _multiplied(block, response, cells), response.variable.grid
    if grid is not None and (thin := block.predictor.variable.is_thin(grid[cells.middle])).any():
        values = values * ~thin[:, None, None]
    return Regressors(name, values, units)


def decorrelated(regressors: list[Regressors], others: Array) -> list[Regressors]:
    """Make each integral's components uncorrelated, given all other columns, by Gram and Schmidt.

    Each component is tested given the rest. Beside a similar effect, as a smooth times a number
    far from zero is beside the plain smooth, they would otherwise hide each other. The span of
    each effect stays the same. Columns that differ from cell to cell are left as they are.
    """
    fixed = {at: own.values[0] for at, own in enumerate(regressors) if len(own.values) == 1}
    if not any(regressors[at].units is None for at in fixed):
        return regressors
    design = np.hstack([*fixed.values(), others])
    design = design - design.mean(axis=0)
    gram = design.T @ design
    inverse = invert(gram + np.diag(LIFT * gram.diagonal() + (gram.diagonal() == 0)))
    results, stop = list(regressors), 0
    for at, columns in fixed.items():
        span = slice(stop, stop := stop + columns.shape[1])
        if regressors[at].units is None:
            root = np.triu(factorize(invert(inverse[span, span]))[0])
            turned = linalg.solve_triangular(root, columns.T, trans="T").T
            results[at] = regressors[at]._replace(values=(turned / turned.std(axis=0))[None])
    return results


def _multiplied(block: Block, response: Response, cells: Cells) -> Array:
    """Return what the coefficients multiply: the term's effect when one of them is 1 throughout."""
    space, values, sampling = block.space, block.values, response.sampling
    if space.axes:
        space = Space(component.built_in("basis", "bspline", n_basis=1, order=1), space.axes)
    times, units = block.timed(response.variable.grid).times, np.eye(block.width)
    term = TimedTerm(
        block.term, space, block.predictor.variable.grid, times, values, bool(block.predictor.by)
    )
    if type(one := term.operator(values[:1])) is Kronecker and (one.right == 1).all():
        return term.operator(values).features[None]
    if isinstance(sampling, OwnTimes):
        columns = np.zeros((block.width, sampling.count))
        for span, alive, design in pieces_of(sampling, [(term, values)]):
            columns[alive, span] = design.T
        return np.stack([cells.of(own) for own in columns], axis=2)
    return np.stack([cells.of(term.apply(values, own)) for own in units], axis=2)


def _components(block: Block, response: Response, cells: Cells) -> Array:
    """Return the principal components of the design in the middle of each cell, largest first."""
    term, positions = block.timed(response.variable.grid), cells.middle
    if len(term.times) > len(cells) and term.is_local:
        operator = term.operator(block.values, term.space_at(term.times[positions]))
        positions = np.arange(len(cells))
    else:
        operator = term.operator(block.values)
    if type(operator) is Kronecker:
        return _scores(operator.features)[None]
    scores = [_scores(operator.piece(slice(at, at + 1))[1][:, 0]) for at in positions.tolist()]
    values = np.zeros((len(cells), len(block.values), max(own.shape[1] for own in scores)))
    for cell, own in enumerate(scores):
        values[cell, :, : own.shape[1]] = own
        # A component's sign is arbitrary, and must agree between cells for them to add up.
        values[cell] *= np.where(np.sum(values[cell] * values[max(cell - 1, 0)], axis=0) < 0, -1, 1)
    return values


def _scores(design: Array) -> Array:
    centred = design - design.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(design))
    kept = np.flatnonzero(variances > NEGLIGIBLE**2 * variances.max(initial=0))[::-1][
        :MOST_COMPONENTS
    ]
    return design @ (directions[:, kept] / np.sqrt(variances[kept]))
