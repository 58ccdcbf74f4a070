"""Compile kernels with numba. They are cached on disk, and no fault of the cache ends a fit."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numba
from numba.core import caching, event

# Not "nnan" or "ninf": an infinite threshold holds a coefficient at zero.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_COMPILING = "Compiling the solvers that this model needs."
_NOT_KEPT = (
    "The compiled solvers cannot be kept in the cache, so each run will compile them. Set "
    "NUMBA_CACHE_DIR to a folder that can be written and has space."
)


@cache
def _say_once(message: str) -> None:
    logging.getLogger("fdaframe").info(message)


class _Cache:
    """numba's cache of one function, for which a fault is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._disk: Any = caching.FunctionCache(function)
        except (RuntimeError, OSError):  # no folder can be written
            self._disk = None
        self.cache_path = self._disk and self._disk.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._disk and self._disk.load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            found = None
            self.flush()
        if found is None:
            _say_once(_COMPILING)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk is not None:
            with suppress(Exception):
                self._disk.save_overload(signature, compiled)
                return
        _say_once(_NOT_KEPT)

    def flush(self) -> None:
        if self._disk is not None:
            with suppress(OSError):
                self._disk.flush()


class _Interrupts(event.Listener):
    """Holds Ctrl-C until the compiler's next pass.

    Inside one of LLVM's callbacks, the interrupt would be printed as a traceback and then lost.
    """

    pending = False

    def on_start(self, started: Any) -> None:
        if self.pending and threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def _interruptible() -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    listener = _Interrupts()
    signal.signal(signal.SIGINT, lambda *_: setattr(listener, "pending", True))
    try:
        with event.install_listener("numba:run_pass", listener):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if listener.pending:
            raise KeyboardInterrupt from None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function of arrays and numbers on its first call.

    One whose name starts with an underscore is for other kernels only, and so compiles sooner.
    One that Python calls must return only numbers, and fill in any arrays that it is handed. To
    return an array numba runs Python code, in which a pending Ctrl-C becomes a SystemError.
    """
    inner = function.__name__.startswith("_")
    compiled = numba.njit(no_cpython_wrapper=inner, **_OPTIONS)(function)
    if compiled is function:  # under NUMBA_DISABLE_JIT
        return function
    compile_for = compiled.compile

    def compile_once(types: tuple[Any, ...]) -> Any:
        # numba would compile again for each constant, such as 0, that a caller passes.
        with _interruptible():
            return compile_for(tuple(map(numba.types.unliteral, types)))

    compiled._cache, compiled.compile = _Cache(function), compile_once
    return compiled
