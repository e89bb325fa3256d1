"""Sparse X with most of its entries stored is fitted as a dense array."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, linear_model, svm
from sklearn.base import clone

from sklearn_coder import LassoCODER, LassoCODERCV, LinearSVCCODER, lasso_path
from sklearn_coder.problem.dense_form import training_matrix

every_storage = pytest.mark.parametrize("storage", ["csr", "csc", "csr64", "csc64"])


def table(density, dtype=np.float64, shape=(2000, 60)):
    random = np.random.default_rng(0)
    return (random.normal(size=shape) * (random.random(shape) < density)).astype(dtype)


@every_storage
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("density", [0.6, 1])
def test_the_array_has_the_same_entries_and_is_a_copy_only_if_some_are_missing(
    storage, dtype, density
):
    X = stored(expected := table(density, dtype), storage, dtype)
    array = training_matrix(X).as_array()
    assert_array_equal(array, expected, strict=True)
    assert np.shares_memory(array, X.data) == (density == 1)


def test_full_rows_out_of_order_are_put_in_order():
    expected = table(1)
    X = sparse.csr_array(expected[:, ::-1])
    X.indices = 59 - X.indices
    assert_array_equal(training_matrix(X).as_array(), expected)


def test_a_repeated_entry_is_not_taken_for_a_missing_one():
    X, expected = sparse.csr_array(table(1)), table(1)
    X.indices[1] = 0
    expected[0, :2] = expected[0, :2].sum(), 0
    assert_array_equal(training_matrix(X).as_array(), expected)
    assert X.nnz == expected.size


def test_bad_indices_are_refused_before_a_copy():
    X = sparse.csr_array(table(0.6))
    X.indices[5] = 10**6
    with pytest.raises(ValueError, match="out of range"):
        training_matrix(X)


def test_thinner_data_stays_sparse():
    assert not training_matrix(stored(table(0.4), "csr")).is_dense


def test_only_a_copy_has_to_fit_working_memory():
    with config_context(working_memory=1):
        assert not training_matrix(stored(table(0.6), "csr")).is_dense
        assert training_matrix(stored(table(1), "csr")).is_dense


@pytest.mark.parametrize("storage", ["csr", "csc64"])
@pytest.mark.parametrize("density", [0.6, 1])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LassoCODER(alpha=0.02), linear_model.Lasso(alpha=0.02)),
        (LassoCODERCV(cv=3), linear_model.LassoCV(cv=3)),
        (LinearSVCCODER(C=0.1), svm.LinearSVC(C=0.1)),
    ],
)
def test_a_fit_has_scikit_learns_model_and_leaves_x_alone(ours, theirs, density, storage):
    dense = table(density)
    X, y = stored(dense, storage), np.sign(dense[:, :5].sum(axis=1) + np.cos(np.arange(2000)))
    X.data.flags.writeable = False
    ours, theirs = (clone(model).set_params(tol=1e-11) for model in (ours, theirs))
    assert_allclose(ours.fit(X, y).coef_, theirs.fit(dense, y).coef_, atol=1e-5)
    assert_array_equal(X.toarray(), dense)


def test_a_path_has_scikit_learns_models():
    X = table(0.6)
    y = X[:, :5].sum(axis=1) + np.cos(np.arange(2000))
    alphas, coefs, _ = lasso_path(stored(X, "csr"), y, tol=1e-11)
    assert_allclose(coefs, linear_model.lasso_path(X, y, alphas=alphas, tol=1e-11)[1], atol=1e-5)
