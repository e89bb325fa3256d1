"""What the classifiers share: weights, one class against the rest, and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.estimators import inputs
from sklearn_coder.estimators.base import CoderEstimator, fit_method, options_from
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.parameters import draw_seed
from sklearn_coder.estimators.progress import warn
from sklearn_coder.estimators.responses import check_labels
from sklearn_coder.estimators.scores import map_scores
from sklearn_coder.problem.losses import Logistic, PiecewiseLinear, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers.epochs import Sampling
from sklearn_coder.solvers.fits import Fitted, Model, Observer
from sklearn_coder.solvers.margin_fits import MarginFits

LOSSES: dict[str, Any] = {
    "hinge": PiecewiseLinear.hinge,
    "squared_hinge": SquaredHinge,
    "log_loss": Logistic,
}
DEFAULT_L1_RATIO = 0.5


def class_factors(
    class_weight: Any, classes: np.ndarray, codes: Indices, weights: Floats
) -> Floats:
    """Each class's factor. "balanced" counts a sample of weight k as k samples."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str):
        totals = np.bincount(codes, weights, len(classes))
        return totals.sum() / (np.count_nonzero(totals) * np.where(totals > 0, totals, np.inf))
    factors = compute_class_weight(class_weight, classes=classes, y=classes)
    if not (np.isfinite(factors).all() and (factors >= 0).all()):
        raise ValueError(f"class_weight must hold finite values of 0 or more. Got {class_weight}.")
    return factors


def _labels(classes: np.ndarray, scores: Floats) -> np.ndarray:
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(1)]


class BinaryProblems:
    """A classifier's data as binary problems: one for two classes, else one per class."""

    def __init__(
        self,
        classifier: CoderClassifier,
        matrix: Matrix,
        codes: Indices,
        weights: Floats,
        seed: int | None,
    ) -> None:
        classes, self.codes = classifier.classes_, codes
        self.positives = [1] if len(classes) == 2 else list(range(len(classes)))
        self.labels = [f"class {classes[k]}" for k in self.positives]
        self.weights = (
            weights * class_factors(classifier.class_weight, classes, codes, weights)[codes]
        )
        if np.count_nonzero(np.bincount(codes, self.weights)) < 2:
            raise ValueError(
                "A classifier needs at least 2 classes, but sample_weight and class_weight leave "
                "at most one class with a weight above zero."
            )
        self.rest_weights: Floats = self.weights
        if len(classes) > 2 and not classifier._weighs_the_rest:
            self.rest_weights = weights
        self.loss, self.l1_ratio = LOSSES[classifier.loss], classifier._l1_share()
        self.factors = inputs.check_penalty_weights(classifier, matrix.shape[1])
        #: The arguments of `MarginFits`.
        self.ingredients = (
            matrix,
            replace(options_from(classifier, seed), classes=len(self.positives)),
            self.rest_weights,
            classifier.fit_intercept,
            classifier.intercept_scaling,
            classifier._sampling(),
            self.factors if self.l1_ratio == 0 else None,
        )

    @cached_property
    def fits(self) -> MarginFits:
        return MarginFits(*self.ingredients)

    def problem(self, index: int, C: float) -> MarginProblem[Any]:
        is_positive = self.codes == self.positives[index]
        weights = np.where(is_positive, self.weights, self.rest_weights)
        inputs.require_moderate(float(C) * float(weights.max()), "C times a sample's weight")
        loss = self.loss(2.0 * is_positive - 1, inputs.without_negligible(float(C) * weights))
        return self.fits.problem(loss, 1.0, self.l1_ratio, self.factors)


class CoderClassifier(ClassifierMixin, CoderEstimator):
    """A linear classifier that minimises `penalty(w) + C * sum_i s_i * loss_i`."""

    #: Whether `class_weight` also applies to the rest, in one class against the rest.
    _weighs_the_rest = True
    _default_scaling: float | None = None

    penalty: str
    loss: str
    C: float
    l1_ratio: float
    fit_intercept: bool
    intercept_scaling: float | None
    class_weight: Any
    penalty_weights: Any
    random_state: Any
    n_jobs: int | None

    def _l1_share(self) -> float:
        return {"l1": 1.0, "l2": 0.0}.get(self.penalty, self.l1_ratio)

    def _sampling(self) -> Sampling | None:
        return None

    def _seed(self) -> int | None:
        return None if self.random_state is None else draw_seed(self.random_state)

    def _check_combinations(self) -> None:
        """Say so when a parameter was set but cannot act."""
        idle = []
        if self.penalty != "elasticnet" and self.l1_ratio not in (
            DEFAULT_L1_RATIO,
            self._l1_share(),
        ):
            idle.append(f"l1_ratio has no effect with penalty={self.penalty!r}.")
        if not self.fit_intercept and self.intercept_scaling not in (None, self._default_scaling):
            idle.append("intercept_scaling has no effect with fit_intercept=False.")
        for message in idle:
            warn(message)

    @fit_method
    @shared_entries
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The labels.
        $sample_weight

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_combinations()
        matrix = inputs.read_matrix(X, self)
        n, d = matrix.shape
        self.classes_, codes = check_labels(y, n)
        weights = inputs.check_sample_weight(sample_weight, n)
        problems = BinaryProblems(self, matrix, codes, weights, self._seed())
        count = len(problems.labels)
        starts = self._starts(count, d, "classes")

        def solve(index: int, observer: Observer) -> Fitted:
            return problems.fits.solve(problems.problem(index, self.C), starts[index], observer)

        with self._fits(lambda: problems.fits, *problems.ingredients) as problems.fits:
            task = self._begin_fit(X, y, sample_weight, count if count > 1 else None)
            self._store(self._solve_each(task, solve, problems.labels, self.n_jobs))
        task.end(dict)
        return self

    def _model_attributes(self, models: Sequence[Model]) -> dict[str, Any]:
        return {
            # In this order a product with sparse X needs no copy of it.
            "coef_": np.array([model.coef for model in models], order="F"),
            "intercept_": np.array([model.intercept for model in models]),
        }

    @shared_entries
    def decision_function(self, X: Any) -> Floats:
        """Compute the signed scores of the samples.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, a score above 0 stands for `classes_[1]`.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @shared_entries
    def predict(self, X: Any) -> np.ndarray:
        """Predict the class with the highest score.

        Parameters
        ----------
        $X

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X)
        return map_scores(partial(_labels, self.classes_), scores)

    @shared_entries
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the accuracy of the predictions.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The true labels.
        $sample_weight

        Returns
        -------
        float
            The weighted share of the samples that get their label.
        """
        y, predicted, weights = map(inputs.in_memory, (y, self.predict(X), sample_weight))
        return accuracy_score(y, predicted, sample_weight=weights)

    def sparsify(self) -> Self:
        """Store `coef_` in CSR form, which is smaller when most coefficients are zero.

        Returns
        -------
        self
            The estimator.
        """
        check_is_fitted(self)
        is_array = get_config().get("sparse_interface") == "sparray"
        self.coef_ = (sparse.csr_array if is_array else sparse.csr_matrix)(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array again.

        Returns
        -------
        self
            The estimator.
        """
        check_is_fitted(self)
        if sparse.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self
