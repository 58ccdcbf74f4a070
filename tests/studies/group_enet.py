"""Group elastic net: which of many curves matter?"""

import numpy as np

import fdaframe as fda
from fdaframe_plugins import BSpline, Functional, GroupEnet, GroupLasso, Ridge
from tests import simulations
from tests.shared import take
from tests.studies.harness import mean_row, replicate

NAMES = [f"x{j}" for j in range(1, 20)]
PENALTIES = {
    "ridge": Ridge(),
    "elastic net": GroupEnet(),
    "group lasso": GroupLasso(),
    "adaptive group lasso": GroupLasso(adaptive=True),
}


def model(penalty, names=NAMES, **options):
    return fda.Model(
        "y", [Functional(names, basis=BSpline(n_basis=21), penalty=penalty)], **options
    )


def one(rng, noise, penalty):
    data = simulations.enet(rng, 200, noise)
    fit, test = model(penalty).fit(take(data, slice(160))), take(data, slice(160, None))
    kept = np.isin(NAMES, fit.selected)
    return {
        "rmse": np.sqrt(np.mean((fit.predict(test) - test["y"]) ** 2)),
        "kept": 100 * kept[:3].mean(),
        "dropped": 100 * (1 - kept[3:].mean()),
    }


def run(count):
    for noise, least_dropped, paper_dropped in ((0.1, 98, "92"), (1.0, 90, "29")):
        for name, penalty in PENALTIES.items():
            results, label = replicate(one, count, noise, penalty), f"σ = {noise}, {name}"
            lasso, plain, quiet = "lasso" in name, name == "group lasso", noise == 0.1
            most = 0.17 if lasso and quiet else None
            yield mean_row(
                f"{label}: test RMSE", results["rmse"], "0.76" * (plain and quiet), most=most
            )
            if name != "ridge":
                least = 100 if quiet else None
                yield mean_row(f"{label}: % active kept", results["kept"], "100" * plain, least)
                least = least_dropped if penalty.adaptive else None
                yield mean_row(
                    f"{label}: % others dropped", results["dropped"], paper_dropped * plain, least
                )
