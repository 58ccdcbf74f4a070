"""Save and load a Fit, as a zip of versioned JSON and arrays. Loading runs no code from it."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

import fdaframe
from fdaframe import atomic
from fdaframe.arrays import Array
from fdaframe.data.variables import Variable
from fdaframe.design.space import Space
from fdaframe.errors import FdaframeError, ModelFileError
from fdaframe.inference.bootstrap import Resamples
from fdaframe.inference.spread import Normal
from fdaframe.inference.uncertainty import SANDWICHES, Uncertainty
from fdaframe.interfaces import component, options
from fdaframe.model.diagnostics import LAZY_FACTS
from fdaframe.model.effect import Effect
from fdaframe.model.fit import Fit
from fdaframe.model.model import Model
from fdaframe.registry import NotInstalled

FORMAT_VERSION = 1
MANIFEST = "model.json"
MAX_UNPACKED = 8 * 2**30
MAX_MANIFEST = 256 * 2**20


def save(fit: Fit, path: Path) -> None:
    """Replace `path` only once the new file is complete."""
    atomic.write_all(path.parent, {path.name: lambda target: write(fit, target)})


def write(fit: Fit, path: Path | IO[bytes]) -> None:
    arrays: list[Array] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"array": len(arrays) - 1}
        return value.item()

    text = json.dumps(_content(fit), default=plain, indent=1)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), text, zipfile.ZIP_DEFLATED)
        for index, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{index}.npy"), "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.ascontiguousarray(array, "<f8"), (1, 0))


def _content(fit: Fit) -> dict[str, Any]:
    def spec(value: Any) -> Any:
        # With the defaults written out, a later change to one cannot alter a saved model.
        return component.to_spec(value, defaults=True)

    return {
        "format": "fdaframe",
        "format_version": FORMAT_VERSION,
        "written_by": fdaframe.__version__,
        "model": spec(fit.model),
        "tuned_model": spec(fit.tuned_model),
        "response": spec(fit._response),
        "effects": [
            {
                "variable": spec(effect.variable),
                "basis": spec(effect.space.basis),
                "coefficients": effect.coefficients,
            }
            for effect in fit._effects.values()
        ],
        "intercept": fit._intercept,
        "observed": fit._observed,
        "trials": fit._trials,
        "facts": fit._facts | {name: fit._fact(name) for name in LAZY_FACTS},
        "sandwiches": {method: spec(fit._uncertainty.sandwich(method)) for method in SANDWICHES},
        "bootstrap": fit._uncertainty.resamples and fit._uncertainty.resamples.draws,
        **{key: getattr(fit, key) for key in _PLAIN},
    }


_PLAIN = (
    *("chosen", "objective", "converged", "optimality"),
    *("ids", "fitted", "weights", "notes", "warnings"),
)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a model that `Fit.save` or `fdaframe fit` wrote, in this or any earlier release."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise ModelFileError(
            f"{path}: cannot read it ({error.strerror}). Check the path."
        ) from None
    with file:
        return read(file, str(path))


def read(file: IO[bytes], path: str) -> Fit:
    try:
        with zipfile.ZipFile(file) as archive:
            fit = _Reader(archive).fit()
        fit.summary()  # reads every remaining field, so that damage shows now and not later
        return fit
    except ModelFileError as error:
        raise ModelFileError(f"{path}: {error}") from None
    except NotInstalled as error:
        raise ModelFileError(f"{path} needs a plugin that is missing: {error.reason}") from None
    # Damage can surface as nearly any error of zipfile, zlib, json or NumPy.
    except Exception as error:
        detail = error if isinstance(error, FdaframeError) else f"{type(error).__name__}: {error}"
        raise ModelFileError(
            f"{path} is damaged, or is not a saved model ({detail}). Restore it from a copy, or "
            "fit the model again."
        ) from None


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED or archive.getinfo(MANIFEST).file_size > MAX_MANIFEST:
            raise ModelFileError(
                f"it unpacks to {unpacked:,} bytes. The limit is {MAX_UNPACKED // 2**30} GiB, and "
                f"{MAX_MANIFEST // 2**20} MiB for {MANIFEST}. Fit the model again, on fewer data."
            )
        self.content = json.loads(archive.read(MANIFEST))
        if self.content["format"] != "fdaframe" or self.content["format_version"] < 1:
            raise ValueError("unknown format")
        if self.content["format_version"] > FORMAT_VERSION:
            raise ModelFileError(
                f"it has the newer format version {self.content['format_version']}, and this "
                f"release reads up to {FORMAT_VERSION}. Upgrade fdaframe."
            )

    def array(self, reference: Any, *shape: int | None, gaps: bool = False) -> Array:
        """Read an array of floats, checking its shape, where None is any length."""
        raw = self.archive.read(f"{int(reference['array'])}.npy")
        stream = io.BytesIO(raw)
        np.lib.format.read_magic(stream)
        found, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        fits = len(found) == len(shape) and all(
            w in (None, n) for w, n in zip(shape, found, strict=True)
        )
        if fortran or dtype != "<f8" or not fits:
            raise ValueError(
                f"expected floats of shape {shape}, but found {dtype} of shape {found}"
            )
        values = np.frombuffer(raw, dtype, offset=stream.tell()).reshape(found).copy()
        if (np.isinf(values) if gaps else ~np.isfinite(values)).any():
            raise ValueError("an array is not finite")
        return values

    def variable(self, content: dict[str, Any]) -> Variable:
        grid = None if content["grid"] is None else self.array(content["grid"], None)
        if grid is not None and (len(grid) < 2 or (np.diff(grid) <= 0).any()):
            raise ValueError("a grid does not increase")
        levels = None if content["levels"] is None else _texts(content["levels"])
        if levels == ():
            raise ValueError("a categorical has no levels")
        axis = None if content["axis"] is None else str(content["axis"])
        return Variable(str(content["name"]), grid, axis, levels)

    def fit(self) -> Fit:
        content = self.content
        model = component.build(Model, content["model"])
        response = self.variable(content["response"])
        tuned = component.build(Model, content["tuned_model"])
        terms = {name: term for term in tuned.terms for name in term.variables}
        effects = {}
        for (name, term), saved in zip(terms.items(), content["effects"], strict=True):
            variable = self.variable(saved["variable"])
            basis = None if saved["basis"] is None else component.from_spec("basis", saved["basis"])
            axes = term.axes(variable.grid, response.grid)
            expected = (name, term.predictors, len(axes))
            if (variable.name, variable.kind, basis.dimension if basis else 0) != expected:
                raise ValueError(f"the effect of {name} does not match its term")
            space = Space(basis, axes, term.lag_limits())
            coefficients = self.array(saved["coefficients"], len(variable.labels), space.size)
            effects[name] = Effect(variable, term, space, coefficients)
        ids = _texts(content["ids"])
        times = () if response.grid is None else (len(response.grid),)
        return Fit(
            model=model,
            tuned_model=tuned,
            chosen=dict(content["chosen"]),
            objective=float(content["objective"]),
            converged=bool(content["converged"]),
            optimality=float(content["optimality"]),
            ids=ids,
            fitted=self.array(content["fitted"], len(ids), *times),
            weights=self.array(content["weights"], len(ids)),
            notes=_texts(content["notes"]),
            warnings=_texts(content["warnings"]),
            response=response,
            observed=self.array(content["observed"], len(ids), *times, gaps=True),
            intercept=self.array(content["intercept"], *(times or (1,))),
            effects=effects,
            trials=_table(content["trials"]),
            facts=dict(content["facts"]),
            uncertainty=self.uncertainty(effects, *(times or (1,))),
        )

    def uncertainty(self, effects: dict[str, Effect], times: int) -> Uncertainty:
        shapes = {name: own.coefficients.shape for name, own in effects.items()} | {
            "intercept": (1, times)
        }
        sizes = {label: own.space.size for own in effects.values() for label in own.variable.labels}
        sandwiches: dict[str, Any] = {method: {} for method in SANDWICHES}
        for method, spreads in sandwiches.items():
            for label, size in (sizes | {"intercept": times}).items():
                saved = spreads[label] = self.content["sandwiches"][method][label]
                if not isinstance(saved, str):
                    arrays = (
                        self.array(saved["centre"], size),
                        self.array(saved["factor"], None, size),
                    )
                    spreads[label] = Normal(*arrays, options.as_number(saved["df"], minimum=1))
        if (saved := self.content["bootstrap"]) is None:
            return Uncertainty(None, sandwiches)
        draws = {
            name: self.array(saved[name], None, *shape, gaps=True) for name, shape in shapes.items()
        }
        return Uncertainty(None, sandwiches, Resamples(draws))


def _table(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    if {len(column) for column in columns.values()} != {len(columns["chosen"])}:
        raise ValueError("the path's columns differ in length")
    return columns


def _texts(values: Any) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError("expected a list of text")
    return tuple(values)
