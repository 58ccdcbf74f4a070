"""How the summary writes a line, a number and a place."""

import math
from typing import NamedTuple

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


def chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def interval(lower: float, upper: float) -> str:
    """Write limits with as many digits as it takes to tell them apart, up to eight."""
    written = [
        (figure(lower), figure(upper)),
        *((f"{lower:.{n}g}", f"{upper:.{n}g}") for n in range(4, 9)),
    ]
    return " to ".join(next((pair for pair in written if pair[0] != pair[1]), written[0]))
