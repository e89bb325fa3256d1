"""The Gram matrices of a sequence of weighted least-squares models, each made from the last."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.design import Design
from sklearn_coder.problem.matrix import Matrix

# A sample keeps its last weight while that is within this share of the one it should have.
STALE = 0.15
# An update is made if it costs under this share of a new matrix.
WORTH_UPDATING = 0.6
# A diagonal entry that has fallen to this share of its highest has lost too many digits.
CANCELLED = 1e-3


class ModelGram:
    """Near the optimum few samples change their weight, so only those are read again."""

    #: The matrix, the columns' means that it is centred on, and the samples' weights in it.
    gram: Floats
    means: Floats
    weights: Floats

    def __init__(self, centre: bool) -> None:
        self._centre = centre
        self._features: Indices | None = None

    def forget(self) -> None:
        self._features, self.gram = None, np.empty((0, 0))

    def follow(
        self, design: Design[Matrix], columns: Indices, features: Indices, weights: Floats
    ) -> None:
        """Go on to about these `weights`. The `features` of X are these `columns` of `design`."""
        is_known = self._features is not None and np.array_equal(features, self._features)
        if not (is_known and self._update(design, columns, weights)):
            self.forget()
            self.gram, self._sums = design.gram(columns, weights)
            self.weights, self._highest = weights, self.gram.diagonal().copy()
        self._features = None if design.matrix.is_remote else features
        self.means = self._sums * (self._centre / self.weights.sum())
        if self._centre:
            add_outer(self.gram, -self.means, self._sums)

    def _update(self, design: Design[Matrix], columns: Indices, weights: Floats) -> bool:
        """Make `gram` uncentred and new. False if that is no saving, or has spoilt it."""
        change = weights - self.weights
        is_stale = np.abs(change) > STALE * weights
        if np.count_nonzero(is_stale) > WORTH_UPDATING * np.count_nonzero(weights):
            return False
        change *= is_stale
        if self._centre:
            add_outer(self.gram, self.means, self._sums)
        for combine, part in (np.add, np.maximum(change, 0)), (np.subtract, np.maximum(-change, 0)):
            if part.any():
                gram, sums = design.gram(columns, part)
                combine(self.gram, gram, out=self.gram)
                combine(self._sums, sums, out=self._sums)
                np.maximum(self._highest, self.gram.diagonal(), out=self._highest)
        self.weights = np.where(is_stale, weights, self.weights)
        return bool((self.gram.diagonal() >= CANCELLED * self._highest).all())
