"""For one choice of bases: where each variable's coefficients lie, and the design they have."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, sparse

from fdaframe import registry
from fdaframe.arrays import Array, Sparse
from fdaframe.design.space import Space
from fdaframe.design.stacked import Stacked
from fdaframe.errors import SpecError, inside
from fdaframe.interfaces import Axis, Basis, Penalty, Term
from fdaframe.model.compatibility import check_penalty
from fdaframe.model.frame import Frame, Predictor
from fdaframe.model.groups import Entries, GroupIndex, entries_of, joined
from fdaframe.model.memory import check_memory
from fdaframe.model.problem import Part


def suitable_size(axes: tuple[Axis, ...]) -> int:
    """Return how many functions along an axis the grids can support without waste."""
    points = max(len(axis.grid) for axis in axes)
    if len(axes) == 1:
        return min(round(3.3 * points**0.5), 60)
    return min(round(2 * points**0.5), 20)


class Coordinates:
    """A space, with the coordinates in which its coefficients are solved for.

    Attributes
    ----------
    transform : from those coordinates to the basis's own, or None if they are the same.
    """

    def __init__(self, space: Space, penalty: Penalty, standardize: bool) -> None:
        self.space, self._standardize = space, standardize
        self.transform: Array | None = None
        if penalty.orthonormal and space.axes:
            try:
                root = linalg.cholesky(space.gram(standardize))
            except linalg.LinAlgError:
                raise SpecError(
                    "its functions are linearly dependent. Use fewer of them.", ("basis",)
                ) from None
            self.transform = linalg.lapack.dtrtri(root)[0]

    @cached_property
    def roughness(self) -> dict[str, Array]:
        """The matrices that are not zero, by direction."""
        matrices = self.space.roughness(self._standardize)
        matrices = {name: own for name, own in matrices.items() if own.any()}
        if self.transform is None:
            return matrices
        return {name: self.transform.T @ own @ self.transform for name, own in matrices.items()}


@attrs.frozen(eq=False)
class Block:
    """One variable's coefficients: `width` functions, one after another.

    Attributes
    ----------
    divisor : (width,), what the variable's values were divided by.
    """

    predictor: Predictor
    term: int
    coordinates: Coordinates
    columns: slice
    divisor: Array

    @property
    def space(self) -> Space:
        return self.coordinates.space

    @property
    def width(self) -> int:
        return len(self.divisor)

    def in_user_units(self, coefficients: Array, unit: float) -> Array:
        """Map (..., all coefficients) to this variable's (..., width, functions)."""
        own = coefficients[..., self.columns]
        own = own.reshape(*own.shape[:-1], self.width, -1)
        if self.coordinates.transform is not None:
            own = own @ self.coordinates.transform.T
        return own * (unit / self.divisor[:, None])


class Direction(NamedTuple):
    """One of a term's roughness matrices."""

    term: int
    name: str


