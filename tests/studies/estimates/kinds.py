"""The kinds of design, and how often each is drawn."""

import numpy as np

# Each factor's levels, with their relative frequencies.
FACTORS = {
    "term": {
        "scalar": 4,
        "smooth": 4,
        "smooth by factor": 1.5,
        "smooth by number": 1.5,
        "smooth of curve": 0.5,
        "functional": 5,
        "fpca": 1,
        "concurrent": 1.5,
        "historical": 1,
        "historical with lag": 1.5,
        "random": 3.5,
        "random slopes": 1.5,
        "random nested": 1.2,
        "random crossed": 1.2,
    },
    "response": {"number": 2, "curve": 1},
    "values": {
        "normal": 9,
        "heavy": 1.5,
        "outliers": 1.5,
        "median": 1,
        "quantile": 1.5,
        "events": 2,
        "rare events": 0.7,
        "shares": 1.3,
        "counts": 1.3,
        "counts with offset": 1.2,
        "rates": 0.5,
        "overdispersed": 1.5,
        "amounts": 1.5,
        "classes": 1.5,
        "times": 1.5,
    },
    "signal": {"none": 1, "weak": 2, "moderate": 3, "strong": 3, "overwhelming": 1.5},
    "shape": {"straight": 1, "smooth": 3, "sharp": 2},
    "variables": {"even": 2, "normal": 2, "skewed": 2},
    "balance": {"balanced": 1, "unbalanced": 1},
    "grid": {"short": 2, "usual": 3, "long": 2, "uneven": 2, "gaps": 2, "own times": 2},
    "along": {"independent": 2, "correlated": 1},
    "units": {"plain": 3, "near 1013": 1, "near 1e4": 1, "tiny": 1, "huge": 1},
    "beside": {"nothing": 1, "a covariate": 1, "useless covariates": 1},
    "penalty": {"none": 17, "group-lasso": 2, "group-scad": 0.5, "group-enet": 0.5},
}
LOSSES = {
    "normal": "squared",
    "heavy": "huber",
    "outliers": "exponential-squared",
    "median": "absolute",
    "quantile": "quantile",
    "events": "logistic",
    "rare events": "logistic",
    "shares": "logistic",
    "counts": "poisson",
    "counts with offset": "poisson",
    "rates": "poisson",
    "overdispersed": "negative-binomial",
    "amounts": "gamma",
    "classes": "multinomial",
    "times": "cox",
}
NEED_A_CURVE = {"concurrent", "historical", "historical with lag"}
NEED_A_NUMBER = {"smooth of curve", "fpca"}
ON_CURVES = NEED_A_CURVE | NEED_A_NUMBER | {"functional"}


def draw_kinds(rng, only):
    """Draw a level of each factor that suits the earlier ones, or take it from `only`."""
    kinds = {}
    for name, levels in FACTORS.items():
        suitable = {level: own for level, own in levels.items() if suits(name, level, kinds)}
        total = sum(suitable.values())
        drawn = rng.choice(list(suitable), p=[own / total for own in suitable.values()])
        kinds[name] = only.get(name, str(drawn))
    if kinds["response"] == "number" and kinds["term"] not in ON_CURVES:
        kinds["grid"] = "none"
    return kinds | {"loss": LOSSES[kinds["values"]]}


def suits(name, level, kinds):
    """Say whether a factor's level makes sense beside the kinds that were drawn before it."""
    term, curve = kinds.get("term", ""), kinds.get("response") == "curve"
    match name, level:
        case "response", "number":
            return term not in NEED_A_CURVE
        case "response", "curve":
            return term not in NEED_A_NUMBER
        case "values", "classes" | "times":
            return not (curve or term.startswith("random"))  # the product takes neither
        case "grid", "own times":
            return curve
        case "grid", "uneven":
            return term != "historical with lag"
        case "along", "correlated":
            return curve and kinds["values"] == "normal"
        case "penalty", _ if level != "none":
            return not (term.startswith("random") and kinds["beside"] == "nothing")
    return True


def seeds_with(seeds, kinds):
    """Return those of the seeds whose designs are of these kinds."""
    drawn = {seed: draw_kinds(np.random.default_rng(seed), {}) for seed in seeds}
    return [seed for seed, own in drawn.items() if kinds.items() <= own.items()]
