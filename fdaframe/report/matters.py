"""The summary's sections on the effects: what the data support, and what was only estimated."""

import math
from typing import Any

from fdaframe.errors import listing
from fdaframe.interfaces.axis import ROUNDING
from fdaframe.report.digest import MANY, ranked
from fdaframe.report.wording import MOST_NAMES, Statement, chance, figure, interval, position
from fdaframe.results.record import Results
from fdaframe.spec.recipe import INTERCEPT

MINOR = 0.1  # of an effect's peak; a smaller stretch of an estimate is not described
PREDICTS = 0.2  # of the held-out variance or deviance: a model that explains as much is of use
MOST_STRETCHES = 6
MOST_LINES = 30  # of what matters, beyond which each effect gets one

Entry = dict[str, Any]  # of the digest


def effect_sections(results: Results, found: Entry) -> dict[str, list[Statement]]:
    entries, claims = {own["name"]: own for own in found["effects"]}, dict[str, list[Entry]]()
    for claim in found["findings"] or ():
        claims.setdefault(claim["label"], []).append(claim)
    supported = {claim["effect"] for claim in found["findings"] or ()}
    untested = (
        found["findings_basis"]["untested"] if found["findings"] is not None else results.effects
    )
    order = ranked(results)
    kept = [
        own
        for name in order
        for own in found["effects"]
        if own["effect"] == name and not own["is_zero"]
    ]
    guesses = [own for own in kept if own["effect"] in untested]
    doubted = [
        own
        for own in kept
        if own["effect"] not in untested and claims.keys().isdisjoint([own["name"], own["effect"]])
    ]
    held = [name for name in results.effects if results.is_reference(name)]
    zero = [
        name
        for name, own in results.effects.items()
        if own.is_zero and name not in supported and name not in held
    ]
    zero += [
        name
        for name, own in entries.items()
        if own["is_zero"] and own["effect"] in order and name not in claims
    ]
    return {
        "What matters": _matters(results, found, entries, claims),
        "Not supported": _doubted(results, found, doubted),
        "Estimated, but not tested": [
            _Phrases(results, found, own).estimate() for own in guesses[:MANY]
        ]
        + _smaller(found, guesses[MANY:]),
        "Not selected": [Statement(listing(zero, MOST_NAMES))] if zero else [],
    }


def _matters(
    results: Results, found: Entry, entries: dict[str, Entry], claims: dict[str, list[Entry]]
) -> list[Statement]:
    if not claims:
        selectable = [own for own in entries.values() if own["can_be_zero"]]
        none_kept = selectable and all(own["is_zero"] for own in selectable)
        return [Statement("Nothing was selected. " * bool(none_kept) + _no_claim(results, found))]
    if not results.effects:
        return [_Phrases(results, found, None).claimed(own) for own in claims.values()]
    # A claim about a categorical's whole surface has the effect's name, which no level has.
    phrases = {
        name: _Phrases(results, found, entries.get(name) or {"effect": name, "name": name})
        for name in claims
    }
    statements = [phrases[name].claimed(own) for name, own in claims.items()]
    if len(claims) <= MANY and sum(1 + len(own.details) for own in statements) <= MOST_LINES:
        return statements
    order = sorted(claims, key=lambda name: -found["effect_sizes"][claims[name][0]["effect"]])
    smaller = [{"name": name, "effect": claims[name][0]["effect"]} for name in order[MANY:]]
    return [phrases[name].briefly(claims[name]) for name in order[:MANY]] + _smaller(found, smaller)


def _no_claim(results: Results, found: Entry) -> str:
    evidence = results.evidence()
    if evidence.problem:
        return f"Nothing can be claimed: {evidence.problem}"
    if evidence.untested and not evidence.records and evidence.method == "direct":
        return (
            "No effect could be tested. Each is explained by the others, rests on one unit, or "
            "varies with the levels of a crossed random term. `test` may still answer for one."
        )
    subject = "No effect" + " that could be tested" * bool(evidence.untested)
    if results.effects and _explained(found["accuracy"]["held_out"] or {}) > PREDICTS:
        return (
            f"{subject} can be claimed on its own, though the model predicts held-out rows. The "
            "variables may stand in for each other, or the independent units may be too few."
        )
    subject = subject if results.effects else "No mean other than zero"
    if evidence.grounds and evidence.grounds.weak:
        return (
            f"{subject} can be claimed, but these {evidence.grounds.units} hold so little "
            "information that even a large one would be missed."
        )
    return f"{subject} stands out from the noise."


