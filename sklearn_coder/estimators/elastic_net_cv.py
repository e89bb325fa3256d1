"""The elastic net and the Lasso, with alpha chosen by cross-validation."""

from __future__ import annotations

from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators import folds, inputs
from sklearn_coder.estimators.alpha_grid import (
    DEFAULT_EPS,
    alpha_grid,
    check_grid,
    emptying_strength,
    requested_alphas,
)
from sklearn_coder.estimators.base import CoderRegressor, fit_method
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.fold_paths import FoldPaths
from sklearn_coder.estimators.least_squares import adopt_gram, least_squares_options
from sklearn_coder.estimators.parameters import ARRAY, FRACTION, Rule
from sklearn_coder.estimators.paths import enet_path, lasso_path
from sklearn_coder.estimators.progress import warn_if_unconverged
from sklearn_coder.estimators.responses import check_targets
from sklearn_coder.problem.dense_form import training_matrix
from sklearn_coder.problem.least_squares import Regression
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import Solution
from sklearn_coder.solvers.fits import LeastSquaresFits
from sklearn_coder.solvers.forms import wants_gram_if_crowded
from sklearn_coder.solvers.threads import map_on_threads


class LeastSquaresCV(CoderRegressor):
    """A path on every fold, then a fit on all the data at the alpha of least mean error."""

    eps: float
    alphas: Any
    n_alphas: int | None
    fit_intercept: bool
    precompute: Any
    cv: Any
    n_jobs: int | None
    positive: bool
    penalty_weights: Any

    def _l1_ratios(self) -> Floats:
        return np.ones(1)

    @fit_method
    @shared_entries
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Choose the penalty by cross-validation, then fit all the data with it.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Weights of 0 or more, for the grid, the fits and the test errors.
        **params : dict
            Metadata for the splitter, such as `groups`. Needs `enable_metadata_routing=True`.

        Returns
        -------
        self
            The fitted estimator.
        """
        splitter = check_cv(self.cv)
        routed = folds.route(self, sample_weight, params)
        ratios, wanted = self._l1_ratios(), requested_alphas(self.alphas, self.n_alphas, self.eps)
        features = inputs.check_features(X, self)
        matrix = training_matrix(features)
        n, d = matrix.shape
        targets = check_targets(y, n)
        weights = inputs.check_sample_weight(sample_weight, n)
        factors = inputs.check_penalty_weights(self, d)
        options = least_squares_options(self)
        splits = folds.make_folds(splitter, features, targets, weights, routed)
        count = wanted if isinstance(wanted, int) else len(wanted)
        paths = FoldPaths(
            matrix, targets, weights, splits, count, self.fit_intercept, options, self.n_jobs
        )
        fits, target = paths.fits, paths.target
        adopt_gram(fits, self.precompute)
        grids = self._grids(wanted, ratios, fits, target, factors)
        paths.share_gram((ratios * grids.min(axis=1)).min() * factors[fits.kept])
        task = self._begin_fit(X, y, sample_weight, len(ratios) * len(splits) + 1)
        jobs = list(product(range(len(ratios)), range(len(splits))))
        wants_gram = target.gram is None and wants_gram_if_crowded(matrix, options)

        def run(job: int) -> tuple[Floats, list[Solution]]:
            if job == 0 and wants_gram:
                # For the refit, which tends to need most features and has only one thread.
                target.gram = fits.design.whole_gram(fits.weights)
            row, index = jobs[job]
            label = f"fold {index}" + (f", l1_ratio {ratios[row]:g}" if len(ratios) > 1 else "")
            with task.subtask(label, job):
                errors, solutions = paths.errors(
                    index, grids[row], ratios[row], factors, self.positive
                )
            if self.verbose:
                best = grids[row, errors.argmin()]
                print(f"{label}: least error {errors.min():.6g}, at alpha {best:.4g}", flush=True)
            return errors, solutions

        results = map_on_threads(run, range(len(jobs)), self.n_jobs)
        solutions = [solution for _, path in results for solution in path]
        total = len(jobs) * grids.shape[1]
        warn_if_unconverged(f"{type(self).__name__}'s folds", solutions, self.max_iter, total)
        errors = np.reshape([errors for errors, _ in results], (len(ratios), len(splits), -1))
        row, column = divmod(int(errors.mean(axis=1).argmin()), grids.shape[1])
        self.mse_path_ = np.squeeze(errors.transpose(0, 2, 1))
        self.alphas_ = grids if isinstance(wanted, int) and len(ratios) > 1 else grids[0]
        self.alpha_ = grids[row, column]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[row]

        penalty = Penalty.mixed(self.alpha_, ratios[row], factors[fits.kept], self.positive)
        with task.subtask("refit", len(jobs), None) as refit:
            observer = refit.rounds(self.verbose, "refit, ", lambda m: self._model_attributes([m]))
            self._store([fits.solve(target, penalty, None, observer)])
        task.end(dict)
        return self

    def _grids(
        self,
        wanted: int | Floats,
        ratios: Floats,
        fits: LeastSquaresFits,
        target: Regression,
        factors: Floats,
    ) -> Floats:
        """One row of alphas for each l1_ratio."""
        if not isinstance(wanted, int):
            return np.tile(wanted, (len(ratios), 1))
        strength = emptying_strength(fits, target, factors, self.positive)
        return np.array([alpha_grid(strength, ratio, self.eps, wanted) for ratio in ratios])

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of metadata, which `fit` passes on to the splitter.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        return folds.splitter_router(self, check_cv(self.cv))


@shared_entries
class ElasticNetCODERCV(LeastSquaresCV):
    """`ElasticNetCODER` with a cross-validated penalty: scikit-learn's `ElasticNetCV`.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The share of L1 in the penalty. From a list, the best is chosen along with alpha.
    $eps
    $alphas
    $fit_intercept
    $cv_precompute
    $max_iter
    $squares_tol
    $cv
    $copy_X
    $cv_verbose
    $fold_jobs
    $positive
    $selection
    $n_alphas
    $penalty_weights
    $polish

    Attributes
    ----------
    alpha_ : float
        The alpha of least mean test error.
    l1_ratio_ : float
        The `l1_ratio` that goes with it.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid, decreasing. An automatic grid has a row for each `l1_ratio` of a list.
    mse_path_ : ndarray of shape (n_l1_ratios, n_alphas, n_folds)
        The mean squared test errors. Axes of length 1 are dropped.
    $refit_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import ElasticNetCODERCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNetCODERCV(l1_ratio=[0.1, 0.9], alphas=20).fit(X, y)
    >>> float(model.l1_ratio_), model.mse_path_.shape
    (0.9, (2, 20, 5))
    """

    _rules: ClassVar[dict[str, Rule]] = {"l1_ratio": FRACTION | ARRAY}

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = DEFAULT_EPS,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = 1000,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        n_alphas: int | None = None,
        penalty_weights: Any = None,
        polish: bool = True,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.cv = cv
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.n_alphas = n_alphas
        self.penalty_weights = penalty_weights
        self.polish = polish

    def _l1_ratios(self) -> Floats:
        ratios = check_grid(np.atleast_1d(self.l1_ratio), "l1_ratio")
        if ratios.min() < 0 or ratios.max() > 1:
            raise ValueError(f"Every l1_ratio must be from 0 to 1. Got {self.l1_ratio!r}.")
        return ratios


@shared_entries
class LassoCODERCV(LeastSquaresCV):
    """`LassoCODER` with a cross-validated alpha: scikit-learn's `LassoCV`.

    Parameters
    ----------
    $eps
    $alphas
    $fit_intercept
    $cv_precompute
    $max_iter
    $squares_tol
    $copy_X
    $cv
    $cv_verbose
    $fold_jobs
    $positive
    $selection
    $n_alphas
    $penalty_weights
    $polish

    Attributes
    ----------
    alpha_ : float
        The alpha of least mean test error.
    alphas_ : ndarray of shape (n_alphas,)
        The grid, decreasing.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The mean squared test errors. Axes of length 1 are dropped.
    $refit_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import LassoCODERCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = LassoCODERCV().fit(X, y)
    >>> model.mse_path_.shape, round(model.score(X, y), 2)
    ((100, 5), 0.52)
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = DEFAULT_EPS,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        n_alphas: int | None = None,
        penalty_weights: Any = None,
        polish: bool = True,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.n_alphas = n_alphas
        self.penalty_weights = penalty_weights
        self.polish = polish
