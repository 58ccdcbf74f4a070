"""Overlapping group lasso: where is a surface zero?

The paper shows its kernels only as pictures, so its figures cannot be compared.
"""

import attrs
import numpy as np

import fdaframe as fda
from fdaframe.interfaces import options
from fdaframe_plugins import (
    BSpline,
    Functional,
    Lasso,
    OverlapGLasso,
    Ridge,
    TensorSpline,
    Validation,
)
from tests import simulations
from tests.studies.harness import mean_row, replicate

BASIS = TensorSpline(s=BSpline(n_basis=20), t=BSpline(n_basis=20))
TARGETS = {"band": 2.6, "history": 3.5, "patches": 0.65, "dense": None}


@attrs.frozen(kw_only=True)
class ElasticNet(Lasso):
    """λ Σ (|b| + ratio × b²) over single coefficients, only to compare with."""

    ratio = options.number(
        (0.01, 0.1, 1.0, 10.0, 100.0), "Of the ridge to the lasso.", above=0, tunable=True
    )

    def ridge(self, strength):
        return strength * self.ratio


def model(penalty, **settings):
    settings.setdefault("tuner", Validation(column="split", final="training"))
    return fda.Model("y", [Functional("x", basis=BASIS, penalty=penalty, roughness=0)], **settings)


def one(rng, kernel, penalty):
    data = simulations.overlap(rng, kernel)
    t = data["y"].grid
    estimate = model(penalty).fit(data).coefficient("x")(t, t)
    truth = simulations.KERNELS[kernel](t[:, None], t)
    zero = np.abs(truth) < 1e-12
    return {
        "ise": 1000 * np.mean((estimate - truth) ** 2),
        "zeros": 100 * (estimate[zero] == 0).sum() / max(zero.sum(), 1),
        "kept": 100 * np.mean(estimate[np.abs(truth) > 0.1] != 0),
    }


def run(count):
    for kernel, target in TARGETS.items():
        rivals = []
        for penalty in (Ridge(), Lasso()):
            results = replicate(one, count, kernel, penalty)
            rivals.append(mean_row(f"{kernel}, {penalty.name}: ISE × 1000", results["ise"]))
        yield from rivals
        results = replicate(one, count, kernel, ElasticNet())
        yield mean_row(f"{kernel}, elastic net: ISE × 1000", results["ise"])
        most = target and min(target, *(row.mean for row in rivals))
        results = replicate(one, count, kernel, OverlapGLasso())
        yield mean_row(f"{kernel}, overlap: ISE × 1000", results["ise"], most=most)
        if target:
            yield mean_row(f"{kernel}, overlap: % of zero region found", results["zeros"])
            results = replicate(one, count, kernel, OverlapGLasso(adaptive=True))
            yield mean_row(f"{kernel}, adaptive: ISE × 1000", results["ise"])
            yield mean_row(
                f"{kernel}, adaptive: % of zero region found", results["zeros"], least=60
            )
            yield mean_row(
                f"{kernel}, adaptive: % kept where abs(β) > 0.1", results["kept"], least=99
            )
