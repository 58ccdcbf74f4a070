"""Estimates on designs drawn at random, against the truth and an independent fit

Each seed draws a design: `kinds` says what varies, `terms` makes the effects, and `values` makes
the response and defines its noise. Our model keeps its default settings. The peer is lme4, mgcv
or statsmodels, as `peers.py` and `peers.R` say. An error is the root mean square of the estimated
η less the true one, over the design's observed values, with each level's own effect included.

`python -m tests.studies.estimates --help` shows how to choose seeds and kinds, and `draw(seed)`
gives one design to look into.
"""

from tests.studies.estimates import peers
from tests.studies.estimates.designs import draw
from tests.studies.estimates.figures import figures, judged, remarks
from tests.studies.estimates.trials import trial, trials

__all__ = ["draw", "run", "trial"]

NO_R = "Skipped: this study needs R, with the packages mgcv, lme4 and jsonlite."


def run(count):
    """Yield the figures for four designs in each replicate, and print those to look into."""
    if not peers.have_r():
        print(f"\n{NO_R}")
        return
    table = judged(trials(range(4 * count)))
    yield from figures(table)
    print("", *remarks(table), sep="\n")
