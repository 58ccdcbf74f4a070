"""What `fdaframe check` says."""

from collections.abc import Iterator

from fdaframe.data.sources import as_source
from fdaframe.errors import counted, listing
from fdaframe.interfaces import component
from fdaframe.model.frame import Frame
from fdaframe.model.layout import Block
from fdaframe.model.model import Model
from fdaframe.model.search import Search
from fdaframe.spec import yaml12


def describe(model: Model) -> Iterator[str]:
    """Do all that a fit does before its first solve, and yield lines that describe it."""
    with model._locating():
        source = as_source(model.data)
        responses = model._responses(source)
        model = model._changed(response=responses)._expanded(source)._changed(response=responses[0])
        for name in responses:
            source.get(name)
        frame = Frame(model, source)
        search = Search(model, frame)
        if model.whiten:
            search.pilot  # noqa: B018  (estimating the covariance checks the phases)
    variables = [f"{listing(responses, 20)}: the response, a {frame.response.kind}"]
    variables += [_variable(model, block) for block in search.layout.blocks]
    parts = {
        "Files": frame.readings,
        "Variables": variables,
        "Notes": frame.notes,
        "Warnings": frame.warnings,
    }
    for heading, lines in parts.items():
        if lines:
            yield heading
            yield from (f"  {line}" for line in lines)
    yield (
        f"The spec is valid: {counted(len(frame.ids), 'row')}, "
        f"{counted(search.layout.size, 'coefficient')}, the {search.solver.name} solver."
    )


def _variable(model: Model, block: Block) -> str:
    variable, term = block.predictor.variable, model.terms[block.term]
    if variable.levels:
        kind = (
            "categorical, "
            f"{listing([f'{variable.levels[0]} (reference)', *variable.levels[1:]], 12)}"
        )
    elif variable.grid is None:
        values = block.predictor.centre + block.predictor.scale * block.predictor.values
        kind = f"numeric, {values.min():.6g} to {values.max():.6g}"
    else:
        kind = "a curve"
    basis = block.space.basis and f", basis {yaml12.inline(component.to_spec(block.space.basis))}"
    return f"{variable.name}: {kind}; {term.name} term{basis or ''}"
