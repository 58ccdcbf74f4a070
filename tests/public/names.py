"""List the public names and arguments. `python -m tests.public.names` records them."""

import importlib
import inspect
from pathlib import Path

from fdaframe.cli.main import main

RECORD = Path(__file__).with_name("names.txt")
MODULES = [
    "fdaframe",
    "fdaframe.interfaces",
    "fdaframe.interfaces.options",
    "fdaframe.sklearn",
    "fdaframe.testing",
    "fdaframe_plugins",
]
MADE_BY_THE_CORE = {"Batch", "Fit", "Hessian", "PenaltySum", "Problem", "ProblemPath", "Space"}


def ours(item):
    return getattr(item, "__module__", "").startswith("fdaframe")


def arguments(function):
    if not (inspect.isfunction(function) and ours(function)):
        return ""
    own = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty, default=p.empty) for p in own if p.name != "self"]
    return str(inspect.Signature(bare))


def lines():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if not (inspect.isclass(item) and ours(item)):
                yield path + arguments(item)
                continue
            yield path + ("" if name in MADE_BY_THE_CORE else arguments(item.__init__))
            # A class's private parents lend it their names.
            owners = [
                own for own in item.__mro__ if own is item or own.__name__ in ("Spec", "_Estimator")
            ]
            keys = sorted({key for own in owners for key in vars(own)})
            for key in keys if module.__name__ != "fdaframe_plugins" else ():
                if not key.startswith("_") and not key.endswith("_request"):
                    yield f"{path}.{key}{arguments(getattr(item, key))}"
    for name, command in main.commands.items():
        yield " ".join(["fdaframe", name, *(own.opts[0] for own in command.params)])


if __name__ == "__main__":
    RECORD.write_text("\n".join(lines()) + "\n")
