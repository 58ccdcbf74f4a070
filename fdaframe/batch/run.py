"""Fit each response in a worker, and keep what is finished."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import attrs

import fdaframe
from fdaframe.batch.results import Batch, Outcome
from fdaframe.batch.store import Store
from fdaframe.data.curves import Curves
from fdaframe.data.sources import Source
from fdaframe.errors import FdaframeError
from fdaframe.inference.windows import Hypothesis, run_tests
from fdaframe.interfaces import component
from fdaframe.model import storage
from fdaframe.model.estimate import estimate
from fdaframe.model.model import Model
from fdaframe.model.running import in_workers, progress_bar


def run_batch(model: Model, source: Source, out: Path | None, jobs: int, progress: bool) -> Batch:
    """The predictors are read once, and each worker builds their design once."""
    names = model._responses(source)
    model = model._changed(response=names)._expanded(source)
    shared = [*(name for _, name in model._predictors()), *model.tuner.columns(), *source.filter]
    spec = component.to_spec(attrs.evolve(model, data=None), defaults=True) | {"response": None}
    common = _digest([spec, component.to_spec(source.filter), fdaframe.__version__], source, shared)
    store = Store(out, model._inputs())
    outcomes: dict[str, Outcome] = {}
    tasks = []
    for name in names:
        try:
            fingerprint = _digest(common, source, [name])
        except FdaframeError as error:
            outcomes[name] = Outcome(name, "", error=str(error))
            continue
        if kept := store.find(name, fingerprint):
            outcomes[name] = kept
        else:
            tasks.append(
                (model._changed(response=name), source.only([*shared, name]), common, fingerprint)
            )
    reused = sum(not own.error for own in outcomes.values())
    with progress_bar("Responses", progress, len(names)) as report:
        for outcome, saved in in_workers(_fit, tasks, jobs, ordered=False):
            store.keep(outcome, saved)
            outcomes[outcome.response] = outcome
            report(len(outcomes))
    batch = Batch([outcomes[name] for name in names], store, reused)
    store.write_table(batch)
    return batch


def _digest(header: Any, source: Source, names: list[str]) -> str:
    """Fingerprint values, not files, so that only a change that matters repeats the work."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in names:
        item = source.get(name)
        if isinstance(item, Curves):
            digest.update(item.grid.tobytes() + item.values.tobytes())
            described: list[Any] = [name, item.ids, item.axis]
        else:
            described = [name, item.ids, item.cells.tolist(), item.categorical, repr(item.notation)]
        digest.update(json.dumps(described).encode())
    return digest.hexdigest()


def _fit(model: Model, source: Source, common: str, fingerprint: str) -> tuple[Outcome, bytes]:
    name = str(model.response)
    try:
        with model._locating():
            fit = estimate(model, source, 1, False, common)
            tests = fit._facts["tests"] or run_tests(fit, [Hypothesis(own) for own in fit._effects])
        for row in tests:
            row["selected"] = bool(fit.coefficient(row["effect"])._values.any())
        saved = io.BytesIO()
        storage.write(fit, saved)
        explained = (fit._fact("held_out") or {}).get("r_squared")
    # Whatever goes wrong with one response, the others must go on.
    except Exception as error:
        reason = (
            str(error) if isinstance(error, FdaframeError) else f"{type(error).__name__}: {error}"
        )
        return Outcome(name, fingerprint, error=reason), b""
    return Outcome(
        name, fingerprint, tests, fit.converged, explained, list(fit.warnings)
    ), saved.getvalue()
