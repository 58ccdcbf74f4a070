"""The results of a batch, as one table."""

from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.errors import counted, printable

COLUMNS = (
    *("response", "effect", "selected", "window", "alternative", "statistic", "at"),
    *("p_value", "p_holm", "p_fdr", "held_out_r_squared", "converged", "warnings", "problem"),
)
LEVEL = 0.05


@attrs.frozen
class Outcome:
    """What became of one response."""

    response: str
    fingerprint: str
    tests: list[dict[str, Any]] = attrs.Factory(list)
    converged: bool | None = None
    held_out_r_squared: float | None = None
    warnings: list[str] = attrs.Factory(list)
    error: str = ""


def adjusted(p_values: Array) -> tuple[Array, Array]:
    """Return Holm's adjusted p-values, and Benjamini and Hochberg's."""
    order, count = np.argsort(p_values), len(p_values)
    holm = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1))
    fdr = np.minimum.accumulate((p_values[order] * count / np.arange(1, count + 1))[::-1])[::-1]
    return np.minimum(holm, 1)[np.argsort(order)], fdr[np.argsort(order)]


class Table:
    """A row for each response and test, with p-values corrected over all of them.

    Attributes
    ----------
    failures : why each response that has no fit has none.
    reused : how many fits an earlier run had already finished.
    """

    def __init__(self, outcomes: list[Outcome], reused: int) -> None:
        self.outcomes, self.reused = outcomes, reused
        self.failures = {own.response: own.error for own in outcomes if own.error}
        self.rows: list[dict[str, Any]] = []
        for own in outcomes:
            common: dict[str, Any] = {
                "response": own.response,
                "converged": own.converged,
                "warnings": " ".join(own.warnings),
            }
            common |= {"held_out_r_squared": own.held_out_r_squared}
            self.rows += [
                dict.fromkeys(COLUMNS) | common | row
                for row in own.tests or [{"problem": own.error}]
            ]
        tested = [row for row in self.rows if row["p_value"] is not None]
        for row, holm, fdr in zip(
            tested, *adjusted(np.array([row["p_value"] for row in tested])), strict=True
        ):
            row |= {"p_holm": float(holm), "p_fdr": float(fdr)}

    def summary(self) -> str:
        """Say which effects remain significant after Holm's correction, and what failed."""
        tested = [row for row in self.rows if row["p_holm"] is not None]
        found = sorted(
            (row for row in tested if row["p_holm"] < LEVEL), key=lambda row: row["p_value"]
        )
        lines = [
            f"{counted(len(self.outcomes), 'response')}: {len(self.failures)} failed, "
            f"{self.reused} kept from an earlier run.",
            f"{len(found)} of {counted(len(tested), 'test')} significant at {LEVEL:.0%} after "
            "Holm's correction.",
        ]
        for row in found:
            at = f" at {', '.join(f'{own:.4g}' for own in row['at'])}" if row["at"] else ""
            lines.append(
                f"  {row['response']}, {row['effect']}: statistic {row['statistic']:+.2f}{at}, "
                f"corrected p = {row['p_holm']:.2g}"
            )
        if warned := sum(bool(own.warnings) for own in self.outcomes):
            lines.append(f"{counted(warned, 'fit')} had warnings: see the table.")
        lines += [f"Failed: {name}: {why}" for name, why in self.failures.items()]
        return "\n".join(map(printable, lines))
