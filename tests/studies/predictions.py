"""Prediction intervals and the quoted accuracy"""

import sys

import numpy as np

import fdaframe as fda
from fdaframe.model.fit import results_of
from tests import shared
from tests.studies.findings import real_data
from tests.studies.harness import mean_row, replicate


def covered(rng, y, predictors, subject):
    """Hold out each of four folds, of whole subjects where there are any."""
    data = {"y": y, **predictors, "unit": np.arange(len(y)) if subject is None else subject}
    units = np.unique(data["unit"], return_inverse=True)[1]
    fold, seen = (rng.permutation(units.max() + 1) % 4)[units], ~np.isnan(y.values)
    tuner = {"type": "cv", "groups": None if subject is None else "unit"}
    model = fda.Model("y", [{"type": "scalar", "variables": list(predictors)}], tuner=tuner)
    inside = np.zeros((2, *y.values.shape), bool)
    for own in range(4):
        fit, new = model.fit(shared.take(data, fold != own)), shared.take(data, fold == own)
        for whole in (0, 1):
            lower, upper = fit.predict_interval(new, simultaneous=bool(whole))
            inside[whole, fold == own] = (lower <= new["y"].values) & (new["y"].values <= upper)
    return {"values": inside[0, seen].mean(), "curves": (inside[1] | ~seen).all(axis=1).mean()}


def canadian(rng):
    """Return the RMSE on each of four folds, and the mean of what their fits quoted."""
    rain = shared.curves("canadian_weather/precipitation").values.sum(axis=1)
    data = {"y": np.log10(rain), "x": shared.curves("canadian_weather/temperature")}
    model, fold = (
        fda.Model("y", [{"type": "functional", "variables": "x"}]),
        rng.permutation(35) % 4,
    )
    errors, quoted = [], []
    for own in range(4):
        fit = model.fit(shared.take(data, fold != own))
        errors += list(fit.predict(shared.take(data, fold == own)) - data["y"][fold == own])
        quoted.append(results_of(fit).held_out_accuracy()["rmse"])
    return {"true": np.sqrt(np.mean(np.square(errors))), "quoted": np.mean(quoted)}


def run(count):
    if not shared.DATA.exists():
        print(f"Skipped: {shared.ABSENT}.", file=sys.stderr)
        return
    for name in ("bike share", "DTI"):
        for key, shares in replicate(covered, 5, *real_data()[name]).items():
            yield mean_row(f"{name}: held-out {key} in 90% intervals", shares, "", 0.87, 0.94)
    found = replicate(canadian, 10)
    true = found["true"].mean()
    yield mean_row("Canadian weather: true RMSE", found["true"])
    yield mean_row("Canadian weather: quoted RMSE", found["quoted"], "", 0.9 * true, 1.1 * true)
