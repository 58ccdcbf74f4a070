"""Random terms under a likelihood, against Laplace's approximation written out in full."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import fdaframe as fda

X, LEVELS = {"type": "scalar", "variables": "x"}, {"type": "random", "variables": "id"}
# Each family's log density, its derivative in η, and its information. `size` is the number of
# trials, the exposure, or 1 / α.
FAMILIES = {
    "logistic": lambda y, eta, size: (
        stats.binom.logpmf(y, size, p := special.expit(eta)),
        y - size * p,
        size * p * (1 - p),
    ),
    "poisson": lambda y, eta, size: (
        stats.poisson.logpmf(y, mean := size * np.exp(eta)),
        y - mean,
        mean,
    ),
    "negative-binomial": lambda y, eta, size: (
        stats.nbinom.logpmf(y, size, p := size / (size + np.exp(eta))),
        p * (y - np.exp(eta)),
        p * np.exp(eta),
    ),
}


def by_hand(loss, y, x, level, size=None, multiplier=1.0):
    """Return the slope, the levels' variance and any α that maximise the approximation."""

    def deviance(point):
        fixed, z, u = point[0] + point[1] * x, point[2] * multiplier, np.zeros(level.max() + 1)
        given = np.exp(-point[3]) if size is None else size
        for _ in range(15):
            logs, slopes, bends = FAMILIES[loss](y, fixed + z * u[level], given)
            bend = 1 + np.bincount(level, z**2 * bends)
            u = u + np.clip((np.bincount(level, z * slopes) - u) / bend, -1, 1)
        return -2 * logs.sum() + u @ u + np.log(bend).sum()

    point = optimize.minimize(deviance, [0, 0, 0.5] + [-1] * (size is None), tol=1e-4).x
    return point[1], point[2] ** 2, np.exp(point[-1])


def drawn(seed, each=None):
    """Return a generator, a predictor, unbalanced levels and η."""
    rng = np.random.default_rng(seed)
    count = rng.integers(20, 70)
    level = np.repeat(np.arange(count), each or rng.integers(2, 9, count))
    x = rng.normal(size=len(level))
    return rng, x, level, 0.3 + 0.5 * x + rng.uniform(0.4, 1.2) * rng.normal(size=count)[level]


def assert_agrees(fit, expected):
    found = fit.coefficient("x")(), fit.variances()["id"][0, 0]
    assert found == pytest.approx(expected[:2], rel=0.01, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_events_and_counts(loss, seed):
    rng, x, level, eta = drawn(seed)
    y = rng.binomial(1, special.expit(eta)) if loss == "logistic" else rng.poisson(np.exp(eta))
    fit = fda.Model("y", [X, LEVELS], loss=loss).fit({"y": y, "x": x, "id": level})
    assert_agrees(fit, by_hand(loss, y, x, level, 1))


@pytest.mark.parametrize("seed", range(3, 5))
def test_the_negative_binomials_dispersion_is_estimated_with_the_variance(seed):
    rng, x, level, eta = drawn(seed)
    y = rng.poisson(np.exp(eta + 1) * rng.gamma(2, 0.5, len(x)))
    fit = fda.Model("y", [X, LEVELS], loss="negative-binomial").fit({"y": y, "x": x, "id": level})
    assert_agrees(fit, expected := by_hand("negative-binomial", y, x, level))
    assert fit.chosen["loss.dispersion"] == pytest.approx(expected[2], rel=0.02)


@pytest.mark.parametrize("each", [1, 4])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_shares_and_rates_with_their_weights_even_one_for_each_level(loss, each):
    rng, x, level, eta = drawn(5 + each, each)
    size = rng.integers(5, 40, len(x))
    y = (
        rng.binomial(size, special.expit(eta))
        if loss == "logistic"
        else rng.poisson(size * np.exp(eta))
    )
    model = fda.Model("y", [X, LEVELS], loss=loss, weights="size")
    fit = model.fit({"y": y / size, "x": x, "id": level, "size": size})
    assert_agrees(fit, by_hand(loss, y, x, level, size))


def test_one_event_for_each_level_is_refused(rng):
    data = {"y": rng.integers(2, size=60), "id": np.arange(60)}
    with pytest.raises(fda.DataError, match="cannot be told from the noise"):
        fda.Model("y", [LEVELS], loss="logistic").fit(data)


def test_slopes_without_an_intercept_also_once_saved(tmp_path):
    rng, x, level, _ = drawn(10)
    x = x + 1
    y = rng.poisson(np.exp(0.5 + x * (0.3 + 0.4 * rng.normal(size=100)[level])))
    term = LEVELS | {"slopes": ["x"], "intercept": False}
    fda.Model("y", [X, term], loss="poisson").fit({"y": y, "x": x, "id": level}).save(
        tmp_path / "m"
    )
    assert_agrees(fit := fda.load(tmp_path / "m"), by_hand("poisson", y, x, level, 1, x))
    assert np.ptp(fit.predict({"x": [0.0] * 3, "id": [0, 1, 2]})) < 1e-12
    with pytest.raises(fda.SpecError, match="leaves the term empty"):
        fda.Model("y", [LEVELS | {"intercept": False}])


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_new_levels_average_is_the_integral_over_levels(loss):
    rng, x, level, eta = drawn(11)
    y = rng.binomial(1, special.expit(eta)) if loss == "logistic" else rng.poisson(np.exp(eta))
    fit = fda.Model("y", [X, LEVELS], loss=loss).fit({"y": y, "x": x, "id": level})
    new = {"x": [1.0, 1.0], "id": [0, 999]}
    law = stats.norm(fit.predict(new, scale="link")[1], fit.variances()["id"][0, 0] ** 0.5)
    mean = law.expect(special.expit if loss == "logistic" else np.exp, lb=-20, ub=20)
    assert fit.predict(new, new_levels="average") == pytest.approx([fit.predict(new)[0], mean])


def test_levels_with_all_events_or_none_warn(rng):
    level = np.arange(200) // 5
    data = {"y": level % 3 == 0, "x": rng.normal(size=200), "id": level}
    with pytest.warns(fda.FdaframeWarning, match="all events or none"):
        fit = fda.Model("y", [X, LEVELS], loss="logistic").fit(data)
    assert fit.variances()["id"][0, 0] < 300


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:id has only 5 levels")
def test_rare_counts_at_their_own_times_keep_a_moderate_variance(seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 200)
    x, level = rng.normal(size=50), np.arange(50) % 5
    y = 1.0 * rng.poisson(np.exp(-2 + np.outer(x, t) + 0.5 * rng.normal(size=(5, 1))[level]))
    y[rng.random(y.shape).argsort(axis=1) >= 6] = np.nan
    data = {"y": fda.Curves(y, t), "x": x, "id": level}
    assert fda.Model("y", [X, LEVELS], loss="poisson").fit(data).variances()["id"][0, 0] < 2
