"""Components written against the interfaces that release 0.2 added. Never bring them up to date."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Axis, Family, Grouped, Kronecker, Term, options


@attrs.frozen
class Geometric(Family):
    """Half the deviance of counts with mean μ = exp η and variance μ + μ²."""

    name: ClassVar[str] = "geometric"

    def value(self, y, eta):
        best = y * np.log(np.maximum(y, 1e-300)) - (y + 1) * np.log1p(y)
        return best - y * eta + (y + 1) * np.logaddexp(0, eta)

    def gradient(self, y, eta):
        return (np.exp(eta) - y) / (1 + np.exp(eta))

    def hessian(self, y, eta):
        return (y + 1) * np.exp(eta) / (1 + np.exp(eta)) ** 2

    def to_response_scale(self, eta):
        return np.exp(eta)

    def to_link_scale(self, mean):
        return np.log(np.maximum(mean, 1e-6))

    def variance(self, mean):
        return mean + mean**2

    def is_valid_response(self, y):
        return y >= 0


@attrs.frozen
class Hinge(Term):
    """b × max(x − knot, 0), with the knot at the variable's median."""

    name: ClassVar[str] = "hinge"
    predictors: ClassVar[str] = "scalar"
    linear_in_values: ClassVar[bool] = False

    knot: float | None = options.number(None, "Where the effect starts.")

    def learned_from(self, values, grid):
        return attrs.evolve(self, knot=float(np.median(values)))

    def axes(self, x_grid, y_grid):
        return () if y_grid is None else (Axis(y_grid),)

    def operator(self, values, grid, space):
        return Kronecker(np.maximum(values - self.knot, 0), space.on_grid if space.axes else None)


@attrs.frozen
class Batches(Grouped):
    """A random term with an option of its own, which may be given by position."""

    name: ClassVar[str] = "batches"

    label: str = options.text("batch", "What a level is called.")
