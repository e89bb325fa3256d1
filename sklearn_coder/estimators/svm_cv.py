"""The sparse linear SVM, with C chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.estimators import folds, inputs
from sklearn_coder.estimators.alpha_grid import DEFAULT_EPS, check_grid, warn_of_idle_eps
from sklearn_coder.estimators.base import fit_method
from sklearn_coder.estimators.c_grid import largest_empty_C
from sklearn_coder.estimators.classifier import BinaryProblems, CoderClassifier
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.parameters import ARRAY, COUNT, NONE, Rule, number
from sklearn_coder.estimators.progress import warn_if_unconverged
from sklearn_coder.estimators.responses import check_labels
from sklearn_coder.estimators.svm import L1SVMCODER
from sklearn_coder.problem.dense_form import training_matrix
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.driver import Solution
from sklearn_coder.solvers.fits import Fitted, Model, Observer
from sklearn_coder.solvers.threads import map_on_threads

# Mean scores this close, relatively, differ only by the order of a sum.
TIE = 1e-12


@shared_entries
class L1SVMCODERCV(CoderClassifier):
    """`L1SVMCODER` with a cross-validated C.

    Each fold runs a warm-started path from the smallest C up. The C of best mean score, and of
    equals the smallest, is then fitted on all the data. All classes share one C.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet"}, default="l1"
        `||w||_1`, `||w||^2 / 2`, or a mix of the two. With "l2", `Cs` must list the values.
    loss : {"hinge", "squared_hinge"}, default="hinge"
        `max(0, 1 - m)` or its square.
    Cs : int or array-like, default=10
        The values of C, or the size of an automatic grid. That is geometric, and starts at the
        largest C for which every penalised coefficient is zero, or at 1 if every C is such.
    eps : float, default=1e-3
        The smallest C of an automatic grid, as a share of the largest.
    cv : int, splitter, iterable of splits or None, default=None
        The number of stratified folds, or the folds themselves. None gives 5.
    scoring : str, callable or None, default=None
        The name of a scikit-learn scorer, or `scorer(estimator, X, y)`, where X is a NumPy or
        SciPy array, and dense if it is fairly full. If `fit` is given weights, the scorer gets them
        as `sample_weight`. None is accuracy, which the `score` method always gives.
    $mixing
    $fit_intercept
    $intercept_scaling
    $class_weight
    $relative_tol
    $max_iter
    $penalty_weights
    $polish
    $order
    $fold_jobs
    $cv_verbose

    Attributes
    ----------
    C_ : float
        The C chosen. The attributes from `coef_` on describe the fit on all the data with it.
    Cs_ : ndarray of shape (n_Cs,)
        The grid, increasing.
    scores_ : ndarray of shape (n_folds, n_Cs)
        The test scores.
    $classifier_attributes
    $report_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_coder import L1SVMCODERCV
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = L1SVMCODERCV(scoring="roc_auc").fit(scale(X), y)
    >>> model.scores_.shape, round(float(model.scores_.mean(axis=0).max()), 2)
    ((5, 10), 0.99)
    """

    _rules: ClassVar[dict[str, Rule]] = {
        "Cs": COUNT | ARRAY,
        "eps": number("a number above 0 and at most 1", lambda value: 0 < value <= 1),
        "scoring": NONE
        | Rule("a scorer or its name", lambda value: isinstance(value, str) or callable(value)),
    }

    def __init__(
        self,
        penalty: str = "l1",
        loss: str = "hinge",
        *,
        Cs: Any = 10,
        eps: float = DEFAULT_EPS,
        cv: Any = None,
        scoring: Any = None,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        intercept_scaling: float | None = None,
        class_weight: Any = None,
        tol: float = 1e-4,
        max_iter: int | None = 1000,
        penalty_weights: Any = None,
        polish: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.Cs = Cs
        self.eps = eps
        self.cv = cv
        self.scoring = scoring
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.penalty_weights = penalty_weights
        self.polish = polish
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fit_method
    @shared_entries
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Choose C by cross-validation, then fit all the data with it.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The labels.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Weights of 0 or more, for the grid, the fits and the test scores.
        **params : dict
            Metadata for the splitter, such as `groups`. Needs `enable_metadata_routing=True`.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_combinations()
        scorer = None if self.scoring in (None, "accuracy") else get_scorer(self.scoring)
        features = inputs.check_features(X, self)
        matrix = training_matrix(features)
        self.classes_, codes = check_labels(y, matrix.shape[0])
        weights, seed = inputs.check_sample_weight(sample_weight, len(codes)), self._seed()
        problems = BinaryProblems(self, matrix, codes, weights, seed)
        fits = problems.fits  # Now, so that a bad value in X fails before any fold starts.
        splitter, labels = check_cv(self.cv, codes, classifier=True), self.classes_[codes]
        routed = folds.route(self, sample_weight, params)
        splits = folds.make_folds(splitter, features, labels, weights, routed)
        _require_two_classes(splits, codes, problems.weights)
        Cs = self.Cs_ = self._grid(matrix, codes, weights)
        task = self._begin_fit(X, y, sample_weight, len(splits) + 1)

        def run(index: int) -> tuple[Floats, list[Solution]]:
            test, solutions = splits[index].test, list[Solution]()
            test_weights = None if sample_weight is None else weights[test]
            with task.subtask(f"fold {index}", index):
                shares = splits[index].training_weights(weights)
                path = self._path(matrix, codes, shares, seed, solutions)
                if scorer is None:
                    scores = _accuracies(path, matrix, test, codes[test], test_weights)
                else:
                    X_test = folds.take_block(matrix, test, np.arange(matrix.shape[1]))
                    scores = self._custom_scores(path, scorer, X_test, labels[test], test_weights)
            if self.verbose:
                best = scores.argmax()
                print(
                    f"fold {index}: best score {scores[best]:.6g}, at C {Cs[best]:.4g}", flush=True
                )
            return scores, solutions

        results = map_on_threads(run, range(len(splits)), self.n_jobs)
        solutions = [solution for _, path in results for solution in path]
        warn_if_unconverged(f"{type(self).__name__}'s folds", solutions, self.max_iter)
        self.scores_ = np.array([scores for scores, _ in results])
        self.C_ = float(Cs[_first_best(self.scores_.mean(axis=0))])

        def solve(index: int, observer: Observer) -> Fitted:
            return fits.solve(problems.problem(index, self.C_), None, observer)

        count = len(problems.labels)
        with task.subtask("refit", len(splits), count if count > 1 else None) as refit:
            self._store(self._solve_each(refit, solve, problems.labels, self.n_jobs))
        task.end(dict)
        return self

    def _grid(self, matrix: LocalMatrix, codes: Indices, weights: Floats) -> Floats:
        if not isinstance(self.Cs, Integral):
            Cs = np.sort(check_grid(self.Cs, "Cs"))
            if Cs[0] <= 0:
                raise ValueError(f"Cs must be above 0. Got {Cs[0]}.")
            warn_of_idle_eps(self.eps, "Cs")
            return Cs
        if self._l1_share() == 0:
            raise ValueError(
                "An automatic grid needs an L1 penalty, since without one no C gives an empty "
                "model. Pass the values as Cs."
            )
        values = matrix.arrays[0].astype(np.float64, copy=False)
        precise = LocalMatrix(matrix.shape, matrix.by_column, (values, *matrix.arrays[1:]))
        problems = BinaryProblems(self, precise, codes, weights, None)
        return largest_empty_C(problems) * np.geomspace(1, 1 / self.eps, int(self.Cs))

    def _path(
        self,
        matrix: LocalMatrix,
        codes: Indices,
        weights: Floats,
        seed: int | None,
        solutions: list[Solution],
    ) -> Iterator[list[Model]]:
        """For each C, a model per binary problem. Adds how each solve went to `solutions`."""
        rows = np.flatnonzero(weights)
        training = folds.take_rows(matrix, rows)
        problems = BinaryProblems(self, training, codes[rows], weights[rows], seed)
        models: list[Any] = [None] * len(problems.labels)
        for C in self.Cs_:
            for index, start in enumerate(models):
                models[index], solution = problems.fits.solve(problems.problem(index, C), start)
                solutions.append(solution.without_point())
            yield list(models)

    def _custom_scores(
        self, path: Iterator[list[Model]], scorer: Any, X: Any, y: Any, weights: Floats | None
    ) -> Floats:
        shared = L1SVMCODER().get_params().keys() & self.get_params(deep=False).keys()
        metadata, scores = {} if weights is None else {"sample_weight": weights}, []
        for C, models in zip(self.Cs_, path, strict=True):
            step = L1SVMCODER(C=C, **{name: getattr(self, name) for name in shared})
            step.__dict__.update(
                self._model_attributes(models), classes_=self.classes_, n_features_in_=X.shape[1]
            )
            score = scorer(step, X, y, **metadata)
            if np.ndim(score) or isinstance(score, dict):
                raise ValueError(f"scoring must return one number. Got {score!r}.")
            scores.append(float(score))
        return np.array(scores)

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of metadata, which `fit` passes on to the splitter.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        return folds.splitter_router(self, check_cv(self.cv))


def _require_two_classes(splits: list[folds.Fold], codes: Indices, weights: Floats) -> None:
    for index, fold in enumerate(splits):
        if np.count_nonzero(np.bincount(codes[fold.train], weights[fold.train])) < 2:
            raise ValueError(
                f"The training set of fold {index} has fewer than 2 classes with a weight above "
                "zero. Shuffle or stratify cv."
            )


def _accuracies(
    path: Iterator[list[Model]],
    matrix: LocalMatrix,
    rows: Indices,
    codes: Indices,
    weights: Floats | None,
) -> Floats:
    """The accuracy of every step of a path, from one product."""
    stored, per_step = folds.SparsePath(), 1
    for models in path:
        per_step = len(models)
        for model in models:
            stored.extend(model.coef[np.newaxis], [model.intercept])
    scores = stored.predictions(matrix, rows).reshape(len(rows), -1, per_step)
    predicted = scores[:, :, 0] > 0 if per_step == 1 else scores.argmax(axis=2)
    return np.average(predicted == codes[:, np.newaxis], axis=0, weights=weights)


def _first_best(means: Floats) -> int:
    if np.isnan(means).all():
        raise ValueError("No C can be chosen: scoring gave NaN on some fold for every one.")
    return int(np.isclose(means, np.nanmax(means), rtol=TIE, atol=0).argmax())
