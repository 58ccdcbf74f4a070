"""The rows and grid of a design, and the raw material from which its terms are made."""

import numpy as np

import fdaframe as fda

POINTS = {
    "short": (6, 12),
    "usual": (20, 60),
    "long": (100, 200),
    "uneven": (15, 60),
    "gaps": (20, 60),
    "own times": (150, 150),
}
MOST_VALUES = 5000  # of a curve response, so that the peer stays quick
# The origins and units in which predictors and grids are recorded.
UNITS = [(0, 1), (0, 1), (25, 5), (280, 8), (0, 1e-3), (5e4, 1e4)]
AXES = [(0, 1), (0, 1), (0, 24), (900, 800), (1990, 30), (0, 0.003)]


def pick(rng, options):
    """Return one of the options, each with the same chance."""
    return options[rng.integers(len(options))]


def log_uniform(rng, least, most):
    """Return a number whose logarithm is uniform between those of the limits."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def standard(values):
    """Return the values with mean 0 and standard deviation 1."""
    return (values - values.mean()) / values.std()


def trapezoid(grid):
    """Return the weights of the trapezoid rule."""
    steps = np.diff(grid)
    return (np.r_[0, steps] + np.r_[steps, 0]) / 2


def sizes(usual, limit, growth=1.5):
    """Write the peer's number of functions, and the larger one that it takes if they run out."""
    return f"<{min(usual, limit)}|{min(int(growth * usual), limit)}>"


class Layout:
    """A design under construction, which holds our model's inputs beside the peer's.

    The response has `n` rows, on the grid `t` within [0, 1], which is one point for a number.
    The peer gets a long table, with a line for each observed value at (`row`, `point`). Its
    predictors are standardised, as a careful user would have them, while ours keep their units.
    """

    def __init__(self, rng, kinds):
        self.rng, self.kinds, self.curve = rng, kinds, kinds["response"] == "curve"
        self.t = self.grid(kinds["grid"]) if self.curve else np.zeros(1)
        self.origin, self.unit = pick(rng, AXES)
        self.n = round(log_uniform(rng, *self._row_limits()))
        self.seen = self._observed()
        self.row, self.point = np.nonzero(self.seen)
        self.terms, self.data, self.formula, self.columns = [], {}, [], {}
        self.factors, self.levels = [], []
        if self.curve:
            self.columns["t"] = self.t[self.point]
            self.formula.append(self.along())

    def _row_limits(self):
        kinds = self.kinds
        if self.curve:
            each = 6 if kinds["grid"] == "own times" else len(self.t)
            return 30, np.clip(MOST_VALUES / each, 31, 300)
        least = {"events": 50, "classes": 60, "times": 50, "rare events": 200}
        slow = kinds["term"] == "smooth of curve" or kinds["values"] == "classes"
        slow |= kinds["term"].startswith("random") and kinds["values"] == "overdispersed"
        return least.get(kinds["values"], 30), 400 if slow else 1500

    def _observed(self):
        chance = self.rng.random((self.n, len(self.t)))
        rank = chance.argsort(axis=1).argsort(axis=1)
        if self.curve and self.kinds["grid"] == "gaps":
            return (chance > 0.3) | (rank < 2)
        if self.curve and self.kinds["grid"] == "own times":
            return rank < self.rng.integers(3, 10, (self.n, 1))
        return rank >= 0

    def grid(self, kind):
        """Draw a grid from 0 to 1."""
        count = self.rng.integers(*POINTS[kind], endpoint=True)
        if kind != "uneven":
            return np.linspace(0, 1, count)
        steps = self.rng.uniform(0.3, 1.7, count - 1) * np.linspace(1, 5, count - 1)
        return np.r_[0, steps.cumsum()] / steps.cumsum()[-1]

    def curves(self, values, grid=None):
        """Return values as curves, on a grid in the design's own units."""
        return fda.Curves(values, self.origin + self.unit * (self.t if grid is None else grid))

    def number(self, name, alike=0.0):
        """Draw a predictor, and return it standardised, with each value's place in [0, 1].

        The place of a skewed predictor is on the scale of its logarithm. `alike` is a standard
        score with which a predictor that is not even is correlated.
        """
        score = self.rng.normal(size=self.n) + 0.5 * alike
        if self.kinds["variables"] == "even":
            score = self.rng.random(self.n)
        skewed = self.kinds["variables"] == "skewed"
        values = np.exp(self.rng.uniform(0.6, 1.5) * score) if skewed else score
        origin, unit = pick(self.rng, UNITS)
        self.keep(name, origin + unit * values)
        return standard(values), (score - score.min()) / np.ptp(score)

    def keep(self, name, values):
        """Give a numeric predictor to both sides."""
        self.data[name], self.columns[name] = values, standard(values)[self.row]

    def factor(self, name, count, least=1):
        """Draw a factor with at least `least` rows at each level, and return its codes."""
        codes = np.arange(self.n) % count
        if self.kinds["balance"] == "unbalanced":
            shares = self.rng.dirichlet(np.full(count, 1.5))
            codes[least * count :] = self.rng.choice(count, self.n - least * count, p=shares)
        return self.label(name, self.rng.permutation(codes))

    def label(self, name, codes):
        """Give a factor to both sides, and return its codes."""
        self.data[name] = np.array([f"{name}{code:04}" for code in codes])
        self.columns[name] = codes[self.row]
        self.factors.append(name)
        return codes

    def process(self, grid):
        """Draw standardised predictor curves, which are either smooth or as rough as a walk."""
        apart = abs(grid - grid[:, None]) / log_uniform(self.rng, 0.04, 0.3)
        covariance = pick(self.rng, [np.exp(-apart), np.exp(-(apart**2) / 2)])
        root = np.linalg.cholesky(covariance + 0.003 * np.eye(len(grid)))
        values = self.rng.normal(size=(self.n, len(grid))) @ root.T
        return standard(np.exp(0.7 * values) if self.kinds["variables"] == "skewed" else values)

    def function(self, at, shape=None):
        """Draw a function on [0, 1] of the design's shape, and return it at these places."""
        rng, shape = self.rng, shape or self.kinds["shape"]
        if shape == "straight":
            return rng.normal() + pick(rng, [-2, 2]) * (at - 0.5)
        wave = np.sin(2 * np.pi * (rng.uniform(0.4, 1.6) * at + rng.random()))
        if shape == "smooth":
            return wave + 0.5 * rng.normal()
        centres, width = rng.uniform(0.15, 0.85, 2), rng.uniform(0.03, 0.08)
        first, second = (np.exp(-(((at - centre) / width) ** 2)) for centre in centres)
        return 0.15 * wave + first + rng.uniform(-1, 1) * second

    def profile(self, shape=None):
        """Draw how an effect varies along the response, which for a number is only its sign."""
        if not self.curve:
            return np.array([pick(self.rng, [-1.0, 1.0])])
        return self.function(self.t, shape)

    def add(self, kind, variable, **options):
        """Add a term to our model, under the design's penalty unless it is random."""
        if kind != "random" and self.kinds["penalty"] != "none":
            options["penalty"] = self.kinds["penalty"]
        self.terms.append({"type": kind, "variables": variable, **options})

    def k(self, usual, growth=1.5):
        """Write the peer's numbers of functions along the response."""
        return sizes(usual, len(self.t), growth)

    def along(self, by=None):
        """Return the peer's term for a coefficient, which for a curve varies along it."""
        if not self.curve:
            return by
        return f"s(t, bs='cr', k={self.k(25, 2)}" + (f", by={by})" if by else ")")
