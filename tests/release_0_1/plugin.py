"""One component of each kind, written against release 0.1. Never edit it to suit a later one."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe import hookimpl
from fdaframe.interfaces import (
    Axis,
    Basis,
    Groups,
    Loss,
    Operator,
    Penalty,
    Solution,
    Solver,
    Term,
    Tuner,
    options,
)


@attrs.frozen
class Cosines(Basis):
    name: ClassVar[str] = "cosines"

    n_basis: options.Tunable = options.integer(5, "Functions.", minimum=1, maximum=50, tunable=True)

    def evaluate(self, points):
        return np.cos(np.pi * np.outer(points, np.arange(self.n_basis)))


@attrs.frozen
class Poisson(Loss):
    name: ClassVar[str] = "poisson"

    def value(self, y, eta):
        return np.exp(eta) - y * eta

    def gradient(self, y, eta):
        return np.exp(eta) - y

    def hessian(self, y, eta):
        return np.exp(eta)


@attrs.frozen(kw_only=True)
class Halves(Penalty):
    name: ClassVar[str] = "halves"

    def groups(self, space):
        first = np.arange(space.size) < space.size / 2
        return Groups(np.array([first, ~first]), np.array([1.0, 2.0]))

    def value(self, norms, strength):
        return strength * norms

    def slope(self, norms, strength):
        return np.full_like(norms, strength)


@attrs.frozen(kw_only=True)
class Proximal(Solver):
    name: ClassVar[str] = "proximal"
    needs: ClassVar[frozenset[str]] = frozenset({"separable"})

    def solve(self, problem, start):
        step = 1 / np.linalg.eigvalsh(problem.hessian.block(np.arange(len(start))))[-1]
        b = start
        for _ in range(self.max_iterations):
            b = problem.penalty.linear_majoriser(b).prox(b - step * problem.gradient(b), step)
            if (optimality := problem.optimality(b)) <= problem.tolerance:
                break
        return Solution(b, optimality, optimality <= problem.tolerance)


@attrs.frozen(kw_only=True)
class Alternate(Tuner):
    name: ClassVar[str] = "alternate"

    def splits(self, n_rows, columns, rng):
        return [np.arange(start, n_rows, 2) for start in (0, 1)]

    def score(self, candidate):
        return float(np.mean(candidate.held_out()[0]))


class Product(Operator):
    def __init__(self, features, right):
        self.features, self.right = features, right
        self.n_times, self.size = right.shape

    def apply(self, coefficients):
        return self.features * (self.right @ coefficients)

    def adjoint(self, values):
        return (self.features * values).sum(axis=0) @ self.right

    def piece(self, window):
        return np.arange(self.size), self.features[:, window, None] * self.right[window]


@attrs.frozen
class Delayed(Term):
    """x(t − delay) β(t)."""

    name: ClassVar[str] = "delayed"
    responses: ClassVar[frozenset[str]] = frozenset({"curve"})

    delay: float = options.number(0.1, "In the grid's units.")

    def axes(self, x_grid, y_grid):
        return (Axis(y_grid),)

    def operator(self, values, grid, space):
        times = space.axes[0].grid - self.delay
        return Product(np.array([np.interp(times, grid, row) for row in values]), space.on_grid)


@attrs.frozen
class Accumulated(Delayed):
    """β(t) times the mean of x over the response's grid up to t, so one time needs the others."""

    name: ClassVar[str] = "accumulated"

    def operator(self, values, grid, space):
        features = super().operator(values, grid, space).features
        counts = np.arange(1, features.shape[1] + 1)
        return Product(features.cumsum(axis=1) / counts, space.on_grid)


@hookimpl
def fdaframe_components():
    return [Cosines, Poisson, Halves, Proximal, Alternate, Delayed, Accumulated]
