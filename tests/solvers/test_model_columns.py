"""Columns that are weighted anew in place pose the same model as a fresh copy."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_coder.kernels.rewrite import rescale
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.model_columns import ModelColumns

N, COLUMNS = 200, np.array([7, 0, 3, 11, 5])


def samples(density):
    """The first column has no zeros, and the first row is an outlier."""
    random = np.random.default_rng(0)
    X = random.normal(size=(N, 40)) * (random.random((N, 40)) < density)
    X[:, 0] = random.normal(100, 1, N)
    X[0] *= 1e6
    return X


def weightings(*shares):
    """Each leaves out the outlier, the last row, and all but about a share of the others."""
    random = np.random.default_rng(1)
    for share in shares:
        weights = random.uniform(0.1, 3, N) * (random.random(N) < share)
        weights[[0, -1]] = 0
        yield weights


def model_columns(X, centre):
    design = DataDesign(LocalMatrix.wrap(X), next(weightings(1)), centre)
    return design, ModelColumns(design, COLUMNS, centre, np.arange(N - 1))


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("density", [0.05, 0.6])
@pytest.mark.parametrize("storage", ["C", "csr", "csc"])
def test_each_model_has_the_gram_matrix_of_its_own_weights(storage, density, centre):
    X = samples(density)
    given = stored(X, storage)
    design, form = model_columns(given, centre)
    for weights in weightings(0.9, 0.85, 1, 0.3, 0.9, 0.9):
        block, offsets, means = form.weighted(weights)
        factor = np.array([block.matvec(unit) for unit in np.eye(len(COLUMNS))])
        average = np.average(X[:, COLUMNS], 0, weights) * centre
        A = X[:, COLUMNS] - average
        gram = factor @ factor.T - np.outer(offsets, offsets)
        assert_allclose(gram, (A.T * weights) @ A, rtol=1e-9, atol=1e-9)
        assert_allclose(means, average - design.offsets[COLUMNS], atol=1e-10)
    assert_array_equal(given if storage == "C" else given.toarray(), X)


def test_a_sparse_copy_is_kept_while_most_of_its_rows_have_a_weight():
    form = model_columns(stored(samples(0.05), "csr"), False)[1]
    first, second, few = (form.weighted(weights)[0] for weights in weightings(0.9, 0.85, 0.3))
    assert second is first
    assert few.shape[0] < N / 2


@pytest.mark.parametrize("index", [-1, 3])
def test_an_index_without_a_factor_is_refused(index):
    with pytest.raises(ValueError, match="no factor"):
        rescale(np.ones(2), np.array([0, index], np.int32), np.ones(3))
