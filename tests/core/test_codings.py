"""A variable has a fitted coding."""

from typing import ClassVar

import attrs
import numpy as np
import pytest

import fdaframe as fda
from fdaframe.interfaces import Axis, Basis, Groups, Kronecker, Term, options
from fdaframe.report.page import write_report
from fdaframe.testing import ConformanceError, check
from fdaframe_plugins import Lasso
from tests import shared, toys


@attrs.frozen
class Hinge(Term):
    """max(z − knot, 0) β(t), with the knot at the median."""

    name: ClassVar[str] = "hinge"
    predictors: ClassVar[str] = "scalar"
    linear_in_values: ClassVar[bool] = False

    knot: float | None = options.number(None, "Left out, the median.")

    def learned_from(self, values, grid):
        return self if self.knot is not None else attrs.evolve(self, knot=np.median(values))

    def axes(self, x_grid, y_grid):
        return () if y_grid is None else (Axis(y_grid),)

    def operator(self, values, grid, space):
        return Kronecker(np.maximum(values - self.knot, 0), space.on_grid if space.axes else None)


@attrs.frozen
class Components(Basis):
    """The predictor's first two principal components."""

    name: ClassVar[str] = "components"

    shapes: tuple | None = options.option(
        None, "Their values on an even grid.", lambda value: tuple(map(tuple, value))
    )

    def learned_from(self, values, grid):
        shapes = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)[2][:2]
        return attrs.evolve(self, shapes=shapes.tolist())

    def evaluate(self, points):
        grid = np.linspace(0, 1, len(self.shapes[0]))
        return np.column_stack([np.interp(points, grid, shape) for shape in self.shapes])


@pytest.mark.parametrize("own_times", [False, True])
def test_a_term_that_is_not_linear_keeps_what_it_learned(rng, install, tmp_path, own_times):
    install("hinges", Hinge)
    p, q, t = 50 + 10 * rng.random(101), rng.normal(size=101), np.linspace(0, 1, 8)

    def truth(p_new, q_new, t):
        return np.maximum(p_new - np.median(p), 0) * t - np.maximum(q_new - np.median(q), 0)

    y = fda.Curves(truth(p[:, None], q[:, None], t), t)
    if own_times:
        ids, times = np.repeat(np.arange(101), 5), np.r_[0, 1, rng.random(503)]
        y = fda.Curves.from_long(ids, times, truth(p[ids], q[ids], times))
    fit = toys.model("y", ("hinge", ["p", "q"], {"roughness": 0})).fit({"y": y, "p": p, "q": q})
    fit.save(tmp_path / "fit")
    new = {"p": np.array([51.0, 59.0]), "q": np.array([2.0, -1.0])}
    for own in (fit, fda.load(tmp_path / "fit")):
        expected = truth(new["p"][:, None], new["q"][:, None], t[1:4] + 0.05)
        np.testing.assert_allclose(own.predict(new, t[1:4] + 0.05), expected, atol=1e-4)
        assert "per unit" not in own.summary()
    assert check(Hinge("x")) is None


def test_a_term_that_wrongly_claims_to_be_linear_is_refused(monkeypatch):
    monkeypatch.setattr(Hinge, "linear_in_values", True)
    z = np.linspace(1, 3, 50)
    with pytest.raises(fda.SpecError, match=r"terms\[0\]\.type: .* `linear_in_values = False`"):
        fda.Model("y", [Hinge("z", knot=2)]).fit({"y": z**2, "z": z})
    # With nothing to centre or scale, release 0.1 fitted it rightly.
    plain = fda.Model("y", [Hinge("z", knot=2)], intercept=False, standardize=False)
    assert float(plain.fit({"y": np.maximum(z - 2, 0), "z": z}).coefficient("z")) == pytest.approx(
        1
    )


def test_a_basis_from_the_data_is_principal_component_regression(rng, install, tmp_path):
    install("components", Components)
    data = toys.everything(rng)
    term = {"basis": "components", "roughness": 0}
    fit = toys.model("z", ("functional", ["v", "w"], term)).fit(shared.take(data, slice(30)))
    scores, weights = [np.ones((40, 1))], fda.interfaces.trapezoid_weights(data["v"].grid)
    for name in "vw":
        x = data[name].values
        scores.append(x * weights @ np.linalg.svd(x[:30] - x[:30].mean(axis=0))[2][:2].T)
    design = np.hstack(scores)
    expected = design @ np.linalg.lstsq(design[:30], data["z"][:30], rcond=None)[0]
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(fda.load(tmp_path / "fit").predict(data), expected, atol=1e-7)
    assert check(Components()) is None


def test_a_variable_may_serve_in_two_terms(rng, tmp_path):
    data, fixed = toys.everything(rng), {"roughness": 1e-5, "penalty": Lasso(strength=1e-4)}
    fit = toys.model("y", ("concurrent", "v", fixed), ("historical", "v", fixed), bootstrap=2).fit(
        data
    )
    twin = toys.model("y", ("concurrent", "v", fixed), ("historical", "copy", fixed))
    twin = twin.fit(data | {"copy": data["v"]})
    fit.save(tmp_path / "fit")
    for own in (fit, fda.load(tmp_path / "fit")):
        np.testing.assert_allclose(own.predict({"v": data["v"]}), twin.fitted, atol=1e-9)
        np.testing.assert_allclose(own.band("v@concurrent", [0.5]), twin.band("v", [0.5]))
        assert own.lag("v@historical") == twin.lag("copy") and own.selected == ["v"]
        with pytest.raises(fda.DataError, match="Name one: v@concurrent, v@historical"):
            own.coefficient("v")
    write_report(tmp_path / "report.html", fit._results)
    assert "v@historical" in (tmp_path / "report.html").read_text()


def test_a_group_cannot_hold_a_difference(rng, monkeypatch):
    def differences(self, space):
        return Groups(np.diff(np.eye(space.size), axis=0))

    monkeypatch.setattr(Lasso, "groups", differences)
    with pytest.raises(fda.SpecError, match=r"terms\[0\]\.penalty: .*negative factor"):
        toys.model("y", ("scalar", "a", {"penalty": "lasso"})).fit(toys.on_scalars(rng))
    with pytest.raises(ConformanceError, match="no negative factor"):
        check(Lasso())
