"""What every estimator shares: the frame around a fit, warm starts, and stored models."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.inputs import in_memory
from sklearn_coder.estimators.parameters import Rule, check_parameters
from sklearn_coder.estimators.progress import (
    CallbackSupportMixin,
    Task,
    warn_if_unconverged,
    with_callbacks,
)
from sklearn_coder.estimators.scores import linear_scores
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.matrix import Matrix, array_identity
from sklearn_coder.solvers.fits import Fits, Fitted, Model, Observer
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.threads import map_on_threads, one_blas_thread

#: The layout of a pickled estimator. A change needs a migration in `__setstate__`.
FORMAT_VERSION = 1

#: The attribute in which a warm fit leaves its `Fits`. It is never copied or stored.
KEPT = "_kept_fits"

Fit = TypeVar("Fit", bound=Callable[..., Any])
SomeFits = TypeVar("SomeFits", bound=Fits)


def fit_method(fit: Fit) -> Fit:
    """Check the parameters before `fit`, and put the last model back if it fails."""
    fit_with_callbacks = with_callbacks(fit)

    @wraps(fit)
    def guarded(self: CoderEstimator, *args: Any, **kwargs: Any) -> Any:
        values = {
            name: value
            for name, default in _defaults(self).items()
            if (value := getattr(self, name)) is not default
        }
        check_parameters(type(self).__name__, values, self._rules)
        before = dict(vars(self))
        before.pop(KEPT, None)  # A fit changes it, so after a failure it cannot be trusted.
        try:
            with one_blas_thread():
                return fit_with_callbacks(self, *args, **kwargs)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    return cast(Fit, guarded)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("sklearn_coder.")


def _defaults(estimator: CoderEstimator) -> dict[str, Any]:
    """The parameters of the nearest class of ours, so that a user's subclass may add its own."""
    return _signature(next(filter(_is_ours, type(estimator).__mro__)))


@cache
def _signature(cls: Any) -> dict[str, Any]:
    return {name: item.default for name, item in inspect.signature(cls).parameters.items()}


def options_from(source: Any, seed: int | None, use_gram: bool | None = None) -> Options:
    """Solver options from the checked `tol`, `max_iter` and `polish` of `source`."""
    max_iter = sys.maxsize if source.max_iter is None else int(source.max_iter)
    return Options(float(source.tol), max_iter, bool(source.polish), seed, use_gram)


