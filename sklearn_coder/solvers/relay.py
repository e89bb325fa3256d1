"""The L2 hinge problem on tall data: passes over the dual, and then the saddle form.

The dual's passes soon tell which samples are near the margin, but are slow to settle those. The
saddle form and its polish are quick once they have only those samples to work on.
"""

from __future__ import annotations

from dataclasses import replace

from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import factor_cost
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.svm_dual import DualMethod, stiffness

# Beyond this `stiffness` the dual's passes cost more than they save.
STIFFEST = 40
# On this many entries or fewer, the dual is solved before the saddle form would have been set up.
SMALL_DATA = 50_000
# The dual's first round has this many passes, and this many more per unit of stiffness.
FIRST_PASSES, PASSES_PER_STIFFNESS = 5, 0.3
# It hands over once the gap is this share of the objective, or after this many rounds.
SORTED_GAP, MOST_ROUNDS = 0.02, 3
# On dense data it must also have cost this many of the polish's factorings, counting so many
# sweeps of X for each round, or have taken this many rounds.
FACTORINGS, SWEEPS_PER_ROUND, MOST_DENSE_ROUNDS = 30, 3, 15


class DualThenSaddle(Method):
    problem: MarginProblem[PiecewiseLinear]
    has_dual = True

    def __init__(
        self, problem: MarginProblem[PiecewiseLinear], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options, self._steps, self._rounds = problem, options, steps, 0
        passes = int(FIRST_PASSES + PASSES_PER_STIFFNESS * stiffness(problem))
        # So few passes would not pay for a Gram matrix of the rows.
        sorting = replace(options, polish=False, use_gram=False)
        self._method: Method = DualMethod(problem, sorting, steps, passes)

    def steps(self) -> dict[str, float]:
        return {**self._steps, **self._method.steps()}

    def _has_paid(self) -> bool:
        """With many dense features the polish is dear, and the passes may finish for less."""
        matrix = self.problem.design.matrix
        if not (matrix.is_dense and self.options.polish) or self._rounds >= MOST_DENSE_ROUNDS:
            return True
        rounds = self._rounds * SWEEPS_PER_ROUND * matrix.nnz
        return (self.work + rounds) * matrix.entry_cost >= FACTORINGS * factor_cost(matrix.shape[1])

    def select(self, status: Status) -> None:
        is_sorted = status.gap <= SORTED_GAP * status.certificate.objective
        is_due = (is_sorted or self._rounds >= MOST_ROUNDS) and (status.stalled or self._has_paid())
        if isinstance(self._method, DualMethod) and is_due:
            self._steps = self.steps()
            self._method = saddle = SaddleMethod(self.problem, self.options, self._steps)
            saddle.work, saddle.samples.trusts_start = self.work, True
        self._rounds += 1
        self._method.select(status)

    def iterate(self, status: Status) -> Point:
        point = self._method.iterate(status)
        self.work = self._method.work
        return point

    def polish(self, status: Status, point: Point) -> Point:
        if self._method.options.polish:
            point = self._method.polish(status, point)
            self.work = self._method.work
        return point
