"""Which samples of the saddle form are still in doubt."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices, Mask
from sklearn_coder.problem.base import Certificate
from sklearn_coder.problem.losses import SaddleLoss, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.working_set import SHRINK_AFTER, FeatureSet

# A dual variable this near a bound, as a share of its range, counts as on it.
AT_BOUND = 1e-6
# Beside the samples that are off their bounds or on the wrong one, keep this many times as many of
# those nearest the margin, and at least this many per feature.
SPARE_SAMPLES, SPARE_PER_FEATURE, FEWEST_SPARE = 0.5, 3, 100
# Chance evens out over many features, so those past this many get only this many each.
FEW_FEATURES, SPARE_PER_FURTHER = 300, 0.5
# A feature holds the bound back if a witness passes its L1 bound by this share of `tol`. The
# samples of such features, the rarest first, may add this share to the set.
HOLDS_BACK, ROOM_FOR_BOUND = 0.1, 0.25
# Also keep a sample whose distance from the margin is under this share of its last move. Not if
# those outnumber the others by this factor, as when a rare class draws all margins to the kink.
MOVING, ROOM_TO_MOVE = 0.5, 1.5
# A round misled if it left the folded samples with this many times the misfit it started from.
MISLED = 3.0
# After a round that misled, this many times the set's samples may join it. Such a round can end so
# far out that nearly all are on the wrong side, and passes over all make slow progress.
ROOM_IF_MISLED = 4
# A set that is this many times as large as its doubts need may shrink without progress: after this
# many rounds, and after twice as many each time, so that it cannot cycle.
BLOATED, FIRST_PATIENCE = 6, 2
# The rows' leverages are worked out again when the features have grown by this factor.
REWEIGH_GROWTH = 1.2
# A round that raised the objective by more than this factor has overshot.
CALM = 1.1
# A set is collapsing if it has under this share of the last one's samples, yet over this many per
# feature.
COLLAPSE, ROOM_TO_SHRINK = 0.6, 20
# Samples that could leave a set unbounded join it, unless they are over this many times as many.
ROOM_TO_BOUND = 1.5
# With no more than this many samples per feature, as on text, they cost more than they save.
TALL_TO_BOUND = 15
# Once a set has been solved, about this many samples per feature may still reach the margin.
SWAYING_PER_FEATURE = 2


def _unbounding(folded: Floats, margins: Floats, doubtful: Mask) -> Mask:
    """A hinge's samples with a `folded` dual, if on the whole they are on their classes' sides.

    That is so for classes that nearly separate. Their linear term then pays for ever larger models.
    """
    held = folded != 0
    is_few = np.count_nonzero(held) <= ROOM_TO_BOUND * np.count_nonzero(doubtful)
    return held & (is_few and folded @ margins > 0)


def first_to_cross(rows: Indices, count: int, before: Floats, after: Floats) -> Indices:
    """The `count` of `rows` whose residuals reach zero first, on the way between two points."""
    if len(rows) <= count:
        return rows
    before, after = np.abs(before[rows]), np.abs(after[rows])
    shares = np.divide(before, before + after, out=np.zeros(len(rows)), where=before > 0)
    return rows[np.argpartition(shares, count)[:count]]


class SampleSet:
    """The doubtful samples. Every other sample's dual is held at the bound its margin implies.

    A sample's misfit is its loss minus what its dual accounts for: zero at the optimum.
    """

    #: Where the next round starts: the point, and its dual with the folded samples at their bounds.
    start: Certificate
    dual: Floats
    folded: Floats
    #: Whether the first point is on its way to this problem's optimum. A warm start solved another
    #: problem, whose margins are a poor guide, so its first round takes all samples.
    trusts_start = False

    def __init__(self, problem: MarginProblem[SaddleLoss], working_sets: bool) -> None:
        self.design, self.loss, self.working_sets = problem.design, problem.loss, working_sets
        self._l1 = problem.penalty.l1
        self._leverage_width, self._firmness = 0, np.ones(len(self.loss.weights))
        self._reach: Floats | None = None
        self.rows: Indices = np.empty(0, dtype=np.intp)
        #: A factor on the number of spare samples.
        self.spare = 1.0
        #: The misfit at `start`, and the part of it that the last round's set had left out.
        self.misfit = self.missed = np.inf
        #: Whether the set was last chosen afresh, rather than grown.
        self.fresh = False
        self._shrunk_at, self._waited, self._patience = np.inf, 0, FIRST_PATIENCE

    def update(self, status: Status, features: FeatureSet, may_shrink: bool) -> bool:
        """Choose the set to go with `features`. False if the last round must be run again."""
        loss, certificate, is_first = self.loss, status.certificate, not len(self.rows)
        dual, margins, used = certificate.point.dual, certificate.margins, loss.weights > 0
        if dual is None or not self.working_sets or (is_first and not self.trusts_start):
            self.start, self.missed = certificate, 0.0
            self._choose(used, np.zeros(len(used)) if dual is None else dual)
            return True
        columns = features.columns if len(features.columns) else certificate.point.coef.nonzero()[0]
        residual = loss.targets - margins
        if isinstance(loss, SquaredHinge):
            side = loss.dual(margins)
            doubtful = (side != 0) | (dual != 0)
            misfits = (side - dual) * (residual - loss.softness * (side + dual) / 2)
        else:
            side = np.where(residual > 0, loss.upper, loss.lower)
            doubtful = np.abs(dual - side) > AT_BOUND * loss.weights
            misfits = (side - dual) * residual
        misfit = float(misfits.sum())
        misfits[self.rows] = 0
        self.missed = float(misfits.sum())
        if not is_first and self.missed > MISLED * max(self.misfit, 0.1 * status.gap):
            self._grow(doubtful, residual, columns)
            return False
        # The gap can lag far behind the point, so the misfit's fall counts as progress too.
        progress = min(misfit, status.gap) if misfit > status.threshold else status.gap
        # While features are still flooding in, the margins are too unsettled to drop a sample.
        # The same goes for a point that is worse than the last.
        is_calm = is_first or certificate.objective <= CALM * self.start.objective
        may_shrink &= features.complete and is_calm
        self._waited += 1
        has_progressed = SHRINK_AFTER * progress < self._shrunk_at
        self.fresh = may_shrink and (has_progressed or self._is_overdue(doubtful, len(columns)))
        if self.fresh:
            self._shrunk_at, self._waited = min(progress, self._shrunk_at), 0
            self._patience *= 1 if has_progressed else 2
        if self.fresh or len(self.rows) < np.count_nonzero(used):
            distance = np.abs(residual)
            doubtful |= self._nearest(distance, doubtful, columns)
            if not is_first:
                moving = used & (distance < MOVING * np.abs(margins - self.start.margins))
                if np.count_nonzero(moving > doubtful) <= ROOM_TO_MOVE * np.count_nonzero(doubtful):
                    doubtful |= moving
        if not self.fresh:
            doubtful[self.rows] = True
        if certificate.point.witness is not None:
            doubtful[self._holding_back(status)] = True
        if loss.has_flat_side and np.count_nonzero(doubtful) > TALL_TO_BOUND * len(columns):
            doubtful |= _unbounding(np.where(doubtful, 0.0, side), margins, doubtful)
        self.start, self.misfit = certificate, misfit
        self._choose(doubtful, np.where(doubtful, dual, side))
        return True

    def _grow(self, doubtful: Mask, residual: Floats, columns: Indices) -> None:
        """Add samples for another try, after a round that ended with these doubts and residuals."""
        before, room = self.loss.targets - self.start.margins, ROOM_IF_MISLED * len(self.rows)
        chosen = np.zeros_like(doubtful)
        chosen[self.rows] = True
        chosen[first_to_cross(np.flatnonzero(doubtful & ~chosen), room, before, residual)] = True
        self._choose(chosen | self._nearest(np.abs(before), chosen, columns), self.dual)

    def _is_overdue(self, doubtful: Mask, width: int) -> bool:
        """Whether the set is bloated, and has waited long enough to shrink without progress."""
        if self._waited <= self._patience:
            return False
        needed = max(int(np.count_nonzero(doubtful)), SPARE_PER_FEATURE * width, FEWEST_SPARE)
        return len(self.rows) > BLOATED * needed

    def _holding_back(self, status: Status) -> Indices:
        """The samples of rare features that the witness left past their bound.

        Their folded samples alone can put them there, and the passes then have no dual to move.
        """
        matrix, certificate = self.design.matrix, status.certificate
        slack = 1 + HOLDS_BACK * status.threshold / (certificate.objective or 1.0)
        past = np.flatnonzero(np.abs(certificate.correlations) > slack * self._l1)
        past = past[np.argsort(matrix.column_counts[past])]
        past = past[matrix.column_counts[past].cumsum() <= ROOM_FOR_BOUND * len(self.rows)]
        if not len(past):
            return past
        used = np.flatnonzero(self.loss.weights)
        block = matrix.gather(past, used, np.zeros(len(past)))[0]
        return used[block.T.moments(np.ones(len(past)), absolute=True)[0] > 0]

    def _weigh_rows(self, columns: Indices) -> None:
        """A row with rare features has a margin that is easily moved, so it counts as nearer."""
        design, matrix = self.design, self.design.matrix
        if matrix.is_dense or not isinstance(matrix, LocalMatrix):
            return
        if len(columns) > REWEIGH_GROWTH * self._leverage_width:
            inverse = np.zeros(design.shape[1])
            inverse[columns] = 1 / (design.norms[columns] ** 2 + design.offsets[columns] ** 2)
            self._firmness = 1 / (1 + matrix.T.moments(inverse)[1])
            self._leverage_width = len(columns)

    def note_reach(self, reach: Floats) -> None:
        """The set's margins can move this many times as fast as most, and so count as nearer."""
        if self._reach is None:
            self._reach = np.ones(len(self._firmness))
        self._reach[self.rows] = np.maximum(self._reach[self.rows], reach)

    def sway(self, width: int) -> Floats:
        """How far each dual of a set of `width` features may move: only those near the margin."""
        loss = self.loss
        distance = np.where(loss.weights > 0, np.abs(loss.targets - self.start.margins), np.inf)
        count = min(SWAYING_PER_FEATURE * width, len(distance) - 1)
        return loss.weights * (distance <= np.partition(distance, count)[count])

    def take_all(self, dual: Floats) -> None:
        """Make every sample doubtful, with this dual."""
        self._choose(self.loss.weights > 0, dual)

    def is_collapsing(self, width: int) -> bool:
        """Whether the set is shrinking fast, and still far larger than a solution needs."""
        return ROOM_TO_SHRINK * width < len(self.rows) < COLLAPSE * self._last_size

    def _choose(self, doubtful: Mask, dual: Floats) -> None:
        self._last_size = len(self.rows) or np.inf
        self.rows, self.dual = np.flatnonzero(doubtful), dual
        self.folded = np.where(doubtful, 0.0, dual)

    def _nearest(self, distance: Floats, doubtful: Mask, columns: Indices) -> Mask:
        self._weigh_rows(columns)
        used, width = self.loss.weights > 0, len(columns)
        distance = distance * self._firmness
        if self._reach is not None:
            distance /= self._reach
        others = distance[used & ~doubtful]
        few = min(width, FEW_FEATURES)
        for_features = SPARE_PER_FEATURE * few + SPARE_PER_FURTHER * (width - few)
        spare = SPARE_SAMPLES * np.count_nonzero(doubtful), for_features, FEWEST_SPARE
        count = int(self.spare * max(spare))
        if count >= len(others):
            return used
        return used & (distance <= np.partition(others, count)[count])
