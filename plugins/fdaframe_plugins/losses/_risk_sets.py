"""Sums over nested risk sets, each in time that is linear in the rows.

Rows with one time and one outcome form a *group*. Groups are in order of time, events first. A
group of events takes Efron's *steps*: in each, the share f of its own risk is still in the set.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fdaframe.interfaces import Array

MOST_COPIES = 1_000_000  # of events; with more, whole weights are taken as any others
FAINTEST = -300.0  # η below the greatest, beyond which a risk could not be squared
ABOVE_ZERO = 1e-300  # in place of a zero that is divided by


class RiskSets:
    """What does not depend on η.

    Attributes
    ----------
    group, weights, observed : (rows,), each one's group, weight, and weight if it is an event.
    owner, share, step_weight : (steps,).
    """

    def __init__(self, times: Array, events: Array, weights: Array) -> None:
        keys, self.group = np.unique(times + 1j * ~events, return_inverse=True)
        self.times, self.count, self.mean_weight = keys.real, len(keys), weights.mean()
        self.weights = weights / self.mean_weight
        self.observed = self.weights * events
        self.died = np.bincount(self.group, self.observed)
        copies = (weights == np.round(weights)).all() and weights @ events <= MOST_COPIES
        steps = np.bincount(self.group, weights * events if copies else events).astype(int)
        self.owner = np.repeat(np.arange(self.count), steps)
        left = np.cumsum(steps)[self.owner] - np.arange(len(self.owner))
        self.share = left / steps[self.owner]
        self.step_weight = self.died[self.owner] / steps[self.owner]
        self._last: Risks | None = None

    def at(self, eta: Array) -> "Risks":
        """The value, the gradient and the Hessian are mostly wanted at one η in a row."""
        last = self._last
        if last is None or not np.array_equal(last.eta, eta[:, 0]):
            last = self._last = Risks(self, eta[:, 0].copy())
        return last

    def concordance(self, eta: Array) -> float | None:
        """Return Harrell's C: how often the earlier of two events has the higher η.

        The pairs are counted by the first bit in which the numbers of their groups differ.
        """
        rank, rows = np.unique(eta, return_inverse=True)[1], len(eta)
        agreeing = pairs = 0.0
        for bit in range(self.count.bit_length()):
            later, block = (self.group >> bit) % 2 == 1, (self.group >> (bit + 1)) * rows
            order = np.flatnonzero(later)[np.argsort((block + rank)[later])]
            keys, sums = (block + rank)[order], np.append(0, np.cumsum(self.weights[order]))
            start, below, up_to, stop = (
                self.observed[~later] @ sums[keys.searchsorted((block + shift)[~later])]
                for shift in (0, rank, rank + 1, rows)
            )
            agreeing, pairs = agreeing + (below + up_to) / 2 - start, pairs + stop - start
        return agreeing / pairs if pairs > 0 else None


class Risks:
    """The sums at one η. Tables are (rows, m).

    Attributes
    ----------
    risk : (rows,), weight × exp η, up to one factor.
    own, rest : (groups,), the risk in each, and in all that follow it.
    """

    def __init__(self, sets: RiskSets, eta: Array) -> None:
        self._sets, self.eta = sets, eta
        self._level = np.maximum(eta - eta.max(), FAINTEST)
        self.risk = sets.weights * np.exp(self._level)
        self.own = np.bincount(sets.group, self.risk)
        self.rest = _following(self.own)
        self._at_risk = self.rest[sets.owner] + sets.share * self.own[sets.owner]

    def _by_group(self, steps: Array) -> Array:
        return np.bincount(self._sets.owner, self._sets.step_weight * steps, self._sets.count)

    @cached_property
    def _hazards(self) -> tuple[Array, Array]:
        """What each group's steps add to the hazard of later rows, and to that of its own."""
        return self._by_group(1 / self._at_risk), self._by_group(self._sets.share / self._at_risk)

    @cached_property
    def _bends(self) -> list[Array]:
        """Σ weight × f^k / (risk in the set)², for k = 0, 1, 2."""
        inverse = self._at_risk**-2.0
        return [self._by_group(self._sets.share**k * inverse)[:, None] for k in range(3)]

    @cached_property
    def expected(self) -> Array:
        """Each row's risk times the hazard that it lived through."""
        for_later, for_own = self._hazards
        return self.risk * (_preceding(for_later) + for_own)[self._sets.group]

    def losses(self) -> Array:
        sets = self._sets
        logs = self._by_group(np.log(self._at_risk * sets.mean_weight))
        return sets.observed * (
            (logs / np.maximum(sets.died, ABOVE_ZERO))[sets.group] - self._level
        )

    def cumulative_hazard(self) -> tuple[Array, Array]:
        died = self._sets.died > 0
        return self._sets.times[died], np.cumsum(self._hazards[0])[died] / np.exp(self.eta.max())

    def _sums(self, table: Array) -> tuple[Array, Array]:
        """Return each group's sum of risk × table, and that of all that follow it."""
        sets = self._sets
        if table.shape[1] == 1:
            own = np.bincount(sets.group, self.risk * table[:, 0])[:, None]
        else:
            own = sparse.csc_array((self.risk, sets.group, np.arange(len(table) + 1))) @ table
        return own, _following(own)

    def product(self, table: Array) -> Array:
        (own, rest), (plain, once, twice) = self._sums(table), self._bends
        means = _preceding(plain * rest + once * own) + once * rest + twice * own
        return self.expected[:, None] * table - self.risk[:, None] * means[self._sets.group]

    def scores(self, table: Array) -> Array:
        """Return minus the score residuals."""
        sets, (own, rest), (for_later, for_own) = self._sets, self._sums(table), self._hazards
        means = for_later[:, None] * rest + for_own[:, None] * own
        means /= np.maximum(sets.died, ABOVE_ZERO)[:, None]
        return self.product(table) - sets.observed[:, None] * (table - means[sets.group])

    def root(self, table: Array) -> Array:
        """A set's sum of squares is that within its groups, and between each and its followers."""
        (own, rest), (for_later, for_own) = self._sums(table), self._hazards
        before, group = _preceding(for_later), self._sets.group
        within = np.sqrt(before + for_own)
        between = np.sqrt(self.rest * (before / (self.own + self.rest) + self._bends[1][:, 0]))
        own *= ((between - within) / self.own)[:, None]
        own -= rest * (between / np.maximum(self.rest, ABOVE_ZERO))[:, None]
        return np.sqrt(self.risk)[:, None] * (within[group, None] * table + own[group])


def _preceding(values: Array) -> Array:
    sums = np.zeros_like(values)
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums


def _following(values: Array) -> Array:
    return _preceding(values[::-1])[::-1]
