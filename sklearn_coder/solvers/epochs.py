"""Epochs of VR-CODER on a working set: how rows are drawn, and how the step adapts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.variance_reduced import VarianceReducedCoder
from sklearn_coder.problem.losses import SmoothLoss
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.driver import ROUNDING
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.subproblem import Subproblem

# The inner step is cut after an epoch that raised the objective, and raised after one that did not.
# Steps past the largest can still lower it, but they overshoot, which unsettles the hinge's dual.
STEP_CUT, STEP_RISE, LARGEST_STEP = 0.5, 1.1, 1.0
# A cycle updates every coordinate. An epoch may spend this many times the non-zeros on that.
DENSE_WORK = 4
# By default a cycle's rows hold this many non-zeros per coordinate. Sparse rows may hold up to that
# many, while a batch's curvature is so many times a column's: until then the step grows with it.
LEAST_FILL, MOST_FILL, LEAST_NOISE = 0.5, 2.0, 100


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


def _default_batch(matrix: LocalMatrix, blocks: int, load: float) -> int:
    """Rows per mini-batch, if the curvatures of all rows add up to `load` times a column's."""
    rows_per_fill = matrix.shape[0] * matrix.shape[1] / (max(matrix.nnz, 1) * blocks)
    larger = 0.0 if matrix.is_dense else min(MOST_FILL * rows_per_fill, load / LEAST_NOISE)
    return int(np.ceil(max(LEAST_FILL * rows_per_fill, larger)))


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
        batch = sampler.sampling.batch_size or _default_batch(matrix, blocks, loads.sum())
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

    def aim_at(self, loss: SmoothLoss) -> None:
        """Let the next epochs minimise this `loss`."""
        self._loss, self._derivative = loss, loss.derivative()
        self.value = loss.value(self.margins) + self.sub.penalty(self.x)
        self._slopes: tuple[Floats, Floats] | None = None

    def slopes(self) -> tuple[Floats, Floats]:
        """The dual point of the margins and its pull on each coordinate, which start an epoch."""
        if self._slopes is None:
            dual = self._loss.dual(self.margins)
            self._slopes = dual, self.sub.rmatvec(dual)
        return self._slopes

    def run(self, cautious: bool = False) -> float:
        """Run an epoch from a fresh dual average, and undo it if it does harm.

        Returns what it took off the objective.
        """
        sub, x, sampler, before = self.sub, self.x, self.sampler, self.value
        snapshot, (dual, pulls), weight = x.copy(), self.slopes(), self.weight
        gradient = -pulls - sub.linear
        self._coder.restart()
        self._coder.epoch(
            self._derivative, snapshot, dual, gradient, self._draw(), weight, 0.25 / weight
        )
        with np.errstate(all="ignore"):
            margins = sub.matvec(x)
            reached = self._loss.value(margins) + sub.penalty(x)
        if reached <= before + ROUNDING * (abs(before) + abs(sub.constant)):
            self.margins, self.value, self._slopes = margins, reached, None
            sampler.step = min(sampler.step * (1 if cautious else STEP_RISE), LARGEST_STEP)
        else:
            x[:] = snapshot
            sampler.step = max(sampler.step * STEP_CUT, 1e-12)
        return before - self.value
