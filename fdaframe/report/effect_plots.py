"""Draw one effect on a Matplotlib axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.patches import Polygon

from fdaframe.report.findings import axis_names
from fdaframe.report.style import BLUE, GREY, ZERO, label, text

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit

LEVEL = 0.95


def response_axis(fit: "Fit") -> str:
    return fit._response.axis or f"grid of {fit._response.name}"


def describe(fit: "Fit", name: str) -> tuple[str, list[str], str]:
    """Return a coefficient's title, the names of its axes, and its unit."""
    response = fit._response
    unit = fit.model._unit(response.name) or response.name
    along = response_axis(fit)
    if name == "intercept":
        return "intercept", [along], unit
    effect, index = fit._one(name)
    variable, names = effect.variable, axis_names(fit, effect)
    axes = [along] * len(names)
    if variable.levels and len(variable.levels) > 1:
        return (
            f"{variable.name}: {variable.levels[index + 1]} against {variable.levels[0]}",
            axes,
            unit,
        )
    unit += f" per {fit.model._unit(variable.name) or 'unit'}"
    if effect.term.integrates:
        axes[0] = names[0] or f"grid of {variable.name}"
        unit += f" × {names[0] or 'grid unit'}"
    if len(axes) == 2:
        axes = [
            f"{a} of {v.name}" if n else a
            for a, n, v in zip(axes, names, (variable, response), strict=True)
        ]
    return variable.name, axes, unit


def draw(fit: "Fit", name: str, axes: Any, bands: bool) -> None:
    """Draw a number, a curve or a surface. Bands are left out where there are none."""
    title, names, unit = describe(fit, name)
    dimension = len(fit.coefficient(name)._space.axes)
    banded = (
        bands
        and dimension < 2
        and fit._uncertainty.default_method(fit._located(name)[2]) is not None
    )
    if dimension == 0:
        _number(fit, name, axes, banded)
        label(axes, title, unit, "")
    elif dimension == 1:
        _curve(fit, name, axes, banded)
        label(axes, title, names[0], unit)
    else:
        _surface(fit, name, axes, unit)
        label(axes, title, *names)


def _number(fit: "Fit", name: str, axes: Any, banded: bool) -> None:
    if banded:
        axes.plot(
            fit.band(name, level=LEVEL),
            [0, 0],
            color=BLUE,
            alpha=0.3,
            lw=8,
            solid_capstyle="butt",
            label="95% pointwise",
        )
    axes.plot(float(fit.coefficient(name)), 0, "o", color=BLUE, label="estimate")
    axes.axvline(0, color=GREY, lw=0.7)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _curve(fit: "Fit", name: str, axes: Any, banded: bool) -> None:
    coefficient = fit.coefficient(name)
    (axis,) = coefficient._space.axes
    points = axis.grid if name == "intercept" else np.linspace(axis.lower, axis.upper, 301)
    if name != "intercept":
        edges = [axis.lower, *np.ravel(fit.support(name)), axis.upper]
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if stop - start > 1e-9 * axis.length:
                axes.axvspan(start, stop, color=ZERO, alpha=0.55, lw=0, label="exactly zero")
    for simultaneous, words in (
        ((True, "95% simultaneous"), (False, "95% pointwise")) if banded else ()
    ):
        limits = fit.band(name, points, level=LEVEL, simultaneous=simultaneous)
        axes.fill_between(
            points, *limits, color=BLUE, alpha=0.12 if simultaneous else 0.22, lw=0, label=words
        )
    if name != "intercept":
        axes.axhline(0, color=GREY, lw=0.7)
    axes.plot(points, coefficient(points), color=BLUE, lw=1.8, label="estimate")
    axes.set_xlim(axis.lower, axis.upper)


def _surface(fit: "Fit", name: str, axes: Any, unit: str) -> None:
    effect, _ = fit._one(name)
    (s_axis, t_axis), least = effect.space.axes, effect.space.lag_limits[0]
    s, t = (axis.lower + axis.length * (np.arange(200) + 0.5) / 200 for axis in (s_axis, t_axis))
    values, lags = fit.coefficient(name)(s, t), t - s[:, None]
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
    if least == 0:
        axes.add_patch(
            Polygon([(lower, lower), (upper, lower), (upper, upper)], facecolor="white", lw=0)
        )
        axes.plot([lower, upper], [lower, upper], color=GREY, lw=0.7)
        if 0 < (lag := effect.lag()) < s_axis.length:
            axes.plot(
                [lower, upper - lag], [lower + lag, upper], "--", color="black", lw=1.2, label="lag"
            )
        axes.text(0.95, 0.06, f"lag {lag:.4g}", transform=axes.transAxes, ha="right", fontsize=9)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    bar = axes.figure.colorbar(image, ax=axes)
    bar.set_label(text(unit, 44), fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
