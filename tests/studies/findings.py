"""Findings: false claims and power"""

import numpy as np

import fdaframe as fda
from tests import shared, simulations
from tests.studies.harness import mean_row, replicate

# The tests use no penalty, tuner or basis along the response, so nothing is tuned here.
FIXED = {"penalty": {"type": "ridge", "strength": 0.01}, "roughness": 0}
MOST_FALSE = 0.07


def model(kind, variables="x*", groups=None, basis=None, **options):
    term = {"type": kind, "variables": variables, "basis": basis, **FIXED}
    return fda.Model("y", [term], tuner={"type": "bic", "groups": groups}, **options)


def judged(found, beta, t):
    """Count a stretch as false if any of its points has no effect, or one of the other sign."""
    false, covered = False, np.zeros(beta.shape, bool)
    for row in found.itertuples():
        j, inside = int(row.variable[1:]), (t >= row.start) & (t <= row.stop)
        false |= not beta[j].any() or (row.sign * beta[j, inside] <= 0).any()
        covered[j] |= inside
    true = np.flatnonzero(beta.any(axis=1))
    power = {f"x{j}": f"x{j}" in set(found["variable"]) for j in true}
    return {"false": false, **power} | ({"support": covered[beta != 0].mean()} if len(true) else {})


def bumps(rng, n=80, p=12, size=1.0, change=None, options=None, control="fwer"):
    data, beta = simulations.bumps(rng, n, p, 100, size)
    if change:
        change(rng, data, beta)
    fit = model("scalar", basis={"type": "bspline", "n_basis": 4}, **options or {}).fit(data)
    return judged(fit.findings(control=control), beta, data["y"].grid)


def noise_of(data, beta):
    return data["y"].values - np.column_stack([data[f"x{j}"] for j in range(len(beta))]) @ beta


def growing_noise(rng, data, beta):
    data["y"].values += (np.exp(0.7 * data["x1"]) / 1.6 - 1)[:, None] * noise_of(data, beta)


def shifted(rng, data, beta):
    data["y"].values[:8] += 10


def gaps(rng, data, beta):
    data["y"].values[rng.random(data["y"].values.shape) < 0.3] = np.nan


def own_times(rng, data, beta):
    row, point = np.nonzero(rng.random(data["y"].values.shape).argsort(axis=1) < 6)
    table = np.full_like(data["y"].values, np.nan)
    table[row, point] = data["y"].values[row, point]
    data["y"].values = table


def subjects(rng):
    """x0 and x1 vary between 8 subjects, and x2 and x3 within. Each has a curve and a slope."""
    data, beta = simulations.bumps(rng, 240, 4, 100, 0.0)
    who, t = np.repeat(np.arange(8), 30), data["y"].grid
    own = rng.normal(size=(2, 8, 6)) @ simulations.splines(t, 6).T
    data |= {"x0": 1.0 * (who % 2), "x1": rng.normal(size=8)[who], "who": who}
    beta = simulations.bumps(rng, 2, 4, 100)[1] * np.c_[[5, 0, 0, 2]]
    data["y"].values += own[0, who] + 0.2 * data["x2"][:, None] * own[1, who]
    data["y"].values += np.column_stack([data[f"x{j}"] for j in range(4)]) @ beta
    return judged(model("scalar", groups="who").fit(data).findings(), beta, t)


def whole(found, true):
    names = set(found["variable"])
    return {"false": bool(names - set(true)), "found": np.mean([name in names for name in true])}


def walks(rng, p):
    found = model("functional").fit(simulations.walks(rng, 200, p)).findings()
    return whole(found, ["x0", "x1", "x2"])


def surface(rng, kind):
    """Three predictor curves with correlation 0.5, of which the first has a historical effect."""
    t, common = np.linspace(0, 1, 30), rng.normal(size=(60, 30))
    x = [(common + rng.normal(size=(60, 30))).cumsum(axis=1) / 8 for _ in range(3)]
    y = simulations.history(x[0], t, lambda s, t: 6 * np.maximum(1 - (t - s) / 0.4, 0))
    y += rng.normal(size=y.shape).cumsum(axis=1) / 8
    data = {f"x{j}": fda.Curves(own, t) for j, own in enumerate(x)} | {"y": fda.Curves(y, t)}
    return whole(model(kind).fit(data).findings(), ["x0"])


def real_data():
    """Return the response, the predictors and any groups of each data set."""
    bikes, eeg, dti = (shared.table(own) for own in ("bikeshare", "eeg_attention", "dti"))
    names = ["working_day", "holiday", "weather", "mean_temperature"]
    return {
        "bike share": (shared.curves("bikeshare/rentals"), {n: bikes[n] for n in names}, None),
        "EEG": (shared.curves("eeg_attention/FPz"), {"position": eeg["position"]}, None),
        "DTI": (shared.curves("dti/cca"), {n: dti[n] for n in ("case", "sex")}, dti["subject"]),
    }


def real_findings(y, predictors, subject):
    groups = {} if subject is None else {"subject": subject}
    fit = model("scalar", list(predictors), *groups).fit({"y": y, **predictors, **groups})
    return fit.findings()


def shuffled(rng, y, predictors, subject):
    rows = rng.permutation(len(y))
    if subject is not None:
        _, first, own = np.unique(subject, return_index=True, return_inverse=True)
        rows = rng.permutation(first)[own]
    return {
        "false": len(real_findings(y, {n: x[rows] for n, x in predictors.items()}, subject)) > 0
    }


def rows(label, results, least=None):
    yield mean_row(f"{label}: any false claim", results.pop("false"), most=MOST_FALSE)
    for key, values in results.items():
        what = {"support": "share of the support", "found": "true variables found"}.get(key)
        yield mean_row(f"{label}: {what or key + ' found'}", values, least=(least or {}).get(key))


FURTHER = {
    "pure noise": (80, 12, 0.0),
    "20 rows, 4 predictors": (20, 4, 3.0),
    "20 rows, 12 predictors": (20, 12, 6.0),
    "noise that grows with x1": (80, 12, 1.0, growing_noise),
    "10% shifted, robust": (80, 12, 1.0, shifted, {"loss": {"type": "huber", "threshold": 1.5}}),
    "whitened": (80, 12, 1.0, None, {"whiten": True}),
    "30% gaps": (80, 12, 1.0, gaps),
    "300 curves of 6 values": (300, 6, 1.0, own_times),
    "60 rows, 100 predictors": (60, 100, 3.0),
}


def run(count):
    count *= 4
    yield from rows("bumps", replicate(bumps, count), {"x0": 0.95, "x3": 0.7, "support": 0.3})
    yield from rows("19 walks", replicate(walks, count, 19), {"found": 0.98})
    yield from rows("116 walks", replicate(walks, count, 116), {"found": 0.95})
    count //= 2
    for label, arguments in FURTHER.items():
        yield from rows(label, replicate(bumps, count, *arguments))
    yield from rows("8 subjects of 30 curves", replicate(subjects, count))
    for kind in ("functional", "historical"):
        yield from rows(f"a {kind} surface", replicate(surface, count, kind))
    for label, arguments in real_data().items() if shared.DATA.exists() else ():
        false = replicate(shuffled, count, *arguments)["false"]
        yield mean_row(f"{label}, shuffled: any claim", false, most=0.08)
