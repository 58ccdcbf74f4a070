"""Fits with every option fixed, of all that release 0.2 added, and the figures to keep of each.

`python -m tests.release_0_2.fits`, run with release 0.2 installed, wrote record.npz and the saved
models. Never run it with a later release. Nothing here is a result that 0.2 got wrong: every
variance of a number agrees with MixedLM, no likelihood has a random term, the responses are of
ordinary size, and default bases suffice. Findings and default bands are left out, since many did
not hold their level. A saved model keeps those too, whatever they were.
"""

from pathlib import Path

import numpy as np

import fdaframe as fda
from tests import toys
from tests.release_0_1.fits import HUBER, PENALTIES, SPLINE, TENSOR, term
from tests.release_0_2 import plugin

HERE = Path(__file__).parent
SAVED = ("classes", "cox", "smooth-by", "random-slopes", "random-curves", "reconstructed")
EVENT_TIMES = [0.2, 0.5, 1.0]


def _data():
    rng = np.random.default_rng(12)
    data = toys.everything(rng, n=120, points=10)
    a, b, t, subject = data["a"], data["b"], data["y"].grid, np.arange(120) // 6
    eta, along = 0.6 * a + 0.5 * (data["group"] == "q"), 0.6 * np.outer(a, t)
    exposure, trials = rng.uniform(0.5, 2, 120), rng.integers(5, 20, 120)
    levels, even = rng.normal(size=(3, 20)), rng.uniform(-2, 2, 120)
    sparse, ended = data["u"].values.copy(), data["u"].values.copy()
    sparse[rng.random(sparse.shape).argsort(axis=1) >= 5] = np.nan
    ended[np.arange(13) > rng.integers(6, 13, (120, 1))] = np.nan
    ended[0] = data["u"].values[0]
    return data | {
        "subject": subject,
        "item": np.arange(120) % 6,
        "even": even,
        "w": rng.uniform(0.5, 2, 120),
        "logs": np.log(exposure),
        "trials": trials,
        "event": rng.random(120) < 1 / (1 + np.exp(-eta)),
        "share": rng.binomial(trials, 1 / (1 + np.exp(-eta))) / trials,
        "count": rng.poisson(exposure * np.exp(1 + eta)),
        "amount": rng.gamma(3, np.exp(eta) / 3),
        "label": np.array(list("klm"))[
            (np.outer(a, [0, 1, -1]) + rng.gumbel(size=(120, 3))).argmax(1)
        ],
        "time": np.round(rng.exponential(np.exp(-eta)), 1) + 0.1,
        "died": rng.random(120) < 0.7,
        "bent": np.sin(1.5 * even) * (1 + (data["group"] == "q")) + 0.3 * rng.normal(size=120),
        "repeated": (
            b * (1 + levels[0, subject])
            + 1.5 * levels[1, subject]
            + 1.5 * levels[2, np.arange(120) % 6]
            + rng.normal(size=120)
        ),
        "counts": fda.Curves(rng.poisson(np.exp(1 + along)), t),
        "events": fda.Curves(1.0 * (rng.random(along.shape) < 1 / (1 + np.exp(-along))), t),
        "profiles": fda.Curves(
            along + np.outer(levels[0, subject], 1 + t) + 0.3 * rng.normal(size=along.shape), t
        ),
        "grouped": b + 1.5 * levels[1, subject] + rng.normal(size=120),
        "sparse": fda.Curves(sparse, data["u"].grid),
        "ended": fda.Curves(ended, data["u"].grid),
    }


DATA = _data()


def numbers(penalty="none"):
    return {"type": "scalar", "variables": ["a", "b", "group"], "penalty": PENALTIES[penalty]}


def curves(penalty="none", **options):
    return term("scalar", ["a", "b", "group"], penalty, **options)


