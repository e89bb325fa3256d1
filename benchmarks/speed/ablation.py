"""What each addition to Algorithm 1 buys, on the Lasso and the L1 hinge problem.

There is no intercept, since the paper's examples have none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from benchmarks.datasets import alpha_max
from benchmarks.records import Record
from benchmarks.sandbox import CLOCKS, Capped, Crashed, Sandbox, timed
from benchmarks.speed import problems, solvers
from benchmarks.speed.data import DataSet
from benchmarks.speed.race import REPEATS
from benchmarks.speed.trials import run_trial

# A stage that takes longer than this many seconds is timed once.
REPEAT_UNDER = 1.0
PRINTED = "Algorithm 1 as printed (NumPy)"
# The compiled stages: whether each has working sets, and whether it has the polish.
STAGES = {
    "+ scaling and restarts": (False, False),
    "+ working sets": (True, False),
    "+ polish": (True, True),
}


@dataclass
class Case:
    """A problem, our estimator for it, and a builder of the paper's form with its ``L_hat``."""

    name: str
    problem: problems.Problem
    fit: Callable[..., Any]
    rung: int
    as_printed: Callable[[Any], tuple[Any, float]]


def _norm(matrix: Any) -> float:
    return float(svds(matrix, 1, tol=1e-4, return_singular_vectors=False, random_state=0)[0])


def _printed_lasso(problem: problems.LeastSquares) -> tuple[Any, float]:
    X, y = problem.X, problem.y
    upper = np.triu(X.T @ X) if isinstance(X, np.ndarray) else sparse.triu(X.T @ X, format="csr")
    vi = import_module("sklearn_coder.vi")
    return vi.elastic_net_problem(X, y, l1=len(y) * problem.alpha), _norm(upper)


def _printed_hinge(problem: problems.Classification) -> tuple[Any, float]:
    X, y = problem.X, problem.y
    # Features do not act on each other, nor do samples, so two blocks make the same iterates.
    blocks = np.split(np.arange(sum(X.shape)), [X.shape[1]])
    vi = import_module("sklearn_coder.vi")
    return vi.svm_problem(X, y, l1=1 / problem.C, blocks=blocks), _norm(X)


class _Stop(Exception):
    pass


def _run_printed(case: Case, best: float, cap: float, clock: str) -> Record:
    """Run Algorithm 1 until either of its iterates is as good as `tol` asks, or the cap."""
    problem, now = case.problem, CLOCKS[clock][0]
    stated, lipschitz = case.as_printed(problem)
    result: Record = {"seconds": 0.0}
    resumed = now()

    def check(iterate: Any) -> None:
        nonlocal resumed
        result["seconds"] += now() - resumed
        coefs = [point[: problem.X.shape[1]] for point in (iterate.x, iterate.x_average)]
        score = min(problem.objective(coef, problem.X @ coef) for coef in coefs)
        result.update(passes=iterate.n_iter, error=problem.error(score, best))
        if result["error"] <= 10.0**-case.rung:
            raise _Stop
        if result["seconds"] > cap:
            result["capped"] = True
            raise _Stop
        resumed = now()

    options = {"lipschitz": lipschitz, "tol": None, "max_iter": solvers.MAX_ITER}
    with suppress(_Stop):
        # The hard cap is for a single pass that outlasts the soft one.
        timed(partial(stated.solve, callback=check, **options), 2 * cap, clock)
    return result


def _staged(stage: str, fit: Callable[..., Any], problem: problems.Problem, tol: float) -> Any:
    working_sets, polish = STAGES[stage]
    options = import_module("sklearn_coder.solvers.options")
    with nullcontext() if working_sets else options.without_working_sets():
        return fit(problem, tol, polish=polish)


def _cases(data: DataSet) -> Iterator[Case]:
    X, y = data.by_columns, data.target - data.target.mean()
    lasso = problems.LeastSquaresToTol(X, y, alpha_max(X, y) / 100, 1.0)
    fit = partial(solvers.elastic_net, "sklearn_coder", fit_intercept=False)
    yield Case("Lasso, alpha_max/100, tol=1e-6", lasso, fit, 6, _printed_lasso)
    if data.signs is not None:
        hinge = problems.Classification(data.by_rows, data.signs, "hinge", 1.0, 1.0, False)
        fit = partial(solvers.our_classifier, "L1SVMCODER")
        yield Case("L1 hinge, C=1, tol=1e-4", hinge, fit, 4, _printed_hinge)


def _measure(case: Case, cap: float, clock: str) -> dict[str, Record]:
    stages = {}
    with Sandbox(case.problem) as sandbox:
        for stage in STAGES:
            solver = solvers.Solver(stage, partial(_staged, stage, case.fit))
            run = partial(run_trial, sandbox, solver, case.rung, cap, clock)
            trials = [run()]
            if "score" in trials[0] and trials[0]["seconds"] < REPEAT_UNDER:
                trials += [run() for _ in range(REPEATS - 1)]
            stages[stage] = min(trials, key=lambda trial: trial["seconds"])
    printed: Record = {"crash": "no later stage found the optimum"}
    if scores := [trial["score"] for trial in stages.values() if "score" in trial]:
        try:
            with Sandbox(case) as sandbox:
                printed = sandbox.call(_run_printed, min(scores), cap, clock)
        except Capped:
            printed = {"seconds": cap, "capped": True}
        except Crashed as crash:
            printed = {"crash": str(crash)}
    return {PRINTED: printed, **stages}


def ablation(data: DataSet, cap: float, clock: str) -> list[Record]:
    """Time each problem with one more addition at each stage."""
    return [
        {"kind": "ablation", "data": data.name, "case": c.name, "stages": _measure(c, cap, clock)}
        for c in _cases(data)
    ]
