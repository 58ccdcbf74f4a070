"""Draw the levels of a random term."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from fdaframe.algebra.chunks import thinned
from fdaframe.report.effect_plots import describe
from fdaframe.report.style import BLUE, GREY, ORANGE, label, legend, panels
from fdaframe.results.record import Results

MOST_LEVELS = 150
RANGE = 1.96  # standard deviations


def draw_levels(results: Results, name: str) -> Figure:
    """Draw each level's number or curve, and where the distribution puts 95% of them."""
    term, (_, (along,), unit) = results.effects.random[name], describe(results, "intercept")
    figure, every = panels(len(term.endings), 2)
    words = "95% of levels"
    for at, (axes, slope) in enumerate(zip(every, term.grouper.columns, strict=True)):
        own = term.coefficients[:, at]
        own = own[np.argsort(own.sum(axis=1))][thinned(len(own), MOST_LEVELS)]
        if term.space.axes:
            x = np.linspace(term.space.axes[0].lower, term.space.axes[0].upper, 201)
            values = term.space.evaluate(x)
            axes.plot(
                x, values @ own.T, color=BLUE, lw=0.7, alpha=float(np.clip(15 / len(own), 0.2, 0.8))
            )
            limit = RANGE * np.linalg.norm(values @ term.root[at], axis=1)
        else:
            x = np.linspace(0, 100, len(own))
            axes.plot(x, own, ".", color=BLUE)
            limit = np.full(len(x), RANGE * np.linalg.norm(term.root[at]))
        axes.plot(x, limit, x, -limit, color=ORANGE, ls="--", lw=1.2, label=words)
        axes.axhline(0, color=GREY, lw=0.7)
        title = f"{name}: each level's " + (f"slope on {slope}" if slope else "own effect")
        label(
            axes,
            title,
            along if term.space.axes else "percentile",
            unit + " per unit" * bool(slope),
        )
    legend(figure)
    return figure
