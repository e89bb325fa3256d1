"""Fewer columns that pose the same problem, for sparse X with many rare features."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.gather import merge_lone
from sklearn_coder.problem.matrix import LocalMatrix, Matrix

# Merging takes a copy of X, which pays if it leaves at most this share of the columns.
WORTH_MERGING = 0.6


class Columns:
    """How the solvers' columns stand to those of X. Here they are the same."""

    def matrix(self, matrix: Matrix, constant: float | None) -> Matrix:
        """The solvers' matrix, with a last column full of `constant` if that is given."""
        return matrix if constant is None else matrix.with_constant(constant)

    def penalty_weights(self, weights: Floats) -> Floats:
        return weights

    def reduce(self, coef: Floats) -> Floats:
        """The solvers' coefficients with the margins of X's `coef`, and no more penalty."""
        return coef

    def expand(self, coef: Floats) -> Floats:
        """X's coefficients with the margins and the penalty of the solvers' `coef`."""
        return coef


class UsedColumns(Columns):
    """Without the empty columns."""

    def __init__(self, kept: Indices, width: int) -> None:
        self._kept, self._width = kept, width

    def matrix(self, matrix: Matrix, constant: float | None) -> Matrix:
        return super().matrix(matrix.only(self._kept), constant)

    def penalty_weights(self, weights: Floats) -> Floats:
        return weights[self._kept]

    def reduce(self, coef: Floats) -> Floats:
        return coef[self._kept]

    def expand(self, coef: Floats) -> Floats:
        expanded = np.zeros(self._width, coef.dtype)
        expanded[self._kept] = coef
        return expanded


class MergedColumns(Columns):
    """One column per row for all those with an entry in that row alone, then the `shared` ones.

    It is a rotation of the features, which a uniform L2 penalty does not notice.
    """

    def __init__(self, shared: Indices, counts: Indices) -> None:
        """`counts` are the entries of the `shared` columns."""
        # The fullest go side by side, so that a pass finds them in the cache. Bytes sort quickest.
        order = np.argsort(np.minimum(counts, 255).astype(np.uint8), kind="stable")
        self._shared, self._counts = shared[order], counts[order]

    def matrix(self, matrix: Matrix, constant: float | None) -> Matrix:
        assert isinstance(matrix, LocalMatrix)
        n, d = matrix.shape
        self._width = width = n + len(self._shared)
        places = np.full(d, -1, dtype=np.int32)
        places[self._shared] = np.arange(n, width, dtype=np.int32)
        arrays, units = merge_lone(matrix.lines, places, width, constant or 0.0)
        #: Row i is the unit vector among X's features that column i stands for.
        self._units = LocalMatrix((n, d), False, units)
        merged = LocalMatrix((n, width + (constant is not None)), False, arrays)
        counts = np.concatenate([np.diff(units[2]) > 0, self._counts, np.full(1, n, np.int32)])
        merged.column_counts = counts[: merged.shape[1]]
        return merged

    def penalty_weights(self, weights: Floats) -> Floats:
        return np.full(self._width, weights[0])

    def reduce(self, coef: Floats) -> Floats:
        return np.append(self._units.matvec(coef), coef[self._shared])

    def expand(self, coef: Floats) -> Floats:
        n = self._units.shape[0]
        expanded = self._units.rmatvec(coef[:n])
        expanded[self._shared] = coef[n:]
        return expanded


def fewest_columns(matrix: Matrix, may_rotate: bool) -> Columns:
    """The best of the forms above. Only a uniform L2 penalty `may_rotate` the features."""
    n, d = matrix.shape
    # A merged entry is a root, which float32 would round too much for the certificate.
    if (
        may_rotate
        and isinstance(matrix, LocalMatrix)
        and not (matrix.is_dense or matrix.by_column or matrix.dtype == np.float32)
        and n <= WORTH_MERGING * d
    ):
        counts = matrix.column_counts
        shared = np.flatnonzero(counts > 1)
        if n + len(shared) <= WORTH_MERGING * np.count_nonzero(counts):
            return MergedColumns(shared, counts[shared])
    kept = matrix.columns_worth_keeping()
    return Columns() if kept is None else UsedColumns(kept, d)
