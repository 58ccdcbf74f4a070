"""Group bridge: where is an effect zero?"""

import numpy as np

import fdaframe as fda
from fdaframe_plugins import EBIC, BSpline, GroupBridge, Scalar
from tests import simulations
from tests.studies.harness import mean_row, replicate

MODEL = fda.Model(
    "y",
    [Scalar(["x1", "x2", "x3"], basis=BSpline(n_basis=30), penalty=GroupBridge())],
    tuner=EBIC(),
    whiten={"phases": [0.4, 0.8]},
)


def one(rng, n):
    data = simulations.bridge(rng, n)
    fit, t = MODEL.fit(data), data["y"].grid
    estimate, truth = fit.coefficient("x3")(t), simulations.bridge_truth(t)[2]
    found, real = estimate != 0, np.abs(truth) > 1e-12
    return {
        "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
        "f1": 2 * (found & real).sum() / (found.sum() + real.sum()),
        "dropped": "x1" not in fit.selected,
    }


def run(count):
    for n, papers, rmse, f1 in (
        (100, ("0.086", "0.85"), 0.078, 0.93),
        (1000, ("0.024", "0.94"), 0.026, 0.94),
    ):
        results = replicate(one, count, n)
        yield mean_row(f"n = {n}: RMSE of β₃", results["rmse"], papers[0], most=rmse)
        yield mean_row(f"n = {n}: F1 of its support", results["f1"], papers[1], least=f1)
        yield mean_row(f"n = {n}: β₁ is zero everywhere", results["dropped"])
