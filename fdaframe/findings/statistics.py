"""Turn scores into p-values and limits, for weighted means of a contrast over cells.

Each mean is tested twice, and the larger p-value counts. The first test pools the units' noise,
and allows for its skew. It is what a permutation test tends to, and holds for rare events and
skewed noise. The second takes each unit's own noise, as flipping signs does, and holds for noise
that is uneven.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fdaframe.algebra.chunks import thinned
from fdaframe.algebra.numbers import ABOVE_ZERO, FAINT
from fdaframe.arrays import Array
from fdaframe.findings.regressions import ROUNDING
from fdaframe.findings.scores import LEAST_LEFT, UNEXPOSED, Scores, pool_bounds

ENDLESS = 1e6  # degrees of freedom, of a variance that is known
LEAST_SKEW = 1e-4  # below it the correction is lost in rounding, and is not needed
MOST_COMPARED = 32  # windows, in a count of those that are independent
MOST_PARTS = 128  # pools of units, which give each correlation to within 0.1
EVEN_SHARE = 1 / 30  # of the information: a unit with more would alone decide the correlations
# A window's noise may be uneven in a way of its own: the least share of such windows, the
# standard deviation of their log ratios, and the steps in which the share is estimated.
LEAST_APART, APART, STEPS = 0.05, 1.5, 5
LEAK = 1.5  # the true leak is taken to lie between nothing and this multiple of its estimate


class Noise(NamedTuple):
    """What is known of the noise, besides its residuals.

    Attributes
    ----------
    tied : from 0 to 1, how far a unit's score is confined to a few values. Residuals can then
        vanish by chance, so the pooled variance is taken without the effect, as in a score test.
    modelled : the information is itself the pooled variance, as for single events.
    inflation : multiplies the variances, for dependence between units.
    curvature_df : of the loss's curvature, whose error adds to that of a size but of no test.
    """

    tied: float = 0.0
    modelled: bool = False
    inflation: float = 1.0
    curvature_df: float = np.inf


class Statistics(NamedTuple):
    """Each is (means,). Both standard errors are zero where nothing can be tested."""

    estimate: Array
    leak: Array
    pooled: Array
    pooled_df: Array
    skew: Array
    robust: Array
    robust_df: Array

    def ends(self) -> tuple[Array, Array]:
        """Return the least and the greatest estimate that the leak allows."""
        other = self.estimate - LEAK * self.leak
        return np.minimum(self.estimate, other), np.maximum(self.estimate, other)

    def normal_scores(self) -> Array:
        """Return the signed standard normal values that have the same p-values."""
        nearest = np.clip(0, *self.ends())
        sign, size = np.sign(nearest), np.abs(nearest)
        pooled, robust = (size / np.where(se > 0, se, np.inf) for se in (self.pooled, self.robust))
        # Wilson and Hilferty's cube root, on the side of the long tail.
        skew = np.maximum(sign * self.skew, LEAST_SKEW)
        pooled = np.minimum(pooled, 6 / skew * (np.cbrt(1 + skew * pooled / 2) - 1) + skew / 6)
        tails = special.stdtr(self.pooled_df, -pooled), special.stdtr(self.robust_df, -robust)
        return -sign * special.ndtri(np.maximum(np.maximum(*tails), ABOVE_ZERO))

    def limits(self, p_value: Array | float) -> tuple[Array, Array]:
        """Return the range of effects that neither test rejects at a two-sided p-value."""
        pooled, robust = (
            -special.stdtrit(df, p_value / 2) for df in (self.pooled_df, self.robust_df)
        )

        def margin(side: int) -> Array:
            skew = np.maximum(side * self.skew, LEAST_SKEW)
            skewed = 2 / skew * ((1 + skew * (pooled - skew / 6) / 6) ** 3 - 1)
            return np.maximum(np.maximum(pooled, skewed) * self.pooled, robust * self.robust)

        least, greatest = self.ends()
        return least - margin(1), greatest + margin(-1)

    def times(self, unit: float) -> "Statistics":
        sized = ("estimate", "leak", "pooled", "robust")
        return self._replace(**{name: unit * getattr(self, name) for name in sized})


def p_values_of(normal_scores: Array) -> Array:
    return 2 * special.ndtr(-np.abs(normal_scores))


def even_parts(scores: Scores) -> Array:
    """Return one contrast's (cells, pools) parts, from which to take correlations."""
    total = np.maximum(scores.information.sum(axis=1, keepdims=True), ABOVE_ZERO)
    parts = scores.parts / np.sqrt(scores.information / total + EVEN_SHARE)
    return np.add.reduceat(parts, pool_bounds(parts.shape[1], MOST_PARTS), axis=1)


def unit_length(parts: Array) -> Array:
    return parts / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), ABOVE_ZERO)


