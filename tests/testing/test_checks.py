"""The built-ins pass the conformance checks, and each check catches a component that is wrong."""

import attrs
import numpy as np
import pytest

from fdaframe import registry
from fdaframe.interfaces import GroupNorm, Groups, Kronecker, Solution
from fdaframe.testing import ConformanceError, check
from fdaframe_plugins import BCD, BIC, CV, BSpline, GroupLasso, GroupMCP, Huber, Lasso, Scalar


@pytest.mark.parametrize(
    "cls", [own for kind in registry.KINDS for own in registry.installed().classes(kind)]
)
def test_installed_components_conform(cls):
    required = (
        {"variables": "x"} if cls.kind == "term" else {"time": "t"} if cls.name == "rolling" else {}
    )
    assert check(cls(**required)) is None


class Lopsided(Kronecker):
    def adjoint(self, values):
        return 2 * super().adjoint(values)


def loose(self, problem, start):
    found = solve(self, problem, start)
    return attrs.evolve(found, coefficients=found.coefficients + 1e-12)


solve = BCD.solve
FAULTS = [
    (BSpline, "gram", lambda self: np.eye(6), "`gram` must match quadrature"),
    (BSpline, "roughness", lambda self, lengths: {"bend": -np.eye(6)}, "positive semi-definite"),
    (BSpline, "cells", lambda self: np.array([[[0.0], [1.0]]]), "inside one of the `cells`"),
    (BSpline, "name", "BSpline", "in lower case"),
    (Huber, "value", lambda self, y, eta: (y - eta) ** 2, "`gradient` must match"),
    (Huber, "hessian", lambda self, y, eta: np.ones_like(y), "`hessian` must match"),
    (Huber, "weights", lambda self, y, eta: np.full_like(y, 0.1), "must lie above a robust loss"),
    (Huber, "rescaled", lambda self, factor: self, "`rescaled` must keep"),
    (Huber, "quadratic", True, "must be ½r²"),
    (
        GroupMCP,
        "slope",
        lambda self, norms, strength: np.full_like(norms, strength),
        "`slope` must match",
    ),
    (GroupMCP, "power", lambda self: 1.0, "`power` must describe"),
    (Lasso, "power", lambda self: 2.0, "must be concave"),
    (
        GroupLasso,
        "groups",
        lambda self, space: Groups(np.ones((2, space.size))),
        "declared `overlapping`",
    ),
    (
        BCD,
        "solve",
        lambda self, problem, start: Solution(start, 0.0, True),
        "must reach the lasso minimum",
    ),
    (BCD, "solve", loose, "exactly zero"),
    (
        Scalar,
        "operator",
        lambda self, values, grid, space: Kronecker(values**2, space.on_grid),
        "linear in the values",
    ),
    (
        Scalar,
        "operator",
        lambda self, values, grid, space: Lopsided(values, space.on_grid),
        "transpose of `apply`",
    ),
    (CV, "splits", lambda self, n, columns, rng: [np.arange(n)], "some, but not all"),
    (BIC, "score", lambda self, candidate: -candidate.loss, "keep a clear effect"),
]


@pytest.mark.parametrize(("cls", "attribute", "wrong", "message"), FAULTS)
def test_a_wrong_component_is_caught(monkeypatch, cls, attribute, wrong, message):
    monkeypatch.setattr(cls, attribute, wrong)
    with pytest.raises(ConformanceError, match=message):
        check(cls("x") if cls.kind == "term" else cls())


@pytest.mark.parametrize(
    ("attribute", "wrong", "message"),
    [
        ("prox", lambda self, point, step: point / 2, "proximal step"),
        (
            "quadratic_majoriser",
            lambda self, point: np.full_like(point, 1e-3),
            "majoriser must lie above",
        ),
    ],
)
def test_a_wrong_step_or_majoriser_is_caught(monkeypatch, attribute, wrong, message):
    monkeypatch.setattr(GroupNorm, attribute, wrong)
    with pytest.raises(ConformanceError, match=message):
        check(GroupLasso())
