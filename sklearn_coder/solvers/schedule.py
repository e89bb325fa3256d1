"""When a piecewise linear problem is polished, and how. All work is in entries swept."""

from __future__ import annotations

from enum import Enum, auto

from sklearn_coder.solvers.subproblem import Polished

# Against a polish, a whole round counts as this much more than its passes.
ROUND_OVERHEAD = 900_000
# Interior-point steps start once the passes since the last polish have cost this share of them, or
# all of them if the working set is still unsettled. Pivots get cheaper with every round, so they
# wait for a larger share.
STEPS_SHARE, PIVOTS_SHARE = 0.35, 0.8
# Passes with a block in their metric gain more for their work, so the steps wait for this share.
STEPS_SHARE_IF_BLOCK = 0.7
# This many times, steps that crawl are given up, since more passes will give them a better start.
IMPATIENT_TRIES = 3
# Pivots are given up at this many times the work expected, and from then on that much is expected.
OVERRUN = 4.0
# They also fail, though soon, if the samples are too few to bound the objective.
UNBOUNDED_DOUBT = 1.5
# Late on, the gap tends to fall as this power of the passes' work. If they should then finish for
# less than a polish, it waits, until they have cost this many times as much.
DECAY, PATIENCE = 2.0, 2.0


class Polish(Enum):
    NONE = auto()
    PIVOTS = auto()
    STEPS = auto()


class Schedule:
    def __init__(self) -> None:
        self._unpolished, self._doubt, self._cost = 0.0, 1.0, 0.0
        self._all_passes = self._earlier_passes = 0.0
        self._was_settled = self._spares_pivots = False
        self._tries = 0
        #: Whether the last round ended at the optimal vertex of its working set.
        self.is_at_vertex = False
        #: Whether this round goes on pivoting from there, on a larger set. Passes would blur it.
        self.resumes = False
        #: Whether the last passes had a block in their metric.
        self.has_block = False

    def start_round(self, set_was_short: bool, can_resume: bool) -> None:
        """`set_was_short` if the vertex showed a feature or a sample to be missing."""
        self.resumes = self.is_at_vertex and set_was_short and self._was_settled and can_resume
        # With nothing missing, rounding has defeated the pivots. The steps may get through.
        self._spares_pivots |= self.is_at_vertex and not set_was_short
        self.is_at_vertex = False

    def count_passes(self, work: float) -> None:
        self._unpolished += work + ROUND_OVERHEAD
        self._earlier_passes = self._all_passes
        self._all_passes += work + ROUND_OVERHEAD

    def _may_finish_sooner(self, cost: float, excess: float) -> bool:
        if not (self._earlier_passes and self._unpolished < PATIENCE * cost):
            return False
        return self._earlier_passes * excess ** (1 / DECAY) - self._all_passes < cost

    def choose(self, pivots: float, steps: float, is_settled: bool, excess: float) -> Polish:
        """What is due now, given the work that each is expected to take.

        Before this round, the gap was `excess` times what is allowed.
        """
        pivots *= self._doubt
        if self.resumes and pivots < steps:
            self._cost = max(self._cost, pivots)
            return Polish.PIVOTS
        if self._may_finish_sooner(min(pivots, steps), excess):
            return Polish.NONE
        if pivots < steps and not self._spares_pivots:
            self._cost, self._was_settled = pivots, is_settled
            return Polish.PIVOTS if self._unpolished >= PIVOTS_SHARE * pivots else Polish.NONE
        share = STEPS_SHARE_IF_BLOCK if self.has_block else STEPS_SHARE
        if self._unpolished < (share if is_settled else 1) * steps:
            return Polish.NONE
        self._unpolished, self._spares_pivots = 0.0, False
        self._tries += 1
        return Polish.STEPS

    @property
    def is_patient(self) -> bool:
        """Whether the interior-point steps that are due must go on even if they crawl."""
        return self._tries > IMPATIENT_TRIES

    @property
    def most_pivot_work(self) -> float:
        return OVERRUN * self._cost

    def count_pivots(self, result: Polished) -> None:
        self.is_at_vertex = result.solved
        self._unpolished = 0.0 if result.solved else max(self._unpolished - self._cost, 0.0)
        if not result.solved:
            self._doubt *= UNBOUNDED_DOUBT if result.outgrown else OVERRUN
