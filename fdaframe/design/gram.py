"""Gram matrices in the form that is cheapest to hold, and the Hessian built on them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from fdaframe.arrays import Array, Sparse

Map = Callable[[Array], Array]

SMALL = 700  # up to this size, a dense matrix is quicker than any structure


class Spectrum(NamedTuple):
    """Eigenvalues, and the maps into and out of the coordinates of their eigenvectors."""

    values: Array
    into: Map
    back: Map


def solve_symmetric(matrix: Array, right: Array) -> Array:
    """Solve a positive semi-definite system, lifting the diagonal if rounding requires it."""
    return linalg.cho_solve(factorize(matrix), right, check_finite=False)


def invert(matrix: Array) -> Array:
    """Invert a positive semi-definite matrix, lifting the diagonal if rounding requires it."""
    upper = np.triu(linalg.lapack.dpotri(factorize(matrix)[0])[0])
    inverse = upper + upper.T
    inverse.flat[:: len(matrix) + 1] /= 2
    return inverse


def factorize(matrix: Array) -> Any:
    """Return a Cholesky factor for `scipy.linalg.cho_solve`."""
    for lift in (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-5):
        lifted = matrix + np.diag(lift * (np.abs(matrix.diagonal()) + 1e-200)) if lift else matrix
        try:
            return linalg.cho_factor(lifted, check_finite=False)
        except linalg.LinAlgError:
            continue
    return linalg.cho_factor(matrix + 1e-10 * (np.abs(matrix).max() or 1) * np.eye(len(matrix)))


class Gram(ABC):
    """A symmetric matrix of cross-products."""

    diagonal: Array

    @abstractmethod
    def __matmul__(self, vector: Array) -> Array: ...

    @abstractmethod
    def block(self, columns: Array) -> Array:
        """Return a new dense matrix of these rows and columns."""

    @abstractmethod
    def spectrum(self) -> Spectrum:
        """Return the eigenvalues, leaving out none that is above zero."""

    def near_inverse(self, extra: Sparse) -> Map | None:
        """Return a quick approximation to the inverse of this matrix plus `extra`, if any."""
        return None


class DenseGram(Gram):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.diagonal = matrix, matrix.diagonal()

    def __matmul__(self, vector: Array) -> Array:
        return self.matrix @ vector

    def block(self, columns: Array) -> Array:
        return gather(self.matrix, columns)

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.matrix)
        return Spectrum(np.maximum(values, 0), lambda v: v @ vectors, lambda z: vectors @ z)


class FactorGram(Gram):
    """Z′Z, for a Z with fewer rows than columns."""

    def __init__(self, factor: Array) -> None:
        self.factor, self.diagonal = factor, np.einsum("ik,ik->k", factor, factor)

    def __matmul__(self, vector: Array) -> Array:
        return (self.factor @ vector) @ self.factor

    def block(self, columns: Array) -> Array:
        part = self.factor.take(columns, axis=1)
        return part.T @ part

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.factor @ self.factor.T)
        kept = values > 1e-13 * values[-1]
        vectors = vectors[:, kept] / np.sqrt(values[kept])
        return Spectrum(
            values[kept], lambda v: self.factor @ v @ vectors, lambda z: vectors @ z @ self.factor
        )

    def near_inverse(self, extra: Sparse) -> Map:
        """Woodbury's identity: only a system as large as the observations is factorised."""
        lift = sparse.diags_array(1e-8 * self.diagonal + 1e-14 * extra.diagonal())
        inverse = splu(sparse.csc_array(extra + lift)).solve
        spread = inverse(self.factor.T)
        small = factorize(np.eye(len(self.factor)) + self.factor @ spread)
        return lambda v: inverse(v) - spread @ linalg.cho_solve(small, v @ spread)


