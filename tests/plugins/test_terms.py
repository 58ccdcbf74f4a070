"""Terms against closed-form integrals, and the lag."""

import numpy as np
import pytest

import fdaframe as fda
from fdaframe.interfaces import trapezoid_weights
from tests import simulations, toys

CONSTANT = {"type": "bspline", "n_basis": 1, "order": 1}


@pytest.mark.parametrize("points", [2, 3, 30, 31])
@pytest.mark.parametrize("power", [1, 1.7])
@pytest.mark.parametrize(("start", "length"), [(0, 1), (850, 200)])
def test_integrals_on_any_grid(rng, points, power, start, length):
    unit = np.linspace(0, 1, points) ** power
    grid, (level, slope) = start + length * unit, rng.normal(size=(2, 20))
    assert trapezoid_weights(grid).sum() == pytest.approx(length)
    data = {
        "x": fda.Curves(level[:, None] + np.outer(slope, unit), grid),
        "y": 3 * (level + slope / 2),
    }
    fit = toys.model("y", ("functional", "x", {"basis": CONSTANT})).fit(data)
    np.testing.assert_allclose(fit.coefficient("x")(grid), 3 / length, rtol=1e-8)


@pytest.mark.parametrize("max_lag", [None, 1.3])
def test_history_is_integrated_to_the_diagonal_between_grid_points(rng, max_lag):
    s, t = np.sort(np.r_[2, 7, rng.uniform(2, 7, 9)]), np.linspace(2.5, 7, 8)
    level, slope = rng.normal(size=(2, 30, 1))
    lower = np.maximum(t - (max_lag or 99), 2)
    y = 2 * (level * (t - lower) + slope * (t**2 - lower**2) / 2)
    term = {
        "basis": {"type": "fem-triangle", "n_intervals": 3},
        "roughness": 1.0,
        "max_lag": max_lag,
    }
    data = {"x": fda.Curves(level + slope * s, s), "y": fda.Curves(y, t)}
    fit = toys.model("y", ("historical", "x", term)).fit(data)
    np.testing.assert_allclose(fit.fitted, y, atol=1e-6)
    np.testing.assert_allclose(
        fit.coefficient("x")([3, 5, 6.5], [5.5]), [[0 if max_lag else 2], [2], [0]], atol=1e-5
    )
    assert fit.lag("x") == pytest.approx(max_lag or 5)


@pytest.mark.parametrize(
    ("lag", "start", "length"), [(0.2, 0, 1), (0.4, 100, 690), (0.7, -1, 0.002)]
)
def test_the_lag_for_other_lags_and_units(rng, lag, start, length):
    data = simulations.lagged(rng, simulations.wiggles(rng, 40, 61), 2, lag, noise=0.1)
    data = {
        name: fda.Curves(item.values, start + length * item.grid) for name, item in data.items()
    }
    term = {"basis": {"type": "fem-triangle", "n_intervals": 10}, "penalty": "nested-bridge"}
    fit = toys.model("y", ("historical", "x", term), tuner="bic").fit(data)
    assert fit.lag("x") == pytest.approx(lag * length)
    assert max(t - s for cell in fit.support("x") for s, t in cell) == pytest.approx(fit.lag("x"))


def test_a_curve_stops_mattering_for_a_scalar_response(rng):
    s, x = np.linspace(10, 20, 80), simulations.wiggles(rng, 200, 80)
    y = x @ (trapezoid_weights(s) * np.maximum(14 - s, 0)) + 0.1 * rng.normal(size=200)
    term = {"basis": {"type": "bspline", "n_basis": 21, "order": 2}, "penalty": "nested-bridge"}
    fit = toys.model("y", ("functional", "x", term), tuner="bic").fit(
        {"x": fda.Curves(x, s), "y": y}
    )
    ((start, stop),) = fit.support("x")
    assert (start, stop, fit.lag("x")) == pytest.approx((10, 14, 4), abs=0.51)


def test_a_concurrent_predictor_on_another_grid(rng):
    s, t = np.linspace(-1, 3, 7), np.linspace(0, 2, 9)
    level, slope = rng.normal(size=(2, 20, 1))
    data = {
        "x": fda.Curves(level + slope * s, s),
        "y": fda.Curves((level + slope * t) * (1 + t), t),
    }
    fit = toys.model("y", ("concurrent", "x", {"roughness": 0})).fit(data)
    np.testing.assert_allclose(fit.coefficient("x")(t), 1 + t, atol=1e-6)


@pytest.mark.parametrize("kind", ["concurrent", "historical"])
def test_curves_on_different_clocks_are_refused(rng, kind):
    data = toys.everything(rng)
    data["y"] = fda.Curves(data["y"].values, 1000 * data["y"].grid)
    with pytest.raises(fda.SpecError, match=r"terms\[0\]: a predictor runs from 0 to 1"):
        toys.model("y", (kind, "v", {})).fit(data)


@pytest.mark.parametrize("s", ["fourier", "bspline"])
def test_a_surface_over_any_two_bases(rng, s):
    grid, t = np.linspace(0, 1, 25), np.linspace(5, 6, 10)
    truth, x = np.outer(np.sin(2 * np.pi * grid), t), simulations.wiggles(rng, 60, 25)
    data = {"x": fda.Curves(x, grid), "y": fda.Curves(x * trapezoid_weights(grid) @ truth, t)}
    term = {"basis": {"type": "tensor-spline", "s": s}, "roughness": 0}
    fit = toys.model("y", ("functional", "x", term)).fit(data)
    np.testing.assert_allclose(fit.coefficient("x")(grid, t), truth, atol=0.05)
