"""Shuffled passes over large sparse data find their lines ahead of time, across blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from sklearn_coder.kernels import lines as lines_module
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from tests.cases import lines_of


@pytest.mark.parametrize("size", [1, 5, 72, 73, 300])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("storage", ["csr", "csr64"])
def test_looking_ahead_changes_no_iterate(monkeypatch, storage, dtype, size):
    random, width = np.random.default_rng(size), 300
    # Lines that are empty, short, and longer than any that is fetched whole.
    fill = random.choice([0, 0.005, 0.02, 0.1, 0.95], (2 * size, 1), p=[0.1, 0.4, 0.3, 0.15, 0.05])
    fill[0] = 0.95
    B = (random.normal(size=(2 * size, width)) * (random.random((2 * size, width)) < fill)).astype(
        dtype
    )
    members, y = random.permutation(2 * size)[:size], random.normal(size=width)
    A = B[members].astype(float)

    def solve(passes):
        x, zeros = np.zeros(size), np.zeros(size)
        model = ResidualQuadratic(
            *(lines_of(B, storage, dtype), members, zeros, 0.0, -A @ y, x),
            *(np.square(A).sum(axis=1) + 1e-3, zeros, zeros + 4, zeros, zeros + np.inf),
        )
        coder = Coder(model, np.arange(size), 1.0, True)
        coder.shuffle, coder.prunes = 2**40 + 1, True
        coder.run(passes, 0.0)
        return x

    without = solve(4)
    monkeypatch.setattr(lines_module, "CACHED_ENTRIES", 0)
    assert_array_equal(solve(4), without)
    expected = nnls(np.vstack([A.T, 2 * np.eye(size)]), np.append(y, np.zeros(size)))[0]
    assert_allclose(solve(1000), expected, atol=1e-9)
