"""Results as data frames."""

from typing import TYPE_CHECKING

from fdaframe.results.record import Results

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = {
    "variable": str,
    "effect": str,
    "start": float,
    "stop": float,
    "sign": int,
    "p_value": float,
}


def findings_frame(results: Results, level: float, control: str) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (
            results.effects[own.effect].variable.name,
            own.label,
            own.start,
            own.stop,
            own.sign,
            own.p_value,
        )
        for own in results.evidence().claims(level, control)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
