"""Get the peers' answers: from statsmodels at once, and from R through a cache on disk."""

import hashlib
import json
import os
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm

SCRIPT = Path(__file__).with_name("peers.R")
REVISION = 1  # raise it when the script's fits change, so that cached answers are not used
BATCH = 50  # designs for one run of R


def default_cache():
    """Return the folder of cached answers, which the variable STUDY_PEERS can move."""
    return Path(os.environ.get("STUDY_PEERS", Path(__file__).parents[3] / ".peers/estimates"))


def have_r():
    """Say whether R and the packages that the peers need are installed."""
    command = ["Rscript", "-e", "library(mgcv); library(lme4); library(jsonlite)"]
    return bool(shutil.which("Rscript")) and not subprocess.call(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def job(design):
    """Return a design's model as JSON, its data as bytes, and a name made from both."""
    shapes = {name: own.shape for name, own in design.columns.items()}
    text = json.dumps(design.peer | {"shapes": shapes, "revision": REVISION})
    values = b"".join(own.tobytes() for own in design.columns.values())
    return text, values, hashlib.sha256(text.encode() + values).hexdigest()[:24]


def fill(designs, cache):
    """Have R fit those of the designs that it has not answered yet, in one run."""
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for design in designs:
            text, values, key = job(design)
            if design.peer["engine"] != "statsmodels" and not (cache / f"{key}.json").exists():
                Path(folder, f"{key}.json").write_text(text)
                Path(folder, f"{key}.bin").write_bytes(values)
        if os.listdir(folder):
            subprocess.run(["Rscript", SCRIPT, folder, cache], check=True)


def by_statsmodels(design):
    """Return η from a fit of linear effects alone."""
    columns, loss = design.columns, design.peer["loss"]
    y, offset = columns["y"], columns.get("logs", 0 * columns["y"])
    X = np.column_stack([np.ones(len(y)), *(columns[name] for name in design.peer["terms"])])
    match loss:
        case "squared":
            return sm.OLS(y, X).fit().fittedvalues
        case "cox":
            model = sm.PHReg(y, X[:, 1:], columns["event"], ties="efron")
            near = model.fit(method="bfgs").params  # from zero, Newton's steps can run away
            return X[:, 1:] @ model.fit(start_params=near).params
        case "multinomial":
            return np.c_[0 * y, X @ sm.MNLogit(y, X).fit(disp=0, maxiter=100).params]
        case "negative-binomial":
            model = sm.NegativeBinomial(y, X)
            return X @ model.fit(disp=0, maxiter=500, gtol=1e-9).params[:-1]
        case "logistic" | "poisson" | "gamma":
            family = {
                "logistic": sm.families.Binomial(),
                "poisson": sm.families.Poisson(),
                "gamma": sm.families.Gamma(sm.families.links.Log()),
            }[loss]
            model = sm.GLM(y, X, family, offset=offset, var_weights=columns.get("trials"))
            return X @ model.fit(tol=1e-12).params + offset
    centre, unit = np.median(y), y.std()
    y = (y - centre) / unit
    if loss in ("absolute", "quantile"):
        fit = sm.QuantReg(y, X).fit(design.peer["level"], max_iter=5000, p_tol=1e-9)
    else:
        fit = sm.RLM(y, X, sm.robust.norms.HuberT()).fit()
    if loss == "exponential-squared":
        fit = sm.RLM(y, X, sm.robust.norms.TukeyBiweight()).fit(start_params=fit.params)
    return centre + unit * X @ fit.params


def answer(design, cache=None):
    """Return the peer's `eta` and any `variances`, or its `failure`."""
    if design.peer["engine"] == "statsmodels":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                found = {"eta": by_statsmodels(design)}
            except np.linalg.LinAlgError as error:
                found = {"failure": str(error)}
    else:
        cache = cache or default_cache()
        fill([design], cache)
        found = json.loads((cache / f"{job(design)[2]}.json").read_text())
    if "failure" in found:
        return found
    eta = np.array(found["eta"], dtype=float)
    if not np.isfinite(eta).all():
        return {"failure": "its estimate is not finite"}
    return found | {"eta": eta - design.columns["logs"] if design.peer.get("rate") else eta}
