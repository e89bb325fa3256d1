"""One method opens a solve, and hands its point on to the saddle form."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from sklearn_coder.problem.base import Certificate, Point
from sklearn_coder.problem.gram_costs import factor_cost
from sklearn_coder.problem.losses import PiecewiseLinear, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers.crowding import CROWDED, OVERCROWDED, crowding
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.forms import prefers_gram
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.svm_dual import SEPARABLE, DualMethod, stiffness

# Beyond this `stiffness` the dual's passes cost more than they save.
STIFFEST = 40
# On this many entries or fewer, the dual is solved before the saddle form would have been set up.
# If not, it gives way after this share of the work of interior-point steps.
SMALL_DATA, SMALL_BUDGET = 50_000, 0.5
# The dual's first round has this many passes, and this many more per unit of stiffness.
FIRST_PASSES, PASSES_PER_STIFFNESS = 5, 0.3
# It hands over once the gap is this share of the objective, or after this many rounds.
SORTED_GAP, MOST_ROUNDS = 0.02, 3
# On dense data it must also have cost this many of the polish's factorings, counting so many
# sweeps of X for each round, or have taken this many rounds.
FACTORINGS, SWEEPS_PER_ROUND, MOST_DENSE_ROUNDS = 30, 3, 15
# Crowded models hand over unless they are closing in, or the gap is this share of the objective.
NEAR = 0.1
# With no features to search for, exact models in Gram form tend to finish in this many rounds.
EXACT_ROUNDS = 8
# The duals will add up to about the penalty. Their first steps suit this many times as much.
DUAL_REACH = 3
# The models take over again after this many rounds in a row without progress: more while the gap is
# not yet `NEAR`, since the saddle form's first rounds swing widely.
IDLE_ROUNDS, IDLE_ROUNDS_IF_FAR = 5, 12
# They also do if its second round ends at this many times their objective, and over this share of
# its first round's. Correlated columns then keep its passes far off.
ADRIFT, SLOW_RETURN = 3, 0.5


class _Relay(Method):
    """Runs `_method`, which `select` may replace."""

    _method: Method
    _steps: dict[str, float]

    def steps(self) -> dict[str, float]:
        return {**self._steps, **self._method.steps()}

    def _hand_over(self, method: Method) -> None:
        self._steps, self._method, method.work = self.steps(), method, self.work

    def iterate(self, status: Status) -> Point:
        point = self._method.iterate(status)
        self.work = self._method.work
        return point

    def polish(self, status: Status, point: Point) -> Point:
        if self._method.options.polish:
            point = self._method.polish(status, point)
            self.work = self._method.work
        return point


class _DualFirst(_Relay):
    """The L2 hinge problem on tall data.

    The dual's passes soon tell which samples are near the margin, but are slow to settle those. The
    saddle form and its polish are quick once they have only those samples to work on.
    """

    problem: MarginProblem[PiecewiseLinear]
    has_dual = True

    def __init__(
        self, problem: MarginProblem[PiecewiseLinear], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options, self._steps, self._rounds = problem, options, steps, 0
        self._method = self._dual_method()

    @abstractmethod
    def _dual_method(self) -> DualMethod:
        """The method that opens."""

    @abstractmethod
    def _is_due(self, status: Status) -> bool:
        """Whether the saddle form takes over now."""

    def opener(self) -> Method:
        return self._method

    def select(self, status: Status) -> None:
        if isinstance(self._method, DualMethod) and self._is_due(status):
            saddle = SaddleMethod(self.problem, self.options, self.steps())
            saddle.samples.trusts_start = True
            self._hand_over(saddle)
        self._rounds += 1
        self._method.select(status)


class DualThenSaddle(_DualFirst):
    """The dual only sorts the samples."""

    def _dual_method(self) -> DualMethod:
        passes = int(FIRST_PASSES + PASSES_PER_STIFFNESS * stiffness(self.problem))
        # So few passes would not pay for a Gram matrix of the rows.
        sorting = replace(self.options, polish=False, use_gram=False)
        return DualMethod(self.problem, sorting, self._steps, passes)

    def _has_paid(self) -> bool:
        """With many dense features the polish is dear, and the passes may finish for less."""
        matrix = self.problem.design.matrix
        if not (matrix.is_dense and self.options.polish) or self._rounds >= MOST_DENSE_ROUNDS:
            return True
        rounds = self._rounds * SWEEPS_PER_ROUND * matrix.nnz
        return (self.work + rounds) * matrix.entry_cost >= FACTORINGS * factor_cost(matrix.shape[1])

    def _is_due(self, status: Status) -> bool:
        is_sorted = status.gap <= SORTED_GAP * status.certificate.objective
        return (is_sorted or self._rounds >= MOST_ROUNDS) and (status.stalled or self._has_paid())


class DualWhileCheap(_DualFirst):
    """The dual should finish for less than a `budget` of work, and gives way once it has not.

    It is slow where far more samples lie on the margin than there are features, as with a rare
    class that the features hardly predict, or with discrete features.
    """

    def __init__(
        self,
        problem: MarginProblem[PiecewiseLinear],
        options: Options,
        steps: dict[str, float],
        budget: float,
    ) -> None:
        self._budget = budget
        super().__init__(problem, options, steps)

    def _dual_method(self) -> DualMethod:
        dual = DualMethod(self.problem, self.options, self._steps)
        dual.budget = self._budget
        return dual

    def _is_due(self, status: Status) -> bool:
        return status.stalled or self.work > self._budget


class ModelsThenSaddle(_Relay):
    """The squared hinge in the primal.

    A least-squares model sees only the samples inside the margin. With as many features as those it
    is singular, and the other samples cut its steps short. The saddle form sees them all.
    """

    problem: MarginProblem[SquaredHinge]
    _best: Certificate

    def __init__(
        self, problem: MarginProblem[SquaredHinge], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options, self._steps = problem, options, steps
        self._method = self._models = NewtonMethod(problem, options, steps)
        self._rounds = self._head_start = self._idle = 0
        # The objectives after the saddle form's rounds.
        self._ends: list[float] = []
        if SEPARABLE * len(problem.unpenalised) >= np.count_nonzero(problem.loss.weights):
            # The minimum may be zero, which exact models reach and passes only near.
            self._head_start = options.max_iter

    def _suits_exact_models(self, start: Point) -> bool:
        """Whether the features are known beforehand, and few enough for the Gram form."""
        design, known = self.problem.design, np.flatnonzero(start.coef)
        if not self.problem.penalty.l1.any():
            known = np.arange(design.shape[1])
        if not (len(known) and self.options.polish):
            return False
        return prefers_gram(design.matrix, len(known), design.entries(known), self.options)

    def select(self, status: Status) -> None:
        if self._method is self._models:
            self._review_models(status)
        else:
            status = self._review_saddle(status)
        self._rounds += 1
        self._status = status
        self._method.select(status)

    def _may_hand_over(self, status: Status, is_pure_l1: bool) -> bool:
        """Whether the models have had their head start, and are not about to finish."""
        # Without their polish, crowded L1 models crawl even from a good warm start.
        may_finish = self.options.polish or self._rounds > 0 or not is_pure_l1
        is_near = may_finish and status.gap <= NEAR * status.certificate.objective
        return self._rounds >= self._head_start and not is_near

    def _review_models(self, status: Status) -> None:
        """If they are crowded, the saddle form takes over."""
        problem, point = self.problem, status.certificate.point
        crowd = crowding(problem.loss, point.coef, status.certificate.margins)
        is_pure_l1 = not problem.penalty.l2.any()
        is_rough = is_pure_l1 and crowd >= OVERCROWDED
        if not self._rounds and (self.is_near or not is_rough) and self._suits_exact_models(point):
            self._head_start = max(self._head_start, EXACT_ROUNDS)
        may_hand_over = self._may_hand_over(status, is_pure_l1)
        self._models.may_give_way = may_hand_over and is_pure_l1
        if may_hand_over and crowd >= CROWDED and (is_rough or not self._models.is_closing_in):
            reach = DUAL_REACH * problem.penalty.value(point.coef)
            steps = {"balance": reach / problem.loss.weights.sum()}
            self._best = status.certificate
            self._hand_over(SaddleMethod(problem, self.options, steps))

    def _review_saddle(self, status: Status) -> Status:
        """If it has stalled or is adrift, the models go on for good from the best point.

        Its first steps suit separable classes. Where they are not, the duals must grow to about C.
        """
        best = self._best = min(status.certificate, self._best, key=lambda each: each.objective)
        self._idle = self._idle + 1 if status.stalled else 0
        patience = IDLE_ROUNDS if status.gap <= NEAR * best.objective else IDLE_ROUNDS_IF_FAR
        (ends := self._ends).append(status.certificate.objective)
        is_adrift = len(ends) == 2 and ends[1] > max(ADRIFT * best.objective, SLOW_RETURN * ends[0])
        # Without their polish, the models would do worse still.
        if not (self.options.polish and (is_adrift or self._idle >= patience)):
            return status
        self._hand_over(self._models)
        self._head_start, self._models.may_give_way = self.options.max_iter, False
        start = self.problem.certify(Point(best.point.coef, best.point.intercept))
        return replace(status, certificate=start, stalled=False)

    def iterate(self, status: Status) -> Point:
        point = super().iterate(self._status)
        self.dropped_work = self._models.dropped_work
        return point
