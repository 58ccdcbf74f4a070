"""Solve for the levels of random terms, block by block."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fdaframe.arrays import Array, Sparse

DENSE = 0.1  # of a matrix: with more of it filled, dense products are quicker
SMALL_WORK = 2e7  # products in eliminating the first term, below which dense ones are quicker


class Blocks(NamedTuple):
    """Between the levels of two terms: `values[i]` joins `first[i]` and `second[i]`."""

    first: Array
    second: Array
    values: Array


class LevelGram(NamedTuple):
    """Z′WZ, where a level has q coefficients. The first term should have the most levels.

    Attributes
    ----------
    distinct, pattern : each term's different (q, q) diagonal blocks, and which each level has.
    between : by the positions of two terms, the earlier first.
    """

    distinct: list[Array]
    pattern: list[Array]
    between: dict[tuple[int, int], Blocks]


def distinct_blocks(blocks: Array) -> tuple[Array, Array]:
    """Return the different ones of (levels, q, q) blocks, and which each level has."""
    flat = blocks.reshape(len(blocks), -1)
    if flat.shape[1] == 1:  # a number is inverted sooner than it is looked up
        return blocks, np.arange(len(blocks))
    marks = np.einsum("lk,k->l", flat, np.random.default_rng(0).random(flat.shape[1]))
    _, first, pattern = np.unique(marks, return_index=True, return_inverse=True)
    return blocks[first], pattern


class Elimination:
    """M = Λ′Z′WZΛ + I, for a (q, rank) root Λ of each term's covariance.

    The first term is eliminated level by level. What remains falls apart where terms are nested,
    so the cost is linear in the levels. Crossed terms leave one dense block.

    Parameters
    ----------
    signed : some weights are negative. Then LinAlgError says that M is not positive definite.

    Attributes
    ----------
    inverse : (patterns, rank, rank), of the first term's diagonal blocks.
    """

    def __init__(self, gram: LevelGram, roots: Sequence[Array], signed: bool = False) -> None:
        self.roots, self.pattern, self._signed = roots, gram.pattern[0], signed
        self.shapes = [(len(own), r.shape[1]) for own, r in zip(gram.pattern, roots, strict=True)]
        self._bounds = np.cumsum([0, *(count * rank for count, rank in self.shapes)])
        own = [
            root.T @ blocks @ root + np.eye(root.shape[1])
            for root, blocks in zip(roots, gram.distinct, strict=True)
        ]
        self._counts = np.bincount(self.pattern, minlength=len(own[0]))
        self.inverse, logs = inverted(own[0], signed)
        self.log_determinant = float(self._counts @ logs)
        if len(roots) > 1:
            first, rest = int(self._bounds[1]), int(self._bounds[-1] - self._bounds[1])
            small = (first + rest) * rest**2 <= SMALL_WORK
            (self._eliminate_densely if small else self._eliminate_first)(gram, own)

    def _eliminate_densely(self, gram: LevelGram, diagonal: list[Array]) -> None:
        first, bounds = self._bounds[1], self._bounds
        columns = np.zeros((bounds[-1], bounds[-1] - first))
        pairs = {
            (a, b): blocks._replace(values=self.roots[a].T @ blocks.values @ self.roots[b])
            for (a, b), blocks in gram.between.items()
        }
        for a, pattern in enumerate(gram.pattern[1:], 1):
            levels = np.arange(len(pattern))
            pairs[a, a] = Blocks(levels, levels, diagonal[a][pattern])
        for (a, b), blocks in pairs.items():
            down, across = _places(blocks)
            columns[bounds[a] + down, bounds[b] - first + across] = blocks.values
            if a:
                columns[bounds[b] + across, bounds[a] - first + down] = blocks.values
        self._reach = self._solve_first(columns[:first])
        rest = columns[first:] - columns[:first].T @ self._reach
        (self._rest,), (logarithm,) = inverted(rest[None], self._signed)
        self.log_determinant += float(logarithm)

    def _solve_first(self, right: Array) -> Array:
        inverse = self.inverse if len(self.inverse) == 1 else self.inverse[self.pattern]
        table = right.reshape(*self.shapes[0], right.shape[1])
        return (inverse * table if inverse.shape[1] == 1 else inverse @ table).reshape(right.shape)

    def _eliminate_first(self, gram: LevelGram, own: list[Array]) -> None:
        count, grid = len(own), list[list[Any]]()
        for a in range(count):
            grid.append([None] * count)
            grid[a][a] = _diagonal((own[a] if a else self.inverse)[gram.pattern[a]])
        for (a, b), (first, second, values) in gram.between.items():
            blocks = Blocks(first, second, self.roots[a].T @ values @ self.roots[b])
            grid[a][b] = _placed(blocks, self.shapes[a][0], self.shapes[b][0])
            grid[b][a] = grid[a][b].T
        cross = _compact(sparse.hstack(grid[0][1:], format="csr"))
        self._reach = grid[0][0] @ cross
        rest = sparse.block_array([row[1:] for row in grid[1:]], format="csr")
        self._rest, logs = _inverted_in_parts(
            sparse.coo_array(rest - cross.T @ self._reach), self._signed
        )
        self.log_determinant += logs

    def reduced(self, values: Sequence[Array]) -> Array:
        """Multiply each term's (levels, q, m) by Λ′, and stack them: (all, m)."""
        return np.vstack(
            [
                (root.T @ own).reshape(len(own) * root.shape[1], own.shape[2])
                for root, own in zip(self.roots, values, strict=True)
            ]
        )

    def split(self, stacked: Array) -> list[Array]:
        """Return each term's (levels, rank, ...) part."""
        parts = [stacked[start:stop] for start, stop in pairwise(self._bounds)]
        return [
            own.reshape(*shape, *own.shape[1:])
            for own, shape in zip(parts, self.shapes, strict=True)
        ]

    def solve(self, right: Array) -> Array:
        """Multiply (all, m) by the inverse of M."""
        first, others = right[: self._bounds[1]], right[self._bounds[1] :]
        alone = self._solve_first(first)
        if not len(others):
            return alone
        others = self._rest @ (others - self._reach.T @ first)
        return np.vstack([alone - self._reach @ others, others])

    def variances(self, design: Sparse) -> Array:
        """Return the diagonal of ZΛ M⁻¹ Λ′Z′, given the ZΛ of numbers with its rows in full."""
        rank, rows = self.shapes[0][1], design.shape[0]
        entries, columns = (part.reshape(rows, -1) for part in (design.data, design.indices))
        inverse = self.inverse[self.pattern[columns[:, 0] // rank]]
        total = np.einsum("ia,iab,ib->i", entries[:, :rank], inverse, entries[:, :rank])
        if len(self.roots) == 1:
            return total
        count = self._rest.shape[0]
        if isinstance(self._reach, np.ndarray):
            left = design @ np.vstack([-self._reach, np.eye(count)])
        else:
            left = _compact(design @ sparse.vstack([-self._reach, sparse.eye_array(count)]))
        if sparse.issparse(self._rest) and not sparse.issparse(left):
            return total + np.sum((self._rest @ left.T).T * left, axis=1)
        return total + (left * (left @ self._rest)).sum(axis=1)

    def inverse_sums(self) -> list[Array]:
        """Add up each term's (rank, rank) diagonal blocks of the inverse of M."""
        sums = [np.einsum("p,pab->ab", self._counts, self.inverse)]
        if len(self.roots) > 1:
            sums[0] += _block_products(self._reach @ self._rest, self._reach, len(sums[0]))
            for (count, rank), start in zip(self.shapes[1:], self._bounds[1:], strict=False):
                at = (start - self._bounds[1] + np.arange(count * rank)).reshape(count, 1, rank)
                rows, columns = map(np.ravel, np.broadcast_arrays(at.swapaxes(1, 2), at))
                sums.append(self._rest[rows, columns].reshape(count, rank, rank).sum(axis=0))
        return sums


def inverted(blocks: Array, signed: bool = False) -> tuple[Array, Array]:
    """Return the inverses of (count, n, n) blocks, and the logarithms of their determinants.

    Unless they are `signed`, each is the identity plus a positive semi-definite matrix. An
    eigenvalue below one is then the rounding of a far larger entry, and is put back.
    """
    if blocks.shape[1] == 1 and (blocks > 0).all():
        return 1 / blocks, np.log(blocks[:, 0, 0])
    try:
        logs = 2 * np.log(np.linalg.cholesky(blocks).diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.linalg.inv(blocks), logs
    except np.linalg.LinAlgError:
        if signed:
            raise
    values, vectors = np.linalg.eigh(blocks)
    values = np.maximum(values, 1)
    return vectors / values[:, None] @ vectors.swapaxes(1, 2), np.log(values).sum(axis=1)


def _inverted_in_parts(matrix: Any, signed: bool) -> tuple[Sparse | Array, float]:
    """Invert each connected part of a matrix in coordinate form, those of one size together."""
    part = connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(part, kind="stable"), np.bincount(part)
    starts, place = np.cumsum(sizes) - sizes, np.empty_like(part)
    place[order] = np.arange(len(part)) - starts[part[order]]
    pieces, total = [], 0.0
    for size in np.unique(sizes):
        parts, inside = np.flatnonzero(sizes == size), sizes[part[matrix.row]] == size
        row, column = matrix.row[inside], matrix.col[inside]
        blocks = np.zeros((len(parts), size, size))
        blocks[np.searchsorted(parts, part[row]), place[row], place[column]] = matrix.data[inside]
        inverse, logs = inverted(blocks, signed)
        members, total = order[starts[parts, None] + np.arange(size)], total + logs.sum()
        pieces.append(np.broadcast_arrays(inverse, members[:, :, None], members[:, None, :]))
    values, rows, columns = (np.concatenate([own[at].ravel() for own in pieces]) for at in range(3))
    return _compact(sparse.csr_array((values, (rows, columns)), matrix.shape)), float(total)


def _places(blocks: Blocks) -> tuple[Array, Array]:
    """Return the rows and columns of the blocks' values, which broadcast against them."""
    _, height, width = blocks.values.shape
    rows = blocks.first[:, None, None] * height + np.arange(height)[:, None]
    return rows, blocks.second[:, None, None] * width + np.arange(width)


def _placed(blocks: Blocks, n_first: int, n_second: int) -> Sparse:
    _, height, width = blocks.values.shape
    values, rows, columns = (
        part.ravel() for part in np.broadcast_arrays(blocks.values, *_places(blocks))
    )
    return sparse.csr_array((values, (rows, columns)), (n_first * height, n_second * width))


def _diagonal(values: Array) -> Sparse:
    levels = np.arange(len(values))
    return _placed(Blocks(levels, levels, values), len(values), len(values))


def _compact(matrix: Sparse) -> Sparse | Array:
    return matrix.toarray() if matrix.nnz > DENSE * matrix.shape[0] * matrix.shape[1] else matrix


def _block_products(left: Any, right: Any, rank: int) -> Array:
    """Return Σ over runs of `rank` rows of left × right′."""
    if not (sparse.issparse(left) or sparse.issparse(right)):
        left, right = (own.reshape(-1, rank, own.shape[1]) for own in (left, right))
        return np.tensordot(left, right, ([0, 2], [0, 2]))
    pair = [sparse.coo_array(own) for own in (left, right)]
    keys = [own.row.astype(np.int64) // rank * own.shape[1] + own.col for own in pair]
    used, places = np.unique(np.concatenate(keys), return_inverse=True)
    tables = np.zeros((2, rank, len(used)))
    for table, own, at in zip(tables, pair, np.split(places, [len(keys[0])]), strict=True):
        table[own.row % rank, at] = own.data
    return tables[0] @ tables[1].T
