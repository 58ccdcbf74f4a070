"""Subjects, and a lag that varies"""

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

import fdaframe as fda
from tests.simulations import subjects
from tests.studies.harness import mean_row, replicate


def claims(rng, count, loss="squared", crossed=False):
    data, truth = subjects(rng, count, items=12 * crossed)
    t, eta = data["y"].grid, data.pop("eta")
    if loss != "squared":
        draws = (
            rng.random(eta.shape) < special.expit(eta)
            if loss == "logistic"
            else rng.poisson(np.exp(eta / 2))
        )
        data["y"] = fda.Curves(1.0 * draws, t) if loss != "huber" else data["y"]
    random = {"type": "random", "variables": ["subject", "item"][: 1 + crossed]}
    terms = [{"type": "scalar", "variables": list(truth), "roughness": 0}, random]
    fit, figures = fda.Model("y", terms, loss=loss).fit(data), {}
    for name, beta in truth.items():
        lower, upper = fit.band(name, t)
        beta = beta / (2 if loss == "poisson" else 1)
        figures[name] = np.mean((lower < beta) & (beta < upper))
    names = set(fit.findings()["variable"])
    return figures | {
        "false": any(not truth[own].any() for own in names),
        "found": "within" in names,
    }


def lag_error(rng, slope):
    t = np.linspace(0, 1, 101)
    knots = np.concatenate([[0] * 3, np.linspace(0, 1, 23), [1] * 3])
    x = rng.normal(size=(100, 25)) @ BSpline.design_matrix(t, knots, 3).T
    delta, lags = 0.1 + 0.4 * t if slope else 0.3 + 0 * t, t - t[:, None]
    beta = 10 * np.maximum(1 - lags / delta, 0) * (lags >= 0)
    rule = 0.01 * (1 - 0.5 * np.eye(101) - 0.5 * (t == 0)[:, None])
    data = {
        "x": fda.Curves(x, t),
        "y": fda.Curves(x @ (beta * rule) + 0.5 * rng.normal(size=x.shape), t),
    }
    term = {
        "type": "historical",
        "variables": "x",
        "basis": {"type": "fem-triangle", "n_intervals": 20},
        "penalty": {"type": "nested-bridge", "varying": True},
    }
    fit = fda.Model("y", [term], tuner="bic").fit(data)
    return {"error": np.sqrt(np.mean((fit.lag("x", t) - delta)[t >= 0.4] ** 2))}


def run(count):
    designs = [
        (8,),
        (30,),
        (200,),
        (30, "huber"),
        (30, "logistic"),
        (30, "poisson"),
        (30, "squared", True),
    ]
    for design in designs:
        label = f"{design[0]} subjects" + (
            ", crossed" if design[2:] else "".join(f", {own}" for own in design[1:])
        )
        found = replicate(claims, (4 if len(design) == 1 else 2) * count, *design)
        for name in ("between", "within", *["of_item"] * len(design[2:])):
            yield mean_row(f"{label}: 95% coverage, {name}", found[name], "", 0.92, 0.98)
        yield mean_row(f"{label}: any false claim", found["false"], most=0.07)
        yield mean_row(f"{label}: the effect within found", found["found"])
    for label, slope, most in (("0.1 + 0.4 t", True, 0.03), ("0.3", False, 0.02)):
        errors = replicate(lag_error, max(count // 8, 2), slope)["error"]
        yield mean_row(f"RMSE of the lag {label}", errors, most=most)
