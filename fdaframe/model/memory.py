"""Estimate a fit's memory before any of it is taken."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from fdaframe.design.space import Space
from fdaframe.errors import SpecError
from fdaframe.interfaces import Term
from fdaframe.model.frame import Frame

WORKING_SET = 4000  # coefficients; a sparse fit on a structured Gram matrix rarely holds more


def available() -> float:
    """Return the bytes that the machine, or its container, has in all."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdecimal():
        limits.append(int(text))
    return min(limits)


def check_memory(
    frame: Frame, terms: Sequence[Term], spaces: Mapping[str, Space], samples: int
) -> None:
    """Refuse a model whose matrices, for the whole data and each fold, would not fit."""
    rows, times = frame.y.shape
    size = sum(
        len(frame.predictors[name].variable.labels) * own.size for name, own in spaces.items()
    )
    surfaces = [own for own in set(spaces.values()) if len(own.axes) == 2]
    mapped = [own for own in surfaces if own.lag_limits[0] >= 0 or not own.factors]
    sparse = all(term.penalty.strength != 0 for term in terms)
    structured = times == 1 or (frame.observed is None and len(terms) == 1 and not mapped)
    side = min(size, WORKING_SET) if sparse and structured else size
    values = 3 * samples * side**2 + 2 * samples * size * frame.intercept.size + 4 * rows * times
    values += 8 * sum(own.size**2 for own in set(spaces.values()))
    values += 25 * sum(len(own.axes[0].grid) * times for own in mapped)
    if 8 * values > available():
        raise SpecError(
            f"{size:,} coefficients on {rows:,} × {times:,} values would need about "
            f"{8 * values / 2**30:,.0f} GiB, and this machine has {available() / 2**30:,.0f}. Use "
            "smaller bases, fewer variables or folds, or crop the curves with `window`.",
            ("terms",),
        )
