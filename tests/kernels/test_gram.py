"""A dense Gram matrix agrees with NumPy's, whatever is left over from its slabs and tiles."""

import numpy as np
import pytest
from cases import lines_of, stored
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_coder.kernels.gram import dense_gram
from sklearn_coder.problem.matrix import LocalMatrix

pytestmark = [
    pytest.mark.parametrize("by_tiles", [True, False]),
    pytest.mark.parametrize("storage", ["C", "F"]),
]


def gram_of(X, *arguments):
    matrix = LocalMatrix.wrap(X)
    return dense_gram(matrix.lines, matrix.by_column, *arguments)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("height", [1, 7, 8, 512])
@pytest.mark.parametrize("kept", [1, 0.6, 0])
def test_every_width_and_every_count_of_known_columns(storage, by_tiles, dtype, height, kept):
    random = np.random.default_rng(0)
    X = stored(random.normal(size=(27, 15)), storage, dtype)
    weights = random.choice([0.5, 2, 3], 27) * (random.random(27) < kept)
    for width in range(15):
        columns, shift = random.permutation(15)[:width], random.normal(size=width)
        A = X[:, columns] - shift
        for known in range(width + 1):
            gram, sums = gram_of(X, columns, weights, shift, known, height, by_tiles)
            assert_allclose(gram, (weights * A.T @ A)[known:], atol=1e-12)
            assert_allclose(sums, weights @ A, atol=1e-12)
            assert_array_equal(gram[:, known:], gram[:, known:].T)


def test_rows_without_weight_are_not_read(storage, by_tiles):
    X, weights = stored(np.ones((9, 2)), storage), np.ones(9)
    X[[0, 4, 8]], weights[[0, 4, 8]] = np.nan, 0
    gram, sums = gram_of(X, np.arange(2), weights, np.zeros(2), 0, 8, by_tiles)
    assert_array_equal(gram, np.full((2, 2), 6))
    assert_array_equal(sums, [6, 6])


def test_sparse_lines_and_empty_slabs_are_refused(storage, by_tiles):
    arguments = np.arange(2), np.ones(2), np.zeros(2), 0
    with pytest.raises(ValueError, match="dense matrix"):
        dense_gram(lines_of(np.eye(2), "csr"), storage == "F", *arguments, 8, by_tiles)
    with pytest.raises(ValueError, match="at least one row"):
        gram_of(stored(np.eye(2), storage), *arguments, 0, by_tiles)
