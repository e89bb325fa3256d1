"""CODER for the hinge and pinball losses, on working sets of both features and samples."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers import interior
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.working_set import SHRINK_AFTER, FeatureSet

# A round runs this share of the passes so far, within these limits. Each round restarts the
# iteration, which needs ever longer runs as it nears the optimum.
PASS_GROWTH, FEWEST_PASSES, MOST_PASSES = 0.3, 40, 5000
# The passes of a round should cost at least this many sweeps of X, as its other steps cost a few.
SWEEPS_PER_ROUND = 8
# Entries that a pass could sweep in the time a round spends in Python.
ROOM, FEWEST_ROOM, NEAR_BOUND, DRIFT = 2, 300, 0.8, 4
MISLED, MOVING = 3, 0.5
ROUND_COST = 400_000
# Entries that a pass could sweep in the time it spends on a row or a column besides its entries.
COORDINATE_COST = 8
# A dual variable this near a bound, as a share of its range, counts as on it.
AT_BOUND = 1e-6
# Beside the samples that are off their bounds or on the wrong one, keep this many times as many of
# those nearest the margin, and at least this many per feature.
SPARE_SAMPLES, SPARE_PER_FEATURE, FEWEST_SPARE = 0.5, 2, 100
# Polish once the passes since the last polish have cost this share of one.
POLISH_SHARE = 0.25
# Each round starts from this share of the last coupling estimate, since its matrix differs.
LIPSCHITZ_DECAY = 0.85


def step_scales(subproblem: Subproblem, widths: Floats) -> tuple[Floats, Floats]:
    """Steps per feature and per sample under which the coupling is about 1 at most.

    They are inverse absolute sums, after Pock and Chambolle, of the matrix whose rows are scaled
    by their weights and whose columns by the typical size of their entries.
    """
    matrix, total, offsets = subproblem.matrix, widths.sum(), np.abs(subproblem.offsets)
    sums, squares = matrix.moments(widths, absolute=True)
    # A column that is empty on these samples is given one entry, as large as all its others.
    design = subproblem.problem.design
    norms = design.norms[subproblem.features]
    empty = ~(squares > 1e-20 * total * norms**2)
    if empty.any():
        squares[empty] = widths.mean() * norms[empty] ** 2 * design.shape[0]
        sums[empty] = np.sqrt(widths.mean() * squares[empty])
    scales = np.append(sums / squares, 1.0)
    row_sums = matrix.T.moments(scales[:-1], absolute=True)[0] + scales @ offsets
    column_sums = np.append(sums + total * offsets[:-1], total)
    return scales / column_sums, widths / np.maximum(row_sums, 0.1)


class SaddleMethod(Method):
    problem: MarginProblem[PiecewiseLinear]
    has_dual = True
    subproblem_type = Subproblem

    def __init__(
        self, problem: MarginProblem[PiecewiseLinear], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options = problem, options
        self.features = FeatureSet(options.working_sets)
        self.samples: Indices = np.empty(0, dtype=np.intp)
        self.lipschitz, self.balance = steps.get("coupling", 0.1), steps.get("balance", 0.0)
        self._misfit = self._last_misfit = np.inf
        self._start = None
        self._passes, self._unpolished, self._spare = 0, 0.0, 1.0

    def steps(self) -> dict[str, float]:
        return {"coupling": self.lipschitz, "balance": self.balance}

    def select(self, status: Status) -> None:
        loss, certificate = self.problem.loss, status.certificate
        assert certificate.margins is not None
        room = max(
            ROOM * np.count_nonzero(certificate.point.coef), min(FEWEST_ROOM, 2 * len(loss.weights))
        )
        residual, dual = loss.targets - certificate.margins, certificate.point.dual
        if not self.balance:
            self.balance = loss.weights.sum() / (loss.weights @ np.abs(residual) or 1.0)
        if dual is None:
            self.dual, doubtful = np.zeros(len(residual)), loss.weights > 0
        else:
            side = np.where(residual > 0, loss.upper, loss.lower)
            doubtful = np.abs(dual - side) > AT_BOUND * loss.weights
            misfits = (side - dual) * residual
            misfit = float(misfits.sum())
            if self._start is not None and misfit - misfits[self.samples].sum() > MISLED * self._last_misfit:
                # The folded samples were not settled after all, so the round is run again with them.
                doubtful[self.samples] = True
                certificate = self._start
                residual = loss.targets - certificate.margins
                doubtful |= self._near_margin(np.abs(residual), doubtful)
                self.samples = np.flatnonzero(doubtful)
                self.folded = np.where(doubtful, 0.0, self.dual)
                self.balance = self._last_balance
                if interior.DEBUG: print("  misled")
                return
            doubtful |= self._near_margin(np.abs(residual), doubtful)
            if self._start is not None:
                moving = np.abs(residual) < MOVING * np.abs(certificate.margins - self._start.margins)
                doubtful |= moving & (loss.weights > 0)
            if SHRINK_AFTER * min(misfit, status.gap) < self._misfit:
                self._misfit = min(misfit, status.gap)
            else:
                doubtful[self.samples] = True
            self.dual = np.where(doubtful, dual, side)
            self._last_misfit = max(misfit, 0.1 * status.gap)
        self.features.update(self.problem, status, room, NEAR_BOUND)
        self._start, self._last_balance = certificate, self.balance
        self.samples = np.flatnonzero(doubtful)
        self.folded = np.where(doubtful, 0.0, self.dual)

    def _near_margin(self, distance: Floats, doubtful: np.ndarray) -> np.ndarray:
        used = self.problem.loss.weights > 0
        others = distance[used & ~doubtful]
        spare = max(
            SPARE_SAMPLES * np.count_nonzero(doubtful),
            SPARE_PER_FEATURE * len(self.features.columns),
            FEWEST_SPARE,
        )
        count = int(self._spare * spare)
        if count >= len(others) or not self.options.working_sets:
            return used
        return used & (distance <= np.partition(others, count)[count])

    def iterate(self, status: Status) -> Point:
        loss, samples = self.problem.loss, self.samples
        self.subproblem: Subproblem | None = None  # Free the last copy before making the next.
        sub = self.subproblem = self.subproblem_type(
            self.problem, self.features.columns, samples, self.folded
        )
        self.loss = PiecewiseLinear(loss.targets[samples], loss.lower[samples], loss.upper[samples])
        self.x, self.u = sub.pack(self._start.point), self.dual[samples]
        pass_cost = sub.matrix.nnz + COORDINATE_COST * (len(self.u) + len(self.x))
        passes = max(FEWEST_PASSES, (SWEEPS_PER_ROUND * self.problem.design.nnz + ROUND_COST) / pass_cost)
        passes = int(min(max(passes, PASS_GROWTH * self._passes), MOST_PASSES))
        balance = self.balance
        self.run(sub, passes)
        self.balance = min(max(self.balance, balance / DRIFT), balance * DRIFT)
        if interior.DEBUG: print("  set", sub.matrix.shape, "passes", passes, f"L {self.lipschitz:.2f} bal {self.balance:.2g} cost {passes*pass_cost/1e6:.1f} ipm {interior.cost(sub)/1e6:.1f}", self.features.complete, self.features.fresh)
        self._passes += passes
        self._unpolished += passes * pass_cost
        self.work += passes * sub.matrix.nnz
        return self._point(self.x, self.u)

    def run(self, sub: Subproblem, passes: int) -> None:
        """Advance `x` and `u` in place by `passes` passes."""
        loss = self.loss
        coder = SaddleCoder(
            *(sub.matrix.lines, sub.offsets, loss.targets, loss.lower, loss.upper, sub.l1, sub.l2),
            *(self.x, self.u, sub.rmatvec(self.u) + sub.linear, *step_scales(sub, loss.weights)),
            *(LIPSCHITZ_DECAY * self.lipschitz, self.balance, True),
        )
        coder.run(passes)
        self.lipschitz, self.balance = max(coder.lipschitz, 1e-3), coder.balance

    def polish(self, status: Status, point: Point) -> Point:
        sub = self.subproblem
        assert sub is not None
        if not self.features.complete or self._unpolished < POLISH_SHARE * interior.cost(sub):
            return point
        self._unpolished = 0.0
        result = interior.solve(sub, self.loss, self.x, self.u, status.gap, status.threshold)
        self.work += result.work
        if result.outgrown:
            self._spare *= 2
        return self._point(result.x, result.u) if result.solved else point

    def _point(self, x: Floats, u: Floats) -> Point:
        assert self.subproblem is not None
        dual = self.folded.copy()
        dual[self.samples] = u
        return self.subproblem.unpack(x, dual)
