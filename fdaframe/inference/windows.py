"""The window tests that a spec asks for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from fdaframe.errors import DataError, SpecError, inside
from fdaframe.interfaces import component, options

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit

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


def run_tests(fit: "Fit", hypotheses: Sequence[Hypothesis]) -> list[dict[str, Any]]:
    """Return a row for each hypothesis and level. Where no test is possible, the row says why."""
    rows = []
    for index, hypothesis in enumerate(hypotheses):
        effect = fit._effects.get(hypothesis.effect)
        for label in effect.variable.labels if effect else [hypothesis.effect]:
            row = component.to_spec(hypothesis, defaults=True) | {"effect": label}
            row |= dict.fromkeys(("statistic", "at", "p_value", "problem"))
            with inside("tests", index):
                try:
                    spread = fit._uncertainty.sandwich("sandwich")[fit._located(label)[2]]
                    if isinstance(spread, str):
                        row["problem"] = spread
                    else:
                        result = fit.test(
                            label, hypothesis.window, alternative=hypothesis.alternative
                        )
                        row |= result._asdict() | {"at": list(result.at)}
                except DataError as error:
                    raise SpecError(str(error)) from None
            rows.append(row)
    return rows
