"""One small study, to be written in every layout and container."""

import numpy as np
import pandas as pd

import fdaframe as fda

GRID = np.array([850.0, 852, 854, 858, 860, 862])
TERMS = [{"type": "scalar", "variables": ["x", "site"], "roughness": 1e-4}]


def make(rng, ids=range(1, 25)):
    """Return the covariates and the curves, both indexed by id."""
    index = pd.Index(list(ids), name="id")
    x, site = rng.normal(size=len(index)).round(4), np.resize(["north", "south"], len(index))
    y = np.outer(x, np.arange(6)) + (site == "south")[:, None] + rng.normal(size=(len(index), 6))
    return pd.DataFrame({"x": x, "site": site}, index), pd.DataFrame(y.round(4), index, GRID)


def long_form(curves):
    return curves.rename_axis(columns="time").stack().rename("y").reset_index()


def effects(data=None, section=None):
    """Fit, and return figures that change with any mistake in pairing or in the grid."""
    fit = fda.Model("y", TERMS, data=section).fit(data)
    return np.array([fit.coefficient(name)(GRID) for name in ("x", "site", "intercept")])


def truth(table, curves):
    return effects(
        {"y": fda.Curves(curves.to_numpy(), GRID), **{n: table[n].to_numpy() for n in table}}
    )
