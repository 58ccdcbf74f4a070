"""Estimate the covariances of a linear mixed model by restricted maximum likelihood.

All are relative to the noise's variance, and are held as roots Λ, with ΛΛ′ the covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fdaframe.algebra import covariance_search
from fdaframe.algebra.covariance_search import Size
from fdaframe.algebra.elimination import Elimination, LevelGram
from fdaframe.algebra.numbers import FAINT, SLIP
from fdaframe.arrays import Array

LOG_LIMIT = 12.0  # of a root's diagonal; beyond it a variance is as good as zero, or infinite
MOST_STEPS = 30  # of the update, which usually settles within ten
LONGEST_STEP = 30.0  # the factor by which a variance may change at once
ENOUGH = 1e-3  # of the deviance for each level: a step that gains less is the last
LEAST_GAIN = 0.1  # of the deviance, however few the levels: far below its sampling error
# Of the fixed effects' diagonal, to settle those that the data leave open. The least that works.
LIFTS = 1e-12, 1e-9, 1e-6, 1e-3, 1.0
CLEAR_GAIN = 4.0  # of the deviance, as from a variance that is two standard errors too small
UNINFORMED = 1e-7  # degrees of freedom: a variance with fewer is left where it is
TOLERANCE = 1e-6  # in standard errors, so that variances agree with other programs' to four digits


class Equations(NamedTuple):
    """Weighted cross-products of the levels' design Z, the fixed design X and the response y.

    Attributes
    ----------
    cross : each term's (levels, q, fixed + 1) part of Z′W[X y].
    dense : [X y]′W[X y], with any known penalty on the fixed effects added.
    ridged : marks the fixed effects that share a ridge, which is estimated too.
    df : the number of values, less that of the fixed effects that nothing shrinks.
    noise : its variance, if that is known.
    """

    gram: LevelGram
    cross: list[Array]
    dense: Array
    ridged: Array
    df: float
    noise: float | None = None

    def sizes(self) -> list[Size]:
        """Return each term's, and then that of the ridged effects if there are any."""
        masses = [
            np.einsum("pqq->p", blocks)[pattern] / blocks.shape[1]
            for blocks, pattern in zip(self.gram.distinct, self.gram.pattern, strict=True)
        ]
        masses.append(self.dense.diagonal()[:-1][self.ridged])
        return [Size(len(mass), 1 / (mass.mean() or 1.0)) for mass in masses if len(mass)]


class Estimate:
    """The solution of the mixed-model equations at some roots and a ridge.

    Attributes
    ----------
    deviance : −2 × the restricted log likelihood, but for a constant.
    levels : each term's (levels, q) predictions.
    seen, explained : each term's (rank, rank) sum of squared spherical effects over the noise,
        and what that is expected to be. They are equal at the maximum of the likelihood.
    """

    def __init__(self, equations: Equations, roots: Sequence[Array], ridge: float) -> None:
        self.roots, self.ridge, ridged = list(roots), ridge, equations.ridged
        self._has_ridge, system = bool(ridged.any()), Elimination(equations.gram, roots)
        reduced = system.reduced(equations.cross)
        solved = system.solve(reduced)
        left = equations.dense - reduced.T @ solved
        whitening = _inverse_root(left[:-1, :-1], ridge * ridged, equations.dense.diagonal()[:-1])
        self.fixed = whitening @ (left[:-1, -1] @ whitening)
        squares = max(
            left[-1, -1] - self.fixed @ left[:-1, -1], SLIP * equations.dense[-1, -1], FAINT
        )
        self.noise = equations.noise or squares / equations.df
        self.deviance = (
            squares / self.noise
            + equations.df * np.log(self.noise)
            + system.log_determinant
            - 2 * np.log(whitening.diagonal()).sum()
            - ridged.sum() * np.log(ridge)
        )
        spherical = system.split(solved[:, -1] - solved[:, :-1] @ self.fixed)
        self.levels = [own @ root.T for own, root in zip(spherical, roots, strict=True)]
        self.seen = [own.T @ own / self.noise for own in spherical]
        self.explained = [
            len(spread) * np.eye(len(doubt)) - doubt - (spread @ spread.swapaxes(1, 2)).sum(0)
            for spread, doubt in zip(
                system.split(solved[:, :-1] @ whitening), system.inverse_sums(), strict=True
            )
        ]
        self.ridge_seen = ridge * float(self.fixed**2 @ ridged) / self.noise
        self.ridge_explained = float((1 - ridge * np.sum(whitening**2, axis=1)) @ ridged)

    @property
    def slopes(self) -> list[Array]:
        """See `covariance_search.Deviance`. The ridge counts as the inverse of a variance."""
        of_ridge = np.full((1, 1), self.ridge_explained - self.ridge_seen)
        return [*map(np.subtract, self.explained, self.seen), *[of_ridge] * self._has_ridge]

    @property
    def gradient(self) -> Array:
        return np.zeros(0)

    def steps(self) -> Array:
        return np.zeros((0, 0))

    def next_ridge(self) -> float:
        return self.ridge / float(_step(self.ridge_seen, self.ridge_explained))


