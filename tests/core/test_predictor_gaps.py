"""Predictor curves that are sparse, or that end early."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import fdaframe as fda

T = np.linspace(0, 1, 41)
INTEGRAL = {"type": "functional", "variables": "x"}


@pytest.mark.parametrize("own_times", [False, True])
def test_four_values_a_curve_give_the_right_slope(own_times, tmp_path):
    rng = np.random.default_rng(0)
    (level, score), row = rng.normal(size=(2, 400)), np.repeat(np.arange(400), 4)
    times = (
        rng.random(1600) if own_times else T[rng.random((400, 41)).argsort(axis=1)[:, :4].ravel()]
    )
    x = fda.Curves.from_long(
        row, times, level[row] + score[row] * 2**0.5 * np.sin(2 * np.pi * times)
    )
    data = {"x": x, "y": score + 0.1 * rng.normal(size=400)}
    fda.Model("y", [INTEGRAL]).fit(data).save(tmp_path / "m")
    fit = fda.load(tmp_path / "m")
    slope = (
        np.diff(fit.predict({"x": fda.Curves([0 * T, 2**0.5 * np.sin(2 * np.pi * T)], T)}))
        if not own_times
        else None
    )
    assert own_times or slope == pytest.approx(1, abs=0.05)
    assert any("Reconstructed 400 curves" in own for own in fit.notes)
    with pytest.warns(fda.FdaframeWarning, match="Reconstructed"):
        assert fit.predict(data) == pytest.approx(fit.fitted)
    assert np.std(fit.fitted - score) < 0.1


def ending():
    rng = np.random.default_rng(0)
    x, ends = (
        3 + rng.normal(size=(200, 5)) @ np.cos(np.pi * np.outer(np.arange(5), T)) / 2,
        rng.integers(10, 34, 200),
    )
    ends[:3] = 41
    y = np.array([trapezoid(own[:k], T[:k]) for own, k in zip(x, ends, strict=True)])
    x[np.arange(41) >= ends[:, None]] = np.nan
    return {"x": fda.Curves(x, T), "y": y + 1e-3 * rng.normal(size=200)}


def test_curves_that_end_early_draw_a_warning_and_are_not_called_interpolated():
    with pytest.warns(fda.FdaframeWarning, match="197 curves of x end early.*`gaps: outside`"):
        fit = fda.Model("y", [INTEGRAL]).fit(ending())
    assert fit.notes == ("Held 197 curves of x level beyond their ends.",)


def test_outside_integrates_each_curve_to_its_own_end_and_claims_nothing_beyond_most():
    data = ending()
    fit = fda.Model("y", [INTEGRAL | {"gaps": "outside"}]).fit(data)
    assert fit.coefficient("x")(T) == pytest.approx(1, abs=0.01)
    assert fit.predict(data) == pytest.approx(fit.fitted)
    assert (fit.band("x", [0.3, 0.95])[0] > 0).tolist() == [True, False]
    with pytest.raises(fda.DataError, match="few curves of x have data"):
        fit.test("x", (0.9, 1))


def test_a_concurrent_effect_is_not_claimed_where_few_curves_have_data():
    x = ending()["x"]
    held = np.array([np.interp(T, T[~np.isnan(own)], own[~np.isnan(own)]) for own in x.values])
    y = fda.Curves(held + np.random.default_rng(1).normal(size=held.shape), T)
    fit = fda.Model("y", [{"type": "concurrent", "variables": "x", "gaps": "interpolate"}]).fit(
        {"x": x, "y": y}
    )
    assert 0.7 < fit.findings()["stop"].max() < 0.9
