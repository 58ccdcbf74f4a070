"""Factors, pairs of levels, interactions, the mean alone, and cycles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fdaframe as fda
from fdaframe_plugins import Random, Scalar

T = np.linspace(0, 1, 24)


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "m")
    loaded = fda.load(tmp_path / "m")
    assert loaded.summary() == fit.summary() and loaded.findings().equals(fit.findings())
    return loaded


def test_a_factor_is_found_and_compared_whatever_its_reference(rng, tmp_path):
    y = np.outer(np.repeat([0, 0.35, -0.35], 15), T > 0.5) + rng.normal(size=(45, 24))
    data = {"y": fda.Curves(y, T), "g": np.repeat(list("abc"), 15)}
    fits = [fda.Model("y", [Scalar("g", reference={"g": own})]).fit(data) for own in "abc"]
    for window in (None, (0.4, 1)):
        p_values = [fit.test("g", window).p_value for fit in fits]
        assert p_values[0] < 0.01 and p_values == pytest.approx([p_values[0]] * 3, rel=1e-3)
    assert all(set(fit.findings().variable) == {"g"} for fit in fits)
    pairs = reloaded(fits[0], tmp_path).compare("g")
    assert set(pairs.effect) == {"g[c] - g[b]", "g[c] - g[a]"} and (pairs.sign <= 0).all()
    assert set(fits[2].compare("g").effect) == {"g[b] - g[c]", "g[a] - g[c]"}
    strict = 1.01 * pairs.p_value.min()
    assert fits[0].findings(strict)[["effect", "sign"]].to_numpy().tolist() == [["g", 0]]
    with pytest.raises(fda.DataError, match=r"no sign. Name one of: g\[b\]"):
        fits[0].test("g", alternative="greater")


def test_pairs_of_equal_groups_have_about_tukeys_limits(rng):
    y = rng.uniform(-1, 1, (4, 200)) + np.c_[[0, 0.4, 0.8, 1.2]]
    data = {"y": y.ravel(), "g": np.repeat(list("abcd"), 200), "x": rng.normal(size=800)}
    pairs, exact = fda.Model("y", [Scalar("g")]).fit(data).compare("g"), stats.tukey_hsd(*y)
    limits = exact.confidence_interval()
    assert len(pairs) == 6
    for row in pairs.itertuples():
        at = "abcd".index(row.effect[2]), "abcd".index(row.effect[-2])
        assert row.estimate == pytest.approx(exact.statistic[at])
        assert row.upper - row.lower == pytest.approx(limits.high[at] - limits.low[at], rel=0.07)
    with pytest.raises(fda.DataError, match=r"x is no categorical.*Name one of: g"):
        fda.Model("y", [Scalar(["g", "x"])]).fit(data).compare("x")


def test_a_slope_that_differs_is_tested_against_the_reference_and_the_rest_at_the_mean(rng):
    frame = pd.DataFrame({"age": rng.normal(50, 10, 400), "sex": rng.choice(["f", "m"], 400)})
    male = frame.sex == "m"
    frame["y"] = 0.1 * frame.age + male * (1 + 0.06 * (frame.age - 50)) + rng.normal(size=400)
    fit = fda.Model("y", [Scalar(["age", "sex"]), Scalar("age", by="sex")]).fit(frame)
    exact = smf.ols("y ~ age * sex", frame).fit().params
    assert fit.coefficient("age:sex[f]")() == 0 and not fit.warnings
    assert fit.coefficient("sex[m]")() == pytest.approx(exact["sex[T.m]"], rel=1e-4)
    slope = exact["age:sex[T.m]"]
    assert fit.findings().set_index("effect").estimate.to_dict() == pytest.approx(
        {
            "age": exact["age"] + male.mean() * slope,
            "sex[m]": exact["sex[T.m]"] + frame.age.mean() * slope,
            "age:sex[m]": slope,
        }
    )
    assert "m against f, at the mean of age: +" in fit.summary()
    assert "sex[f]" not in fit.summary()


def test_a_factorial_design_within_subjects_has_the_t_tests_of_its_contrasts(rng, tmp_path):
    subject, *codes = np.indices((10, 2, 2, 2)).reshape(4, -1)
    a, b, c = 2 * np.array(codes) - 1
    y = rng.uniform(-1, 1, 80) + 3 * rng.normal(size=10)[subject] + 0.2 * a + 0.5 * a * b * c
    data = {name: np.array(["lo", "up"])[own] for name, own in zip("abc", codes, strict=True)}
    terms = [Scalar(list("abc")), Scalar("a", by="b"), Scalar(["a", "b"], by="c")]
    model = fda.Model("y", [*terms, Scalar("a", by=["b", "c"]), Random("s")])
    fit = reloaded(model.fit(data := data | {"y": y, "s": subject}), tmp_path)
    for name, contrast in {"a": a, "c": c, "a:b": a * b, "b:c": b * c, "a:b:c": a * b * c}.items():
        exact = stats.ttest_1samp(np.bincount(subject, contrast * y), 0)
        assert fit.test(name).p_value == pytest.approx(exact.pvalue, rel=1e-2)
    assert "a:b:c[up,up][up]" in set(fit.findings().effect)
    np.testing.assert_allclose(fit.predict(data), fit.fitted, atol=1e-8)


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute"])
def test_the_mean_curve_alone(rng, tmp_path, loss):
    truth = 3.0 * (T > 0.6)
    y = truth + rng.normal(size=(30, 24))
    fit = reloaded(fda.Model("y", [], loss=loss).fit({"y": fda.Curves(y, T)}), tmp_path)
    ((variable, _, start, stop, sign, *_),) = fit.findings().to_numpy()
    assert (variable, start, stop, sign) == ("intercept", T[T > 0.6][0], 1, 1)
    lower, upper = fit.band("intercept", T, simultaneous=True)
    assert ((lower < truth) & (truth < upper)).all() and (lower[T > 0.6] > 0).all()
    assert "The mean\n    higher from 0.609 to 1" in fit.summary() and fit.plot.coefficients()


def test_a_stretch_runs_over_midnight(rng, tmp_path):
    t, x = np.arange(24.0), rng.normal(size=80)
    y = np.outer(x, (t >= 21) | (t <= 2)) + rng.normal(size=(80, 24))
    term = Scalar("x", basis={"type": "bspline", "period": 24})
    fit = reloaded(fda.Model("y", [term]).fit({"y": fda.Curves(y, t), "x": x}), tmp_path)
    assert fit.findings()[["start", "stop"]].to_numpy().tolist() == [[21, 2]]
    assert fit.test("x", (21, 2)).p_value < 1e-6 < 0.01 < fit.test("x", (3, 20)).p_value
    assert "from 21 to 2" in fit.summary()


def test_a_factor_without_an_intercept_is_warned_of(rng):
    data = {"y": 3 + rng.normal(size=30), "g": np.tile(list("abc"), 10)}
    with pytest.warns(fda.FdaframeWarning, match="level a of g has no mean"):
        fda.Model("y", [Scalar("g")], intercept=False).fit(data)


@pytest.mark.filterwarnings("ignore:The data cannot separate")
@pytest.mark.parametrize("term", [{"type": "smooth"}, {"type": "scalar", "penalty": "lasso"}])
def test_an_interaction_that_is_smooth_or_penalised_is_tested_against_the_reference(rng, term):
    x, g = rng.normal(size=300), rng.choice(["f", "m"], 300)
    y = np.where(g == "m", 1, -1) * np.sin(x) + 0.5 * rng.normal(size=300)
    term = term | {"variables": "x"}
    fit = fda.Model("y", [Scalar("g"), term, term | {"by": "g"}]).fit({"y": y, "x": x, "g": g})
    assert "x:g[m]" in set(fit.findings().effect) and fit.test("x:g").p_value < 1e-6
    assert "against the reference" in fit.summary()


def test_a_cycle_that_repeats_is_tested_in_the_times_as_they_are(rng):
    t, x = np.arange(48.0), rng.normal(size=80)
    y = np.outer(x, (t >= 30) & (t <= 36)) + rng.normal(size=(80, 48))
    term = Scalar("x", basis={"type": "bspline", "period": 24}, roughness=0)
    fit = fda.Model("y", [term]).fit({"y": fda.Curves(y, t), "x": x})
    assert fit.test("x", (30, 36)).p_value < 1e-6 < 0.01 < fit.test("x", (6, 12)).p_value


def test_the_mean_over_few_crossed_levels_is_not_claimed_from_the_subjects(rng):
    subject, item = np.indices((30, 8)).reshape(2, -1)
    y = rng.normal(size=8)[item] + rng.normal(size=30)[subject] + rng.normal(size=240)
    fit = fda.Model("y", [Random(["s", "i"])]).fit({"y": y, "s": subject, "i": item})
    with pytest.raises(fda.DataError, match="crossed levels of i"):
        fit.findings()
    assert np.ptp(fit.band("intercept")) > 4 * (fit.variances()["i"][0, 0] / 8) ** 0.5
