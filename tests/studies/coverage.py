"""Confidence bands and the window test"""

import numpy as np

import fdaframe as fda
from fdaframe_plugins import OverlapGLasso
from tests import simulations
from tests.studies import group_bridge, overlap_glasso, robust_scad
from tests.studies.harness import mean_row, replicate


def covered(fit, name, truth, *points, **options):
    lower, upper = fit.band(name, *points, **options)
    return (lower <= truth) & (truth <= upper)


def both(fit, name, truth, *points):
    return {
        "pointwise": covered(fit, name, truth, *points).mean(),
        "whole": covered(fit, name, truth, *points, simultaneous=True).all(),
    }


def bridge(rng, n):
    data = simulations.bridge(rng, n)
    fit, t = group_bridge.MODEL.fit(data), data["y"].grid
    truth = simulations.bridge_truth(t)[2]
    paper = covered(fit, "x3", truth, t, method="penalized-sandwich").mean()
    return both(fit, "x3", truth, t) | {"paper": paper}


def null(rng):
    """x1 has no effect. The test does not use the sparsity penalty, so none is tuned here."""
    term = {"type": "scalar", "variables": ["x1", "x2", "x3"], "roughness": 0}
    term["basis"] = group_bridge.MODEL.terms[0].basis
    fit = fda.Model("y", [term], whiten=group_bridge.MODEL.whiten).fit(simulations.bridge(rng))
    return {
        side: fit.test("x1", (0.3, 0.9), alternative=side).p_value < 0.05
        for side in ("two-sided", "less")
    }


def robust(rng, setting, loss):
    data = simulations.robust(rng, setting)[0]
    t = data["y"].grid
    return both(
        robust_scad.model(loss, n_basis=10).fit(data), "x2", simulations.robust_truth(t)[1], t
    )


def surface(rng):
    fit, t = (
        overlap_glasso.model(OverlapGLasso()).fit(simulations.overlap(rng, "history")),
        np.linspace(0, 1, 41),
    )
    return both(fit, "x", simulations.KERNELS["history"](t[:, None], t), t, t)


def subjects(rng, groups):
    """Four curves for each of 40 subjects, who share their predictor and a random curve."""
    t, subject = np.linspace(0, 1, 40), np.repeat(np.arange(40), 4)
    x, own = (
        rng.normal(size=40)[subject],
        (rng.normal(size=(40, 5)) @ simulations.splines(t, 5).T)[subject],
    )
    y = np.outer(x, np.sin(np.pi * t)) + own + 0.5 * rng.normal(size=own.shape)
    model = fda.Model(
        "y", [{"type": "scalar", "variables": "x"}], tuner={"type": "cv", "groups": groups}
    )
    return both(
        model.fit({"y": fda.Curves(y, t), "x": x, "subject": subject}), "x", np.sin(np.pi * t), t
    )


def rows(label, results):
    yield mean_row(f"{label}: pointwise 95% coverage", results["pointwise"])
    yield mean_row(f"{label}: whole curve in the simultaneous band", results["whole"])


def run(count):
    for n, paper, least in ((100, "0.948", 0.9), (1000, "0.946", None)):
        results, label = replicate(bridge, count, n), f"group bridge, n = {n}"
        yield mean_row(f"{label}: pointwise 95% coverage", results["pointwise"], paper, 0.93, 0.97)
        yield mean_row(
            f"{label}: whole curve in the simultaneous band", results["whole"], least=least
        )
        yield mean_row(f"{label}: pointwise, penalised sandwich", results["paper"], paper)
    for side, rejected in replicate(null, 20 * count).items():
        yield mean_row(f"no effect, {side} window test: rejected at 5%", rejected, "", 0.03, 0.07)
    for setting, loss in (
        ("III", "exponential-squared"),
        ("V", "exponential-squared"),
        ("III", "huber"),
    ):
        yield from rows(f"{loss}, setting {setting}", replicate(robust, count, setting, loss))
    yield from rows("history surface", replicate(surface, count))
    yield from rows("repeated curves, with groups", replicate(subjects, count, "subject"))
    yield from rows("repeated curves, without groups", replicate(subjects, count, None))
