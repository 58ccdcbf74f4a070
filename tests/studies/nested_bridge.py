"""Nested group bridge: how far back does a curve matter?"""

import sys

import numpy as np

import fdaframe as fda
from fdaframe_plugins import FemTriangle, Historical, NestedBridge
from tests import shared, simulations
from tests.studies.harness import Row, mean_row, replicate

MODEL = fda.Model(
    "y", [Historical("x", basis=FemTriangle(20), penalty=NestedBridge())], tuner="bic"
)


def one(rng, emg, scenario):
    return {"error": MODEL.fit(simulations.lagged(rng, emg, scenario)).lag("x") - 0.5}


def run(count):
    if not shared.DATA.exists():
        print(f"Skipped: {shared.ABSENT}.", file=sys.stderr)
        return
    emg = shared.curves("lip_emg/emg").values
    for scenario, paper in ((1, 0.0173), (2, 0.048), (3, 0.055)):
        squares = mean_row("", replicate(one, count, emg, scenario)["error"] ** 2)
        rmse = np.sqrt(squares.mean)
        error = squares.error / (2 * rmse) if rmse > 1e-9 else 0.0
        yield Row(
            f"scenario {scenario}: RMSE of the lag", round(rmse, 9), error, str(paper), most=paper
        )
