"""The hook that a plugin implements."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("fdaframe")
hookimpl = pluggy.HookimplMarker("fdaframe")


@hookspec
def fdaframe_components() -> Iterable[type]:
    """Return subclasses of Basis, Loss, Penalty, Solver, Tuner or Term, each with a `name`."""
    raise NotImplementedError
