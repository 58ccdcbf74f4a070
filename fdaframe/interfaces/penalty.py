"""The Penalty interface."""

from abc import abstractmethod
from typing import ClassVar

import attrs
import numpy as np
from scipy import sparse

from fdaframe.arrays import Array, Sparse
from fdaframe.interfaces import options
from fdaframe.interfaces.component import Component
from fdaframe.interfaces.space import Space


def _as_sparse(members: Sparse | Array) -> Sparse:
    return sparse.csr_array(members, dtype=float)


@attrs.frozen(eq=False)
class Groups:
    """Groups of the basis functions of one variable. Each spans all levels of a categorical.

    Attributes
    ----------
    members : (groups, functions), sparse. A positive entry multiplies that coefficient inside
        the group's norm. A group cannot hold sums or differences of coefficients.
    weights : (groups,). Each multiplies its group's penalty.
    """

    members: Sparse = attrs.field(converter=_as_sparse)
    weights: Array = attrs.Factory(lambda self: np.ones(self.members.shape[0]), takes_self=True)


@attrs.frozen(kw_only=True)
class Penalty(Component):
    """Σ over groups of weight × value(norm of the group), plus ridge × ‖b‖².

    `value` must be concave and increasing, and zero at zero. From this shape the core derives
    the proximal step and the linear and quadratic majorisers that solvers use.

    Attributes
    ----------
    norm : 1 or 2, the norm within a group.
    orthonormal : work in coordinates where ‖b‖ is the L2 norm of the function.
    overlapping : L2 groups share coefficients, or weigh their members unequally.
    needs : what the groups need of the coefficient function: "local" basis functions, or an
        "order" from near to far.
    """

    kind: ClassVar[str] = "penalty"
    norm: ClassVar[int] = 2
    orthonormal: ClassVar[bool] = True
    overlapping: ClassVar[bool] = False
    needs: ClassVar[frozenset[str]] = frozenset()

    strength: options.Tunable = options.number(
        None, "λ. Left out, it is tuned along a path.", minimum=0, tunable=True
    )
    adaptive: bool = options.flag(False, "Weigh each group by 1 / its norm in a tuned first fit.")
    refit: bool = options.flag(False, "Fit again on the support found, without this penalty.")

    @abstractmethod
    def value(self, norms: Array, strength: float) -> Array:
        """Return the penalty of groups with these norms."""

    @abstractmethod
    def slope(self, norms: Array, strength: float) -> Array:
        """Return the derivative of `value`. At zero it is infinite or proportional to strength."""

    def groups(self, space: Space) -> Groups:
        """Form the groups of one variable. The default is one group of everything."""
        return Groups(np.ones((1, space.size)))

    def ridge(self, strength: float) -> float:
        """Return the factor of ‖b‖²."""
        return 0.0

    def power(self) -> float | None:
        """Return α if `value` is a constant × strength × norm^α, which solvers can compile."""
        return None

    def start_weights(self, norms: Array, sizes: Array) -> Array | None:
        """Return factors for the groups' weights, from their sizes and L2 norms in a dense fit.

        None, the default, means that the weights need no dense fit.
        """
        return None
