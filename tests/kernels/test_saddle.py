"""What the saddle form's passes have beyond the paper."""

import numpy as np
import pytest
from cases import ROW_STORAGES, lines_of, random_matrix
from numpy.testing import assert_allclose

from sklearn_coder.kernels.saddle import SaddleCoder

N, D = 30, 7


def unbounded_coder(X, storage, targets, softness, x, adaptive=True, lipschitz=20.0):
    """A unit ridge on the features, a free intercept, and no bounds on the dual."""
    offsets, ridge, free = np.append(np.zeros(D), -1), np.append(np.ones(D), 0), np.full(N, np.inf)
    return SaddleCoder(
        lines_of(X, storage, np.float64), offsets, targets, -free, free, np.zeros(D + 1), ridge, x,
        np.zeros(N), np.zeros(D + 1), np.ones(D + 1), np.ones(N), lipschitz, 1.0, adaptive, None,
        softness,
    )  # fmt: skip


@pytest.mark.parametrize("storage", ROW_STORAGES)
def test_a_soft_dual_without_bounds_gives_weighted_ridge_regression(storage):
    random, X, x = np.random.default_rng(0), random_matrix(N, D, np.float64), np.zeros(D + 1)
    targets, softness = random.normal(size=N), random.uniform(0.5, 2, N)
    unbounded_coder(X, storage, targets, softness, x).run(2000)
    A = np.column_stack([X, np.ones(N)])
    normal = A.T / softness @ A + np.diag(np.append(np.ones(D), 0))
    assert_allclose(x, np.linalg.solve(normal, A.T @ (targets / softness)), atol=1e-9)


def test_a_first_pass_with_far_too_long_a_step_is_taken_back():
    X, (x, expected) = random_matrix(N, D, np.float64), np.zeros((2, D + 1))
    wild = unbounded_coder(X, "C", np.ones(N), np.ones(N), x, lipschitz=1e-3)
    wild.run(1)
    assert not x.any()
    lipschitz = wild.restarts.lipschitz
    unbounded_coder(X, "C", np.ones(N), np.ones(N), expected, lipschitz=lipschitz).run(5)
    wild.run(5)
    assert expected.any()
    assert_allclose(x, expected)


def test_the_dual_average_refuses_softness():
    X = random_matrix(N, D, np.float64)
    with pytest.raises(ValueError, match="softness"):
        unbounded_coder(X, ROW_STORAGES[0], np.ones(N), np.ones(N), np.zeros(D + 1), False)
