"""The findings in plain words."""

import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

from fdaframe.errors import counted, listing, printable
from fdaframe.report.findings import MANY, findings, ranked

if TYPE_CHECKING:
    from fdaframe.model.fit import Fit

MINOR = 0.1  # of an effect's peak; a smaller stretch is not described
MOST_STRETCHES = 6
MOST_NAMES = 24


class Statement(NamedTuple):
    """A line, and the lines that go under it."""

    text: str
    details: tuple[str, ...] = ()


def figure(value: float, sign: str = "") -> str:
    """Write a number to three significant digits, without an exponent in the usual range."""
    return f"{value:{sign},.0f}" if 100 <= abs(value) < 1e9 else f"{value:{sign}.3g}"


def position(value: float, length: float) -> str:
    """Write a point of a domain, to about a two-hundredth of its length."""
    digits = max(0, -math.floor(math.log10(length / 200)))
    written = f"{round(value, digits) + 0.0:.{digits}f}"
    return written.rstrip("0").rstrip(".") if digits else written


def headline(found: dict[str, Any]) -> str:
    response = found["response"]
    name = response["name"] + (f" ({response['unit']})" if response["unit"] else "")
    if response["domain"] is None:
        return f"{name}: {counted(response['n_rows'], 'row')}."
    start, stop = response["domain"]
    where = f"{response['axis'] + ' ' if response['axis'] else ''}{start:.10g} to {stop:.10g}"
    return (
        f"{name}: {counted(response['n_rows'], 'curve')} on {response['n_points']} points, {where}."
    )


def sections(fit: "Fit", found: dict[str, Any]) -> dict[str, list[Statement]]:
    """Return the statements under each heading, leaving out headings that have none."""
    order = ranked(fit)
    effects = [
        e
        for name in order[:MANY]
        for e in found["effects"]
        if e["variable"] == name and not e["is_zero"]
    ]
    smaller = [f"{name} ({figure(found['effect_sizes'][name])})" for name in order[MANY:]]
    zero = [name for name in fit._effects if name not in found["selected"]]
    zero += [
        e["name"] for e in found["effects"] if e["is_zero"] and e["variable"] in found["selected"]
    ]
    matters = [_effect(fit, found, entry) for entry in effects if entry["can_be_zero"]]
    selectable = [entry for entry in found["effects"] if entry["can_be_zero"]]
    if selectable and all(entry["is_zero"] for entry in selectable):
        matters = [Statement("Nothing was selected: no effect stands out from the noise.")]
    content = {
        "What matters": matters,
        "Estimated without selection": [
            _effect(fit, found, e) for e in effects if not e["can_be_zero"]
        ],
        "Smaller effects": [
            Statement(
                f"By the typical size of their part of the fit: {listing(smaller, MOST_NAMES)}."
            )
        ]
        if smaller
        else [],
        "Not selected": [Statement(listing(zero, MOST_NAMES))] if zero else [],
        "Tests": [_test(row) for row in found["tests"]],
        "Bootstrap": _bootstrap(found["bootstrap"]),
        "Outliers": _outliers(found),
        "Accuracy": _accuracy(found),
        "Method": _method(fit, found),
        "Notes": [Statement(note) for note in found["notes"]],
        "Warnings": [Statement(warning) for warning in found["warnings"]],
    }
    return {heading: statements for heading, statements in content.items() if statements}


def as_text(fit: "Fit") -> str:
    found = findings(fit)
    lines = [printable(headline(found))]
    for heading, statements in sections(fit, found).items():
        lines += ["", heading]
        for text, details in statements:
            for indent, line in [("  ", text)] + [("    ", detail) for detail in details]:
                lines += textwrap.wrap(
                    printable(line),
                    100,
                    initial_indent=indent,
                    subsequent_indent=indent + "  ",
                    break_on_hyphens=False,
                )
    return "\n".join(lines)


