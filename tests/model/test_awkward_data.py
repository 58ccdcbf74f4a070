"""Factors, constants, gaps and other data that trip fits up."""

import numpy as np
import pandas as pd
import pytest

import fdaframe as fda
from tests import shared, toys

BOTH = ("scalar", ["a", "b"], {"penalty": "group-lasso"})


def test_factors_are_dummies_made_by_hand(rng):
    data = toys.everything(rng)
    shift = np.array(["day"] * 20 + ["night"] * 19 + ["rare"])
    data["shift"] = pd.Categorical(shift, categories=["day", "night", "rare", "unused"])
    hand = {
        "q": data["group"] == "q",
        "r": data["group"] == "r",
        "night": shift == "night",
        "rare": shift == "rare",
    }
    coded = toys.model("y", ("scalar", ["group", "shift"], {})).fit(data)
    manual = toys.model("y", ("scalar", list(hand), {})).fit(
        data | {n: x * 1.0 for n, x in hand.items()}
    )
    t = data["y"].grid
    np.testing.assert_allclose(coded.path["score"], manual.path["score"], rtol=1e-5)
    np.testing.assert_allclose(
        coded.coefficient("shift[rare]")(t), manual.coefficient("rare")(t), atol=1e-6
    )


def test_predicting_keeps_the_coding(rng):
    data = toys.everything(rng)
    fit = toys.model("y", ("scalar", "group", {})).fit(data)
    np.testing.assert_allclose(fit.predict({"group": ["R "]}), fit.fitted[data["group"] == "r"][:1])
    with pytest.raises(fda.DataError, match=r"group\[1\]: group has the level 's'.*p, q, r"):
        fit.predict({"group": ["p", "s"]})
    with pytest.raises(fda.DataError, match="reference level"):
        fit.coefficient("group[p]")


@pytest.mark.parametrize("constant", [np.full(40, 0.1), np.array(["same"] * 40)])
@pytest.mark.parametrize("penalty", ["none", "group-bridge", "group-lasso"])
def test_a_constant_gets_zero_and_a_warning(rng, constant, penalty):
    with pytest.warns(fda.FdaframeWarning, match="b is the same in every row"):
        fit = toys.model("y", ("scalar", ["a", "b"], {"penalty": penalty})).fit(
            toys.on_scalars(rng) | {"b": constant}
        )
    assert fit.selected == ["a"]


def test_a_predictor_that_is_constant_within_a_fold(rng):
    fit = toys.model("y", ("scalar", ["a", "b"], {})).fit(
        toys.on_scalars(rng) | {"b": np.eye(40)[7]}
    )
    assert fit.path["score"].max() < 1


def test_two_identical_predictors(rng):
    data = toys.on_scalars(rng)
    data["b"] = data["a"]
    with pytest.warns(fda.FdaframeWarning, match="cannot separate the effects of a, b"):
        plain = toys.model("y", ("scalar", ["a", "b"], {})).fit(data)
    for fit in (plain, toys.model("y", BOTH).fit(data)):
        assert fit.converged
        assert fit.coefficient("a")(0.9) + fit.coefficient("b")(0.9) == pytest.approx(1.6, abs=0.15)


@pytest.mark.parametrize("penalty", ["group-lasso", {"type": "group-bridge", "exponent": 0.5}])
def test_two_hundred_predictors_for_thirty_curves(rng, penalty):
    data = toys.on_scalars(rng, n=30, points=8) | {f"c{j}": rng.normal(size=30) for j in range(198)}
    term = ("scalar", [name for name in data if name != "y"], {"penalty": penalty, "roughness": 0})
    fit = toys.model("y", term, tuner={"type": "cv", "path_length": 10, "path_ratio": 0.03}).fit(
        data
    )
    assert fit.converged
    assert fit.coefficient("a")(1.0) == pytest.approx(2, abs=0.6)


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "exponential-squared"}, {"loss": "absolute"}, {"whiten": True, "tuner": "ebic"}],
)
def test_a_constant_response_is_the_intercept(rng, options):
    data = toys.on_scalars(rng)
    data["y"].values[:] = 0.1
    with pytest.warns(fda.FdaframeWarning, match="same in every row"):
        fit = toys.model("y", BOTH, **options).fit(data)
    assert fit.converged
    assert fit.selected == []
    np.testing.assert_allclose(fit.predict(data), 0.1)


@pytest.mark.parametrize("points", [2, 3, 7])
def test_a_short_response_with_defaults(rng, points):
    fit = toys.model("y", ("scalar", "a", {})).fit(toys.on_scalars(rng, points=points))
    assert fit.coefficient("a")([1.0]) == pytest.approx([2], abs=0.25)


