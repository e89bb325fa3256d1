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

    def __init__(self, whole: DataDesign) -> None:
        self._whole, self._is_first = whole, True
        self.forget()

    def forget(self) -> None:
        """Free the matrix."""
        self.gram = np.empty((0, 0))

    def follow(
        self, design: Design[Matrix], columns: Indices, weights: Floats, may_update: bool
    ) -> None:
        """Go on to about these `weights`. Other `columns` than the last need a `forget` first."""
        # An update reads the rows twice, and a round trip costs more than the rows that it spares.
        may_update &= self.gram.size > 0 and not design.matrix.is_remote
        if not (may_update and self._update(design, columns, weights)):
            self.forget()
            is_shared = self._is_first and design is self._whole
            self.gram, self._sums = (self._shared if is_shared else design.gram)(columns, weights)
            self.weights, self._highest = weights, self.gram.diagonal().copy()
        self._is_first, self.means = False, np.zeros(len(columns))
        if self._whole.centred:
            self.means = self._sums / self.weights.sum()
            add_outer(self.gram, -self.means, self._sums)

    def _shared(self, columns: Indices, weights: Floats) -> tuple[Floats, Floats]:
        """Under an L2 penalty, the squared hinge of every class begins with the same matrix."""
        whole = self._whole
        if not whole.matrix.is_dense_in_memory or WORTH_SHARING * len(columns) ** 2 > whole.nnz:
            return whole.gram(columns, weights)
        key, kept = (array_identity(columns), array_identity(weights)), whole.first_gram
        if kept is None or kept[0] != key:
            whole.first_gram = kept = key, *whole.gram(columns, weights)
        return kept[1].copy(), kept[2].copy()

    def _update(self, design: Design[Matrix], columns: Indices, weights: Floats) -> bool:
        """Make `gram` new and uncentred. False if that is no saving, or has spoilt it."""
        change = weights - self.weights
        is_stale = np.abs(change) > STALE * weights
        if np.count_nonzero(is_stale) > WORTH_UPDATING * np.count_nonzero(weights):
            return False
        change *= is_stale
        if self._whole.centred:
            add_outer(self.gram, self.means, self._sums)
        for combine, part in (np.add, np.maximum(change, 0)), (np.subtract, np.maximum(-change, 0)):
            if part.any():
                gram, sums = design.gram(columns, part)
                combine(self.gram, gram, out=self.gram)
                combine(self._sums, sums, out=self._sums)
                np.maximum(self._highest, self.gram.diagonal(), out=self._highest)
                del gram
        self.weights = np.where(is_stale, weights, self.weights)
        return bool((self.gram.diagonal() >= CANCELLED * self._highest).all())
