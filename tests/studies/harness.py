"""Run replicates, and print their means beside the papers' figures and the targets."""

import os
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from fdaframe import FdaframeWarning


class Row(NamedTuple):
    label: str
    mean: float
    error: float
    paper: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def missed(self):
        low = self.least is not None and not self.mean >= self.least - 1e-12
        return low or (self.most is not None and not self.mean <= self.most + 1e-12)

    def __str__(self):
        bounds = [
            f"{sign} {b:.4g}" for sign, b in (("≥", self.least), ("≤", self.most)) if b is not None
        ]
        target = ", ".join(bounds) + (" MISSED" if self.missed else "")
        error = "" if np.isnan(self.error) else f" ({self.error:.2g})"
        return f"| {self.label} | {self.mean:.4g}{error} | {self.paper} | {target} |"


def mean_row(label, values, paper="", least=None, most=None):
    error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return Row(label, float(np.mean(values)), float(error), paper, least, most)


def _one(function, seed, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdaframeWarning)
        return function(np.random.default_rng(seed), *arguments)


def replicate(function, count, *arguments):
    """Call function(rng, *arguments) with the seeds 0, 1, 2, ... and collect its figures."""
    results = Parallel(n_jobs=int(os.environ.get("STUDY_JOBS", -1)))(
        delayed(_one)(function, seed, arguments) for seed in range(count)
    )
    return {key: np.array([result[key] for result in results]) for key in results[0]}
