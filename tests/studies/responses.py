"""Responses that are not Gaussian"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.special import xlogy

import fdaframe as fda
from tests import shared
from tests.studies.harness import Row, mean_row, replicate

T = np.linspace(0, 1, 10)
SECONDS = {"five phonemes": 1.1, "viscosity": None}  # R's, where it is not under half of one


def curve_values(rng, truth, eta, x):
    """Noise is correlated along each curve, by a Gaussian copula."""
    lags = np.abs(T[: eta.shape[1], None] - T[: eta.shape[1]])
    z = rng.normal(size=eta.shape) @ np.linalg.cholesky(np.exp(-lags / 0.3)).T
    u, mean = stats.norm.cdf(z), np.exp(eta)
    if truth == "logistic":
        return 1.0 * (u < special.expit(eta))
    if truth == "poisson":
        return stats.poisson.ppf(u, mean)
    if truth == "overdispersed":
        return stats.nbinom.ppf(u, 2, 2 / (2 + mean))
    if truth == "gamma":
        return stats.gamma.ppf(u, 2) * mean / 2
    spread = np.exp(0.5 * x[1])[:, None] if truth.startswith("unequal") else 1
    return eta + spread * (z - stats.norm.ppf(0.9) * truth.endswith("0.9"))


def simulated(rng, loss, truth, curves, weighted=False):
    """x0 matters. x1, which is correlated with it and may set the noise, and x2 do not."""
    x = rng.normal(size=(3, 200 if curves else 300))
    x[1] = 0.6 * x[0] + 0.8 * x[1]
    beta, at = (0.6 * np.sin(np.pi * T), [T]) if curves else (np.array([0.6]), [])
    data, name = {f"x{j}": x[j] for j in range(3)}, "x0"
    data |= {"w": rng.uniform(0.2, 3, len(x.T)), "o": 0.5 * x[2] * weighted}
    eta = np.outer(x[0], beta) + 0.5 + data["o"][:, None]
    if truth == "classes":
        data["y"] = np.argmax(np.outer(x[0], [-0.6, 0, 0.6]) + rng.gumbel(size=(300, 3)), axis=1)
        name = "x0[2]"
    elif truth == "censored":
        time, stop = rng.exponential(np.exp(-eta[:, 0])), rng.exponential(1.5, 300)
        data |= {"y": np.ceil(20 * np.minimum(time, stop)), "dead": time < stop}
    else:
        y = curve_values(rng, truth, eta, x)
        data["y"] = fda.Curves(y, T) if curves else y[:, 0]
    extras = {"weights": "w", "offset": None if truth == "classes" else "o"} if weighted else {}
    term = {"type": "scalar", "variables": "x*", "roughness": 0}
    fit = fda.Model("y", [term], loss=loss, **extras).fit(data)
    lower, upper = fit.band(name, *at)
    names = set(fit.findings()["variable"])
    return {
        "covered": np.mean((lower < beta) & (beta < upper)),
        "false": bool(names - {"x0"}),
        "found": "x0" in names,
    }


NINTH = {"type": "quantile", "level": 0.9}
SIMULATIONS = [  # the loss, the truth, and whether it takes curves
    ("logistic", "logistic", True),
    ("poisson", "poisson", True),
    ("poisson", "overdispersed", True),
    ("negative-binomial", "overdispersed", True),
    ("gamma", "gamma", True),
    ("huber", "unequal", True),
    ("quantile", "unequal", True),
    (NINTH, "equal 0.9", True),
    (NINTH, "unequal 0.9", True),
    ("multinomial", "classes", False),
    ({"type": "cox", "event": "dead"}, "censored", False),
]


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
    data, folds = data | {"y": table["class"]}, [np.where(table["set"] == "learn", -1, 0)]
    own_class = lambda y, p: -np.log(p[np.arange(len(y)), y - 1])  # noqa: E731
    yield "five phonemes", data, "functional", "multinomial", folds, own_class, 0.150
    yield "bike share", bikes(), "scalar", "poisson", [np.arange(365) % 4], deviance, 16.6
    table = shared.table("medfly")
    data = {"y": table["remaining"], "x": shared.curves("medfly/eggs")}
    yield "medfly", data, "functional", "poisson", [table["fold"]], deviance, 238
    table, y = shared.table("viscosity"), shared.curves("viscosity/viscosity")
    y = fda.Curves(np.log(y.values[:, y.grid <= 101]), y.grid[y.grid <= 101])
    data = {"y": y, "T_C": table["T_C"], "T_A": table["T_A"]}
    pinball = lambda y, fit: (y - fit) * (0.9 - (y < fit))  # noqa: E731
    yield "viscosity", data, "scalar", NINTH, [table["fold"]], pinball, 0.0471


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
    for loss, truth, takes_curves in SIMULATIONS:
        name = loss if isinstance(loss, str) else loss["type"]
        for kind, *arguments in (
            ("curves", True),
            ("numbers", False),
            ("weighted numbers", False, True),
        ):
            if takes_curves or kind != "curves":
                found = replicate(simulated, 4 * count, loss, truth, *arguments)
                label = f"{name} on {truth} {kind}"
                yield mean_row(f"{label}: 95% coverage", found["covered"], "", 0.92, 0.98)
                yield mean_row(f"{label}: any false claim", found["false"], most=0.07)
                yield mean_row(f"{label}: x0 found", found["found"])
    if not shared.DATA.exists():
        return
    warnings.simplefilter("ignore", fda.FdaframeWarning)
    for label, *arguments, theirs in analyses():
        value, seconds = held_out(*arguments)
        yield Row(
            f"{label}: held-out loss",
            value,
            np.nan,
            f"R: {theirs}",
            most=1.03 * theirs,
        )
        yield Row(f"{label}: CPU seconds", seconds, np.nan, most=SECONDS.get(label, 0.5))
    yield Row("bike share: mgcv's curves in our bands", within_bands(), np.nan, least=1)
