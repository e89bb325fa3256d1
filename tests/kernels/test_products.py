"""Products, sums, sub-matrices and factors agree with NumPy, in every storage."""

from itertools import pairwise, product

import numpy as np
import pytest
from cases import ROW_STORAGES, STORAGES, lines_of, random_matrix, stored
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_coder.kernels import batch, cholesky, moments, products
from sklearn_coder.kernels import lines as lines_module
from sklearn_coder.kernels.gather import Selection
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.problem.matrix import LocalMatrix

every_dtype = pytest.mark.parametrize("dtype", [np.float64, np.float32])
every_row_storage = pytest.mark.parametrize("storage", ROW_STORAGES)


@pytest.fixture(autouse=True, params=["cached", "streamed"])
def _prefetching(request, monkeypatch):
    """Large matrices have loops of their own, which load entries ahead."""
    if request.param == "streamed":
        monkeypatch.setattr(lines_module, "CACHED_ENTRIES", 0)
        monkeypatch.setattr(lines_module, "STREAMED_ENTRIES", 0)
        monkeypatch.setattr(lines_module, "LONG_VECTOR", 0)


def assert_close(actual, expected):
    """Sums are taken in double precision, whatever the precision of the matrix."""
    assert_allclose(actual, expected, rtol=0, atol=1e-12)


@every_dtype
@every_row_storage
@pytest.mark.parametrize("d", [1, 3, 4, 7, 23, 24, 33])
def test_products_and_moments(dtype, storage, d):
    X, random = random_matrix(9, d + 1, dtype)[:, :d], np.random.RandomState(0)
    lines, v, u = lines_of(X, storage, dtype), random.randn(d), random.randn(9) * (np.r_[:9] != 2)
    assert_close(products.dot_lines(lines, v), X @ v)
    assert_close(products.combine_lines(lines, u), u @ X)
    assert_array_equal(moments.count_positions(lines), 9 if storage == "C" else (X != 0).sum(0))
    for absolute, first in (False, X), (True, np.abs(X)):
        assert_close(moments.line_moments(lines, v, absolute), [first @ v, X**2 @ v])
        assert_close(moments.cross_moments(lines, u, absolute), [u @ first, u @ X**2])


@every_dtype
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("n", "d"), [(3001, 5), (5, 9000), (131, 87), (1100, 1030)])
@pytest.mark.parametrize("every", [1, 50])
def test_sweeps_over_several_runs_of_dense_lines(dtype, order, n, d, every):
    X, random = random_matrix(n, d, dtype), np.random.RandomState(0)
    matrix, y = LocalMatrix.wrap(stored(X, order, dtype)), random.randn(n)
    coefs = random.randn(3, d) * (np.arange(d) % every == 0) / d
    weights = random.rand(n) * (random.rand(n) < 0.9) / n
    assert_close(matrix.matvec(coefs[0]), X @ coefs[0])
    assert_close(matrix.many_matvecs(coefs), coefs @ X.T)
    assert_close(matrix.rmatvec(weights), weights @ X)
    for absolute, first in (False, X), (True, np.abs(X)):
        assert_close(matrix.moments(weights, absolute), [weights @ first, weights @ X**2])
    residual = y + 0.5 - X @ coefs[0]
    squares, total, product = matrix.residual_products(coefs[0], 0.5, y, weights)
    assert_close([squares, total], [weights @ residual**2, weights @ residual])
    assert_close(product, (weights * residual) @ X)


@every_dtype
@every_row_storage
@pytest.mark.parametrize("count", [1, 3, 8])
def test_products_with_several_vectors(dtype, storage, count):
    X, random = random_matrix(9, 7, dtype), np.random.RandomState(0)
    lines, V, U = lines_of(X, storage, dtype), random.randn(count, 7), random.randn(count, 9)
    U[:, 2] = U[0, 4] = 0
    assert_close(batch.dot_lines(lines, V), V @ X.T)
    assert_close(batch.combine_lines(lines, U), U @ X)


def test_too_many_vectors_for_one_sweep_are_refused():
    lines = lines_of(random_matrix(7, 7), "csr")
    for sweep in batch.dot_lines, batch.combine_lines:
        with pytest.raises(ValueError, match="at most 8"):
            sweep(lines, np.ones((9, 7)))


