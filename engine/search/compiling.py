"""Telling whoever waits that a kernel is being compiled, which happens once after an install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[bool], None]
"""Is told True as a kernel begins to compile, and False once it is done."""

_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce(begins: bool) -> None:
    for listener in _listeners:
        listener(begins)
