"""Run measurements in a forked child, which the kernel kills when it overruns its cap."""

from __future__ import annotations

import gc
import multiprocessing
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from sklearn.exceptions import ConvergenceWarning

FORK = multiprocessing.get_context("fork")

# The default action of either timer's signal ends the process, also inside compiled code.
# The CPU time is the thread's, because that of the process moves in ticks while its timer runs.
CLOCKS = {
    "wall": (time.perf_counter, signal.ITIMER_REAL),
    "cpu": (time.thread_time, signal.ITIMER_PROF),
}


class Capped(Exception):
    """The child was killed at its cap."""


class Crashed(Exception):
    """The child raised an exception or died."""


@dataclass
class Timing:
    """What a call returned, how long it took, and whether it said it had not converged."""

    value: Any
    seconds: float
    warned: bool


def timed(call: Callable[[], Any], cap: float, clock: str = "wall") -> Timing:
    """Time `call`. This process dies after `cap` seconds, so use it inside a `Sandbox`."""
    now, timer = CLOCKS[clock]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        signal.setitimer(timer, cap)
        try:
            start = now()
            value = call()
            seconds = now() - start
        finally:
            signal.setitimer(timer, 0)
    return Timing(value, seconds, any(issubclass(w.category, ConvergenceWarning) for w in caught))


class Sandbox:
    """A child process that calls functions on a `context` it inherits without a copy.

    The child serves one call after another, so that repeats find warm caches. It is forked
    again after it has been killed.
    """

    def __init__(self, context: Any = None) -> None:
        self.context = context
        self.child: Any = None

    def __enter__(self) -> Sandbox:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return ``function(context, *args)``, or raise `Capped` or `Crashed`."""
        if self.child is None:
            self.pipe, far_end = FORK.Pipe()
            self.child = FORK.Process(target=self._serve, args=(far_end,))
            self.child.start()
            far_end.close()
        self.pipe.send((function, args))
        try:
            value, error = self.pipe.recv()
        except EOFError:
            self.child.join()
            code = self.child.exitcode
            self.close()
            if -code in (signal.SIGALRM, signal.SIGPROF):
                raise Capped from None
            raise Crashed(f"the process ended with code {code}") from None
        if error:
            raise Crashed(error)
        return value

    def close(self) -> None:
        """End the child, if there is one."""
        if self.child is not None:
            self.child.kill()
            self.child.join()
            self.pipe.close()
            self.child = None

    def _serve(self, pipe: Connection) -> None:
        self.pipe.close()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        # A collection would otherwise walk, and so copy, every inherited page during a fit.
        gc.freeze()
        while True:
            try:
                function, args = pipe.recv()
            except EOFError:
                return
            try:
                pipe.send((function(self.context, *args), None))
            except Exception as error:
                traceback.print_exc(limit=-3)
                pipe.send((None, f"{type(error).__name__}: {error}"[:200]))