def sparse_gram(rows, weights, known):
    selection = Selection(rows, False, np.arange(rows.count), np.arange(rows.width))
    return selection.gram(np.zeros(rows.width), weights, known)


@every_dtype
@every_row_storage
@pytest.mark.parametrize("support", [[], [3], range(20)])
def test_residual_products_in_one_sweep(dtype, storage, support):
    X, random = random_matrix(12, 20, dtype), np.random.RandomState(0)
    coef, y, weights = np.zeros(20), random.randn(12), np.arange(12.0) % 4
    coef[list(support)] = random.randn(len(support))
    squares, total, product = products.residual_products(
        lines_of(X, storage, dtype), coef, 0.5, y, weights
    )
    residual = y + 0.5 - X @ coef
    assert_close([squares, total], [weights @ residual**2, weights @ residual])
    assert_close(product, (weights * residual) @ X)


@every_dtype
@pytest.mark.parametrize("storage", ["csr", "csr64"])
@pytest.mark.parametrize("known", [0, 2, 7])
def test_gram_rows(dtype, storage, known):
    X, weights = random_matrix(12, 7, dtype), np.arange(12.0) % 4
    gram, sums = sparse_gram(lines_of(X, storage, dtype), weights, known)
    assert_close(sums, weights @ X)
    assert_close(gram, (X.T * weights @ X)[known:])


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_indices_rise_if_they_do_in_every_line_wherever_the_empty_ones_are(index_type):
    for size in range(4):
        for indices, cuts in product(product(range(3), repeat=size), product(range(4), repeat=3)):
            starts = [0, *sorted(np.minimum(cuts, size)), size]
            indices = np.array(indices, dtype=index_type)
            expected = all((np.diff(indices[a:b]) > 0).all() for a, b in pairwise(starts))
            assert Lines(4, 3, np.ones(size), indices, starts).rises() == expected


def test_unsorted_indices_are_free_and_duplicates_are_found():
    values, starts = np.array([1.0, 2, 3, 4]), [0, 3, 4]
    lines = Lines(2, 3, values, np.array([2, 0, 1, 2]), starts)
    X = np.array([[2.0, 3, 1], [0, 0, 4]])
    assert not lines.has_duplicates()
    assert_close(sparse_gram(lines, np.ones(2), 0)[0], X.T @ X)
    for indices in [2, 0, 2, 1], [0, 0, 1, 1]:
        assert Lines(2, 3, values, np.array(indices), starts).has_duplicates()


@every_dtype
@every_row_storage
@pytest.mark.parametrize("by_column", [False, True])
@pytest.mark.parametrize("transpose", [False, True])
def test_selection_is_shifted_and_scaled(dtype, storage, by_column, transpose):
    X, random = random_matrix(10, 8, dtype), np.random.RandomState(0)
    lines, positions = np.array([7, 0, 5, 2, 9]), np.array([6, 1, 4])
    part = X[lines][:, positions].T if by_column else X[lines][:, positions]
    shift, scale = random.randn(part.shape[1]), random.randn(len(part))
    expected, is_stored = (part - shift) * scale[:, None], part != 0
    if by_column != transpose:
        expected, is_stored = expected.T, is_stored.T
    selection = Selection(lines_of(X, storage, dtype), by_column, lines, positions)
    for single, kind in (False, np.float64), (True, np.float32):
        dense = selection.dense(shift, scale, transpose, single)
        assert_allclose(dense, expected.ravel(), rtol=2 * np.finfo(kind).eps)
    if storage != "C":
        arrays = selection.sparse(shift, scale, transpose, selection.counts()[1])
        copy = sparse.csr_array(arrays, shape=expected.shape)
        assert copy.dtype == dtype
        assert_allclose(copy.toarray(), expected * is_stored, rtol=2 * np.finfo(dtype).eps)


