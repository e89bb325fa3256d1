"""One fit in a process of its own: its time and memory, or how soon Ctrl-C stops it."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
import traceback
import warnings
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks import datasets, synthetic
from benchmarks.datasets import Matrix
from benchmarks.records import Record
from benchmarks.sandbox import FORK, Capped, Crashed, Sandbox, timed
from benchmarks.scale.data import Stored

REGRESSOR = "ElasticNetCODER"
# A fit that has not returned this many seconds after the signal is killed.
PATIENCE = 10.0
# Rows and columns of the small fit that comes before a timed one.
WARM_UP = 100
# Seconds into a polish at which it gets its signal.
INTO_POLISH = 0.2


@dataclass(frozen=True)
class Fit:
    """An estimator and its data.

    Attributes
    ----------
    divisor : int or None
        None for the defaults. Otherwise the penalty is that many times weaker than the one
        that empties the model.
    """

    data: Stored
    estimator: str
    divisor: int | None = None
    n_classes: int = 2
    n_jobs: int | None = None

    def describe(self) -> Record:
        """Return the fields that name this fit in a record."""
        setting = "defaults"
        if self.divisor:
            regression = self.estimator == REGRESSOR
            setting = f"alpha_max/{self.divisor}" if regression else f"{self.divisor} C_min"
        if self.n_jobs:
            setting += f", {self.n_classes} classes, n_jobs={self.n_jobs}"
        names = {"estimator": self.estimator, "setting": setting, "data": self.data.label}
        return {**names, "form": self.data.form, "mapped": self.data.mapped}

    def prepare(self) -> tuple[Any, Matrix, np.ndarray]:
        """Return the unfitted estimator and its input, every page of which has been read."""
        X, y = self.data.load()
        model = getattr(import_module("sklearn_coder"), self.estimator)()
        if self.estimator != REGRESSOR:
            y = synthetic.classes(y, self.n_classes)
            model.set_params(n_jobs=self.n_jobs)
        if "random_state" in model.get_params():
            model.set_params(random_state=0)
        largest = datasets.alpha_max(X, y)
        if self.divisor and self.estimator == REGRESSOR:
            model.set_params(alpha=largest / model.l1_ratio / self.divisor)
        elif self.divisor:
            # At the empty model of balanced classes, the loss has slope 1 (hinge) or 1/2.
            slope = 0.5 if model.loss == "log_loss" else 1.0
            l1_ratio = model.l1_ratio if model.penalty == "elasticnet" else 1.0
            model.set_params(C=self.divisor * l1_ratio / (2 * slope * len(y) * largest))
        return model, X, y


def _resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def _measure(fit: Fit, cap: float) -> Record:
    model, X, y = fit.prepare()
    arrays = [X] if isinstance(X, np.ndarray) else [X.data, X.indices, X.indptr]
    with warnings.catch_warnings():  # Costs of a first call would flatter the growth.
        warnings.simplefilter("ignore")
        clone(model).fit(X[:WARM_UP, :WARM_UP], y[:WARM_UP])
    Path("/proc/self/clear_refs").write_text("5")  # Forget this process's peak so far.
    before = _resident("VmRSS") - _resident("RssFile")
    timing = timed(lambda: model.fit(X, y), cap)
    return {
        # Pages of files are the libraries' code and the mapped input, which are not the fit's.
        "extra_bytes": max(_resident("VmHWM") - _resident("RssFile") - before, 0),
        "status": "warned" if timing.warned else "converged",
        "seconds": timing.seconds,
        "x_bytes": sum(array.nbytes for array in arrays),
        "entries": arrays[0].size,
        "shape": X.shape,
        "gap": float(np.max(model.dual_gap_)),
        "non_zeros": int(np.count_nonzero(model.coef_)),
    }


def time_and_memory(fit: Fit, cap: float) -> Record:
    """Return the time of a fit, and the peak of its resident memory beyond the input."""
    try:
        with Sandbox(fit) as sandbox:
            result = sandbox.call(_measure, cap)
    except Capped:
        result = {"status": "capped", "seconds": cap}
    except Crashed as crash:
        result = {"status": f"failed ({crash})"}
    return {"kind": "fit", **fit.describe(), "n_samples": fit.data.n_samples, **result}


def _is_polishing() -> bool:
    return any(
        frame.f_globals.get("__name__", "").startswith("sklearn_coder")
        and frame.f_code.co_name == "polish"
        for innermost in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(innermost)
    )


def _announce_polish(pipe: Connection) -> None:
    """Tell the parent once a polish is well under way."""
    outside = time.monotonic()
    while time.monotonic() - outside < INTO_POLISH:
        time.sleep(0.005)
        if not _is_polishing():
            outside = time.monotonic()
    pipe.send(("polishing", None, None))


def _fit_until_interrupted(fit: Fit, pipe: Connection, watch_polish: bool) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    model, X, y = fit.prepare()
    try:
        pipe.send(("started", None, None))
        if watch_polish:
            threading.Thread(target=_announce_polish, args=(pipe,), daemon=True).start()
        model.fit(X, y)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        pipe.send(("finished", time.monotonic(), None))
    except KeyboardInterrupt as interrupt:
        returned = time.monotonic()
        frames = [frame for frame, _ in traceback.walk_tb(interrupt.__traceback__)]
        modules = [frame.f_globals.get("__name__", "") for frame in frames]
        ours = [name for name in modules if name.startswith("sklearn_coder.")] or modules
        ours = [name for name in ours if not name.endswith((".interrupt", ".lines"))] or ours
        pipe.send(("interrupted", returned, ours[-1].removeprefix("sklearn_coder.")))


def interruption(fit: Fit, after: float | None, cap: float) -> Record:
    """Send SIGINT to a child `after` seconds into its fit, or in a polish if that is None."""
    pipe, far_end = FORK.Pipe()
    child = FORK.Process(target=_fit_until_interrupted, args=(fit, far_end, after is None))
    child.start()
    far_end.close()
    try:
        result = _interrupt(child, pipe, after, cap)
    except EOFError:
        result = {"status": "failed"}
    finally:
        child.kill()
        child.join()
    return {"kind": "interrupt", **fit.describe(), "after": after, **result}


def _interrupt(child: Any, pipe: Connection, after: float | None, cap: float) -> Record:
    pipe.recv()
    event = pipe.recv()[0] if pipe.poll(cap if after is None else after) else None
    if after is None and event != "polishing":
        return {"status": "not tried", "where": "no polish was seen"}
    if event == "finished":
        return {"status": "not tried", "where": "the fit had ended"}
    sent = time.monotonic()
    os.kill(child.pid, signal.SIGINT)
    if not pipe.poll(PATIENCE):
        return {"status": "killed", "latency": PATIENCE}
    event, returned, where = pipe.recv()
    latency = max(returned - sent, 0)
    return {"status": "returned", "latency": latency, "where": where or "the fit ended by itself"}
