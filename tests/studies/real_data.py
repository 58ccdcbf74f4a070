"""Real data"""

import sys
import warnings

import numpy as np
import pandas as pd

import fdaframe as fda
from fdaframe_plugins import Functional, Historical
from tests import shared
from tests.shared import take
from tests.studies.harness import Row


def outer_folds(n, count=4):
    order = np.random.default_rng(0).permutation(n)
    return [(np.delete(order, np.s_[fold::count]), order[fold::count]) for fold in range(count)]


def sugar():
    names = [path.stem for path in sorted((shared.DATA / "sugar").glob("excitation_*.csv"))]
    data = {name: shared.curves(f"sugar/{name}") for name in names}
    data["y"] = shared.table("sugar")["ash_x1000"].astype(float)
    return fda.Model("y", [Functional(names, penalty="group-lasso")]), data


def raw_ridge(data, train, test):
    """Ridge on every grid point, with its weight chosen by leave-one-out cross-validation."""
    x = np.hstack([item.values for item in data.values() if isinstance(item, fda.Curves)])
    x, y = x - x[train].mean(axis=0), data["y"][train] - data["y"][train].mean()
    u, d, vt = np.linalg.svd(x[train], full_matrices=False)

    def error(weight):
        hat = (u * d**2 / (d**2 + weight)) @ u.T + 1 / len(train)
        return np.mean(((y - hat @ y) / (1 - hat.diagonal())) ** 2)

    weight = min(d[0] ** 2 * np.logspace(-10, 0, 41), key=error)
    return x[test] @ vt.T @ (d / (d**2 + weight) * (y @ u)) + data["y"][train].mean()


def sugar_errors(folds):
    model, data = sugar()
    ours = [model.fit(take(data, a)).predict(take(data, b)) - data["y"][b] for a, b in folds]
    ridge = [raw_ridge(data, a, b) - data["y"][b] for a, b in folds]
    return [np.sqrt(np.mean(np.concatenate(errors) ** 2)) for errors in (ours, ridge)]


def lip():
    """EMG on [0, 0.64] s paired with the acceleration 0.05 s later."""
    emg, lip = shared.curves("lip_emg/emg"), shared.curves("lip_emg/lip_acceleration")
    shift = round(0.05 / (emg.grid[1] - emg.grid[0]))
    grid = emg.grid[:-shift]
    return {
        "x": fda.Curves(emg.values[:, :-shift], grid),
        "y": fda.Curves(lip.values[:, shift:], grid),
    }


def lip_model(tuner="cv"):
    return fda.Model("y", [Historical("x", penalty="nested-bridge")], tuner=tuner)


def mortality(split):
    """Return the held-out RMSE, and the share of zeros over ten years from the diagonal."""
    hazard = shared.curves("sweden_mortality/log_hazard")
    ages, held = hazard.grid, np.arange(len(hazard) - 1) % 4 == split
    data = {"y": fda.Curves(hazard.values[1:], ages), "x": fda.Curves(hazard.values[:-1], ages)}
    term = Functional("x", penalty={"type": "overlap-glasso", "adaptive": True})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fda.FdaframeWarning)
        fit = fda.Model("y", [term], tuner={"type": "cv", "rule": "one-se"}).fit(take(data, ~held))
    errors = fit.predict(take(data, held)) - data["y"].values[held]
    far = np.abs(ages - ages[:, None]) > 10
    return np.sqrt(np.nanmean(errors**2)), np.mean(fit.coefficient("x")(ages, ages)[far] == 0)


def mayonnaise():
    """Return the share of wrong oils on the published split, with default settings."""
    table = pd.read_csv(shared.DATA / "mayonnaise/spectra.csv")
    spectra, train = table.filter(like="nir_"), table["train"].to_numpy()
    grid = [float(name.removeprefix("nir_")) for name in spectra]
    data = {"y": table["oil"].to_numpy(), "x": fda.Curves(spectra.to_numpy(), grid)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fda.FdaframeWarning)
        fit = fda.Model("y", [Functional("x")], loss="multinomial").fit(take(data, train))
    chosen = np.array(fit.classes, dtype=int)[fit.predict(take(data, ~train)).argmax(axis=1)]
    return np.mean(chosen != data["y"][~train])


def run(count):
    if not shared.DATA.exists():
        print(f"Skipped: {shared.ABSENT}.", file=sys.stderr)
        return
    for split in range(4):
        (error, zeros), label = mortality(split), f"Swedish mortality, split {split}"
        yield Row(f"{label}: held-out RMSE", error, np.nan, most=0.085)
        yield Row(f"{label}: zeros far from the diagonal", zeros, np.nan, least=0.7)
    yield Row("mayonnaise: share of the test spectra misclassed", mayonnaise(), np.nan, most=0.1)
    ours, ridge = sugar_errors(outer_folds(268))
    yield Row("sugar, ridge on the raw grid: held-out RMSE", ridge, np.nan)
    yield Row("sugar, group lasso with defaults: held-out RMSE", ours, np.nan, most=1.1 * ridge)
    data, error, total = lip(), 0, 0
    for train, test in outer_folds(32, 8):
        y = data["y"].values
        error += np.sum(
            (lip_model().fit(take(data, train)).predict(take(data, test)) - y[test]) ** 2
        )
        total += np.sum((y[train].mean(axis=0) - y[test]) ** 2)
    yield Row("lip: held-out R² against the mean curve", 1 - error / total, np.nan, least=0.22)
    for tuner in ("cv", "bic"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fda.FdaframeWarning)
            lag = lip_model(tuner).fit(data).lag("x")
        yield Row(f"lip: lag in seconds, by {tuner}", lag, np.nan, "0.352" * (tuner == "bic"))