def _inverse_root(matrix: Array, ridges: Array, masses: Array) -> Array:
    """Return the upper triangular U for which UU′ is the inverse of a matrix with its ridges.

    The matrix is what the levels leave of one with the diagonal `masses`, so its rounding is in
    proportion to those. An effect that has no mass is one that these rows never see.
    """
    masses = np.where(masses > SLIP * masses.max(initial=0), masses, masses.max(initial=0) or 1.0)
    for lift in LIFTS if len(matrix) else ():
        upper, failed = lapack.dpotrf(matrix + np.diag(ridges + lift * masses), clean=True)
        if not failed:
            return lapack.dtrtri(upper, overwrite_c=True)[0]
    return np.diag((ridges + masses) ** -0.5)


def _step(seen: Array | float, explained: Array | float) -> Array:
    """Return the factor for a variance, by the update of Wood and Fasiolo (2017)."""
    ratio = np.where(np.greater(explained, UNINFORMED), seen / np.maximum(explained, UNINFORMED), 1)
    return np.clip(ratio, 1 / LONGEST_STEP, LONGEST_STEP)


def unstructured(
    equations: Equations, start: Estimate | None = None, tolerance: float = TOLERANCE
) -> Estimate:
    """Maximise over all covariances and the ridge. It suits small ones."""
    sizes, ridged = equations.sizes(), bool(equations.ridged.any())
    count = len(equations.cross)
    widths = [cross.shape[1] for cross in equations.cross] + [1] * ridged
    covariances = [size.sampling * np.eye(q) for size, q in zip(sizes, widths, strict=True)]
    if start:
        covariances = [root @ root.T for root in start.roots]
        covariances += [np.full((1, 1), 1 / start.ridge)] * ridged

    def at(roots: list[Array], _: Array) -> Estimate:
        variance = max(roots[-1].item() ** 2, SLIP * sizes[-1].sampling) if ridged else 1.0
        return Estimate(equations, roots[:count], 1 / variance)

    return at(*covariance_search.minimise(at, covariances, sizes, np.zeros(0), tolerance))


def by_octaves(
    equations: Equations,
    n_functions: Sequence[int],
    start: Estimate | None = None,
    steps: int = MOST_STEPS,
) -> Estimate:
    """Maximise over diagonal covariances, with one free variance for each octave of functions.

    A level's coefficients are runs of `n_functions`, each in order from the smoothest. The update
    multiplies each variance, so one that is far too small gains next to nothing in a step. Before
    the search ends, any such variance is therefore tried at the size that the data ask for.
    """
    octaves, roots = [], []
    for cross, size in zip(equations.cross, n_functions, strict=True):
        run, rank = np.divmod(np.arange(cross.shape[1]), size)
        octaves.append(run * size + np.ceil(np.log2(rank + 1)).astype(int))
        roots.append(np.diag(1 / (rank + 1)))
    enough = max(ENOUGH * sum(map(len, equations.cross)), LEAST_GAIN)

    def moved(here: Estimate, rule: Callable[[Array, Array, Array], Array]) -> Estimate:
        roots, changed = [], False
        for root, octave, levels, *sides in zip(
            here.roots, octaves, here.levels, here.seen, here.explained, strict=True
        ):
            seen, explained = (np.bincount(octave, side.diagonal()) for side in sides)
            factors = rule(seen, explained, len(levels) * np.bincount(octave))[octave]
            roots.append(np.minimum(root * np.sqrt(factors), np.exp(LOG_LIMIT)))
            changed |= bool((factors != 1).any())
        totals = here.ridge_seen, here.ridge_explained, equations.ridged.sum()
        factor = float(rule(*map(np.asarray, totals)))
        return Estimate(equations, roots, here.ridge / factor) if changed or factor != 1 else here

    best = Estimate(equations, start.roots if start else roots, start.ridge if start else 1.0)
    for _ in range(steps):
        before, best = best.deviance, moved(best, lambda seen, known, _: _step(seen, known))
        if abs(before - best.deviance) < enough:
            if (revived := moved(best, _revival)).deviance > best.deviance - enough:
                break
            best = revived
    return best


def _revival(seen: Array, explained: Array, count: Array) -> Array:
    """Return the factor of Fisher's scoring for a variance that is clearly too small, or else one.

    If `count` effects are equally well determined, the deviance can fall by count (ρ − 1 − log ρ)
    for ρ = seen / explained, and does so at the factor 1 + (ρ − 1) count / explained.
    """
    explained = np.maximum(explained, SLIP * np.maximum(count, 1))
    ratio = np.maximum(seen / explained, 1)
    clear = count * (ratio - 1 - np.log(ratio)) > CLEAR_GAIN
    return np.where(clear, 1 + (ratio - 1) * count / explained, 1.0)


def refined(equations: Equations, start: Estimate, steps: int, doubt: float) -> Estimate:
    """Take EM steps to a full covariance, with the start worth `doubt` levels for each function.

    What the data determine well moves at once, and the rest stays near the smooth start.
    """
    best, priors = start, [root @ root.T for root in start.roots]
    for _ in range(steps):
        roots = []
        for root, prior, levels, seen, explained in zip(
            best.roots, priors, best.levels, best.seen, best.explained, strict=True
        ):
            count, worth = len(levels), doubt * len(prior)
            total = root @ (seen - explained + count * np.eye(len(seen))) @ root.T
            values, vectors = np.linalg.eigh((total + worth * prior) / (count + worth))
            roots.append(vectors * np.sqrt(np.maximum(values, 0)))
        best = Estimate(equations, roots, best.next_ridge())
    return best