def _explained(measures: Entry) -> float:
    shares = [measures.get(key) for key in ("r_squared", "deviance_explained", "loss_explained")]
    # Somers' D, from the concordance, is about the root of the share that is explained.
    shares.append(max(2 * (measures.get("concordance") or 0.5) - 1, 0) ** 2)
    return max(float(share or 0) for share in shares)


def _others(lead: str, names: list[str]) -> list[Statement]:
    return [Statement(f"{lead}: {listing(names, MOST_NAMES)}.")] if names else []


def _smaller(found: Entry, entries: list[Entry]) -> list[Statement]:
    sizes = [f"{own['name']} ({figure(found['effect_sizes'][own['effect']])})" for own in entries]
    return _others("Smaller, by the typical size of their part of the fit", sizes)


def _doubted(results: Results, found: Entry, entries: list[Entry]) -> list[Statement]:
    kept = [own["name"] for own in entries if own["can_be_zero"]]
    free = [
        _Phrases(results, found, own).estimate().text for own in entries if not own["can_be_zero"]
    ]
    more = [f"and {len(free) - MANY:,} more"] * (len(free) > MANY)
    return _others("Kept by the penalty", kept) + _others(
        "Estimated without selection", ["; ".join(free[:MANY] + more)] if free else []
    )


class _Phrases:
    """The sentences about one coefficient function."""

    def __init__(self, results: Results, found: Entry, entry: Entry | None) -> None:
        """With no entry, they are about the mean."""
        self._entry = entry or {"effect": INTERCEPT, "name": INTERCEPT}
        self._effect = results.effects.get(self._entry["effect"])
        self._moved = found["findings_basis"]["moved"].get(self._entry["effect"])
        self._unit = f" {found['response']['unit']}" if found["response"]["unit"] else ""
        self._ratio = found["response"]["ratio"]
        self._unit = f" in the log {self._ratio}" if self._ratio else self._unit
        self._axes = self._effect.space.axes if self._effect else ()
        self._lengths = [axis.length for axis in self._axes]
        # The size of a part of an interaction depends on the origin of the variables.
        alone = self._effect and not (self._effect.by or self._moved)
        self._size = found["effect_sizes"][self._entry["effect"]] if alone else None
        self._time = found["response"]["axis"], found["response"]["domain"]

    def _subject(self) -> str:
        own = self._entry.get("class")
        return self._predictor() + ("" if own is None else f", for {own}")

    def _predictor(self) -> str:
        entry, effect = self._entry, self._effect
        if effect is None:
            return "The mean"
        if entry.get("level") is not None:
            return f"{effect.name}: {entry['level']} against {entry['reference']}"
        if not effect.term.linear_in_values or "axes" not in entry:
            return effect.name
        per = f" × {entry['axes'][0] or 'grid unit'}" if effect.term.integrates else ""
        return f"{effect.name}, per {entry['unit'] or 'unit'}{per}"

    def estimate(self) -> Statement:
        subject = self._subject()
        if self._moved:
            subject += ", with the rest of its interaction at zero"
        if "estimate" in self._entry:
            return Statement(f"{subject}: {self._amount(self._entry['estimate'])}")
        return Statement(subject, tuple(self._shape()))

    def _tested(self) -> str:
        where = f", {self._moved}" if self._moved else ""
        return self._subject() + where

    def claimed(self, claims: list[Entry]) -> Statement:
        removed = self._entry.get("is_zero", bool(self._effect and self._effect.is_zero))
        note = ["the penalty left it out of the fit"] * removed
        if claims[0]["start"] is None and claims[0]["size"] is not None:
            return Statement(f"{self._tested()}: {self._claim(claims[0])}", tuple(note))
        major = sorted(claims, key=lambda own: -abs(own["size"] or 0))[:MOST_STRETCHES]
        details = [self._claim(own) for own in claims if own in major]
        if len(claims) > len(major):
            details.append(f"and {len(claims) - len(major)} smaller stretches")
        estimated = (
            []
            if removed or self._moved
            else self._zeros()
            if claims[0]["start"] is not None
            else self._shape()
        )
        return Statement(
            self._tested(), (*details, *note, *(f"estimate: {own}" for own in estimated))
        )

    def briefly(self, claims: list[Entry]) -> Statement:
        largest = max(claims, key=lambda own: abs(own["size"] or 0))
        more = f", and {len(claims) - 1} more" if len(claims) > 1 else ""
        return Statement(f"{self._tested()}: {self._claim(largest)}{more}")

    def _claim(self, claim: Entry) -> str:
        p_value = chance(claim["p_value"])
        if claim["size"] is None:
            size = (
                f", and moves the fit by about {figure(self._size)}{self._unit}"
                if self._size
                else ""
            )
            if (
                self._effect
                and self._effect.variable.levels
                and claim["label"] not in self._effect.labels
            ):
                return f"its levels differ ({p_value}); `compare` says which"
            return f"matters as a whole ({p_value}){size}"
        ends = [claim["lower"], claim["upper"]]
        limits = "" if None in ends else f"{interval(*map(_exp if self._ratio else float, ends))}; "
        size = f"{self._amount(claim['size'])} ({limits}{p_value})"
        if claim["start"] is None:
            return size
        axis, (lower, upper) = self._time
        start, stop, peak = (
            position(claim[key], upper - lower) for key in ("start", "stop", "peak_at")
        )
        word, axis = "higher" if claim["sign"] > 0 else "lower", f"{axis} " if axis else ""
        if start == stop:
            return f"{word} at {axis}{start}: {size}"
        return f"{word} from {axis}{start} to {stop}, most at {peak}: {size}"

    def _amount(self, value: float) -> str:
        if self._ratio:
            return f"{self._ratio} ratio {figure(_exp(value))}"
        return f"{figure(value, '+')}{self._unit}"

    def _span(self, start: float, stop: float) -> str:
        return f"{position(start, self._lengths[0])} to {position(stop, self._lengths[0])}"

    def _axis(self) -> str:
        return f"{self._entry['axes'][0]} " if self._entry["axes"][0] else ""

    def _zeros(self) -> list[str]:
        if "support" not in self._entry:
            return []
        (axis,) = self._axes
        edges = [axis.lower, *(end for own in self._entry["support"] for end in own), axis.upper]
        pairs = zip(edges[::2], edges[1::2], strict=True)
        spans = [
            self._span(start, stop)
            for start, stop in pairs
            if stop - start > ROUNDING * axis.length
        ]
        return [f"zero from {self._axis()}{listing(spans)}"] if spans else []

    def _shape(self) -> list[str]:
        if "highest" in self._entry:
            return list(_surface(self._entry, self._lengths, self._unit))
        stretches = self._entry.get("stretches", [])
        by_peak = sorted(stretches, key=lambda own: -abs(own["peak"]))
        major = by_peak[: 3 if self._effect and self._effect.term.integrates else MOST_STRETCHES]
        return self._zeros() + [
            f"{'higher' if own['peak'] > 0 else 'lower'} from "
            f"{self._axis()}{self._span(own['start'], own['stop'])}, most at "
            f"{position(own['peak_at'], self._lengths[0])}: {figure(own['peak'], '+')}{self._unit}"
            for own in stretches
            if own in major and abs(own["peak"]) >= MINOR * abs(by_peak[0]["peak"])
        ]


