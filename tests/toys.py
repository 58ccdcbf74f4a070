"""Small data sets with known effects."""

import numpy as np

import fdaframe as fda
from tests.simulations import history, splines, trapezoid


def smooth_curves(rng, n, grid, detail=8):
    return rng.normal(size=(n, detail)) @ splines(grid, detail).T


def everything(rng, n=40, points=12, noise=0.2, gaps=0.0):
    """A curve `y` and a scalar `z`, with a predictor for each kind of term and two useless ones."""
    t, s = np.linspace(0, 1, points), np.linspace(0, 1, points + 3) ** 1.3
    a, b, group = rng.normal(size=n), rng.normal(size=n), rng.choice(["p", "q", "r"], n)
    u, v, w, idle = (smooth_curves(rng, n, grid) for grid in (s, t, t, s))
    y = np.sin(5 * t) + np.outer(a, np.maximum(t - 0.5, 0) * 3) + np.outer(group == "q", t)
    y += (u * trapezoid(s)) @ (3 * np.outer(s < 0.5, t)) + w * (1 - t)
    y += history(v, t, lambda s, t: 6 * np.maximum(1 - (t - s) / 0.4, 0))
    y += noise * rng.normal(size=y.shape)
    y[rng.random(y.shape) < gaps] = np.nan
    z = 2 + a + (group == "q") + u @ (trapezoid(s) * 5 * (s < 0.5)) + noise * rng.normal(size=n)
    curves = {"y": (y, t), "u": (u, s), "v": (v, t), "w": (w, t), "idle": (idle, s)}
    return {name: fda.Curves(*pair) for name, pair in curves.items()} | {
        "z": z,
        "a": a,
        "b": b,
        "group": group,
    }


def on_scalars(rng, n=40, points=20, noise=0.3):
    """A curve `y` that `a` moves only on the second half, and that `b` does not move."""
    t, a = np.linspace(0, 1, points), rng.normal(size=n)
    y = (
        np.cos(3 * t)
        + np.outer(a, 4 * np.maximum(t - 0.5, 0))
        + noise * rng.normal(size=(n, points))
    )
    return {"y": fda.Curves(y, t), "a": a, "b": rng.normal(size=n)}


def model(response, *terms, **options):
    """Build a model from (type, variables, options) triples."""
    specs = [{"type": kind, "variables": names, **own} for kind, names, own in terms]
    return fda.Model.from_spec({"response": response, "terms": specs, **options})


def write_project(folder, data, spec=None):
    """Write the data as CSV files with a spec beside them, and return the spec's path."""
    folder.mkdir(parents=True, exist_ok=True)
    ids = [f"r{row}" for row in range(len(next(iter(data.values()))))]
    scalars = {name: item for name, item in data.items() if not isinstance(item, fda.Curves)}
    tables = {"table": (list(scalars), zip(*scalars.values(), strict=True))}
    curves = {name: item for name, item in data.items() if name not in scalars}
    tables |= {name: (item.grid, item.values) for name, item in curves.items()}
    for name, (header, rows) in tables.items():
        lines = [["id", *header], *([label, *row] for label, row in zip(ids, rows, strict=True))]
        (folder / f"{name}.csv").write_text(
            "".join(",".join(map(str, line)) + "\n" for line in lines)
        )
    files = ", ".join(f"{name}: {name}.csv" for name in curves)
    spec = spec or "response: y\nterms:\n  - {type: scalar, variables: [a, b], penalty: lasso}\n"
    (folder / "model.yaml").write_text(f"data: {{table: table.csv, curves: {{{files}}}}}\n{spec}")
    return folder / "model.yaml"
