"""Fits with every option fixed, and the figures to keep of each.

`python -m tests.release_0_1.fits`, run with release 0.1 installed, wrote record.npz and the saved
models. Never run it with a later release. Nothing here is a result that 0.1 got wrong: no rows are
dropped from a long file, the noise has one size along the curve, and no band is of a loss with a
corner.
"""

from pathlib import Path

import numpy as np

import fdaframe as fda
from tests import toys
from tests.release_0_1 import plugin

HERE = Path(__file__).parent
SAVED = ("functional-scalar-lasso", "own-times-scalar", "whitened-gaps")


def _data():
    rng = np.random.default_rng(11)
    data = toys.everything(rng, n=60, points=10)
    y, a = data["y"], data["a"]
    gappy, holed = y.values.copy(), data["u"].values.copy()
    gappy[rng.random(gappy.shape) < 0.15] = np.nan
    holed[rng.random(holed.shape) < 0.1] = np.nan
    ids = np.repeat(np.arange(60), 5)
    times, others = rng.random((2, 300))
    own = np.sin(4 * times) + a[ids] * times + 0.2 * rng.normal(size=300)
    return data | {
        "gappy": fda.Curves(gappy, y.grid),
        "holed": fda.Curves(holed, data["u"].grid),
        "own": fda.Curves.from_long(ids, times, own),
        "visits": fda.Curves.from_long(ids, others, a[ids] * (1 + others) + data["b"][ids]),
        "counts": fda.Curves(rng.poisson(np.exp(1 + 0.4 * np.outer(a, y.grid))), y.grid),
        "subject": np.arange(60) // 3,
        "year": 2000 + 5 * data["b"],
    }


DATA = _data()
SPLINE = {"type": "bspline", "n_basis": 6}
TENSOR = {"type": "tensor-spline", "s": SPLINE, "t": {"type": "bspline", "n_basis": 5}}
TRIANGLE = {"type": "fem-triangle", "n_intervals": 4}
PENALTIES = {
    "none": "none",
    "ridge": {"type": "ridge", "strength": 0.01},
    "lasso": {"type": "lasso", "strength": 0.003},
    "group-lasso": {"type": "group-lasso", "strength": 0.05},
    "group-enet": {"type": "group-enet", "strength": 0.05, "ridge_ratio": 0.5},
    "group-scad": {"type": "group-scad", "strength": 0.08},
    "group-mcp": {"type": "group-mcp", "strength": 0.08},
    "group-bridge": {"type": "group-bridge", "strength": 0.001, "exponent": 0.5},
    "overlap-glasso": {"type": "overlap-glasso", "strength": 0.005},
    "nested-bridge": {"type": "nested-bridge", "strength": 0.0005},
    "refit": {"type": "group-lasso", "strength": 0.1, "refit": True},
}
HUBER = {"type": "huber", "threshold": 0.8}
EXPONENTIAL = {"type": "exponential-squared", "scale": 6.0}


def term(kind, variables, penalty="none", basis=SPLINE, **options):
    fixed = {"basis": basis, "penalty": PENALTIES.get(penalty, penalty), "roughness": 1e-6}
    return {"type": kind, "variables": variables, **fixed, **options}


def scalars(penalty="none", **options):
    return term("scalar", ["a", "b", "group"], penalty, **options)


