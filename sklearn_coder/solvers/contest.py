"""The dual and the primal of a wide L2 SVM take turns, once the first proves slow.

The dual's steps are scaled by row, so a few large columns, such as an income beside one-hot
features, couple all its coordinates. The primal's are scaled by column, but it is slow where the
classes are separable. Which is worse is hard to foresee, so each goes on from its own point.
"""

from __future__ import annotations

from collections.abc import Callable

from sklearn_coder.problem.base import Certificate, Point
from sklearn_coder.problem.losses import Loss
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers.driver import PROGRESS, Method, Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.svm_dual import DualMethod, favours_primal

MakeMethod = Callable[[MarginProblem[Loss], Options, dict[str, float]], Method]

# The first side has this many passes, and this many entries besides, before the other gets a turn.
HEAD_START, LEAST_HEAD_START = 300, 3_000_000
# With its gap within this share of its objective, a side may do this many times as much work,
# and a dual that has no rival yet gets none.
NEAR, FAVOUR = 0.1, 3
# A turn also ends after this many rounds in a row that the driver counts as no progress.
IDLE_ROUNDS = 3


class _Side:
    """A method, with its last certificate and the best objective and bound among its own."""

    def __init__(self, method: Method, start: Certificate) -> None:
        self.method, self.certificate, self.stalled = method, start, False
        self.objective, self.bound = start.objective, 0.0

    def add(self, certificate: Certificate) -> None:
        objective, gap = self.objective, self.gap
        self.certificate = certificate
        self.objective = min(objective, certificate.objective)
        self.bound = max(self.bound, certificate.bound)
        self.stalled = not (self.objective < objective or self.gap < PROGRESS * gap)

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0.0)


class DualOrPrimal(Method):
    """The dual goes first, unless X favours the primal, or that ended a sweep's last fit."""

    problem: MarginProblem[Loss]
    has_dual = True
    _running: _Side

    def __init__(
        self,
        problem: MarginProblem[Loss],
        options: Options,
        steps: dict[str, float],
        primal: MakeMethod,
    ) -> None:
        self.problem, self.options = problem, options
        order: list[MakeMethod] = [DualMethod, primal]
        is_primal = steps.get("primal") or favours_primal(problem)
        first, self._second = reversed(order) if is_primal else order
        #: The method whose turn it is.
        self.method = first(problem, options, steps)
        self._start: Certificate | None = None
        self._waiting: _Side | None = None
        self._idle = 0

    def steps(self) -> dict[str, float]:
        return self.method.steps() | {"primal": float(not isinstance(self.method, DualMethod))}

    def opener(self) -> Method:
        return self.method

    def select(self, status: Status) -> None:
        if self._start is None:
            self._start, self._running = status.certificate, _Side(self.method, status.certificate)
        else:
            self._running.add(status.certificate)
        self._idle = self._idle + 1 if status.stalled else 0
        if self._idle >= IDLE_ROUNDS or self._is_ahead_in_work():
            waiting = self._waiting or self._challenger(self._start)
            self._running, self._waiting = waiting, self._running
            self.method, self._idle = waiting.method, 0
        if self._waiting is not None:
            side = self._running
            status = Status(side.certificate, side.gap, status.threshold, side.stalled)
        self._status = status
        self.method.select(status)

    def _is_ahead_in_work(self) -> bool:
        work = self.method.work - self.method.dropped_work
        is_near = self._running.gap <= NEAR * self._running.objective
        if self._waiting is not None:
            allowed = self._waiting.method.work - self._waiting.method.dropped_work
        elif is_near and isinstance(self.method, DualMethod):
            return False
        else:
            allowed = HEAD_START * self.problem.design.nnz + LEAST_HEAD_START
        return work > allowed * (FAVOUR if is_near else 1)

    def _challenger(self, start: Certificate) -> _Side:
        better = min(start, self._running.certificate, key=lambda each: each.objective)
        return _Side(self._second(self.problem, self.options, {}), better)

    def iterate(self, status: Status) -> Point:
        point = self.method.iterate(self._status)
        # The dual's first passes are judged before it gets a polish.
        is_on_trial = self.options.polish and not self.work
        method, start = self.method, status.certificate.point
        if is_on_trial and isinstance(method, DualMethod) and method.is_outclassed(start):
            point = self._give_way(method, status)
        return self._counted(point)

    def _give_way(self, dual: DualMethod, status: Status) -> Point:
        """Go on as if the primal had opened. It gets the rest of this round."""
        self._running.add(self.problem.certify(dual.point()))
        self._running, self._second = self._challenger(status.certificate), DualMethod
        self.method = self._running.method
        self.method.work = dual.work + self.problem.design.nnz
        start = self._running.certificate
        self._status = Status(start, start.objective - max(start.bound, 0), status.threshold, False)
        self.method.select(self._status)
        return self.method.iterate(self._status)

    def polish(self, status: Status, point: Point) -> Point:
        return self._counted(self.method.polish(self._status, point))

    def _counted(self, point: Point) -> Point:
        self.work = self.method.work + (self._waiting.method.work if self._waiting else 0.0)
        return point