@every_dtype
@pytest.mark.parametrize("storage", ["csr", "csc64"])
@pytest.mark.parametrize("by_column", [False, True])
@pytest.mark.parametrize("shape", [(5000, 9), (40, 4000)])
def test_a_sparse_copy_spans_many_short_lines_and_long_ones(dtype, storage, by_column, shape):
    X, random = random_matrix(*shape, dtype, 0.3), np.random.RandomState(0)
    X[: len(X) // 2] = 0
    rows, columns = np.flatnonzero(random.rand(len(X)) < 0.9), random.permutation(shape[1])[2:]
    scale, matrix = random.rand(len(rows)) + 1, LocalMatrix.wrap(stored(X, storage, dtype))
    copy = matrix.gather(columns, rows, np.zeros(len(columns)), by_column, scale)[0]
    found = (sparse.csc_array if by_column else sparse.csr_array)(copy.arrays, shape=copy.shape)
    expected = X[rows][:, columns] * scale[:, None]
    assert_allclose(found.toarray(), expected, rtol=2 * np.finfo(dtype).eps)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_sparse_copy_refuses_counts_that_leave_it_too_little_room(transpose):
    lines = lines_of(np.ones((600, 4)), "csr", np.float64)
    selection = Selection(lines, False, np.arange(600), np.arange(4))
    with pytest.raises(ValueError, match="counts do not match"):
        selection.sparse(np.zeros(4), np.ones(600), transpose, np.array([600, 600, 600, 599]))


@every_dtype
@pytest.mark.parametrize("storage", STORAGES)
def test_a_constant_column_is_appended(dtype, storage):
    X = random_matrix(12, 5, dtype)
    X[[0, 7, 11]] = 0
    extended = LocalMatrix.wrap(stored(X, storage, dtype)).with_constant(2.5)
    assert extended.dtype == dtype
    found = extended.dense_block(np.arange(12), np.arange(6))
    assert np.array_equal(found, np.column_stack([X, np.full(12, 2.5)]))


@every_dtype
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("density", [0.1, 0.9])
@pytest.mark.parametrize("known", [0, 2])
def test_centred_weighted_gram_matrix(dtype, storage, density, known):
    X, weights = random_matrix(40, 9, dtype, density), np.arange(40.0) % 3
    columns, shift = np.array([8, 1, 4, 3, 0]), np.array([0.5, 0, -1, 2, 0.1])
    A = X[:, columns] - shift
    gram, sums = LocalMatrix.wrap(stored(X, storage, dtype)).gram(columns, weights, shift, known)
    assert_close(gram, (A.T * weights @ A)[known:])
    assert_close(sums, weights @ A)


@every_dtype
@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("storage", ["csc", "csc64"])
@pytest.mark.parametrize(("first", "size"), [(0, 1), (0, 90), (333, 200), (599, 1), (400, 200)])
def test_a_run_of_rows_is_found_in_long_columns(dtype, is_sorted, storage, first, size):
    X = random_matrix(600, 9, dtype)
    X[:300, 0] = X[300:, 1] = X[::2, 2] = 0
    columns, rows = stored(X, storage, dtype), np.arange(first, first + size)
    if not is_sorted:
        part = slice(*columns.indptr[5:7])
        for array in columns.data, columns.indices:
            array[part] = array[part][::-1].copy()
    assert_array_equal(LocalMatrix.wrap(columns).dense_block(rows, np.arange(9)), X[rows])


def test_cholesky_solves_a_definite_system_and_refuses_another():
    X = random_matrix(20, 6)
    matrix, right_side = X.T @ X + np.eye(6), np.arange(6.0)
    factor = matrix.copy()
    assert cholesky.factorise(factor)
    assert_close(cholesky.solve(factor, right_side), np.linalg.solve(matrix, right_side))
    assert not cholesky.factorise(-matrix)


@every_dtype
def test_sweeps_that_look_ahead_agree_with_scipy_up_to_the_last_entry(dtype):
    random, (n, d) = np.random.default_rng(0), (300, 140_000)
    entries = random.normal(size=150_000), random.integers([[n], [d]], size=(2, 150_000))
    X = sparse.csr_array(entries, shape=(n, d)).astype(dtype)
    matrix, X = LocalMatrix.wrap(X), X.astype(float)
    w, v = random.normal(size=d) / 100, random.random(n)
    assert_close(matrix.matvec(w), X @ w)
    assert_close(matrix.rmatvec(v), v @ X)
    assert_close(matrix.moments(v), [v @ X, v @ X.power(2)])
    assert_close(matrix.survey(v, 1 - v), [v @ X, v @ X.power(2), (1 - v) @ X])
    assert_array_equal(matrix.column_counts, np.diff(X.tocsc().indptr))
    assert_close(matrix.T.moments(w), [X @ w, X.power(2) @ w])
    assert_close(matrix.residual_products(w, 0, v, v)[2], (v * (v - X @ w)) @ X)
