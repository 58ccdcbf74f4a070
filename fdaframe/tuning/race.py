"""Move the open options one at a time, each rival against the path of strengths that leads."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fdaframe.interfaces import Term, Tuner
from fdaframe.tuning.open_options import OpenOption, Setting, middle, roughness_places
from fdaframe.tuning.path import StrengthPath, is_better
from fdaframe.tuning.survey import DECADE_RANGE

STRIDE, STEP = 2.0, 1.0  # by which the exponent of an automatic roughness moves
# For the progress bar: of a path, the rivals of a roughness, and the fits of a rival.
USUAL_SHARE, USUAL_RIVALS, USUAL_FITS = 0.6, 4, 3
MOST_ROUNDS = 4  # over all options, after which they only trade places
SLIGHT = 10.0  # times the tuner's resolution: what moves the score less is not refined
# For a tuner that moves all weights at once: in decades, and of its score, which is a deviance.
MOST_STEPS, SHORTEST_STEP, LEAST_GAIN = 40, 0.01, 0.01
CAUTIOUS = 0.25  # of the tuner's step, tried when the whole overshoots


class Race:
    """Making one explores the path at the first setting.

    Parameters
    ----------
    surveyed : where each survey put the automatic options. With none, they start midway.
    path : makes one for a setting, given the leader to start from.
    expect : is told about how many candidates are to come.

    Attributes
    ----------
    lone : every candidate so far, if there are no strengths to choose among.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        options: Sequence[OpenOption],
        surveyed: Sequence[Setting],
        tuner: Tuner,
        path: Callable[[Setting, StrengthPath | None], StrengthPath],
        expect: Callable[[float], None],
    ) -> None:
        self._terms, self._options, self._tuner, self._path = terms, options, tuner, path
        self._setting = {option: middle(option) for option in options}
        self._setting |= surveyed[0] if surveyed else {}
        self._surveyed = surveyed
        self._leader = path(self._setting, None)
        self._expect = expect
        expect(self._leader.length * USUAL_SHARE + self._to_come(options))
        self._leader.explore()
        self._tried = {tuple(self._setting.values())}
        self.lone = list(self._leader.candidates.values())
        self._behind = np.inf  # how far the last rival was

    def run(self) -> StrengthPath:
        automatic, idle = [own for own in self._options if not own.values], set()
        for proposal in _between(self._surveyed):
            if self._attempt(proposal):
                self._leader.challenge(self._leader.best, np.inf, 0.0)
        for round_ in range(MOST_ROUNDS):
            together = self._follow_tuner(automatic)
            before, start = self._setting, self._score
            far = not (together or round_ or self._surveyed)  # the best may yet be many steps away
            for term in dict.fromkeys(own.place[0] for own in automatic) if far else ():
                if len(own := [own for own in automatic if own.place[0] == term]) > 1:
                    self._slide(own, STRIDE)
            for at, option in enumerate(self._options):
                self._expect(self._to_come(self._options[at:]))
                leader = self._leader
                if option.values:
                    self._try_values(option, round_)
                elif not together and option not in idle:
                    behind = self._slide([option], STRIDE if far else STEP)
                    if max(behind.values(), default=0) <= self._slight and self._leader.length > 1:
                        idle.add(option)
                    elif far:
                        self._refine(option, behind)
                if self._leader is not leader:
                    self._leader.challenge(self._leader.best, np.inf, 0.0)
            settled = self._leader.length > 1 and abs(start - self._score) < self._slight
            if self._setting == before or settled:
                break
        # A survey places each weight to half a step. Where it was overruled, true fits must.
        if self._leader.length == 1 and not together and not self._is_at_survey():
            for option in automatic:
                self._slide([option], STEP / 2)
        return self._leader

    def _is_at_survey(self) -> bool:
        return any(proposal.items() <= self._setting.items() for proposal in self._surveyed)

    def _to_come(self, options: Sequence[OpenOption]) -> float:
        rivals = sum(len(own.values) or USUAL_RIVALS for own in options)
        return (1 + rivals) * min(self._leader.length, USUAL_FITS)

    @property
    def _score(self) -> float:
        return self._leader.scores[self._leader.best]

    @property
    def _slight(self) -> float:
        return SLIGHT * self._tuner.resolution(
            self._leader.candidates[self._leader.best], self._score
        )

    def _merit(self, path: StrengthPath, option: OpenOption) -> float:
        score = path.scores[path.best]
        if option.place[1] == "penalty" or np.isinf(score):
            return score
        return self._tuner.smoothness_score(path.candidates[path.best], score)

    def _attempt(self, changes: Setting, strict: bool = True) -> bool:
        """Tell whether these changes took the lead."""
        setting, option, self._behind = self._setting | changes, next(iter(changes)), np.inf
        if tuple(setting.values()) in self._tried:
            return False
        self._tried.add(tuple(setting.values()))
        rival, lead = self._path(setting, self._leader), self._merit(self._leader, option)
        rival.challenge(self._leader.best, lead if lead == self._score else np.inf, self._slight)
        if rival.length == 1:
            self.lone.append(rival.candidates[0])
        merit = self._merit(rival, option)
        self._behind = merit - lead if merit != lead else 0.0
        if strict and not option.values:
            merit += self._tuner.resolution(rival.candidates[rival.best], merit)
        if moved := bool(is_better(merit, lead)):
            self._leader, self._setting = rival, setting
        return moved

    def _try_values(self, option: OpenOption, round_: int) -> None:
        """Try all of a list, and later the leader's neighbours."""
        at = option.values.index(self._setting[option])
        for index, value in enumerate(option.values):
            if not round_ or abs(index - at) == 1 or self._leader.length == 1:
                self._attempt({option: value})

    def _slide(self, options: Sequence[OpenOption], size: float) -> dict[float, float]:
        """Move weights while that helps. Return how far behind the setting on each side is.

        Where a roughness has removed all that it can, the score is level and shows no optimum.
        So the way down crosses level ground, unless a survey of this very problem has done so.
        """
        behind = {}
        crosses = not (self._surveyed and self._leader.length == 1)
        for step in (size, -size):
            reach = step
            while all(
                DECADE_RANGE[0] <= self._setting[own] + reach <= DECADE_RANGE[1] for own in options
            ):
                if self._attempt({own: self._setting[own] + reach for own in options}):
                    behind[-step], reach = -self._behind, step
                    behind.pop(step, None)
                    continue
                behind.setdefault(step, self._behind)
                if not (crosses and step < 0 and self._behind <= self._slight / SLIGHT):
                    break
                reach -= STRIDE
            if step > 0 and -step in behind:
                break
        return behind

    def _refine(self, option: OpenOption, behind: dict[float, float]) -> None:
        """Try halfway to each neighbour, the better first; on a path, only if it is far."""
        for side in sorted(behind, key=behind.__getitem__):
            worth = self._leader.length == 1 or behind[side] > self._slight
            if worth and self._attempt(
                {option: self._setting[option] + STEP * float(np.sign(side))}
            ):
                return

    def _follow_tuner(self, automatic: Sequence[OpenOption]) -> bool:
        """Take the tuner's own steps, doubled while they agree. Tell whether it has any."""
        last, pace = np.zeros(1), np.ones(1)
        for _ in range(MOST_STEPS if automatic else 0):
            candidate = self._leader.candidates[self._leader.best]
            if (factors := self._tuner.roughness_steps(candidate)) is None:
                return False
            places = [
                place for _, place, _ in roughness_places(self._terms, candidate.folds.matrix)
            ]
            steps = np.log10(factors)[[places.index(own.place) for own in automatic]]
            pace, last = np.where(steps * last > 0, 2 * pace, 1), steps
            here = np.array([self._setting[own] for own in automatic])
            before = self._merit(self._leader, automatic[0])
            for step in (pace * steps, steps, CAUTIOUS * steps):
                there = np.clip(here + np.clip(step, -STRIDE, STRIDE), *DECADE_RANGE)
                far = np.abs(there - here).max() > SHORTEST_STEP
                if far and self._attempt(dict(zip(automatic, there.tolist(), strict=True)), False):
                    break
                pace = np.ones(1)
            if before - self._merit(self._leader, automatic[0]) < LEAST_GAIN:
                break
        return True


def _between(proposals: Sequence[Setting]) -> list[Setting]:
    """List settings a stride apart, from after the first proposal up to the last.

    Two surveys disagree where the loss is far from its parabola, and the best may lie between.
    """
    if len(proposals) < 2:
        return []
    first, last = (np.array(list(proposals[at].values())) for at in (0, -1))
    count = int(np.ceil(np.abs(last - first).max() / STRIDE))
    line = np.round(2 * np.linspace(first, last, count + 1)) / 2
    return [dict(zip(proposals[0], exponents, strict=True)) for exponents in line[1:].tolist()]
