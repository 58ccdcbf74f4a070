"""A search finds the optimum, however flat its score is elsewhere."""

import attrs
import numpy as np
import pytest

import fdaframe as fda
from tests.studies.estimates import draw

T = np.linspace(0, 1, 30)


@pytest.mark.parametrize("tuner", ["cv", "reml", "bic"])
@pytest.mark.parametrize("seed", range(3))
def test_a_faint_component_that_matters_is_not_smoothed_away(seed, tuner):
    rng = np.random.default_rng(seed)
    scores, waves = rng.normal(size=(150, 4)), np.cos(np.pi * np.outer([0, 1, 2, 5], T))
    x = (scores * [5, 2, 1, rng.uniform(0.15, 0.3)]) @ waves
    term = {"type": "functional", "variables": "x", "basis": {"type": "fpca", "n_basis": 4}}
    data = {"y": scores[:, 3] + 0.2 * rng.normal(size=150), "x": fda.Curves(x, T)}
    assert np.std(fda.Model("y", [term], tuner=tuner).fit(data).fitted - scores[:, 3]) < 0.08


@pytest.mark.parametrize("seed", range(6))
def test_no_roughness_on_a_wide_grid_scores_clearly_better(seed):
    kinds = {"term": "concurrent", "response": "curve", "values": "normal", "grid": "usual"}
    design = draw(seed, kinds | {"beside": "nothing", "penalty": "none"})
    fit = design.model.fit(design.data)
    term = attrs.evolve(fit.tuned_model.terms[0], roughness=list(np.logspace(-12, 3, 31)))
    scan = attrs.evolve(design.model, terms=[term]).fit(design.data)
    assert fit.path.query("chosen")["score"].item() <= 1.001 * scan.path["score"].min()


@pytest.mark.filterwarnings("ignore::fdaframe.FdaframeWarning")
@pytest.mark.parametrize("seed", range(200, 216))
def test_the_tuned_model_gives_the_same_fit(seed):
    design = draw(seed, {"penalty": "none"})
    fit = design.model.fit(design.data)
    again = fda.Model.from_spec(fit.tuned_model.to_spec()).fit(design.data)
    assert design._replace(truth=design.eta(fit)).error(design.eta(again)) < 0.02 * design.noise


def two_groups(rng, difference):
    group, level = np.arange(24) % 2, rng.normal(size=(24, 1))
    y = difference * group[:, None] + level + 0.5 * rng.normal(size=(24, 5))
    return {"y": fda.Curves(y, np.arange(5.0)), "group": group}


def test_an_effect_that_the_tests_show_is_kept():
    term, notes = {"type": "scalar", "variables": "group", "penalty": "group-bridge"}, []
    for seed in range(16):
        fit = fda.Model("y", [term], seed=seed).fit(two_groups(np.random.default_rng(seed), 1.2))
        assert fit.selected or fit.findings().empty
        notes += fit.notes
    assert any("the tests show an effect of group" in note for note in notes)


def test_noise_still_gives_the_empty_fit(rng):
    model = fda.Model("y", [{"type": "scalar", "variables": "group", "penalty": "group-bridge"}])
    assert sum(bool(model.fit(two_groups(rng, 0)).selected) for _ in range(20)) <= 4


def test_a_column_that_is_constant_in_a_fold_keeps_no_other_term_out(rng):
    x, late = rng.normal(size=90), 1.0 * (np.arange(90) > 70)
    terms = [
        {"type": kind, "variables": name, "penalty": "group-lasso"}
        for kind, name in (("smooth", "x"), ("scalar", "late"))
    ]
    model = fda.Model("y", terms, loss="absolute", tuner={"type": "rolling", "time": "day"})
    data = {"y": 2 * x + rng.standard_t(3, 90), "x": x, "late": late, "day": np.arange(90)}
    assert "x" in model.fit(data).selected


@pytest.mark.parametrize("size", [0.4, 3])
def test_variables_with_no_effect_neither_flatten_nor_follow_a_wiggly_one(rng, size, tmp_path):
    t, x = np.linspace(0, 1, 80), rng.normal(size=(12, 80))
    truth = np.outer(x[3], size * np.cos(25 * t))
    data = {f"x{j}": x[j] for j in range(12)}
    model = fda.Model("y", [{"type": "scalar", "variables": list(data)}])
    model.fit(data | {"y": fda.Curves(truth + rng.normal(size=truth.shape), t)}).save(
        tmp_path / "m"
    )
    fit = fda.load(tmp_path / "m")
    assert fit.tuned_model.terms[1].variables == ("x3",) and fit.model == model
    assert fit.selected == list(data)
    # With the true shapes known, 12 straight lines and a wave would leave an error of about 0.09.
    assert np.std(fit.predict(data) - truth) < 0.125


def test_variables_that_are_alike_keep_sharing_their_roughness(rng):
    x = rng.normal(size=(6, 60))
    data = {f"x{j}": x[j] for j in range(6)}
    model = fda.Model("y", [{"type": "scalar", "variables": list(data)}])
    for size in (0, 0.2, 1):
        y = size * x.T @ np.sin(6 * T + rng.uniform(0, 6, (6, 1))) + rng.normal(size=(60, 30))
        assert len(model.fit(data | {"y": fda.Curves(y, T)}).tuned_model.terms) == 1


@pytest.mark.parametrize("penalty", ["group-scad", "group-mcp", "group-lasso", "group-bridge"])
@pytest.mark.parametrize("ratio", [1e2, 1e4])
def test_a_path_goes_on_to_an_effect_that_is_far_smaller(rng, penalty, ratio):
    x = rng.normal(size=(5, 200))
    data = {f"x{j}": x[j] for j in range(5)}
    model = fda.Model("y", [{"type": "scalar", "variables": list(data), "penalty": penalty}])
    fit = model.fit(data | {"y": ratio * x[0] + x[1] + rng.normal(size=200)})
    assert fit.coefficient("x1")() == pytest.approx(1, abs=0.25)
