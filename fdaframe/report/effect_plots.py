"""Draw one effect on a Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.patches import Polygon

from fdaframe.interfaces.axis import ROUNDING
from fdaframe.report.digest import axis_names, claims_lag, has_varying_lag, ratio_of
from fdaframe.report.style import BLUE, GREY, ORANGE, ZERO, label, text
from fdaframe.results.record import Results
from fdaframe.spec.spec import unit_of

LEVEL = 0.95


def response_axis(results: Results) -> str:
    return results.effects.response.axis or f"grid of {results.effects.response.name}"


def describe(results: Results, name: str) -> tuple[str, list[str], str]:
    """Return a coefficient's title, the names of its axes, and its unit."""
    response = results.effects.response
    unit = unit_of(results.spec, response.name) or response.name
    unit = f"log {ratio}" if (ratio := ratio_of(results)) else unit
    along = response_axis(results)
    if name in results.effects.intercepts:
        return name, [along], unit
    function = results.effects.function(name)
    if function.effect in results.effects.random:
        results.effects.find(name)  # which says what to ask for
    effect, index = results.effects[function.effect], function.position
    variable, names = effect.variable, axis_names(results, effect)
    axes = [own or along for own in names]
    level, class_ = effect.meaning(index)
    ending = "" if class_ is None else f", for {class_}"
    if variable.levels and level is not None:
        return f"{effect.name}: {level} against {variable.levels[0]}{ending}", axes, unit
    if not effect.term.linear_in_values:
        return effect.name + ending, axes, unit
    unit += f" per {unit_of(results.spec, variable.name) or 'unit'}"
    if effect.term.integrates:
        axes[0] = names[0] or f"grid of {variable.name}"
        unit += f" × {names[0] or 'grid unit'}"
    if len(axes) == 2:
        axes = [
            f"{a} of {v.name}" if n else a
            for a, n, v in zip(axes, names, (variable, response), strict=True)
        ]
    return effect.name + ending, axes, unit


def draw(results: Results, name: str, axes: Any, bands: bool) -> None:
    """Draw a number, a curve or a surface. Bands are left out where there are none."""
    title, names, unit = describe(results, name)
    function, evidence = results.effects.function(name), results.evidence()
    dimension = len(function.space.axes)
    if (
        evidence.method
        and function.effect != "intercept"
        and function.effect not in evidence.untested
    ):
        claimed = {own.label for own in results.claims}
        title += "" if claimed & {function.label, function.effect} else " (not supported)"
        if moved := evidence.grounds and evidence.grounds.moved.get(function.effect):
            title += f", tested {moved}"
    banded = (
        bands
        and dimension < 2
        and results.uncertainty.default_method(results.effects.function(name).label) is not None
    )
    if dimension == 0:
        _number(results, name, axes, banded)
        label(axes, title, unit, "")
    elif dimension == 1:
        _curve(results, name, axes, banded)
        label(axes, title, names[0], unit)
    else:
        _surface(results, name, axes, unit)
        label(axes, title, *names)


def _number(results: Results, name: str, axes: Any, banded: bool) -> None:
    if banded:
        axes.plot(
            results.uncertainty.band(name, [], level=LEVEL),
            [0, 0],
            color=BLUE,
            alpha=0.3,
            lw=8,
            solid_capstyle="butt",
            label="95% pointwise",
        )
    axes.plot(float(results.effects.function(name).at()), 0, "o", color=BLUE, label="estimate")
    axes.axvline(0, color=GREY, lw=0.7)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _curve(results: Results, name: str, axes: Any, banded: bool) -> None:
    coefficient = results.effects.function(name)
    (axis,) = coefficient.space.axes
    outline = results.uncertainty.outline
    points = (
        outline
        if name == "intercept" and outline is not None
        else np.linspace(axis.lower, axis.upper, 301)
    )
    if name != "intercept":
        edges = [axis.lower, *np.ravel(results.effects.support(name)), axis.upper]
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if stop - start > ROUNDING * axis.length:
                axes.axvspan(start, stop, color=ZERO, alpha=0.55, lw=0, label="exactly zero")
    for simultaneous, words in (
        ((True, "95% simultaneous"), (False, "95% pointwise")) if banded else ()
    ):
        limits = results.uncertainty.band(name, [points], level=LEVEL, simultaneous=simultaneous)
        axes.fill_between(
            points, *limits, color=BLUE, alpha=0.12 if simultaneous else 0.22, lw=0, label=words
        )
    if name != "intercept" or not results.effects:
        axes.axhline(0, color=GREY, lw=0.7)
    place = {"transform": axes.get_xaxis_transform(), "solid_capstyle": "projecting"}
    for claim in results.claims:
        if claim.label == coefficient.label and claim.start is not None and claim.stop is not None:
            ends = [claim.start, claim.stop]
            if claim.start > claim.stop:  # over the end of a cycle
                ends = [claim.start, axis.upper, np.nan, axis.lower, claim.stop]
            axes.plot(ends, [0.015] * len(ends), color=ORANGE, lw=5, label="supported", **place)
    axes.plot(points, coefficient.at(points), color=BLUE, lw=1.8, label="estimate")
    axes.set_xlim(axis.lower, axis.upper)


def _surface(results: Results, name: str, axes: Any, unit: str) -> None:
    effect, _ = results.effects.find(name)
    (s_axis, t_axis), least = effect.space.axes, effect.space.lag_limits[0]
    s, t = (axis.lower + axis.length * (np.arange(200) + 0.5) / 200 for axis in (s_axis, t_axis))
    values, lags = results.effects.function(name).at(s, t), t - s[:, None]
    limit = np.abs(values).max() or 1.0
    extent = s_axis.lower, s_axis.upper, t_axis.lower, t_axis.upper
    options = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "nearest"}
    colours = colormaps["RdBu_r"].with_extremes(bad=ZERO)
    image = axes.imshow(
        np.ma.masked_equal(values, 0).T, cmap=colours, vmin=-limit, vmax=limit, **options
    )
    if ((values == 0) & (lags >= least)).any():
        axes.add_collection(PolyCollection([], facecolor=ZERO, label="exactly zero"), autolim=False)
    lower, upper = s_axis.lower, s_axis.upper
    if least >= 0:
        axes.add_patch(
            Polygon([(lower, lower), (upper, lower), (upper, upper)], facecolor="white", lw=0)
        )
        axes.plot([lower, upper], [lower, upper], color=GREY, lw=0.7)
    if has_varying_lag(effect):
        axes.plot(t - effect.lags(t), t, "--", color="black", lw=1.2, label="lag")
        if results.uncertainty.resamples:
            for own in results.uncertainty.lag_interval(effect.name, LEVEL, t[::4]):
                axes.plot(t[::4] - own, t[::4], ":", color="black", lw=1, label="95% for the lag")
    elif least >= 0 and claims_lag(effect):
        if 0 < (lag := effect.lag()) < s_axis.length:
            axes.plot(
                [lower, upper - lag], [lower + lag, upper], "--", color="black", lw=1.2, label="lag"
            )
        axes.text(0.95, 0.06, f"lag {lag:.4g}", transform=axes.transAxes, ha="right", fontsize=9)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    bar = axes.figure.colorbar(image, ax=axes)
    bar.set_label(text(unit, 44), fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
