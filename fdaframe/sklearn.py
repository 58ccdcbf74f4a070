"""Estimators for scikit-learn. They need the `sklearn` extra."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from fdaframe.arrays import Array
from fdaframe.data.containers import as_pandas, floats, keeping_masks
from fdaframe.data.curves import Curves
from fdaframe.errors import DataError, Place, SpecError, needing, suggest
from fdaframe.interfaces import Classes, Family, component
from fdaframe.model.model import Model

with needing("sklearn", "fdaframe.sklearn"):
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

__all__ = ["FunctionalClassifier", "FunctionalRegressor"]


class _Estimator(BaseEstimator):
    def __init__(
        self,
        model: Model,
        *,
        curves: Mapping[str, tuple[Any, ArrayLike]] | None = None,
        scalars: Mapping[str, int | str] | None = None,
        grid: ArrayLike | None = None,
    ) -> None:
        self.model, self.curves, self.scalars, self.grid = model, curves, scalars, grid

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        nested = {_name(place): value for place, value in _options(self.model)} if deep else {}
        return super().get_params(deep=False) | nested

    def set_params(self, **params: Any) -> Self:
        nested = {
            key: params.pop(key) for key in sorted(params, key=len) if key.startswith("model__")
        }
        super().set_params(**params)
        for key, value in nested.items():
            places = {_name(place): place for place, _ in _options(self.model)}
            if key not in places:
                raise SpecError(f"there is no parameter {key!r}. {suggest(key, places)}")
            self.model = component.replaced(self.model, places[key], value)
        return self

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Tune and fit. `groups` labels rows that belong together, such as one subject's."""
        return self._fit(self.model, X, y, groups, sample_weight)

    def _fit(
        self,
        model: Model,
        X: Any,
        y: ArrayLike,
        groups: ArrayLike | None,
        weights: ArrayLike | None,
    ) -> Self:
        validate_data(self, X, skip_check_array=True)
        data, values = self._data(X), np.asanyarray(keeping_masks(y))
        if self.grid is None and values.ndim == 2 and values.shape[1] > 1:
            raise DataError(
                "y has several columns. For a curve response, give the estimator its `grid`."
            )
        data[str(model.response)] = values if self.grid is None else Curves(values, self.grid)
        if groups is not None:
            name = model.tuner.groups or "(groups)"
            model, data[name] = (
                component.replaced(model, ("tuner", "groups"), name),
                np.asanyarray(groups),
            )
        if weights is not None:
            if model.weights:
                raise SpecError("`sample_weight` is given too. Use one of them.", ("weights",))
            model = attrs.evolve(model, weights="(sample_weight)")
            data["(sample_weight)"] = np.asanyarray(keeping_masks(weights))
        self.fit_ = model.fit(data)
        return self

    def _predicted(self, X: Any) -> Array:
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        return self.fit_.predict(self._data(X))

    def _data(self, table: Any) -> dict[str, Any]:
        """Split the table into variables. Rows go by position, as everywhere in scikit-learn."""
        named = hasattr(table := as_pandas(table), "columns")
        table = table.reset_index(drop=True) if named else np.asanyarray(keeping_masks(table))

        def take(name: str, columns: Any) -> Any:
            by_position = (
                np.asarray(columns.start or 0 if isinstance(columns, slice) else columns).dtype.kind
                in "iu"
            )
            try:
                return (
                    (table.iloc if by_position else table.loc)[:, columns]
                    if named
                    else table[:, columns]
                )
            except (IndexError, KeyError, TypeError):
                raise DataError(
                    f"X has no columns {columns!r}, for {name}. Check `curves` and `scalars`."
                ) from None

        data = {str(name): table[name] for name in table.columns} if named else {}
        data |= {name: take(name, column) for name, column in (self.scalars or {}).items()}
        return data | {
            name: Curves(take(name, own), grid) for name, (own, grid) in (self.curves or {}).items()
        }

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class FunctionalRegressor(RegressorMixin, _Estimator):
    """A Model that takes its predictors from the columns of one table.

    The model's options are nested parameters, such as ``model__terms__0__penalty__strength``.

    Parameters
    ----------
    model : a Model. Its `data` section is not used.
    curves : for each curve predictor, (columns, grid). Columns are a slice, positions or names.
    scalars : for each scalar predictor, its column. A frame's columns are also found by name.
    grid : the response's grid, if y holds a curve in each row.

    Attributes
    ----------
    fit_ : the Fit.
    """

    def predict(self, X: Any) -> Array:
        return self._predicted(X)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R² against the mean, or the mean curve, over the observed values."""
        predicted = self.predict(X)
        predicted = predicted.reshape(len(predicted), -1)
        values = np.ma.masked_invalid(floats(y, "y").reshape(predicted.shape))
        weights = (
            np.ones(len(values))
            if sample_weight is None
            else np.asarray(sample_weight, dtype=float)
        )
        errors = np.where(values.mask, 0, values.data - predicted) ** 2
        deviations = (values - np.ma.average(values, axis=0, weights=weights)).filled(0) ** 2
        return float(1 - (weights @ errors).sum() / (weights @ deviations).sum())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class FunctionalClassifier(ClassifierMixin, _Estimator):
    """Like `FunctionalRegressor`. The default loss becomes `logistic`, or `multinomial`.

    Attributes
    ----------
    classes_ : sorted. `fit_` knows them by their positions, so of two, the second is its event.
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        check_classification_targets(y)
        self.classes_, positions = np.unique(column_or_1d(y), return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError("y has one class only. Supply rows of another.")
        loss, two = self.model.loss, len(self.classes_) == 2
        if loss.quadratic or loss.name == "logistic":
            loss = component.built_in("loss", "logistic" if two else "multinomial")
        elif not (
            isinstance(loss, Classes) or (two and isinstance(loss, Family) and loss.yes_or_no)
        ):
            raise SpecError(
                f"{loss.name} gives no probabilities of these classes. Leave the loss out.",
                ("loss",),
            )
        return self._fit(
            component.replaced(self.model, ("loss",), loss), X, positions, groups, sample_weight
        )

    def predict_proba(self, X: Any) -> Array:
        """Return (rows, classes), in the order of `classes_`."""
        found = self._predicted(X)
        if self.fit_.classes is None:
            return np.column_stack([1 - found, found])
        # A class whose rows all have no weight is not in the fit.
        return found @ np.eye(len(self.classes_))[list(map(int, self.fit_.classes))]

    def predict(self, X: Any) -> Array:
        if (lacking := np.isnan(chances := self.predict_proba(X)).any(axis=1)).any():
            raise DataError(
                f"row {lacking.argmax()} of X lacks a predictor. Fill it in, or leave it out."
            )
        return self.classes_[chances.argmax(axis=1)]


def _name(place: Place) -> str:
    return "__".join(["model", *map(str, place)])


def _options(owner: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yield every option of a model or a component, at any depth."""
    for field in attrs.fields(type(owner)) if attrs.has(type(owner)) else ():
        if field.init and field.name != "data":
            value, inner = getattr(owner, field.name), (*place, field.name)
            yield inner, value
            for index, term in enumerate(value if field.name == "terms" else ()):
                yield from _options(term, (*inner, index))
            yield from _options(value, inner)