def test_the_intercept_follows_a_sharp_mean(rng):
    data = toys.on_scalars(rng)
    data["y"].values[:, 5] += 100
    fit = toys.model("y", BOTH).fit(data)
    np.testing.assert_allclose((data["y"].values - fit.fitted).mean(axis=0), 0, atol=1e-9)


def test_curves_with_no_one_and_two_points(rng):
    data = toys.on_scalars(rng)
    y, model = data["y"].values, toys.model("y", ("scalar", "a", {"roughness": 0}))
    y[0], y[1, 1:], y[2, 2:] = np.nan, np.nan, np.nan
    data["y"] = fda.Curves(y, data["y"].grid, ids=[f"day{row}" for row in range(40)])
    with pytest.warns(fda.FdaframeWarning, match="Dropped 1 row with no value of y: day0"):
        fit = model.fit(data)
        data["y"].values[1, 0] += 5
        assert model.fit(data).coefficient("a")(0) != pytest.approx(
            fit.coefficient("a")(0), abs=1e-3
        )
    assert fit.ids[:2] == ("day1", "day2")


def test_a_time_that_no_curve_has(rng):
    data = toys.on_scalars(rng)
    data["y"].values[:, 4] = np.nan
    for whiten in (False, True):
        fit = toys.model("y", BOTH, whiten=whiten).fit(data)
        assert fit.coefficient("intercept")(4 / 19) == pytest.approx(np.cos(12 / 19), abs=0.15)


def test_gaps_in_a_predictor_and_a_missing_scalar(rng):
    data = toys.everything(rng)
    model = toys.model("z", ("functional", "u", {"roughness": 1e-6}), ("scalar", "a", {}))
    u, s = data["u"].values, data["u"].grid
    u[5, 3:5] = np.interp(s[3:5], s[[2, 5]], u[5, [2, 5]])
    by_hand = model.fit(shared.take(data, slice(1, None)))
    u[5, 3:5] = data["a"][0] = np.nan
    with pytest.warns(fda.FdaframeWarning):
        fit = model.fit(data)
        assert np.isnan(fit.predict(data)).tolist() == [True] + [False] * 39
    np.testing.assert_allclose(fit.fitted, by_hand.fitted, atol=1e-9)
    assert "Interpolated 2 missing values in 1 curve of u" in fit.summary()
    assert "Dropped 1 row with no value of a" in fit.summary()


@pytest.mark.parametrize("tuner", ["cv", "ebic", "bic"])
def test_pure_noise_selects_nothing(tuner):
    model, empty = (
        toys.model(
            "y",
            ("scalar", ["a", "b"], {"penalty": {"type": "group-bridge", "exponent": 0.5}}),
            tuner=tuner,
        ),
        [],
    )
    for seed in range(10):
        rng = np.random.default_rng(seed)
        fit = model.fit(
            toys.on_scalars(rng)
            | {"a": rng.normal(size=40), "y": fda.Curves(rng.normal(size=(40, 20)), range(20))}
        )
        if not fit.selected:
            empty.append(fit)
    assert len(empty) >= 8
    assert "Nothing was selected" in empty[0].summary()
    assert empty[0].support("a") == []


def test_evaluating_outside_the_domain_is_an_error(rng):
    fit = toys.model("y", BOTH).fit(toys.on_scalars(rng))
    for name in ("a", "intercept"):
        with pytest.raises(fda.DataError, match=r"1\.1 is outside the domain.*from 0 to 1"):
            fit.coefficient(name)([0.5, 1.1])
    assert fit.coefficient("a")([0.5]).shape == (1,)
    assert fit.coefficient("a")([]).shape == (0,)


@pytest.mark.parametrize("value", [0.1, 1e9 / 7])
def test_a_constant_is_noticed_among_many_rows(rng, value):
    a = rng.normal(size=300_000)
    data = {"y": a + rng.normal(size=len(a)), "a": a, "flat": np.full(len(a), value)}
    with pytest.warns(fda.FdaframeWarning, match="flat is the same in every row"):
        assert toys.model("y", ("scalar", ["a", "flat"], {})).fit(data).selected == ["a"]


def test_a_fit_leaves_its_data_alone_and_does_not_follow_later_changes(rng):
    data = toys.everything(rng)
    data["idle"].values[2, 3] = np.nan
    before = {name: data[name].values.copy() for name in ("u", "idle")}
    model = toys.model("z", ("functional", ["u", "idle"], {}))
    expected, fit = model.fit(data).summary(), model.fit(data)
    for name, values in before.items():
        np.testing.assert_array_equal(data[name].values, values)
        data[name].values[:] = 0
    assert fit.summary() == expected
