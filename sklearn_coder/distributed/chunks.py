"""What a worker does with one chunk of rows.

Between tasks a chunk is a plain array or SciPy matrix, which Dask can size, spill and move. A task
wraps it as a `LocalMatrix`, so the kernels see only what has been checked in their own process.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.matrix import LocalMatrix


def unwrap(matrix: LocalMatrix) -> Any:
    """The array or SciPy matrix with the same memory."""
    if matrix.is_dense:
        return matrix.arrays[0].reshape(matrix.shape, order="F" if matrix.by_column else "C")
    storage = sparse.csc_matrix if matrix.by_column else sparse.csr_matrix
    return storage(matrix.arrays, shape=matrix.shape)


def stack(blocks: Sequence[Any], axis: int) -> Any:
    """Join checked blocks. The result is sparse if any of them is."""
    if len(blocks) == 1:
        return blocks[0]
    if not any(map(sparse.issparse, blocks)):
        return np.concatenate(blocks, axis=axis)
    join = sparse.hstack if axis else sparse.vstack
    return join([sparse.csr_matrix(block) for block in blocks], format="csr")


def packed(vector: Floats) -> Floats | float:
    """A chunk's part of a vector, as one number if it is constant, as weights often are."""
    return float(vector[0]) if vector[0] == vector[-1] and (vector == vector[0]).all() else vector


def unpacked(vector: Floats | float, chunk: Any) -> Floats:
    return np.full(chunk.shape[0], vector)


def keep(chunk: Any, vector: Floats | float) -> Floats | float:
    """Leave a vector beside its chunk, for later tasks."""
    return vector


# Below, a `constant` other than None is the value of a last column, which no chunk stores.


def matvec(chunk: Any, coef: Floats, constant: float | None) -> Floats:
    if constant is None:
        return LocalMatrix.wrap(chunk).matvec(coef)
    return LocalMatrix.wrap(chunk).matvec(coef[:-1]) + constant * coef[-1]


def rmatvec(chunk: Any, v: Floats | float, constant: float | None) -> tuple[Floats]:
    v = unpacked(v, chunk)
    product = LocalMatrix.wrap(chunk).rmatvec(v)
    return (product if constant is None else np.append(product, constant * v.sum()),)


def residual_products(
    chunk: Any, targets: Floats | float, weights: Floats | float, coef: Floats, shift: float
) -> tuple[float, float, Floats]:
    vectors = unpacked(targets, chunk), unpacked(weights, chunk)
    return LocalMatrix.wrap(chunk).residual_products(coef, shift, *vectors)


def moments(
    chunk: Any, weights: Floats | float, absolute: bool, constant: float | None
) -> tuple[Floats]:
    weights = unpacked(weights, chunk)
    sums = LocalMatrix.wrap(chunk).moments(weights, absolute)
    if constant is None:
        return (sums,)
    last = np.array([abs(constant) if absolute else constant, constant**2]) * weights.sum()
    return (np.column_stack([sums, last]),)


def row_moments(chunk: Any, weights: Floats, absolute: bool) -> Floats:
    return LocalMatrix.wrap(chunk).T.moments(weights, absolute)


def column_counts(chunk: Any) -> tuple[Indices]:
    return (LocalMatrix.wrap(chunk).column_counts.astype(np.intp),)


def _holding(chunk: Any, columns: Indices, constant: float | None) -> tuple[LocalMatrix, Indices]:
    """A matrix that stores `columns`, and where they are in it."""
    matrix, stored = LocalMatrix.wrap(chunk), columns < chunk.shape[1]
    if constant is None or stored.all():
        return matrix, columns
    size = np.count_nonzero(stored)
    block, _ = matrix.gather(columns[stored], np.arange(chunk.shape[0]), np.zeros(size))
    return block.with_constant(constant), np.where(stored, np.cumsum(stored) - 1, size)


def gram(
    chunk: Any,
    weights: Floats | float,
    columns: Indices,
    shift: Floats,
    known: int,
    constant: float | None,
) -> tuple[Floats, Floats]:
    weights = unpacked(weights, chunk)
    if not weights.any():
        return np.zeros((len(columns) - known, len(columns))), np.zeros(len(columns))
    matrix, columns = _holding(chunk, columns, constant)
    return matrix.gram(columns, weights, shift, known)


def select(
    chunk: Any, rows: Indices | None, columns: Indices, shift: Floats, constant: float | None
) -> Any:
    """A copy by row, sparse if the chunk is. None means all rows; `shift` is on full columns."""
    matrix, columns = _holding(chunk, columns, constant)
    rows = np.arange(chunk.shape[0]) if rows is None else rows
    block = unwrap(matrix.gather(columns, rows, shift, by_column=False)[0])
    return sparse.csr_matrix(block) if sparse.issparse(chunk) else block


def entries(chunk: Any) -> int:
    """How many entries the chunk stores."""
    return int(chunk.nnz if sparse.issparse(chunk) else chunk.size)


def selected_entries(
    chunk: Any, rows: Indices | None, columns: Indices, constant: float | None
) -> tuple[int]:
    return (entries(select(chunk, rows, columns, np.zeros(len(columns)), constant)),)
