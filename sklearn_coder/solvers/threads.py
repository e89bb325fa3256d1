"""Threads: independent solves side by side, each with one BLAS thread."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController  # Installed with scikit-learn, which requires it.

from sklearn_coder.kernels.interrupt import cancelled_by

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_users = 0
_saved: list[tuple[Any, int]] = []


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last concurrent fit is done.

    The solvers make many small calls, to both NumPy's and SciPy's BLAS, whose idle threads would
    fight for the cores. It also makes a result independent of `n_jobs`, bit for bit.
    """
    global _users
    with _lock:
        if not _users:
            counts = [(library, library.num_threads) for library in _blas_libraries()]
            _saved[:] = [(library, count) for library, count in counts if count != 1]
            for library, _ in _saved:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                for library, count in _saved:
                    library.set_num_threads(count)


def map_on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """Apply `function` to each item. An error or Ctrl-C also stops the calls under way.

    It uses threads whatever joblib's backend is, since the calls share X and the callbacks.
    """
    if len(items) == 1 or effective_n_jobs(n_jobs) == 1:
        return [function(item) for item in items]
    cancel = threading.Event()

    def run(item: Item) -> Result:
        with cancelled_by(cancel):
            return function(item)

    try:
        parallel = Parallel(n_jobs=effective_n_jobs(n_jobs), backend="threading")
        return parallel(delayed(run)(item) for item in items)
    finally:
        cancel.set()
