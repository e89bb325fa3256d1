"""A dense X that is sparse in all but storage, such as one-hot levels, raw or standardised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn import get_config

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.compress import compress
from sklearn_coder.problem.matrix import INDEX_BYTES, LocalMatrix, Matrix

# A sparse copy pays if a sample of the rows has at most this density, and X so many entries.
MOST_DENSITY, FEWEST_ENTRIES = 0.2, 100_000
# The copy is given up once it is this many times as dense. Even then it fits `working_memory`.
LEEWAY = 1.25
# The sample has this many rows. A glance at so many of their columns turns down most dense data.
SAMPLED_ROWS, GLANCED_COLUMNS = 31, 64
# A column's usual value is the sample's median, if this share of the sample have it.
USUAL = 0.4
# Taking it off rounds the other entries. That is harmless if it is within so many deviations of 0.
NEAR_ZERO = 2


def _spread(count: int, length: int) -> Indices:
    """Places in a `length`, by steps of the golden ratio, which fall in with no period of X."""
    if count >= length:
        return np.arange(length)
    return (np.arange(count) * 0.6180339887498949 % 1 * length).astype(np.intp)


def _usual_values(matrix: Matrix, weights: Floats, sample: Floats, density: float) -> Floats | None:
    """Each column's usual value, or 0. None if X less those would be over this `density`."""
    usual = np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]
    usual[(sample == usual).mean(axis=0) < USUAL] = 0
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
        origins = np.zeros(matrix.shape[1]) if self.origins is None else self.origins
        arrays = compress(matrix.lines, matrix.by_column, origins, self.most)
        return None if arrays is None else LocalMatrix(matrix.shape, matrix.by_column, arrays)


def plan_compression(matrix: Matrix, weights: Floats, may_shift: bool) -> Compression | None:
    """None unless X looks sparse, either as it is or with its columns shifted, if they may be."""
    if not (isinstance(matrix, LocalMatrix) and matrix.is_dense and matrix.nnz >= FEWEST_ENTRIES):
        return None
    (n, d), table = matrix.shape, matrix.as_array()
    rows = _spread(SAMPLED_ROWS, n)
    glance = table[rows[:, np.newaxis], _spread(GLANCED_COLUMNS, d)]
    if np.count_nonzero(glance[1:] == glance[:-1]) < glance.size / 2:
        return None
    room = get_config()["working_memory"] * 2**20 / (matrix.dtype.itemsize + INDEX_BYTES)
    sample, density = table[rows], min(MOST_DENSITY, room / (LEEWAY * matrix.nnz))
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
    """X, with quicker Gram matrices if a shift makes it sparse. That needs no free intercept."""
    plan = plan_compression(matrix, np.broadcast_to(1.0, matrix.shape[0]), may_shift=True)
    if plan is None or plan.origins is None or (copy := plan.of(matrix)) is None:
        return matrix
    assert isinstance(matrix, LocalMatrix)
    return _WithSparseGrams(matrix, copy, plan.origins)
