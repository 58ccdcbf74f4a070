"""Degrees of freedom: tr (G + P)⁻¹G on the support, with P the Hessian of the penalties."""

from __future__ import annotations

import numpy as np
from scipy import linalg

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
    system = minimiser.hessian.block(support) - radial.T @ radial
    system.flat[:: len(support) + 1] += diagonal
    return np.einsum("ij,ij->i", invert(system), gram)


def total(minimiser: Minimiser, minimum: Minimum) -> float:
    """With more coefficients than rows, take the trace from the rows' side."""
    gram, support = minimiser.subset.anchor.gram, np.flatnonzero(minimum.coefficients)
    if not isinstance(gram, FactorGram) or len(support) <= (rows := gram.columns.shape[1]):
        return float(shares(minimiser, minimum).sum())
    diagonal, radial = _bends(minimum, support)
    diagonal = diagonal + LIFT * minimiser.scales.curvature[support]
    smoothing: Sparse = minimiser.smoothing[support][:, support]
    edges = np.unique(
        np.searchsorted(support, [*minimiser.scales.matrix.starts, len(gram.diagonal)])
    )
    white = gram.columns[support] / gram.count**0.5
    for span in map(slice, edges[:-1], edges[1:]):  # P joins no two effects
        block = (
            smoothing[span, span].toarray()
            + np.diag(diagonal[span])
            - radial[:, span].T @ radial[:, span]
        )
        white[span] = np.triu(linalg.lapack.dtrtri(factorize(block)[0])[0]).T @ white[span]
    root = linalg.lapack.dtrtri(factorize(white.T @ white + np.eye(rows))[0])[0]
    return rows - float(np.sum(np.triu(root) ** 2))


def _bends(minimum: Minimum, support: Array) -> tuple[Array, Array]:
    """Return d and R such that the penalties' Hessian is diag(d) − R′R, but for the roughness."""
    b, penalty = minimum.coefficients, minimum.penalty
    diagonal, groups = penalty.ridge()[support], penalty.groups[2]
    # Shrinkage that levels off, as SCAD's does, adds as many df as it takes away.
    if (
        not groups.count
        or not (lasting := penalty.linear_majoriser(np.full_like(b, 1e100)).thresholds > 0).any()
    ):
        return diagonal, np.zeros((0, len(support)))
    norm, lengths = (
        GroupNorm(0 * b, groups, penalty.linear_majoriser(b).thresholds * lasting),
        groups.norms(b),
    )
    factors = np.sqrt(norm.thresholds / np.maximum(lengths, 1e-100) ** 3)
    radial = groups.matrix(groups.entries(b) * factors[groups.owners])[np.flatnonzero(lengths)]
    return diagonal + norm.quadratic_majoriser(b)[support], radial[:, support].toarray()
