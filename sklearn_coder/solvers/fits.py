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
from sklearn_coder.problem.base import Point, as_stored
from sklearn_coder.problem.cancellation import exact_margins, large_terms
from sklearn_coder.problem.columns import Columns, UsedColumns
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.least_squares import LeastSquares, Regression, centred
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import driver, trend
from sklearn_coder.solvers.forms import wants_gram_for_targets, wants_shared_gram, wants_whole_gram
from sklearn_coder.solvers.least_squares import LeastSquaresMethod
from sklearn_coder.solvers.options import Options


@dataclass(slots=True)
class Model:
    """Coefficients and intercept, and what else a warm start keeps, as plain numbers and arrays.

    `memory` has step sizes under "steps", the dual point per unit of weight under "dual", the sum
    of those weights under "weight", and what `trend` records. Any of them may be missing.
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
    #: The precision of the models, which for those that a user gets is that of X.
    dtype: np.dtype[Any]
    #: Taken off the targets.
    shift: float = 0.0
    #: The value in the last column, when that column is the intercept's.
    constant: float | None = None
    columns: Columns = field(default_factory=Columns)
    #: Taken off X's columns before they became the design's, if it has a free intercept.
    origins: Floats | None = None

    def _level(self, coef: Floats) -> float:
        """What the `origins` add to each margin, under these coefficients of X."""
        return 0.0 if self.origins is None else float(self.origins @ coef)

    def point(self, model: Model) -> Point:
        coef, intercept = np.array(self.columns.reduce(model.coef), dtype=np.float64), 0.0
        if self.constant is not None:
            coef = np.append(coef, float(model.intercept) / self.constant)
        elif self.design.centred:
            intercept = float(model.intercept) - self.shift + float(self.design.offsets @ coef)
            intercept += self._level(model.coef)
        coef[self.design.norms == 0] = 0
        return Point(coef, intercept)

    def model(self, point: Point) -> Model:
        solved = point.coef if self.constant is None else point.coef[:-1]
        coef = as_stored(self.columns.expand(solved.copy()), self.dtype)
        if self.constant is not None:
            intercept = point.coef[-1] * self.constant
        else:
            solved = solved if self.dtype == np.float64 else self.columns.reduce(coef)
            intercept = point.intercept + self.shift - self.design.offsets @ solved
        return Model(coef, as_stored(intercept - self._level(coef), self.dtype))

    def _stored_exactly(self, problem: MarginProblem[Any], point: Point) -> tuple[Point, float]:
        """`point`, with the intercept that float64 stores best, and its model's exact objective."""
        margins, coef = problem.margins(point), point.coef.copy()
        if self.constant is not None:
            coef[-1] = 0
        large, model = large_terms(self.design, coef, margins), self.model(point)
        constants = model.intercept, -self.shift, self._level(model.coef)
        exact = exact_margins(self.design, coef, large, constants)
        if self.design.centred:
            # The intercept takes in a sum over the offsets, and with it the rounding of that sum.
            drift = np.average(exact - margins, weights=problem.loss.weights)
            point = Point(point.coef, point.intercept - float(drift))
            exact += self.model(point).intercept - model.intercept
        if self.origins is not None:  # Taking those off has rounded their columns for good.
            large = large[self.columns.reduce(self.origins)[large] == 0]
        coef[large] = 0
        loss = problem.loss.value(exact) + problem.hidden_loss(coef, exact)
        return point, loss + problem.penalty.value(point.coef)

    def solve(self, method: driver.Method, start: Point, observer: Observer | None) -> Fitted:
        def observe(solution: driver.Solution) -> bool:
            assert observer is not None
            return observer(solution, partial(self.model, solution.point))

        problem, is_single = method.problem, self.dtype == np.float32

        def stored(point: Point) -> tuple[Point, float]:
            if not is_single and isinstance(problem, MarginProblem):
                return self._stored_exactly(problem, point)
            # Not the rounded point, whose own model could be rounded once more.
            return point, problem.objective(self.point(self.model(point)))

        solution = driver.solve(method, start, observe if observer else None, stored, is_single)
        model = self.model(solution.point)
        model.memory["steps"] = method.steps()
        return model, solution


class Fits:
    """What solves on one X share. It can let go of X, and later go on with an equal one."""

    design: DataDesign
    options: Options

    def release(self) -> None:
        del self.design.matrix

    def resume(self, matrix: Matrix, options: Options) -> None:
        self.design.matrix, self.options = matrix, options


