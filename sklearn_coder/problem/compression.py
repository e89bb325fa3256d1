"""A dense X that is sparse in all but storage, such as one-hot levels, raw or standardised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.matrix import LocalMatrix, Matrix
from sklearn_coder.problem.sparsity import most_entries, sample_rows, usual_values

# A sparse copy pays if a sample of the rows has at most this density.
MOST_DENSITY = 0.2
# The copy is given up once it is this many times as dense. Even then it fits `working_memory`.
LEEWAY = 1.25
# Taking off a column's usual value rounds the others: harmless within so many deviations of 0.
NEAR_ZERO = 2


def _usual_values(matrix: Matrix, weights: Floats, sample: Floats, density: float) -> Floats | None:
    """Each column's usual value, or 0. None if X less those would be over this `density`."""
    usual = usual_values(sample, 0.0)
    if np.mean(sample != usual) > density:
        return None
    means, squares = matrix.moments(weights / weights.sum())
    with np.errstate(all="ignore"):
        usual[~(usual**2 <= NEAR_ZERO**2 * (squares - means**2))] = 0
    return usual if np.mean(sample != usual) <= density else None


@dataclass(frozen=True)
class Compression:
    """How to make the sparse copy: what to take off each column, and how many entries may stay."""

    origins: Floats | None
    most: int

    def of(self, matrix: Matrix) -> LocalMatrix | None:
        """None if X is denser than its sample."""
        assert isinstance(matrix, LocalMatrix)
        n, d = matrix.shape
        origins = np.zeros(d) if self.origins is None else self.origins
        return matrix.compressed(np.arange(d), np.arange(n), origins, self.most)


def plan_compression(matrix: Matrix, weights: Floats, may_shift: bool) -> Compression | None:
    """None unless X looks sparse, either as it is or with its columns shifted, if they may be."""
    if not (isinstance(matrix, LocalMatrix) and matrix.unusual_share < 1):
        return None
    room = most_entries(matrix.dtype.itemsize)
    sample = sample_rows(matrix.as_array())
    density = min(MOST_DENSITY, room / (LEEWAY * matrix.nnz))
    most = int(LEEWAY * density * matrix.nnz)
    if np.count_nonzero(sample) <= density * sample.size:
        return Compression(None, most)
    # In float32 a shift would round the entries too much for the certificate.
    if not (may_shift and matrix.dtype == np.float64):
        return None
    origins = _usual_values(matrix, weights, sample, density)
    return None if origins is None else Compression(origins, most)


class _WithSparseGrams(LocalMatrix):
    """Dense X whose Gram matrices come from a sparse `copy` of it less its `origins`."""

    def __init__(self, matrix: LocalMatrix, copy: LocalMatrix, origins: Floats) -> None:
        super().__init__(matrix.shape, matrix.by_column, matrix.arrays, matrix.lines)
        self._copy, self._origins = copy, origins

    def gram(
        self, columns: Indices, weights: Floats, shift: Floats, known: int = 0
    ) -> tuple[Floats, Floats]:
        return self._copy.gram(columns, weights, shift - self._origins[columns], known)


def with_sparse_grams(matrix: Matrix) -> Matrix:
    """X, with one copy for all Gram matrices if a shift makes it sparse. It needs no intercept."""
    plan = plan_compression(matrix, np.broadcast_to(1.0, matrix.shape[0]), may_shift=True)
    if plan is None or plan.origins is None or (copy := plan.of(matrix)) is None:
        return matrix
    assert isinstance(matrix, LocalMatrix)
    return _WithSparseGrams(matrix, copy, plan.origins)
