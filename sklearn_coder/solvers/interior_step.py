"""The direction of one interior-point step: a factor of the normal equations, and solves with it.

The factor is the dear part, so it leaves out the samples that hardly count, and is used for as many
corrections as pay.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.barrier import Barrier
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.linear import Factor
from sklearn_coder.problem.losses import Loss, SquaredHinge
from sklearn_coder.problem.matrix import DENSE_ENTRY_COST, factor_cost
from sklearn_coder.solvers.subproblem import Subproblem

# Entries that a pass sweeps in the time a solve spends per row, and on calling NumPy.
ROW_COST, CALL_COST = 30, 50_000
# A dense sample is left out if its weight is under this share of the k-th largest, for k unknowns.
FAINT = 0.03
# If those curve a direction by over this share of what the rest do, the step is made again with all
# samples, and later ones must be this many times fainter.
MISLEADING, DOUBT = 0.5, 10
# They may also be what blocks a step, so after one this short they must be this many times fainter.
SHORT, CAUTION = 0.3, 2
# A step is recentred once for every so many solves that its factor costs, up to this many times.
SOLVES_PER_CORRECTION, MOST_CORRECTIONS = 2, 4
# Each time aims at this factor of the step's sizes, plus this much, unless they are this large.
STRETCH, FURTHER, LONG_ENOUGH = 1.5, 0.1, 0.9
# Another follows only if the product of the two sizes grew by this factor.
WORTHWHILE = 1.02
MOST_REFINEMENTS = 4


class Rows:
    """The samples, the L1 terms and the folded row, stacked."""

    def __init__(self, sub: Subproblem, loss: Loss, objective: float) -> None:
        self.sub, self.count = sub, len(loss.targets)
        self._gram = np.empty((len(sub.l1), len(sub.l1)))
        self.sparse = np.flatnonzero(sub.l1)
        l1 = sub.l1[self.sparse]
        self.targets = np.concatenate([loss.targets, np.zeros(len(l1)), [sub.constant]])
        self.lower = np.concatenate([loss.lower, -l1, [0.0]])
        self.upper = np.concatenate([loss.upper, l1, [1.0]])
        self.softness = np.zeros(len(self.targets))
        if isinstance(loss, SquaredHinge):
            # No sample's loss can pass the objective, which gives its dual a second bound.
            reach, samples = 2 * np.sqrt(loss.weights * objective), slice(self.count)
            self.lower[samples] = np.maximum(loss.lower, -reach)
            self.upper[samples] = np.minimum(loss.upper, reach)
            self.softness[samples] = 0.5 / loss.weights

    def matvec(self, x: Floats) -> Floats:
        return np.concatenate([self.sub.matvec(x), x[self.sparse], [self.sub.linear @ x]])

    def rmatvec(self, u: Floats) -> Floats:
        product = self.sub.rmatvec(u[: self.count]) + u[-1] * self.sub.linear
        product[self.sparse] += u[self.count : -1]
        return product

    def factor(self, weights: Floats) -> Factor:
        """It overwrites the last one."""
        gram, diagonal = self._gram, self.sub.l2.copy()
        self.sub.write_gram(weights[: self.count], gram)
        if self.sub.linear.any():
            add_outer(gram, weights[-1] * self.sub.linear, self.sub.linear)
        diagonal[self.sparse] += weights[self.count : -1]
        gram.reshape(-1)[:: len(gram) + 1] += diagonal
        return Factor(gram, in_place=True)


class Direction(NamedTuple):
    #: The change of x and of the rows' margins, and how far the duals and the rest may go along it.
    x: Floats
    margins: Floats
    dual_size: float
    size: float


class Stepper:
    def __init__(self, rows: Rows, barrier: Barrier) -> None:
        self._rows, self._barrier, sub = rows, barrier, rows.sub
        self._is_curved = bool(sub.l2.any() or rows.softness.any())
        matrix, (height, width) = sub.matrix, sub.matrix.shape
        self._solve_cost = 2 * matrix.nnz * matrix.entry_cost + DENSE_ENTRY_COST * width**2
        self._solve_cost += ROW_COST * (height + width) + CALL_COST
        is_dear = (
            matrix.is_dense_in_memory and matrix.gram_cost(width, matrix.nnz) > self._solve_cost
        )
        self._faint = FAINT if is_dear and height > width + 1 else 0.0

    def direction(
        self, imbalance: Floats, complementarity: float, is_off: Callable[[Floats], bool] | None
    ) -> Direction:
        """Of the linearised barrier. Solves are refined while the imbalance they leave `is_off`."""
        self._imbalance, self._is_off = imbalance, is_off
        left_out = self._leave_out()
        direction = self._corrected(complementarity)
        if left_out is not None and self._misleads(direction, left_out):
            self._faint /= DOUBT
            self._barrier.linearise()
            direction = self._corrected(complementarity)
        direction = self._recentred(direction)
        if min(direction.dual_size, direction.size) < SHORT:
            self._faint /= CAUTION
        return direction

    def _corrected(self, complementarity: float) -> Direction:
        self._factor = self._rows.factor(self._barrier.weights)
        predictor = self._solve(refines=False)
        self._barrier.correct(predictor.dual_size, predictor.size, complementarity)
        return self._solve()

    def _leave_out(self) -> Floats | None:
        """Take the faint samples' weights out of the barrier, and return them."""
        if not self._faint:
            return None
        weights, unknowns = self._barrier.weights[: self._rows.count], len(self._imbalance)
        left_out = weights * (weights < self._faint * np.partition(weights, -unknowns)[-unknowns])
        weights -= left_out
        return left_out

    def _misleads(self, direction: Direction, left_out: Floats) -> bool:
        squares = direction.margins**2
        counted = self._barrier.weights @ squares + self._rows.sub.l2 @ direction.x**2
        return not left_out @ squares[: len(left_out)] <= MISLEADING * counted

    def _solve(self, refines: bool = True) -> Direction:
        rows, barrier, l2 = self._rows, self._barrier, self._rows.sub.l2
        dx = self._factor.solve(self._imbalance + rows.rmatvec(barrier.drive))
        change = rows.matvec(dx)
        if refines and self._is_off is not None:
            for _ in range(MOST_REFINEMENTS):
                d_dual = barrier.drive - barrier.weights * change
                left = self._imbalance + rows.rmatvec(d_dual) - l2 * dx
                if not self._is_off(left):
                    break
                extra = self._factor.solve(left)
                dx, change = dx + extra, change + rows.matvec(extra)
        sizes = barrier.direct(change)
        return Direction(dx, change, *([min(sizes)] * 2 if self._is_curved else sizes))

    def _corrections(self) -> int:
        matrix, kept = self._rows.sub.matrix, self._barrier.weights[: self._rows.count]
        if matrix.is_remote:
            return 0
        width = matrix.shape[1]
        cost = matrix.gram_cost(width, matrix.nnz, int(np.count_nonzero(kept))) + factor_cost(width)
        return min(int(cost / (SOLVES_PER_CORRECTION * self._solve_cost)), MOST_CORRECTIONS)

    def _recentred(self, direction: Direction) -> Direction:
        for _ in range(self._corrections()):
            sizes = direction.dual_size, direction.size
            if min(sizes) > LONG_ENOUGH:
                break
            self._barrier.recentre(*(min(STRETCH * size + FURTHER, 1.0) for size in sizes))
            other = self._solve()
            reached, before = other.dual_size * other.size, sizes[0] * sizes[1]
            if not reached > before:
                self._barrier.revert()
                self._barrier.direct(direction.margins)
                break
            direction = other
            if reached < WORTHWHILE * before:
                break
        return direction