class CoderEstimator(CallbackSupportMixin, BaseEstimator):
    """A linear model made of one or more solves."""

    #: Parameters whose rule is not the usual one.
    _rules: ClassVar[dict[str, Rule]] = {}

    coef_: Any
    intercept_: Any
    max_iter: int | None
    verbose: int

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if _is_ours(cls) and (init := vars(cls).get("__init__")):
            # Each `set_params` and `clone` asks for it, which takes a tenth of a small fit.
            init.__signature__ = inspect.signature(init)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format_version": FORMAT_VERSION}
        state.pop(KEPT, None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This model is stored in format {version}, and this release of sklearn-coder "
                f"reads formats up to {FORMAT_VERSION}. Upgrade sklearn-coder."
            )
        # A parameter added since the model was stored takes its default.
        super().__setstate__({**_defaults(self), **state})

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return linear_scores(self, X, self.coef_, self.intercept_)

    def _begin_fit(self, X: Any, y: Any, sample_weight: Any, subtasks: int | None) -> Task:
        """The root of this fit's tasks. Call it once, and its `end` when the model is in place."""
        context = self._init_callback_context(max_subtasks=subtasks, sequential_subtasks=False)
        return Task.root(context, self, X, y, sample_weight)

    @contextmanager
    def _fits(
        self, make: Callable[[], SomeFits], matrix: Matrix, options: Options, *rest: Any
    ) -> Iterator[SomeFits]:
        """What `make` gives, or what it gave the last warm fit if that had the same inputs.

        `rest` must be all that it depends on besides X and the options.
        """
        known, fits = self.__dict__.pop(KEPT, (None, None))
        identity = matrix.identity() if getattr(self, "warm_start", False) else None
        if identity is not None:
            parts = (
                array_identity(part) if isinstance(part, np.ndarray) else part for part in rest
            )
            identity = identity, options.use_gram, largest_gram(), *parts
        if identity is not None and identity == known:
            fits.resume(matrix, options)
        else:
            del fits  # Before its successor takes as much memory.
            fits = make()
        yield fits
        if identity is not None:
            fits.release()
            self.__dict__[KEPT] = identity, fits

    def _starts(self, count: int, n_features: int, unit: str) -> Sequence[Model | None]:
        """Where each of `count` solves begins: at `coef_` if this is a warm start."""
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return [None] * count
        coef = self.coef_.toarray() if sparse.issparse(self.coef_) else self.coef_
        coef = np.atleast_2d(np.ascontiguousarray(coef, dtype=np.float64))
        advice = "Set warm_start=False, or clone the estimator."
        if coef.shape[1:] != (n_features,):
            raise ValueError(
                f"warm_start: the last model has {coef.shape[-1]} features, but X has "
                f"{n_features} features. {advice}"
            )
        if len(coef) != count:
            raise ValueError(f"warm_start: the last model has another number of {unit}. {advice}")
        intercepts = np.ravel(getattr(self, "intercept_", 0.0)).astype(np.float64)
        if len(intercepts) not in (1, count):
            raise ValueError(f"warm_start: intercept_ and coef_ differ in their {unit}. {advice}")
        intercepts = np.broadcast_to(intercepts, count)
        if not (np.isfinite(coef).all() and np.isfinite(intercepts).all()):
            raise ValueError(f"warm_start: coef_ or intercept_ is not finite. {advice}")
        memories = getattr(self, "_warm_memory", [])
        memories = memories if len(memories) == count else [{}] * count
        return [Model(*parts) for parts in zip(coef, intercepts, memories, strict=True)]

    def _model_attributes(self, models: Sequence[Model]) -> dict[str, Any]:
        """`coef_` and `intercept_`, in this estimator's shapes."""
        raise NotImplementedError

    def _solve_each(
        self,
        task: Task,
        solve: Callable[[int, Observer], Fitted],
        labels: Sequence[str],
        n_jobs: int | None = None,
    ) -> list[Fitted]:
        """Run one solve per label, reporting each round under `task`."""
        if len(labels) == 1:
            return [solve(0, task.rounds(self.verbose, "", lambda m: self._model_attributes([m])))]

        def run(index: int) -> Fitted:
            with task.subtask(labels[index], index, None) as subtask:
                return solve(index, subtask.rounds(self.verbose, f"{labels[index]}, "))

        return map_on_threads(run, range(len(labels)), n_jobs)

    def _store(self, fitted: Sequence[Fitted]) -> None:
        """Set the fitted attributes, and warn if a solve missed `tol`."""
        models, solutions = zip(*fitted, strict=True)
        self.__dict__.update(self._model_attributes(models))
        gaps = np.array([solution.gap for solution in solutions])
        passes = np.array([solution.rounds[-1][0] for solution in solutions])
        histories = [solution.history for solution in solutions]
        self.dual_gap_, self.n_passes_, self.history_ = (
            values[0] if len(fitted) == 1 else values for values in (gaps, passes, histories)
        )
        self.n_iter_: Any = max(map(len, histories))
        self._warm_memory = [model.memory for model in models]
        warn_if_unconverged(type(self).__name__, solutions, self.max_iter)


class CoderRegressor(RegressorMixin, CoderEstimator):
    fit_intercept: bool

    def _model_attributes(self, models: Sequence[Model]) -> dict[str, Any]:
        coef: Any = models[0].coef
        intercept: Any = models[0].intercept
        if len(models) > 1:
            coef = np.array([model.coef for model in models])
            intercept = np.array([model.intercept for model in models])
        return {"coef_": coef, "intercept_": intercept if self.fit_intercept else 0.0}

    def predict(self, X: Any) -> Floats:
        """Predict the targets.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions: a lazy Dask array if X is a Dask collection.
        """
        return self._scores(X)

    @shared_entries
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the coefficient of determination, R^2, of the predictions.

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true targets.
        $sample_weight

        Returns
        -------
        float
            1 for a perfect fit, and 0 for one as good as the mean of y.
        """
        predicted = in_memory(self.predict(X))
        return r2_score(in_memory(y), predicted, sample_weight=in_memory(sample_weight))
