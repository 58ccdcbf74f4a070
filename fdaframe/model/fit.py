"""The Fit: all that was learned."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from fdaframe.arrays import Array
from fdaframe.data.matching import match
from fdaframe.data.section import read_data_section
from fdaframe.data.variables import Variable
from fdaframe.design.space import GridSpace
from fdaframe.errors import DataError, FdaframeWarning, SpecError, counted, listing, suggest
from fdaframe.inference.bootstrap import resample
from fdaframe.inference.spread import WindowTest
from fdaframe.inference.uncertainty import Uncertainty, checked_level
from fdaframe.inference.windows import window_points
from fdaframe.model.diagnostics import LAZY_FACTS
from fdaframe.model.effect import Coefficient, Effect, checked_points
from fdaframe.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from fdaframe.report.plots import Plots


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model, made by `Model.fit` or `load`. Results are in the user's units.

    Attributes
    ----------
    model : the model as it was given.
    tuned_model : the model with every tuned option fixed at its chosen value.
    chosen : those values, by their place in the spec, such as "terms[0].penalty.strength".
    objective : its value at the solution; of the standardised problem unless `standardize: false`.
    converged : whether the final fit met the solver's tolerance.
    optimality : the greatest relative violation of the optimality conditions.
    ids : of the rows that were used.
    fitted : (rows,) or (rows, grid points).
    weights : (rows,), from 1 down to 0 for a row that a robust loss treated as an outlier.
    notes, warnings : what was filled in or left out, and what deserves a look.
    """

    model: Model
    tuned_model: Model
    chosen: dict[str, Any]
    objective: float
    converged: bool
    optimality: float
    ids: tuple[str, ...]
    fitted: Array
    weights: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _response: Variable
    _observed: Array
    _intercept: Array
    _effects: dict[str, Effect]
    _trials: dict[str, list[Any]]
    _facts: dict[str, Any]
    _uncertainty: Uncertainty

    @property
    def selected(self) -> list[str]:
        """The variables whose effect is not zero everywhere."""
        return [name for name, effect in self._effects.items() if effect.coefficients.any()]

    @property
    def path(self) -> "pd.DataFrame":
        """Every candidate tried: its options, its score, and whether it and each fold converged."""
        import pandas as pd

        return pd.DataFrame(self._trials)

    def coefficient(self, name: str) -> Coefficient:
        """Return the coefficient function of "x", "factor[level]" or "intercept"."""
        if name == "intercept":
            return Coefficient(name, GridSpace(self._response.grid), self._intercept)
        effect, label = self._one(name)
        return Coefficient(name, effect.space, effect.coefficients[label])

    def support(self, name: str) -> list[Any]:
        """Say where an effect is not zero.

        For a curve, return (start, stop) intervals. For a surface, return cells, each a tuple of
        its (s, t) corners. The name of a categorical stands for any of its levels.
        """
        effect, label = self._find(name)
        if not effect.space.axes:
            raise DataError(f"the effect of {name} is one number. See `selected` instead.")
        if len(effect.space.axes) == 1:
            return effect.intervals(label)
        return [tuple(map(tuple, corners)) for corners in effect.cells(label).tolist()]

    def lag(self, name: str) -> float:
        """Return how far back a historical effect reaches, in the grid's units.

        For a scalar response, return how far from its start the curve still matters.
        """
        effect, _ = self._find(name)
        if not effect.has_lag:
            raise DataError(f"{name} has no lag in this model. Put it in a historical term.")
        return effect.lag()

    def band(
        self,
        name: str,
        *points: ArrayLike,
        level: float = 0.95,
        simultaneous: bool = False,
        method: str | None = None,
    ) -> tuple[Array, Array]:
        """Return the lower and upper limits of a confidence band, at points as for `coefficient`.

        Parameters
        ----------
        simultaneous : hold for the whole curve or surface at once, whichever points are asked for.
        method : "sandwich", around the fit without the sparsity penalty; "penalized-sandwich",
            which has no width where the estimate is zero; or "bootstrap". The default is the
            sandwich, or where that cannot work the bootstrap, if the fit has one.
        """
        space = self.coefficient(name)._space
        arrays = checked_points(name, space.axes, points)
        spread = self._uncertainty.spread(*self._located(name), method)
        return spread.band(space, arrays, checked_level(level), simultaneous, self.model.seed)

    def test(self, name: str, window: Any = None, *, alternative: str = "two-sided") -> WindowTest:
        """Test whether an effect is zero throughout a window, allowing for the search over it.

        Parameters
        ----------
        window : (start, stop), or such a pair for each axis of a surface. By default, everywhere.
        alternative : "two-sided", or that the effect is somewhere "greater" or "less" than zero.
        """
        space = self.coefficient(name)._space
        points = window_points(name, space, window, alternative)
        normal = self._uncertainty.normal(self._located(name)[2])
        return normal.test(space, points, alternative, self.model.seed)

    def bootstrap(
        self,
        replicates: int = 200,
        *,
        seed: int | None = None,
        jobs: int = 1,
        progress: bool = False,
    ) -> "Fit":
        """Return this fit with a bootstrap over curves, or over the tuner's groups.

        The tuned options stay fixed. The seed is by default the model's.
        """
        asked = attrs.evolve(
            self.model, bootstrap=replicates, seed=self.model.seed if seed is None else seed
        )
        fit = self._resampled(asked.bootstrap, asked.seed, jobs, progress)
        _warn([message for message in fit.warnings if message not in self.warnings])
        return fit

    def _resampled(self, replicates: int, seed: int, jobs: int, progress: bool) -> "Fit":
        if self._uncertainty.training is None:
            raise DataError(
                "a loaded model has no training data. Use fit.tuned_model.fit(data).bootstrap()."
            )
        if replicates < 2:
            raise SpecError("a bootstrap needs two or more replicates. Try 200.", ("bootstrap",))
        resamples = resample(self._uncertainty.training, replicates, seed, jobs, progress)
        uncertainty = self._uncertainty.with_resamples(resamples)
        return attrs.evolve(
            self, uncertainty=uncertainty, warnings=self.warnings + resamples.warnings
        )

    def selection_frequency(self) -> dict[str, float]:
        """Return the share of bootstrap replicates that selected each variable."""
        draws = {name: np.nan_to_num(self._uncertainty.draws(name)) for name in self._effects}
        return {name: float(own.any(axis=(1, 2)).mean()) for name, own in draws.items()}

    def lag_interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Return the bootstrap's percentile interval for the lag."""
        self.lag(name)
        lags = [
            attrs.evolve(self._effects[name], coefficients=own).lag()
            for own in self._uncertainty.draws(name)
        ]
        tail = (1 - checked_level(level)) / 2
        return float(np.quantile(lags, tail, method="lower")), float(
            np.quantile(lags, 1 - tail, method="higher")
        )

    @property
    def plot(self) -> "Plots":
        """Has `coefficient(name)`, `coefficients`, `path`, `fitted`, `residuals` and `weights`."""
        from fdaframe.report.plots import Plots

        return Plots(self)

    def predict(self, data: Any = None) -> Array:
        """Predict the response: (rows,) or (rows, grid points).

        `data` is as for `Model.fit`, or the path of a YAML file with a `data` section. Rows
        follow the first predictor. A row that lacks a predictor is NaN, with a warning.
        """
        _, values, messages = self._predict(data)
        _warn(messages)
        return values

    def _predict(self, data: Any) -> tuple[tuple[str, ...], Array, list[str]]:
        if isinstance(data, str | os.PathLike):
            data = read_data_section(Path(data))
        matched = match(self.model.data if data is None else data, self._effects)
        messages = list(matched.warnings)
        values = np.tile(self._intercept, (len(matched.ids), 1))
        for name, effect in self._effects.items():
            x = effect.variable.encode(matched.variables[name], matched.rows[name], messages)
            if not effect.coefficients.any():
                continue
            operator = effect.term.operator(np.nan_to_num(x), effect.variable.grid, effect.space)
            values += operator.apply(effect.coefficients.ravel())
            if lacking := np.flatnonzero(np.isnan(x).any(axis=1)).tolist():
                values[lacking] = np.nan
                messages.append(
                    f"No prediction for {counted(len(lacking), 'row')} with no value of {name}: "
                    f"{listing([matched.ids[row] for row in lacking])}."
                )
        return matched.ids, values[:, 0] if self._response.grid is None else values, messages

    def summary(self) -> str:
        """Say in words which variables matter, where, and how far the fit can be trusted."""
        from fdaframe.report.summary import as_text

        return as_text(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `fdaframe.load` opens. It predicts without the training data."""
        from fdaframe.model.storage import save

        save(self, Path(path))

    def __repr__(self) -> str:
        return f"<Fit of {self._response.name}: selected {listing(self.selected) or 'nothing'}>"

    def _repr_html_(self) -> str:
        from fdaframe.report.page import fragment

        return fragment(self)

    def _fact(self, name: str) -> Any:
        """Return "held_out" accuracy or effects' "sizes", worked out when they are first needed."""
        if name not in self._facts and (training := self._uncertainty.training):
            self._facts[name] = LAZY_FACTS[name](training)
        return self._facts[name]

    def _located(self, name: str) -> tuple[str, int, str]:
        """Return a coefficient's variable, its index there, and its full name."""
        if name == "intercept":
            return name, 0, name
        effect, index = self._one(name)
        return effect.variable.name, index, effect.variable.labels[index]

    def _labels(self) -> Mapping[str, tuple[Effect, int]]:
        return {
            label: (effect, index)
            for effect in self._effects.values()
            for index, label in enumerate(effect.variable.labels)
        }

    def _find(self, name: str) -> tuple[Effect, int | None]:
        if name in self._effects:
            return self._effects[name], None
        labels = self._labels()
        if name in labels:
            return labels[name]
        for variable in (effect.variable for effect in self._effects.values()):
            if variable.levels and name == f"{variable.name}[{variable.levels[0]}]":
                raise DataError(
                    f"{name} is the reference level, whose effect is in the intercept. "
                    f"Ask for one of: {listing(variable.labels)}."
                )
        raise DataError(f"the model has no effect named {name!r}. {suggest(name, labels)}")

    def _one(self, name: str) -> tuple[Effect, int]:
        effect, label = self._find(name)
        if label is None and len(effect.coefficients) > 1:
            raise DataError(
                f"{name} has several levels. Name one: {listing(effect.variable.labels)}."
            )
        return effect, label or 0

    def _warn(self) -> None:
        _warn(list(self.warnings), 4)


def _warn(messages: list[str], depth: int = 3) -> None:
    for message in messages:
        warnings.warn(message, FdaframeWarning, stacklevel=depth)
