"""The time of one pass of each compiled kernel over a whole matrix."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.working_set import by_length

PASSES, REPEATS = 10, 7


def _working_set(matrix: LocalMatrix, by_column: bool) -> LocalMatrix:
    """The largest working set: every row, and every column that is not all zero, in order."""
    n = matrix.shape[0]
    columns = np.flatnonzero(matrix.moments(np.ones(n))[1])
    columns = by_length(matrix, columns)
    return matrix.gather(columns, np.arange(n), np.zeros(len(columns)), by_column)[0]


def _residual_passes(matrix: LocalMatrix, y: np.ndarray) -> Callable[[], Any]:
    """Unpenalised least squares, in which every coordinate moves: the dearest pass there is."""
    columns = _working_set(matrix, by_column=True)
    n, d = columns.shape
    curvature = columns.moments(np.ones(n))[1]
    zeros, far = np.zeros(d), np.full(d, np.inf)
    model = ResidualQuadratic(
        *(columns.lines, np.arange(d), zeros, 0.0, -columns.rmatvec(y), np.zeros(d)),
        *(curvature, zeros, zeros, -far, far),
    )
    coder = Coder(model, np.arange(d), 10.0, True)
    return lambda: coder.run(PASSES, 0.0)


def _saddle_passes(matrix: LocalMatrix, y: np.ndarray) -> Callable[[], Any]:
    """A saddle problem with bounds so wide that every sample moves."""
    rows = _working_set(matrix, by_column=False)
    n, d = rows.shape
    zeros, far = np.zeros(d + 1), np.full(n, 1e9)
    primal_steps = 1 / np.append(rows.moments(np.ones(n), absolute=True)[0] + 1, n)
    dual_steps = 1 / (rows.T.moments(np.ones(d), absolute=True)[0] + 1)
    coder = SaddleCoder(
        *(rows.lines, zeros, y, -far, far, zeros, zeros, np.zeros(d + 1), np.zeros(n), zeros),
        *(primal_steps, dual_steps, 1.25, 1.0, True),
    )
    return lambda: coder.run(PASSES)


def _products(X: Any) -> Callable[[], Any]:
    w, v = np.ones(X.shape[1]), np.ones(X.shape[0])

    def run() -> None:
        for _ in range(PASSES):
            X @ w, X.T @ v

    return run


def pass_seconds(X: Any) -> dict[str, float]:
    """Seconds per pass over X for the two kernels, and for a pair of products, timed in turn."""
    matrix, y = LocalMatrix.wrap(X), np.random.default_rng(0).standard_normal(X.shape[0])
    seconds = dict.fromkeys(("products", "residual", "saddle"), np.inf)
    for _ in range(REPEATS):
        runs = _products(X), _residual_passes(matrix, y), _saddle_passes(matrix, y)
        for name, run in zip(seconds, runs, strict=True):
            start = time.perf_counter()
            run()
            seconds[name] = min(seconds[name], (time.perf_counter() - start) / PASSES)
    return seconds
