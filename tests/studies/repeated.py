"""Repeated, sparse and nonlinear data, and small samples"""

import time
import warnings

import numpy as np
import pandas as pd

import fdaframe as fda
from tests import shared
from tests.studies.harness import Row
from tests.studies.responses import bikes, deviance, log_loss


def term(kind, *variables, **options):
    return {"type": kind, "variables": list(variables), **options}


def squares(y, fit):
    return (y - fit) ** 2


def by_folds(data, *splits):
    """Yield the training data, and what gives the held-out values and their predictions."""
    y = getattr(data["y"], "values", data["y"])
    for folds in splits:
        for fold in range(folds.max() + 1):
            held = folds == fold
            yield (
                shared.take(data, ~held),
                lambda fit, h=held: (y[h], fit.predict(shared.take(data, h))),
            )


def by_values(long, held, scalars):
    """Hold out single values of curves in long form."""
    ids, row = np.unique(long["id"], return_inverse=True)
    y = fda.Curves.from_long(long["id"][~held], long["time"][~held], long["value"][~held])
    assert list(y.ids) == list(map(str, ids))
    times = long["time"][held].clip(y.grid[0], y.grid[-1])
    data = scalars | {"subject": ids}

    def judged(fit):
        return long["value"][held].to_numpy(), fit.predict(data, grid=times)[
            row[held], np.arange(len(times))
        ]

    yield data | {"y": y}, judged


def shuffled(n):
    return [np.random.default_rng(seed).permutation(n) % 4 for seed in range(10)]


def last_visits(data):
    visits = pd.Series(data["visit"]).groupby(data["subject"])
    return np.where(
        (visits.transform("max") == data["visit"]) & (visits.transform("size") > 1), 0, -1
    )


def analyses():
    """Yield each one's label, terms, loss, splits and measure, with R's figure and seconds."""
    subject, cca = term("random", "subject"), shared.curves("dti/cca")
    data = shared.table("dti") | {"y": cca}
    terms = [term("scalar", "case", "sex"), subject]
    # A twentieth of R's 33 seconds.
    yield "DTI curves", terms, "squared", by_folds(data, last_visits(data)), squares, 0.0380, 1.65
    data = shared.take(data | {"y": data["pasat"], "cca": cca}, ~np.isnan(data["pasat"]))
    terms = [term("functional", "cca"), subject]
    yield "DTI pasat", terms, "squared", by_folds(data, last_visits(data)), squares, 7.78, 1.9
    long = pd.read_csv(shared.DATA / "content/zlen.csv")
    splits = by_values(
        long, long.groupby("id").cumcount() % 4 == 3, {"male": shared.table("content")["male"]}
    )
    yield "content", [term("scalar", "male"), subject], "squared", splits, squares, 0.233, 15
    long = pd.read_csv(shared.DATA / "cd4/cd4.csv")
    long["value"], visits = np.log(long["value"]), long.groupby("id")
    last = (visits.cumcount(ascending=False) == 0) & (visits["time"].transform("size") > 2)
    yield "CD4 curves", [subject], "squared", by_values(long, last, {}), squares, 0.515, 0.12
    data = shared.table("lick") | {"y": shared.curves("lick/photometry")}
    terms = [
        term("scalar", "lick_rate_050", "trial", "session"),
        term("random", "mouse", slopes="lick_rate_050"),
    ]
    yield "photometry", terms, "squared", by_folds(data, data["fold"]), squares, 2.301, 1.3
    data = data | {"y": shared.curves("lick/lick")}
    terms = [term("scalar", "iri", "trial", "session"), term("random", "mouse")]
    yield "licks", terms, "logistic", by_folds(data, data["fold"]), log_loss, 0.498, 1.0
    emg = shared.curves("emotion/emg")
    data = shared.table("emotion") | {"y": fda.Curves(emg.values[:, ::3], emg.grid[::3])}
    yield (
        "emotion",
        [term("scalar", "power"), subject],
        "squared",
        by_folds(data, data["fold"]),
        squares,
        5.81,
        0.31,
    )
    terms = [
        term("scalar", "working_day", "weather", "mean_wind_speed"),
        term("smooth", "mean_temperature"),
    ]
    yield (
        "bike share",
        terms,
        "poisson",
        by_folds(bikes(), np.arange(365) % 4),
        deviance,
        13.4,
        0.19,
    )
    late = pd.read_csv(shared.DATA / "cd4/late.csv", index_col=0)["late_log_cd4"]
    x = long[long["time"] <= 12].pivot_table("value", "id", "time").loc[late.index]
    data = {"y": late.to_numpy(), "x": fda.Curves(x.to_numpy(), x.columns.to_numpy())}
    integral = [term("functional", "x")]
    yield (
        "CD4 late",
        integral,
        "squared",
        by_folds(data, *shuffled(len(late))),
        squares,
        0.466,
        0.32,
    )
    data = shared.table("sofa")
    data |= {"y": data["death"], "x": shared.curves("sofa/sofa")}
    terms = [*integral, term("scalar", "age", "los")]
    yield "SOFA", terms, "logistic", by_folds(data, data["fold"]), log_loss, 0.319, 1.3
    rain = np.log10(shared.curves("canadian_weather/precipitation").values.sum(axis=1))
    data = {"y": rain, "x": shared.curves("canadian_weather/temperature")}
    yield (
        "Canadian rain",
        integral,
        "squared",
        by_folds(data, *shuffled(35)),
        squares,
        0.205 / 1.03,
        0,
    )
    data = {"y": shared.table("gasoline")["octane"], "x": shared.curves("gasoline/nir")}
    yield "gasoline", integral, "squared", by_folds(data, *shuffled(60)), squares, 0.208, 0


def held_out(terms, loss, splits, measure, **options):
    """Return the measure's mean, or the RMSE, and the CPU seconds of one fit."""
    model, values, seconds = fda.Model("y", terms, loss=loss, **options), [], []
    for data, judged in splits:
        for _ in range(2 - bool(seconds)):  # the first call imports and compiles
            start = time.process_time()
            fit = model.fit(data)
        seconds.append(time.process_time() - start)
        values.append(measure(*judged(fit)))
    return np.nanmean(np.concatenate(values)) ** (0.5 if measure is squares else 1), np.median(
        seconds
    )


def run(count):
    if not shared.DATA.exists():
        return
    warnings.simplefilter("ignore", fda.FdaframeWarning)
    for label, *arguments, theirs, their_seconds in analyses():
        value, seconds = held_out(*arguments)
        yield Row(f"{label}: held-out error", value, np.nan, most=1.03 * theirs)
        yield Row(f"{label}: CPU seconds", seconds, np.nan, most=max(their_seconds, 0.5))
