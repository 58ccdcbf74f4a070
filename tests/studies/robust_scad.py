"""Exponential squared loss with group SCAD: selection despite outliers"""

import numpy as np

import fdaframe as fda
from fdaframe_plugins import BSpline, GroupSCAD, Scalar
from tests import simulations
from tests.studies.harness import mean_row, replicate

NAMES = [f"x{j}" for j in range(1, 7)]
SETTINGS = {  # the paper's ISE × 100 under the squared and the robust loss, and the target
    "I": ("0.212", "0.220", 0.23),
    "II": ("1.77", "0.201", 0.23),
    "III": ("20.4", "0.239", 0.27),
    "IV": ("80.2", "0.304", 0.30),
    "V": ("639", "0.394", 0.39),
}


def model(loss="exponential-squared", tuner="bic", n_basis=range(4, 16)):
    """As in the paper, the basis size does the smoothing."""
    term = Scalar(NAMES, basis=BSpline(n_basis=n_basis), penalty=GroupSCAD(), roughness=0)
    return fda.Model("y", [term], loss=loss, tuner=tuner)


def one(rng, setting, *options):
    fit, t = model(*options).fit(simulations.robust(rng, setting)[0]), (np.arange(500) + 0.5) / 500
    errors = np.array([fit.coefficient(name)(t) for name in NAMES]) - simulations.robust_truth(t)
    kept = np.isin(NAMES, fit.selected)
    return {
        "ise": 100 * np.mean(errors**2, axis=1).sum(),
        "kept": 100 * kept[:3].mean(),
        "dropped": 100 * (1 - kept[3:].mean()),
    }


def run(count):
    for setting, (paper_squared, paper, most) in SETTINGS.items():
        results = replicate(one, count, setting, "exponential-squared", "bic")
        yield mean_row(f"{setting}, robust, BIC: ISE × 100", results["ise"], paper, most=most)
        yield mean_row(f"{setting}, robust, BIC: % active kept", results["kept"], least=100)
        yield mean_row(f"{setting}, robust, BIC: % others dropped", results["dropped"], least=99)
        results = replicate(one, count, setting, "exponential-squared", "bic", 7)
        yield mean_row(f"{setting}, robust, BIC, 7 functions: ISE × 100", results["ise"], paper)
        results = replicate(one, count, setting, "exponential-squared", "wgcv")
        yield mean_row(f"{setting}, robust, WGCV: ISE × 100", results["ise"], paper)
        yield mean_row(f"{setting}, robust, WGCV: % others dropped", results["dropped"])
        for loss, paper in (("absolute", ""), ("squared", paper_squared)):
            # The absolute loss is several times slower, and is only there for comparison.
            results = replicate(one, -(-count // 5) if loss == "absolute" else count, setting, loss)
            yield mean_row(f"{setting}, {loss}, BIC: ISE × 100", results["ise"], paper)