class KroneckerGram(Gram):
    """left ⊗ right."""

    def __init__(self, left: Array, right: Array) -> None:
        self.left, self.right = left, right
        self.diagonal = np.outer(left.diagonal(), right.diagonal()).ravel()

    def __matmul__(self, vector: Array) -> Array:
        return (self.left @ vector.reshape(len(self.left), -1) @ self.right).ravel()

    def block(self, columns: Array) -> Array:
        outer, inner = np.divmod(columns, len(self.right))
        block = gather(self.left, outer)
        block *= gather(self.right, inner)
        return block

    def spectrum(self) -> Spectrum:
        (a, u), (b, v) = np.linalg.eigh(self.left), np.linalg.eigh(self.right)
        return Spectrum(
            np.outer(np.maximum(a, 0), np.maximum(b, 0)).ravel(),
            lambda x: (u.T @ x.reshape(len(a), -1) @ v).ravel(),
            lambda z: (u @ z.reshape(len(a), -1) @ v.T).ravel(),
        )

    def near_inverse(self, extra: Sparse) -> Map:
        """Exact where `extra` repeats one block along its diagonal."""
        q, k = len(self.left), len(self.right)
        entries, mean = extra.tocoo(), np.zeros((k, k))
        within = entries.row // k == entries.col // k
        np.add.at(
            mean, (entries.row[within] % k, entries.col[within] % k), entries.data[within] / q
        )
        values, vectors = np.linalg.eigh(self.left)
        inverses = np.linalg.inv(np.maximum(values, 0)[:, None, None] * self.right + mean)
        return lambda x: (
            vectors @ np.einsum("qkl,ql->qk", inverses, vectors.T @ x.reshape(q, k))
        ).ravel()


def gather(matrix: Array, columns: Array) -> Array:
    """Copy some rows and the same columns."""
    if len(columns) == len(matrix) and np.array_equal(columns, np.arange(len(matrix))):
        return matrix.copy()
    return matrix.take(columns, axis=0).take(columns, axis=1)


class Hessian:
    """The curvature of a problem's smooth part: Gram + roughness + a diagonal shift.

    Attributes
    ----------
    size : the number of coefficients.
    diagonal : (size,).
    shift : (size,), the part that comes from ridge penalties.
    cache : for a solver to keep work along a path. Hessians that differ only in `shift` share it.
    """

    def __init__(self, gram: Gram, extra: Sparse, shift: Array | None = None) -> None:
        self._gram, self._extra = gram, extra
        self.size = len(gram.diagonal)
        self.shift = np.zeros(self.size) if shift is None else shift
        self.cache: dict[Any, Any] = {}
        self._base: Hessian | None = None

    @cached_property
    def diagonal(self) -> Array:
        return self._gram.diagonal + self._extra.diagonal() + self.shift

    @cached_property
    def _whole(self) -> Array:
        if self._base is not None:
            return self._base._whole
        whole = self._gram.block(np.arange(self.size))
        whole += self._extra.toarray()
        return whole

    def __matmul__(self, vector: Array) -> Array:
        # A solver, the check of its answer and the next warm start all ask for the same product.
        last = self.cache.get("product")
        if last is None or not np.array_equal(last[0], vector):
            small = self.size <= SMALL
            product = self._whole @ vector if small else self._gram @ vector + self._extra @ vector
            last = self.cache["product"] = vector.copy(), product
        return last[1] + self.shift * vector

    def shifted(self, shift: Array) -> "Hessian":
        """Return the Hessian with another shift."""
        other = Hessian(self._gram, self._extra, shift)
        other.cache, other._base = self.cache, self._base or self
        return other

    def block(self, columns: Array, *, shifted: bool = True) -> Array:
        """Return a new dense matrix of these rows and columns."""
        if self.size <= SMALL:
            block = gather(self._whole, columns)
        else:
            block, entries = self._gram.block(columns), self._extra[columns][:, columns].tocoo()
            block[entries.row, entries.col] += entries.data
        if shifted:
            block.flat[:: len(columns) + 1] += self.shift[columns]
        return block

    def kronecker(self) -> tuple[Array, Array] | None:
        """Return (A, B) if this is A ⊗ B, with no roughness or shift."""
        if not isinstance(self._gram, KroneckerGram):
            return None
        others = self.diagonal - self._gram.diagonal
        pure = others.max() <= 1e-11 * self._gram.diagonal.max()
        return (self._gram.left, self._gram.right) if pure else None

    def solve(self, right: Array, shift: Array | float = 0.0) -> Array:
        """Solve (H + diag(shift)) x = right, using the Gram matrix's structure if it pays."""
        shift = self.shift + shift
        if self.size > SMALL or isinstance(self._gram, FactorGram):
            extra = self._extra + sparse.diags_array(shift)
            if inverse := self._gram.near_inverse(extra):
                shape = (self.size, self.size)
                system = LinearOperator(shape, lambda v: self._gram @ v + extra @ v, dtype=float)
                helper = LinearOperator(shape, inverse, dtype=float)
                solution, failed = cg(system, right, rtol=1e-11, maxiter=200, M=helper)
                if not failed:
                    return solution
        matrix = self.block(np.arange(self.size), shifted=False)
        matrix.flat[:: self.size + 1] += shift
        return solve_symmetric(matrix, right)
