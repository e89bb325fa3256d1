"""How each library is asked to solve each problem. Optional libraries are imported on use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize, sparse
from sklearn import linear_model, svm

from benchmarks.datasets import Matrix
from benchmarks.speed.problems import (
    Classification,
    LassoFolds,
    LassoPath,
    LeastSquares,
    Median,
)

OURS = "sklearn-coder"
# Only `tol` or the cap may end a fit.
MAX_ITER = 10**7
# liblinear penalises its intercept by 1 / intercept_scaling; this makes that negligible.
FREE_INTERCEPT = 1e3


@dataclass(frozen=True)
class Solver:
    """One library's way to solve a problem.

    Attributes
    ----------
    name : str
        The column of the report.
    fit : callable
        ``fit(problem, tol)`` returns what the problem scores. All of it is timed.
    first : int
        The search starts at ``tol = 10 ** -first``.
    last : int
        It gives up after ``tol = 10 ** -last``. Equal to `first`, there is no search.
    rate : float
        The most digits of error that one digit of `tol` is taken to buy.
    rival : bool
        False for a solver that is shown, but that the speed-up is not measured against.
    """

    name: str
    fit: Callable[[Any, float], Any]
    first: int = 4
    last: int = 4
    rate: float = 2.0
    rival: bool = True


def elastic_net(library: str, problem: LeastSquares, tol: float, **options: Any) -> Any:
    """Fit the ``Lasso`` or the ``ElasticNet`` of a library that follows scikit-learn."""
    name = "Lasso" if problem.l1_ratio == 1 else "ElasticNet"
    if problem.l1_ratio != 1:
        options["l1_ratio"] = problem.l1_ratio
    # celer and skglm count working sets, and celer allocates an array of that length.
    max_iter = 10_000 if library in ("celer", "skglm") else MAX_ITER
    if library == "skglm":
        tol *= problem.alpha  # Its tol bounds a gradient, so it has the units of alpha.
    estimator = getattr(import_module(library), name + "CODER" * (library == "sklearn_coder"))
    model = estimator(alpha=problem.alpha, tol=tol, max_iter=max_iter, **options)
    return model.fit(problem.X, problem.y)


def lasso_path(library: str, problem: LassoPath, tol: float) -> tuple[np.ndarray, None]:
    """Call our ``lasso_path`` or scikit-learn's."""
    path = import_module(library).lasso_path
    return path(problem.X, problem.y, alphas=problem.alphas, tol=tol, max_iter=MAX_ITER)[1], None


def lasso_cv(library: str, problem: LassoFolds, tol: float) -> np.ndarray:
    """Fit our ``LassoCODERCV`` or scikit-learn's ``LassoCV``."""
    name = "LassoCODERCV" if library == "sklearn_coder" else "LassoCV"
    model = getattr(import_module(library), name)(
        alphas=problem.alphas, cv=problem.folds, tol=tol, max_iter=MAX_ITER
    )
    return model.fit(problem.X, problem.y).mse_path_


def _celer(X: Matrix, y: np.ndarray, alphas: np.ndarray, tol: float, **options: Any) -> Any:
    from celer import celer_path

    return celer_path(X, y, "lasso", alphas=alphas, tol=tol, max_iter=10_000, prune=1, **options)


