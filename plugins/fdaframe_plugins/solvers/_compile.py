"""Compile kernels with numba, cached on disk where a folder is writable."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Not "nnan" or "ninf": an infinite threshold holds a coefficient at zero.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


class _Announcer(event.Listener):
    """Says, once, why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            logging.getLogger("fdaframe").info("Compiling the solvers. This happens only once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function of arrays and numbers on its first call."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