def _effect(fit: "Fit", found: dict[str, Any], entry: dict[str, Any]) -> Statement:
    effect = fit._effects[entry["variable"]]
    if entry["level"] is not None:
        subject = f"{entry['variable']}: {entry['level']} against {entry['reference']}"
    else:
        subject = f"{entry['variable']}, per {entry['unit'] or 'unit'}"
        if effect.term.integrates:
            subject += f" × {entry['axes'][0] or 'grid unit'}"
    unit = f" {found['response']['unit']}" if found["response"]["unit"] else ""
    lengths = [axis.length for axis in effect.space.axes]
    if not lengths:
        return Statement(f"{subject}: {figure(entry['estimate'], '+')}{unit}")
    if len(lengths) == 2:
        return Statement(subject, _surface(entry, lengths, unit))
    axis = f"{entry['axes'][0]} " if entry["axes"][0] else ""

    def span(start: float, stop: float) -> str:
        return f"{position(start, lengths[0])} to {position(stop, lengths[0])}"

    spans = [span(*interval) for interval in entry["support"]]
    whole = spans == [span(effect.space.axes[0].lower, effect.space.axes[0].upper)]
    details = [] if whole else [f"zero except from {axis}{listing(spans)}"]
    by_peak = sorted(entry["stretches"], key=lambda stretch: -abs(stretch["peak"]))
    major = [
        s
        for s in by_peak[: 3 if effect.term.integrates else MOST_STRETCHES]
        if abs(s["peak"]) >= MINOR * abs(by_peak[0]["peak"])
    ]
    details += [
        f"{'higher' if s['peak'] > 0 else 'lower'} from {axis}{span(s['start'], s['stop'])}, "
        f"most at {position(s['peak_at'], lengths[0])}: {figure(s['peak'], '+')}{unit}"
        for s in entry["stretches"]
        if s in major
    ]
    return Statement(subject, tuple(details))


def _surface(entry: dict[str, Any], lengths: list[float], unit: str) -> tuple[str, ...]:
    details = []
    s_name, t_name = (f"{name} " if name else "" for name in entry["axes"])
    if "lag" in entry:
        details.append(
            f"reaches back {entry['lag']:.4g}" + (f" ({s_name.strip()})" if s_name else "")
        )
    if entry["share_not_zero"] < 1:
        details.append(f"zero on {1 - entry['share_not_zero']:.0%} of its surface")
    for key, sign in (("highest", 1), ("lowest", -1)):
        peak = entry[key]
        if sign * peak["value"] > 0:
            details.append(
                f"{key} from {s_name}{position(peak['s'], lengths[0])} on the response at "
                f"{t_name}{position(peak['t'], lengths[1])}: {figure(peak['value'], '+')}{unit}"
            )
    return tuple(details)


def _test(row: dict[str, Any]) -> Statement:
    question = f"{row['effect']}, {row['alternative']}" + (
        f", in {row['window']}" if row["window"] else ""
    )
    if row["problem"]:
        return Statement(f"{question}: no test. {row['problem']}")
    at = f" at {', '.join(f'{own:.4g}' for own in row['at'])}" if row["at"] else ""
    return Statement(
        f"{question}: p = {row['p_value']:.2g} (statistic {row['statistic']:+.2f}{at})."
    )


def _bootstrap(found: dict[str, Any] | None) -> list[Statement]:
    if found is None:
        return []
    statements = [
        Statement(f"The lag of {name} is between {lower:.4g} and {upper:.4g} (95% interval).")
        for name, (lower, upper) in found["lag_interval"].items()
    ]
    if by_share := sorted(found["selection_frequency"].items(), key=lambda item: -item[1]):
        shares = listing([f"{name} {share:.0%}" for name, share in by_share], 30)
        statements.append(
            Statement(f"Selected in {counted(found['replicates'], 'replicate')}: {shares}.")
        )
    return statements


def _outliers(found: dict[str, Any]) -> list[Statement]:
    if not found["outliers"]:
        return []
    rows = [f"{label} ({weight:.2f})" for label, weight in found["outliers"].items()]
    return [Statement(f"{counted(len(rows), 'row')} got a low weight: {listing(rows)}.")]


def _accuracy(found: dict[str, Any]) -> list[Statement]:
    unit = f" {found['response']['unit']}" if found["response"]["unit"] else ""
    statements = []
    for key, label in (
        ("held_out", "On held-out rows"),
        ("training", "On the training rows"),
    ):
        if own := found["accuracy"][key]:
            explained = (
                "" if own["r_squared"] is None else f", R² {own['r_squared']:.3f} against the mean"
            )
            statements.append(Statement(f"{label}: RMSE {figure(own['rmse'])}{unit}{explained}."))
    return statements


def _method(fit: "Fit", found: dict[str, Any]) -> list[Statement]:
    status = "converged" if fit.converged else "DID NOT CONVERGE"
    whitened = ", whitened" if fit.model.whiten else ""
    statements = [
        Statement(
            f"The {fit.model.loss.name} loss{whitened}. The {found['solver']} solver {status}."
        )
    ]
    values = tuple(
        f"{key} = {value:.4g}"
        for key, value in fit.chosen.items()
        if isinstance(value, int | float)
    )
    if found["n_candidates"] > 1:
        how = (
            f"Chosen by {fit.model.tuner.name} from {counted(found['n_candidates'], 'candidate')}:"
        )
        statements.append(Statement(how, values))
    elif values:
        statements.append(Statement("Fitted with:", values))
    return statements
