"""The two Lipschitz constants, against their definitions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_coder import vi

STORAGE = pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix, sparse.csc_array])


def partition(rng, d, n_blocks):
    """The argument to pass, and the blocks that it means."""
    if n_blocks is None:
        return None, [[j] for j in range(d)]
    blocks = np.array_split(rng.permutation(d), min(n_blocks, d))
    return blocks, blocks


@STORAGE
@pytest.mark.parametrize("shape", [(30, 9), (9, 30), (1, 2), (4, 1)])
@pytest.mark.parametrize("n_blocks", [None, 1, 4])
@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_least_squares_matches_the_definition(l_hat_by_definition, storage, shape, n_blocks, scale):
    rng = np.random.default_rng(0)
    X = scale * rng.standard_normal(shape) * (rng.random(shape) < 0.5)
    argument, blocks = partition(rng, shape[1], n_blocks)
    expected = np.linalg.norm(X, 2) ** 2, l_hat_by_definition(X.T @ X, blocks)
    assert_allclose(vi.lipschitz_constants(storage(X), argument), expected, rtol=1e-9)


@STORAGE
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_blocks", [None, 1, 3])
def test_affine_constants_match_the_definition_and_its_bound(
    l_hat_by_definition, storage, seed, n_blocks
):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((12, 12))
    argument, blocks = partition(rng, 12, n_blocks)
    given = storage(M)
    L, L_hat = vi.affine_lipschitz_constants(given, argument)
    assert_allclose([L, L_hat], [np.linalg.norm(M, 2), l_hat_by_definition(M, blocks)], rtol=1e-9)
    assert L_hat <= len(blocks) ** 0.5 * L * (1 + 1e-12)
    assert_array_equal(sparse.csr_matrix(given).toarray(), M)


@STORAGE
def test_a_zero_matrix_has_zero_constants(storage):
    assert vi.lipschitz_constants(storage(np.zeros((2, 3)))) == (0, 0)
    assert vi.affine_lipschitz_constants(storage(np.zeros((3, 3)))) == (0, 0)


def test_wide_sparse_data_needs_no_gram_matrix():
    """One full row makes the Gram matrix all ones, whose triangle has a known norm."""
    d = 20_000
    X = sparse.vstack([sparse.csr_matrix(np.ones((1, d))), sparse.csr_matrix((99, d))])
    tracemalloc.start()
    constants = vi.lipschitz_constants(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_allclose(constants, [d, 0.5 / np.sin(np.pi / (4 * d + 2))], rtol=1e-9)
    assert peak < 1000 * d
