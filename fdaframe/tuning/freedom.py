"""Degrees of freedom: tr (G + P)⁻¹G on the support, with P the Hessian of the penalties."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from fdaframe.algebra.gram import FactorGram, factorize, invert
from fdaframe.arrays import Array, Sparse
from fdaframe.fitting.minimiser import Minimiser, Minimum
from fdaframe.interfaces.groups import GroupNorm

LIFT = 1e-9  # of the curvature, where P has none


def shares(minimiser: Minimiser, minimum: Minimum) -> Array:
    """Return the diagonal of that matrix."""
    if not len(support := np.flatnonzero(minimum.coefficients)):
        return np.zeros(0)
    gram, (diagonal, radial) = minimiser.subset.anchor.gram.block(support), _bends(minimum, support)
    system = minimiser.hessian.block(support)
    if radial.nnz:
        dense = radial.toarray()
        system -= dense.T @ dense
    system.flat[:: len(support) + 1] += diagonal
    return np.einsum("ij,ij->i", invert(system), gram)


def total(minimiser: Minimiser, minimum: Minimum) -> float:
    """With more coefficients than rows, take the trace from the rows' side."""
    gram, support = minimiser.subset.anchor.gram, np.flatnonzero(minimum.coefficients)
    if not isinstance(gram, FactorGram) or len(support) <= (rows := gram.columns.shape[1]):
        return float(shares(minimiser, minimum).sum())
    diagonal, radial = _bends(minimum, support)
    diagonal = sparse.diags_array(diagonal + LIFT * minimiser.scales.curvature[support])
    bends = (minimiser.smoothing[support][:, support] + diagonal - radial.T @ radial).tocoo()
    # P joins no two effects, so those with supports of one size are whitened together.
    effect = np.searchsorted(minimiser.scales.matrix.starts, support, "right")
    sizes, kernel = np.bincount(effect)[effect], np.eye(rows, order="F")
    for size in np.unique(sizes):
        chosen = sizes == size
        place, entries = np.cumsum(chosen) - 1, chosen[bends.row]
        blocks = np.zeros((chosen.sum(), size))
        blocks[place[bends.row[entries]], place[bends.col[entries]] % size] = bends.data[entries]
        roots = [_inverse_root(own).T for own in blocks.reshape(-1, size, size)]
        white = np.array(roots) @ gram.columns[support[chosen]].reshape(-1, size, rows)
        kernel = linalg.blas.dsyrk(1 / gram.count, white.reshape(-1, rows).T, 1.0, kernel)
    return rows - float(np.sum(_inverse_root(kernel) ** 2))


def _inverse_root(matrix: Array) -> Array:
    """Return U⁻¹, for the matrix U′U whose upper triangle is given."""
    root, failed = linalg.lapack.dpotrf(matrix)
    return linalg.lapack.dtrtri(np.triu(factorize(matrix)[0]) if failed else root)[0]


def _bends(minimum: Minimum, support: Array) -> tuple[Array, Sparse]:
    """Return d and R such that the penalties' Hessian is diag(d) − R′R, but for the roughness."""
    b, penalty = minimum.coefficients, minimum.penalty
    diagonal, groups = penalty.ridge()[support], penalty.groups[2]
    # Shrinkage that levels off, as SCAD's does, adds as many df as it takes away.
    if (
        not groups.count
        or not (lasting := penalty.linear_majoriser(np.full_like(b, 1e100)).thresholds > 0).any()
    ):
        return diagonal, sparse.csr_array((0, len(support)))
    norm, lengths = (
        GroupNorm(0 * b, groups, penalty.linear_majoriser(b).thresholds * lasting),
        groups.norms(b),
    )
    factors = np.sqrt(norm.thresholds / np.maximum(lengths, 1e-100) ** 3)
    radial = groups.matrix(groups.entries(b) * factors[groups.owners])[np.flatnonzero(lengths)]
    return diagonal + norm.quadratic_majoriser(b)[support], radial[:, support]
