"""Turn the table of trials into figures with targets, and list the designs to look into."""

import numpy as np

from tests.studies.estimates.kinds import FACTORS
from tests.studies.harness import Row, mean_row

GAUSSIAN, OTHERS = 0.01, 0.1  # the greatest relative gaps between our variances and lme4's


def judged(table):
    """Add each design's ratio of errors, and whether it passes the limits."""
    return table.assign(
        ratio=table.ours / table.theirs,
        exceeds=table.ours > 1.5 * table.theirs + 0.1 * table.noise,
        variance_differs=table.variance_gap > np.where(table.loss == "squared", GAUSSIAN, OTHERS),
    )


def count_row(label, marks, most=None):
    """Return a row with the number of designs that are marked."""
    return Row(label, int(marks.sum()), np.nan, most=most)


def figures(table):
    """Yield the study's rows. Errors are compared where both sides gave an estimate."""
    both = table[table.ratio.notna()]
    untied, silent = both[both.ratio.round(3) != 1], both.warnings == ""
    yield Row("Designs", len(table), np.nan)
    yield Row("Our error over the peer's: median", round(both.ratio.median(), 3), np.nan, most=1)
    label = f"The same, for the {len(untied)} designs that do not tie"
    yield Row(label, round(untied.ratio.median(), 3), np.nan)
    label = "Share with no warning, and over 1.5 × the peer's error + noise / 10"
    yield mean_row(label, both.exceeds & silent, most=0.02)
    yield count_row("Over that limit, with a warning", both.exceeds & ~silent)
    yield count_row(
        "The peer over that limit of ours", both.theirs > 1.5 * both.ours + both.noise / 10
    )
    yield count_row("Crashes", table.crash != "", most=0)
    yield count_row("Refusals", table.refusal != "")
    yield count_row("Fits with a warning", table.warnings != "")
    yield count_row("Failures of the peer", table.peer_failure != "")
    mixed = table[table.variance_gap.notna()]
    for own, name, limit in (
        (mixed[mixed.loss == "squared"], "Gaussian variances", GAUSSIAN),
        (mixed[mixed.loss != "squared"], "Logistic and count variances", OTHERS),
    ):
        if len(own):
            label = f"{name}: greatest gap from lme4's in {len(own)} designs"
            yield Row(label, own.variance_gap.max(), np.nan, most=limit)
            yield count_row(f"{name}: designs over that limit", own.variance_differs)
    yield mean_row("CPU seconds for one of our fits", table.seconds)


def remarks(table):
    """Yield a line with the seed and kinds of each design that passed a limit or failed."""
    for _, own in table.iterrows():
        faults = [
            f"{name}: {own[name]}" for name in ("crash", "refusal", "peer_failure") if own[name]
        ]
        if own.exceeds:
            errors = f"{own.ours / own.noise:.3g} against {own.theirs / own.noise:.3g} noises"
            faults.append(f"error {errors}, " + ("warned" if own.warnings else "in silence"))
        if own.variance_differs:
            faults.append(f"variances {own.our_variances} against {own.their_variances}")
        if faults:
            kinds = ", ".join(f"{name}={own[name]}" for name in [*FACTORS, "rows", "points"])
            yield f"- Seed {own.seed}: {'; '.join(faults)} ({kinds})"


def by_kind(table):
    """Yield a small table of the comparison for each of the main factors."""
    for name in ("term", "response", "values", "signal", "shape", "grid", "penalty"):
        yield (
            table.groupby(name)
            .agg(
                designs=("seed", "size"),
                median_ratio=("ratio", "median"),
                exceed=("exceeds", "sum"),
                seconds=("seconds", "mean"),
            )
            .round(3)
        )
