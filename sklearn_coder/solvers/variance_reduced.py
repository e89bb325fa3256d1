"""VR-CODER on a working set: for smooth losses as they are, and for the hinge through smoothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.restarts import rebalanced
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.kernels.variance_reduced import VarianceReducedCoder
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import ClassificationLoss, PiecewiseLinear, Smoothed, SmoothLoss
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers.driver import ROUNDING, Status
from sklearn_coder.solvers.forms import prefers_gram
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import wanted_reduction
from sklearn_coder.solvers.saddle import SaddleMethod
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.witness import Projection

# The inner step is cut after an epoch that raised the objective, and raised after one that did not.
# Steps past the largest can still lower it, but they overshoot, which unsettles the hinge's dual.
STEP_CUT, STEP_RISE, LARGEST_STEP = 0.5, 1.1, 1.0
# Every sample is drawn as if it had at least this share of the mean curvature.
LEAST_CURVATURE = 0.2
# A cycle updates every coordinate. An epoch may spend this many times the non-zeros on that.
DENSE_WORK = 4
# Without polish, a round runs this share of the epochs so far, within these limits.
EPOCH_GROWTH, FEWEST_EPOCHS, MOST_EPOCHS = 0.3, 3, 500
# A polish in residual form costs many epochs. It waits while each gains at most this share of the
# one before, since they are then converging fast.
BRISK = 0.35
# An epoch costs about this many passes of the saddle kernel.
PASSES_PER_EPOCH = 5


@dataclass(frozen=True)
class Sampling:
    """Rows per mini-batch and blocks per cycle; None lets the data decide."""

    batch_size: int | None = None
    n_blocks: int | None = None


class Sampler:
    """What lasts from one working set to the next: the random stream and the step."""

    def __init__(self, sampling: Sampling, options: Options, steps: dict[str, float]) -> None:
        self.sampling, self.random = sampling, np.random.default_rng(options.seed or 0)
        self.step = steps.get("inner_step", 0.5)


class Epochs:
    """Epochs on one subproblem, whose samples have about this `curvature`. Changes x in place.

    Columns are scaled to unit curvature, and rows drawn in proportion to theirs.
    """

    def __init__(self, sub: Subproblem, curvature: Floats, x: Floats, sampler: Sampler) -> None:
        self.sub, self.x, self.sampler = sub, x, sampler
        matrix, offsets, total = sub.matrix, sub.offsets[:-1], curvature.sum()
        sums, squares = matrix.moments(curvature)
        squares += offsets * (total * offsets - 2 * sums)
        floor = 1e-3 * total * sub.problem.design.norms[sub.features] ** 2
        self.steps = 1 / np.append(np.maximum(squares, floor), total)
        scales = self.steps[:-1]
        norms = matrix.T.moments(scales)[1] - 2 * matrix.matvec(scales * offsets)
        loads = curvature * np.maximum(norms + self.steps @ sub.offsets**2, 0)
        loads += 0.01 * (loads.mean() or 1.0)
        self._shares = np.cumsum(loads) / loads.sum()

        (height, width), nnz = matrix.shape, max(matrix.nnz, 1)
        blocks = min(sampler.sampling.n_blocks or 1, width + 1)
        # By default a cycle's rows hold half as many non-zeros as it has coordinates.
        batch = sampler.sampling.batch_size or int(np.ceil(width * height / (2 * nnz * blocks)))
        batch = max(1, min(batch, height))
        cycles = max(1, min(height // (batch * blocks), DENSE_WORK * (nnz + height) // (width + 1)))
        self._shape = cycles, blocks, batch
        # A batch's curvature is the mean row's over its size, plus at least one column's.
        self._unit_step = 1 / (loads.sum() / batch + 1)
        edges = np.linspace(0, width + 1, blocks + 1).astype(np.intp)
        self._coder = VarianceReducedCoder(
            matrix.lines, sub.offsets, sub.l1, sub.l2, self.steps, loads.sum() / (batch * loads),
            edges, x,
        )  # fmt: skip
        self.margins = sub.matvec(x)

    @property
    def weight(self) -> float:
        """a_s, the sum of an epoch's inner steps."""
        return self.sampler.step * self._unit_step * self._shape[0]

    def _draw(self) -> np.ndarray:
        """Rows in a random order, each about as often as its share, without a search per draw."""
        random, count = self.sampler.random, int(np.prod(self._shape))
        marks = np.minimum((self._shares * count + random.random()).astype(np.intp), count)
        marks[-1] = count
        rows = np.repeat(np.arange(len(marks)), np.diff(marks, prepend=0))
        random.shuffle(rows)
        return rows.reshape(self._shape)

    def run(self, loss: SmoothLoss, epochs: int, cautious: bool) -> float:
        """Run `epochs` epochs, each from a fresh dual average, undoing those that do harm.

        Returns what they took off the objective.
        """
        sub, x, sampler, derivative = self.sub, self.x, self.sampler, loss.derivative()
        first = value = loss.value(self.margins) + sub.penalty(x)
        for _ in range(epochs):
            snapshot, dual, weight = x.copy(), loss.dual(self.margins), self.weight
            gradient = -sub.rmatvec(dual) - sub.linear
            self._coder.restart()
            self._coder.epoch(
                derivative, snapshot, dual, gradient, self._draw(), weight, 0.25 / weight
            )
            with np.errstate(all="ignore"):
                margins = sub.matvec(x)
                reached = loss.value(margins) + sub.penalty(x)
            if reached <= value + ROUNDING * (abs(value) + abs(sub.constant)):
                self.margins, value = margins, reached
                sampler.step = min(sampler.step * (1 if cautious else STEP_RISE), LARGEST_STEP)
            else:
                x[:] = snapshot
                sampler.step = max(sampler.step * STEP_CUT, 1e-12)
        return first - value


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
        self._is_slow, self._wants_polish = False, True

    def steps(self) -> dict[str, float]:
        return {**super().steps(), "inner_step": self.sampler.step}

    def iterate(self, status: Status) -> Point:
        problem, loss, margins = self.problem, self.problem.loss, status.certificate.margins
        is_near, self.is_near, columns = self.is_near, False, self.features.columns
        entries, matrix = problem.design.entries(columns), problem.design.matrix
        self._is_small = prefers_gram(matrix, len(columns), entries, self.options)
        if is_near and self._is_small and self.options.polish:
            # One polish step tends to finish a start this good, for less than an epoch costs.
            self._margins = margins
            return status.certificate.point
        sub = Subproblem(problem, self.features.columns, np.arange(problem.design.shape[0]))
        curvature = loss.curvature(loss.dual(margins))
        level = max(curvature.sum() / loss.weights.sum(), 1e-16)
        curvature += LEAST_CURVATURE * level * loss.weights
        epochs = Epochs(sub, curvature, sub.pack(status.certificate.point), self.sampler)
        if not self.options.polish:
            count = int(np.clip(EPOCH_GROWTH * self._epochs, FEWEST_EPOCHS, MOST_EPOCHS))
            epochs.run(loss, count, status.stalled)
        else:
            count = self._run_while_brisk(epochs, status)
        self._epochs += count
        self.work += 2 * count * sub.matrix.nnz
        point, self._margins = sub.unpack(epochs.x), epochs.margins
        if sub.matrix.dtype == np.float32 and self.options.polish and self._wants_polish:
            # The set's centred copy is rounded, and the polish would solve that other problem.
            self._margins = problem.margins(point)
        return point

    def _run_while_brisk(self, epochs: Epochs, status: Status) -> int:
        """Run one epoch, and more for as long as they are a better buy than the polish."""
        problem, sub = self.problem, epochs.sub
        first = last = epochs.run(problem.loss, 1, status.stalled)
        self._wants_polish = True
        if self._is_slow or status.stalled or self._is_small:
            return 1
        reduction = wanted_reduction(status, self.features.complete)
        if self.features.complete and not sub.l2.any():
            reduction **= 2  # Without a ridge term the gap goes as the root of the error.
        count = 1
        while self._wants_polish and not self._is_slow:
            gain, count = epochs.run(problem.loss, 1, False), count + 1
            self._is_slow, last = not 0 < gain <= BRISK * last, gain
            self._wants_polish = self._is_slow or gain > reduction * first
        return count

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
            smoothed = Smoothed(self.loss, u, slopes)
            epochs.run(smoothed, 1, False)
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