def celer_path(problem: LassoPath, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Return celer's path with its extrapolated dual points, which certify it sooner."""
    _, coefs, _, duals = _celer(problem.X, problem.y, problem.alphas, tol, return_thetas=True)
    return coefs, duals.T


def celer_with_intercept(
    X: Matrix, y: np.ndarray, alphas: np.ndarray, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and intercepts of celer's path."""
    means = np.asarray(X.mean(axis=0)).ravel()
    if sparse.issparse(X):
        coefs = _celer(X, y - y.mean(), alphas, tol, X_offset=means, X_scale=np.ones_like(means))[1]
    else:
        coefs = _celer(np.subtract(X, means, order="F"), y - y.mean(), alphas, tol)[1]
    return coefs, y.mean() - means @ coefs


def adelie_with_intercept(
    X: Matrix, y: np.ndarray, alphas: np.ndarray, tol: float, intercept: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and intercepts of adelie's path."""
    import adelie

    state = adelie.grpnet(
        adelie.matrix.sparse(X) if sparse.issparse(X) else np.asfortranarray(X),
        adelie.glm.gaussian(y),
        lmda_path=alphas,
        tol=tol,
        max_iters=100 * MAX_ITER,
        intercept=intercept,
        early_exit=False,
        progress_bar=False,
    )
    if len(state.lmdas) != len(alphas):
        raise RuntimeError(f"adelie stopped after {len(state.lmdas)} of {len(alphas)} alphas")
    return state.betas.toarray().T, state.intercepts


def adelie_path(problem: LassoPath, tol: float) -> tuple[np.ndarray, None]:
    """Return adelie's path."""
    return adelie_with_intercept(problem.X, problem.y, problem.alphas, tol, False)[0], None


def cross_validate(path: Callable[..., Any], problem: LassoFolds, tol: float) -> np.ndarray:
    """Do the work of ``LassoCV`` with a peer's path: every fold, then a refit."""
    X, y, alphas = problem.X, problem.y, problem.alphas
    errors = []
    for train, test in problem.folds:
        coefs, intercepts = path(X[train], y[train], alphas, tol)
        errors.append(np.mean((X[test] @ coefs + intercepts - y[test, None]) ** 2, axis=0))
    path(X, y, alphas[[np.mean(errors, axis=0).argmin()]], tol)
    return np.transpose(errors)


def our_classifier(name: str, problem: Classification, tol: float, **options: Any) -> Any:
    """Fit one of our classifiers."""
    if problem.penalty_name == "elasticnet":
        options["l1_ratio"] = problem.l1_ratio
    model = getattr(import_module("sklearn_coder"), name)(
        penalty=problem.penalty_name,
        loss=problem.loss,
        C=problem.C,
        fit_intercept=problem.fit_intercept,
        tol=tol,
        max_iter=MAX_ITER,
        **options,
    )
    return model.fit(problem.X, problem.y)


def linear_svc(dual: bool, problem: Classification, tol: float) -> Any:
    """Fit ``LinearSVC``."""
    model = svm.LinearSVC(
        penalty=problem.penalty_name,
        loss=problem.loss,
        dual=dual,
        C=problem.C,
        fit_intercept=problem.fit_intercept,
        tol=tol,
        max_iter=MAX_ITER,
        random_state=0,
    )
    return model.fit(problem.X, problem.y)


def logistic(solver: str, problem: Classification, tol: float) -> Any:
    """Fit ``LogisticRegression``."""
    model = linear_model.LogisticRegression(
        solver=solver,
        C=problem.C,
        l1_ratio=problem.l1_ratio,
        intercept_scaling=FREE_INTERCEPT if solver == "liblinear" else 1,
        tol=tol,
        max_iter=MAX_ITER,
        random_state=0,
    )
    return model.fit(problem.X, problem.y)


def hinge_dual_lp(method: str, problem: Classification, _tol: float) -> Any:
    """Solve the L1 hinge problem's dual with HiGHS, at its own tolerances.

    The dual is: maximise ``sum(a)`` over ``0 <= a <= C``, with ``y @ a = 0`` and
    ``abs(X.T @ (y * a)) <= 1``. Its multipliers are the model.
    """
    n_samples, n_features = problem.X.shape
    signed = (sparse.diags(problem.y) @ sparse.csr_matrix(problem.X)).T
    labels = sparse.csr_matrix(problem.y)
    # The simplex method is quicker on wide data with two inequalities for each feature.
    # Everywhere else one equality with a bounded slack is quicker.
    if method == "highs-ds" and n_features > n_samples:
        both_sides = sparse.vstack([signed, -signed])
        cost, ones = -np.ones(n_samples), np.ones(2 * n_features)
        result = _linprog(cost, both_sides, ones, labels, [0], (0, problem.C), method)
        coef = np.subtract(*np.split(-result.ineqlin.marginals, 2))
    else:
        equalities = sparse.bmat([[signed, -sparse.identity(n_features)], [labels, None]])
        cost = np.repeat([-1.0, 0.0], [n_samples, n_features])
        bounds = np.repeat([[0, problem.C], [-1, 1]], [n_samples, n_features], axis=0)
        result = _linprog(cost, None, None, equalities, np.zeros(n_features + 1), bounds, method)
        coef = -result.eqlin.marginals[:-1]
    return SimpleNamespace(coef_=coef, intercept_=-result.eqlin.marginals[-1])


def _linprog(*arguments: Any) -> Any:
    result = optimize.linprog(*arguments)
    if not result.success:
        raise RuntimeError(result.message)
    return result


def our_quantile(problem: Median, tol: float) -> Any:
    """Fit ``QuantileCODER``."""
    model = import_module("sklearn_coder").QuantileCODER(
        alpha=problem.alpha, tol=tol, max_iter=MAX_ITER
    )
    return model.fit(problem.X, problem.y)


def quantile_regressor(solver: str, problem: Median, _tol: float) -> Any:
    """Fit ``QuantileRegressor``, which has no `tol`."""
    model = linear_model.QuantileRegressor(alpha=problem.alpha, solver=solver)
    return model.fit(problem.X, problem.y)
