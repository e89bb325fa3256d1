"""Which features are still in doubt."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices, Mask
from sklearn_coder.kernels.candidates import Candidates
from sklearn_coder.problem.base import Certificate, Problem
from sklearn_coder.problem.gram_costs import BLAS_SPEEDUP
from sklearn_coder.problem.least_squares import LeastSquares
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.parallel_columns import keep_strongest

# A feature is in doubt once the data's pull on it is this share of its L1 bound.
NEAR_BOUND = 0.85
# A round admits as many new features as the support has, and at least this many.
FEWEST_ADMITTED = 32
# Under L1 alone, a set nearly as large as the samples fits them with the wrong features, which the
# polish must drop one by one. So past this many features per sample, a dense support grows by only
# this many per sample, or by this many if that is more.
ROOMY, DENSE_PER_SAMPLE, SMALL_GROWTH = 0.5, 0.125, 128
# On sparse data the later features are rare and so cheap, and a round admits this many times more.
SPARSE_GROWTH = 5
# A model of n samples tends to have features in proportion, so a round on sparse data admits at
# least this many per sample. That keeps the number of rounds from growing with n.
SPARSE_PER_SAMPLE = 0.01
# A set with this share of the features saves too little to be worth missing one.
MOST_FEATURES = 0.7
# Taking all features is cheap if the set has this share of them, or if X has at most this many of
# them and of entries. Otherwise a strong penalty gains from the many rows that become twins.
MANY_FEATURES, NARROW_DATA, SMALL_DATA = 0.5, 20, 2**20
# Many features pass their bound together even for a small model. So most of them must be in doubt
# before a set jumps to all, and it must hold this share, or X so many samples per feature.
WELL_ON, TALL = 0.4, 3
# Sets may shrink only once the gap has fallen by this factor. Sooner, they can cycle for ever.
SHRINK_AFTER = 3.0


def _affordable(problem: Problem) -> int:
    """So many features that their factor costs about a pass over X, of which a round takes several.

    A round of least squares takes only one, so there the same goes for their dense Gram matrix.
    """
    matrix = problem.design.matrix
    count = min(matrix.nnz ** (1 / 3), matrix.shape[0])
    if matrix.is_dense_in_memory and isinstance(problem, LeastSquares):
        count = min(count, (2 * BLAS_SPEEDUP * matrix.entry_cost * matrix.shape[1]) ** 0.5)
    return int(count)


def _growth(problem: Problem, certificate: Certificate) -> int:
    """How many new features a support of this size calls for."""
    matrix, support = problem.design.matrix, int(np.count_nonzero(certificate.point.coef != 0))
    if not matrix.is_dense_in_memory or problem.penalty.l2.any():
        return support
    n = matrix.shape[0]
    return min(support, int(max(ROOMY * n - support, DENSE_PER_SAMPLE * n, SMALL_GROWTH)))


def _candidates(problem: Problem, certificate: Certificate, taken: Mask, near: float) -> Candidates:
    penalty, design, pulls = problem.penalty, problem.design, certificate.correlations
    found = Candidates(
        pulls, penalty.l1, penalty.l2, design.norms, taken.view(np.uint8), near, penalty.positive
    )
    keep_strongest(found, design, certificate)
    return found


def has_violator(problem: Problem, certificate: Certificate, columns: Indices) -> bool:
    """Whether a set of these `columns` lacks a feature that is past its bound."""
    taken = np.zeros(problem.design.shape[1], dtype=bool)
    taken[columns] = True
    return _candidates(problem, certificate, taken, 1.0).not_taken()[2] > 0


def admit(
    problem: Problem,
    certificate: Certificate,
    taken: Mask,
    room: int = 0,
    near: float = NEAR_BOUND,
    most: int = 0,
) -> tuple[Indices, int]:
    """The most doubtful features outside `taken`, and how many violators that leaves out.

    There is `room` for that many, if that is more than usual, and for no more than `most`, if set.
    """
    features, excess, violators = _candidates(problem, certificate, taken, near).not_taken()
    room = max(room, FEWEST_ADMITTED, _affordable(problem), _growth(problem, certificate))
    room = min(room, most or room)
    if len(features) > room:
        features = features[excess.argpartition(-room)[-room:]]
    return features, max(violators - room, 0)


def required(problem: Problem, certificate: Certificate, working_sets: bool) -> Mask:
    """The support, and the features that no L1 term holds at zero."""
    if not working_sets:
        return problem.design.norms > 0
    mask = certificate.point.coef != 0
    if not problem.penalty.l1.all():
        mask |= (problem.penalty.l1 == 0) & (problem.design.norms > 0)
    return mask


def by_length(matrix: Matrix, columns: Indices) -> Indices:
    """Longest first: loops of one length are predictable, and busy columns share a cache."""
    if matrix.is_dense:
        return columns
    return columns[np.argsort(-matrix.column_counts[columns], kind="stable")]


class FeatureSet:
    """A working set of features that is chosen afresh whenever the gap allows."""

    def __init__(self, working_sets: bool) -> None:
        self.working_sets = working_sets
        self.columns: Indices = np.empty(0, dtype=np.intp)
        self._left_out, self._gap = 0, np.inf

    @property
    def complete(self) -> bool:
        """Whether the set holds every feature that violates optimality."""
        return not self._left_out

    @property
    def wanted(self) -> int:
        """The size at which it would be complete."""
        return len(self.columns) + self._left_out

    def update(self, problem: Problem, status: Status, room: int = 0, fresh: bool = False) -> None:
        """`renew`, afresh if the gap allows or the caller has other proof of progress."""
        if SHRINK_AFTER * status.gap <= self._gap:
            self._gap, fresh = status.gap, True
        self.renew(problem, status.certificate, fresh, room=room)

    def renew(
        self,
        problem: Problem,
        certificate: Certificate,
        fresh: bool,
        near: float = NEAR_BOUND,
        room: int = 0,
    ) -> None:
        """`choose`, with at least the room that suits a smooth loss."""
        growth = 0 if problem.design.matrix.is_dense else SPARSE_GROWTH
        room = max(room, growth * int(np.count_nonzero(certificate.point.coef != 0)))
        self.choose(problem, certificate, fresh, room, near)

    def choose(
        self,
        problem: Problem,
        certificate: Certificate,
        fresh: bool,
        room: int = 0,
        near: float = NEAR_BOUND,
    ) -> None:
        """Admit features to the last set, or to the support alone if `fresh`."""
        mask = required(problem, certificate, self.working_sets)
        if not fresh:
            mask[self.columns] = True
        if not problem.design.matrix.is_dense:
            room = max(room, int(SPARSE_PER_SAMPLE * problem.design.shape[0]))
        admitted, self._left_out = admit(problem, certificate, mask, room, near)
        mask[admitted] = True
        self.columns = by_length(problem.design.matrix, np.flatnonzero(mask))

    def widen(self, problem: Problem, last: Indices, sway: Floats) -> None:
        """Keep the `last` set, and add the features that duals with this `sway` could call in.

        A rare feature has no pull until one of its samples reaches the margin. Found one by one,
        each would cost a polish. Nothing changes if they would double the set.
        """
        design = problem.design
        mask = design.matrix.moments(sway, absolute=True)[0] > problem.penalty.l1
        mask &= design.norms > 0
        mask[last] = mask[self.columns] = True
        if np.count_nonzero(mask) <= 2 * len(self.columns):
            self.columns = by_length(design.matrix, np.flatnonzero(mask))

    def round_up(self, problem: Problem, few: int) -> None:
        """Take all features if the set has most of them, or if they are `few` and cheap to copy."""
        usable, size = problem.design.norms > 0, len(self.columns)
        is_small = len(usable) <= NARROW_DATA and problem.design.nnz <= SMALL_DATA
        is_cheap = is_small or size >= MANY_FEATURES * len(usable)
        if np.count_nonzero(usable) <= max(few * is_cheap, size / MOST_FEATURES):
            self.columns, self._left_out = np.flatnonzero(usable), 0

    def fill(self, problem: Problem, certificate: Certificate) -> None:
        """If most features are in doubt, admit the others too, however weak their pull.

        Leaving them out saves little, and each that turns out to be missing costs a round.
        """
        if problem.design.matrix.is_remote:
            return  # Their copy might not fit in this process.
        size, count = len(self.columns), int(np.count_nonzero(problem.design.norms))
        is_credible = size >= WELL_ON * count or problem.design.shape[0] >= TALL * count
        if is_credible and size < count and self.wanted >= MOST_FEATURES * count:
            self.choose(problem, certificate, fresh=False, room=count, near=-1.0)