def _models():
    def add(name, response, *terms, **options):
        models[name] = fda.Model(response, terms, **options)

    models = {}
    for penalty in PENALTIES:
        add(f"scalar-{penalty}", "y", scalars(penalty))
    for penalty in ("none", "lasso", "group-lasso", "nested-bridge"):
        add(f"functional-scalar-{penalty}", "z", term("functional", ["u", "idle"], penalty))
    for penalty in ("none", "overlap-glasso", "group-bridge"):
        add(f"surface-{penalty}", "y", term("functional", "u", penalty, TENSOR))
    for penalty in ("none", "nested-bridge"):
        add(f"historical-{penalty}", "y", term("historical", "v", penalty, TRIANGLE))
    add("historical-max-lag", "y", term("historical", "v", "lasso", TRIANGLE, max_lag=0.45))
    add("concurrent", "y", term("concurrent", ["w", "u"], "group-lasso"))
    add("numbers", "z", term("scalar", ["a", "year", "group"], "lasso", None))
    add("fourier", "y", scalars(basis={"type": "fourier", "n_basis": 5, "period": 1.2}))
    mixed = scalars("group-scad"), term("concurrent", "w"), term("historical", "v", basis=TRIANGLE)
    add("mixed", "y", *mixed)
    add("mixed-gaps", "gappy", *mixed)
    add("predictor-gaps", "z", term("functional", "holed"))
    add("huber", "y", scalars("group-lasso"), loss=HUBER)
    add("huber-gaps", "gappy", scalars("group-bridge"), loss=HUBER)
    add("exponential", "y", scalars("group-scad"), loss=EXPONENTIAL)
    add("exponential-scalar", "z", term("functional", "u", "group-mcp"), loss=EXPONENTIAL)
    add("absolute", "y", scalars("group-lasso"), loss={"type": "absolute", "smoothing": 0.01})
    add("whitened", "y", scalars("group-bridge"), whiten=True)
    add("whitened-gaps", "gappy", scalars("lasso"), whiten={"phases": [0.5]})
    add("unstandardised", "y", scalars("group-lasso"), standardize=False)
    add("no-intercept", "y", scalars("lasso"), intercept=False)
    add("groups", "y", scalars("group-lasso"), tuner={"type": "cv", "groups": "subject"})
    add("own-times-scalar", "own", term("scalar", ["a", "year", "group"], "group-bridge"))
    add("own-times-huber", "own", scalars("group-lasso"), loss=HUBER)
    add("own-times-concurrent", "own", term("concurrent", "w", "group-lasso"))
    add("own-times-surface", "own", term("functional", "u", "lasso", TENSOR))
    add("own-times-historical", "own", term("historical", "v", basis=TRIANGLE))
    add("own-times-predictor", "z", term("functional", "visits"))
    fixed = {"basis": plugin.Cosines(), "roughness": 1e-6}
    add("plugin-loss", "counts", scalars("group-lasso"), loss=plugin.Poisson())
    add(
        "plugin-rest",
        "y",
        plugin.Delayed("v", penalty=plugin.Halves(strength=0.02), **fixed),
        solver=plugin.Proximal(),
        tuner=plugin.Alternate(),
    )
    add("plugin-own-times", "own", plugin.Delayed("v", **fixed))
    add("plugin-coupled-times", "own", plugin.Accumulated("v", **fixed))
    return models


MODELS = _models()


def figures(fit):
    """Return predictions, coefficients and bands, by name."""
    curve = fit.fitted.ndim == 2
    thin = (slice(None, None, 6), slice(None, None, max(1, fit.fitted.shape[-1] // 10)))
    found = {
        "predicted": fit.predict(DATA)[thin[: 1 + curve]],
        "fitted": fit.fitted[thin[: 1 + curve]],
        "objective": fit.objective,
        "weights": fit.weights,
    }
    points = np.linspace(0.05, 0.95, 5)
    dimensions = {"intercept": int(curve)}
    for own in fit.model.terms:
        for name in own.variables:
            for label in ["group[q]", "group[r]"] if name == "group" else [name]:
                dimensions[label] = curve + own.integrates
    # The default band of a penalised integral tunes its roughness again, so it is not fixed.
    retuned = any(t.integrates for t in fit.model.terms) and any(
        t.penalty.name != "none" for t in fit.model.terms
    )
    methods = ["penalized-sandwich"] + ["sandwich"] * (not retuned)
    for name, dimension in dimensions.items():
        at = [points] * dimension
        found[name] = fit.coefficient(name)(*at)
        for method in methods if fit.model.loss.smooth else ():
            found[f"{name} {method}"] = fit.band(name, *at, method=method)
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", fda.FdaframeWarning)
    assert fda.__version__ == "0.1.0" and not hasattr(plugin.Term, "learned_from")
    record = {}
    for title, model in MODELS.items():
        result = model.fit(DATA)
        assert result.converged and len(result.path) == 1, title
        record |= {f"{title}: {key}": own for key, own in figures(result).items()}
        if title in SAVED:
            result.save(HERE / f"{title}.fdaframe")
    np.savez_compressed(HERE / "record.npz", **record)
