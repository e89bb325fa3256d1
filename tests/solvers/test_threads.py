"""Threads that take turns finish every call, and never keep more cores busy than `n_jobs`."""

import itertools
import subprocess
import sys
import threading

import pytest

from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.solvers import threads


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(threads, "TURN", -1.0)


def test_the_calls_left_over_share_the_cores_with_the_others():
    lock, working, begun, counts = threading.Lock(), set(), set(), []

    def call(item):
        # The last three wait until all have begun, which two threads without turns would never see.
        for _ in range(20_000):
            with lock:
                begun.add(item)
                working.add(item)
                counts.append(len(working))
            threading.Event().wait(0.001)
            with lock:
                working.remove(item)
            checkpoint()
            if item < 2 or len(begun) == 5:
                return item**2
        return None

    assert threads.map_on_threads(call, range(5), 2) == [0, 1, 4, 9, 16]
    assert max(counts) <= 2


def test_an_error_ends_the_calls_that_work_and_those_that_wait():
    begun, ended = threading.Semaphore(0), threading.Semaphore(0)

    def call(item):
        if item == 2:
            while not begun.acquire(blocking=False):
                checkpoint()
            raise KeyError(item)
        begun.release()
        try:
            while True:
                checkpoint()
        except threads.CancelledError:
            ended.release()
            raise

    with pytest.raises(KeyError):
        threads.map_on_threads(call, range(3), 2)
    assert ended.acquire(timeout=60)


@pytest.mark.parametrize(
    ("finished", "length"), [([], 0.08), ([0.1, 0.001], 0.05), ([0.001], 0.01), ([60], 0.08)]
)
def test_a_turn_is_half_of_the_longest_call_within_limits(monkeypatch, finished, length):
    monkeypatch.setattr(threads, "TURN", 0.08)
    turns = threads._Turns(2, 5)
    for seconds in finished:
        turns.count_call(seconds)
    assert turns.length == length


class InterruptedBlas:
    """Ctrl-C arrives at the `when`-th of the moments just before and just after a change."""

    def __init__(self, moments, when):
        self.num_threads, self._moments, self._when = 4, moments, when

    def set_num_threads(self, count):
        for value in (self.num_threads, count):
            self.num_threads = value
            if next(self._moments) == self._when:
                raise KeyboardInterrupt


@pytest.mark.parametrize("when", range(8))
def test_ctrl_c_while_blas_is_being_set_leaves_its_threads_as_they_were(monkeypatch, when):
    moments = itertools.count()
    libraries = [InterruptedBlas(moments, when) for _ in range(2)]
    monkeypatch.setattr(threads, "_blas_libraries", lambda: libraries)
    with pytest.raises(KeyboardInterrupt), threads.one_blas_thread():
        pass
    assert [library.num_threads for library in libraries] == [4, 4]
    with threads.one_blas_thread():
        assert [library.num_threads for library in libraries] == [1, 1]
    assert [library.num_threads for library in libraries] == [4, 4]


# Since threadpoolctl 3.8, only the thread that first set OpenBLAS's limit may set it again.
HANDED_ON = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from sklearn_coder.solvers.threads import one_blas_thread

def show():
    print(*{each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})

def show_own_limit():
    with threadpool_limits(1):
        show()

with ThreadPoolExecutor(1) as gone:
    gone.submit(threadpool_limits, 2).result()
first, second = one_blas_thread(), one_blas_thread()
with ThreadPoolExecutor(1) as other:
    first.__enter__()
    other.submit(second.__enter__).result()
    first.__exit__(None, None, None)
    show()
    other.submit(second.__exit__, None, None, None).result()
    show()
    with one_blas_thread():
        show()
    other.submit(show_own_limit).result()
"""


@pytest.mark.skipif(not threads._blas_libraries(), reason="This BLAS has no limit to set.")
def test_any_thread_may_be_the_one_to_hold_or_free_blas():
    shown = subprocess.check_output([sys.executable, "-c", HANDED_ON], text=True)
    assert shown.split() == ["1", "2", "1", "1"]
