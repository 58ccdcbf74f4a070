"""A default basis grows where it is too coarse, and any other draws a warning."""

import numpy as np
import pytest

import fdaframe as fda
from tests import toys

T = np.linspace(0, 1, 200)
SPIKE = np.exp(-(((T - 0.5) / 0.01) ** 2))


def on_a_scalar(rng, effect):
    x = rng.normal(size=80)
    return {"x": x, "y": fda.Curves(np.outer(x, effect) + 0.1 * rng.normal(size=(80, 200)), T)}


def size(fit):
    return fit.tuned_model.terms[0].basis and fit.tuned_model.terms[0].basis.n_basis


def test_a_default_basis_grows_to_a_spike(rng, tmp_path):
    data = on_a_scalar(rng, SPIKE)
    fit = toys.model("y", ("scalar", "x", {})).fit(data)
    assert size(fit) > 100 and "grew" in " ".join(fit.notes).lower()
    np.testing.assert_allclose(fit.coefficient("x")(T), SPIKE, atol=0.08)
    np.testing.assert_allclose(fit.tuned_model.fit(data).fitted, fit.fitted, atol=1e-8)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(fda.load(tmp_path / "fit").predict(data), fit.fitted, atol=1e-10)


def test_a_basis_that_the_user_fixed_stays_and_warns(rng):
    model = toys.model("y", ("scalar", "x", {"basis": {"type": "bspline", "n_basis": 12}}))
    with pytest.warns(fda.FdaframeWarning, match="too coarse.*Raise `n_basis`"):
        assert size(model.fit(on_a_scalar(rng, 2 * SPIKE))) == 12


@pytest.mark.parametrize("effect", [0 * T, np.sin(6 * T)], ids=["noise", "smooth"])
def test_nothing_grows_without_cause(effect):
    for seed in range(10):
        data = on_a_scalar(np.random.default_rng(seed), effect)
        assert size(toys.model("y", ("scalar", "x", {})).fit(data)) is None


def test_a_surface_grows_to_a_thin_ridge(rng):
    t, x = np.arange(36.0), rng.normal(size=(120, 36))
    data = {"x": fda.Curves(x, t), "y": fda.Curves(x + 0.3 * rng.normal(size=x.shape), t)}
    with pytest.warns(fda.FdaframeWarning, match="too coarse"):  # even at its limit
        fit = toys.model("y", ("functional", "x", {})).fit(data)
    assert fit.tuned_model.terms[0].basis.s.n_basis == 27
    assert np.std(fit.fitted - x) < 0.55  # 12 × 12 functions leave 0.8


def test_a_grown_basis_does_not_swing_between_the_points(rng):
    hours, x = np.arange(24.0), rng.normal(size=200)
    effect = np.exp(-(((hours - 8) / 1.2) ** 2))
    y = fda.Curves(np.outer(x, effect) + 0.1 * rng.normal(size=(200, 24)), hours)
    term = ("scalar", "x", {"roughness": 0, "penalty": "group-lasso"})
    fit = toys.model("y", term).fit({"x": x, "y": y})
    assert size(fit) > 16
    assert np.abs(fit.coefficient("x")([0.5, 22.5])).max() < 0.1


