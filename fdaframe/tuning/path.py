"""A path of strengths, for one setting of every other option."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.model_matrix import Direction
from fdaframe.errors import Place
from fdaframe.fitting.minimiser import Minimiser
from fdaframe.fitting.starts import sets_zeros, starts_warm
from fdaframe.interfaces import Term
from fdaframe.tuning.candidate import FittedCandidate
from fdaframe.tuning.entry import entry_strengths
from fdaframe.tuning.experiment import Experiment
from fdaframe.tuning.scoreboard import Scoreboard
from fdaframe.tuning.walk import Stop, walk

TUNING_TOLERANCE = 1e-6
MARGIN = 3  # a best strength needs this many worse ones on each side
DEEPEST = 1e-10  # of the first strength
FLAT = 1e-5  # relative change in the score below which a path has levelled out


class StrengthPath:
    """Candidates at positions 0, 1, 2, ..., from the strongest penalty down, fitted on demand.

    The terms that leave `strength` out share the path. Without any, the path runs through the
    first list of strengths. `first` holds the first fit of each subset, for adaptive penalties.
    `near` is a path at other options, from which convex fits start.
    """

    def __init__(
        self,
        experiment: Experiment,
        scoreboard: Scoreboard,
        terms: Sequence[Term],
        roughness: Mapping[Direction, float],
        settings: Mapping[Place, Any],
        first: Sequence[Array] | None,
        near: "StrengthPath | None",
    ) -> None:
        self._experiment, self._scoreboard, self.terms = experiment, scoreboard, terms
        self._roughness, self._settings = roughness, settings
        self._folds = folds = experiment.folds(terms)
        self.candidates: dict[int, FittedCandidate] = {}
        self._hints = near.candidates if near and near._folds is folds else {}
        self.scores: dict[int, float] = {}
        penalties = [term.penalty for term in terms]
        smoothing = folds.scales.smoothing(roughness)
        groups = folds.matrix.group_structure(penalties)
        minimisers = {
            subset: Minimiser(
                folds.scales,
                subset,
                smoothing,
                groups,
                experiment.solver,
                first[index] if first else None,
            )
            for index, subset in enumerate(folds.training)
        }
        self._minimisers = list(minimisers.values())
        self._slots = [list(minimisers).index(subset) for subset in folds.training]
        self._warm = starts_warm(folds.calibration.loss, penalties)
        self._refitted = all(penalty.refit for penalty in penalties)
        self._free = [i for i, penalty in enumerate(penalties) if penalty.strength is None]
        self._listed = [i for i, p in enumerate(penalties) if isinstance(p.strength, tuple)]
        self._given = [p.strength if isinstance(p.strength, float) else 0.0 for p in penalties]
        tuner = experiment.recipe.tuner
        self._step = tuner.path_ratio ** (1 / (tuner.path_length - 1))
        if self._free:
            self.length = tuner.path_length
            self._limit = max(self.length, int(np.log(DEEPEST) / np.log(self._step)))
            self._tops, self._sparse = self._first_strengths(), self._zeroed()
            if not self._warm:  # only from a warm start are the entry strengths exact
                self._raise_tops()
        else:
            self._list = (
                sorted(penalties[self._listed[0]].strength, reverse=True) if self._listed else []
            )
            self.length = self._limit = max(len(self._list), 1)

    def strengths(self, position: int) -> list[float]:
        """Return each term's strength at a position."""
        strengths = list(self._given)
        for term in self._free:
            strengths[term] = self._tops[term] * self._step**position
        if self._listed:
            strengths[self._listed[0]] = self._list[position]
        return strengths

    def _first_strengths(self) -> dict[int, float]:
        """Find strengths that leave the free terms zero in every subset.

        They are in such a ratio that terms enter in the order of their effects' sizes, which
        lets a useless term stay out. Terms of one type with one penalty share their strength.
        """
        tasks = [(own, self._given, self._free, TUNING_TOLERANCE / 100) for own in self._minimisers]
        found = self._experiment.map(entry_strengths, tasks)
        entries = dict(zip(self._free, np.max(found, axis=0), strict=True))
        kinds = {i: (type(self.terms[i]), self.terms[i].penalty) for i in self._free}
        largest = max(size for _, size in entries.values())
        tops = {}
        for term in self._free:
            strength, size = np.max([entries[i] for i in kinds if kinds[i] == kinds[term]], axis=0)
            power = self.terms[term].penalty.power() or 1.0
            tops[term] = (
                1.001 * float(strength * (largest / size) ** (2 - power) if size else strength)
                or 1.0
            )
        return tops

    def _zeroed(self) -> Array:
        """Mark the coefficients that the free terms' penalties can set to zero."""
        marks = np.zeros(self._minimisers[0].hessian.size, dtype=bool)
        for term in self._free:
            penalty, columns, span = self._minimisers[0].parts[term]
            marks[columns] = span.stop > span.start and sets_zeros(penalty)
        return marks

    def _raise_tops(self) -> None:
        """Double the first strengths until they do leave the free terms zero."""
        for minimiser in self._minimisers:
            for _ in range(40):
                if (
                    not walk(minimiser, self._stops([0]), {}, {})[0][0]
                    .coefficients[self._sparse]
                    .any()
                ):
                    break
                self._tops = {term: 2 * top for term, top in self._tops.items()}

    def _tolerance(self, position: int) -> float:
        """Tighten with the strength, since a weak penalty is lost in a loose tolerance."""
        share = min(1.0, 100 * self._step**position) if self._free else 0.1
        if self._refitted:
            share *= 100  # only the support is used
        return max(self._experiment.solver.tolerance, TUNING_TOLERANCE * share)

    def _stops(self, positions: Iterable[int]) -> list[Stop]:
        # The entry strengths leave the first position zero, which a solver would only approach.
        exact = self._warm and bool(self._free)
        return [
            Stop(
                at,
                self.strengths(at),
                self._sparse if exact and at == 0 else None,
                self._tolerance(at),
            )
            for at in positions
        ]

    def evaluate(self, positions: Iterable[int]) -> None:
        """Fit and score these positions."""
        new = [at for at in positions if 0 <= at < self._limit and at not in self.candidates]
        if not new:
            return
        stops, tasks = self._stops(new), []
        for index, minimiser in enumerate(self._minimisers):
            slot = self._slots.index(index)
            minima = (
                {at: own.sparse[slot] for at, own in path.items()}
                for path in (self.candidates, self._hints)
            )
            tasks.append((minimiser, stops, *minima))
        self._hints = {}
        walks = self._experiment.map(walk, tasks)
        places: dict[int, Place] = {
            index: (index, "penalty", "strength")
            for index, term in enumerate(self.terms)
            if attrs.fields(type(term.penalty)).strength.init
        }
        for at, strengths, _, _ in stops:
            sparse, final = zip(*[walks[slot][at] for slot in self._slots], strict=True)
            settings = {place: strengths[index] for index, place in places.items()}
            candidate = FittedCandidate(
                self._folds,
                self._minimisers[0],
                {**settings, **self._settings},
                strengths,
                self._roughness,
                sparse,
                final,
                partial(getattr, self._experiment, "least_loss"),
            )
            self.candidates[at], self.scores[at] = candidate, self._scoreboard.score(candidate)

    @property
    def best(self) -> int:
        """The position with the least score; of equal ones, the simplest."""
        least = min(self.scores.values())
        return min(at for at, score in self.scores.items() if not is_better(least, score))

    def explore(self, around: int | None = None) -> None:
        """Fit the whole path, or only near a position, and go on while the best is at an end."""
        if around is None or not self._free:
            self.evaluate(range(self.length))
        else:
            self.evaluate(range(around - MARGIN, around + MARGIN + 1))
        while True:
            first, last, count = min(self.scores), max(self.scores), len(self.scores)
            ends = [self.scores[at] for at in range(max(first, last - MARGIN), last + 1)]
            # A level stretch may be followed by a fall, but a look around need not wait for it,
            # unless a refit makes the whole path a flight of steps.
            far = last >= self.length - 1 or (
                around is not None and not any(t.penalty.refit for t in self.terms)
            )
            level = far and max(ends) <= min(ends) + FLAT * abs(min(ends))
            if self.best - first < MARGIN:
                self.evaluate(range(first - 1, first - 1 - MARGIN, -1))
            if not level and not is_better(self.scores[self.best], min(ends[-MARGIN:])):
                self.evaluate(range(last + 1, last + 1 + MARGIN))
            if len(self.scores) == count:
                return


def is_better(score: float, other: Any) -> Any:
    """Tell whether a score is lower than another by more than rounding."""
    return score + 1e-9 * abs(score) < other
