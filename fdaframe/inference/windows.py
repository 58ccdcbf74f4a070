"""The window tests that a spec asks for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.space import GridSpace, Space
from fdaframe.errors import DataError, SpecError, inside, suggest
from fdaframe.inference.spread import dense_points
from fdaframe.interfaces import component, options
from fdaframe.model.effect import checked_points

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit
    from fdaframe.model.layout import Layout

ALTERNATIVES = ("two-sided", "greater", "less")


def _window(value: Any) -> tuple[Any, ...]:
    return options.each(
        value,
        lambda own: (
            options.each(own, options.as_number) if options.is_list(own) else options.as_number(own)
        ),
    )


@attrs.frozen
class Hypothesis:
    """That an effect is zero throughout a window."""

    effect: str = options.text(attrs.NOTHING, "A variable, or one level as in weather[rain].")
    window: tuple[Any, ...] | None = options.option(
        None,
        "[start, stop], or one such pair for each axis. Left out, everywhere.",
        _window,
        schema={"type": "array"},
    )
    alternative: str = options.choice("two-sided", "The sign to look for.", ALTERNATIVES)


def as_hypotheses(value: Any) -> tuple[Hypothesis, ...]:
    def one(item: Any) -> Hypothesis:
        if isinstance(item, Hypothesis):
            return item
        return component.build(Hypothesis, item if isinstance(item, Mapping) else {"effect": item})

    return options.each(value, one)


def window_points(label: str, space: Space, window: Any, alternative: str) -> list[Array]:
    """Check the arguments of a test, and return the points to search."""
    if alternative not in ALTERNATIVES:
        raise SpecError(
            f"{alternative!r} is not valid. {suggest(alternative, ALTERNATIVES)}", ("alternative",)
        )
    if window is None:
        return dense_points(space)
    try:
        limits = np.asarray(window, dtype=float).reshape(len(space.axes), 2)
    except (TypeError, ValueError):
        forms = (
            "no window for a number",
            "(start, stop)",
            "((s start, s stop), (t start, t stop))",
        )
        raise SpecError(f"for {label}, give {forms[len(space.axes)]}.", ("window",)) from None
    if (limits[:, 0] > limits[:, 1]).any():
        raise SpecError("it stops before it starts. Swap the limits.", ("window",))
    checked_points(label, space.axes, tuple(limits))
    return dense_points(space, [(start, stop) for start, stop in limits])


def check_hypotheses(
    hypotheses: Sequence[Hypothesis], layout: "Layout", grid: Array | None
) -> None:
    """Refuse a wrong name or window before the fit, whose work it would otherwise waste."""
    if not hypotheses:
        return
    spaces: dict[str, Space] = {"intercept": GridSpace(grid)}
    for block in layout.blocks:
        variable = block.predictor.variable
        spaces |= dict.fromkeys((variable.name, *variable.labels), block.space)
    for index, own in enumerate(hypotheses):
        if own.effect not in spaces:
            reason = f"the model has no effect named {own.effect!r}. {suggest(own.effect, spaces)}"
            raise SpecError(reason, ("tests", index))
        with inside("tests", index):
            try:
                window_points(own.effect, spaces[own.effect], own.window, own.alternative)
            except DataError as error:
                raise SpecError(str(error)) from None


def run_tests(fit: "Fit", hypotheses: Sequence[Hypothesis]) -> list[dict[str, Any]]:
    """Return a row for each hypothesis and level. Where no test is possible, the row says why."""
    rows = []
    for own in hypotheses:
        effect = fit._effects.get(own.effect)
        for label in effect.variable.labels if effect else [own.effect]:
            row = component.to_spec(own, defaults=True) | {"effect": label}
            row |= dict.fromkeys(("statistic", "at", "p_value", "problem"))
            try:
                result = fit.test(label, own.window, alternative=own.alternative)
                row |= result._asdict() | {"at": list(result.at)}
            except DataError as error:
                row["problem"] = str(error)
            rows.append(row)
    return rows
