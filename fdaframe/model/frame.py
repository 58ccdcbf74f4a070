"""The training data, matched, coded and standardised."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from fdaframe import registry
from fdaframe.arrays import Array
from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.data.matching import Matched, match
from fdaframe.data.variables import Variable, learn, present
from fdaframe.design.axis import trapezoid_weights
from fdaframe.design.intercept import Intercept
from fdaframe.errors import DataError, SpecError, counted, inside, listing
from fdaframe.interfaces import Term

if TYPE_CHECKING:
    from fdaframe.model.model import Model

FLAT = 1e-13  # variation below this share of the values' size is rounding


@attrs.frozen(eq=False)
class Predictor:
    """A coded predictor. The user's values are centre + scale × values."""

    variable: Variable
    values: Array
    centre: Array
    scale: Array


def mad(values: Array) -> float:
    """Estimate the standard deviation of values around zero by their median size."""
    return 1.4826 * float(np.median(np.abs(values)))


class Frame:
    """The rows that can be used, as numbers.

    Attributes
    ----------
    y : (rows, times), zero at gaps. The user's values are offset + unit × y.
    observed : (rows, times), or None if there are no gaps.
    amplitude : the typical size of y.
    labels : the columns that the tuner asked for.
    readings, notes, warnings : what the user should know about how the data were taken.
    """

    def __init__(self, model: "Model", data: Any) -> None:
        names = [name for term in model.terms for name in term.variables]
        needed = dict.fromkeys([*names, model.response, *model.tuner.columns()])
        matched = match(data, needed)
        self.readings, self.warnings = matched.readings, list(matched.warnings)
        self.notes = list(matched.notes)
        codings = {name: term.coding(name) for term in model.terms for name in term.variables}
        for name, (categorical, _) in codings.items():
            if categorical and isinstance(column := matched.variables[name], Column):
                matched.variables[name] = attrs.evolve(column, categorical=True)
        kept = self._complete_rows(matched, {*names, model.response})
        self.ids = tuple(matched.ids[row] for row in kept)
        sources = {name: (matched.variables[name], matched.rows[name][kept]) for name in needed}
        self._take_response(model, *sources[model.response])
        self.predictors: dict[str, Predictor] = {}
        for index, term in enumerate(model.terms):
            for name in term.variables:
                with inside("terms", index):
                    variable = learn(name, *sources[name], self.notes, codings[name][1])
                    self._check_kinds(term, variable)
                values = variable.encode(*sources[name], self.notes)
                self.predictors[name] = self._standardised(model, variable, values)
        self.labels: dict[str, Array] = {}
        for name in model.tuner.columns():
            source, rows = sources[name]
            if isinstance(source, Curves):
                raise SpecError(f"{name!r} is a curve. Name a scalar variable.", ("tuner",))
            self.labels[name] = source.labels()[rows]

    def _complete_rows(self, matched: Matched, measured: set[str]) -> Array:
        complete = np.ones(len(matched.ids), dtype=bool)
        for name, source in matched.variables.items():
            as_labels = name not in measured and not isinstance(source, Curves)
            marks = source.labels() != "" if as_labels else present(source)  # type: ignore[union-attr]
            lacking = ~marks[matched.rows[name]]
            if lacking.all():
                raise DataError(f"{name} has no values. Fill it in, or take it out of the model.")
            if lacking.any():
                ids = [matched.ids[row] for row in np.flatnonzero(lacking)]
                self.warnings.append(
                    f"Dropped {counted(len(ids), 'row')} with no value of {name}: {listing(ids)}."
                )
            complete &= ~lacking
        if complete.sum() < 2:
            raise DataError(
                f"only {counted(int(complete.sum()), 'row')} with every variable, and a fit needs "
                f"two or more. Supply more rows. {' '.join(self.warnings)}".strip()
            )
        return np.flatnonzero(complete)

    def _take_response(self, model: "Model", source: Any, rows: Array) -> None:
        self.response = learn(model.response, source, rows, [])
        if self.response.levels is not None:
            raise DataError(
                f"{source.place(rows[0])}: the response {model.response} is text, such as "
                f"{self.response.levels[0]!r}. Choose a numeric response."
            )
        grid = self.response.grid
        if grid is None and model.whiten:
            raise SpecError("only a curve response can be whitened. Remove this.", ("whiten",))
        y = source.numbers()[rows, None] if grid is None else source.values[rows]
        seen = ~np.isnan(y)
        self.observed = None if seen.all() else seen
        self.count = int(seen.sum())
        if self.observed is not None:
            self.notes.append(
                f"{counted(y.size - self.count, 'missing value')} in "
                f"{counted(int((~seen.all(axis=1)).sum()), 'curve')} of {model.response} did not "
                "enter the fit."
            )
            y[~seen] = 0.0
        counts = seen.sum(axis=0)
        self.intercept = Intercept(
            np.zeros(1) if grid is None else grid, counts, len(y), model.intercept
        )
        size = max(y.max(), -y.min())
        _check_size(model.response, size)
        movable = model.loss.rescaled(1.0) is not None
        self.offset = np.zeros(y.shape[1])
        if model.intercept and movable:
            self.offset = self._centre(y, seen, model.loss.robust)
            y -= self.offset
            y *= seen
        spread = float(np.sqrt(np.vdot(y, y) / self.count))
        if spread <= FLAT * size and movable:
            y[:], spread = 0.0, 1.0
            self.warnings.append(f"The response {model.response} is the same in every row.")
        elif model.loss.robust and (typical := mad(y[seen])) > 1e-9 * np.median(
            np.abs(self.offset)
        ):
            spread = typical
        self.unit = spread if model.standardize and movable else 1.0
        y /= self.unit
        self.y, self.amplitude = y, spread / self.unit or 1.0

    def _centre(self, y: Array, seen: Array, robust: bool) -> Array:
        """Return the intercept that is closest to the mean or median curve."""
        counts = seen.sum(axis=0)
        middle = y.sum(axis=0) / np.maximum(counts, 1)
        if robust:
            middle[counts > 0] = np.nanmedian(np.where(seen, y, np.nan)[:, counts > 0], axis=0)
        return self.intercept.smoothed(middle, counts)

    def _check_kinds(self, term: Term, variable: Variable) -> None:
        if term.predictors == variable.kind and self.response.kind in term.responses:
            return
        able = [
            cls.name
            for cls in registry.installed().classes("term")
            if cls.predictors == variable.kind and self.response.kind in cls.responses
        ]
        raise SpecError(
            f"a {term.name} term cannot explain the {self.response.kind} {self.response.name!r} by "
            f"the {variable.kind} {variable.name!r}. Use a term of type: {', '.join(able)}.",
            ("type",),
        )

    def _standardised(self, model: "Model", variable: Variable, values: Array) -> Predictor:
        size = np.abs(values[0])  # where it matters, all rows are alike
        if not 1e-100 < size.max() < 1e100:
            _check_size(variable.name, np.abs(values).max())
        shares = np.full(len(values), 1 / len(values) if model.intercept else 0.0)
        centre = shares @ values
        values = values - centre
        with np.errstate(over="ignore"):
            variance = np.einsum("ik,ik->k", values, values) / len(values)
        if not variance.max() < 1e190:
            _check_size(variable.name, np.abs(values).max())
        if (flat := variance <= (1e4 * FLAT * size) ** 2).any():
            # The rounding of a long sum must not pass for variation.
            slip = shares @ values
            centre, values = centre + slip, values - slip
            variance = np.mean(values**2, axis=0)
            flat &= variance <= (FLAT * size) ** 2
            values[:, flat], variance[flat] = 0.0, 0.0
            if flat.all():
                self.warnings.append(
                    f"{variable.name} is the same in every row, so its effect is zero."
                )
        if not model.standardize:
            return Predictor(variable, values, centre, np.ones(len(centre)))
        if variable.grid is not None:
            weights = trapezoid_weights(variable.grid)
            variance[:] = variance @ weights / weights.sum()
        scale = np.sqrt(np.where(variance > 0, variance, 1.0))
        values *= 1 / scale
        return Predictor(variable, values, centre, scale)

    def canonical_order(self) -> Array:
        """Order the rows by their values, so that random splits ignore the file's order."""
        y = self.y if self.observed is None else np.where(self.observed, self.y, np.nan)
        order = np.argsort(y[:, 0])
        if (np.diff(y[order, 0]) > 0).all():
            return order
        tables = [y] + [self.predictors[name].values for name in sorted(self.predictors)[:50]]
        keys = [
            table[:, column]
            for table in tables
            for column in np.unique(np.linspace(0, table.shape[1] - 1, 7).astype(int))
        ]
        return np.lexsort(keys[::-1])


def _check_size(name: str, size: float) -> None:
    if size > 1e100 or 0 < size < 1e-100:
        raise DataError(f"{name} reaches {size:g}, too extreme to square. Give it in other units.")
