import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import check_estimator

import fdaframe as fda
from fdaframe.sklearn import FunctionalClassifier, FunctionalRegressor
from tests import toys

TERMS = ("functional", "u", {"penalty": "group-lasso", "roughness": 1e-7}), ("scalar", "a", {})
STRENGTH = "model__terms__0__penalty__strength"


@pytest.fixture
def data(rng):
    return toys.everything(rng, n=60)


def estimator(data):
    return FunctionalRegressor(
        toys.model("z", *TERMS), curves={"u": (slice(1, None), data["u"].grid)}, scalars={"a": 0}
    )


def test_it_is_the_models_own_fit(data):
    table = np.column_stack([data["a"], data["u"].values])
    predicted = clone(estimator(data)).fit(table, data["z"]).predict(table)
    np.testing.assert_allclose(predicted, toys.model("z", *TERMS).fit(data).fitted)


def test_a_grid_search_over_a_nested_option_in_a_pipeline(data):
    table = np.column_stack([data["a"], data["u"].values])
    pipeline = Pipeline([("fill", SimpleImputer()), ("fda", estimator(data))])
    search = GridSearchCV(pipeline, {f"fda__{STRENGTH}": [10.0, 0.001]}, cv=3, n_jobs=2).fit(
        table, data["z"]
    )
    assert search.best_estimator_["fda"].get_params()[STRENGTH] == 0.001
    assert np.diff(search.cv_results_["mean_test_score"]) > 0.1


def test_cross_val_score_of_curves_with_gaps_from_a_frame(rng):
    data = toys.on_scalars(rng)
    data["y"].values[3, 4] = np.nan
    frame = pd.DataFrame({"a": data["a"], "kind": ["p", "q"] * 20}, index=rng.permutation(40))
    regressor = FunctionalRegressor(
        toys.model("y", ("scalar", ["a", "kind"], {})), grid=data["y"].grid
    )
    assert cross_val_score(regressor, frame, data["y"].values, cv=3).min() > 0.6


def test_a_component_and_its_option_are_set_together(data):
    regressor = estimator(data).set_params(model__loss__threshold=2, model__loss="huber")
    assert regressor.model.loss.threshold == 2
    with pytest.raises(fda.SpecError, match=f"Did you mean '{STRENGTH}'"):
        regressor.set_params(model__terms__0__penalty__strenght=1)


def test_the_classifier_gives_the_models_probabilities_in_the_order_of_its_classes(rng):
    t, x = np.linspace(0, 1, 10), rng.normal(size=(150, 10))
    y = np.where(rng.logistic(size=150) < 8 * x.mean(axis=1), "well", "ill")
    terms = [{"type": "functional", "variables": "x", "roughness": 1e-3}]
    classifier = FunctionalClassifier(fda.Model("y", terms), curves={"x": (slice(0, 10), t)})
    plain = fda.Model("y", terms, loss="logistic").fit({"y": y, "x": fda.Curves(x, t)})
    np.testing.assert_allclose(classifier.fit(x, y).predict_proba(x)[:, 1], plain.fitted)
    assert list(classifier.predict(x)) == list(np.where(plain.fitted > 0.5, "well", "ill"))
    assert cross_val_score(classifier, x, y, scoring="roc_auc").mean() > 0.8
    with pytest.raises(fda.DataError, match="one class"):
        classifier.fit(x, np.ones(150))


def test_the_classifier_takes_many_classes_in_their_own_order(rng):
    x = rng.normal(size=(600, 1))
    y = np.clip(np.round(3 * x[:, 0] + rng.normal(size=600)), -5, 6).astype(int)
    model = fda.Model(
        "y", [{"type": "scalar", "variables": "x", "penalty": {"type": "ridge", "strength": 1e-4}}]
    )
    classifier = FunctionalClassifier(model, scalars={"x": 0}).fit(x, y)
    assert classifier.predict_proba(x).shape == (600, 12)
    assert np.abs(classifier.predict(x) - y).mean() < 1


@pytest.mark.parametrize("cls", [FunctionalRegressor, FunctionalClassifier])
@pytest.mark.filterwarnings("ignore:Residuals are alike")
def test_sample_weights_are_copies(rng, cls):
    x, y, weights = rng.normal(size=(60, 1)), np.arange(60) % 3, rng.integers(0, 4, 60)
    model = fda.Model(
        "y", [{"type": "scalar", "variables": "x", "penalty": {"type": "ridge", "strength": 0.1}}]
    )
    fits = [
        cls(model, scalars={"x": 0}).fit(x, y, sample_weight=weights),
        cls(model, scalars={"x": 0}).fit(x.repeat(weights, axis=0), y.repeat(weights)),
    ]
    np.testing.assert_allclose(
        *(getattr(own, "predict_proba", own.predict)(x) for own in fits), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::fdaframe.FdaframeWarning")
@pytest.mark.parametrize("cls", [FunctionalRegressor, FunctionalClassifier])
@pytest.mark.parametrize("columns", [None, {"x": 0}])
def test_scikit_learns_own_checks(cls, columns):
    term = {"type": "scalar", "variables": "x*", "penalty": {"type": "ridge", "strength": 1e-3}}
    model = fda.Model("y", [term], solver={"type": "auto", "tolerance": 1e-13})
    results = check_estimator(cls(model, scalars=columns), on_fail=None, on_skip=None)
    others = {own["check_name"]: own["exception"] for own in results if own["status"] != "passed"}
    assert len(results) > 50
    assert set(others) <= {"check_array_api_input"}, others  # which scikit-learn itself skips


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:No prediction")
@pytest.mark.parametrize("cls", [FunctionalRegressor, FunctionalClassifier])
def test_masked_responses_and_missing_predictors_are_left_out_of_fit_and_score(rng, cls):
    x = rng.normal(size=(80, 1))
    y = np.ma.masked_array(1 * (x[:, 0] + rng.normal(size=80) > 0), np.arange(80) == 0)
    y.data[0], x[1] = 10**9, np.nan
    model = fda.Model("y", [{"type": "scalar", "variables": "x0"}])
    whole, clean = cls(model).fit(x, y), cls(model).fit(x[2:], y.data[2:])
    assert whole.score(x, y) == pytest.approx(clean.score(x[2:], y.data[2:]))


def test_a_class_for_a_row_without_predictors_comes_with_a_warning(rng):
    model = fda.Model("y", [{"type": "scalar", "variables": "x0"}])
    fitted = FunctionalClassifier(model).fit(rng.normal(size=(60, 1)), ["a", "b", "b"] * 20)
    with pytest.warns(fda.FdaframeWarning) as caught:
        assert fitted.predict([[0.0], [np.nan]])[1] == "b"
    assert "commonest class to 1 row of X" in str(caught[-1].message)
