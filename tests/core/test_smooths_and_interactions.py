"""Effects that bend, and effects that depend on another variable."""

import attrs
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.interpolate import BSpline

import fdaframe as fda
from fdaframe.interfaces import options
from fdaframe_plugins import Scalar

T = np.linspace(0, 1, 15)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    z, idle, dose = rng.uniform(-2, 2, (3, 240))
    x = rng.normal(size=(240, 4)) @ np.cos(np.pi * np.outer(np.arange(4), T))
    sex, noise = np.array(["f", "m"] * 120), 0.1 * rng.normal(size=240)
    return {"z": z, "idle": idle, "dose": dose, "sex": sex, "x": fda.Curves(x, T), "noise": noise}


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "m")
    return fda.load(tmp_path / "m")


def test_a_smooth_without_roughness_is_a_spline_regression(data):
    z, y = data["z"], np.sin(2 * data["z"]) + data["noise"]
    term = {
        "type": "smooth",
        "variables": "z",
        "roughness": 0,
        "basis": {"type": "bspline", "n_basis": 6},
    }
    knots = np.r_[[z.min()] * 3, np.linspace(z.min(), z.max(), 4), [z.max()] * 3]
    design = BSpline.design_matrix(z, knots, 3).toarray()
    fit = fda.Model("y", [term]).fit(data | {"y": y})
    assert fit.fitted == pytest.approx(design @ np.linalg.lstsq(design, y)[0], abs=1e-7)
    assert abs(fit.coefficient("z")(z).mean()) < 0.005


def test_whole_smooths_are_selected_and_held_level_beyond_their_range(data, tmp_path):
    term = {"type": "smooth", "variables": ["z", "idle"], "penalty": "group-scad"}
    fit = reloaded(
        fda.Model("y", [term], tuner="bic").fit(data | {"y": data["z"] ** 2 + data["noise"]}),
        tmp_path,
    )
    assert fit.selected == fit.findings()["variable"].tolist() == ["z"]
    lower, upper = fit.band("z", [0.0], simultaneous=True)
    assert lower < -np.mean(data["z"] ** 2) < upper < lower + 0.2
    with pytest.warns(fda.FdaframeWarning, match="z is outside the fit's .* in 1 row"):
        far, edge = fit.predict({"z": [9, data["z"].max()], "idle": [0, 0]})
    assert far == edge


def test_smooths_of_curves_and_for_curves(data, tmp_path):
    truths = {"x": trapezoid(data["x"].values ** 2 * T, T), "z": np.outer(data["z"] ** 2, T)}
    responses = {
        "x": truths["x"] + data["noise"],
        "z": fda.Curves(truths["z"] + data["noise"][:, None], T),
    }
    for name, y in responses.items():
        fit = reloaded(
            fda.Model("y", [{"type": "smooth", "variables": name}]).fit(data | {"y": y}), tmp_path
        )
        assert np.std(fit.predict(data) - truths[name]) < 0.04
        assert fit.findings()["variable"].tolist() == [name]
        assert fit.plot.coefficient(name).axes[0].get_xlabel() == name


def test_by_gives_the_columns_of_an_interaction(data, tmp_path):
    male, z, dose = data["sex"] == "m", data["z"], data["dose"]
    y = z * np.where(male, 2, -1) + dose * data["idle"] + data["noise"]
    terms = [Scalar("z", by="sex"), Scalar("idle", by="dose"), Scalar(["sex", "dose", "idle"])]
    fit = reloaded(fda.Model("y", terms).fit(data | {"y": y}), tmp_path)
    design = np.column_stack(
        [z * ~male, z * male, data["idle"] * dose, male, dose, data["idle"], 1 + 0 * z]
    )
    expected = np.linalg.lstsq(design, y)[0]
    names = ["z:sex[f]", "z:sex[m]", "idle:dose"]
    assert [float(fit.coefficient(own)) for own in names] == pytest.approx(expected[:3])
    assert fit.predict(data) == pytest.approx(design @ expected)
    claimed = fit.findings().set_index("effect")["estimate"]
    assert claimed[names].tolist() == pytest.approx(expected[:3])
    # A variable that is in an interaction is tested at the mean of the other.
    at_mean = {"dose": expected[4] + expected[2] * data["idle"].mean()}
    at_mean["idle"] = expected[5] + expected[2] * dose.mean()
    at_mean["sex[m]"] = expected[3] + (expected[1] - expected[0]) * z.mean()
    others = claimed.drop(names)
    assert len(others) and others.tolist() == pytest.approx([at_mean[own] for own in others.index])
    with pytest.raises(fda.DataError, match=r"Name one: z:sex\[f\]"):
        fit.coefficient("z")


@pytest.mark.parametrize("kind", ["smooth", "functional"])
def test_by_with_other_terms(data, kind, tmp_path):
    name, own = (
        ("z", np.sin(2 * data["z"]))
        if kind == "smooth"
        else ("x", trapezoid(data["x"].values * T, T))
    )
    truth = own * (data["sex"] == "m")
    terms = [{"type": kind, "variables": name, "by": "sex"}, Scalar("sex")]
    fit = fda.Model("y", terms, bootstrap=3).fit(data | {"y": truth + data["noise"]})
    assert np.std(reloaded(fit, tmp_path).predict(data) - truth) < 0.03
    assert set(fit.findings()["effect"]) - {"sex[m]"} == {f"{name}:sex[m]"}


def test_a_plugins_own_option_called_by_stays_its_own(data):
    @attrs.frozen
    class Shifted(Scalar):
        by: float = options.number(2.0, "A plugin's.")

    assert float(
        fda.Model("z", [Shifted("twice")]).fit(data | {"twice": 2 * data["z"]}).coefficient("twice")
    ) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ({"type": "smooth", "variables": "sex"}, "three or more different values"),
        ({"type": "smooth", "variables": "x", "gaps": "outside"}, "linear in the curve"),
        ({"type": "smooth", "variables": "z", "penalty": "group-bridge"}, "local functions"),
        ({"type": "scalar", "variables": "z", "by": "x"}, "is a curve"),
        ({"type": "scalar", "variables": "z", "by": "noise"}, "is the response"),
    ],
)
def test_refusals(data, term, words):
    with pytest.raises(fda.FdaframeError, match=words):
        fda.Model("noise", [term]).fit(data)


def test_a_by_of_zeros_and_ones_says_that_it_is_a_number(rng):
    x, group = rng.normal(size=100), np.arange(100) % 2
    terms = [
        {"type": "scalar", "variables": "group"},
        {"type": "smooth", "variables": "x", "by": "group"},
    ]
    fit = fda.Model("y", terms).fit({"y": rng.normal(size=100), "x": x, "group": group})
    assert any("group is taken as a number" in note for note in fit.notes)
