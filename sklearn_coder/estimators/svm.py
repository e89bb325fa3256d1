"""Linear support vector machines, solved by CODER."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sklearn_coder.estimators.classifier import CoderClassifier
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.solvers.fits import Model


@shared_entries
class L1SVMCODER(CoderClassifier):
    """A linear SVM with any of three penalties, by default the hinge loss with L1.

    Minimises `penalty(w) + C * sum_i s_i * loss(y_i (x_i w + b))`, where s_i is the product of the
    sample's and its class's weights. Several classes are fitted one against the rest.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet"}, default="l1"
        `||w||_1`, `||w||^2 / 2`, or a mix of the two.
    loss : {"hinge", "squared_hinge"}, default="hinge"
        `max(0, 1 - m)` or its square.
    $C
    $mixing
    $fit_intercept
    $intercept_scaling
    $class_weight
    $relative_tol
    $max_iter
    $warm_start
    $penalty_weights
    $polish
    $order
    $class_jobs
    $verbose

    Attributes
    ----------
    $classifier_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_coder import L1SVMCODER
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = L1SVMCODER(C=0.1).fit(X, y)
    >>> float(model.score(X, y)) > 0.94
    True
    """

    def __init__(
        self,
        penalty: str = "l1",
        loss: str = "hinge",
        *,
        C: float = 1.0,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        intercept_scaling: float | None = None,
        class_weight: Any = None,
        tol: float = 1e-4,
        max_iter: int | None = 1000,
        warm_start: bool = False,
        penalty_weights: Any = None,
        polish: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.C = C
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose


@shared_entries
class LinearSVCCODER(CoderClassifier):
    """scikit-learn's `LinearSVC`, with its defaults and so its results, solved by CODER.

    Parameters
    ----------
    penalty : {"l2", "l1", "elasticnet"}, default="l2"
        `||w||^2 / 2`, `||w||_1`, or a mix of the two. Each goes with either loss.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        The square of `max(0, 1 - m)`, or that itself.
    dual : "auto" or bool, default="auto"
        Does not change the answer, or the method, which is chosen from the data.
    $relative_tol
    $C
    multi_class : {"ovr"}, default="ovr"
        One class against the rest. "crammer_singer" is refused.
    $fit_intercept
    intercept_scaling : float or None, default=1
        The intercept is the penalised coefficient of a column full of this number, times the
        number. None leaves it unpenalised.
    class_weight : dict, "balanced" or None, default=None
        A factor on the weight of each class's samples. As in liblinear, with more than two
        classes it applies only in the class's own problem against the rest.
    $verbose
    $order
    $max_iter
    $mixing
    $warm_start
    $penalty_weights
    $polish
    $class_jobs

    Attributes
    ----------
    $classifier_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_coder import LinearSVCCODER
    >>> X, y = load_iris(return_X_y=True)
    >>> round(LinearSVCCODER().fit(X, y).score(X, y), 2)
    0.97
    """

    _weighs_the_rest = False
    _default_scaling = 1

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: str | bool = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float | None = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int | None = 1000,
        l1_ratio: float = 0.5,
        warm_start: bool = False,
        penalty_weights: Any = None,
        polish: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.tol = tol
        self.C = C
        self.multi_class = multi_class
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.verbose = verbose
        self.random_state = random_state
        self.max_iter = max_iter
        self.l1_ratio = l1_ratio
        self.warm_start = warm_start
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.n_jobs = n_jobs

    def _check_combinations(self) -> None:
        if self.multi_class != "ovr":
            raise ValueError(
                "multi_class='crammer_singer' is not supported: LinearSVCCODER fits one class "
                "against the rest. Use multi_class='ovr', or scikit-learn's LinearSVC."
            )
        super()._check_combinations()

    def _model_attributes(self, models: Sequence[Model]) -> dict[str, Any]:
        attributes = super()._model_attributes(models)
        return attributes if self.fit_intercept else {**attributes, "intercept_": 0.0}
