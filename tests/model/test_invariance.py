"""What must not change a fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdaframe as fda
from fdaframe_plugins import BSpline, Functional
from tests import shared, toys

MIXED = (
    (
        "scalar",
        ["a", "b", "group"],
        {"penalty": {"type": "group-bridge", "exponent": 0.5}, "roughness": 0},
    ),
    ("functional", "u", {"penalty": "group-lasso", "roughness": 1e-8}),
    ("historical", "v", {"penalty": "nested-bridge", "roughness": 1e-5}),
    ("concurrent", "w", {"penalty": "lasso"}),
)


def converted(item, factor, shift):
    if isinstance(item, fda.Curves):
        return fda.Curves(item.values * factor + shift, item.grid)
    return item * factor + shift


@pytest.fixture(scope="module", params=["squared", "huber"])
def mixed(request):
    data = toys.everything(np.random.default_rng(0), n=50, gaps=0.05)
    model = toys.model(
        "y", *MIXED, loss=request.param, tuner={"type": "validation", "path_length": 8}
    )
    return model, data, model.fit(data)


@pytest.mark.parametrize("names", ["y", "abuvw"])
def test_units_of_the_values(mixed, names):
    model, data, fit = mixed
    other = model.fit(data | {name: converted(data[name], 1000, 273) for name in names})
    assert other.selected == fit.selected
    assert all(other.support(name) == fit.support(name) for name in "abvw")
    np.testing.assert_allclose(
        (other.fitted - 273) / 1000 if names == "y" else other.fitted, fit.fitted, atol=1e-5
    )


def test_stretching_and_shifting_the_grids(mixed):
    model, data, fit = mixed
    moved = {
        n: fda.Curves(x.values, 850 + 200 * x.grid)
        for n, x in data.items()
        if isinstance(x, fda.Curves)
    }
    other, points = model.fit(data | moved), np.linspace(0, 1, 9)
    np.testing.assert_allclose(other.fitted, fit.fitted, atol=1e-5)
    for name in "uv":
        stretched = other.coefficient(name)(850 + 200 * points, 850 + 200 * points)
        np.testing.assert_allclose(
            200 * stretched, fit.coefficient(name)(points, points), atol=1e-3
        )
    assert other.lag("v") == pytest.approx(200 * fit.lag("v"))


def test_the_order_of_the_rows(mixed, rng):
    model, data, fit = mixed
    order = rng.permutation(50)
    np.testing.assert_allclose(
        model.fit(shared.take(data, order)).fitted, fit.fitted[order], atol=1e-5
    )


def test_the_chosen_options_give_the_fit_again(mixed):
    _, data, fit = mixed
    again = fit.tuned_model.fit(data)
    assert len(again.path) == 1
    np.testing.assert_allclose(again.fitted, fit.fitted, atol=1e-4)


@settings(max_examples=20)
@given(st.sampled_from([12, 15, 30]), st.sampled_from(range(5)), st.integers(0, 99))
def test_predictions_on_the_training_data_are_the_fitted_values(n, index, seed):
    rng = np.random.default_rng(seed)
    data, (kind, names, _) = toys.everything(rng, n=n), MIXED[index % 4 + index // 4]
    fit = toys.model(
        "yz"[index // 4],
        (kind, names, {"penalty": {"type": "ridge", "strength": 0.01}, "roughness": 0}),
    ).fit(data)
    order = rng.permutation(n)
    np.testing.assert_allclose(fit.predict(shared.take(data, order)), fit.fitted[order], atol=1e-10)
    assert fit.predict(shared.take(data, [3])).shape == (1, *fit.fitted.shape[1:])


def test_two_grids_share_a_basis_in_either_order(rng):
    grids = {"p": np.linspace(0, 54, 55), "q": np.linspace(-3, 2, 93)}
    data = {
        name: fda.Curves(toys.smooth_curves(rng, 60, grid), grid) for name, grid in grids.items()
    }
    data["y"] = data["p"].values[:, 9] - data["q"].values[:, 70] + 0.1 * rng.normal(size=60)
    basis = BSpline()
    first, second = (
        fda.Model("y", [Functional(list(names), basis, "group-lasso")]).fit(data)
        for names in ("pq", "qp")
    )
    for name, grid in grids.items():
        np.testing.assert_allclose(
            first.coefficient(name)(grid), second.coefficient(name)(grid), atol=1e-5
        )


def test_stored_strengths_in_any_order_or_alone(rng):
    def fit(strength):
        term = {"penalty": {"type": "group-lasso", "strength": strength}, "roughness": 1e-7}
        return toys.model("z", ("functional", ["u", "idle"], term)).fit(data)

    data, key = toys.everything(rng), "terms[0].penalty.strength"
    tuned = fit(None)
    strengths = list(tuned.path[key])
    for given_strength in (strengths, strengths[::-1], [tuned.chosen[key]], tuned.chosen[key]):
        np.testing.assert_allclose(fit(given_strength).fitted, tuned.fitted, atol=1e-6)


def test_a_fit_leaves_its_data_alone(rng):
    data = toys.everything(rng, gaps=0.1)
    data["u"].values[2, 3] = np.nan
    before = {name: np.copy(getattr(item, "values", item)) for name, item in data.items()}
    toys.model(
        "y", ("scalar", "a", {"roughness": 0}), ("functional", "u", {"roughness": 1e-6})
    ).fit(data)
    for name, item in data.items():
        np.testing.assert_array_equal(getattr(item, "values", item), before[name])
