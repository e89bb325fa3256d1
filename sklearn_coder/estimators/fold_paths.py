"""A least-squares path on each fold, and its test errors."""

from __future__ import annotations

from functools import partial

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.folds import Fold, SparsePath, take_rows
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import Solution
from sklearn_coder.solvers.fits import LeastSquaresFits
from sklearn_coder.solvers.forms import wants_shared_gram, wants_whole_gram
from sklearn_coder.solvers.held_out import HeldOutGrams, held_out_errors
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.path import Path

# A path on a Gram matrix reads X a few times only, so a fold then masks the other rows by their
# weights instead of copying its own. Dense X allows that from this many rows per feature on.
TALL = 4


def _gains_by_difference(folds: list[Fold], n: int) -> bool:
    """Whether each fold trains on just the rows that it does not test, and those are many."""
    if sum(len(fold.train) - len(fold.test) for fold in folds) < n:
        return False
    counts = (np.bincount(np.append(fold.train, fold.test), minlength=n) for fold in folds)
    return all((count == 1).all() for count in counts)


class FoldPaths:
    """Paths of `n_alphas` on `folds`. `fits` and `target` are those of all rows."""

    def __init__(
        self,
        matrix: LocalMatrix,
        y: Floats,
        weights: Floats,
        folds: list[Fold],
        n_alphas: int,
        fit_intercept: bool,
        options: Options,
        n_jobs: int | None,
    ) -> None:
        self._is_on_gram = wants_whole_gram(matrix, options, n_alphas)
        self._matrix, self._y, self._weights, self._folds = matrix, y, weights, folds
        self._grams, make_gram, self._n_jobs = None, None, n_jobs
        if self._is_on_gram and _gains_by_difference(folds, len(y)):
            self._grams = HeldOutGrams([fold.test for fold in folds], n_jobs)
            make_gram = self._grams.whole
        self.fits = LeastSquaresFits(matrix, weights, fit_intercept, options, 1, y, make_gram)
        self.target = self.fits.target(y)

    def share_gram(self, weakest: Floats) -> None:
        """Get the Gram matrix if all folds together pay for it, given the `weakest` L1 weights."""
        folds, fits, n = self._folds, self.fits, len(self._y)
        if self._grams is not None or not _gains_by_difference(folds, n):
            return
        trained, tested = sum(len(f.train) for f in folds), sum(len(f.test) for f in folds)
        doubtful = np.flatnonzero(np.abs(self.target.correlations) > weakest)
        if wants_shared_gram(fits.design.matrix, fits.options, doubtful, trained / max(tested, n)):
            self._grams = HeldOutGrams([fold.test for fold in folds], self._n_jobs)
            self.target.gram = self._grams.whole(fits.design, fits.weights)

    def _training(self, index: int, solves: int) -> tuple[LeastSquaresFits, Floats]:
        """The fits on a fold's training set, and their targets."""
        matrix, y = self._matrix, self._y
        (n, d), weights = matrix.shape, self._folds[index].training_weights(self._weights)
        make_gram = None if self._grams is None else partial(self._grams.training, index)
        if make_gram is None:
            rows = np.flatnonzero(weights)
            is_tall = len(rows) >= TALL * d if matrix.is_dense else self._is_on_gram
            if not (is_tall and 2 * len(rows) >= n):
                matrix = take_rows(matrix, rows, None if matrix.is_dense else True)
                y, weights = y[rows], weights[rows]
        centre, options = self.fits.design.centred, self.fits.options
        return LeastSquaresFits(matrix, weights, centre, options, solves, y, make_gram), y

    def errors(
        self, index: int, alphas: Floats, l1_ratio: float, factors: Floats, positive: bool
    ) -> tuple[Floats, list[Solution]]:
        """A fold's weighted mean squared test error at each alpha, and solves that missed `tol`."""
        fits, y = self._training(index, len(alphas))
        target, penalty = fits.target(y), Penalty.mixed(1.0, l1_ratio, factors[fits.kept], positive)
        columns = np.arange(fits.width)[fits.kept]
        path, missed = SparsePath(columns), []
        for stretch in Path(fits, target, penalty, alphas, is_rounded=False):
            path.extend(stretch.coefs, stretch.intercepts)
            missed += stretch.missed
        checkpoint()
        if self._grams is not None:
            errors = held_out_errors(self.target, target, *path.models(columns))
            if errors is not None:
                return errors, missed
        rows = self._folds[index].test
        errors, weights = path.predictions(self._matrix, rows), self._weights[rows]
        errors -= self._y[rows, np.newaxis]
        return weights @ np.square(errors, out=errors) / weights.sum(), missed
