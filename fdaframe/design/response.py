"""The response, checked and coded by its loss, then centred and scaled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import attrs
import numpy as np

from fdaframe.algebra.chunks import thinned
from fdaframe.arrays import Array
from fdaframe.data import subsets
from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.data.variables import learn_curve, learn_scalar
from fdaframe.design import noise
from fdaframe.design.intercept import Intercept
from fdaframe.design.sampling import OwnTimes, Sampling, SharedGrid
from fdaframe.design.sizes import FLAT, check_size, mad
from fdaframe.errors import DataError, SpecError, counted, inside
from fdaframe.interfaces import Family, Loss
from fdaframe.spec.recipe import Recipe

# With more times of their own than this, what is reported time by time is thinned to about so many.
MOST_OUTLINE, THINNED_OUTLINE = 2000, 400


class Response:
    """The values to explain.

    Attributes
    ----------
    y : laid out by `sampling`, and zero at gaps. The user's values are offset + unit × y.
    offset : (times,).
    amplitude : the typical size of y, or under a link, of η.
    notes, warnings : what the user should know about how the values were taken.
    """

    def __init__(
        self, recipe: Recipe, source: Curves | Column, rows: Array, ids: tuple[str, ...]
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.sampling: Sampling
        if isinstance(source, Curves):
            y = self._take_curves(recipe, subsets.in_use(recipe.response, source, rows))
            y = self._coded(recipe, y)
            _check_values(
                recipe.loss, y, self.sampling, lambda row: f"{recipe.response}, id {ids[row]}"
            )
        else:
            y = self._take_scalars(recipe, source, rows)
            _check_values(recipe.loss, y, self.sampling, lambda row: source.place(rows[row]))
        self._judge(recipe, self.sampling.seen(y))
        grid = np.zeros(1) if self.variable.grid is None else self.variable.grid
        self.intercept = Intercept(grid, self.sampling.counts(), len(rows), recipe.intercept)
        self._standardise(recipe, y)

    def _take_scalars(self, recipe: Recipe, source: Column, rows: Array) -> Array:
        if recipe.whitening:
            raise SpecError("only a curve response can be whitened. Remove this.", ("whiten",))
        self.variable = learn_scalar(recipe.response, source, rows, self.notes, self.warnings)
        self.sampling = SharedGrid(len(rows), 1)
        if (labels := self.variable.levels) is None:
            return self._coded(recipe, source.numbers()[rows, None])
        with _about(recipe.response):
            levels = recipe.loss.response_levels(labels)
        if levels is None:
            other = "`loss: logistic`" if len(labels) == 2 else "another loss"
            raise DataError(
                f"{source.place(rows[0])}: the response {recipe.response} is text, such as "
                f"{labels[0]!r}, which the {recipe.loss.name} loss cannot take. Choose a numeric "
                f"response, or {other}."
            )
        self.variable = attrs.evolve(self.variable, levels=tuple(levels))
        if len(levels) == 2:
            self.notes.append(
                f"{recipe.response} counts as 1 for {levels[1]}, and 0 for {levels[0]}."
            )
        dummies = self.variable.encode(source, rows, [])
        return dummies @ np.arange(1.0, dummies.shape[1] + 1)[:, None]

    def _coded(self, recipe: Recipe, y: Array) -> Array:
        if isinstance(recipe.loss, Family):
            seen = ... if self.sampling.observed is None else self.sampling.observed
            with _about(recipe.response):
                y[seen] = recipe.loss.coded(y[seen])
        return y

    def _judge(self, recipe: Recipe, y: Array) -> None:
        """Refuse what a likelihood has no minimum for, and name a loss that suits the values."""
        loss, name = recipe.loss, recipe.response
        if isinstance(loss, Family) and not loss.variance(np.mean(y, keepdims=True)).any():
            raise DataError(
                f"{name} is {y.flat[0]:g} throughout, so the {loss.name} loss has nothing to "
                "explain. Check the response, and any filter."
            )
        whole = loss.quadratic and all((own == np.abs(np.round(own))).all() for own in (y[:1], y))
        if whole and y.min() < y.max() == 1:
            self.notes.append(
                f"{name} is always 0 or 1. `loss: logistic` would give probabilities."
            )
        elif whole and y.min() < y.max() and y.min() < y.std():
            self.notes.append(
                f"If {name} holds counts, `loss: poisson` would keep predictions above zero."
            )

    def _take_curves(self, recipe: Recipe, curves: Curves) -> Array:
        name, shape = recipe.response, (len(curves), len(curves.grid))
        self.variable = learn_curve(name, curves)
        if recipe.whitening:
            with inside("whiten"):
                noise.check_points(len(curves.grid))
        if repeats := subsets.count_repeats(curves):
            self._tell_of_repeats(recipe, repeats, subsets.count_values(curves))
        if subsets.is_scattered(curves) and not recipe.whitening:
            own = subsets.entries_of(curves)
            own = own.kept(np.lexsort((own.row, own.point)))
            self.sampling, y = OwnTimes(*shape, own.row, own.point), own.value
        else:
            y = subsets.entries_of(curves).table() if repeats else curves.values.astype(float)
            gaps = np.isnan(y)
            self.sampling = SharedGrid(*shape, ~gaps if gaps.any() else None)
            y[gaps] = 0.0
        if self.variable.own_times:
            self.notes.append(
                f"The curves of {name} have {counted(self.sampling.count, 'value')} at their own "
                "times."
            )
        elif (seen := self.sampling.observed) is not None:
            self.notes.append(
                f"{counted(y.size - self.sampling.count, 'missing value')} in "
                f"{counted(int((~seen.all(axis=1)).sum()), 'curve')} of {name} did not enter the "
                "fit."
            )
        return y

    def _tell_of_repeats(self, recipe: Recipe, repeats: int, count: int) -> None:
        use = "Whitening takes their mean." if recipe.whitening else "Each of them counts."
        message = (
            f"{repeats:,} of the {count:,} values of {recipe.response} repeat a time of their "
            f"curve. {use}"
        )
        # Two visits or conditions under one id would make about half of the values repeats.
        if 4 * repeats > count:
            self.warnings.append(f"{message} If they are of other curves, give each its own id.")
        else:
            self.notes.append(message)

    def _standardise(self, recipe: Recipe, y: Array) -> None:
        size, sampling, loss = max(y.max(), -y.min()), self.sampling, recipe.loss
        check_size(recipe.response, size)
        movable = loss.rescaled(1.0) is not None
        self.offset = np.zeros(sampling.n_times)
        if recipe.intercept and movable:
            self.offset = self.middle(y, sampling, loss.robust)
            y -= sampling.of_times(self.offset)
            if sampling.observed is not None:
                y *= sampling.observed
        spread = float(np.sqrt(np.vdot(y, y) / sampling.count))
        if spread <= FLAT * size and movable:
            y[:], spread = 0.0, 1.0
            self.warnings.append(f"The response {recipe.response} is the same in every row.")
        elif loss.robust and (typical := mad(sampling.seen(y))) > 1e-9 * np.median(
            np.abs(self.offset)
        ):
            spread = typical
        self.unit = spread if recipe.standardize and movable else 1.0
        y /= self.unit
        self.y, self.amplitude = y, spread / self.unit or 1.0
        if isinstance(loss, Family):
            self.amplitude = 1.0

    def middle(self, y: Array, sampling: Sampling, robust: bool = False) -> Array:
        """Return the (times,) intercept that is closest to the mean or median curve."""
        counts = sampling.counts()
        middle = sampling.medians(y) if robust else sampling.per_time(y) / np.maximum(counts, 1)
        return self.intercept.smoothed(middle, counts)

    def in_user_units(self, values: Array, sampling: Sampling) -> Array:
        """Undo the standardisation of values or of predictions."""
        values = values * self.unit
        values += sampling.of_times(self.offset)
        return values

    def outline(self) -> Array:
        """Return the positions of the times at which to report what varies along the curve."""
        count = self.sampling.n_times
        if count <= MOST_OUTLINE or isinstance(self.sampling, SharedGrid):
            return np.arange(count)
        return np.union1d(thinned(count, THINNED_OUTLINE), self.intercept.knots)


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"the response {name}: {error}") from None


def _check_values(loss: Loss, y: Array, sampling: Sampling, place: Callable[[int], str]) -> None:
    wrong = ~loss.is_valid_response(y)
    if sampling.observed is not None:
        wrong &= sampling.observed
    if wrong.any():
        row = np.broadcast_to(sampling.of_rows(np.arange(sampling.n_rows)), y.shape)[wrong][0]
        raise DataError(
            f"{place(row)}: the response is {y[wrong][0]:g}, but the {loss.name} loss needs "
            f"{loss.valid_values}. Correct it, or choose another loss."
        )
