"""Which method solves a problem on the margins."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers import interior
from sklearn_coder.solvers.contest import DualOrPrimal
from sklearn_coder.solvers.driver import Method
from sklearn_coder.solvers.epochs import Sampling
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.relay import (
    SMALL_BUDGET,
    SMALL_DATA,
    STIFFEST,
    DualThenSaddle,
    DualWhileCheap,
    ModelsThenSaddle,
)
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.svm_dual import (
    DualMethod,
    has_box_dual,
    is_nearly_square,
    is_soft,
    is_sparse_and_soft,
    is_wide,
    stiffness,
)
from sklearn_coder.solvers.variance_reduced import SaddleVarianceReduced, SmoothVarianceReduced


@singledispatch
def variant(matrix: Matrix, method: type[Method]) -> Any:
    """The form of `method` for this storage of X. A storage that needs its own registers here."""
    return method


def margin_method(
    problem: MarginProblem[Any],
    options: Options,
    steps: dict[str, float],
    sampling: Sampling | None = None,
) -> Method:
    """CODER for any loss but the logistic, or VR-CODER if `sampling` is given."""
    piecewise, matrix = isinstance(problem.loss, PiecewiseLinear), problem.design.matrix
    if sampling is not None:
        method = SaddleVarianceReduced if piecewise else SmoothVarianceReduced
        return variant(matrix, method)(problem, options, steps, sampling)
    smooth = NewtonMethod if matrix.is_remote else ModelsThenSaddle
    primal = variant(matrix, SaddleMethod if piecewise else smooth)
    if has_box_dual(problem):
        if is_wide(problem.design):
            return DualOrPrimal(problem, options, steps, primal)
        if is_sparse_and_soft(problem):
            if piecewise:
                budget = matrix.factoring_cost(matrix.shape[1], matrix.nnz)
                return DualWhileCheap(problem, options, steps, budget)
            return DualOrPrimal(problem, options, steps, primal)
        if options.polish and is_nearly_square(problem):
            return DualMethod(problem, options, steps)
        if not piecewise and is_soft(problem):
            return DualMethod(problem, options, steps)
        if piecewise and stiffness(problem) <= STIFFEST:
            if matrix.nnz > SMALL_DATA or not options.polish:
                return DualThenSaddle(problem, options, steps)
            budget = SMALL_BUDGET * interior.cost(problem, matrix.shape, matrix.nnz)
            return DualWhileCheap(problem, options, steps, budget)
    return primal(problem, options, steps)
