"""A value that is costly, and so is worked out only if it is asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """Call it for the value. It can be pickled if the function and its arguments can."""

    _value: T

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._work: Callable[[], T] | None = partial(function, *arguments)

    @classmethod
    def known(cls, value: T) -> "Deferred[T]":
        done = cls.__new__(cls)
        done._work, done._value = None, value
        return done

    def __call__(self) -> T:
        if (work := self._work) is not None:
            self._value = work()
            self._work = None
        return self._value
