"""The Model: an immutable description of what to fit."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from fdaframe import atomic
from fdaframe.data.section import DataFiles, as_data_files
from fdaframe.data.sources import Source, UnknownVariable, as_source, matches
from fdaframe.errors import DataError, FdaframeWarning, Place, SpecError, inside, listing, suggest
from fdaframe.inference.windows import Hypothesis, as_hypotheses
from fdaframe.interfaces import Loss, Solver, Term, Tuner, component, options
from fdaframe.model.compatibility import working_solver
from fdaframe.spec import yaml12

if TYPE_CHECKING:
    from fdaframe.batch.results import Batch
    from fdaframe.model.fit import Fit


@attrs.frozen
class Whitening:
    """The long form of `whiten`."""

    phases: tuple[float, ...] = options.numbers(
        (), "The inner boundaries of the phases, in the units of the response's grid."
    )


def _whitening(value: Any) -> bool | Whitening:
    if isinstance(value, Mapping):
        return component.build(Whitening, value)
    if not isinstance(value, bool | Whitening):
        raise SpecError(
            f"expected true, false or {{phases: [...]}}, but got {options.shown(value)}."
        )
    return value


def _response(value: Any) -> str | tuple[str, ...]:
    if not options.is_list(value):
        return options.as_text(value)
    if not len(value):
        raise SpecError("the list is empty. Name at least one response.")
    return tuple(dict.fromkeys(options.each(value, options.as_text)))


def _terms(value: Any) -> tuple[Term, ...]:
    terms = options.each(value, lambda item: component.from_spec("term", item))
    if not terms:
        raise SpecError("the list is empty. Add a term, with `type` and `variables`.")
    return terms


@attrs.frozen
class Model:
    """A response, an intercept and a sum of terms. The arguments are the keys of a spec.

    A fit minimises the mean loss over the observed response values, plus each term's penalty,
    plus ½ roughness × b′Rb. Wherever a component is expected, its name or mapping will do.
    """

    response: Any = options.option(
        attrs.NOTHING,
        "The variable to explain. For a batch, a list or a name with a *.",
        _response,
        schema=options.either(options.TEXT, options.list_of(options.TEXT)),
    )
    terms: tuple[Term, ...] = options.option(
        attrs.NOTHING,
        "The predictors' effects.",
        _terms,
        schema=options.list_of({"$ref": "#/definitions/term"}),
    )
    loss: Loss = options.component("squared", "The cost of an error.", "loss")
    solver: Solver = options.component("auto", "The algorithm.", "solver")
    tuner: Tuner = options.component("cv", "How open options are chosen.", "tuner")
    intercept: bool = options.flag(True, "Fit an intercept, which is never shrunk.")
    standardize: bool = options.flag(True, "Make the fit independent of units.")
    whiten: bool | Whitening = options.option(
        False,
        "Allow for noise that is correlated along each curve.",
        _whitening,
        schema=options.either({"type": "boolean"}, Whitening),
    )
    seed: int = options.integer(0, "Seeds all that is random.", minimum=0, maximum=2**53)
    bootstrap: int = options.integer(
        0,
        "Bootstrap replicates, for bands, selection frequencies and the lag's interval.",
        minimum=0,
        maximum=100_000,
    )
    tests: tuple[Hypothesis, ...] = options.option(
        (),
        "Window tests to report.",
        as_hypotheses,
        schema=options.list_of(options.either(options.TEXT, Hypothesis)),
    )
    units: dict[str, str] = options.labels("Units by variable, for the results.")
    data: DataFiles | None = options.option(
        None, "The files to fit.", as_data_files, schema=DataFiles
    )
    _document: yaml12.Document | None = attrs.field(default=None, init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        seen = dict.fromkeys(
            self._named_responses(), "is the response, so it cannot be a predictor. Remove it."
        )
        for place, name in self._predictors():
            if name in seen and "*" not in name:
                raise SpecError(f"{name!r} {seen[name]}", place)
            if name == "intercept":
                raise SpecError("this name is taken by the intercept. Rename the variable.", place)
            seen[name] = "is listed twice. To use it in two terms, supply it under two names."
        if self.bootstrap == 1:
            raise SpecError("it needs two or more replicates. Try 200.", ("bootstrap",))
        if self.whiten and not self.loss.quadratic:
            raise SpecError(
                f"whitening spreads an outlier over its whole curve, so it cannot go with the "
                f"{self.loss.name} loss. Use `loss: squared` or `whiten: false`.",
                ("whiten",),
            )
        working_solver(self.solver, self.loss, [term.penalty for term in self.terms])

    def _named_responses(self) -> tuple[str, ...]:
        return self.response if isinstance(self.response, tuple) else (self.response,)

    def _responses(self, source: Source) -> list[str]:
        """List the responses. A pattern skips variables in use, and a lone * takes only curves."""
        used = {*self.tuner.columns(), *source.filter, *(name for _, name in self._predictors())}
        found = [
            name
            for given in self._named_responses()
            for name in source.matching(given)
            if name == given or name not in used
        ]
        if self.response == "*":
            found = [name for name in found if source.is_curve(name)]
        if not found:
            raise SpecError(
                "it matches no variable that is free. Name the responses.", ("response",)
            )
        return list(dict.fromkeys(found))

    def _inputs(self) -> list[Path]:
        """List the files that results must not replace."""
        return [
            *([self._document.path] if self._document else ()),
            *(self.data.paths() if self.data else ()),
        ]

    def _predictors(self) -> Iterator[tuple[Place, str]]:
        for index, term in enumerate(self.terms):
            for position, name in enumerate(term.variables):
                yield ("terms", index, "variables", position), name

    @classmethod
    def from_spec(cls, spec: str | os.PathLike[str] | Mapping[str, Any]) -> "Model":
        """Read a YAML file, or a dict of the same shape.

        Data paths are relative to the file, or for a dict to the working folder.
        """
        document = None if isinstance(spec, Mapping) else yaml12.read(Path(spec))
        content = document.content if document else spec
        with yaml12.locating(document):
            if not isinstance(content, Mapping):
                raise SpecError("a spec is a mapping with the keys `response` and `terms`.")
            model = component.build(cls, content)
        if model.data:
            model = attrs.evolve(
                model, data=model.data.under(document.path.parent if document else None)
            )
        object.__setattr__(model, "_document", document)
        return model

    def to_spec(self, path: str | os.PathLike[str] | None = None) -> dict[str, Any]:
        """Return the spec as a dict, and write it as YAML if a path is given."""
        if path is not None:
            text, target = yaml12.dump(self._spec_in(Path(path).parent)), Path(path)
            atomic.write_all(
                target.parent, {target.name: lambda own: own.write_text(text, "utf-8")}
            )
        return self._spec_in(None)

    def _spec_in(self, folder: Path | None) -> dict[str, Any]:
        """Return the spec with its paths relative to a folder, or else as they are."""
        spec = component.to_spec(self)
        if folder and self.data:
            spec["data"] = component.to_spec(self.data.relative_to(folder))
        return spec

    def fit(self, data: Any = None, *, jobs: int = 1, progress: bool = False) -> "Fit":
        """Tune and fit the model.

        Parameters
        ----------
        data : a dict from names to `Curves` or to one value for each row. Left out, the spec's
            files are read.
        jobs : how many folds or bootstrap replicates to fit at once; -1 for one on each core.
        progress : show a progress bar on standard error.
        """
        from fdaframe.model.estimate import estimate

        with self._locating():
            source = as_source(self.data if data is None else data)
            if self._responses(source) != [self.response]:
                raise SpecError(
                    "this names several responses. Use `fdaframe batch`, or Model.fit_batch.",
                    ("response",),
                )
            fit = estimate(self._expanded(source), source, jobs, progress)
        fit._warn()
        return fit

    def fit_batch(
        self,
        data: Any = None,
        *,
        out: str | os.PathLike[str] | None = None,
        jobs: int = 1,
        progress: bool = False,
    ) -> "Batch":
        """Fit each of many responses, which `response` lists or matches with a *.

        Parameters
        ----------
        out : a folder for the table and the fits. A rerun keeps the fits whose spec and data
            are unchanged.
        jobs : how many responses to fit at once; -1 for one on each core.
        """
        from fdaframe.batch.run import run_batch

        with self._locating():
            source = as_source(self.data if data is None else data)
            batch = run_batch(self, source, None if out is None else Path(out), jobs, progress)
        if batch.failures:
            message = f"No fit of {listing(list(batch.failures))}. The batch's summary says why."
            warnings.warn(message, FdaframeWarning, stacklevel=2)
        return batch

    def _expanded(self, source: Source) -> "Model":
        """Replace each name that has a * by the variables that it matches and nothing else uses."""
        taken = {
            *self._named_responses(),
            *self.tuner.columns(),
            *(name for _, name in self._predictors()),
        }
        terms = []
        for index, term in enumerate(self.terms):
            names = []
            for given in term.variables:
                found = [
                    name for name in source.matching(given) if name == given or name not in taken
                ]
                if not found:
                    raise SpecError(
                        f"all that {given!r} matches is already in use. Remove it.",
                        ("terms", index, "variables"),
                    )
                names += found
                taken.update(found)
            with inside("terms", index):
                terms.append(attrs.evolve(term, variables=tuple(names)))
        for name in self.units:
            if self.data and name not in source.names() and "*" not in name:
                raise SpecError(
                    f"there is no such variable. {suggest(name, source.names())}", ("units", name)
                )
        return self._changed(terms=terms)

    def _changed(self, **changes: Any) -> "Model":
        """Copy with changes, remembering which file's lines the places stand on."""
        model = attrs.evolve(self, **changes)
        object.__setattr__(model, "_document", self._document)
        return model

    def _unit(self, name: str) -> str | None:
        """Return a variable's unit, given under its name or under a pattern."""
        patterns = (unit for key, unit in self.units.items() if matches(key, name))
        return self.units.get(name) or next(patterns, None)

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """Point errors that only the data reveal at their line in the spec."""
        with yaml12.locating(self._document):
            try:
                yield
            except MemoryError:
                raise DataError(
                    "there is not enough memory. Use smaller bases, or coarser grids."
                ) from None
            except UnknownVariable as error:
                if self._document is None:
                    raise
                places: dict[str, Place] = {name: place for place, name in self._predictors()}
                places |= dict.fromkeys(self._named_responses(), ("response",))
                raise SpecError(
                    str(error),
                    places.get(
                        error.name,
                        ("data", "filter")
                        if self.data and error.name in self.data.filter
                        else ("tuner",),
                    ),
                ) from None
