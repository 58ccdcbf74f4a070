"""Claims on real data: of what cannot matter, and in designed experiments"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import fdaframe as fda
from tests import shared
from tests.studies.harness import Row, mean_row, replicate

MOST_FALSE = 0.08
DAY = ["working_day", "weather", "mean_temperature"]


def scalars(*names, **options):
    return {"type": "scalar", "variables": list(names), **options}


def drifting(rng, persistence):
    """Add two unrelated series to the bike share, whose ids are dates."""
    frame = pd.read_csv(shared.ROOT / "specs/data/bikeshare/days.csv", index_col=0)
    start = 500  # days in which the series forget that they began at zero
    noise = rng.normal(size=(2, start + len(frame)))
    frame["a"], frame["b"] = lfilter([1], [1, -persistence], noise)[:, start:]
    named = set(fda.Model("rentals", [scalars(*DAY, "a", "b")]).fit(frame).findings().variable)
    return {"false": bool(named & {"a", "b"}), "found": named >= set(DAY)}


def later_pollution(name, years):
    days = pd.read_csv(shared.DATA / "chicago/days.csv")
    days["later"] = np.roll(days[name], -365 * years)
    terms = [
        {"type": "smooth", "variables": "time", "basis": {"type": "bspline", "n_basis": 100}},
        {"type": "smooth", "variables": "temp"},
        scalars("dow", "later"),
    ]
    model = fda.Model("death", terms, loss="poisson", time="time")
    return "later" in set(model.fit(days.dropna(subset="later")).findings().variable)


def random_labels(rng, events, size, marked):
    rows = rng.choice(len(events.values), size, replace=False)
    data = {"y": fda.Curves(events.values[rows], events.grid), "label": np.arange(size) < marked}
    fit = fda.Model("y", [scalars("label")], loss="logistic").fit(data)
    return {"false": len(fit.findings()) > 0}


def false_claims(count):
    for persistence in (0.8, 0.97):
        found = replicate(drifting, 2 * count, persistence)
        label = f"bike share, two series with φ = {persistence}"
        yield mean_row(f"{label}: either is claimed", found["false"], most=MOST_FALSE)
        yield mean_row(
            f"{label}: the day, weather and temperature are found", found["found"], least=0.95
        )
    rain = shared.curves("nyc_weather/precipitation", shared.ROOT / "specs/data")
    at = shared.table("nyc_weather", shared.ROOT / "specs/data")["airport"] == "EWR"
    rain = fda.Curves(np.where(np.isnan(rain.values), np.nan, rain.values > 0)[at], rain.grid)
    false = replicate(random_labels, 2 * count, rain, at.sum(), 30)["false"]
    yield mean_row("rain, random labels on 30 days", false, most=MOST_FALSE)
    if shared.DATA.exists():
        false = replicate(random_labels, 2 * count, shared.curves("lick/lick"), 60, 30)["false"]
        yield mean_row("licks, random labels on 30 and 30 trials", false, most=MOST_FALSE)
        claims = [later_pollution(name, years) for name in ("o3", "pm10") for years in range(1, 6)]
        yield Row("Chicago, pollution of later years: claims of 10", sum(claims), np.nan, most=2)


def spans(found):
    return ", ".join(f"{own.start:g} to {own.stop:g}" for own in found.itertuples())


def experiments():
    arch = pd.read_csv(shared.DATA / "biomechanics/arch.csv", index_col=0)
    first, second = (
        own.sort_values("subject").filter(like="y_") for _, own in arch.groupby("condition")
    )
    differences = fda.Curves(second.to_numpy() - first.to_numpy(), np.arange(first.shape[1]))
    found = fda.Model("y", []).fit({"y": differences}).findings()
    off = np.abs(found[["start", "stop"]].to_numpy() - [96, 100]).max() if len(found) else np.inf
    yield Row(f"arch ({spans(found)}): points off", off, np.nan, "spm1d: 96 to 100", most=2)

    speed = pd.read_csv(shared.DATA / "biomechanics/speed_rm.csv", index_col=0)
    terms = [scalars("speed", categorical="speed"), {"type": "random", "variables": "subject"}]
    found = fda.Model("y", terms).fit(speed).compare("speed")
    theirs = [(0, 31), (36, 66), (78, 88), (93, 100)]
    met = sum(((found.start <= stop) & (found.stop >= start)).any() for start, stop in theirs)
    yield Row("walking speeds: stretches overlapped", met, np.nan, "spm1d: 4", least=4)

    a, b, c = "visibility", "emotion", "direction"
    terms = [scalars(a, b, c), scalars(a, by=b), scalars(a, b, by=c), scalars(a, by=[b, c])]
    model = fda.Model("erp", [*terms, {"type": "random", "variables": "subject"}])
    found = model.fit(pd.read_csv(shared.DATA / "erp_attention/erp.csv", index_col=0)).findings()
    main = found[~found.effect.str.contains(":") & (found.variable == a)]
    off = np.abs(main[["start", "stop"]].to_numpy() - [124, 251]).max() if len(main) else np.inf
    yield Row(
        f"attention, visibility ({spans(main)}): ms off",
        off,
        np.nan,
        "permuco: 124 to 251",
        most=10,
    )
    yield Row("attention: other claims", len(found) - len(main), np.nan, "permuco: 0", most=0)


def bump(rng, n, paired):
    """Set our placing of a bump in smooth noise against spm1d's rule, from random field theory."""
    t, group = np.arange(101.0), np.repeat([0, 1], n)
    y = 5.5 * gaussian_filter1d(rng.normal(size=(2 * n, 181)), 8.5)[:, 40:141]
    y[n:] += (1.15 if paired else 1) * 4.6 / n**0.5 * np.exp(-0.5 * ((t - 50) / 8) ** 2)
    data = {"y": fda.Curves(y, t), "group": group, "subject": np.tile(np.arange(n), 2)}
    terms = [scalars("group"), *[{"type": "random", "variables": "subject"}] * paired]
    ours = fda.Model("y", terms).fit(data).findings().start.notna().any()
    test = stats.ttest_rel(y[n:], y[:n]) if paired else stats.ttest_ind(y[n:], y[:n])
    top, df = np.abs(test.statistic).max(), n - 1 if paired else 2 * n - 2
    # The expected number of upcrossings (Worsley, 1994), for noise of this smoothness.
    crossings = 100 / (2**0.5 * 8.5) / (2 * np.pi) * (1 + top**2 / df) ** ((1 - df) / 2)
    return {"ours": ours, "theirs": 1 - np.exp(-stats.t.sf(top, df) - crossings) <= 0.025}


def run(count):
    warnings.simplefilter("ignore", fda.FdaframeWarning)
    yield from false_claims(count)
    if shared.DATA.exists():
        yield from experiments()
    for label, *design in (
        ("10 and 10", 10, False),
        ("10 pairs", 10, True),
        ("20 and 20", 20, False),
    ):
        found = replicate(bump, 6 * count, *design)
        theirs = found["theirs"].mean()
        yield mean_row(
            f"a bump is placed, {label}",
            found["ours"],
            f"random fields: {theirs:.3f}",
            least=theirs - 0.03,
        )
