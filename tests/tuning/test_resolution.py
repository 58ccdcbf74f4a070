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
