"""Find components through the entry-point group ``fdaframe``."""

import inspect
from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

import attrs
import pluggy

from fdaframe import hookspecs
from fdaframe.errors import SpecError, suggest

KINDS = ("term", "basis", "loss", "penalty", "solver", "tuner")


class NotInstalled(SpecError):
    """No plugin provides the component that was named."""


class Entry(NamedTuple):
    """A component class and the plugin that brought it."""

    component: Any
    plugin: str


class Registry:
    """Components by kind and name. A plugin that fails is kept in `broken`, and the rest work."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self.entries: dict[tuple[str, str], list[Entry]] = {}
        self.broken: dict[str, str] = {}
        # pluggy's own loader stops at the first failure and skips a repeated name in silence.
        for point in points:
            plugin = f"{point.dist.name}:{point.name}" if point.dist else point.name
            try:
                components = _components_of(point.load())
            except (Exception, SystemExit) as error:
                self.broken[plugin] = f"{type(error).__name__}: {error}"
                continue
            for component in components:
                key = (component.kind, component.name.casefold())
                self.entries.setdefault(key, []).append(Entry(component, plugin))

    def names(self, kind: str) -> list[str]:
        """List the names of one kind."""
        return sorted(name for of_kind, name in self.entries if of_kind == kind)

    def classes(self, kind: str) -> list[Any]:
        """List the classes of one kind whose names are not contested."""
        found = [self.entries[kind, name] for name in self.names(kind)]
        return [entries[0].component for entries in found if len(entries) == 1]

    def find(self, kind: str, name: str) -> Any:
        """Return the class with this name, in any letter case."""
        entries = self.entries.get((kind, name.strip().casefold()), [])
        if len(entries) > 1:
            plugins = " and ".join(entry.plugin for entry in entries)
            raise SpecError(f"the {kind} {name!r} comes from both {plugins}. Uninstall one.")
        if not entries:
            reason = f"no {kind} named {name!r} is installed. {suggest(name, self.names(kind))}"
            for plugin, failure in self.broken.items():
                reason += f" The plugin {plugin} failed to load ({failure})."
            raise NotInstalled(reason)
        return entries[0].component


def _components_of(plugin: object) -> list[Any]:
    manager = pluggy.PluginManager("fdaframe")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    results = manager.hook.fdaframe_components()
    if not results:
        raise TypeError("it has no fdaframe_components() hook that returns components")
    components = [component for result in results for component in result]
    for component in components:
        if not (attrs.has(component) and getattr(component, "kind", None) in KINDS):
            raise TypeError(f"{component!r} is not a subclass of one of the six interfaces")
        if not getattr(component, "name", ""):
            raise TypeError(f"{component.__name__} has no `name`")
        if inspect.isabstract(component):
            missing = ", ".join(sorted(getattr(component, "__abstractmethods__", ())))
            raise TypeError(f"{component.__name__} does not implement {missing}")
    return components


@cache
def installed() -> Registry:
    """Return the registry of the installed plugins."""
    return Registry(entry_points(group="fdaframe"))
