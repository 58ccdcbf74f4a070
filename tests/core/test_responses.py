"""A loss owns the response."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import optimize, special

import fdaframe as fda
from fdaframe.interfaces import Loss
from fdaframe_plugins import Absolute, Huber
from tests import toys
from tests.release_0_1.plugin import Poisson


@attrs.frozen
class YesOrNo(Loss):
    name: ClassVar[str] = "yes-or-no"
    valid_values: ClassVar[str] = "0 or 1"

    def value(self, y, eta):
        return np.logaddexp(0, eta) - y * eta

    def gradient(self, y, eta):
        return special.expit(eta) - y

    def hessian(self, y, eta):
        return special.expit(eta) * special.expit(-eta)

    def response_levels(self, labels):
        return labels[::-1]

    def is_valid_response(self, y):
        return (y == 0) | (y == 1)

    def to_response_scale(self, eta):
        return special.expit(eta)

    def accuracy_measures(self, y, eta, average, weights):
        empty = self.value(y, special.logit(average))
        return {"log_loss": self.value(y, eta).mean(), "with_no_terms": empty.mean()}


def test_labels_probabilities_and_accuracy_are_the_losss_own(rng, install, tmp_path):
    install("binary", YesOrNo)
    a = rng.normal(size=300)
    ill = rng.random(300) < special.expit(2 * a - 1)
    model = toys.model("y", ("scalar", "a", {}), loss="yes-or-no")
    fit = model.fit({"y": np.where(ill, "ill", "well"), "a": a})
    best = optimize.minimize(
        lambda b: YesOrNo().value(ill, b[0] + b[1] * a).mean(), [0, 0], tol=1e-10
    )
    fit.save(tmp_path / "fit")
    for own in (fit, fda.load(tmp_path / "fit")):
        eta = best.x[0] + best.x[1] * a
        np.testing.assert_allclose(own.predict({"a": a}, scale="link"), eta, atol=1e-4)
        np.testing.assert_allclose(own.predict({"a": a}), special.expit(eta), atol=1e-4)
        np.testing.assert_allclose(own.fitted, special.expit(eta), atol=1e-4)
        assert f"training rows: log loss {best.fun:.3g}" in own.summary()
        assert "RMSE" not in own.summary()
    with pytest.raises(fda.SpecError, match="Did you mean 'link'"):
        fit.predict({"a": a}, scale="linc")


def test_a_value_that_the_loss_cannot_take_is_named(rng):
    model, y = toys.model("y", ("scalar", "a", {}), loss=YesOrNo()), np.zeros((20, 3))
    y[7, 1], y[2, 0] = 2, np.nan
    with pytest.raises(fda.DataError, match=r"y\[7\]: the response is 2, but .* needs 0 or 1"):
        model.fit({"y": y[:, 1], "a": rng.normal(size=20)})
    with pytest.raises(fda.DataError, match="y, id 7: the response is 2"):
        model.fit({"y": fda.Curves(y, range(3)), "a": rng.normal(size=20)})


@attrs.frozen
class PartialLikelihood(Loss):
    """Cox's, with no censoring. Each row's cost depends on all that outlive it."""

    name: ClassVar[str] = "partial"

    def value(self, y, eta):
        return np.log((y <= y.T) @ np.exp(eta)) - eta

    def gradient(self, y, eta):
        return self.hessian(y, eta) - 1

    def hessian(self, y, eta):
        return np.exp(eta) * ((y >= y.T) @ (1 / ((y <= y.T) @ np.exp(eta))))


def test_a_loss_may_couple_rows(rng):
    a = rng.normal(size=(120, 1))
    y, loss = rng.exponential(np.exp(-0.8 * a)), PartialLikelihood()
    fit = toys.model("y", ("scalar", "a", {}), loss=loss, intercept=False).fit({"y": y, "a": a})
    best = optimize.minimize_scalar(lambda b: loss.value(y, b * a).mean(), tol=1e-10)
    assert float(fit.coefficient("a")) == pytest.approx(best.x, abs=1e-5)


class Unbounded(Poisson):
    smooth = False


def test_unbounded_curvature_is_no_corner(rng):
    assert Absolute(0.1).has_corner() and not Huber(1).has_corner() and not Unbounded().has_corner()
    a = rng.normal(size=200)
    data = {"y": rng.poisson(np.exp(3 + 0.3 * a)), "a": a}
    bands = [
        toys.model("y", ("scalar", "a", {}), loss=own).fit(data).band("a")
        for own in (Unbounded(), Poisson())
    ]
    np.testing.assert_allclose(*bands, rtol=1e-5)
    error = np.sqrt(np.linalg.inv(np.vander(a, 2).T * np.exp(3 + 0.3 * a) @ np.vander(a, 2))[0, 0])
    assert np.ptp(bands[0]) / (2 * 1.96) == pytest.approx(error, rel=0.25)
