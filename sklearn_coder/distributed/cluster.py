"""Round trips: one task per chunk, whose results are summed on the workers or fetched.

All a task needs is in the task graph. Nothing is scattered and no task changes its inputs, so the
scheduler can recompute whatever a lost worker held.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
from distributed import Client, Future, get_client
from scipy import sparse

from sklearn_coder.kernels.interrupt import checkpoint

# A task adds up this many results. Fewer makes the tree deeper, more holds more Gram matrices.
FAN_IN = 8
# The client does the last addition of results with up to this many entries, which saves a task.
SMALL_RESULT = 2**15
# Dask advises scattering large arguments, but scattered data dies with its worker.
NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1PB"}

_lock = threading.Lock()


@dataclass
class Traffic:
    """What the client has exchanged with the workers. Bytes are those of the arrays alone."""

    round_trips: int = 0
    #: Round trips in which the workers went over the chunks of X, or of a part of it.
    reads: int = 0
    tasks: int = 0
    sent: int = 0
    received: int = 0


_meters: list[Traffic] = []


@contextmanager
def metered() -> Iterator[Traffic]:
    """Count the traffic of all fits in this process while the block runs."""
    traffic = Traffic()
    with _lock:
        _meters.append(traffic)
    try:
        yield traffic
    finally:
        with _lock:
            _meters[:] = [meter for meter in _meters if meter is not traffic]


def count(**amounts: int) -> None:
    with _lock:
        for meter in _meters:
            for name, amount in amounts.items():
                vars(meter)[name] += amount


def array_bytes(value: Any) -> int:
    """The size of the arrays in a message."""
    if isinstance(value, list | tuple):
        return sum(map(array_bytes, value))
    if sparse.issparse(value):
        return array_bytes((value.data, value.indices, value.indptr))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def add(parts: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(sum(terms[1:], start=terms[0]) for terms in zip(*parts, strict=True))


class Cluster:
    """The user's current client."""

    def __init__(self) -> None:
        try:
            self.client: Client = get_client()
        except ValueError as error:
            raise ValueError(
                "Fitting on Dask input needs a running distributed.Client, whose workers hold X. "
                "Start one, or pass X.compute() if X fits in memory."
            ) from error

    def threads(self) -> int:
        """How many tasks can run at once; 1 while the workers are being replaced."""
        return max(1, sum(self.client.nthreads().values()))

    def map(self, task: Callable[..., Any], *lists: Sequence[Any], **shared: Any) -> list[Future]:
        """Start `task` once per position of `lists`, each time with the `shared` arguments."""
        size = len(lists[0])
        count(tasks=size, sent=array_bytes(lists) + size * array_bytes(list(shared.values())))
        name = f"coder-{task.__name__}"
        with _lock, dask.config.set(NO_SIZE_WARNING):
            return self.client.map(partial(task, **shared), *lists, key=name, pure=False)

    def fetch(self, futures: list[Future], read: bool = True) -> list[Any]:
        """Wait for the results. An error or Ctrl-C cancels what is still to run."""
        with self.cancelling(futures):
            # One at a time: a `gather` that is interrupted logs a traceback for each future.
            for future in futures:
                checkpoint()
                if future.status != "finished" and future.exception() is not None:
                    future.result()
            results = self.client.gather(futures)
        count(round_trips=1, reads=read, received=array_bytes(results))
        return results

    def total(self, futures: list[Future], entries: int) -> tuple[Any, ...]:
        """The sums of the results' fields, in a fixed order. Each result has about `entries`."""
        with self.cancelling(futures):
            while len(futures) > (FAN_IN if entries <= SMALL_RESULT else 1):
                groups = [futures[at : at + FAN_IN] for at in range(0, len(futures), FAN_IN)]
                futures = self.map(add, groups)
            sums = add(self.fetch(futures))
        # What comes off the wire may be read-only, and the solvers work in place.
        return tuple(np.array(term) if isinstance(term, np.ndarray) else term for term in sums)

    @contextmanager
    def cancelling(self, futures: list[Future]) -> Iterator[None]:
        """Cancel `futures` on an exception, whose traceback would otherwise keep them alive."""
        try:
            yield
        except BaseException:
            if self.client.status == "running":
                self.client.cancel(futures)
            raise
