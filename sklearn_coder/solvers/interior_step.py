"""The direction of one interior-point step: a factor of the normal equations, and solves with it.

The factor is the dear part, so it leaves out the samples that hardly count, and is used for as many
corrections as pay.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.barrier import Barrier
from sklearn_coder.problem.matrix import DENSE_ENTRY_COST
from sklearn_coder.solvers.normal_equations import Rows, SampleSide, cheaper_side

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
# A factor by QR may cost this many ordinary steps. On large sparse sets it costs far more.
DEAREST_QR = 50
# A row with this many times the largest weight does not move.
PINNED = 1e30


class Direction(NamedTuple):
    #: The change of x and of the rows' margins, and how far the duals and the rest may go along it.
    x: Floats
    margins: Floats
    dual_size: float
    size: float


class Stepper:
    def __init__(self, rows: Rows, barrier: Barrier, by_qr: bool) -> None:
        self.rows, self._barrier, self._by_qr, sub = rows, barrier, by_qr, rows.sub
        self._is_curved = bool(sub.l2.any() or rows.softness.any())
        matrix, (height, width) = sub.matrix, sub.matrix.shape
        self._system = cheaper_side(rows)
        #: Whether a direction's margins can be off those of its x, as with dependent rows, or
        #: with the huge moves that a factor by QR allows.
        self.drifts = by_qr or isinstance(self._system, SampleSide)
        size = self._system.size
        self._solve_cost = 2 * matrix.nnz * matrix.entry_cost + DENSE_ENTRY_COST * size**2
        self._solve_cost += ROW_COST * (height + width) + CALL_COST
        is_dear = (
            matrix.is_dense_in_memory and matrix.gram_cost(width, matrix.nnz) > self._solve_cost
        )
        self._faint = FAINT if is_dear and height > width + 1 and not by_qr else 0.0

    @property
    def can_afford_qr(self) -> bool:
        system, is_remote = self._system, self.rows.sub.matrix.is_remote
        return not is_remote and system.qr_cost <= DEAREST_QR * (system.cost + self._solve_cost)

    def direction(
        self,
        imbalance: Floats,
        damping: Floats,
        complementarity: float,
        is_off: Callable[[Floats], bool] | None,
    ) -> Direction:
        """Of the linearised barrier. Solves are refined while the imbalance they leave `is_off`."""
        self._imbalance, self._damping, self._is_off = imbalance, damping, is_off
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

    def compensation(self, lost: Floats, zeros: Indices, weights: Floats) -> Floats:
        """The move of the other coordinates that best makes up for what the L1 rows `zeros` `lost`.

        The barrier's `weights` tell which margins matter.
        """
        rows, nothing = self.rows, np.zeros(len(lost))
        drive, weights = weights * rows.matvec(lost), weights.copy()
        drive[rows.count + zeros], weights[rows.count + zeros] = 0, PINNED * weights.max()
        # A factor by QR would magnify the rounding of this one unrefined solve.
        self._system.factor(weights, nothing, by_qr=False)
        move = self._system.solve(nothing, drive)[0]
        move[rows.sparse[zeros]] = 0
        return move

    def _corrected(self, complementarity: float) -> Direction:
        self._system.factor(self._barrier.weights, self._damping, self._by_qr)
        predictor = self._solve(refines=False)
        self._barrier.correct(predictor.dual_size, predictor.size, complementarity)
        return self._solve()

    def _leave_out(self) -> Floats | None:
        """Take the faint samples' weights out of the barrier, and return them."""
        if not self._faint:
            return None
        weights, unknowns = self._barrier.weights[: self.rows.count], len(self._imbalance)
        left_out = weights * (weights < self._faint * np.partition(weights, -unknowns)[-unknowns])
        weights -= left_out
        return left_out

    def _misleads(self, direction: Direction, left_out: Floats) -> bool:
        squares = direction.margins**2
        counted = self._barrier.weights @ squares + self.rows.sub.l2 @ direction.x**2
        return not left_out @ squares[: len(left_out)] <= MISLEADING * counted

    def _solve(self, refines: bool = True) -> Direction:
        rows, barrier = self.rows, self._barrier
        dx, change = self._system.solve(self._imbalance, barrier.drive)
        if refines and self._is_off is not None:
            for _ in range(MOST_REFINEMENTS):
                d_dual = barrier.drive - barrier.weights * change
                left = self._imbalance + rows.rmatvec(d_dual) - (rows.sub.l2 + self._damping) * dx
                if not self._is_off(left):
                    break
                extra, further = self._system.solve(left)
                dx, change = dx + extra, change + further
        sizes = barrier.direct(change)
        return Direction(dx, change, *([min(sizes)] * 2 if self._is_curved else sizes))

    def _corrections(self) -> int:
        if self.rows.sub.matrix.is_remote:
            return 0
        solves = self._system.cost / self._solve_cost
        return min(int(solves / SOLVES_PER_CORRECTION), MOST_CORRECTIONS)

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
