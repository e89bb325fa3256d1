"""Linear classification by VR-CODER."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.utils.metaestimators import available_if

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.classifier import CoderClassifier
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.parameters import Rule, draw_seed, one_of
from sklearn_coder.estimators.scores import map_scores
from sklearn_coder.solvers.epochs import Sampling


def _has_probabilities(classifier: VRCODERClassifier) -> bool:
    if classifier.loss != "log_loss":
        raise AttributeError(f"Probabilities need loss='log_loss', not {classifier.loss!r}.")
    return True


def _log_probabilities(scores: Floats) -> Floats:
    if scores.ndim == 1:
        return log_expit(np.column_stack([-scores, scores]))
    return log_softmax(log_expit(scores), axis=1)


@shared_entries
class VRCODERClassifier(CoderClassifier):
    """A sparse linear classifier, by default logistic, solved by variance-reduced CODER.

    Minimises `penalty(w) + C * sum_i s_i * loss(y_i (x_i w + b))`, where s_i is the product of the
    sample's and its class's weights. Several classes are fitted one against the rest.

    Parameters
    ----------
    penalty : {"elasticnet", "l1", "l2"}, default="elasticnet"
        A mix of `||w||_1` and `||w||^2 / 2`, or one of them.
    loss : {"log_loss", "squared_hinge", "hinge"}, default="log_loss"
        Only "log_loss" gives probabilities.
    $C
    $mixing
    $fit_intercept
    $intercept_scaling
    $class_weight
    batch_size : "auto" or int, default="auto"
        Rows in a mini-batch, at most all of the working set's. "auto" takes about as many
        non-zeros as half the working set has features, and up to four times that on sparse X.
    n_blocks : "auto" or int, default="auto"
        Blocks of features in a cycle, each with a mini-batch of its own, and at most one per
        feature. "auto" is 1, since each further block reads whole rows to move a part of w.
    $relative_tol
    $max_iter
    $warm_start
    $penalty_weights
    $polish
    random_state : int, RandomState or None, default=None
        Seeds the mini-batches. An int makes the fit reproducible.
    $class_jobs
    $verbose

    Attributes
    ----------
    $classifier_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_coder import VRCODERClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = VRCODERClassifier(random_state=0).fit(X, y)
    >>> model.predict_proba(X[:1]).round(2).tolist()
    [[1.0, 0.0]]
    """

    _rules: ClassVar[dict[str, Rule]] = {"loss": one_of("log_loss", "squared_hinge", "hinge")}

    def __init__(
        self,
        penalty: str = "elasticnet",
        loss: str = "log_loss",
        *,
        C: float = 1.0,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        intercept_scaling: float | None = None,
        class_weight: Any = None,
        batch_size: int | str = "auto",
        n_blocks: int | str = "auto",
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
        self.batch_size = batch_size
        self.n_blocks = n_blocks
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _sampling(self) -> Sampling:
        sizes = self.batch_size, self.n_blocks
        return Sampling(*(None if size == "auto" else int(size) for size in sizes))

    def _seed(self) -> int:
        return draw_seed(self.random_state)

    @available_if(_has_probabilities)
    @shared_entries
    def predict_log_proba(self, X: Any) -> Floats:
        """Compute the logarithms of the class probabilities.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Finite even where the probability rounds to 0.
        """
        return map_scores(_log_probabilities, self.decision_function(X))

    @available_if(_has_probabilities)
    @shared_entries
    def predict_proba(self, X: Any) -> Floats:
        """Compute the class probabilities.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            With several classes, each one's probability against the rest, scaled to sum to 1.
        """
        return np.exp(self.predict_log_proba(X))
