"""Each kind of response: its true η, its values, and the size of its noise.

The noise is a standard deviation on the scale of η. Where noise is added to η, it is that of a
normal distribution with the same interquartile range, so that outliers do not widen any limit.
Under a likelihood it is 1 / √(the mean Fisher information that one value holds about its η):

    logistic            trials × p(1 − p)        gamma         the shape
    poisson             μ                        multinomial   p(1 − p), over the classes too
    negative binomial   μ / (1 + αμ)             cox           the share of times with an event
"""

from typing import NamedTuple

import numpy as np
from scipy import signal, special, stats

from tests.studies.estimates.layout import log_uniform, pick

# The effects' standard deviation: over the noise's, and on the scale of a logarithm.
RATIOS = {"none": 0, "weak": 0.2, "moderate": 0.55, "strong": 2, "overwhelming": 30}
LOGS = {"none": 0, "weak": 0.2, "moderate": 0.5, "strong": 1, "overwhelming": 2}
# The response's level, and the unit of its noise.
UNITS = {
    "plain": (0, 1),
    "near 1013": (1013, 0.5),
    "near 1e4": (1e4, 3),
    "tiny": (0, 1e-4),
    "huge": (3e6, 1e6),
}


class Response(NamedTuple):
    """The values, their true η with any offset, the noise, and what each side is told."""

    y: np.ndarray
    eta: np.ndarray
    noise: float
    options: dict
    peer: dict


def baseline(d):
    """Draw the intercept's course along the response."""
    return d.profile("smooth") if d.curve else np.zeros(1)


def on_logs(d, effect, size=None, reach=5):
    """Scale an effect for a link, and keep even the farthest row within an ordinary range."""
    size = LOGS[d.kinds["signal"]] if size is None else size
    return effect * min(size, reach / abs(effect).max())


def errors(d, shape):
    """Draw noise whose centre, or whose quantile at the returned level, is zero."""
    rng, kind = d.rng, d.kinds["values"]
    if kind == "quantile":
        level, law = pick(rng, [0.1, 0.25, 0.75, 0.9]), pick(rng, [stats.norm(), stats.gamma(3)])
    else:
        level, law = 0.5, stats.t(3) if kind in ("heavy", "median") else stats.norm()
    spread = (law.ppf(0.75) - law.ppf(0.25)) / 1.349
    values = (law.rvs(shape, random_state=rng) - law.ppf(level)) / spread
    if kind == "outliers":
        values += (rng.random(shape) < rng.uniform(0.03, 0.12)) * rng.normal(0, 12, shape)
    if d.kinds["along"] == "correlated":
        rho = rng.uniform(0.3, 0.8)
        values[:, 1:] *= np.sqrt(1 - rho**2)
        values = signal.lfilter([1], [1, -rho], values, axis=1)
    return values, level


def additive(d, effect):
    """Add noise to η, for the squared, robust and quantile losses."""
    origin, unit = UNITS[d.kinds["units"]]
    size, (noise, level) = RATIOS[d.kinds["signal"]], errors(d, effect.shape)
    eta = origin + unit * (size * effect + max(size, 1) * baseline(d))
    quantile = d.kinds["values"] == "quantile"
    options = {"loss": {"type": "quantile", "level": level}} if quantile else {}
    return Response(eta + unit * noise, eta, unit, options, {"level": level})


def binomial(d, effect):
    """Draw events, or shares of events with the trials as weights."""
    rng, kind = d.rng, d.kinds["values"]
    level = -3 if kind == "rare events" else rng.uniform(-1, 1)
    eta = level + on_logs(d, effect, 1.3 * LOGS[d.kinds["signal"]], 8) + 0.5 * baseline(d)
    trials = rng.integers(2, pick(rng, [8, 60]), d.n) if kind == "shares" else np.ones(d.n, int)
    p, options = special.expit(eta), {}
    if kind == "shares":
        d.data["trials"], d.columns["trials"] = trials, trials[d.row]
        options = {"weights": "trials"}
    y = rng.binomial(trials[:, None], p) / trials[:, None]
    return Response(y, eta, np.mean(trials[:, None] * p * (1 - p)) ** -0.5, options, {})


def counts(d, effect):
    """Draw counts. An exposure is an offset, or else the weight of a rate, on our side."""
    rng, kind = d.rng, d.kinds["values"]
    eta = np.log(log_uniform(rng, 0.4, 100)) + on_logs(d, effect, reach=4) + 0.5 * baseline(d)
    exposed = kind in ("counts with offset", "rates")
    logs = rng.normal(0, 0.7, (d.n, 1)) * exposed
    mean = np.exp(eta + logs)
    alpha = log_uniform(rng, 0.1, 1.5) if kind == "overdispersed" else 0
    y = rng.poisson(mean * (rng.gamma(1 / alpha, alpha, mean.shape) if alpha else 1))
    noise, options = np.mean(mean / (1 + alpha * mean)) ** -0.5, {}
    if exposed:
        d.columns["logs"] = logs[d.row, 0]
    if kind == "rates":
        d.data["exposure"], d.columns["y"] = np.exp(logs[:, 0]), y[d.seen]
        return Response(y / np.exp(logs), eta, noise, {"weights": "exposure"}, {"rate": True})
    if exposed:
        d.data["logs"], options = logs[:, 0], {"offset": "logs"}
    return Response(1.0 * y, eta + logs, noise, options, {})


def amounts(d, effect):
    """Draw gamma amounts, which at a high level vary by a small share of it."""
    origin, unit = UNITS[d.kinds["units"]]
    noise = unit / origin if origin else log_uniform(d.rng, 0.1, 1)
    size = min(RATIOS[d.kinds["signal"]] * noise, 2)
    eta = np.log(origin or unit) + on_logs(d, effect, size) + max(size, noise) * baseline(d)
    return Response(d.rng.gamma(noise**-2, np.exp(eta) * noise**2), eta, noise, {}, {})


def classes(d, effect):
    """Draw one of three labels, from an effect with a column for each."""
    eta = on_logs(d, effect) + d.rng.normal(0, 0.5, 3) * (d.kinds["balance"] == "unbalanced")
    codes, p = (eta + d.rng.gumbel(size=eta.shape)).argmax(axis=1), special.softmax(eta, axis=1)
    d.columns["y"] = codes
    return Response(np.array(list("abc"))[codes, None], eta, np.mean(p * (1 - p)) ** -0.5, {}, {})


def times(d, effect):
    """Draw censored Weibull times, which are rounded into ties in a third of the designs."""
    rng, eta = d.rng, on_logs(d, effect)
    power = 1 / rng.uniform(0.7, 2)
    time = (rng.exponential(size=eta.shape) / np.exp(eta)) ** power
    end = rng.exponential(log_uniform(rng, 0.7, 10), eta.shape) ** power
    y, event = np.minimum(time, end), 1.0 * (time <= end)[:, 0]
    if rng.random() < 1 / 3:
        y = np.ceil(20 * y / np.median(y))
    d.data["event"] = d.columns["event"] = event
    options = {"loss": {"type": "cox", "event": "event"}}
    return Response(y * UNITS[d.kinds["units"]][1], eta, event.mean() ** -0.5, options, {})


def respond(d, effect):
    """Draw the design's response around an effect whose standard deviation is about 1."""
    by_loss = {
        "logistic": binomial,
        "poisson": counts,
        "negative-binomial": counts,
        "gamma": amounts,
        "multinomial": classes,
        "cox": times,
    }
    return by_loss.get(d.kinds["loss"], additive)(d, effect)
