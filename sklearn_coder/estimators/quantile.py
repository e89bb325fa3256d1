"""Quantile regression."""

from __future__ import annotations

from typing import Any, Self

from sklearn_coder.estimators import inputs
from sklearn_coder.estimators.base import CoderRegressor, fit_method, options_from
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.progress import warn
from sklearn_coder.estimators.responses import check_targets
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.fits import Fitted, Observer
from sklearn_coder.solvers.margin_fits import MarginFits


@shared_entries
class QuantileCODER(CoderRegressor):
    """scikit-learn's `QuantileRegressor`, solved as a saddle problem by CODER.

    Minimises the weighted mean of the pinball loss, plus
    `alpha * (l1_ratio * ||w||_1 + (1 - l1_ratio) * ||w||^2 / 2)`.

    Parameters
    ----------
    quantile : float, default=0.5
        The quantile to predict, strictly between 0 and 1.
    alpha : float, default=1.0
        The weight of the penalty.
    $fit_intercept
    solver : str, default="highs"
        Any of scikit-learn's names. It does not change the answer, or the method, which is CODER.
    solver_options : dict or None, default=None
        Options for SciPy's LP solver, which is not used, so giving any warns.
    l1_ratio : float, default=1.0
        The share of L1 in the penalty.
    $relative_tol
    $max_iter
    $warm_start
    $penalty_weights
    $polish
    $verbose

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients.
    intercept_ : float
        The intercept.
    n_iter_ : int
        The rounds taken.
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import QuantileCODER
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = QuantileCODER(quantile=0.9, alpha=0.001).fit(X, y)
    >>> round(float((y <= model.predict(X)).mean()), 1)
    0.9
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
        l1_ratio: float = 1.0,
        tol: float = 1e-4,
        max_iter: int | None = 1000,
        warm_start: bool = False,
        penalty_weights: Any = None,
        polish: bool = True,
        verbose: int = 0,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options
        self.l1_ratio = l1_ratio
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.verbose = verbose

    @fit_method
    @shared_entries
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The targets.
        $sample_weight

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.solver_options:
            warn("solver_options has no effect, as no LP solver is used. Set tol and max_iter.")
        matrix = inputs.read_matrix(X, self)
        n, d = matrix.shape
        targets = check_targets(y, n)
        weights = inputs.check_sample_weight(sample_weight, n)
        factors = inputs.check_penalty_weights(self, d)
        (start,) = self._starts(1, d, "targets")
        l2_weights = factors if self.l1_ratio == 0 and self.alpha > 0 else None
        options = options_from(self, None)
        ingredients = matrix, options, weights, self.fit_intercept, None, None, l2_weights
        # Targets far from zero would cost the dual bound its digits.
        shift = targets[weights.argmax()] if self.fit_intercept else 0.0
        shares = inputs.without_negligible(weights / weights.sum())
        loss = PiecewiseLinear.pinball(targets - shift, shares, float(self.quantile))

        def solve(index: int, observer: Observer) -> Fitted:
            problem = fits.problem(loss, self.alpha, self.l1_ratio, factors)
            return fits.solve(problem, start, observer, shift)

        with self._fits(lambda: MarginFits(*ingredients), *ingredients) as fits:
            task = self._begin_fit(X, y, sample_weight, None)
            self._store(self._solve_each(task, solve, ["quantile"]))
        task.end(dict)
        return self