def _exp(value: float) -> float:
    return math.exp(min(value, 700))


def _surface(entry: Entry, lengths: list[float], unit: str) -> tuple[str, ...]:
    details = []
    s_name, t_name = (f"{name} " if name else "" for name in entry["axes"])
    if lags := entry.get("lags"):
        each = (
            f"{lag:.3g} at {t_name}{position(t, lengths[1])}"
            for t, lag in zip(lags["t"], lags["lag"], strict=True)
        )
        details.append(f"reaches back {', '.join(each)}")
    elif entry.get("lag") is not None:
        details.append(
            f"reaches back {entry['lag']:.4g}" + (f" ({s_name.strip()})" if s_name else "")
        )
    if entry["share_not_zero"] < 1:
        details.append(f"zero on {1 - entry['share_not_zero']:.0%} of its surface")
    for key, sign in (("highest", 1), ("lowest", -1)):
        peak = entry[key]
        if sign * peak["value"] > 0:
            first, second = ("from", "on the response at") if entry["is_linear"] else ("at", "and")
            details.append(
                f"{key} {first} {s_name}{position(peak['s'], lengths[0])} {second} "
                f"{t_name}{position(peak['t'], lengths[1])}: {figure(peak['value'], '+')}{unit}"
            )
    return tuple(details)
