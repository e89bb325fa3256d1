"""The place where a long computation can be stopped or paused, on any thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_thread = threading.local()


def checkpoint() -> None:
    """Let Ctrl-C through. Entering any Python function runs the main thread's signal handlers."""
    hook = getattr(_thread, "hook", None)
    if hook is not None:
        hook()


@contextmanager
def at_checkpoints(hook: Callable[[], None]) -> Iterator[None]:
    """Make this thread's checkpoints call `hook`, which may wait, or raise to end the work."""
    outer = getattr(_thread, "hook", None)
    _thread.hook = hook
    try:
        yield
    finally:
        _thread.hook = outer
