"""All that one choice of bases fixes: the layout, and the statistics of every sample."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fdaframe.arrays import Array, Sparse
from fdaframe.errors import SpecError
from fdaframe.model.frame import Frame
from fdaframe.model.layout import Direction, Layout
from fdaframe.model.pilot import Pilot, ridge_fit
from fdaframe.model.sample import Sample, ridge_by_gcv

# A ridge of this share of each variable's curvature settles directions that the data leave open,
# as with a level that a fold never sees, and moves no other estimate noticeably.
FLOOR = 1e-12
STIFFEST = 1e13  # times the natural roughness weight


class Structure:
    """The final training sample, then each split's, and the sizes that make tolerances relative.

    Attributes
    ----------
    magnitude : twice the mean loss with no predictors, roughly.
    curvature : (coefficients,), the mean diagonal of each one's variable in the Gram matrix.
    scale : (coefficients,), the size of a large gradient.
    """

    def __init__(
        self,
        frame: Frame,
        layout: Layout,
        pilot: Pilot,
        final_rows: Array | slice,
        splits: Sequence[Array],
    ) -> None:
        self.layout, self.pilot = layout, pilot

        def sample(rows: Array | slice) -> Sample:
            return Sample(frame, layout.design, pilot.loss, rows, pilot.precision, pilot.eta)

        everyone = np.arange(len(frame.y))
        self.training = [sample(final_rows)]
        for held in splits:
            rows = np.delete(everyone, held)
            same = np.array_equal(rows, everyone[final_rows])
            self.training.append(self.training[0] if same else sample(rows))
        self.held_out = [sample(rows) for rows in splits]
        whole = self.training[0]
        if pilot.loss.quadratic:
            self._summarise(whole.n_rows == len(everyone))
            self.magnitude = max(2 * whole.anchor.constant, 0.0) or 1.0
        else:
            self.magnitude = whole.first_working[0].sum() / whole.count * frame.amplitude**2 or 1.0
        curvature = layout.block_means(whole.anchor.gram.diagonal)
        self.curvature = np.where(curvature > 0, curvature, max(curvature.max(), 0.0) or 1.0)
        self.scale = np.sqrt(self.curvature * self.magnitude)

    def _summarise(self, subtract: bool) -> None:
        """Reduce the samples to their statistics, taking each fold's from the whole's."""
        whole = self.training[0]
        for training, held in zip(self.training[1:], self.held_out, strict=True):
            training.difference = (whole, held) if subtract else None
            for own in (training, held):
                own.anchor  # noqa: B018
            training.release("moments")
            held.release("moments")
        whole.anchor  # noqa: B018
        whole.release("moments")

    @cached_property
    def start_ridge(self) -> float:
        """The ridge weight of dense starts."""
        return ridge_by_gcv(self.training[0].anchor, self.training[0].count)[0]

    @cached_property
    def spread(self) -> float:
        """A robust standard deviation of the noise."""
        return self.pilot.spread or ridge_fit(self.training[0])[1]

    @cached_property
    def at_pilot(self) -> tuple[float, float]:
        """The mean of working weight × residual², and the mean loss, of the pilot's predictions."""
        sample, trust = self.training[0], self.pilot.trust
        assert self.pilot.eta is not None
        eta, (weights, target) = self.pilot.eta[sample.rows], sample.first_working
        squares = sample.mean(weights * (target - eta) ** 2, trust)
        return squares, sample.mean_loss(eta, None, trust)

    def natural_roughness(self, direction: Direction) -> float:
        """Return the weight at which a roughness matrix is as large as the Gram matrix."""
        columns = self.layout.term_columns[direction.term]
        return float(self.curvature[columns].sum() / self.layout.roughness(direction).trace())

    def smoothing(self, weights: Mapping[Direction, float], floor: bool = True) -> Sparse:
        """Return the weighted sum of the roughness matrices, plus the floor."""
        size = self.layout.size
        diagonal = FLOOR * self.curvature, np.arange(size), np.arange(size + 1)
        total = sparse.csr_array(diagonal if floor else (size, size))
        for direction, weight in weights.items():
            if weight and weight > STIFFEST * self.natural_roughness(direction):
                raise SpecError(
                    f"{weight:g} is so large that rounding would swamp the data. The limit here is "
                    f"{STIFFEST * self.natural_roughness(direction):.1e}, which is as smooth as "
                    "can be.",
                    ("terms", direction.term, "roughness"),
                )
            if weight:
                total = total + weight * self.layout.roughness(direction)
        return total
