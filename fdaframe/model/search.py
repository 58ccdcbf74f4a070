"""Search the open options one at a time, with a path of strengths at each setting."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.hessian import Hessian
from fdaframe.errors import Place, SpecError, dotted, inside
from fdaframe.inference.windows import check_hypotheses
from fdaframe.interfaces import Term, component
from fdaframe.model.compatibility import working_solver
from fdaframe.model.frame import Frame
from fdaframe.model.knobs import (
    Knob,
    Setting,
    middle,
    open_knobs,
    option_knobs,
    roughness_places,
    with_options,
)
from fdaframe.model.layout import Layout
from fdaframe.model.path import Path, is_better
from fdaframe.model.pilot import Pilot, make_pilot
from fdaframe.model.running import serially
from fdaframe.model.sample import ALL
from fdaframe.model.structure import Structure
from fdaframe.model.trial import Trial

if TYPE_CHECKING:
    from fdaframe.model.model import Model

# An automatic roughness is the natural weight times 10^k. The search moves k by these steps.
DECADES = (2.0, 1.0)
DECADE_RANGE = (-10.0, 8.0)
MAX_ROUNDS = 4
MOST_SHARED = 16
_SHARED: dict[tuple[Any, ...], Layout] = {}  # the designs of the batch that this process works on


class Search:
    """Tunes one model on one data set. Making one checks everything that can be refused.

    Attributes
    ----------
    rows : a record of every trial.
    first : the first fit, if a penalty is adaptive.
    """

    def __init__(self, model: "Model", frame: Frame, batch: str | None = None) -> None:
        self.model, self.frame, self._batch = model, frame, batch
        self.solver = working_solver(model.solver, model.loss, [t.penalty for t in model.terms])
        self.map: Callable[..., list[Any]] = serially
        self.report: Callable[[int], None] = lambda trials: None
        self.rows: list[dict[str, Any]] = []
        self.first: Trial | None = None
        self._structures: dict[tuple[Any, ...], Structure] = {}
        richest = model.terms
        for knob in option_knobs(model.terms):
            if knob.place[1] == "basis":
                richest = with_options(richest, {knob.place: max(knob.values)})
        self._richest = richest
        self.splits: list[Array] = []
        self.final_rows: Array | slice = ALL
        refusal = self._split()
        self.layout = self._layout(richest)
        check_hypotheses(model.tests, self.layout, frame.response.grid)
        self.is_tuned = bool(open_knobs(model.terms, self.layout)) or any(
            not isinstance(term.penalty.strength, float) or term.penalty.adaptive
            for term in model.terms
        )
        if refusal and self.is_tuned:
            raise refusal

    def _layout(self, terms: Sequence[Term]) -> Layout:
        frame, grid = self.frame, self.frame.response.grid
        key = self._batch, frame.ids, grid is not None and grid.tobytes(), *(t.basis for t in terms)
        layout = _SHARED.get(key) or Layout(
            frame, terms, self.model.standardize, 1 + len(self.splits)
        )
        if self._batch and key not in _SHARED:
            if len(_SHARED) >= MOST_SHARED:
                _SHARED.clear()
            _SHARED[key] = layout
        return layout

    def _split(self) -> SpecError | None:
        """Split the rows, or return why not, which matters only if there is something to tune."""
        tuner, order = self.model.tuner, self.frame.canonical_order()
        labels = {name: column[order] for name, column in self.frame.labels.items()}
        try:
            with inside("tuner"):
                splits = tuner.splits(len(order), labels, np.random.default_rng(self.model.seed))
        except SpecError as refusal:
            return refusal
        self.splits = [np.sort(order[held]) for held in splits]
        final = tuner.final_rows(len(order), splits)
        if len(final) < len(order):
            self.final_rows = np.sort(order[final])
        return None

    @cached_property
    def pilot(self) -> Pilot:
        return make_pilot(self.model, self.frame, self.layout.design)

    def structure(self, terms: Sequence[Term]) -> Structure:
        key = tuple(term.basis for term in terms)
        if key not in self._structures:
            richest = key == tuple(term.basis for term in self._richest)
            layout = self.layout if richest else self._layout(terms)
            if len(self._structures) > 2:
                del self._structures[next(iter(self._structures))]
            splits = self.splits if self.is_tuned else []
            self._structures[key] = Structure(
                self.frame, layout, self.pilot, self.final_rows, splits
            )
        return self._structures[key]

    @cached_property
    def least_loss(self) -> float | None:
        structure = self.structure(self._richest)
        sample = structure.training[0]
        size = self.layout.size + self.frame.intercept.size
        if 2 * size > sample.count or not sample.loss.quadratic:
            return None
        anchor = sample.anchor
        return anchor.value(Hessian(anchor.gram, structure.smoothing({})).solve(anchor.linear))

    def _path(self, terms: tuple[Term, ...], setting: Setting, first: Trial | None) -> Path:
        values = {knob.place: value for knob, value in setting.items()}
        options = {place: value for place, value in values.items() if place[1] != "roughness"}
        terms = with_options(terms, options)
        structure = self.structure(terms)
        weights = {}
        for direction, place, value in roughness_places(terms, structure.layout):
            weight = values.get(place, value)
            if value == "auto":
                weight = structure.natural_roughness(direction) * 10**weight
            weights[direction] = options[place] = weight
        if first is None:
            return Path(self, structure, terms, weights, options, None)
        # Each fold weighs its groups by its own first fit, so held-out rows stay unseen.
        fits = [estimate.coefficients for estimate in first.estimates]
        return Path(self, structure, terms, weights, _without_strengths(first) | options, fits)

    def score(self, trial: Trial) -> float:
        """Score a trial and keep a record of it."""
        score = float(self.model.tuner.score(trial)) if self.is_tuned else np.nan
        if not trial.record:
            self.rows.append(trial.record)
        row = trial.record
        for place, value in trial.settings.items():
            row[_column(place)] = value
        row["score"], row["n_selected"], row["chosen"] = score, trial.n_selected, False
        for fold, estimate in enumerate(trial.estimates):
            row[f"fold_{fold}_converged" if fold else "converged"] = estimate.converged
        self.report(len(self.rows))
        return math.inf if math.isnan(score) else score

    def run(self) -> Trial:
        """Return the chosen trial. Adaptive penalties take a second search."""
        terms = plain = self.model.terms
        for index, term in enumerate(terms):
            if term.penalty.adaptive:
                penalty = attrs.evolve(term.penalty, adaptive=False, refit=False, strength=None)
                plain = component.replaced(plain, (index, "penalty"), penalty)
        trial = self._tune(plain, None)
        if plain is not terms:
            count, self.first = len(self.rows), trial
            trial = self._tune(with_options(terms, _without_strengths(trial)), trial)
            for index, row in enumerate(self.rows):
                row["stage"] = "first" if index < count else "adaptive"
        trial.record["chosen"] = True
        return trial

    def _tune(self, terms: tuple[Term, ...], first: Trial | None) -> Trial:
        knobs, tuner = open_knobs(terms, self.layout), self.model.tuner
        setting = {knob: middle(knob) for knob in knobs}
        best = self._path(terms, setting, first)
        best.explore()
        tried, lone = {tuple(setting.values())}, list(best.trials.values())

        def merit(path: Path, knob: Knob) -> float:
            score = path.scores[path.best]
            if knob.place[1] == "penalty" or np.isinf(score):
                return score
            return tuner.smoothness_score(path.trials[path.best], score)

        def attempt(knob: Knob, value: Any) -> bool:
            nonlocal best, setting
            other = setting | {knob: value}
            if tuple(other.values()) in tried:
                return False
            tried.add(tuple(other.values()))
            path = self._path(terms, other, first)
            path.explore(around=best.best)
            if path.length == 1:
                lone.append(path.trials[0])
            score = merit(path, knob)
            if not knob.values:
                score += tuner.resolution(path.trials[path.best], score)
            if moved := is_better(score, merit(best, knob)):
                best, setting = path, other
            return moved

        for round_ in range(MAX_ROUNDS):
            before = setting
            for knob in knobs:
                for value in knob.values:
                    attempt(knob, value)
                for size in () if knob.values else DECADES[min(round_, 1) :]:
                    for step in (size, -size):
                        while DECADE_RANGE[0] <= setting[knob] + step <= DECADE_RANGE[1]:
                            if not attempt(knob, setting[knob] + step):
                                break
            if setting == before:
                break
        if not self.is_tuned:
            return self._choose([best.trials[0]], lambda trial: 0.0)
        if best.length == 1:
            # With no strengths to choose among, the choice is among the degrees of smoothness.
            lone.sort(key=lambda trial: trial.df if len(lone) > 1 else 0)
            return self._choose(
                lone, lambda trial: tuner.smoothness_score(trial, trial.record["score"])
            )
        best.evaluate(range(max(best.length, max(best.trials) + 1)))
        best.explore()
        return self._choose(
            [best.trials[at] for at in sorted(best.trials)], lambda t: t.record["score"]
        )

    def _choose(self, trials: list[Trial], merit: Callable[[Trial], float]) -> Trial:
        """Let the tuner choose, and solve its choice fully.

        A rough solution may rest near a saddle, and end up far away. Then the choice is made again.
        """
        done = set()
        while True:
            scores = np.nan_to_num([merit(trial) for trial in trials], nan=np.inf, posinf=np.inf)
            if not np.isfinite(scores).any():
                raise SpecError(
                    f"{self.model.tuner.name} could score no candidate: there are too many "
                    "coefficients for the data. Use smaller bases, a penalty, or `tuner: cv`.",
                    ("tuner",),
                )
            # Scores that differ only by rounding count as equal, so that the simplest fit wins.
            scores[~is_better(scores.min(), scores)] = scores.min()
            index = self.model.tuner.choose(trials, scores) if self.is_tuned else 0
            if index in done:
                return trials[index]
            rough, trials[index] = trials[index], trials[index].polished()
            self.score(trials[index])
            if trials[index].loss <= rough.loss + 1e-3 * abs(rough.loss):
                return trials[index]
            done.add(index)


@lru_cache(1024)
def _column(place: Place) -> str:
    return dotted(("terms", *place))


def _without_strengths(trial: Trial) -> dict[Place, Any]:
    return {p: value for p, value in trial.settings.items() if p[1:] != ("penalty", "strength")}
