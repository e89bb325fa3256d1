"""The jobs, their targets, and the rows that each makes of a data set."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from sklearn.model_selection import KFold

from benchmarks.datasets import alpha_max
from benchmarks.speed import problems, solvers
from benchmarks.speed.data import DataSet
from benchmarks.speed.solvers import OURS, Solver

DIVISORS = (10, 100)
CS = (0.1, 1.0, 10.0)
L1_RATIOS = {"lasso": 1.0, "enet": 0.5}
SKLEARN = "sklearn.linear_model"


@dataclass
class Row:
    """One problem, and the solvers that race on it.

    Attributes
    ----------
    error : float
        What a solver has to reach.
    reference : int or None
        Where the error needs the optimum, we first solve to ``tol = 10 ** -reference``.
    cap_factor : float
        This row's cap, as a multiple of the run's.
    follows : Row or None
        A row that is measured first, and whose `tol` for each solver this one takes.
    """

    data: str
    case: str
    problem: problems.Problem
    solvers: list[Solver]
    error: float
    reference: int | None = None
    cap_factor: float = 1.0
    follows: Row | None = None


@dataclass(frozen=True)
class Job:
    """A line of the summary: its rows, and the speed-ups it aims for."""

    title: str
    against: str
    mean_target: float
    worst_target: float
    rows: Callable[[DataSet], Iterator[Row]]
    plotted_case: str | None = None


def _least_squares(data: DataSet, kind: type) -> Iterator[tuple[str, problems.Problem]]:
    largest = alpha_max(data.by_columns, data.target)
    for (name, l1_ratio), divisor in product(L1_RATIOS.items(), DIVISORS):
        problem = kind(data.by_columns, data.target, largest / l1_ratio / divisor, l1_ratio)
        yield f"{name}, alpha_max/{divisor}", problem


def default_rows(data: DataSet) -> Iterator[Row]:
    """Lasso and elastic net with the same arguments on both sides."""
    racers = [
        Solver(OURS, partial(solvers.elastic_net, "sklearn_coder")),
        Solver("scikit-learn", partial(solvers.elastic_net, SKLEARN)),
    ]
    for case, problem in _least_squares(data, problems.LeastSquaresToTol):
        yield Row(data.name, case, problem, racers, error=1e-4)


def tight_rows(data: DataSet) -> Iterator[Row]:
    """Lasso and elastic net to a relative error of 1e-8."""
    racers = [
        Solver(OURS, partial(solvers.elastic_net, "sklearn_coder"), 4, 14),
        Solver("skglm", partial(solvers.elastic_net, "skglm"), 2, 14),
        Solver("celer", partial(solvers.elastic_net, "celer"), 4, 14),
        Solver("scikit-learn", partial(solvers.elastic_net, SKLEARN), 3, 14),
    ]
    X = data.by_columns
    if not sparse.issparse(X) and X.shape[0] > X.shape[1]:
        gram = partial(solvers.elastic_net, SKLEARN, precompute=True)
        racers.insert(1, Solver("scikit-learn, Gram", gram, 3, 14))
    for case, problem in _least_squares(data, problems.LeastSquares):
        yield Row(data.name, case, problem, racers, error=1e-8, reference=11)


def path_rows(data: DataSet) -> Iterator[Row]:
    """A Lasso path of 100 alphas, then five-fold cross-validation over the same alphas."""
    X, y = data.by_columns, data.target
    alphas = alpha_max(X, y) * np.geomspace(1, 1 / max(DIVISORS), 100)
    centred = X if sparse.issparse(X) else np.asfortranarray(X - X.mean(axis=0))
    racers = [
        Solver(OURS, partial(solvers.lasso_path, "sklearn_coder"), 6, 12, rate=1),
        # adelie's tol bounds a squared step, and the gap falls with the step.
        Solver("adelie", solvers.adelie_path, 11, 22, rate=0.5),
        Solver("scikit-learn", partial(solvers.lasso_path, SKLEARN), 6, 12, rate=1),
        Solver("celer", solvers.celer_path, 6, 12, rate=1),
    ]
    path = Row(data.name, "path", problems.LassoPath(centred, y - y.mean(), alphas), racers, 1e-6)
    yield path

    folds = list(KFold(5, shuffle=True, random_state=0).split(y))
    racers = [
        Solver(OURS, partial(solvers.lasso_cv, "sklearn_coder"), 6, 6),
        Solver("adelie", partial(solvers.cross_validate, solvers.adelie_with_intercept), 11, 11),
        Solver("scikit-learn", partial(solvers.lasso_cv, SKLEARN), 6, 6),
        Solver("celer", partial(solvers.cross_validate, solvers.celer_with_intercept), 6, 6),
    ]
    # Tied columns leave validation errors open, so this error only catches a wrong answer.
    problem = problems.LassoFolds(X, y, alphas, folds)
    yield Row(data.name, "5-fold CV", problem, racers, error=0.05, cap_factor=2, follows=path)


def _classification(
    data: DataSet, loss: str, l1_ratio: float, fit_intercept: bool
) -> Iterator[tuple[str, problems.Problem]]:
    if data.signs is None:
        return
    for C in CS:
        problem = problems.Classification(
            data.by_rows, data.signs, loss, l1_ratio, C, fit_intercept
        )
        yield f"{problem.penalty_name} {loss}, C={C:g}", problem


def hinge_rows(data: DataSet) -> Iterator[Row]:
    """The L1 hinge problem at our default `tol`, against the exact linear program."""
    racers = [
        Solver(OURS, partial(solvers.our_classifier, "L1SVMCODER")),
        Solver("HiGHS, interior point", partial(solvers.hinge_dual_lp, "highs-ipm")),
        Solver("HiGHS, simplex", partial(solvers.hinge_dual_lp, "highs-ds")),
    ]
    for case, problem in _classification(data, "hinge", 1.0, fit_intercept=True):
        yield Row(data.name, case, problem, racers, error=1e-4, cap_factor=2)


def quantile_rows(data: DataSet) -> Iterator[Row]:
    """Median regression at our default `tol`, on sets of 10,000 samples or more."""
    X, y = data.by_rows, data.target
    if len(y) < 10_000:
        return
    racers = [
        Solver(OURS, solvers.our_quantile),
        Solver("highs-ipm", partial(solvers.quantile_regressor, "highs-ipm")),
        Solver("highs", partial(solvers.quantile_regressor, "highs")),
    ]
    for divisor in DIVISORS:
        problem = problems.Median(X, y, problems.median_alpha_max(X, y) / divisor)
        yield Row(data.name, f"alpha_max/{divisor}", problem, racers, error=1e-4, cap_factor=4)


def svc_rows(data: DataSet) -> Iterator[Row]:
    """The three problems of ``LinearSVC``; without an intercept, since it penalises that."""
    ours = Solver(OURS, partial(solvers.our_classifier, "LinearSVCCODER"), 4, 10)
    primal = Solver("LinearSVC, primal", partial(solvers.linear_svc, False), 3, 14)
    dual = Solver("LinearSVC, dual", partial(solvers.linear_svc, True), 1, 14)
    for loss, l1_ratio, peers in (
        ("squared_hinge", 1.0, [primal]),
        ("squared_hinge", 0.0, [primal, dual]),
        ("hinge", 0.0, [dual]),
    ):
        for case, problem in _classification(data, loss, l1_ratio, fit_intercept=False):
            yield Row(data.name, case, problem, [ours, *peers], error=1e-6, reference=7)


def logistic_rows(data: DataSet) -> Iterator[Row]:
    """L1 and elastic-net logistic regression, with an intercept."""
    fit = partial(solvers.our_classifier, "VRCODERClassifier", random_state=0)
    ours = Solver(OURS, fit, 4, 10)
    saga = Solver("saga", partial(solvers.logistic, "saga"), 3, 14)
    liblinear = Solver("liblinear", partial(solvers.logistic, "liblinear"), 5, 14, rival=False)
    for l1_ratio, peers in ((1.0, [liblinear, saga]), (0.5, [saga])):
        for case, problem in _classification(data, "log_loss", l1_ratio, fit_intercept=True):
            yield Row(data.name, case, problem, [ours, *peers], error=1e-6, reference=7)


JOBS = {
    "lasso-default": Job(
        "Lasso and elastic net, default tol", "scikit-learn", 3, 0.8, default_rows
    ),
    "lasso-tight": Job(
        "Lasso and elastic net, error 1e-8",
        "fastest of scikit-learn, celer, skglm",
        2,
        0.7,
        tight_rows,
        plotted_case="lasso, alpha_max/100",
    ),
    "path": Job(
        "Lasso path and 5-fold CV, gap 1e-6",
        "fastest of scikit-learn, celer, adelie",
        2,
        0.8,
        path_rows,
    ),
    "hinge": Job("L1 hinge, default tol", "HiGHS on the dual LP", 3, 0.7, hinge_rows),
    "quantile": Job("Quantile regression, default tol", "QuantileRegressor", 10, 2, quantile_rows),
    "svc": Job(
        "Squared hinge and L2 hinge, error 1e-6",
        "LinearSVC",
        1.5,
        0.5,
        svc_rows,
        plotted_case="l1 squared_hinge, C=1",
    ),
    "logistic": Job(
        "L1 and elastic-net logistic, error 1e-6",
        "saga",
        5,
        1,
        logistic_rows,
        plotted_case="l1 log_loss, C=1",
    ),
}
