"""VR-CODER on a working set: for smooth losses as they are, and for the hinge through smoothing."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.restarts import rebalanced
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import ClassificationLoss, PiecewiseLinear, Smoothed
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.epochs import Epochs, Sampler, Sampling
from sklearn_coder.solvers.forms import prefers_gram
from sklearn_coder.solvers.line_search import Iterate
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import wanted_reduction
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.witness import Projection

# Every sample is drawn as if it had at least this share of the mean curvature.
LEAST_CURVATURE = 0.2
# Without polish, a round runs this share of the epochs so far, within these limits.
EPOCH_GROWTH, FEWEST_EPOCHS, MOST_EPOCHS = 0.3, 3, 500
# A dear polish costs many epochs. It waits while each gains at most this share of the one before,
# since they are then converging fast. The error left counts as this many times the next one's gain.
BRISK, ERROR_PER_GAIN = 0.35, 2
# Under a ridge term, which lets the gap follow the error, a sparse Gram model is dear too if it
# costs over this many sweeps of its set. An epoch's time in Python would sweep this many entries.
DEAR_GRAM, SWEEP_OVERHEAD = 15, 300_000
# The set's own gap is worth a look after an epoch that gained under so many times the gap allowed.
NEARLY_DONE = 100
# An epoch costs about this many passes of the saddle kernel.
PASSES_PER_EPOCH = 5


class SmoothVarianceReduced(NewtonMethod):
    """Epochs of VR-CODER, with `NewtonMethod`'s models as the polish."""

    def __init__(
        self,
        problem: MarginProblem[ClassificationLoss],
        options: Options,
        steps: dict[str, float],
        sampling: Sampling,
    ) -> None:
        super().__init__(problem, options, steps)
        self.sampler, self._epochs = Sampler(sampling, options, steps), 0
        self._is_slow, self._looked_solved, self._wants_polish = False, False, True
        # The last epoch's gain, as a share of that of the one before it in its round.
        self._pace = 1.0

    def steps(self) -> dict[str, float]:
        return {**super().steps(), "inner_step": self.sampler.step}

    def iterate(self, status: Status) -> Point:
        problem, loss, margins = self.problem, self.problem.loss, status.certificate.margins
        is_near, self.is_near, width = self.is_near, False, len(self.features.columns)
        is_small = prefers_gram(problem.design.matrix, width, self._entries, self.options)
        if is_near and is_small and self.options.polish:
            # One polish step tends to finish a start this good, for less than an epoch costs.
            self._margins = margins
            return status.certificate.point
        sub = Subproblem(problem, self.features.columns, np.arange(problem.design.shape[0]))
        curvature = loss.curvature(loss.dual(margins))
        level = max(curvature.sum() / loss.weights.sum(), 1e-16)
        curvature += LEAST_CURVATURE * level * loss.weights
        epochs = Epochs(sub, curvature, sub.pack(status.certificate.point), self.sampler)
        epochs.aim_at(loss)
        if not self.options.polish:
            count = int(np.clip(EPOCH_GROWTH * self._epochs, FEWEST_EPOCHS, MOST_EPOCHS))
            for _ in range(count):
                epochs.run(status.stalled)
        elif self._is_polish_cheap(is_small):
            epochs.run(status.stalled)
            count, self._wants_polish = 1, True
        else:
            count, self._wants_polish = self._run_while_brisk(epochs, status)
        self._epochs += count
        self.work += 2 * count * sub.matrix.nnz
        point, self._margins = sub.unpack(epochs.x), epochs.margins
        if sub.matrix.dtype == np.float32 and self.options.polish and self._wants_polish:
            # The set's centred copy is rounded, and the polish would solve that other problem.
            self._margins = problem.margins(point)
        return point

    def _is_polish_cheap(self, is_small: bool) -> bool:
        """Whether it is a better buy than a second epoch, if the Gram matrix `is_small` or not."""
        matrix, columns, entries = self.problem.design.matrix, self.features.columns, self._entries
        if self._quasi.scaled_worth(self._model_cost):
            return True
        if matrix.is_dense or not (is_small and self._penalty.l2.all()):
            return is_small
        cost = matrix.factoring_cost(len(columns), entries)
        return cost <= DEAR_GRAM * (entries + SWEEP_OVERHEAD)

    def _run_while_brisk(self, epochs: Epochs, status: Status) -> tuple[int, bool]:
        """Run one epoch, and more while they are a better buy than the polish.

        Returns how many, and whether the polish is still needed.
        """
        reduction = wanted_reduction(status, self.features.complete)
        if self.features.complete and not epochs.sub.l2.any():
            reduction **= 2  # Without a ridge term the gap goes as the root of the error.
        # A set's gap is an estimate. If it ended the last round in vain, the pace comes first.
        count, may_look, self._looked_solved = 1, not self._looked_solved, False
        first = gain = epochs.run(status.stalled)
        while not (self._is_slow or status.stalled):
            if may_look and gain < NEARLY_DONE * status.threshold:
                self._looked_solved = self._has_solved(epochs)
            # An earlier round's pace will do while further rounds must follow anyway.
            pace = self._pace if count > 1 or not self.features.complete else 1.0
            if self._looked_solved or ERROR_PER_GAIN * pace * gain < reduction * first:
                return count, False
            last, gain, count, may_look = gain, epochs.run(), count + 1, True
            self._is_slow = not 0 < gain <= BRISK * last
            self._pace = 1.0 if self._is_slow else gain / last
        return count, True

    def _has_solved(self, epochs: Epochs) -> bool:
        if not self.features.complete:
            return False
        (dual, pulls), x = epochs.slopes(), epochs.x
        at = Iterate(x[:-1], float(x[-1]), epochs.margins, epochs.value)
        return self._looks_solved(at, dual, pulls[:-1])

    def polish(self, status: Status, point: Point) -> Point:
        return self.descend(status, point, self._margins) if self._wants_polish else point