def statistics_of(scores: Scores, weights: Array, kinds: Array, noise: Noise) -> Statistics:
    """Take one contrast's means, with (means, cells) weights. Those of one kind are alike."""
    estimate, parts = weights @ scores.estimate, weights @ scores.parts
    information = weights**2 @ scores.information
    total = information.sum(axis=1)
    share = information / np.maximum(total, ABOVE_ZERO)[:, None]
    information = np.where(share > UNEXPOSED, information, np.inf)
    left = np.maximum(1 - weights**2 @ scores.spent / information, LEAST_LEFT)
    mass = np.abs(weights) @ scores.mass * (share > UNEXPOSED) * left
    mass /= np.maximum(mass.sum(axis=1, keepdims=True), ABOVE_ZERO)
    root = np.sqrt(np.maximum(share, UNEXPOSED))
    least = (ROUNDING * estimate) ** 2
    pooled = np.maximum(np.sum(mass * (parts / root) ** 2, axis=1), least)
    robust = np.maximum(np.sum(parts**2, axis=1), least)
    pooled_df, robust_df = (
        np.clip(1 / np.maximum(np.sum(table**2 / left, axis=1), FAINT), 1, ENDLESS)
        for table in (mass, share)
    )
    sign = (weights * np.abs(weights)) @ scores.tilt / information
    skew = _skew(parts / root + root * estimate[:, None], root, sign, mass)
    if noise.modelled:
        pooled, pooled_df = total, np.full(len(total), ENDLESS)
    elif len(weights) > 1:
        shapes = unit_length(weights @ even_parts(scores))
        for kind in np.unique(kinds[pooled > 0]):
            at = np.flatnonzero((kinds == kind) & (pooled > 0))
            robust[at], robust_df[at] = _moderated(
                robust[at], robust_df[at], pooled[at], pooled_df[at], shapes[at]
            )
    if noise.tied and not noise.modelled:
        pooled = pooled + noise.tied * (estimate**2 - pooled) / (pooled_df + 1)
        pooled_df = np.minimum(pooled_df / max(1 - noise.tied, FAINT), ENDLESS)
    pooled_df, robust_df = (1 / (1 / df + 1 / noise.curvature_df) for df in (pooled_df, robust_df))
    pooled, robust = (np.sqrt(noise.inflation * variance) for variance in (pooled, robust))
    return Statistics(estimate, weights @ scores.leak, pooled, pooled_df, skew, robust, robust_df)


def _skew(residuals: Array, root: Array, sign: Array, mass: Array) -> Array:
    """Return the skew of the pooled t statistic, given the units' residuals without the effect.

    For noise of skew γ, and weights r of unit length on n units, it is γ (Σr³ − 3 Σr / n). The
    estimate of γ is shrunk by its variance under normal noise, 6 / n.
    """
    mass = mass * np.abs(sign)
    mass = mass / np.maximum(mass.sum(axis=1, keepdims=True), ABOVE_ZERO)
    residuals = residuals * np.sign(sign)
    residuals -= np.sum(mass * residuals, axis=1, keepdims=True)
    residuals /= np.sqrt(np.sum(mass * residuals**2, axis=1, keepdims=True)) + ABOVE_ZERO
    residuals *= mass > 0
    skew, one_in = np.sum(mass * residuals**2 * residuals, axis=1), np.sum(mass**2, axis=1)
    skew *= np.maximum(1 - 6 * one_in / (skew**2 + FAINT), 0)
    return skew * np.sum(sign * root * (root**2 - 3 * one_in[:, None]), axis=1)


def _moderated(
    robust: Array, robust_df: Array, pooled: Array, pooled_df: Array, shapes: Array
) -> tuple[Array, Array]:
    """Draw the robust variances of like windows towards one multiple of their pooled ones.

    A unit that is noisy in one window mostly is in the others, which gives the multiple more
    degrees of freedom than any one window has. A window keeps its own variance as far as its
    ratio is unlikely beside the others'. Return the variances and their degrees of freedom.
    """
    shapes = shapes[thinned(len(shapes), MOST_COMPARED)]
    count, chance = len(shapes), 1 / min(pooled_df.mean(), shapes.shape[1])
    squares = np.sum((shapes @ shapes.T) ** 2) / count - 1
    independent = count / (1 + max(squares - (count - 1) * chance, 0) / max(1 - chance, FAINT))
    ratio = np.maximum(robust / pooled, FAINT)
    excess = np.maximum(1 / robust_df - 1 / pooled_df, 1 / ENDLESS)
    logs, shape = np.log(ratio / ratio.mean()), 1 / (2 * excess)
    alike = shape * (np.log(shape) + logs - np.exp(logs)) - special.gammaln(shape)
    variance = special.polygamma(1, shape) + APART**2
    unlike = -(logs**2) / (2 * variance) - np.log(2 * np.pi * variance) / 2
    apart = np.full(len(logs), LEAST_APART)
    for _ in range(STEPS):
        prior = np.clip(apart.mean(), LEAST_APART, 1 - LEAST_APART)
        apart = special.expit(special.logit(prior) + unlike - alike)
    together = 1 / robust_df - excess * (1 - 1 / max(independent, 1))
    return (
        apart * robust + (1 - apart) * ratio.mean() * pooled,
        1 / (apart / robust_df + (1 - apart) * np.maximum(together, 1 / ENDLESS)),
    )
