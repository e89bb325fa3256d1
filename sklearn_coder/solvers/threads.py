"""Threads: independent solves side by side, each with one BLAS thread."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController  # Installed with scikit-learn, which requires it.

from sklearn_coder.kernels.interrupt import at_checkpoints

Item = TypeVar("Item")
Result = TypeVar("Result")

# A call that has run for this many seconds gives way to one that is waiting. Each change leaves a
# core idle for some milliseconds, and the last turn leaves one idle for half a turn.
TURN = 0.08
# A turn is also at most this share of the longest finished call, down to this many seconds. Three
# equal calls on two cores then end together.
TURN_SHARE, SHORTEST_TURN = 0.5, 0.01

_lock = threading.Lock()
_users: set[object] = set()
_saved: dict[Any, int] = {}


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> bool:
    """False if another thread controls the limit, as threadpoolctl allows from 3.8 on.

    Control is given up at once, since the last fit to end may be on any thread.
    """
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
    return bool(library.num_threads == count)


def _hold_blas(user: object) -> None:
    with _lock:
        _users.add(user)
        if len(_users) > 1:
            return
        for library in _blas_libraries():
            if (count := library.num_threads) != 1:
                _saved[library] = count
                if not _set_threads(library, 1):
                    del _saved[library]


def _release_blas(user: object) -> None:
    """It may follow any part of `_hold_blas`, or of itself."""
    with _lock:
        _users.discard(user)
        if not _users:
            for library, count in _saved.items():
                _set_threads(library, count)
            _saved.clear()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last concurrent fit is done.

    The solvers make many small calls, to both NumPy's and SciPy's BLAS, whose idle threads would
    fight for the cores. It also makes a result independent of `n_jobs`, bit for bit.
    """
    user = object()
    try:
        _hold_blas(user)
        yield
    finally:
        try:
            _release_blas(user)
        except KeyboardInterrupt:
            _release_blas(user)
            raise


class CancelledError(Exception):
    """Raised on a worker thread whose caller has stopped waiting for it."""


class _Turns:
    """Hands out `calls` calls, and lets `count` threads work at a time. The others queue.

    Five equal calls on two cores would leave one core idle for a third of the time. So there is a
    thread for each call left over, and the last calls take turns, changing at checkpoints.
    """

    def __init__(self, count: int, calls: int) -> None:
        self.spare, self._unbegun = calls % count, deque(range(calls))
        self._free, self._is_cancelled, self._longest = count, False, 0.0
        self._line: deque[threading.Event] = deque()
        self._lock, self._mine = threading.Lock(), threading.local()

    def next_call(self) -> int | None:
        with self._lock:
            return self._unbegun.popleft() if self._unbegun and not self._is_cancelled else None

    def count_call(self, seconds: float) -> None:
        self._longest = max(self._longest, seconds)

    @property
    def length(self) -> float:
        """The seconds in a turn."""
        return min(TURN, max(TURN_SHARE * self._longest, SHORTEST_TURN)) if self._longest else TURN

    def take(self) -> None:
        turn = threading.Event()
        with self._lock:
            if self._free:
                self._free -= 1
                turn.set()
            else:
                self._line.append(turn)
        turn.wait()
        self._mine.since = time.monotonic()

    def give(self) -> None:
        with self._lock:
            if self._line:
                self._line.popleft().set()
            else:
                self._free += 1

    def check(self) -> None:
        is_sharing = self._line and len(self._unbegun) <= self.spare
        if is_sharing and time.monotonic() - self._mine.since > self.length:
            self.give()
            self.take()
        if self._is_cancelled:
            raise CancelledError

    def cancel(self) -> None:
        self._is_cancelled = True


def map_on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """Apply `function` to each item. An error or Ctrl-C also stops the calls under way.

    It uses threads whatever joblib's backend is, since the calls share X and the callbacks.
    """
    cores = min(effective_n_jobs(n_jobs), len(items)) if len(items) > 1 else 1
    if cores == 1:
        return [function(item) for item in items]
    turns, config = _Turns(cores, len(items)), get_config()
    results: dict[int, Result] = {}

    def work() -> None:
        turns.take()
        try:
            with at_checkpoints(turns.check), config_context(**config):
                while (index := turns.next_call()) is not None:
                    began = time.monotonic()
                    results[index] = function(items[index])
                    turns.count_call(time.monotonic() - began)
        finally:
            turns.give()

    # joblib's own pool looks for results only every 10 ms, which is much of a quick fit.
    pool = ThreadPoolExecutor(cores + turns.spare)
    try:
        for future in as_completed([pool.submit(work) for _ in range(cores + turns.spare)]):
            future.result()
        return [results[index] for index in range(len(items))]
    finally:
        turns.cancel()
        pool.shutdown(wait=False, cancel_futures=True)
