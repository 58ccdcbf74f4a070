"""Each kind of term: its predictors, its true effect, and how we and the peer write it.

A builder adds its term to a layout. It returns a function that draws a true effect, with a line
for each row and a column for each point of the response. Classes call that function once each.
The peer's numbers of functions follow from the sizes of the data, and never from the truth.
"""

import numpy as np

from tests.studies.estimates.layout import UNITS, log_uniform, pick, sizes, standard, trapezoid


def linear(d, name, alike=0.0):
    """Add a number with a linear effect, and return it standardised."""
    x, _ = d.number(name, alike)
    d.add("scalar", name)
    d.formula.append(d.along(name))
    return x


def group(d):
    """Add a factor of two or three levels with a main effect, and return its codes."""
    codes = d.factor("g", d.rng.integers(2, 4), least=8)
    d.add("scalar", "g")
    for level in range(1, codes.max() + 1):
        d.columns[f"g{level}"] = 1.0 * (codes == level)[d.row]
        d.formula.append(d.along(f"g{level}"))
    return codes


def group_effect(d, codes):
    """Draw an effect for each level but the first."""
    return sum(np.outer(codes == own, d.profile()) for own in range(1, codes.max() + 1))


def scalar(d):
    """Add a number and a factor."""
    x, codes = linear(d, "x"), group(d)
    return lambda: np.outer(x, d.profile()) + group_effect(d, codes)


