"""The place where a long computation can be stopped, on any thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_thread = threading.local()


class CancelledError(Exception):
    """Raised on a worker thread whose caller has stopped waiting for it."""


def checkpoint() -> None:
    """Let Ctrl-C through. Entering any Python function runs the main thread's signal handlers."""
    event = getattr(_thread, "cancel", None)
    if event is not None and event.is_set():
        raise CancelledError


@contextmanager
def cancelled_by(event: threading.Event) -> Iterator[None]:
    """Make this thread's checkpoints raise once `event` is set."""
    outer = getattr(_thread, "cancel", None)
    _thread.cancel = event
    try:
        yield
    finally:
        _thread.cancel = outer
