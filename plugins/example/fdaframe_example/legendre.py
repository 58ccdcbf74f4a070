"""Legendre polynomials."""

from typing import ClassVar, Self

import attrs
import numpy as np

from fdaframe.interfaces import Array, Axis, Basis, options


@attrs.frozen
class Legendre(Basis):
    """The polynomials of degree below `n_basis`, orthonormal on the domain."""

    name: ClassVar[str] = "legendre"

    n_basis: options.Tunable = options.integer(
        None, "Number of polynomials.", minimum=1, maximum=30, tunable=True
    )

    def adapted(self, axes: tuple[Axis, ...], size: int) -> Self:
        # On an even grid, a degree above twice the root of the points swings between them.
        stable = int(2 * len(axes[0].grid) ** 0.5)
        return self if self.n_basis else attrs.evolve(self, n_basis=min(size, stable, 30))

    def evaluate(self, points: Array) -> Array:
        values = np.polynomial.legendre.legvander(2 * points - 1, self.n_basis - 1)
        return values * np.sqrt(2 * np.arange(self.n_basis) + 1)

    def gram(self) -> Array:
        # The default, by quadrature, would do. The roughness is left to its default.
        return np.eye(self.n_basis)
