"""Write the saved model of the current format version. Never write an earlier one again."""

import json
from pathlib import Path

import numpy as np

import fdaframe as fda
from fdaframe.storage.archive import FORMAT_VERSION
from tests import toys

DATA = toys.everything(np.random.default_rng(0), n=30, points=6, gaps=0.05)


def figures(fit, new):
    """Everything that must survive, as lists of numbers."""
    t = [0.1, 0.9]
    bands = [
        fit.band("group[q]", t, method=own)
        for own in ("sandwich", "penalized-sandwich", "bootstrap")
    ]
    values = [
        fit.predict(new),
        fit.coefficient("u")(t, t),
        fit.lag("v"),
        fit.weights,
        fit.path["score"],
        *bands,
    ]
    return [
        np.ravel(own).tolist()
        for own in (*values, fit.objective, fit.support("a"), fit.lag_interval("v"))
    ]


def new_rows():
    grids = {name: DATA[name].grid for name in "uvw"}
    return {name: fda.Curves(np.cos(3 * grid), grid) for name, grid in grids.items()} | {
        "a": [0.5],
        "group": ["r"],
        "subject": [3],
    }


if __name__ == "__main__":
    small = {"type": "bspline", "n_basis": 4}
    fit = toys.model(
        "y",
        (
            "scalar",
            ["a", "group"],
            {"penalty": {"type": "group-bridge", "exponent": 0.5}, "roughness": 0},
        ),
        (
            "functional",
            "u",
            {
                "basis": {
                    "type": "tensor-spline",
                    "s": {"type": "fourier", "n_basis": 3},
                    "t": small,
                },
                "roughness": 1e-7,
            },
        ),
        (
            "historical",
            "v",
            {
                "basis": {"type": "fem-triangle", "n_intervals": 3},
                "penalty": "nested-bridge",
                "roughness": 1e-5,
            },
        ),
        (
            "concurrent",
            "w",
            {"basis": {"type": "bspline", "knots": [0.3], "order": 2}, "roughness": 0},
        ),
        ("random", "subject", {"slopes": ["a"], "intercept": False}),
        loss="huber",
        tuner={"type": "cv", "path_length": 5},
        bootstrap=8,
        tests=["a"],
        units={"y": "mV"},
    ).fit(DATA | {"subject": np.arange(30) % 10})
    stem = Path(__file__).with_name(f"version_{FORMAT_VERSION}")
    fit.save(stem.with_suffix(".fdaframe"))
    stem.with_suffix(".json").write_text(json.dumps(figures(fit, new_rows())))
