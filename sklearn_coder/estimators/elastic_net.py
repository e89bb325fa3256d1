"""The elastic net and the Lasso."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import MultiOutputMixin
from sklearn.utils import metadata_routing
from sklearn.utils.validation import check_is_fitted

from sklearn_coder.estimators import inputs
from sklearn_coder.estimators.base import CoderRegressor, fit_method
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.least_squares import adopt_gram, least_squares_options
from sklearn_coder.estimators.paths import enet_path
from sklearn_coder.estimators.responses import check_targets
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.fits import Fitted, LeastSquaresFits, Observer
from sklearn_coder.solvers.targets import in_batches


@shared_entries
class ElasticNetCODER(MultiOutputMixin, CoderRegressor):
    """Least squares with L1 and L2 penalties: scikit-learn's `ElasticNet`, solved by CODER.

    Minimises, with sample weights s and penalty weights p::

        sum_i s_i (y_i - x_i w - b)^2 / (2 sum_i s_i)
        + alpha sum_j p_j (l1_ratio |w_j| + (1 - l1_ratio) w_j^2 / 2)

    Parameters
    ----------
    alpha : float, default=1.0
        The weight of the penalty. 0 gives least squares.
    l1_ratio : float, default=0.5
        The share of L1 in the penalty: 1 is the Lasso and 0 is ridge regression.
    $fit_intercept
    $precompute
    $max_iter
    $copy_X
    $squares_tol
    $warm_start
    $positive
    $selection
    $penalty_weights
    $polish
    $verbose

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients. Each target is fitted on its own.
    sparse_coef_ : sparse matrix of shape (n_targets, n_features)
        The same, in CSR form.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    n_iter_ : int or list of int
        The rounds taken.
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import ElasticNetCODER
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNetCODER(alpha=0.01, l1_ratio=0.9).fit(X, y)
    >>> round(model.score(X, y), 2)
    0.49
    """

    __metadata_request__fit = {"check_input": metadata_routing.UNUSED}  # noqa: RUF012

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = 1000,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_weights: Any = None,
        polish: bool = True,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.verbose = verbose

    @fit_method
    @shared_entries
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit the model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        $sample_weight
        check_input : bool, default=True
            Accepted for scikit-learn's sake. The checks guard the compiled code and cost little,
            so they always run.

        Returns
        -------
        self
            The fitted estimator.
        """
        matrix = inputs.read_matrix(X, self)
        n, d = matrix.shape
        targets = check_targets(y, n, multi_output=True)
        columns = list(targets.reshape(n, -1).T)
        weights = inputs.check_sample_weight(sample_weight, n)
        factors = inputs.check_penalty_weights(self, d)
        starts = self._starts(len(columns), d, "targets")
        options = least_squares_options(self)
        count, intercept = len(columns), self.fit_intercept
        make = partial(LeastSquaresFits, matrix, weights, intercept, options, count, columns[0])

        def solve(index: int, observer: Observer) -> Fitted:
            if count == 1 and self.warm_start:
                return fits.solve_next(columns[0], penalty, starts[0], observer)
            if (fitted := next(batched)) is None:
                target = fits.target(columns[index])
                return fits.solve(target, penalty, starts[index], observer, count - index - 1)
            observer(fitted[1], lambda: fitted[0])
            return fitted

        is_auto = isinstance(self.precompute, str)
        with self._fits(make, matrix, options, targets, weights, intercept, is_auto) as fits:
            adopt_gram(fits, self.precompute)
            penalty = Penalty.mixed(self.alpha, self.l1_ratio, factors[fits.kept], self.positive)
            batched = in_batches(fits, targets.reshape(n, -1), penalty, starts)
            task = self._begin_fit(X, y, sample_weight, count if count > 1 else None)
            self._store(self._solve_each(task, solve, [f"target {k}" for k in range(count)]))
        if len(columns) > 1:
            self.n_iter_ = [len(history) for history in self.history_]
        elif targets.ndim == 2 and self.fit_intercept:
            self.intercept_ = np.array([self.intercept_])
        task.end(dict)
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` in CSR form."""
        check_is_fitted(self)
        is_array = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if is_array else sparse.csr_matrix)(np.atleast_2d(self.coef_))


@shared_entries
class LassoCODER(ElasticNetCODER):
    """Least squares with an L1 penalty: scikit-learn's `Lasso`, solved by CODER.

    This is `ElasticNetCODER` with `l1_ratio=1`, and has its attributes. As in scikit-learn, its
    `path` is `enet_path`, whose default `l1_ratio` is 0.5.

    Parameters
    ----------
    alpha : float, default=1.0
        The weight of the penalty. 0 gives least squares.
    $fit_intercept
    $precompute
    $copy_X
    $max_iter
    $squares_tol
    $warm_start
    $positive
    $selection
    $penalty_weights
    $polish
    $verbose

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import LassoCODER
    >>> X, y = load_diabetes(return_X_y=True)
    >>> LassoCODER(alpha=1.0).fit(X, y).coef_.nonzero()[0].tolist()
    [2, 3, 8]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_weights: Any = None,
        polish: bool = True,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            copy_X=copy_X,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
            penalty_weights=penalty_weights,
            polish=polish,
            verbose=verbose,
        )
