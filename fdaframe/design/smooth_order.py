"""A basis's functions in order of smoothness, and their products."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from fdaframe.arrays import Array, Sparse
from fdaframe.interfaces import Space

STEPS = 200  # between the points at which slopes are taken


def smoothest_first(space: Space) -> Array:
    """Return columns that combine the functions, and are orthonormal on the unit domain."""
    gram = space.gram(standardized=True)
    if not space.axes:
        return gram
    roughness = sum(space.roughness(standardized=True).values(), 0 * gram)
    # A little of the slope's square sets a constant before a line, which is as smooth.
    values = space.evaluate(
        np.linspace(space.axes[0].lower, space.axes[0].upper, STEPS + 1)
    ).toarray()
    steps = np.diff(values, axis=0)
    return linalg.eigh(roughness + STEPS * steps.T @ steps, gram)[1]


def row_products(left: Sparse, right: Sparse) -> Sparse:
    """Return the products of each column of one with each of the other, which runs fastest."""
    own = left.tocoo()
    pairs = right[own.row].tocoo()
    columns = own.col[pairs.row].astype(np.int64) * right.shape[1] + pairs.col
    return sparse.csr_array(
        (own.data[pairs.row] * pairs.data, (own.row[pairs.row], columns)),
        (left.shape[0], left.shape[1] * right.shape[1]),
    )
