"""A fit in plain words."""

import textwrap
from typing import Any

from fdaframe.errors import counted, listing, printable
from fdaframe.report.digest import digest
from fdaframe.report.matters import effect_sections
from fdaframe.report.wording import Statement, figure
from fdaframe.results.record import Results

MEASURES = {
    "r_squared": "R² {:z.3f} against the mean",
    "deviance_explained": "{:z.1%} of the empty model's deviance explained",
    "loss_explained": "{:z.1%} of the empty model's loss explained",
    "share_below": "{:.1%} of the values below the fit",
    "share_correct": "{:.1%} classed correctly",
    "concordance": "concordance {:.3f}, against 0.5 for the empty model",
    "auc": "AUC {:.3f}",
}
HELD_OUT = {
    "nested": "On held-out rows, with the options tuned without them",
    "tuning": "On held-out rows, which also chose the options",
}


def headline(found: dict[str, Any]) -> str:
    response = found["response"]
    name = response["name"] + (f" ({response['unit']})" if response["unit"] else "")
    if response["domain"] is None:
        kinds = f" in {len(response['classes'])} classes" if response["classes"] else ""
        events = f", with {counted(response['n_events'], 'event')}" if response["n_events"] else ""
        return f"{name}: {counted(response['n_rows'], 'row')}{kinds}{events}."
    start, stop = response["domain"]
    curves = counted(response["n_rows"], "curve")
    digits = 6 if response["own_times"] else 10
    where = f"{response['axis'] or ''} {start:.{digits}g} to {stop:.{digits}g}".lstrip()
    if response["own_times"]:
        return f"{name}: {curves} at their own times, {where}."
    return f"{name}: {curves} on {response['n_points']} points, {where}."


def sections(results: Results, found: dict[str, Any]) -> dict[str, list[Statement]]:
    """Return the statements under each heading, leaving out headings that have none."""
    content = effect_sections(results, found) | {
        "Variation between levels": [_random(own, found) for own in found["random"]],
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


def _random(term: dict[str, Any], found: dict[str, Any]) -> Statement:
    response, name = found["response"], f"{term['name']}, {counted(term['n_levels'], 'level')}"
    if not term["share"]:
        return Statement(f"{name}: they differ no more than the noise explains.")
    unit = (
        f" in the log {response['ratio']}"
        if response["ratio"]
        else f" {response['unit'] or ''}".rstrip()
    )
    slopes = tuple(
        f"its slope on {own}: standard deviation {figure(term['covariance'][at][at] ** 0.5)}"
        for at, own in enumerate(term["slopes"], len(term["covariance"]) - len(term["slopes"]))
    )
    return Statement(
        f"{name}: {term['share']:.0%} of the variance that the other terms leave; standard "
        f"deviation {figure(term['deviation'])}{unit}.",
        slopes,
    )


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
    held_out = HELD_OUT.get(found["accuracy"]["held_out_kind"], "On held-out rows")
    for key, label in (
        (
            "held_out",
            held_out.replace("rows", "rows of new levels") if found["random"] else held_out,
        ),
        ("known_levels", "On held-out rows of known levels"),
        ("training", "On the training rows"),
    ):
        if own := found["accuracy"][key]:
            figures = [_measure(name, x, unit) for name, x in own.items() if x is not None]
            statements.append(Statement(f"{label}: {', '.join(figures)}."))
    return statements


def _measure(name: str, value: float, unit: str) -> str:
    if name in MEASURES:
        return MEASURES[name].format(value)
    if name == "rmse":
        return f"RMSE {figure(value)}{unit}"
    return f"{name.replace('_', ' ')} {figure(value)}"


def _method(results: Results, found: dict[str, Any]) -> list[Statement]:
    status = "converged" if results.converged else "DID NOT CONVERGE"
    spec, level = results.spec, results.spec.loss.fitted_quantile()
    words = [
        f"The {spec.loss.name} loss",
        f" at the level {level:g}" if level else "",
        ", whitened" if spec.whiten else "",
        f", weighted by {spec.weights}" if spec.weights else "",
        f", with the offset {spec.offset}" if spec.offset else "",
    ]
    statements = [Statement(f"{''.join(words)}. The {found['solver']} solver {status}.")]
    if results.effects.classes:
        statements.append(
            Statement("A class's odds are against the geometric mean of all classes.")
        )
    values = tuple(
        f"{key} = {str(value).lower() if isinstance(value, bool) else format(value, '.4g')}"
        for key, value in results.chosen.items()
        if isinstance(value, int | float)
    )
    if found["n_candidates"] > 1:
        count = counted(found["n_candidates"], "candidate")
        how = f"Chosen by {results.spec.tuner.name} from {count}:"
        statements.append(Statement(how, values))
    elif values:
        statements.append(Statement("Fitted with:", values))
    return statements + _guarantee(results, found["findings_basis"])


def _guarantee(results: Results, basis: dict[str, Any]) -> list[Statement]:
    """Say what the claims rest on, and promise their level only where nothing speaks against it."""
    if not (results.evidence().records or basis["method"] == "splitting"):
        return []
    how = ", on repeated halves of the rows" if basis["method"] == "splitting" else ""
    text, level = f"What matters is tested without the penalty{how}", f"{basis['level']:.0%}"
    apart = (
        f" within each {name}, if those are independent" if (name := results.spec.series) else ""
    )
    caveats = tuple(own for own in basis["caveats"] if own not in results.doubts)
    if basis["units"] is None:
        text += ", by an earlier release, whose claims were false too often. Fit the model again."
    elif results.doubts:
        text += f", as if the {basis['units']} were independent. See the warnings."
    elif caveats:
        text += f", on {basis['units']}. The claims are made at the level {level}, with a limit:"
    elif (grounds := results.evidence().grounds) and grounds.inflation:
        text += (
            f", on {basis['units']}, allowing for their order in time{apart}. The chance of any "
            f"false claim is at most {level}, and the intervals hold together."
        )
    else:
        text += (
            f". If the {basis['units']} are independent, the chance of any false claim is at most "
            f"{level}, and the intervals hold together."
        )
    return [Statement(text, caveats)]
