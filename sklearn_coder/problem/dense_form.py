"""Sparse X that is dense in all but storage, as svmlight files and stacked features often are."""

from __future__ import annotations

from typing import Any

from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.sparsity import FEWEST_ENTRIES

# From this density on, a dense copy saves more than it costs.
LEAST_DENSITY = 0.5


def training_matrix(X: Any) -> LocalMatrix:
    """`LocalMatrix.wrap`, but dense if most entries are stored, so that no index has to be read."""
    matrix = LocalMatrix.wrap(X)
    size, order = X.shape[0] * X.shape[1], "F" if matrix.by_column else "C"
    if matrix.is_dense or size < FEWEST_ENTRIES or matrix.nnz < LEAST_DENSITY * size:
        return matrix
    if matrix.nnz == size and matrix.lines.rises():
        return LocalMatrix.wrap(matrix.arrays[0][:size].reshape(X.shape, order=order))
    # A copy may take the room of a Gram matrix.
    return LocalMatrix.wrap(X.toarray(order)) if size <= largest_gram() ** 2 else matrix
