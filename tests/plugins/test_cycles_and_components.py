"""Bases that join round a cycle, or that come from the data."""

import numpy as np
import pytest

import fdaframe as fda
from fdaframe.interfaces import Axis, Space, trapezoid_weights
from fdaframe.testing import check
from fdaframe_plugins import FPCA, BSpline, Fourier

HOURS = np.arange(24.0)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_cyclic_splines_conform_and_add_up_to_one(order):
    check(BSpline(8, order, period=1.05))
    space, points = Space(BSpline(8, order, period=24), (Axis(HOURS),)), np.linspace(-30, 30, 77)
    assert space.evaluate(points).sum(axis=1) == pytest.approx(1)
    assert np.allclose(space.evaluate(points + 24).toarray(), space.evaluate(points).toarray())


def test_their_roughness_is_that_of_the_whole_cycle():
    space, t = Space(BSpline(24, period=24), (Axis(HOURS),)), np.linspace(0, 24, 200)
    b = np.linalg.lstsq(space.evaluate(t).toarray(), np.cos(2 * np.pi * t / 24))[0]
    assert b @ space.roughness()["curvature"] @ b == pytest.approx(
        12 * (2 * np.pi / 24) ** 4, rel=1e-3
    )


@pytest.mark.parametrize("basis", [BSpline(period=24), Fourier(period=24), Fourier()])
def test_evaluation_and_windows_wrap_round(basis, tmp_path):
    rng = np.random.default_rng(0)
    x, effect = rng.normal(size=80), np.cos(2 * np.pi * (HOURS - 1) / 24)
    data = {"y": fda.Curves(np.outer(x, effect) + 0.1 * rng.normal(size=(80, 24)), HOURS), "x": x}
    fda.Model("y", [{"type": "scalar", "variables": "x", "basis": basis}]).fit(data).save(
        tmp_path / "m"
    )
    fit, t = fda.load(tmp_path / "m"), np.array([-0.5, 23.5, 31])
    assert fit.coefficient("x")(t) == pytest.approx(np.cos(2 * np.pi * (t - 1) / 24), abs=0.03)
    assert fit.test("x", (22, 2), alternative="greater").p_value < 0.01
    assert fit.test("x", (22, 2), alternative="less").p_value > 0.5


@pytest.mark.parametrize(
    ("grid", "period"),
    [
        (HOURS, 24),
        (np.arange(1.0, 366), 365),
        (np.arange(25.0), None),
        (np.linspace(0, 1, 100), None),
    ],
)
def test_a_period_left_out_closes_only_a_cycle_that_is_open(grid, period):
    assert Fourier().adapted((Axis(grid),), 5).period == period


def test_fpca_without_roughness_is_a_principal_component_regression(tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(2, 9, 30) ** 1.3
    x, y = rng.normal(size=(50, 30)).cumsum(axis=1), rng.normal(size=50)
    term = {"type": "functional", "variables": "x", "basis": FPCA(3), "roughness": 0}
    data = {"x": fda.Curves(x, t), "y": y}
    fda.Model("y", [term]).fit(data).save(tmp_path / "m")
    scores = np.linalg.svd((x - x.mean(axis=0)) * trapezoid_weights(t) ** 0.5)[0][:, :3]
    assert fda.load(tmp_path / "m").predict(data) == pytest.approx(y.mean() + scores @ (y @ scores))
    with pytest.raises(fda.SpecError, match="come from a predictor curve"):
        fda.Model("x", [{"type": "scalar", "variables": "y", "basis": "fpca"}]).fit(data)
