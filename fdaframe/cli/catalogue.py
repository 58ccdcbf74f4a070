"""What `fdaframe plugins` says."""

import inspect
from collections.abc import Iterator
from typing import Any

import attrs

from fdaframe import registry
from fdaframe.errors import FdaframeError, suggest
from fdaframe.interfaces import component
from fdaframe.spec import yaml12

BUILT_IN = "fdaframe:builtins"


def overview() -> Iterator[str]:
    """Yield a line for each component, then for each plugin that has a problem."""
    installed = registry.installed()
    problems = [f"{plugin} failed to load: {why}" for plugin, why in installed.broken.items()]
    for kind in registry.KINDS:
        yield kind.capitalize()
        for name in installed.names(kind):
            entries = installed.entries[kind, name]
            for cls, plugin in entries:
                source = "" if plugin == BUILT_IN else f" [{plugin}]"
                yield f"  {name:<21}{(inspect.getdoc(cls) or '').partition(chr(10))[0]}{source}"
            if len(entries) > 1:
                owners = " and ".join(entry.plugin for entry in entries)
                problems.append(
                    f"The {kind} {name} comes from both {owners}, so it cannot be used."
                )
    if problems:
        yield "Problems"
        yield from (f"  {problem}" for problem in problems)


def details(name: str) -> Iterator[str]:
    """Yield the description and the options of each component with this name."""
    entries = registry.installed().entries
    found = [
        entry for (_, own), same in entries.items() if own == name.casefold() for entry in same
    ]
    if not found:
        raise FdaframeError(
            f"no component is named {name!r}. {suggest(name, (own for _, own in entries))}"
        )
    for cls, plugin in found:
        yield f"{cls.name}: a {cls.kind} from {plugin}, in Python {cls.__name__}\n"
        yield f"{inspect.getdoc(cls)}\n"
        for option, default, doc in option_rows(cls):
            yield f"  {option} ({default})\n      {doc}"


def option_rows(cls: Any) -> Iterator[tuple[str, str, str]]:
    """Yield each option's name, default and description."""
    for field in attrs.fields(cls):
        if not field.init:
            continue
        default = field.default.factory() if hasattr(field.default, "factory") else field.default
        if default is attrs.NOTHING or default is None:
            shown = "optional" if default is None else "required"
        else:
            shown = f"default {yaml12.inline(component.to_spec(default))}"
        tunable = " A list is tuned over." if field.metadata.get("tunable") else ""
        yield field.alias, shown, field.metadata.get("doc", "") + tunable
