"""Ready-made operators."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._checks import (
    Blocks,
    Matrix,
    Operator,
    Partition,
    Vector,
    check_matrix,
    check_partition,
    check_vector,
)


def affine_operator(
    matrix: Matrix, offset: ArrayLike | None = None, blocks: Blocks = None
) -> Operator:
    """Return the operator ``F(x) = matrix @ x + offset``.

    A block costs the stored entries of its rows, so a pass costs O(nnz + d). ``F`` is monotone
    when ``matrix + matrix.T`` is positive semidefinite, which is not checked.

    Parameters
    ----------
    matrix : {array-like, sparse matrix} of shape (d, d)
        The linear part. It is copied.
    offset : array-like of shape (d,), default=None
        The constant part. None is zero.
    blocks : list of integer arrays, default=None
        The partition that the solver will be given. None is one block per coordinate.

    Returns
    -------
    callable
        ``operator(x, j)``.
    """
    matrix = check_matrix(matrix, "matrix", square=True)
    size = matrix.shape[0]
    offset = np.zeros(size) if offset is None else check_vector(offset, "offset", size)
    return AffineOperator(matrix, offset, check_partition(blocks, size))


class AffineOperator:
    """``F(x) = matrix @ x + offset``, stored as one slab of rows per block."""

    def __init__(self, matrix: Matrix, offset: Vector, partition: Partition) -> None:
        self._partition = partition
        self._slabs = [_slab(matrix, block) for block in partition]
        self._offsets = [offset[block] for block in partition]

    def __call__(self, x: Vector, j: int) -> Vector:
        rows, columns = self._slabs[j]
        return rows @ x[columns] + self._offsets[j]


class LeastSquaresOperator:
    """``F(x) = X.T @ (X @ x - y)`` without the Gram matrix.

    It keeps the residual of the last ``x`` it saw and corrects it for the blocks that differ, so
    one object serves one thread.
    """

    def __init__(self, X: Matrix, y: Vector, partition: Partition) -> None:
        self._partition = partition
        self._owner = block_of_coordinate(partition)
        self._X, self._y = X.copy(), y
        transposed = X.T.tocsr() if sparse.issparse(X) else X.T
        self._slabs = [_slab(transposed, block) for block in partition]
        self._x, self._residual = np.zeros(X.shape[1]), -y

    def __call__(self, x: Vector, j: int) -> Vector:
        if j == 0:  # once a pass, so that rounding errors do not pile up
            self._x, self._residual = np.array(x, dtype=np.float64), self._X @ x - self._y
        for changed in set(self._owner[x != self._x].tolist()):
            block, (features, samples) = self._partition[changed], self._slabs[changed]
            self._residual[samples] += (x[block] - self._x[block]) @ features
            self._x[block] = x[block]
        features, samples = self._slabs[j]
        return features @ self._residual[samples]


def block_of_coordinate(partition: Partition) -> np.ndarray:
    """Return, for each coordinate, the number of the block that holds it."""
    numbers = np.repeat(np.arange(len(partition)), [block.size for block in partition])
    return numbers[np.argsort(np.concatenate(partition))]


def _slab(matrix: Matrix, block: np.ndarray) -> tuple[Matrix, np.ndarray | slice]:
    """Return ``rows, columns`` such that ``rows @ v[columns]`` is ``(matrix @ v)[block]``."""
    if not sparse.issparse(matrix):
        return matrix[block], slice(None)
    if block.size > 1:
        return matrix[block], slice(None)
    # One sparse row is a short dense one: a SciPy matrix for each would cost more than its product.
    entries = slice(*matrix.indptr[block[0] : block[0] + 2])
    columns, position = np.unique(matrix.indices[entries], return_inverse=True)
    return np.bincount(position, matrix.data[entries])[np.newaxis], columns
