"""Fit drawn designs on both sides, and record one line for each."""

import os
import signal
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fdaframe as fda
from tests.studies.estimates import peers
from tests.studies.estimates.designs import draw

PATIENCE = 60  # CPU seconds for one of our fits, after which it counts as a crash
NEAR_ZERO = 0.01  # of the noise's variance
BLANK = {
    "ours": np.nan,
    "theirs": np.nan,
    "variance_gap": np.nan,
    "our_variances": "",
    "their_variances": "",
    "warnings": "",
    "refusal": "",
    "crash": "",
    "peer_failure": "",
}


def give_up(*_):
    """Stop a fit that has run out of time."""
    raise TimeoutError(f"over {PATIENCE} CPU seconds")


def standard_variances(design, fit):
    """Return our variances as the peer has them, with any slope's variable standardised."""
    covariances = fit.variances()
    found = {"(noise)": np.diag(covariances["(noise)"])}
    for name, slope in design.levels:
        change = np.eye(1)
        if slope:
            change = np.array([[1, design.data[slope].mean()], [0, design.data[slope].std()]])
        found[name] = np.diag(change @ covariances[name] @ change.T)
    return found


def compare_variances(design, fit, peer):
    """Return both sides' variances over that of the noise, and their greatest relative gap.

    A gap is relative to the peer's variance, or to a hundredth of the noise's if that is more. So
    to agree with a zero to 1% is to lie under a ten-thousandth of the noise's variance.
    """
    found = standard_variances(design, fit)
    ours = np.concatenate([found[name] for name in peer]) / design.noise**2
    theirs = np.concatenate(list(peer.values())) / design.noise**2
    return {
        "variance_gap": np.max(abs(ours - theirs) / np.maximum(theirs, NEAR_ZERO)),
        "our_variances": " ".join(f"{own:.5g}" for own in ours),
        "their_variances": " ".join(f"{own:.5g}" for own in theirs),
    }


def our_side(design, peer):
    """Fit our model, and return its error, its warnings and how its variances compare."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = design.model.fit(design.data)
    said = [str(own.message) for own in caught if issubclass(own.category, fda.FdaframeWarning)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fda.FdaframeWarning)
        line = {"ours": design.error(design.eta(fit))}
    if not np.isfinite(line["ours"]):
        raise ArithmeticError("the estimate is not finite")
    if peer.get("variances") and design.kinds["penalty"] == "none":  # else the models differ
        line |= compare_variances(design, fit, peer["variances"])
    return line | {"warnings": " | ".join(dict.fromkeys([*fit.warnings, *said]))}


def trial(seed, cache=None):
    """Return a seed's line of the table."""
    design = draw(seed)
    peer = peers.answer(design, cache)
    line = {"seed": seed, **design.kinds, "noise": design.noise, **BLANK}
    if "failure" in peer:
        line["peer_failure"] = peer["failure"]
    else:
        line["theirs"] = design.error(peer["eta"])
    start, handler = time.process_time(), signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        line |= our_side(design, peer)
    except Exception as error:
        cause = error.__cause__ or error
        refused = isinstance(error, fda.FdaframeError) and not isinstance(cause, TimeoutError)
        line["refusal" if refused else "crash"] = f"{type(error).__name__}: {error}"[:200]
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
    return line | {"seconds": time.process_time() - start, "peer_seconds": peer.get("seconds", 0)}


def trials(seeds, cache=None, jobs=None):
    """Return a table with a line for each seed. R first fits whatever the cache lacks."""
    cache = cache or peers.default_cache()
    for first in range(0, len(seeds), peers.BATCH):
        peers.fill((draw(seed) for seed in seeds[first : first + peers.BATCH]), cache)
    parallel = Parallel(n_jobs=jobs or int(os.environ.get("STUDY_JOBS", -1)))
    return pd.DataFrame(parallel(delayed(trial)(seed, cache) for seed in seeds))
