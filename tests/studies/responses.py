"""Responses that are not Gaussian"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import xlogy

import fdaframe as fda
from tests import shared, simulations
from tests.studies.harness import Row, mean_row, replicate

T = np.linspace(0, 1, 10)


def simulated(rng, loss, truth):
    """x0 matters. x1, which is correlated with it, and x2 do not."""
    x = rng.normal(size=(3, 200))
    x[1] = 0.6 * x[0] + 0.8 * x[1]
    beta = 0.6 * np.sin(np.pi * T)
    y = simulations.drawn(rng, truth, np.outer(x[0], beta) + 0.5)
    data = {"y": fda.Curves(y, T), **{f"x{j}": x[j] for j in range(3)}}
    term = {"type": "scalar", "variables": "x*", "roughness": 0}
    fit = fda.Model("y", [term], loss=loss).fit(data)
    lower, upper = fit.band("x0", T)
    names = set(fit.findings()["variable"])
    return {
        "covered": np.mean((lower < beta) & (beta < upper)),
        "false": bool(names - {"x0"}),
        "found": "x0" in names,
    }


def log_loss(y, p):
    return -(xlogy(y, p) + xlogy(1 - y, 1 - p))


def deviance(y, mean):
    return 2 * (xlogy(y, y / mean) - y + mean)


def analyses():
    """Yield each one's label, data, term, loss, folds, measure, and R's figure."""

    def shuffled(n):
        return [np.random.default_rng(seed).permutation(n) % 4 for seed in range(10)]

    table = shared.table("growth")
    data = {"y": table["girl"], "x": shared.curves("growth/height")}
    clipped = lambda y, p: log_loss(y, p.clip(0.01, 0.99))  # noqa: E731
    yield "growth", data, "functional", "logistic", shuffled(len(data["y"])), clipped, 0.187
    table = shared.table("dti")
    data = {"y": 1 * (table["case"] != "control")} | {
        n: shared.curves(f"dti/{n}") for n in ("cca", "rcst")
    }
    data = shared.take(data, table["visit"] == 1)
    yield "DTI", data, "functional", "logistic", shuffled(len(data["y"])), log_loss, 0.459
    table = shared.table("phoneme")
    data = {"y": 1 * (table["class"] == 5), "x": shared.curves("phoneme/logperiodogram")}
    folds = [np.where(table["set"] == "learn", -1, 0)[table["class"] >= 4]]
    yield (
        "phoneme",
        shared.take(data, table["class"] >= 4),
        "functional",
        "logistic",
        folds,
        log_loss,
        0.316,
    )
    yield "bike share", bikes(), "scalar", "poisson", [np.arange(365) % 4], deviance, 16.6
    table = shared.table("medfly")
    data = {"y": table["remaining"], "x": shared.curves("medfly/eggs")}
    yield "medfly", data, "functional", "poisson", [table["fold"]], deviance, 238


def bikes():
    table, names = (
        shared.table("bikeshare"),
        ("working_day", "weather", "mean_temperature", "mean_wind_speed"),
    )
    return {"y": shared.curves("bikeshare/rentals"), **{name: table[name] for name in names}}


def default_model(data, kind, loss):
    return fda.Model("y", [{"type": kind, "variables": [n for n in data if n != "y"]}], loss=loss)


def held_out(data, kind, loss, splits, measure):
    """Return the measure's mean, and the CPU seconds of one fit."""
    model, values, seconds = default_model(data, kind, loss), [], []
    y = getattr(data["y"], "values", data["y"])
    for folds in splits:
        for fold in range(folds.max() + 1):
            start = time.process_time()
            fit = model.fit(shared.take(data, folds != fold))
            seconds.append(time.process_time() - start)
            values.append(measure(y[folds == fold], fit.predict(shared.take(data, folds == fold))))
    return np.nanmean(np.concatenate(values)), np.median(seconds)


def within_bands():
    """Return the share of mgcv's coefficient curves that lies in the simultaneous bands."""
    theirs = pd.read_csv(shared.SHARED / "reference/mgcv/bikeshare_poisson.csv")
    fit = default_model(bikes(), "scalar", "poisson").fit(bikes())
    names = {
        "work": "working_day[yes]",
        "cloudy": "weather[cloudy/misty]",
        "rain": "weather[light rain/snow]",
        "temp": "mean_temperature",
        "wind": "mean_wind_speed",
    }
    bands = {key: fit.band(own, theirs["t"], simultaneous=True) for key, own in names.items()}
    return np.mean([theirs[key].between(*own) for key, own in bands.items()])


def run(count):
    for loss, truth in (
        ("logistic", "logistic"),
        ("poisson", "poisson"),
        ("poisson", "overdispersed"),
        ("negative-binomial", "overdispersed"),
        ("gamma", "gamma"),
    ):
        found, label = replicate(simulated, 2 * count, loss, truth), f"{loss} on {truth} values"
        yield mean_row(f"{label}: pointwise 95% coverage", found["covered"], "", 0.92, 0.98)
        yield mean_row(f"{label}: any false claim", found["false"], most=0.07)
        yield mean_row(f"{label}: x0 found", found["found"])
    if not shared.DATA.exists():
        return
    warnings.simplefilter("ignore", fda.FdaframeWarning)
    for label, *arguments, theirs in analyses():
        value, seconds = held_out(*arguments)
        yield Row(
            f"{label}: held-out {arguments[2]} loss",
            value,
            np.nan,
            f"R: {theirs}",
            most=1.03 * theirs,
        )
        yield Row(f"{label}: CPU seconds", seconds, np.nan, most=0.5)
    yield Row("bike share: mgcv's curves in our bands", within_bands(), np.nan, least=1)
