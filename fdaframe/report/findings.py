"""What a fit found, as plain data. It is the content of summary.json."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import fdaframe
from fdaframe.model.effect import Effect, evaluate
from fdaframe.model.entry import sets_zeros

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit

MANY = 8  # selected variables; with more, only so many are described
OUTLYING = 0.7  # of the median weight


def findings(fit: "Fit") -> dict[str, Any]:
    """Return everything that the summary says, ready for JSON."""
    response, grid = fit._response, fit._response.grid
    return {
        "written_by": f"fdaframe {fdaframe.__version__}",
        "response": {
            "name": response.name,
            "unit": fit.model._unit(response.name),
            "axis": response.axis,
            "n_rows": len(fit.ids),
            "n_points": None if grid is None else len(grid),
            "domain": None if grid is None else [float(grid[0]), float(grid[-1])],
        },
        "selected": fit.selected,
        "effect_sizes": fit._fact("sizes"),
        "effects": [
            _effect(fit, effect, index)
            for effect in fit._effects.values()
            for index in range(len(effect.coefficients))
        ],
        "tests": fit._facts["tests"],
        "bootstrap": _bootstrap(fit),
        "outliers": outliers(fit),
        "accuracy": {"training": fit._facts["training"], "held_out": fit._fact("held_out")},
        "solver": fit._facts["solver"],
        "converged": fit.converged,
        "optimality": fit.optimality,
        "objective": fit.objective,
        "n_candidates": len(fit._trials["score"]),
        "chosen": fit.chosen,
        "notes": list(fit.notes),
        "warnings": list(fit.warnings),
        "spec": fit.model._spec_in(
            fit.model._document.path.parent if fit.model._document else None
        ),
    }


def _bootstrap(fit: "Fit") -> dict[str, Any] | None:
    if fit._uncertainty.resamples is None:
        return None
    lagged = [name for name, effect in fit._effects.items() if _shows_lag(effect)]
    return {
        "replicates": len(fit._uncertainty.draws("intercept")),
        "selection_frequency": {
            name: share
            for name, share in fit.selection_frequency().items()
            if _selects(fit._effects[name])
        },
        "lag_interval": {name: list(fit.lag_interval(name)) for name in lagged},
    }


def _shows_lag(effect: Effect) -> bool:
    return effect.has_lag and (len(effect.space.axes) == 2 or "order" in effect.term.penalty.needs)


def ranked(fit: "Fit") -> list[str]:
    """Return the selected variables: in the model's order, or if many, the largest first."""
    many = len(fit.selected) > MANY
    return (
        sorted(fit.selected, key=lambda name: -fit._fact("sizes")[name]) if many else fit.selected
    )


def outliers(fit: "Fit") -> dict[str, float]:
    """Return the weights of the rows that count far less than most, the lowest first."""
    limit = OUTLYING * np.median(fit.weights)
    if fit._response.grid is None:
        limit /= 2  # a single residual varies more than a curve's mean
    order = np.argsort(fit.weights, kind="stable")
    return {fit.ids[row]: float(fit.weights[row]) for row in order if fit.weights[row] < limit}


def _effect(fit: "Fit", effect: Effect, index: int) -> dict[str, Any]:
    variable, axes, own = effect.variable, effect.space.axes, effect.coefficients[index]
    contrast = variable.levels is not None and len(variable.levels) > 1
    entry: dict[str, Any] = {
        "name": variable.labels[index],
        "variable": variable.name,
        "term": effect.term.name,
        "unit": fit.model._unit(variable.name),
        "level": variable.levels[index + 1] if variable.levels and contrast else None,
        "reference": variable.levels[0] if variable.levels and contrast else None,
        "can_be_zero": _selects(effect),
        "is_zero": not own.any(),
        "axes": axis_names(fit, effect),
    }
    if not axes:
        entry["estimate"] = float(own[0])
    elif len(axes) == 1:
        entry["support"] = [list(interval) for interval in effect.intervals(index)]
        entry["stretches"] = [
            stretch
            for start, stop in entry["support"]
            for stretch in _stretches(effect, index, start, stop)
        ]
    else:
        entry |= _surface(effect, index)
    if _shows_lag(effect):
        entry["lag"] = effect.lag()
    return entry


def axis_names(fit: "Fit", effect: Effect) -> list[str | None]:
    """Return the user's names of a coefficient's axes."""
    names = [effect.variable.axis] if effect.term.integrates else []
    return [*names, fit._response.axis][: len(effect.space.axes)]


def _selects(effect: Effect) -> bool:
    """Tell whether the term's penalty could have set this effect to zero."""
    penalty = effect.term.penalty
    return penalty.strength != 0 and sets_zeros(penalty)


def _stretches(effect: Effect, index: int, start: float, stop: float) -> list[dict[str, float]]:
    """Split an interval where the sign changes, and find each part's peak."""
    points = np.linspace(start, stop, 1001)
    values = evaluate(effect.space, effect.coefficients[index], [points])
    inner = np.flatnonzero(values)
    changes = inner[1:][np.diff(np.sign(values[inner])) != 0]
    stretches = []
    for first, last in zip([0, *changes], [*changes, len(points) - 1], strict=True):
        peak = first + int(np.argmax(np.abs(values[first : last + 1])))
        found = points[first], points[last], points[peak], values[peak]
        stretches.append(
            dict(zip(("start", "stop", "peak_at", "peak"), map(float, found), strict=True))
        )
    return stretches


def _surface(effect: Effect, index: int) -> dict[str, Any]:
    s, t = (np.linspace(axis.lower, axis.upper, 121) for axis in effect.space.axes)
    values = evaluate(effect.space, effect.coefficients[index], [s, t])
    whole = attrs.evolve(effect, coefficients=np.ones_like(effect.coefficients))
    entry: dict[str, Any] = {"share_not_zero": len(effect.cells(index)) / len(whole.cells())}
    for key, position in (("highest", values.argmax()), ("lowest", values.argmin())):
        row, column = np.unravel_index(position, values.shape)
        entry[key] = {
            "s": float(s[row]),
            "t": float(t[column]),
            "value": float(values[row, column]),
        }
    return entry
