"""Draw one design from its seed: the data, the truth, our model and the peer's."""

from typing import NamedTuple

import numpy as np

import fdaframe as fda
from tests.studies.estimates.kinds import draw_kinds
from tests.studies.estimates.layout import Layout, standard
from tests.studies.estimates.terms import BUILDERS, linear, uses_lme4
from tests.studies.estimates.values import respond


class Design(NamedTuple):
    """A drawn study. `design.error(design.eta(design.model.fit(design.data)))` is our error."""

    kinds: dict
    model: fda.Model
    data: dict
    truth: np.ndarray  # η at each observed value, with a column for each class if there are any
    noise: float
    seen: np.ndarray  # which values of the response were observed
    levels: list  # each random term's variable, and its slope or None
    peer: dict  # the peer's engine, formula and options
    columns: dict  # the peer's data

    def eta(self, fit):
        """Return our estimate of η, laid out as the truth is."""
        if self.kinds["response"] == "curve":
            return fit.predict(self.data, self.data["y"].grid, "link")[self.seen]
        return fit.predict(self.data, scale="link")

    def error(self, eta):
        """Return the root mean square of η − the truth, less any constant that has no meaning."""
        apart = np.reshape(eta, self.truth.shape) - self.truth
        if self.kinds["loss"] in ("multinomial", "cox"):
            apart = apart - apart.mean(axis=-1, keepdims=True)
        return float(np.sqrt(np.mean(apart**2)))


def unit_size(effect):
    """Centre an effect over the rows, and give it a root mean square of 1."""
    return (effect - effect.mean(axis=0)) / np.sqrt(effect.var(axis=0).mean())


def effects(d):
    """Add the design's terms, and return the sum of their true effects."""
    main, count = BUILDERS[d.kinds["term"]](d), 3 if d.kinds["loss"] == "multinomial" else 1
    total = unit_size(np.hstack([main() for _ in range(count)]))
    alike = standard(total[:, total.shape[1] // 2])
    if d.kinds["beside"] == "a covariate":
        z = linear(d, "z", alike)
        total += 0.5 * np.hstack([np.outer(z, d.profile("smooth")) for _ in range(count)])
    if d.kinds["beside"] == "useless covariates":
        for name in ("z1", "z2"):
            linear(d, name, alike)
    return total * d.rng.uniform(0.7, 1.4)


def engine(kinds):
    """Name the package that fits the peer's model."""
    if kinds["term"] == "scalar" and kinds["response"] == "number":
        return "statsmodels"
    return "lme4" if uses_lme4(kinds) else "mgcv"


def draw(seed, only=None):
    """Return a seed's design. `only` holds some kinds fixed, as in {"term": "smooth"}."""
    rng = np.random.default_rng(seed)
    kinds = draw_kinds(rng, only or {})
    d = Layout(rng, kinds)
    response = respond(d, effects(d))
    d.data["y"] = d.curves(np.where(d.seen, response.y, np.nan)) if d.curve else response.y[:, 0]
    d.columns.setdefault("y", response.y[d.seen])
    if kinds["along"] == "correlated":
        d.columns["first"] = np.r_[1, np.diff(d.row)]
    peer = response.peer | {
        "engine": engine(kinds),
        "loss": kinds["loss"],
        "terms": d.formula,
        "factors": d.factors,
        "curve": d.curve,
        "select": kinds["penalty"] != "none",
    }
    return Design(
        kinds | {"rows": d.n, "points": len(d.t), "peer": peer["engine"]},
        fda.Model("y", d.terms, **{"loss": kinds["loss"]} | response.options),
        d.data,
        response.eta if kinds["loss"] == "multinomial" else response.eta[d.seen],
        float(response.noise),
        d.seen,
        d.levels,
        peer,
        {name: np.asarray(own, dtype=float) for name, own in d.columns.items()},
    )
