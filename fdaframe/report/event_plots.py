"""Checks of predicted probabilities."""

import numpy as np
from matplotlib.figure import Figure

from fdaframe.report.style import BLUE, GREY, label, panels
from fdaframe.results.rows import TrainingRows

BINS, LEAST_IN_A_BIN = 10, 10
MOST_STEPS = 2000  # of the ROC curve


def calibration_and_roc(rows: TrainingRows) -> Figure:
    """Draw the share of events against their fitted probability, and the ROC curve."""
    seen = ~np.isnan(rows.observed)
    order = np.argsort(-rows.fitted[seen], kind="stable")
    fitted, events = rows.fitted[seen][order], rows.observed[seen][order]
    figure, (calibration, roc) = panels(2, 2)
    # Rows with the same probability stay together, in a bin and in a step of the curve.
    ends = np.append(np.flatnonzero(np.diff(fitted)) + 1, len(fitted))
    count = int(np.clip(len(fitted) // LEAST_IN_A_BIN, 1, BINS))
    cuts = np.unique(ends[np.searchsorted(ends, np.arange(1, count + 1) * len(fitted) // count)])[
        :-1
    ]
    means = ([own.mean() for own in np.split(values, cuts)] for values in (fitted, events))
    calibration.plot(*means, "o-", color=BLUE)
    ends = np.append(ends[:: -(-len(ends) // MOST_STEPS)], len(fitted))
    rates = (np.append(0, np.cumsum(own)[ends - 1] / own.sum()) for own in (1 - events, events))
    roc.plot(*rates, color=BLUE)
    for axes in (calibration, roc):
        axes.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    label(calibration, "Calibration on the training rows", "fitted probability", "share of events")
    label(
        roc,
        "ROC curve on the training rows",
        "share of non-events called",
        "share of events called",
    )
    return figure
