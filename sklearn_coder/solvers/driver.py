"""The one driver: certify, select, iterate, polish.

The certificate is what makes the methods' heuristics safe. The driver keeps the best point and the
best bound it has seen, so a bad round costs time and nothing else.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.problem.base import Certificate, Point, Problem
from sklearn_coder.solvers.options import Options

HISTORY_FIELDS = np.dtype([("passes", float), ("objective", float), ("gap", float)])
# Two objectives this close, relatively, differ only by rounding.
ROUNDING = 1e-14
# A bound that is this share above an objective, beyond the allowed gap, is wrong.
DISPROOF = 1e-9
# A start whose objective is this many times the loss of predicting zero is worse than none.
USELESS_START = 2.0
# A round made progress if it left at most this share of the gap, or lowered the objective.
PROGRESS = 0.99
# Along collinear columns every round lowers the objective a little, so only the gap counts. At
# this rate a thousand rounds take most of it off.
COLLINEAR_PROGRESS = 0.999
# Give up after this many rounds without progress: few once the gap would meet a tol of
# NEAR_ROUNDING or lies along collinear columns, many before that.
PATIENCE_IF_STUCK, PATIENCE = 8, 50
NEAR_ROUNDING, NEAR_ROUNDING_IF_SINGLE = 1e-11, 1e-7
# Also give up when the gap in float64 meets tol, and is this share of the gap in float32.
ONLY_ROUNDING_LEFT = 1e-3
# Rounding can push samples on the margin over it. Stretching the point by such a share undoes it.
STRETCHES = (2.0**-21, 2.0**-17, 2.0**-14, 2.0**-11)
FLOAT64_STRETCHES = (2.0**-44, 2.0**-36, *STRETCHES)

#: A point for the caller to store, and the objective of what it will then have stored.
Storing = Callable[[Point], tuple[Point, float]]


@dataclass(slots=True)
class Status:
    """What a method is told at the start of a round."""

    certificate: Certificate
    #: The best gap so far, and the gap that would end the solve.
    gap: float
    threshold: float
    #: The last round made no progress, so sets may only grow and steps must be cautious.
    stalled: bool


class Method(ABC):
    """A way to improve a point. It carries its working set and step sizes between rounds."""

    problem: Problem
    options: Options
    #: Entries of X, or of a Gram matrix, swept so far.
    work: float = 0.0
    #: The part of that which went into steps that were dropped, and says nothing of its pace.
    dropped_work: float = 0.0
    #: Whether the method keeps a dual point of its own, and can start from one.
    has_dual = False
    #: Whether the start was foreseen from the last fits of a sweep, and so is near the optimum.
    is_near = False

    @abstractmethod
    def select(self, status: Status) -> None:
        """Choose the features and samples still in doubt."""

    @abstractmethod
    def iterate(self, status: Status) -> Point:
        """Run CODER or VR-CODER on them."""

    def polish(self, status: Status, point: Point) -> Point:
        """Take second-order steps from `point`, where they help."""
        return point

    def steps(self) -> dict[str, float]:
        """The step sizes that a warm start should keep."""
        return {}

    def opener(self) -> Method:
        """The method that runs the first round, and so decides what start suits."""
        return self


@dataclass(slots=True)
class Solution:
    """The best point found, as it will be reported, and how it was reached."""

    point: Point
    objective: float
    gap: float
    threshold: float
    converged: bool
    rounds: list[tuple[float, float, float]]
    #: The optimality residual, which is finite only where it stands in for the gap.
    residual: float = np.inf
    #: Whether an observer ended the solve.
    stopped: bool = False
    #: Whether X is float32, and whether the gap has come down to the rounding of X's precision.
    is_single: bool = False
    is_near_rounding: bool = False
    #: As `Problem.is_cancelling` finds the best point.
    is_cancelling: bool = False
    #: As in the last `Certificate`.
    is_collinear: bool = False

    @property
    def history(self) -> NDArray[Any]:
        return np.array(self.rounds, dtype=HISTORY_FIELDS)

    def without_point(self) -> Solution:
        """How the solve went, small enough to keep for every step of a path."""
        return replace(self, point=Point(np.empty(0)))


class _Record:
    """The best point and the best bound."""

    def __init__(self, problem: Problem, tol: float, stored: Storing, is_single: bool) -> None:
        self.problem, self.tol, self.stored, self.is_single = problem, tol, stored, is_single
        self.has_single_data = is_single or problem.design.matrix.dtype == np.float32
        self.best: Certificate | None = None
        self.bound, self.error, self._least_error = 0.0, np.inf, np.inf
        self.dual: Any = None
        self._best_rounded: tuple[Point, float] | None = None
        self.rounds: list[tuple[float, float, float]] = []

    def add(self, certificate: Certificate) -> bool:
        """Take in a certificate, and tell whether it was progress."""
        # Rounding moves the gap both ways, so only a new low counts.
        before, least_error = self.best, self._least_error
        bound = max(0.0, certificate.bound)  # No objective is negative.
        if certificate.bound >= self.bound or before is None:
            self.bound, self.dual = bound, certificate.point.bounding_dual
        best = before or certificate
        if certificate.objective <= best.objective * (1 + ROUNDING):
            best = certificate
        self.best, self.threshold = best, self.problem.threshold(self.tol, best)
        if self._is_disproved(self.bound, best):
            self.bound = 0.0 if self._is_disproved(bound, best) else bound
            self.dual, least_error = certificate.point.bounding_dual, np.inf
        self.gap = max(best.objective - self.bound, 0.0)
        self.error = min(self.gap, best.residual)
        self._least_error = min(least_error, self.error)
        if certificate.is_collinear:
            return self.error < COLLINEAR_PROGRESS * least_error
        lower = before is None or best.objective < before.objective * (1 - 10 * ROUNDING)
        return lower or self.error < PROGRESS * least_error

    def _is_disproved(self, bound: float, best: Certificate) -> bool:
        """No bound should be, but one that is would pass for a gap of zero."""
        is_above = bound > best.objective * (1 + DISPROOF) + self.threshold
        return is_above and not self.problem.is_cancelling(best, self.threshold)

    def is_near_rounding(self) -> bool:
        """Whether rounding is what keeps a solve that has not converged from doing so."""
        assert self.best is not None
        problem = self.problem
        tol = NEAR_ROUNDING_IF_SINGLE if self.has_single_data else NEAR_ROUNDING
        is_tiny = self.best.objective <= tol * problem.loss_at_zero
        if is_tiny and not problem.penalty.value(self.best.point.coef):
            return True  # The fit is all but perfect, so no gap is a small share of its objective.
        return self.error <= problem.threshold(max(tol, self.tol), self.best)

    def _rounded(self, best: Certificate) -> tuple[Point, float]:
        exact = best.point
        point, objective = self.stored(exact)
        for share in STRETCHES if self.is_single else FLOAT64_STRETCHES:
            may_pay = self.error <= self.threshold or objective > (1 + share) * best.objective
            if may_pay and self.threshold < objective - self.bound:
                stretch = 1 + share
                other, reached = self.stored(Point(stretch * exact.coef, stretch * exact.intercept))
                if reached < objective:
                    point, objective = other, reached
        # A better point can round to a worse model, if its coefficients are larger and cancel.
        if self._best_rounded is None or not objective > self._best_rounded[1]:
            self._best_rounded = point, objective
        return self._best_rounded

    def solution(self) -> Solution:
        assert self.best is not None
        point, objective, threshold = self.best.point, self.best.objective, self.threshold
        is_cancelling = not self.is_single and self.problem.is_cancelling(self.best, threshold)
        if self.is_single or is_cancelling or self.problem.is_on_kinks(self.best, threshold):
            point, objective = self._rounded(self.best)
            threshold = self.problem.threshold(self.tol, replace(self.best, objective=objective))
        gap = max(objective - self.bound, 0.0)
        converged = min(gap, self.best.residual) <= threshold
        point = Point(point.coef, point.intercept, self.dual)
        return Solution(
            point, objective, gap, threshold, converged, self.rounds, self.best.residual,
            is_cancelling=is_cancelling,
        )  # fmt: skip


def solve(
    method: Method,
    start: Point,
    observer: Callable[[Solution], bool] | None,
    stored: Storing,
    is_single: bool,
) -> Solution:
    """Minimise `method.problem`. `observer` sees each round's result, and stops it with True.

    The gap is for the point as `stored`, if that `is_single` precision or its rounding counts.
    """
    problem, options, first_work = method.problem, method.options, method.work
    record = _Record(problem, options.tol, stored, is_single)
    certificate = problem.certify(start)
    if not certificate.objective <= USELESS_START * problem.loss_at_zero:
        certificate = problem.certify(problem.empty_model)
    record.add(certificate)
    idle, certificates = 0, 1
    solved = record.error <= record.threshold and record.solution().converged
    while True:
        if not solved:
            status = Status(certificate, record.error, record.threshold, idle > 0)
            method.select(status)
            point = method.iterate(status)
            if options.polish:
                point = method.polish(status, point)
            certificate = problem.certify(point)
            idle = 0 if record.add(certificate) else idle + 1
            certificates += 1
        solution = record.solution()
        passes = certificates + (method.work - first_work) / max(problem.design.nnz, 1)
        record.rounds.append((passes, solution.objective, solution.gap))
        solution.stopped = observer is not None and observer(solution)
        if solution.converged or solution.stopped:
            return solution
        is_rounding = record.gap <= min(record.threshold, ONLY_ROUNDING_LEFT * solution.gap)
        solution.is_single = record.has_single_data
        solution.is_near_rounding = record.is_near_rounding()
        solution.is_collinear = certificate.is_collinear
        is_stuck = solution.is_near_rounding or solution.is_collinear
        patience = PATIENCE_IF_STUCK if is_stuck else PATIENCE
        if is_rounding or idle >= patience or len(record.rounds) >= options.max_iter:
            return solution
        checkpoint()
