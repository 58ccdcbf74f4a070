"""The findings in plain words."""

import math
import textwrap
from typing import Any, NamedTuple

from fdaframe.errors import counted, listing, printable
from fdaframe.report.digest import MANY, digest, ranked
from fdaframe.results.record import Results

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
    curves = counted(response["n_rows"], "curve")
    digits = 6 if response["own_times"] else 10
    where = f"{response['axis'] or ''} {start:.{digits}g} to {stop:.{digits}g}".lstrip()
    if response["own_times"]:
        return f"{name}: {curves} at their own times, {where}."
    return f"{name}: {curves} on {response['n_points']} points, {where}."


def sections(results: Results, found: dict[str, Any]) -> dict[str, list[Statement]]:
    """Return the statements under each heading, leaving out headings that have none."""
    order = ranked(results)
    effects = [
        e
        for name in order[:MANY]
        for e in found["effects"]
        if e["effect"] == name and not e["is_zero"]
    ]
    smaller = [f"{name} ({figure(found['effect_sizes'][name])})" for name in order[MANY:]]
    zero = [name for name, effect in results.effects.items() if effect.is_zero]
    zero += [e["name"] for e in found["effects"] if e["is_zero"] and e["effect"] in order]
    matters = [_effect(results, found, entry) for entry in effects if entry["can_be_zero"]]
    selectable = [entry for entry in found["effects"] if entry["can_be_zero"]]
    if selectable and all(entry["is_zero"] for entry in selectable):
        matters = [Statement("Nothing was selected: no effect stands out from the noise.")]
    content = {
        "What matters": matters,
        "Estimated without selection": [
            _effect(results, found, e) for e in effects if not e["can_be_zero"]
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
        "Method": _method(results, found),
        "Notes": [Statement(note) for note in found["notes"]],
        "Warnings": [Statement(warning) for warning in found["warnings"]],
    }
    return {heading: statements for heading, statements in content.items() if statements}


def as_text(results: Results) -> str:
    found = digest(results)
    lines = [printable(headline(found))]
    for heading, statements in sections(results, found).items():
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


def _effect(results: Results, found: dict[str, Any], entry: dict[str, Any]) -> Statement:
    effect = results.effects[entry["effect"]]
    if entry["level"] is not None:
        subject = f"{effect.name}: {entry['level']} against {entry['reference']}"
    elif not effect.term.linear_in_values:
        subject = effect.name
    else:
        subject = f"{effect.name}, per {entry['unit'] or 'unit'}"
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
            figures = [_measure(name, x, unit) for name, x in own.items() if x is not None]
            statements.append(Statement(f"{label}: {', '.join(figures)}."))
    return statements


def _measure(name: str, value: float, unit: str) -> str:
    if name == "r_squared":
        return f"R² {value:.3f} against the mean"
    if name == "rmse":
        return f"RMSE {figure(value)}{unit}"
    return f"{name.replace('_', ' ')} {figure(value)}"


def _method(results: Results, found: dict[str, Any]) -> list[Statement]:
    status = "converged" if results.converged else "DID NOT CONVERGE"
    whitened = ", whitened" if results.spec.whiten else ""
    statements = [
        Statement(
            f"The {results.spec.loss.name} loss{whitened}. The {found['solver']} solver {status}."
        )
    ]
    values = tuple(
        f"{key} = {value:.4g}"
        for key, value in results.chosen.items()
        if isinstance(value, int | float)
    )
    if found["n_candidates"] > 1:
        count = counted(found["n_candidates"], "candidate")
        how = f"Chosen by {results.spec.tuner.name} from {count}:"
        statements.append(Statement(how, values))
    elif values:
        statements.append(Statement("Fitted with:", values))
    return statements