class SaddleVarianceReduced(SaddleMethod):
    """Proximal steps on the dual, each a smooth problem in x that gets one epoch of VR-CODER.

    An inner step then moves the features only, where the saddle form would move every sample too.
    """

    loss: PiecewiseLinear
    has_noisy_dual = True
    # An epoch on a small set is mostly time in Python, so more of them would not be cheap.
    longest_round = 0
    _searches = 0

    def __init__(
        self,
        problem: MarginProblem[PiecewiseLinear],
        options: Options,
        steps: dict[str, float],
        sampling: Sampling,
    ) -> None:
        super().__init__(problem, options, steps)
        self.sampler = Sampler(sampling, options, steps)

    def steps(self) -> dict[str, float]:
        return {**super().steps(), "inner_step": self.sampler.step}

    def run(self, sub: Subproblem, passes: int) -> None:
        x, u, widths, count = self.x, self.u, self.loss.weights, passes // PASSES_PER_EPOCH
        x_start, u_start, slopes = x.copy(), u.copy(), self.balance * widths
        epochs = Epochs(sub, slopes, x, self.sampler)
        x_sum, u_sum = np.zeros(len(x)), np.zeros(len(u))
        for _ in range(count):
            epochs.aim_at(smoothed := Smoothed(self.loss, u, slopes))
            epochs.run()
            u = smoothed.dual(epochs.margins)
            x_sum += x
            u_sum += u
        # The iterates circle the optimum, so their mean is the better point where they still move.
        np.copyto(x, x_sum / count, where=x != 0)
        inside = (self.loss.lower < u) & (u < self.loss.upper)
        self.u[:] = np.clip(np.where(inside, u_sum / count, u), self.loss.lower, self.loss.upper)
        primal_steps = self.balance * epochs.weight * epochs.steps
        self.balance = rebalanced(
            self.balance,
            ((x - x_start) ** 2 / primal_steps).sum(),
            ((self.u - u_start) ** 2 / widths).sum(),
        )

    def _witness_search(self, sub: Subproblem, u: Floats) -> Projection | SaddleCoder:
        """Passes of two-block CODER on a copy of the point, of which only the dual is kept.

        Zero targets are quicker for a pure L1 problem but can stall, so the two take turns.
        """
        self._searches += 1
        if not sub.l2.any() and self._searches % 2:
            return super()._witness_search(sub, u)
        return self._coder(sub, self.loss.targets, self.x.copy(), u, self.lipschitz)