def _models():
    def add(name, response, *terms, **options):
        models[name] = fda.Model(response, terms, **options)

    models = {}
    overdispersed = {"type": "negative-binomial", "dispersion": 0.3}
    cox = {"type": "cox", "event": "died"}
    for penalty in ("none", "ridge", "group-lasso"):
        add(f"logistic-{penalty}", "event", numbers(penalty), loss="logistic")
        add(f"gamma-{penalty}", "amount", numbers(penalty), loss="gamma")
        add(f"poisson-curves-{penalty}", "counts", curves(penalty), loss="poisson")
    add("shares", "share", numbers(), loss="logistic", weights="trials")
    add("offset", "count", numbers("lasso"), loss="poisson", offset="logs")
    add("negative-binomial", "count", numbers(), loss=overdispersed, offset="logs", weights="w")
    add("logistic-curves", "events", curves("lasso"), loss="logistic")
    add("logistic-integral", "event", term("functional", "u"), numbers(), loss="logistic")
    add("classes", "label", numbers("group-lasso"), term("functional", "u"), loss="multinomial")
    add("cox", "time", numbers("lasso"), term("functional", "u"), loss=cox)
    add("cox-weights", "time", numbers(), loss=cox, weights="w")
    quantile = {"type": "quantile", "level": 0.8, "smoothing": 0.01}
    add("quantile", "z", numbers(), loss=quantile)
    add("quantile-curves", "y", curves("group-lasso"), loss=quantile)
    add("weights", "y", curves("group-bridge"), weights="w")
    add("huber-weights", "y", curves("group-lasso"), loss=HUBER, weights="w", offset="b")
    add("smooth", "bent", term("smooth", "even"))
    add("smooth-knots", "bent", term("smooth", "even", basis={"type": "bspline", "knots": [0, 1]}))
    add("smooth-by", "bent", numbers(), term("smooth", "even", by="group"))
    add("smooth-by-number", "bent", numbers(), term("smooth", "even", by="b"))
    add("smooth-surface", "y", term("smooth", "even", basis=TENSOR))
    add("smooth-of-curve", "z", term("smooth", "u", basis=TENSOR))
    add("scalar-by", "y", curves(), term("scalar", "even", by="group"))
    add("fpca", "z", term("functional", "u", basis={"type": "fpca", "n_basis": 4}))
    add("cycle", "y", curves(basis=SPLINE | {"period": 1.1}))
    add("reconstructed", "z", term("functional", "sparse", gaps="reconstruct"))
    add("outside", "z", term("functional", "ended", gaps="outside"))
    add("default-smooth", "bent", term("smooth", "even", basis=None))
    add("default-curves", "y", curves(basis=None))
    add("default-integral", "z", term("functional", "u", basis=None))
    add("default-surface", "y", term("functional", "u", basis=None))
    add("default-history", "y", term("historical", "v", basis=None, max_lag=0.5))
    slope, random = {"type": "scalar", "variables": "b"}, {"type": "random", "variables": "subject"}
    add("random", "grouped", slope, random)
    add("random-slopes", "repeated", slope, random | {"slopes": ["b"]})
    add("random-crossed", "repeated", slope, random | {"variables": ["subject", "item"]})
    add("random-curves", "profiles", term("scalar", "a"), random | {"basis": SPLINE})
    add("plugin-family", "count", numbers(), loss=plugin.Geometric())
    add("plugin-term", "bent", plugin.Hinge("even"))
    add(
        "plugin-random",
        "grouped",
        slope,
        plugin.Batches("subject", None, "none", "auto", (), "lot"),
    )
    return models


MODELS = _models()


def figures(fit, saved=False):
    """Return predictions and variances by name; of a `saved` model, its claims and bands too."""
    found = {
        "predicted": fit.predict(DATA)[::6],
        "link": fit.predict(DATA, scale="link")[::6],
        "fitted": fit.fitted[::6],
        "objective": fit.objective,
        "weights": fit.weights[::6],
    }
    if fit.model.loss.name == "cox":
        found["survival"] = fit.predict(DATA, grid=EVENT_TIMES, scale="survival")[::6]
    if any(hasattr(own, "slopes") for own in fit.model.terms):
        found |= {f"variance {name}": own for name, own in fit.variances().items()}
        found["new levels"] = fit.predict(DATA | {"subject": DATA["subject"] + 100})[::6]
    if saved:
        found["saved p-values"] = fit.findings(level=0.2)["p_value"]
        if fit.model.loss.name == "squared":
            found["saved intervals"] = np.array(fit.predict_interval(DATA))[:, ::6]
            found["saved band"] = fit.band("intercept", *[[0.3]] * (fit.fitted.ndim - 1))
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", fda.FdaframeWarning)
    assert fda.__version__ == "0.2.0" and not hasattr(plugin.Batches("x"), "intercept")
    record = {}
    for title, model in MODELS.items():
        result = model.fit(DATA)
        assert result.converged and len(result.path) == 1, title
        record |= {f"{title}: {key}": own for key, own in figures(result, title in SAVED).items()}
        if title in SAVED:
            result.save(HERE / f"{title}.fdaframe")
    np.savez_compressed(HERE / "record.npz", **record)
