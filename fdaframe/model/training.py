"""What a fit keeps of its training, so that its uncertainty can be worked out on demand."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.design.stacked import Stacked
from fdaframe.interfaces import Penalty, Solver
from fdaframe.model.effect import Effect
from fdaframe.model.entry import starts_warm
from fdaframe.model.frame import Frame
from fdaframe.model.layout import Direction, Layout
from fdaframe.model.minimiser import Estimate, Minimiser
from fdaframe.model.model import Model
from fdaframe.model.pilot import Pilot
from fdaframe.model.structure import Structure

INTERCEPT = "intercept"


@attrs.frozen(eq=False)
class Training:
    """The data in the standardised problem, and the chosen options.

    Attributes
    ----------
    rows : those that the final fit was trained on.
    stages : each term's penalty and strength, for the first fit if there is one, then the last.
    """

    model: Model
    frame: Frame
    layout: Layout
    pilot: Pilot
    solver: Solver
    rows: Array
    roughness: Mapping[Direction, float]
    stages: Sequence[tuple[Sequence[Penalty], Sequence[float]]]
    estimate: Estimate

    def clusters(self) -> Array:
        """Number the independent units of `rows`: subjects if the tuner has groups, else rows."""
        if self.model.tuner.groups is None:
            return np.argsort(np.argsort(np.argsort(self.frame.canonical_order())[self.rows]))
        return np.unique(
            self.frame.labels[self.model.tuner.groups][self.rows], return_inverse=True
        )[1]

    def solve(self, rows: Array, tolerance: float) -> Estimate:
        """Fit other rows, which may repeat, with the chosen options."""
        structure, first = Structure(self.frame, self.layout, self.pilot, rows, []), None
        sample, smoothing = structure.training[0], structure.smoothing(self.roughness)
        for penalties, strengths in self.stages:
            groups = self.layout.group_structure(penalties)
            minimiser = Minimiser(structure, sample, smoothing, groups, self.solver, first)
            warm = starts_warm(self.pilot.loss, penalties)
            start = np.zeros(self.layout.size) if warm else minimiser.dense
            estimate = minimiser.minimise(minimiser.penalty.at(strengths), start, tolerance)
            estimate = minimiser.refit(estimate, strengths, tolerance)
            first = estimate.coefficients
        return estimate

    def in_user_units(
        self, coefficients: Array, intercept: Array, shifts: bool = False
    ) -> dict[str, Array]:
        """Undo the standardisation of (m, coefficients) and (m, knots) estimates or shifts.

        Return (m, labels, functions) for each variable, and (m, 1, times) for the intercept.
        """
        frame, results = self.frame, {}
        baseline = frame.unit * frame.intercept.expand(intercept.T).T + (
            0 if shifts else frame.offset
        )
        for block in self.layout.blocks:
            variable, term = block.predictor.variable, self.model.terms[block.term]
            own = results[variable.name] = block.in_user_units(coefficients, frame.unit)
            if own.any() and block.predictor.centre.any():
                at_centre = term.operator(
                    block.predictor.centre[None, :], variable.grid, block.space
                )
                flat = own.reshape(len(own), -1)
                if len(own) == 1:
                    baseline = baseline - at_centre.apply(flat[0])
                else:
                    baseline = baseline - flat @ Stacked([at_centre]).sums(None)
        return results | {INTERCEPT: baseline[:, None, :]}

    def effects(self) -> tuple[dict[str, Effect], Array]:
        """Return each variable's effect, and the intercept on the response's grid."""
        own = self.in_user_units(self.estimate.coefficients[None], self.estimate.intercept[None])
        effects = {}
        for block in self.layout.blocks:
            variable, term = block.predictor.variable, self.model.terms[block.term]
            effects[variable.name] = Effect(variable, term, block.space, own[variable.name][0])
        return effects, own[INTERCEPT][0, 0]
