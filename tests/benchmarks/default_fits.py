"""Fits with default settings: `python tests/benchmarks/default_fits.py JOB SIDE`.

It runs as a script, apart from the clone's own source, so that release 0.1 and adelie can run it
too. It prints the figures of one fit, with the RMSE on the fifth of the rows that it never saw.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

BIKES = Path(__file__).resolve().parents[2] / "specs/data/bikeshare"


def on_scalars(rows, count, points):
    """Scalars that share a factor. Two act, each on one stretch. The noise is autoregressive."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, points)
    x = 0.8 * rng.normal(size=(rows, count)) + 0.6 * rng.normal(size=(rows, 1))
    noise, memory = rng.normal(size=(rows, points)), np.exp(-6 / points)
    for at in range(1, points):
        noise[:, at] = memory * noise[:, at - 1] + np.sqrt(1 - memory**2) * noise[:, at]
    humps = np.maximum(1 - ((t - np.c_[[0.25, 0.65]]) / 0.2) ** 2, 0) ** 2
    y = x[:, [1, 2]] * [1.1, -0.8] @ humps + noise + 0.4 * rng.normal(size=noise.shape)
    return {"y": y} | {f"x{j}": x[:, j] for j in range(count)}


def on_curves(rows, count):
    """A number on random walks, of which four matter."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 80)
    x = 2 * rng.normal(size=(count, rows, len(t))).cumsum(axis=2)
    y = sum(x[j] @ np.cos((j + 1) * 3 * t) for j in range(4)) / len(t) + rng.normal(size=rows)
    return {"y": y} | {f"x{j}": x[j] for j in range(count)}


def bikes(response, *predictors):
    files = {"y": response} | {f"x{j}": own for j, own in enumerate(predictors)}
    return {
        name: np.genfromtxt(BIKES / f"{file}.csv", delimiter=",")[1:, 1:]
        for name, file in files.items()
    }


# The data and their shape, the term and its penalty, and the model's other options.
JOBS = {
    "bridge": (on_scalars, (110, 15, 80), "scalar", "group-bridge", {}),
    "whitened": (on_scalars, (125, 10, 120), "scalar", "group-bridge", {"whiten": True}),
    "bridge_40": (on_scalars, (220, 40, 90), "scalar", "group-bridge", {}),
    "robust": (
        on_scalars,
        (125, 14, 90),
        "scalar",
        "group-bridge",
        {"loss": "exponential-squared"},
    ),
    "median": (on_scalars, (90, 10, 110), "scalar", "group-scad", {"loss": "absolute"}),
    "wide": (on_scalars, (45, 120, 14), "scalar", "group-lasso", {}),
    "regions": (on_curves, (520, 100), "functional", "group-lasso", {}),
    "regions_ebic": (on_curves, (520, 100), "functional", "group-lasso", {"tuner": "ebic"}),
    "lag": (bikes, ("rentals", "humidity"), "historical", "nested-bridge", {}),
    "lag_huber": (
        bikes,
        ("casual", "temperature"),
        "historical",
        "nested-bridge",
        {"loss": "huber"},
    ),
    "genes": (on_scalars, (1250, 5000, 16), "scalar", "group-lasso", {}),
}


def by_fdaframe(train, test, kind, penalty, options, jobs):
    import fdaframe as fda

    def wrapped(data):
        return {
            name: own if own.ndim == 1 else fda.Curves(own, np.arange(own.shape[1]))
            for name, own in data.items()
        }

    model = fda.Model("y", [{"type": kind, "variables": "x*", "penalty": penalty}], **options)
    few = {name: own[:30] if own.ndim == 1 else own[:30, :8] for name, own in train.items()}
    model.fit(wrapped(dict(list(few.items())[:41])))  # which loads the compiled solvers
    return lambda: model.fit(wrapped(train), jobs=jobs), lambda fit: fit.predict(wrapped(test))


def by_adelie(train, test):
    """Five folds of the multi-response group lasso, at 25 strengths down to a tenth."""
    import adelie as ad

    x, new = (np.array([own[name] for name in own if name != "y"]).T for own in (train, test))
    options = {"progress_bar": False, "n_threads": 1}

    def work():
        family = ad.glm.multigaussian(train["y"])
        found = ad.cv_grpnet(
            x, family, n_folds=5, min_ratio=0.1, lmda_path_size=25, seed=0, **options
        )
        return found.fit(x, family, **options)

    def predict(state):
        return new @ state.betas[-1].toarray().reshape(x.shape[1], -1) + state.intercepts[-1]

    return work, predict


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def main(job, side):
    warnings.simplefilter("ignore")
    make, shape, *model = JOBS[job]
    data = make(*shape)
    held = np.arange(len(data["y"])) % 5 == 4
    train, test = ({name: own[rows] for name, own in data.items()} for rows in (~held, held))
    del data
    work, predict = (
        by_adelie(train, test)
        if side == "adelie"
        else by_fdaframe(train, test, *model, 2 if side == "two jobs" else 1)
    )
    started = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - started
    error = float(np.sqrt(np.nanmean((predict(result) - test["y"]) ** 2)))
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes(), "objective": error}))


if __name__ == "__main__":
    main(*sys.argv[1:])
