"""The data that the tests see, and the tests themselves on any part of it."""

from collections.abc import Sequence

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.findings.flips import Statistics, Tested, judge
from fdaframe.findings.joint import Joint
from fdaframe.findings.regressions import Errors
from fdaframe.findings.regressors import Regressors
from fdaframe.findings.scores import Scores, by_unit, cell_scores

FLIPS = 4000  # a p-value of 0.05 is then known to within 0.007
MOST_UNITS = 400  # more are pooled at random, which loses next to nothing and bounds the work
MOST_TESTED = 10  # of an integral's components


@attrs.frozen(eq=False)
class Panel:
    """A response of (cells, rows), with its weights, which are zero where it has no value.

    Attributes
    ----------
    offset : (cells, rows).
    unit : (rows,), each one's independent unit.
    others : (rows, columns) to adjust for, which are not tested.
    shared : the variance that a unit's rows share, over that of each one's own noise.
    """

    y: Array
    prior: Array
    offset: Array
    unit: Array
    intercept: bool
    errors: Errors | Joint
    others: Array
    shared: float = 0.0

    @property
    def n_classes(self) -> int:
        """How many scores each column has. With several, `y` has a class in place of each cell."""
        return self.errors.n_classes if isinstance(self.errors, Joint) else 1

    def available(self, rows: Array) -> float:
        """Return how many of these rows a typical cell's regression can draw on."""
        if isinstance(self.errors, Joint):
            return self.errors.available(rows)
        return float(np.median(np.sum(self.prior[:, rows] > 0, axis=1)))

    def design(self, regressors: Sequence[Regressors], cell: int, rows: Array) -> Array:
        ones = [np.ones((len(rows), int(self.intercept))), self.others[rows]]
        return np.hstack([*(own.in_cell(cell)[rows] for own in regressors), *ones])

    def test(
        self,
        regressors: Sequence[Regressors],
        rows: Array,
        rng: np.random.Generator,
        flips: int = FLIPS,
    ) -> list[Tested]:
        """Compare each statistic with the greatest of all when the units' signs flip at random."""
        widths = [own.values.shape[2] for own in regressors]
        counts = [
            min(n, MOST_TESTED) if own.units is None else n
            for own, n in zip(regressors, widths, strict=True)
        ]
        starts = np.cumsum(widths) - widths
        tested = np.concatenate(
            [start + np.arange(n) for start, n in zip(starts, counts, strict=True)]
        )
        scores = self._scores(regressors, rows, tested, rng)
        counts = [count * self.n_classes for count in counts]
        ends = np.cumsum(counts)
        signs = rng.choice(np.array([-1, 1], np.float32), (flips, scores.null.shape[1]))
        parts = [
            Statistics(
                Scores(*(own[..., end - count : end] for own in scores)),
                effect.units is not None,
                int(ends[-1]),
            )
            for effect, count, end in zip(regressors, counts, ends, strict=True)
        ]
        return judge(parts, signs)

    def _decorrelated(self, values: Array, unit: Array) -> Array:
        """Take away as much of each unit's mean as least squares with correlated rows would."""
        counts = np.bincount(unit)[unit]
        share = (1 - (1 + self.shared * counts) ** -0.5) / counts
        return values - (share * (by_unit(unit, unit.max() + 1) @ values)[unit].T).T

    def _scores(
        self, regressors: Sequence[Regressors], rows: Array, tested: Array, rng: np.random.Generator
    ) -> Scores:
        """Return the scores of every cell, stacked along a first axis."""
        unit = np.unique(self.unit[rows], return_inverse=True)[1]
        n_units, cells = int(unit.max()) + 1, len(self.y) // self.n_classes
        order, pools = rng.permutation(n_units), min(n_units, MOST_UNITS)
        bounds = np.arange(pools) * n_units // pools
        columns = len(tested) * self.n_classes
        shapes = [(columns,)] * 3 + [(pools, columns)] * 4
        stacked = Scores(*(np.zeros((cells, *shape)) for shape in shapes))
        for cell in range(cells):
            seen = self.prior[cell, rows] > 0
            y, prior = self.y[cell, rows[seen]], self.prior[cell, rows[seen]]
            if len(y) < 3 or y.min() == y.max():
                continue
            x = self.design(regressors, cell, rows[seen])
            if self.shared:
                x, y = (self._decorrelated(own, unit[seen]) for own in (x, y))
            if isinstance(self.errors, Joint):
                found = self.errors.scores(x, rows, unit, n_units, tested)
            else:
                offset = self.offset[cell, rows[seen]]
                found = cell_scores(x, y, prior, offset, unit[seen], n_units, self.errors, tested)
            for whole, own in zip(stacked, found or (), strict=False):
                whole[cell] = own if own.ndim == 1 else np.add.reduceat(own[order], bounds)
        return stacked
