"""Real data sets that are kept beside the project, not in it."""

from pathlib import Path

import pandas as pd

import fdaframe as fda

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
ABSENT = "the shared data folder is not beside the project"


def curves(name, home=DATA):
    frame = pd.read_csv(home / f"{name}.csv", index_col=0)
    return fda.Curves(frame.to_numpy(), grid=frame.columns.astype(float))


def table(folder, home=DATA):
    frame = pd.read_csv(home / folder / "covariates.csv", index_col=0)
    return {name: frame[name].to_numpy() for name in frame}


def take(data, rows):
    return {
        name: fda.Curves(item.values[rows], item.grid)
        if isinstance(item, fda.Curves)
        else item[rows]
        for name, item in data.items()
    }