def test_outliers_do_not_hide_a_coarse_basis(rng):
    data = on_a_scalar(rng, SPIKE)
    data["y"].values[::10] += 30 * rng.normal(size=(8, 200))
    fit = toys.model("y", ("scalar", "x", {}), loss="exponential-squared").fit(data)
    np.testing.assert_allclose(fit.coefficient("x")(T), SPIKE, atol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_finds_a_narrow_peak_in_a_thin_tail(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=700)
    truth = 20 * np.exp(-(((x - rng.uniform(1.5, 2)) / 0.15) ** 2))
    data = {"y": truth + rng.normal(size=700), "x": x}
    fit = fda.Model("y", [{"type": "smooth", "variables": "x"}]).fit(data)
    assert np.std(fit.fitted - truth) < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_of_a_skewed_variable_bends_where_the_values_lie(seed):
    rng = np.random.default_rng(seed)
    score = rng.normal(size=500)
    data = {"y": np.sin(2 * score) + 0.3 * rng.normal(size=500), "x": np.exp(1.5 * score)}
    fit = fda.Model("y", [{"type": "smooth", "variables": "x"}]).fit(data)
    # Below that, a handful of values lie within a thousandth of the range.
    assert np.std((fit.fitted - np.sin(2 * score))[score > -1.5]) < 0.08


def test_a_short_window_of_a_long_trial_is_resolved(rng):
    t, kernel = np.arange(200.0), np.sin(np.arange(17) * np.pi / 8)
    x = rng.normal(size=(30, 200))
    truth = np.array([np.convolve(row, kernel)[:200] for row in x])
    data = {"y": fda.Curves(truth + rng.normal(size=x.shape), t), "x": fda.Curves(x, t)}
    fit = fda.Model("y", [{"type": "historical", "variables": "x", "max_lag": 16}]).fit(data)
    np.testing.assert_allclose(fit.coefficient("x")(100 - t[:17], [100.0])[:, 0], kernel, atol=0.1)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_few_values_or_events_get_a_small_basis(rng, loss):
    t, x = np.linspace(0, 1, 200), rng.normal(size=25)
    y = 1.0 * (rng.random((25, 200)) < 0.02)
    if loss == "squared":
        y = np.where(rng.random(y.shape).argsort(axis=1) < 5, rng.normal(size=y.shape), np.nan)
    model = fda.Model("y", [{"type": "scalar", "variables": "x"}], loss=loss)
    fit = model.fit({"y": fda.Curves(y, t), "x": x})
    assert fit.tuned_model.terms[0].basis.n_basis <= 10
    assert np.ptp(fit.coefficient("intercept")(t)) < 3


@pytest.mark.filterwarnings("ignore:subject has only 5 levels")
def test_noise_that_a_subjects_rows_share_does_not_grow_a_surface(rng):
    t, subject = np.linspace(0, 1, 50), np.arange(100) % 5
    x, y = (rng.normal(size=(5, 50))[subject] + rng.normal(size=(100, 50)) for _ in "xy")
    terms = [{"type": "functional", "variables": "x"}, {"type": "random", "variables": "subject"}]
    data = {"y": fda.Curves(y, t), "x": fda.Curves(x, t), "subject": subject}
    assert not any("grew" in note for note in fda.Model("y", terms).fit(data).notes)


@pytest.mark.parametrize("points", [8, 12, 30])
def test_knots_follow_a_schedule_that_is_dense_at_first(rng, points, tmp_path):
    t, x, subject = np.geomspace(0.1, 200, points), rng.normal(size=90), np.arange(90) // 3
    peak = np.exp(-(np.log(t / 2) ** 2) / 4)
    truth = np.outer(x + rng.normal(size=30)[subject], peak)
    terms = [{"type": "scalar", "variables": "x"}, {"type": "random", "variables": "subject"}]
    data = {"x": x, "subject": subject}
    y = fda.Curves(truth + 0.1 * rng.normal(size=truth.shape), t)
    fda.Model("y", terms).fit(data | {"y": y}).save(tmp_path / "m")
    fit = fda.load(tmp_path / "m")
    np.testing.assert_allclose(fit.coefficient("x")(t), peak, atol=0.06)
    assert np.std(fit.predict(data) - truth) < 0.05


def test_levels_that_differ_in_a_narrow_peak_warn(rng):
    t, subject = np.linspace(0, 1, 100), np.arange(90) // 3
    y = np.outer(rng.normal(size=30)[subject], 10 * np.exp(-(((t - 0.3) / 0.015) ** 2)))
    data = {"y": fda.Curves(y + rng.normal(size=y.shape), t), "subject": subject}
    term = {"type": "random", "variables": "subject"}
    with pytest.warns(fda.FdaframeWarning, match="basis of subject is too coarse"):
        fda.Model("y", [term]).fit(data)
    fda.Model("y", [term | {"basis": {"type": "bspline", "n_basis": 70}}]).fit(data)
