"""Run a search, and do not let it end in an empty fit that the data contradict."""

from typing import NamedTuple

from fdaframe.errors import listing
from fdaframe.findings.evidence import Evidence
from fdaframe.findings.weighing import weigh
from fdaframe.results.deferred import Deferred
from fdaframe.tuning.candidate import FittedCandidate
from fdaframe.tuning.chosen import ChosenFit
from fdaframe.tuning.search import Search


class Choice(NamedTuple):
    """The chosen fit, the candidate that it was, its tests, and notes on how it was chosen."""

    chosen: ChosenFit
    candidate: FittedCandidate
    evidence: Deferred[Evidence]
    notes: list[str]


def choose(search: Search) -> Choice:
    """Return what the tuner chooses, among fits that keep an effect if the tests show one.

    With few rows, held-out scores are too noisy to tell a clear effect from none. So an empty fit
    stands only if the tests, at their 5% for all claims together, show none of what it dropped.
    """
    chosen, candidate = search.run()
    evidence, notes = Deferred(weigh, chosen), _grown_bases(search, chosen)
    if not (search.experiment.splits.each and candidate.is_empty and evidence().method):
        return Choice(chosen, candidate, evidence, notes)
    dropped = {
        block.predictor.name
        for block, kept in zip(chosen.matrix.blocks, candidate.kept, strict=True)
        if not (kept or isinstance(search.recipe.terms[block.index].penalty.strength, float))
    }
    if shown := sorted(dropped & {claim.effect for claim in evidence().claims()}):
        chosen, candidate = search.run_keeping(shown)
        evidence = Deferred(weigh, chosen)
        if not candidate.is_empty:
            notes.append(
                "On held-out rows no fit was clearly better than the empty one, but the tests "
                f"show an effect of {listing(shown, 4)}. This is the best fit that keeps "
                f"{'one of them' if shown[1:] else 'it'}."
            )
    return Choice(chosen, candidate, evidence, notes)


def _grown_bases(search: Search, chosen: ChosenFit) -> list[str]:
    sizes = {block.index: block.space.size for block in chosen.matrix.blocks}
    return [
        f"The default basis was too coarse for {listing(chosen.recipe.terms[index].variables, 4)}, "
        f"and grew to {sizes[index]:,} functions."
        for index in sorted(search.grown)
    ]
