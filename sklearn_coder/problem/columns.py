"""Other columns that pose the same problem: fewer of them, or all with the same penalty."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.rewrite import merge_lone
from sklearn_coder.problem.design import SMALL_COPY
from sklearn_coder.problem.matrix import LocalMatrix, Matrix

# Merging takes a copy of X, which pays if it leaves at most this share of the columns.
WORTH_MERGING = 0.6
# L2 weights beyond this factor from 1 would make some columns so large that the dual loses the
# others in rounding.
WIDEST_WEIGHT = 1e6


class Columns:
    """How the solvers' columns stand to those of X. Here they are the same."""

    copies_values = False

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

    It is a rotation of the features, which a uniform L2 penalty does not notice. The copy is in
    float64, since a merged entry is a root, which float32 would round too much for the certificate.
    """

    copies_values = True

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
        arrays, units = merge_lone(matrix.by_rows().lines, places, width, constant or 0.0)
        #: Row i is the unit vector among X's features that column i stands for.
        self._units = LocalMatrix((n, d), False, units)
        merged = LocalMatrix((n, width + (constant is not None)), False, arrays)
        counts = np.concatenate([np.diff(units[2]) > 0, self._counts, np.full(1, n, np.int32)])
        merged.column_counts = counts[: merged.shape[1]]
        return merged

    def penalty_weights(self, weights: Floats) -> Floats:
        return np.full(self._width, weights[0])

    def reduce(self, coef: Floats) -> Floats:
        return np.append(self._units.matvec(np.asarray(coef, float)), coef[self._shared])

    def expand(self, coef: Floats) -> Floats:
        n = self._units.shape[0]
        expanded = self._units.rmatvec(coef[:n])
        expanded[self._shared] = coef[n:]
        return expanded


class ScaledColumns(Columns):
    """The `inner` columns of X over the roots of its L2 `weights`, whose own weights are all 1."""

    copies_values = True

    def __init__(self, inner: Columns, weights: Floats) -> None:
        self._inner, self._weights, self._roots = inner, weights.copy(), np.sqrt(weights)

    def matrix(self, matrix: Matrix, constant: float | None) -> Matrix:
        assert isinstance(matrix, LocalMatrix)
        with np.errstate(over="ignore"):  # The design refuses such values, and says why.
            scaled = matrix.scaled(1 / self._roots)
        return self._inner.matrix(scaled, constant)

    def penalty_weights(self, weights: Floats) -> Floats:
        return self._inner.penalty_weights(weights / self._weights)

    def reduce(self, coef: Floats) -> Floats:
        return self._inner.reduce(coef * self._roots)

    def expand(self, coef: Floats) -> Floats:
        return self._inner.expand(coef) / self._roots


def best_columns(matrix: Matrix, l2_weights: Floats | None, has_constant: bool) -> Columns:
    """Those to solve on. `l2_weights` are the features' if the penalty has no L1 part.

    An L2 penalty that is uniform, on a constant column too, opens the way to passes on the dual.
    """
    if l2_weights is None:
        return fewest_columns(matrix, may_rotate=False)
    (n, d), least, most = matrix.shape, l2_weights.min(), l2_weights.max()
    is_uniform = least == most and (most == 1 or not has_constant)
    if (
        not is_uniform
        and 1 / WIDEST_WEIGHT <= least <= most <= WIDEST_WEIGHT
        and isinstance(matrix, LocalMatrix)
        and matrix.dtype == np.float64  # Else the rounding would spoil the certificate.
        and (d > n or not matrix.is_dense)
    ):
        return ScaledColumns(fewest_columns(matrix, may_rotate=True), l2_weights)
    return fewest_columns(matrix, may_rotate=bool(least == most > 0))


def fewest_columns(matrix: Matrix, may_rotate: bool) -> Columns:
    """Without the empty columns, or merged. Only a uniform L2 penalty `may_rotate` the features."""
    n, d = matrix.shape
    if (
        may_rotate
        and isinstance(matrix, LocalMatrix)
        and not matrix.is_dense
        # Merging CSC takes a second copy, and one of float32 is larger than X.
        and (matrix.nnz <= SMALL_COPY or not (matrix.by_column or matrix.dtype == np.float32))
        and n <= WORTH_MERGING * d
    ):
        counts = matrix.column_counts
        shared = np.flatnonzero(counts > 1)
        if n + len(shared) <= WORTH_MERGING * np.count_nonzero(counts):
            return MergedColumns(shared, counts[shared])
    kept = matrix.columns_worth_keeping()
    return Columns() if kept is None else UsedColumns(kept, d)
