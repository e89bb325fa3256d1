"""A sparse Gram matrix agrees with NumPy's, whichever way it is made."""

import numpy as np
import pytest
from cases import random_matrix, stored
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_coder.kernels.panels import panel_gram
from sklearn_coder.problem import local_gram
from sklearn_coder.problem.gram_costs import Way, cheapest_way
from sklearn_coder.problem.matrix import LocalMatrix

both_layouts = pytest.mark.parametrize("storage", ["csc", "csr"])


def by_panels(X, columns, weights, shift, known=0, height=8, counts=None):
    matrix = LocalMatrix.wrap(X)
    counts = matrix.column_counts[columns] if counts is None else counts
    arguments = columns, counts, weights, shift, known, height
    return panel_gram(matrix.lines, matrix.by_column, *arguments)


def reversed_lines(X):
    for start, stop in zip(X.indptr[:-1], X.indptr[1:], strict=True):
        for array in X.data, X.indices:
            array[start:stop] = array[start:stop][::-1].copy()
    return X


@pytest.mark.parametrize("storage", ["csc", "csr", "csc64", "csr64"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("height", [1, 7, 1024])
@pytest.mark.parametrize("kept", [slice(None), slice(1, None, 3), slice(9, 17), slice(0)])
def test_whatever_is_left_over_from_slabs_and_panels(storage, dtype, height, kept):
    random = np.random.default_rng(0)
    X = random.normal(size=(27, 40)).astype(dtype) * (random.random((27, 40)) < random.random(40))
    X[:, 3], weights = 0, np.zeros(27)
    weights[kept] = random.choice([0.5, 2, 3], 27)[kept]
    for width in 0, 1, 15, 16, 17, 33, 40:
        columns, shift = random.permutation(40)[:width], random.normal(size=width)
        A = (X[:, columns] - shift) * (X[:, columns] != 0)
        for known in {0, width // 3, min(width, 16), width}:
            arguments = columns, weights, shift, known, height
            gram, sums = by_panels(stored(X, storage, dtype), *arguments)
            assert_allclose(gram, (weights * A.T @ A)[known:], atol=1e-12)
            assert_allclose(sums, weights @ A, atol=1e-12)
            assert_array_equal(gram[:, known:], gram[:, known:].T)


@both_layouts
def test_bad_arguments_are_refused(storage):
    X, arguments = stored(np.ones((5, 2)), storage), (np.arange(2), np.ones(5), np.zeros(2))
    with pytest.raises(ValueError, match="counts do not match"):
        by_panels(X, *arguments, counts=np.array([2, -7]))
    with pytest.raises(ValueError, match="at least one row"):
        by_panels(X, *arguments, height=0)
    with pytest.raises(ValueError, match="More known"):
        by_panels(X, *arguments, known=3)
    with pytest.raises(ValueError, match="outside a range"):
        by_panels(X, np.array([0, 2]), *arguments[1:], counts=np.array([5, 5]))
    for other in np.ones((5, 2)), reversed_lines(stored(np.ones((5, 2)), "csc")):
        with pytest.raises(ValueError, match="sparse rows or sorted columns"):
            by_panels(other, *arguments)


@both_layouts
@pytest.mark.parametrize("way", Way)
@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("known", [0, 2])
def test_every_way_centres_a_far_column_before_it_is_squared(
    monkeypatch, storage, way, is_sorted, known
):
    monkeypatch.setattr(local_gram, "cheapest_way", lambda *_: (way, 0.0))
    X, weights = random_matrix(40, 9, density=0.8), np.arange(40.0) % 3
    X[:, 4] = (1e9 + np.arange(40)) * (weights > 0)
    columns, shift = np.array([8, 1, 4, 3, 0]), np.array([0.5, 0, 1e9, 2, 0.1])
    A, X = X[:, columns] - shift, stored(X, storage)
    matrix = LocalMatrix.wrap(X if is_sorted else reversed_lines(X))
    gram, sums = matrix.gram(columns, weights, shift, known)
    assert_allclose(gram, (weights * A.T @ A)[known:], rtol=1e-12)
    assert_allclose(sums, weights @ A, rtol=1e-12)


@pytest.mark.parametrize(
    ("density", "by_column", "expected"),
    [
        (0.002, True, Way.PAIRS),
        (0.05, False, Way.PAIRS),
        (0.25, False, Way.PANELS),
        (0.25, True, Way.PANELS),
        (1.0, True, Way.COPY),
    ],
)
def test_the_way_follows_the_density(density, by_column, expected):
    counts = np.full(500, int(density * 10_000))
    assert cheapest_way(counts, 0, 10_000, by_column, density > 0.7)[0] is expected
