"""Progress of long work. Nothing is shown unless a listener, such as the command line, asks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(message: str) -> None:
    """Say what is being done now."""
    if listener := _listener.get():
        listener(message)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener`; None silences the steps inside a larger job."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