class Layout:
    """The blocks of all variables, and their design in the standardised problem."""

    def __init__(
        self, frame: Frame, terms: Sequence[Term], standardize: bool, samples: int = 1
    ) -> None:
        self.blocks: list[Block] = []
        self.term_columns: list[slice] = []
        self._groups: dict[tuple[Penalty, int], tuple[list[Entries], Array]] = {}
        self._roughness: dict[Direction, Sparse] = {}
        operators = []
        self.size = 0
        spaces = _spaces(frame, terms)
        check_memory(frame, terms, spaces, samples)
        for index, term in enumerate(terms):
            first = self.size
            shared: dict[Space, Coordinates] = {}
            for name in term.variables:
                predictor, key = frame.predictors[name], spaces[name]
                grid = predictor.variable.grid
                with inside("terms", index):
                    if key not in shared:
                        shared[key] = Coordinates(key, term.penalty, standardize)
                    space, transform = shared[key].space, shared[key].transform
                    extent = space.axes[0].length if term.integrates and standardize else 1.0
                    operator = term.operator(
                        predictor.values if extent == 1 else predictor.values / extent, grid, space
                    )
                divisor = extent * (predictor.scale if grid is None else predictor.scale[:1])
                if transform is not None:
                    operator = operator.transformed(_repeated(transform, len(divisor)))
                operators.append(operator)
                columns = slice(self.size, self.size + operator.size)
                self.blocks.append(Block(predictor, index, shared[key], columns, divisor))
                self.size = columns.stop
            self.term_columns.append(slice(first, self.size))
        self.design = Stacked(operators)
        self.starts = np.array([block.columns.start for block in self.blocks])
        self.sizes = np.diff(self.starts, append=self.size)

    def block_means(self, values: Array) -> Array:
        """Replace each coefficient's value by the mean over its variable."""
        return np.repeat(np.add.reduceat(values, self.starts) / self.sizes, self.sizes)

    @cached_property
    def directions(self) -> list[Direction]:
        """The ways in which a term's functions can be rough."""
        shared = dict.fromkeys((block.term, block.coordinates) for block in self.blocks)
        found = (Direction(term, name) for term, own in shared for name in own.roughness)
        return list(dict.fromkeys(found))

    def roughness(self, direction: Direction) -> Sparse:
        """Return a direction's matrix, over all coefficients."""
        if direction not in self._roughness:
            pieces = []
            for block in (block for block in self.blocks if block.term == direction.term):
                if (matrix := block.coordinates.roughness.get(direction.name)) is not None:
                    rows, columns = matrix.nonzero()
                    for start in range(block.columns.start, block.columns.stop, block.space.size):
                        pieces.append((matrix[rows, columns], rows + start, columns + start))
            values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
            self._roughness[direction] = sparse.csr_array(
                (values, (rows, columns)), shape=(self.size, self.size)
            )
        return self._roughness[direction]

    def group_structure(
        self, penalties: Sequence[Penalty]
    ) -> tuple[list[Part], dict[int, GroupIndex], dict[int, Array]]:
        """Return the arguments of a PenaltySum, with one penalty for each term."""
        entries: dict[int, list[Entries]] = {1: [], 2: []}
        weights = {order: [np.zeros(0)] for order in (1, 2)}
        parts = []
        for index, penalty in enumerate(penalties):
            if (penalty, index) not in self._groups:
                self._groups[penalty, index] = self._term_groups(penalty, index)
            own_entries, own_weights = self._groups[penalty, index]
            first = sum(map(len, weights[penalty.norm]))
            entries[penalty.norm] += own_entries
            weights[penalty.norm].append(own_weights)
            parts.append(
                Part(penalty, self.term_columns[index], slice(first, first + len(own_weights)))
            )
        groups = {order: joined(own, self.size) for order, own in entries.items()}
        for penalty, columns, _ in parts:
            if not penalty.overlapping and groups[2].overlapping[columns].any():
                raise SpecError(
                    f"the penalty {penalty.name} formed groups that overlap or have unequal "
                    "factors. Its class must declare `overlapping = True`."
                )
        return parts, groups, {order: np.concatenate(own) for order, own in weights.items()}

    def _term_groups(self, penalty: Penalty, term: int) -> tuple[list[Entries], Array]:
        formed: dict[tuple[Space, int], tuple[Entries, Array]] = {}
        entries, weights = [], []
        for block in (block for block in self.blocks if block.term == term):
            if (key := (block.space, block.width)) not in formed:
                groups = penalty.groups(block.space)
                formed[key] = entries_of(groups.members, block.width), groups.weights
            (counts, columns, scales), own_weights = formed[key]
            entries.append((counts, columns + block.columns.start, scales))
            weights.append(own_weights)
        return entries, np.concatenate(weights).astype(float)


def _repeated(matrix: Array, times: int) -> Array:
    return matrix if times == 1 else np.kron(np.eye(times), matrix)


def _spaces(frame: Frame, terms: Sequence[Term]) -> dict[str, Space]:
    """Return each variable's space. A term's variables share one wherever their grids agree."""
    spaces = {}
    for index, term in enumerate(terms):
        shared: dict[bytes, Space] = {}
        for name in term.variables:
            grid = frame.predictors[name].variable.grid
            key = b"" if grid is None else grid.tobytes()
            if key not in shared:
                with inside("terms", index):
                    shared[key] = _space(term, term.axes(grid, frame.response.grid))
                    check_penalty(term.penalty, shared[key])
            spaces[name] = shared[key]
    return spaces


def _space(term: Term, axes: tuple[Axis, ...]) -> Space:
    if not axes:
        if term.basis is not None:
            raise SpecError(
                "here each effect is one number, with no basis. Remove this.", ("basis",)
            )
        return Space(None, axes)
    basis: Basis = term.basis or term.default_basis(len(axes))
    with inside("basis"):
        if basis.dimension != len(axes):
            able = [
                c.name for c in registry.installed().classes("basis") if c.dimension == len(axes)
            ]
            raise SpecError(
                f"this coefficient is a {('curve', 'surface')[len(axes) - 1]}, which {basis.name} "
                f"cannot represent. Use one of: {', '.join(able)}."
            )
        space = Space(basis.adapted(axes, suitable_size(axes)), axes, term.lag_limits())
        if basis.triangular and space.lag_limits[0] < 0:
            raise SpecError(f"{basis.name} covers only s ≤ t. Use it in a historical term.")
        return space
