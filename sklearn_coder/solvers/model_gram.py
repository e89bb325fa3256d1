"""The Gram matrices of a sequence of weighted least-squares models, each made from the last."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.design import DataDesign, Design
from sklearn_coder.problem.matrix import Matrix, array_identity

# A sample keeps its last weight while that is within this share of the one it should have.
STALE = 0.15
# The matrix is made anew if more than this share of its samples have to be read again.
WORTH_UPDATING = 0.6
# A diagonal entry that has fallen under this share of its highest has lost too many digits.
CANCELLED = 1e-3
# The first matrix is kept for other classes if X is dense and has this many times its entries.
WORTH_SHARING = 8


class ModelGram:
    """Near the optimum few samples change their weight, so only those are read again."""

    #: The matrix, the columns' means that it is centred on, and the samples' weights in it.
    gram: Floats
    means: Floats
    weights: Floats

    def __init__(
        self, design: Design[Matrix], columns: Indices, centre: bool, may_share: bool = False
    ) -> None:
        """`may_share` if the first model may be that of other solves on the `design` too."""
        self._design, self._columns, self._centre = design, columns, centre
        self._may_share, self.gram = may_share, np.empty((0, 0))

    def follow(self, weights: Floats, may_update: bool, is_exact: bool = False) -> None:
        """Go on to these `weights`, or to about these unless it `is_exact`."""
        # An update reads the rows twice, and a round trip costs more than the rows that it spares.
        may_update &= self.gram.size > 0 and not self._design.matrix.is_remote
        if not (may_update and self._update(weights, 0.0 if is_exact else STALE)):
            del self.gram  # Free it before making the next.
            self.gram, self._sums = self._anew(weights)
            self.weights, self._highest = weights, self.gram.diagonal().copy()
        self._may_share, self.means = False, np.zeros(len(self._columns))
        if self._centre:
            self.means = self._sums / self.weights.sum()
            add_outer(self.gram, -self.means, self._sums)

    def _anew(self, weights: Floats) -> tuple[Floats, Floats]:
        """Under an L2 penalty, the squared hinge of every class begins with the same matrix."""
        design, columns = self._design, self._columns
        is_worth_it = (
            design.matrix.is_dense_in_memory and WORTH_SHARING * len(columns) ** 2 <= design.nnz
        )
        if not (self._may_share and is_worth_it and isinstance(design, DataDesign)):
            return design.gram(columns, weights)
        key, kept = (array_identity(columns), array_identity(weights)), design.first_gram
        if kept is None or kept[0] != key:
            design.first_gram = kept = key, *design.gram(columns, weights)
        return kept[1].copy(), kept[2].copy()

    def _update(self, weights: Floats, stale: float) -> bool:
        """Make `gram` new and uncentred. False if that is no saving, or has spoilt it."""
        change = weights - self.weights
        is_stale = np.abs(change) > stale * weights
        if np.count_nonzero(is_stale) > WORTH_UPDATING * np.count_nonzero(weights):
            return False
        change *= is_stale
        if self._centre:
            add_outer(self.gram, self.means, self._sums)
        for combine, part in (np.add, np.maximum(change, 0)), (np.subtract, np.maximum(-change, 0)):
            if part.any():
                gram, sums = self._design.gram(self._columns, part)
                combine(self.gram, gram, out=self.gram)
                combine(self._sums, sums, out=self._sums)
                np.maximum(self._highest, self.gram.diagonal(), out=self._highest)
                del gram
        self.weights = np.where(is_stale, weights, self.weights)
        return bool((self.gram.diagonal() >= CANCELLED * self._highest).all())