class LeastSquaresFits(Fits):
    """Elastic-net fits on one weighted X. `solves` is how many are planned.

    Naming the `first` target can spare `target` a pass over X.
    `make_gram` is a cheaper `DataDesign.whole_gram`, which is then always worth having.
    Set `gram` to iterate on a Gram matrix from elsewhere. The certificate never relies on it.
    Models have all `width` columns of X. Everything else, penalties too, has those that are `kept`.
    """

    def __init__(
        self,
        matrix: Matrix,
        weights: Floats,
        fit_intercept: bool,
        options: Options,
        solves: int = 1,
        first: Floats | None = None,
        make_gram: Callable[[DataDesign, Floats], Floats] | None = None,
    ) -> None:
        self.weights, self.options = weights / weights.sum(), options
        self.width, used = matrix.shape[1], matrix.columns_worth_keeping()
        self.kept: Indices | slice = slice(None) if used is None else used
        self._columns = Columns() if used is None else UsedColumns(used, self.width)
        matrix = self._columns.matrix(matrix, None)
        self._first, weighted = first, None
        if first is not None and not matrix.is_dense:
            weighted = self.weights * centred(first, self.weights, fit_intercept)[0]
        self.design = DataDesign(matrix, self.weights, fit_intercept, weighted)
        self.gram: Floats | None = None
        self._method: LeastSquaresMethod | None = None
        self._solves, self._uses = solves, 1
        self._exact_gram: Floats | None = None
        if make_gram is not None:
            self._exact_gram = make_gram(self.design, self.weights)
        elif self._wants_gram():
            self._exact_gram = self.design.whole_gram(self.weights)

    def _wants_gram(self) -> bool:
        """Whether the solves planned so far would gain from a Gram matrix of all features."""
        return wants_whole_gram(self.design.matrix, self.options, self._solves, self._uses)

    def release(self) -> None:
        super().release()
        self._first = None

    def resume(self, matrix: Matrix, options: Options) -> None:
        """The more often that happens, the more a Gram matrix of all features is worth."""
        super().resume(self._columns.matrix(matrix, None), options)
        self._uses += 1
        if self._method is not None:
            self._exact_gram = self._method.problem.data.gram
        if self._exact_gram is None and self._wants_gram():
            self._exact_gram = self.design.whole_gram(self.weights)

    def gram_for(self, count: int) -> Floats | None:
        """The exact Gram matrix of all features, if there is one or `count` targets pay for it."""
        matrix = self.design.matrix
        if self._exact_gram is None and wants_gram_for_targets(matrix, self.options, count):
            self._exact_gram = self.design.whole_gram(self.weights)
        return self._exact_gram

    def frame(self, shift: float = 0.0) -> Frame:
        return Frame(self.design, self.design.matrix.dtype, shift, columns=self._columns)

    def target(self, y: Floats) -> Regression:
        known = self.design.first_product if y is self._first else None
        return Regression(self.design, y, self.weights, self._exact_gram, known)

    def begin(
        self, target: Regression, penalty: Penalty, start: Model | None
    ) -> tuple[Frame, LeastSquaresMethod, Floats]:
        """What solves on `target` share, and the coefficients that the first starts from."""
        frame = self.frame(target.mean)
        problem = LeastSquares(target, penalty)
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
        others: int = 0,
    ) -> Fitted:
        """If `others` follow, this solve's cost decides whether they get a whole Gram matrix."""
        frame, method, coef = self.begin(target, penalty, start)
        method.is_alone = True
        model, solution = frame.solve(method, Point(coef), observer)
        if others and self._exact_gram is None and self.gram is None:
            self._exact_gram, passes = target.gram, solution.rounds[-1][0]
            spent = self.design.matrix, self.options, method.gram_columns, others, passes
            if target.gram is None and wants_shared_gram(*spent):
                self._exact_gram = self.design.whole_gram(self.weights)
        return model, solution

    def solve_next(
        self, y: Floats, penalty: Penalty, start: Model | None, observer: Observer | None
    ) -> Fitted:
        """`solve`, for the same y at every call. The working set and its factor carry over."""
        last = self._method
        target = self.target(y) if last is None else last.problem.data
        target.gram = self._exact_gram
        frame, method, coef = self.begin(target, penalty, start)
        point, position = Point(coef), penalty.strength()
        first, memory = point, {} if start is None else start.memory
        if last is not None and last.has_gram and last.options.steers_like(self.options):
            last.problem, last.options, method = method.problem, method.options, last
        elif last is not None:
            first = trend.foreseen(point, memory, position)
        self._method = method
        model, solution = frame.solve(method, first, observer)
        model.memory |= trend.record(point, solution.point, memory, position)
        return model, solution
