import numpy as np
import pandas as pd
import pytest

import fdaframe as fda

T, X = np.linspace(0, 100, 41), np.arange(40) % 2 * 1.0
EFFECT = 2 * np.sin(np.pi * np.clip((T - 60) / 40, 0, 1)) ** 2
TERM = {"type": "scalar", "variables": "x", "roughness": 0}


def phases(rng, quiet=0.003):
    y = np.outer(X, EFFECT) + np.where(T > 60, 0.3, quiet) * rng.normal(size=(40, 41))
    return {"y": fda.Curves(y, T), "x": X}


@pytest.mark.parametrize("loss", ["exponential-squared", "huber"])
def test_a_quiet_phase_does_not_make_outliers_of_the_active_one(rng, loss):
    data = phases(rng)
    data["y"].values[:3] += 20
    fit = fda.Model("y", [TERM], loss=loss).fit(data)
    assert fit.chosen["loss.local"] and fit.coefficient("x")([80]) == pytest.approx(2, abs=0.25)
    assert fit.weights[:3].max() < 0.1 and fit.weights[3:].min() > 0.8
    np.testing.assert_allclose(fit.tuned_model.fit(data).fitted, fit.fitted, atol=1e-4)
    lower, upper = fit.band("x", [20, 80])
    assert (upper - lower)[0] < 0.2 * (upper - lower)[1]


def test_one_number_is_one_scale_and_even_noise_gets_one(rng):
    data = phases(rng)
    fit = fda.Model("y", [TERM], loss={"type": "huber", "threshold": 0.05}).fit(data)
    pull = np.clip(data["y"].values - fit.fitted, -0.05, 0.05)
    np.testing.assert_allclose(pull.mean(axis=0), 0, atol=1e-4)
    assert "loss.local" not in fda.Model("y", [TERM], loss="huber").fit(phases(rng, 0.3)).chosen


@pytest.mark.parametrize("own_times", [False, True])
def test_nothing_is_found_where_the_curves_do_not_vary(rng, own_times, tmp_path):
    row, t = (
        np.repeat(np.arange(40), 41),
        rng.uniform(0, 100, 1640) if own_times else np.tile(T, 40),
    )
    y = (2 * X + 0.5 * rng.normal(size=40))[row] * np.sin(np.pi * np.clip((t - 60) / 40, 0, 1)) ** 4
    curves = fda.Curves.from_long(row, t, y)
    fda.Model("y", [TERM]).fit({"y": curves, "x": pd.Series(X)}).save(tmp_path / "m")
    fit = fda.load(tmp_path / "m")
    with pytest.raises(fda.DataError, match="same in every curve"):
        fit.test("x", (1, 20))
    assert fit.test("x", (1, 90)).at[0] > 59.9 and fit.findings()["start"].min() > 55
    lower, upper = fit.band("x", np.linspace(1, 59, 50))
    assert (lower <= 0).all() and (upper >= 0).all()


@pytest.mark.parametrize("shape", ["group", "both ends"])
def test_the_median_has_its_standard_error_under_unequal_noise(rng, shape):
    x = 1.0 * (rng.random(6000) < 0.2) if shape == "group" else rng.uniform(-1, 1, 6000)
    noise = 1 + 3 * x**2
    fit = fda.Model("y", [TERM], loss="absolute").fit(
        {"y": x + noise * rng.normal(size=6000), "x": x}
    )
    design = np.column_stack([np.ones(6000), x])
    bread = np.linalg.inv(design.T @ (design / (noise * np.sqrt(2 * np.pi))[:, None]))
    error = np.sqrt((bread @ design.T @ design @ bread)[1, 1] / 4)
    lower, upper = fit.band("x")
    assert (upper - lower) / 3.92 == pytest.approx(error, rel=0.15)
