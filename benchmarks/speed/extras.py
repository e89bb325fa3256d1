"""Measurements outside the main table: overheads, threads, passes and warm starts."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import threading
import time
import timeit
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from sklearn import linear_model, svm
from sklearn.base import clone
from threadpoolctl import ThreadpoolController

from benchmarks import synthetic
from benchmarks.datasets import alpha_max
from benchmarks.records import Record, duration
from benchmarks.sandbox import Capped, Crashed, Sandbox, timed
from benchmarks.speed.data import FEATURED, DataSet
from benchmarks.speed.race import REPEATS

# The caps of a thread measurement and of a sweep, which are many fits, in units of the run's.
LONG_CAP_FACTOR = 15
# On fewer entries the products to compare a pass with are mostly the time of the call.
LEAST_PASS_ENTRIES = 100_000
# Often enough for several looks at BLAS during the quickest threaded fit.
SAMPLE_SECONDS = 0.005

IMPORT_PROBE = """
import time, sklearn.linear_model
start = time.perf_counter()
from sklearn_coder import ElasticNetCODER, L1SVMCODER, VRCODERClassifier
print(time.perf_counter() - start)
"""


@dataclass
class Extra:
    """A measured `value`, which should be at most `bound`, or at least it if `at_least`."""

    what: str
    case: str
    measure: Callable[[], list[tuple[str, float, str]]]
    bound: float
    unit: str = "x"
    at_least: bool = False

    def records(self) -> list[Record]:
        """Measure in a child. `measure` lists a suffix of the case, a value and a detail."""
        results: list[tuple[str, Any, str]]
        try:
            with Sandbox(self) as sandbox:
                results = sandbox.call(_measure)
        except (Capped, Crashed) as failure:
            results = [("", None, f"failed: {str(failure) or 'capped'}")]
        fixed = {key: getattr(self, key) for key in ("what", "bound", "unit", "at_least")}
        return [
            {"kind": "extra", **fixed, "case": self.case + suffix, "value": value, "detail": detail}
            for suffix, value, detail in results
        ]


def _measure(extra: Extra) -> list[tuple[str, float, str]]:
    return extra.measure()


def _ours(name: str, **parameters: Any) -> Any:
    return getattr(import_module("sklearn_coder"), name)(**parameters)


def _best(calls: Iterable[Callable[[], Any]], cap: float, clock: str = "wall") -> list[float]:
    """The least time of each call. They take turns, so that a slow spell falls on all of them."""
    calls, turns = list(calls), []
    for _ in range(REPEATS):
        timings = [timed(call, cap, clock) for call in calls]
        if any(timing.warned for timing in timings):
            raise RuntimeError("a fit did not converge")
        turns.append([timing.seconds for timing in timings])
    return np.min(turns, axis=0).tolist()


def _least(call: Callable[[], Any]) -> float:
    return min(timeit.repeat(call, number=1, repeat=50))


def overheads(sets: list[DataSet], cap: float, clock: str) -> Iterator[Extra]:
    """A fit on 100 x 10 against its scikit-learn twin, and the cost of the import."""
    X, target = synthetic.correlated(100, 10, 0.5, n_informative=5)
    X, labels = np.ascontiguousarray(X), synthetic.classes(target)

    def small_fit(name: str, parameters: Record, twin: Any, y: np.ndarray) -> list:
        ours = _least(partial(_ours(name, **parameters).fit, X, y))
        theirs = _least(partial(twin.fit, X, y))
        return [("", ours / theirs, f"{duration(ours)} against {duration(theirs)}")]

    saga = linear_model.LogisticRegression(solver="saga", l1_ratio=0.5, random_state=0)
    for name, parameters, twin, y in (
        ("LassoCODER", {"alpha": 0.05}, linear_model.Lasso(alpha=0.05), target),
        ("ElasticNetCODER", {"alpha": 0.05}, linear_model.ElasticNet(alpha=0.05), target),
        ("QuantileCODER", {"alpha": 0.05}, linear_model.QuantileRegressor(alpha=0.05), target),
        ("LinearSVCCODER", {}, svm.LinearSVC(), labels),
        ("VRCODERClassifier", {"random_state": 0}, saga, labels),
    ):
        case = f"{name} over {type(twin).__name__}"
        yield Extra("Fit on 100 x 10", case, partial(small_fit, name, parameters, twin, y), 2)

    def import_time() -> list:
        # The first run leaves the bytecode that an install would, whatever the caller has set.
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(
            subprocess.check_output, [sys.executable, "-c", IMPORT_PROBE], env=environment
        )
        run()
        return [("", min(float(run()) for _ in range(REPEATS)), "")]

    yield Extra("Import", "after sklearn.linear_model", import_time, 0.1, unit=" s")


def passes(sets: list[DataSet], cap: float, clock: str) -> Iterator[Extra]:
    """Each compiled pass against one product with the matrix and one with its transpose."""

    def measure(X: Any) -> list:
        times = import_module("benchmarks.passes").pass_seconds(X)
        products = times.pop("products")
        return [
            (f", {kernel}", seconds / products, f"{duration(seconds)} against {duration(products)}")
            for kernel, seconds in times.items()
        ]

    for data in (data for data in sets if data.by_rows.size >= LEAST_PASS_ENTRIES):
        yield Extra("Pass over `X @ w` + `X.T @ v`", data.name, partial(measure, data.by_rows), 1.5)


def warm_starts(sets: list[DataSet], cap: float, clock: str) -> Iterator[Extra]:
    """A sweep over 20 values, from strong to weak penalties, warm against cold."""

    def sweep(model: Any, key: str, values: np.ndarray, X: Any, y: np.ndarray) -> None:
        model = clone(model)
        for value in values:
            model.set_params(**{key: value}).fit(X, y)

    def measure(name: str, parameters: Record, *arguments: Any) -> list:
        models = (_ours(name, warm_start=on, **parameters) for on in (False, True))
        sweeps = (partial(sweep, model, *arguments) for model in models)
        cold, warm = _best(sweeps, LONG_CAP_FACTOR * cap, clock)
        return [("", warm / cold, f"{duration(warm)} against {duration(cold)}")]

    for data in featured(sets):
        alphas = alpha_max(data.by_columns, data.target) * np.geomspace(0.5, 0.01, 20)
        over_alphas = ("alpha", alphas, data.by_columns, data.target)
        sweeps: list[tuple[str, Record, tuple]] = [("LassoCODER", {}, over_alphas)]
        if data.signs is not None:
            # The hinge model is empty up to about C = 1 / max |X'y|, the logistic one to twice it.
            empty = 1 / (len(data.signs) * alpha_max(data.by_rows, data.signs))
            over_cs = ("C", empty * np.geomspace(2, 100, 20), data.by_rows, data.signs)
            sweeps += [
                ("L1SVMCODER", {}, over_cs),
                ("LinearSVCCODER", {}, over_cs),
                ("VRCODERClassifier", {"random_state": 0}, over_cs),
            ]
        for name, parameters, arguments in sweeps:
            task = partial(measure, name, parameters, *arguments)
            yield Extra("Warm sweep over cold fits", f"{name}, {data.name}", task, 0.5)


def _call(call: Callable[[], Any]) -> None:
    call()


@contextmanager
def _twice_at_once(call: Callable[[], Any]) -> Iterator[Callable[[], None]]:
    """Make `call` here and in a second process, which shows what a second core can give."""
    with Sandbox(call) as other, ThreadPoolExecutor(1) as waiter:
        other.call(_call)

        def both() -> None:
            elsewhere = waiter.submit(other.call, _call)
            call()
            elsewhere.result()

        yield both


def _blas_threads_during(call: Callable[[], Any], blas: ThreadpoolController) -> list[int]:
    """Samples of that number. Taking them disturbs the call, so this one is not timed."""
    seen, done = [], threading.Event()

    def watch() -> None:
        while not done.wait(SAMPLE_SECONDS):
            seen.append(max(library["num_threads"] for library in blas.info()))

    threading.Thread(target=watch, daemon=True).start()
    call()
    done.set()
    return seen


def threads(sets: list[DataSet], cap: float, clock: str) -> Iterator[Extra]:
    """One thread against ``n_jobs=2`` with BLAS left free, as a user would have it."""

    def measure(name: str, parameters: Record, X: Any, y: np.ndarray) -> list:
        one, two = (partial(_ours(name, n_jobs=n, **parameters).fit, X, y) for n in (1, 2))
        blas, busy = ThreadpoolController().select(user_api="blas"), []

        def metered() -> None:
            wall, cpu = time.perf_counter(), time.process_time()
            two()
            busy.append((time.process_time() - cpu) / (time.perf_counter() - wall))

        with _twice_at_once(one) as both, blas.limit(limits=os.cpu_count()):
            serial, parallel, pair = _best((one, metered, both), LONG_CAP_FACTOR * cap)
            seen = _blas_threads_during(two, blas)
        detail = f"{duration(serial)} against {duration(parallel)}"
        detail += f"; two processes: {2 * serial / pair:.2f}x"
        detail += f"; cores busy: {statistics.median(busy):.2f}"
        if seen:
            detail += f"; BLAS threads during the fit: {statistics.mode(seen)}"
        return [("", serial / parallel, detail)]

    def extra(name: str, data: DataSet, *arguments: Any) -> Extra:
        task = partial(measure, name, *arguments)
        return Extra("Speed-up on two threads", f"{name}, {data.name}", task, 1.6, at_least=True)

    for data in featured(sets):
        parameters = {"cv": 5, "eps": 0.01, "tol": 1e-6}
        yield extra("LassoCODERCV", data, parameters, data.by_columns, data.target)
    if labelled := [data for data in sets if data.target is data.signs]:
        data = max(labelled, key=lambda data: len(np.unique(data.y)))
        if len(np.unique(data.y)) > 2:
            hinge = {"loss": "squared_hinge", "C": 0.1}
            yield extra("L1SVMCODER", data, hinge, data.by_rows, data.y)


def featured(sets: list[DataSet]) -> list[DataSet]:
    """Return the featured sets among `sets`, or the first set if there is none."""
    return [data for data in sets if data.name in FEATURED] or sets[:1]


EXTRAS = {"overhead": overheads, "pass": passes, "warm": warm_starts, "threads": threads}