def bent(d, by=None, shares=1):
    """Write the peer's smooth of x, as one of `shares` smooths that divide the rows."""
    by = f", by={by}" if by else ""
    if d.curve:
        k = f"c({sizes(10 if shares == 1 else 7, d.n // shares)}, {d.k(8 if shares == 1 else 5)})"
        d.formula.append(f"ti(x, t, mc=c(TRUE, FALSE), k={k}{by})")
    else:
        most = 12 if d.kinds["values"] == "classes" else 20
        k = sizes(np.clip(d.n // (5 * shares), 5, most), d.n // (shares + 1), 2)
        d.formula.append(f"s(x, bs='cr', k={k}{by})")


def bend(d, x, place):
    """Draw a function of a number, which may vary along the response."""
    values = x if d.kinds["shape"] == "straight" else standard(d.function(place))
    return np.outer(values, d.profile("smooth"))


def smooth(d):
    """Add a smooth of a number."""
    x, place = d.number("x")
    d.add("smooth", "x")
    bent(d)
    return lambda: bend(d, x, place)


def smooth_by_factor(d):
    """Add a smooth for each level of a factor."""
    (x, place), codes = d.number("x"), group(d)
    count = codes.max() + 1
    d.add("smooth", "x", by="g")
    bent(d, "g", count)
    return lambda: (
        group_effect(d, codes)
        + sum((codes == own)[:, None] * bend(d, x, place) for own in range(count))
    )


def smooth_by_number(d):
    """Add a smooth, and a second one that is multiplied by a number around 25 or around zero."""
    (x, place), w = d.number("x"), standard(d.rng.normal(size=d.n))
    d.keep("w", pick(d.rng, [25, 25, 0]) + 5 * w)
    d.add("scalar", "w")
    d.add("smooth", "x")
    d.add("smooth", "x", by="w")
    if d.curve:  # for a number, the peer's smooth by w holds the main effect of w
        d.formula.append(d.along("w"))
    bent(d, None, 2)
    bent(d, "w", 2)
    return lambda: bend(d, x, place) + w[:, None] * (bend(d, x, place) + 0.5 * d.profile())


def record(d, x, grid):
    """Give our side predictor curves in units of their own."""
    origin, unit = pick(d.rng, UNITS)
    d.data["x"] = d.curves(origin + unit * x, grid)


def predictor(d):
    """Draw curves on their own grid. Return it, the curves, and the peer's view of them.

    With gaps, a fifth of the inner values is missing, and the peer interpolates them.
    """
    s = d.grid(pick(d.rng, ["short", "usual", "uneven"]) if d.curve else d.kinds["grid"])
    x = d.process(s)
    missing = (d.rng.random(x.shape) < 0.2) & (d.kinds["grid"] == "gaps") & (not d.curve)
    missing[:, [0, -1]] = False
    record(d, np.where(missing, np.nan, x), s)
    filled = [np.interp(s, s[~gap], own[~gap]) for own, gap in zip(x, missing, strict=True)]
    d.columns["S"] = np.tile(s, (len(d.row), 1))
    return s, x, np.array(filled)


def surface(d, s):
    """Draw a coefficient at places s, which have a column for each point of the response."""
    return sum(d.function(s) * d.profile("smooth") * size for size in (1, 0.5))


def tensor(d, points):
    """Write the peer's surface, which is te(S, t, by=L) in the quicker form of `peers.R`."""
    d.columns["line"] = 1 + np.arange(len(d.row))
    d.formula.append(f"s(line, bs='given', xt=surface(data, {sizes(12, points)}, {d.k(7)}))")


def leading(x):
    """Keep the principal components that hold 99.9% of the curves' variance, up to 40."""
    u, sizes, v = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    count = min(40, np.searchsorted(np.cumsum(sizes**2) / np.sum(sizes**2), 0.999) + 1)
    return (u * sizes)[:, :count] @ v[:count]


def functional(d):
    """Add the integral of a curve, whose coefficient is a surface if the response is a curve."""
    s, x, filled = predictor(d)
    fpca = d.kinds["term"] == "fpca"
    d.add("functional", "x", **({"basis": "fpca"} if fpca else {}))
    d.columns["L"] = ((leading(filled) if fpca else filled) * trapezoid(s))[d.row]
    if d.curve:
        tensor(d, len(s))
    else:
        most = 20 if d.kinds["values"] == "classes" else 40
        k = sizes(min(most, d.n // 3), min(len(s), d.n // 2), 2)
        d.formula.append(f"s(S, by=L, bs='cr', k={k})")
    return lambda: (x * trapezoid(s)) @ surface(d, s[:, None])


def smooth_of_curve(d):
    """Add the integral of a function of a curve's value and its place."""
    s, x, filled = predictor(d)
    d.add("smooth", "x")
    d.columns |= {"X": filled, "L": np.tile(trapezoid(s), (d.n, 1))}
    k = 4 if d.n < 100 or d.kinds["values"] == "classes" else 6
    d.formula.append(f"te(X, S, by=L, k=c({k}, {k}))")
    return lambda: (np.tanh(x + d.rng.normal()) * d.function(s)) @ trapezoid(s)[:, None]


def concurrent(d):
    """Add a curve that acts at the same moment."""
    x = d.process(d.t)
    record(d, x, d.t)
    d.add("concurrent", "x")
    d.columns["x"] = x[d.row, d.point]
    d.formula.append(d.along("x"))
    return lambda: x * d.profile()


def historical(d):
    """Add a curve's past, all of it or a known stretch of 10% to 40% of the domain."""
    t, x, limited = d.t, d.process(d.t), d.kinds["term"] == "historical with lag"
    record(d, x, t)
    steps = max(3, round(log_uniform(d.rng, 0.1, 0.4) * len(t))) if limited else len(t) - 1
    d.add("historical", "x", **({"max_lag": float(d.unit * t[steps])} if limited else {}))
    weights = np.zeros((len(t), len(t)))  # by the predictor's point, and then the response's
    for now in range(1, len(t)):
        window = slice(max(0, now - steps), now + 1)
        weights[window, now] = trapezoid(t[window])
    back = d.point[:, None] - np.arange(steps + 1)
    past = back.clip(0)
    d.columns["L"] = x[d.row[:, None], past] * weights[past, d.point[:, None]] * (back >= 0)
    d.columns["S"] = d.columns["t"][:, None] - t[past]  # the lag
    tensor(d, steps + 1)
    return lambda: x @ (weights * surface(d, (t - t[:, None]) / t[steps]))


def deviations(d, codes):
    """Draw a normal number or a smooth normal curve for each level, and return each row's."""
    waves = np.array([np.cos(j * np.pi * d.t) / (1 + j) for j in range(4 if d.curve else 1)])
    return (d.rng.normal(size=(codes.max() + 1, len(waves))) @ waves)[codes]


def subjects(d):
    """Draw the number of subjects, of whom there are fewer where the peer is mgcv."""
    term, loss = d.kinds["term"], d.kinds["loss"]
    if d.curve:
        return d.rng.integers(8, 16 if term == "random" else 11)
    binomial_or_count = loss in ("logistic", "poisson") and "events" not in d.kinds["values"]
    if term == "random" and binomial_or_count and d.rng.random() < 0.2:
        return d.n
    most = 300 if uses_lme4(d.kinds) else 40
    return round(log_uniform(d.rng, 8, min(most, d.n // (3 if term == "random" else 3.5))))


def uses_lme4(kinds):
    """Say whether lme4 can fit a design."""
    losses = ("squared", "logistic", "poisson", "negative-binomial")
    random = kinds["term"].startswith("random")
    return random and kinds["response"] == "number" and kinds["loss"] in losses


def varying(d, name, slope=None):
    """Add a random term to both sides."""
    d.add("random", name, **({"slopes": [slope]} if slope else {}))
    d.levels.append((name, slope))
    if uses_lme4(d.kinds):
        d.formula.append(f"({slope or 1} | {name})")
    elif d.curve:
        bys = ["", f", by={slope}"] if slope else [""]
        d.formula += [f"s(t, {name}, bs='fs', k=6{by})" for by in bys]
    else:
        d.formula += [f"s({name}, bs='re')"] + [f"s({name}, {slope}, bs='re')"] * bool(slope)


def random(d):
    """Add subjects, alone or with slopes, sites around them, or items across them.

    The second source of variance is absent in a fifth of the designs that model one.
    """
    term, count = d.kinds["term"], subjects(d)
    who, size = d.factor("subject", count), d.rng.uniform(0.3, 1.2) * (d.rng.random() < 0.8)
    varying(d, "subject", "x" if term == "random slopes" else None)
    if term == "random":
        return lambda: deviations(d, who)
    if term == "random slopes":
        x, tied = linear(d, "x")[:, None], d.rng.uniform(-0.6, 0.6)

        def effect():
            own = deviations(d, who)
            return own + x * (0.5 * d.profile() + size * (tied * own + deviations(d, who)))

        return effect
    if term == "random nested":
        other = d.label("site", who % max(4, count // d.rng.integers(2, 7)))
    else:
        other = d.factor("item", d.rng.integers(5, 8 if d.curve else min(20, d.n // 4)))
    varying(d, d.factors[-1])
    return lambda: deviations(d, who) + size * deviations(d, other)


BUILDERS = {
    "scalar": scalar,
    "smooth": smooth,
    "smooth by factor": smooth_by_factor,
    "smooth by number": smooth_by_number,
    "smooth of curve": smooth_of_curve,
    "functional": functional,
    "fpca": functional,
    "concurrent": concurrent,
    "historical": historical,
    "historical with lag": historical,
    "random": random,
    "random slopes": random,
    "random nested": random,
    "random crossed": random,
}
