"""From checked data to fitted classifiers and quantile models, cold or warm."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.columns import best_columns
from sklearn_coder.problem.compression import plan_compression, with_sparse_grams
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.losses import Loss, PiecewiseLinear, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import trend
from sklearn_coder.solvers.choose import margin_method
from sklearn_coder.solvers.crowding import CROWDED, crowding
from sklearn_coder.solvers.epochs import Sampling
from sklearn_coder.solvers.fits import Fits, Fitted, Frame, Model, Observer
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.sample_set import AT_BOUND
from sklearn_coder.solvers.svm_dual import DualMethod


def _carried_dual(memory: dict[str, Any], loss: Loss) -> Floats:
    """The last fit's dual for a loss whose weights, such as C, may have changed since.

    A sample at a bound stays at it, and so grows with the weights. So do the others, as far as they
    balance those. What they have beyond that balances the penalty, and keeps its size.
    """
    dual = np.clip(memory["dual"] * loss.weights, loss.lower, loss.upper)
    if isinstance(loss, PiecewiseLinear) and "weight" in memory:
        is_inside = loss.room(dual) > AT_BOUND * loss.weights
        inside, at_bound = np.abs(dual[is_inside]).sum(), np.abs(dual[~is_inside]).sum()
        if inside > at_bound:
            surplus = 1 - at_bound / inside
            dual[is_inside] *= 1 + surplus * (memory["weight"] / loss.weights.sum() - 1)
    return np.clip(dual, loss.lower, loss.upper)


def _foreseen(
    problem: MarginProblem[Any], start: Point, memory: dict[str, Any], position: float
) -> Point:
    """A warm `start`, carried on along its sweep where that helps."""
    ahead = trend.foreseen(start, memory, position)
    if ahead is start or not isinstance(problem.loss, SquaredHinge) or problem.penalty.l2.any():
        return ahead
    before = crowding(problem.loss, start.coef, problem.margins(start))
    if before < CROWDED:
        return ahead
    # In a crowded model, the least error pushes samples that it needs out of the margin.
    return start if crowding(problem.loss, ahead.coef, problem.margins(ahead)) > before else ahead


def _stored_constant(scaling: float, dtype: Any) -> float:
    """`intercept_scaling` as a value of X. One that would round to zero acts as the least does."""
    limits = np.finfo(dtype)
    most = min(float(limits.max), float(np.finfo(float).max) ** 0.5)
    if scaling > most:
        raise ValueError(
            f"intercept_scaling must be at most {most:.3g} for X of dtype {limits.dtype}. Got "
            f"{scaling:g}. For an intercept without a penalty, set it to None."
        )
    return float(max(limits.dtype.type(scaling), limits.tiny))


class MarginFits(Fits):
    """Classification and quantile fits on one X, which `weights` only centre and scale.

    With `intercept_scaling`, the intercept is the penalised coefficient of a constant column.
    With `sampling`, the method is VR-CODER. `l2_weights` promise that every penalty is a multiple
    of the L2 penalty with those weights.
    """

    def __init__(
        self,
        matrix: Matrix,
        options: Options,
        weights: Floats,
        fit_intercept: bool,
        intercept_scaling: float | None = None,
        sampling: Sampling | None = None,
        l2_weights: Floats | None = None,
    ) -> None:
        self.options, self.sampling, self.constant = options, sampling, None
        self._dtype = matrix.dtype
        if fit_intercept and intercept_scaling is not None:
            self.constant = _stored_constant(intercept_scaling, matrix.dtype)
        # VR-CODER copies the rows for itself, and two copies of X would be one too many.
        l2_weights = l2_weights if sampling is None else None
        centre = fit_intercept and self.constant is None
        self._compression = plan_compression(matrix, weights, may_shift=centre)
        source = self._source(matrix)
        self._columns = best_columns(source, l2_weights, self.constant is not None)
        self.design = DataDesign(self._prepared(source, centre), weights, centre)

    def _source(self, matrix: Matrix) -> Matrix:
        """X, or its sparse copy. The plan for that is dropped if it fails."""
        if self._compression is not None and (copy := self._compression.of(matrix)) is not None:
            return copy
        self._compression = None
        return matrix

    def _prepared(self, source: Matrix, is_centred: bool) -> Matrix:
        matrix = self._columns.matrix(source, self.constant)
        return matrix if is_centred else with_sparse_grams(matrix)

    def release(self) -> None:
        """Its own copy of X is kept, unless that outweighs the largest Gram matrix."""
        is_copy = self.constant is not None or self._columns.copies_values or self._compression
        if not (is_copy and 2 * self.design.nnz <= largest_gram() ** 2):
            super().release()

    def resume(self, matrix: Matrix, options: Options) -> None:
        kept = getattr(self.design, "matrix", None)
        if kept is None:
            kept = self._prepared(self._source(matrix), self.design.centred)
        super().resume(kept, options)

    def problem(
        self, loss: Loss, strength: float, l1_ratio: float, penalty_weights: Floats
    ) -> MarginProblem[Any]:
        penalty_weights = self._columns.penalty_weights(penalty_weights)
        if self.constant is not None:
            penalty_weights = np.append(penalty_weights, 1.0)
        penalty = Penalty.mixed(strength, l1_ratio, penalty_weights)
        return MarginProblem(self.design, loss, penalty, self.constant)

    def solve(
        self,
        problem: MarginProblem[Any],
        start: Model | None = None,
        observer: Observer | None = None,
        shift: float = 0.0,
    ) -> Fitted:
        """`shift` was taken off the loss's targets, and goes back into the intercept."""
        origins = None if self._compression is None else self._compression.origins
        frame = Frame(self.design, self._dtype, shift, self.constant, self._columns, origins)
        loss, memory = problem.loss, {} if start is None else start.memory
        method = margin_method(problem, self.options, memory.get("steps", {}), self.sampling)
        point = problem.empty_model if start is None else frame.point(start)
        position, first = problem.weakness(), point
        opener = method.opener()
        if start is None and isinstance(opener, SaddleMethod) and not self.design.matrix.is_dense:
            # Dense columns tend to stand in for the constant, and then that start does harm.
            point = first = problem.level_model()
        # The dual of a hinge has too many kinks for its trend to help.
        is_smooth = not isinstance(loss, PiecewiseLinear)
        if not method.has_dual:
            first = _foreseen(problem, point, memory, position)
        elif len(memory.get("dual", ())) == len(loss.weights):
            point.dual = _carried_dual(memory, loss)
            ahead = trend.foreseen_dual(memory, position) if is_smooth else None
            if ahead is not None and isinstance(opener, DualMethod):
                dual = np.clip(ahead[0] * loss.weights, loss.lower, loss.upper)
                intercept = point.intercept + ahead[1] * problem.has_intercept
                first = opener.from_dual(dual, replace(point, intercept=intercept))
        elif start is None and isinstance(opener, DualMethod) and not problem.has_intercept:
            # The passes begin at this dual anyway, and its certificate needs no sweep of X.
            point = first = replace(point, dual=np.zeros(len(loss.weights)))
        method.is_near = first is not point
        model, solution = frame.solve(method, first, observer)
        end = solution.point
        if not method.has_dual:
            model.memory |= trend.record(point, end, memory, position)
        elif end.dual is not None:
            dual = end.dual / np.where(loss.weights > 0, loss.weights, 1)
            model.memory |= {"dual": dual, "weight": float(loss.weights.sum())}
            if is_smooth:
                moved = end.intercept - point.intercept
                model.memory |= trend.record_dual(dual, moved, memory, position)
        return model, solution
