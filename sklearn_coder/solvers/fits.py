"""From checked data to fitted models, in the user's coordinates and precision.

Each class holds what several solves on the same X share: targets, classes, or a path's penalties.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.least_squares import LeastSquares, Regression, centred
from sklearn_coder.problem.losses import Loss, PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import driver
from sklearn_coder.solvers.choose import margin_method
from sklearn_coder.solvers.least_squares import LeastSquaresMethod, whole_gram
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.sample_set import AT_BOUND
from sklearn_coder.solvers.variance_reduced import Sampling


@dataclass(slots=True)
class Model:
    """Coefficients and intercept, and what else a warm start keeps, as plain numbers and arrays.

    `memory` has step sizes under "steps", the dual point per unit of weight under "dual", and the
    sum of those weights under "weight".
    """

    coef: Floats
    intercept: float
    memory: dict[str, Any] = field(default_factory=dict)


#: Sees each round's solution, and can build its model. Returns True to stop the solve.
Observer = Callable[[driver.Solution, Callable[[], Model]], bool]
Fitted = tuple[Model, driver.Solution]


@dataclass(frozen=True)
class Frame:
    """Maps the solver's points, on the centred or extended design, to and from the user's."""

    design: DataDesign
    #: Taken off the targets.
    shift: float = 0.0
    #: The value in the last column, when that column is the intercept's.
    constant: float | None = None
    #: Which of the user's `width` features the design has, if not all.
    kept: Indices | None = None
    width: int = 0

    def point(self, model: Model) -> Point:
        coef = model.coef if self.kept is None else model.coef[self.kept]
        coef, intercept = np.array(coef, dtype=np.float64), 0.0
        if self.constant is not None:
            coef = np.append(coef, model.intercept / self.constant)
        elif self.design.centred:
            intercept = float(model.intercept) - self.shift + float(self.design.offsets @ coef)
        coef[self.design.norms == 0] = 0
        return Point(coef, intercept)

    def model(self, point: Point) -> Model:
        dtype = self.design.matrix.dtype
        if self.constant is not None:
            coef, intercept = point.coef[:-1].astype(dtype), point.coef[-1] * self.constant
        else:
            coef = point.coef.astype(dtype)
            intercept = point.intercept + self.shift - self.design.offsets @ coef
        if self.kept is not None:
            values, coef = coef, np.zeros(self.width, dtype)
            coef[self.kept] = values
        return Model(coef, dtype.type(intercept))

    def solve(self, method: driver.Method, start: Point, observer: Observer | None) -> Fitted:
        def observe(solution: driver.Solution) -> bool:
            assert observer is not None
            return observer(solution, partial(self.model, solution.point))

        def rounded(point: Point) -> Point:
            return self.point(self.model(point))

        is_single = self.design.matrix.dtype == np.float32
        solution = driver.solve(
            method, start, observe if observer else None, rounded if is_single else None
        )
        model = self.model(solution.point)
        model.memory["steps"] = method.steps()
        return model, solution


class LeastSquaresFits:
    """Elastic-net fits on one weighted X. `solves` is how many are planned.

    Naming the `first` target can spare `target` a pass over X.
    Set `gram` to iterate on a Gram matrix from elsewhere. The certificate never relies on it.
    """

    def __init__(
        self,
        matrix: Matrix,
        weights: Floats,
        fit_intercept: bool,
        options: Options,
        solves: int = 1,
        first: Floats | None = None,
    ) -> None:
        self.weights, self.options = weights / weights.sum(), options
        self._first, weighted = first, None
        if first is not None and not matrix.is_dense:
            weighted = self.weights * centred(first, self.weights, fit_intercept)[0]
        self.design = DataDesign(matrix, self.weights, fit_intercept, weighted)
        self._exact_gram = whole_gram(self.design, self.weights, options, solves)
        self.gram: Floats | None = None

    def target(self, y: Floats) -> Regression:
        known = self.design.first_product if y is self._first else None
        return Regression(self.design, y, self.weights, self._exact_gram, known)

    def begin(
        self, target: Regression, penalty: Penalty, start: Model | None
    ) -> tuple[Frame, LeastSquaresMethod, Floats]:
        """What solves on `target` share, and the coefficients that the first starts from."""
        frame, problem = Frame(self.design, target.mean), LeastSquares(target, penalty)
        coef = np.zeros(self.design.shape[1]) if start is None else frame.point(start).coef
        steps = {} if start is None else start.memory.get("steps", {})
        method = LeastSquaresMethod(problem, self.options, steps, self.gram)
        return frame, method, np.maximum(coef, 0) if penalty.positive else coef

    def solve(
        self,
        target: Regression,
        penalty: Penalty,
        start: Model | None = None,
        observer: Observer | None = None,
    ) -> Fitted:
        frame, method, coef = self.begin(target, penalty, start)
        return frame.solve(method, Point(coef), observer)


def _carried_dual(memory: dict[str, Any], loss: Loss) -> Floats:
    """The last fit's dual for a loss whose weights, such as C, may have changed since.

    A sample at a bound stays at it. The others balance the penalty, so they keep their size.
    """
    dual = np.clip(memory["dual"] * loss.weights, loss.lower, loss.upper)
    if isinstance(loss, PiecewiseLinear) and "weight" in memory:
        is_inside = np.minimum(dual - loss.lower, loss.upper - dual) > AT_BOUND * loss.weights
        dual[is_inside] *= memory["weight"] / loss.weights.sum()
    return np.clip(dual, loss.lower, loss.upper)


class MarginFits:
    """Classification and quantile fits on one X, which `weights` only centre and scale.

    With `intercept_scaling`, the intercept is the penalised coefficient of a constant column.
    With `sampling`, the method is VR-CODER.
    """

    def __init__(
        self,
        matrix: Matrix,
        weights: Floats,
        fit_intercept: bool,
        options: Options,
        intercept_scaling: float | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        self.options, self.sampling, self.constant = options, sampling, None
        self._width = matrix.shape[1]
        matrix, self._kept = matrix.without_empty_columns()
        if fit_intercept and intercept_scaling is not None:
            self.constant = float(matrix.dtype.type(intercept_scaling))
            matrix = matrix.with_constant(self.constant)
        self.design = DataDesign(matrix, weights, fit_intercept and self.constant is None)

    def problem(
        self, loss: Loss, strength: float, l1_ratio: float, penalty_weights: Floats
    ) -> MarginProblem[Any]:
        if self._kept is not None:
            penalty_weights = penalty_weights[self._kept]
        if self.constant is not None:
            penalty_weights = np.append(penalty_weights, 1.0)
        return MarginProblem(self.design, loss, Penalty.mixed(strength, l1_ratio, penalty_weights))

    def solve(
        self,
        problem: MarginProblem[Any],
        start: Model | None = None,
        observer: Observer | None = None,
        shift: float = 0.0,
    ) -> Fitted:
        """`shift` was taken off the loss's targets, and goes back into the intercept."""
        frame, loss = (
            Frame(self.design, shift, self.constant, self._kept, self._width),
            problem.loss,
        )
        memory = {} if start is None else start.memory
        method = margin_method(problem, self.options, memory.get("steps", {}), self.sampling)
        point = problem.empty_model if start is None else frame.point(start)
        if method.has_dual and len(memory.get("dual", ())) == len(loss.weights):
            point.dual = _carried_dual(memory, loss)
        model, solution = frame.solve(method, point, observer)
        if method.has_dual and solution.point.dual is not None:
            model.memory["dual"] = solution.point.dual / np.where(loss.weights > 0, loss.weights, 1)
            model.memory["weight"] = float(loss.weights.sum())
        return model, solution
