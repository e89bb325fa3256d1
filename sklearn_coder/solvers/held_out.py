"""Least-squares folds on tall X, by difference: a training set is all rows less its test rows.

That gives each fold's Gram matrix from one of all rows, and its test errors without reading X.
Where a difference would lose too many digits, the rows are read after all.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.least_squares import Regression
from sklearn_coder.solvers.threads import map_on_threads

# A column's squares over all rows may be this many times those over the training rows.
LARGEST_EXCESS = 100
# The test rows' squared errors must be this share of y's squares, which their rounding goes with.
LEAST_ERROR = 1e-5


class HeldOutGrams:
    """The Gram matrix of all rows, and those that leave out each of `tests`, which hold no repeats.

    `whole` has to be called first.
    """

    def __init__(self, tests: list[Indices], n_jobs: int | None) -> None:
        self._tests, self._n_jobs = tests, n_jobs
        self._blocks: list[tuple[Floats, Floats]] = []

    def whole(self, design: DataDesign, weights: Floats) -> Floats:
        """`design.whole_gram`. If each row is tested once, it is the sum of the tests' blocks."""
        self._design, self._weights = design, weights
        (n, d), tests = design.shape, self._tests
        is_partition = sum(map(len, tests)) == n and np.bincount(np.concatenate(tests)).max() == 1
        if is_partition and len(tests) * d**2 <= largest_gram() ** 2:
            self._blocks = map_on_threads(self._block, tests, self._n_jobs)
            self._gram = reduce(np.add, (gram for gram, _ in self._blocks))
            self._sums = reduce(np.add, (sums for _, sums in self._blocks))
        else:
            self._gram, self._sums = design.gram(np.arange(d), weights)
        return design.without_empty(self._gram)

    def _block(self, rows: Indices) -> tuple[Floats, Floats]:
        weights = np.zeros(len(self._weights))
        weights[rows] = self._weights[rows]
        return self._design.gram(np.arange(self._design.shape[1]), weights)

    def training(self, index: int, design: DataDesign, weights: Floats) -> Floats:
        """`design.whole_gram`, for the design and the `weights` that leave out test set `index`."""
        share, is_used = self._weights @ (weights > 0), design.norms > 0
        if (self._gram.diagonal() > LARGEST_EXCESS * share * design.norms**2)[is_used].any():
            return design.whole_gram(weights)
        block, sums = self._blocks[index] if self._blocks else self._block(self._tests[index])
        gram = self._gram - block
        gram /= share
        if design.centred:
            means = (self._sums - sums) / share
            add_outer(gram, -means, means)
        return design.without_empty(gram)


def held_out_errors(
    whole: Regression, training: Regression, coefs: Floats, intercepts: Floats
) -> Floats | None:
    """Each model's mean squared error on the rows that `training` leaves out, if it is exact."""
    if not (whole.reads_gram(coefs) and training.reads_gram(coefs)):
        return None
    is_trained = training.weights > 0
    errors = whole.mean_squares(coefs, intercepts)
    errors -= (whole.weights @ is_trained) * training.mean_squares(coefs, intercepts)
    if not errors.min() > LEAST_ERROR * whole.squares:
        return None
    return errors / (whole.weights @ ~is_trained)
