"""CODER for least squares, on a working set of features."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.quadratic import GramQuadratic, Quadratic, ResidualQuadratic
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.least_squares import LeastSquares, Regression
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import (
    EXACT,
    QuadraticSolver,
    bounds,
    prefers_gram,
    wanted_reduction,
)
from sklearn_coder.solvers.working_set import FeatureSet, admit, required

# A solve on working sets costs about this many passes over X, and each later one of a path this.
PASSES_PER_FIT, PASSES_PER_ALPHA = 10, 2
# The Gram matrix is cut back to the support once it has this many times its features, and more.
SPARE_FACTOR, SPARE_FEATURES = 3, 200
# Extrapolation magnifies the rounding in correlations that were themselves extrapolated. So a step
# is at most this multiple of the one before, and after this many the line is drawn anew from X.
LONGEST_STRIDE, LONGEST_CHAIN = 1.1, 25


def whole_gram(design: DataDesign, weights: Floats, options: Options, solves: int) -> Floats | None:
    """The Gram matrix of all features, if that is cheaper than the passes over X it spares."""
    width = design.shape[1]
    passes = PASSES_PER_FIT + PASSES_PER_ALPHA * (solves - 1)
    if options.use_gram is False or width > largest_gram() or width**2 > design.nnz:
        return None
    if design.matrix.gram_cost(width, design.nnz) > passes * design.nnz:
        return None
    gram = design.gram(np.arange(width), weights)[0]
    gram[design.constant] = gram[:, design.constant] = 0
    return gram


class Predictor:
    """Starts each solve of a path on the line through the last two solutions.

    Between changes of its support a Lasso path is that line, so the start is often the solution.
    """

    def __init__(self, data: Regression) -> None:
        self.data, self._chain = data, 0
        self._last: tuple[float, tuple[Floats, Floats]] | None = None

    def start(self, strength: float, coef: Floats, following: float) -> Floats:
        """Given the solution `coef` at `strength`, a start for the strength `following`."""
        self._chain += 1
        if self._chain > LONGEST_CHAIN:
            self.data.forget()
            self._chain, self._last = 0, None
        before, self._last = self._last, (strength, (coef, self.data.evaluate(coef)[1]))
        ratio = 0.0
        if before is not None and before[0] != strength:
            ratio = (following - strength) / (strength - before[0])
        if before is None or not 0 < ratio <= LONGEST_STRIDE:
            return coef
        return self.data.extrapolate(before[1], self._last[1], ratio)


class LeastSquaresMethod(Method):
    """Set `problem` to another penalty on the same data, and everything learnt carries over.

    `gram` is a Gram matrix of all features to take the working set's from.
    """

    problem: LeastSquares

    def __init__(
        self,
        problem: LeastSquares,
        options: Options,
        steps: dict[str, float],
        gram: Floats | None = None,
    ) -> None:
        self.problem, self.options = problem, options
        self.solver = QuadraticSolver(options, steps)
        self._source = problem.data.gram if gram is None else gram
        self._features = FeatureSet(options.working_sets)
        # The Gram form's working set only grows, so that its matrix and factor can be extended.
        self._gram: Floats | None = np.empty((0, 0))
        self._columns: Indices = np.empty(0, dtype=np.intp)
        self._taken = np.zeros(problem.design.shape[1], dtype=bool)

    def steps(self) -> dict[str, float]:
        return {"lipschitz": self.solver.lipschitz}

    def select(self, status: Status) -> None:
        if self._gram is not None and not self._grow_gram(status):
            self._gram = None
            self.solver.forget_factor()
        if self._gram is None:
            self._features.update(self.problem, status)
            self._columns, self._complete = self._features.columns, self._features.complete

    def _grow_gram(self, status: Status) -> bool:
        """Add the doubtful features to the Gram form. False if it has outgrown that form."""
        assert self._gram is not None
        problem, design = self.problem, self.problem.design
        needed = required(problem, status.certificate, self.options.working_sets)
        limit = SPARE_FACTOR * np.count_nonzero(needed) + SPARE_FEATURES
        if len(self._columns) > limit and not status.stalled:
            kept = np.flatnonzero(needed[self._columns])
            self._gram, self._columns = self._gram[np.ix_(kept, kept)], self._columns[kept]
            self._taken &= needed
            self.solver.forget_factor()
        missing = np.flatnonzero(needed > self._taken)
        self._taken[missing] = True
        admitted, self._complete = admit(problem, status.certificate, self._taken)
        if not len(missing) + len(admitted):
            return True
        self._taken[admitted] = True
        known, columns = len(self._columns), np.concatenate([self._columns, missing, admitted])
        size = len(columns)
        if self._source is not None:
            rows = self._source[columns[known:]][:, columns]
        elif prefers_gram(design.matrix, size, design.entries(columns), self.options):
            rows = design.gram(columns, problem.data.weights, known)[0]
            self.work += design.entries(columns)
        else:
            return False
        if size > len(self._gram):
            room = max(size, min(3 * size // 2, design.shape[1], largest_gram()))
            old, self._gram = self._gram, np.empty((room, room))
            self._gram[:known, :known] = old[:known, :known]
        self._gram[known:size, :size], self._gram[:known, known:size] = rows, rows[:, :known].T
        self._columns = columns
        return True

    def iterate(self, status: Status) -> Point:
        problem, columns, certificate = self.problem, self._columns, status.certificate
        design, penalty = problem.design, problem.penalty
        self._x = certificate.point.coef[columns]
        terms = (
            -certificate.correlations[columns],
            self._x,
            design.norms[columns] ** 2,
            penalty.l1[columns],
            penalty.l2[columns],
            *bounds(len(columns), penalty.positive),
        )
        reduction = wanted_reduction(status, self._complete)
        model: Quadratic
        if self._gram is None:
            block, offsets, _ = design.weighted_columns(
                columns, problem.data.weights, design.centred
            )
            model = ResidualQuadratic(block.lines, np.arange(len(columns)), offsets, -1, *terms)
        else:
            model = GramQuadratic(self._gram, *terms)
            if self._complete and self.options.polish:
                reduction = EXACT
        self.work += self.solver.iterate(model, reduction, status.stalled)
        return self._point()

    def polish(self, status: Status, point: Point) -> Point:
        self.work += self.solver.polish()
        return self._point()

    def _point(self) -> Point:
        coef = np.zeros(self.problem.design.shape[1])
        coef[self._columns] = self._x
        return Point(coef)
