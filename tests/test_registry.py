"""Plugins from other packages."""

import numpy as np
import pytest

import fdaframe as fda
from fdaframe import registry
from fdaframe.interfaces import Loss
from fdaframe_plugins import Huber
from tests import toys
from tests.model.test_storage import SAVED, rewritten

HOOK = (
    "from fdaframe import hookimpl\nfrom fdaframe_plugins import Lasso\n@hookimpl\ndef {}():\n    "
    "return [{}]\n"
)
BROKEN = {
    "raises": (
        "raise RuntimeError('no licence')",
        "raises:entry failed to load: RuntimeError: no licence",
    ),
    "exits": ("raise SystemExit(3)", "exits:entry failed to load"),
    "misspelt": (HOOK.format("fdaframe_componets", "Lasso"), "unknown hook 'fdaframe_componets'"),
    "stranger": (HOOK.format("fdaframe_components", "int"), "not a subclass"),
    "clash": (HOOK.format("fdaframe_components", "Lasso"), "The penalty lasso comes from both"),
}


@pytest.fixture
def broken(tmp_path, monkeypatch):
    """Install distributions whose entry points all have the same name."""
    for name, (source, _) in BROKEN.items():
        (tmp_path / f"plugin_{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[fdaframe]\nentry = plugin_{name}\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry.installed.cache_clear()
    yield
    registry.installed.cache_clear()


def test_broken_plugins_are_reported_and_the_rest_work(broken, run, rng):
    listed = run("plugins").stdout
    assert all(message in listed for _, message in BROKEN.values())
    with pytest.raises(fda.SpecError, match="comes from both clash:entry and fdaframe:builtins"):
        toys.model("y", ("scalar", "a", {"penalty": "lasso"}))
    assert toys.model("y", ("scalar", "a", {"penalty": "group-log-sum"})).fit(
        toys.on_scalars(rng)
    ).selected == ["a"]


@pytest.mark.parametrize(
    "options",
    [
        "solver: admm\ntuner: ebic",
        "solver: mm\nloss: absolute",
        "solver: gmd\nloss: huber\ntuner: wgcv",
        "solver: lqa\nloss: exponential-squared\ntuner: bic",
    ],
)
def test_the_example_plugin_works_from_yaml_with_the_built_ins(tmp_path, rng, options):
    term = (
        "{type: scalar, variables: [a, b], basis: {type: legendre, n_basis: 6}, penalty: "
        "group-log-sum, roughness: 0}"
    )
    spec = toys.write_project(
        tmp_path, toys.on_scalars(rng, points=12), f"response: y\nterms: [{term}]\n{options}"
    )
    fit = fda.Model.from_spec(spec).fit()
    np.testing.assert_allclose(fit.coefficient("a")([0.2, 0.9]), [0, 1.6], atol=0.15)


def test_the_example_plugin_in_workers_on_a_surface_and_saved(tmp_path, rng, monkeypatch):
    data = toys.everything(rng)
    term = {
        "basis": {"type": "tensor-spline", "s": "legendre"},
        "penalty": "group-log-sum",
        "roughness": 1e-8,
    }
    fit = toys.model("y", ("functional", "u", term), tuner="validation").fit(data)
    shares = [
        fit.bootstrap(12, jobs=jobs).band("u", [0.3], [0.7], method="bootstrap") for jobs in (1, 2)
    ]
    np.testing.assert_allclose(*shares)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(fda.load(tmp_path / "fit").predict(data), fit.fitted, atol=1e-10)
    monkeypatch.delitem(registry.installed().entries, ("basis", "legendre"))
    with pytest.raises(
        fda.ModelFileError, match="needs a plugin that is missing: no basis named 'legendre'"
    ):
        fda.load(tmp_path / "fit")


def test_a_likelihood_can_be_a_loss(rng):
    class Poisson(Loss):
        name = "poisson"

        def value(self, y, eta):
            return np.exp(eta) - y * eta

        def gradient(self, y, eta):
            return np.exp(eta) - y

        def hessian(self, y, eta):
            return np.exp(eta)

    a, b, t = *rng.normal(size=(2, 2000)), np.linspace(0, 1, 8)
    data = {"y": fda.Curves(rng.poisson(np.exp(np.outer(a, t / 2))), t), "a": a, "b": b}
    fit = toys.model(
        "y",
        ("scalar", ["a", "b"], {"penalty": "group-scad"}),
        loss=Poisson(),
        tuner="bic",
        smooth_intercept=False,
    ).fit(data)
    assert fit.selected == ["a"]
    np.testing.assert_allclose(fit.coefficient("a")(t), t / 2, atol=0.04)
    np.testing.assert_allclose(
        np.exp(fit.fitted).mean(axis=0), data["y"].values.mean(axis=0), rtol=1e-5
    )


class OwnHuber(Huber):
    """A plugin's, written before there was a built-in of this name."""

    def to_response_scale(self, eta):
        return eta + 100


def test_a_plugin_keeps_a_name_that_a_built_in_has(install, run):
    install("mine", OwnHuber)
    term = ("scalar", "a", {})
    assert type(toys.model("y", term, loss="huber").loss) is OwnHuber
    for loss in ("fdaframe:huber", Huber()):
        spec = toys.model("y", term, loss=loss).to_spec()
        assert type(fda.Model.from_spec(spec).loss) is Huber
    listed = run("plugins").stdout
    assert "from mine:entry, which keeps its name. For the built-in, write fdaframe:huber" in listed
    assert "Problems" not in listed and "from fdaframe:" in run("plugins", "fdaframe:huber").stdout


def test_a_saved_model_remembers_whose_component_it_used(install, rng, tmp_path):
    data, model = toys.on_scalars(rng), lambda: toys.model("y", ("scalar", "a", {}), loss="huber")
    model().fit(data).save(tmp_path / "built-in")
    install("mine", OwnHuber)
    model().fit(data).save(tmp_path / "plugin")
    paths = SAVED / "version_1.fdaframe", tmp_path / "built-in", tmp_path / "plugin"
    assert [type(fda.load(path).model.loss) for path in paths] == [Huber, Huber, OwnHuber]
    registry.installed().entries["loss", "huber"].pop()
    with pytest.raises(fda.ModelFileError, match="'huber' is installed from the package mine"):
        fda.load(tmp_path / "plugin")


def test_a_later_built_in_does_not_stand_in_for_a_plugin_of_release_0_1(install, tmp_path):
    class Later(Huber):
        name = "later"

    path = rewritten(tmp_path, lambda text: text.replace('"huber"', '"later"'))
    install("fdaframe", Later)
    with pytest.raises(fda.ModelFileError, match="needs a plugin that is missing"):
        fda.load(path)
    install("mine", type("Mine", (Later,), {}))
    assert type(fda.load(path).model.loss).__name__ == "Mine"
