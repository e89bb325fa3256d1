"""One timed, capped and scored fit, here or in adelie's own Python environment."""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.records import Record
from benchmarks.sandbox import Capped, Crashed, Sandbox, timed
from benchmarks.speed.problems import Problem
from benchmarks.speed.solvers import Solver


def _fit(problem: Problem, solver: Solver, rung: int, cap: float, clock: str) -> Record:
    timing = timed(lambda: solver.fit(problem, 10.0**-rung), cap, clock)
    score = problem.score(timing.value)
    if not math.isfinite(score):
        raise FloatingPointError("the answer is not finite")
    trial = {"seconds": round(timing.seconds, 6), "score": score}
    if timing.warned:
        trial["warned"] = True
    if hasattr(timing.value, "n_passes_"):
        trial["passes"] = float(np.max(timing.value.n_passes_))
    return trial


def run_trial(sandbox: Sandbox, solver: Solver, rung: int, cap: float, clock: str) -> Record:
    """Fit the sandbox's problem at ``tol = 10 ** -rung``.

    The record has ``rung`` and ``seconds``, and one of ``score``, ``capped`` and ``crash``.
    """
    try:
        return {"rung": rung, **sandbox.call(_fit, solver, rung, cap, clock)}
    except Capped:
        return {"rung": rung, "seconds": round(cap, 6), "capped": True}
    except Crashed as crash:
        return {"rung": rung, "seconds": 0.0, "crash": str(crash)}


class Adelie:
    """Run trials under another interpreter, which has adelie and takes the time itself."""

    def __init__(self, python: str) -> None:
        self.process = subprocess.Popen(
            [python, "-m", "benchmarks.speed.trials"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
        )
        self.problem: Problem | None = None
        self.version = self._receive()

    def run_trial(self, problem: Problem, *arguments: Any) -> Record:
        """Like `run_trial`. The problem is sent only when it changes."""
        assert self.process.stdin is not None
        pickle.dump((None if problem is self.problem else problem, arguments), self.process.stdin)
        self.process.stdin.flush()
        self.problem = problem
        return self._receive()

    def _receive(self) -> Any:
        assert self.process.stdout is not None
        try:
            return pickle.load(self.process.stdout)
        except EOFError:
            raise SystemExit(
                "The --adelie-python process ended. It needs adelie and scikit-learn."
            ) from None


@contextmanager
def adelie_process(python: str | None) -> Iterator[Adelie | None]:
    """Start adelie's interpreter, if there is one, and end it afterwards."""
    adelie = Adelie(python) if python else None
    try:
        yield adelie
    finally:
        if adelie:
            adelie.process.kill()
            adelie.process.wait()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # Whatever adelie prints must stay out of the replies.
    import_module("adelie")
    pickle.dump(metadata.version("adelie"), replies)
    sandbox = Sandbox()
    try:
        while True:
            problem, arguments = pickle.load(sys.stdin.buffer)
            if problem is not None:
                sandbox.close()
                sandbox = Sandbox(problem)
            pickle.dump(run_trial(sandbox, *arguments), replies)
    except EOFError:
        sandbox.close()


if __name__ == "__main__":
    _serve()
