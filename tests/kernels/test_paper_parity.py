"""With their additions off, the compiled kernels give the iterates of the printed algorithms."""

import numpy as np
import pytest
from cases import ROW_STORAGES, lines_of, random_matrix
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_coder import vi
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import GramQuadratic, ResidualQuadratic
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.kernels.variance_reduced import Derivative, VarianceReducedCoder

N, PASSES = 30, 25

pytestmark = pytest.mark.parametrize("dtype", [np.float64, np.float32])
every_storage = pytest.mark.parametrize("storage", ROW_STORAGES)
# The passes take lines in fours and coordinates in blocks, and long dense lines go to BLAS.
every_shape = pytest.mark.parametrize(("n", "d"), [(N, 7), (45, 26), (515, 131)])


def prox_of(blocks, l1, l2, lower, upper):
    def prox(u, tau, j):
        S = blocks[j]
        shrunk = np.sign(u) * np.maximum(np.abs(u) - tau * l1[S], 0) / (1 + tau * l2[S])
        return np.clip(shrunk, lower[S], upper[S])

    return prox


def iterates(solve, *arguments, max_iter=PASSES, **settings):
    seen = []
    solve(*arguments, max_iter=max_iter, tol=None, callback=seen.append, **settings)
    assert np.abs(seen[-1].x - seen[-2].x).max() > 1e-6, "A run at rest would prove little."
    return seen


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-11)


@every_shape
@pytest.mark.parametrize("form", ["gram", *ROW_STORAGES])
@pytest.mark.parametrize("boxed", [False, True])
def test_coder_on_a_quadratic_is_algorithm_1(dtype, n, d, form, boxed):
    random = np.random.RandomState(0)
    B, y = random_matrix(n, d, dtype), 3 * random.randn(n)
    offsets, order, ones = 0.3 * random.randn(d), random.permutation(d), np.ones(d)
    Q = B.T @ B + 0.5 * np.outer(offsets, offsets)
    l1, l2 = 3 * random.rand(d), random.rand(d) * (np.arange(d) % 2)
    lower, upper = (-0.1 * ones, 0.3 * ones) if boxed else (-np.inf * ones, np.inf * ones)
    x = random.uniform(-0.1, 0.3, d)
    blocks, lipschitz = [[j] for j in order], np.linalg.norm(np.triu(Q[order][:, order]), 2)
    expected = iterates(
        vi.solve, lambda x, j: (Q @ x - B.T @ y)[blocks[j]], x.copy(), blocks=blocks,
        prox=prox_of(blocks, l1, l2, lower, upper), lipschitz=lipschitz,
    )  # fmt: skip

    state = Q @ x - B.T @ y, x, ones, l1, l2, lower, upper
    if form == "gram":
        model = GramQuadratic(Q, *state)
    else:
        model = ResidualQuadratic(lines_of(B.T, form, dtype), np.arange(d), offsets, 0.5, *state)
    kernel = Coder(model, order, lipschitz, False)
    for step in expected:
        kernel.run(1, 0.0)
        assert_same(x, step.x)


@every_shape
@every_storage
@pytest.mark.parametrize("loss", ["hinge", "pinball"])
@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_saddle_coder_is_algorithm_1_on_two_blocks(dtype, n, d, storage, loss, ridge):
    random = np.random.RandomState(0)
    X, offsets = random_matrix(n, d, dtype), np.append(0.2 * random.randn(d), -1)
    A = np.column_stack([X, np.zeros(n)]) - offsets
    if loss == "hinge":
        targets = random.choice([-1.0, 1.0], n)
        lower, upper = np.minimum(targets, 0), np.maximum(targets, 0)
    else:
        targets, lower, upper = random.randn(n), np.full(n, -0.7), np.full(n, 0.3)
    l1, l2 = np.append(random.rand(d), 0), np.append(np.full(d, ridge), 0)
    x, u, linear = 0.1 * random.randn(d + 1), random.uniform(lower, upper), random.randn(d + 1)
    blocks, lipschitz = np.split(np.arange(d + 1 + n), [d + 1]), np.linalg.norm(A, 2)

    def operator(z, j):
        return A @ z[: d + 1] - targets if j else -A.T @ z[d + 1 :] - linear

    def prox(v, tau, j):
        free = np.full(d + 1, np.inf)
        return np.clip(v, lower, upper) if j else prox_of(blocks, l1, l2, -free, free)(v, tau, j)

    expected = iterates(
        vi.solve, operator, np.r_[x, u], prox=prox, blocks=blocks, lipschitz=lipschitz
    )
    # The paper's step is 1 / (2 L_hat), and the kernel's is 1 / lipschitz.
    kernel = SaddleCoder(
        lines_of(X, storage, dtype), offsets, targets, lower, upper, l1, l2, x, u,
        A.T @ u + linear, np.ones(d + 1), np.ones(n), 2 * lipschitz, 1.0, False,
    )  # fmt: skip
    for step in expected:
        assert_same(x, step.x[: d + 1])
        kernel.run(1)
        assert_same(u, step.x[d + 1 :])


@every_storage
@pytest.mark.parametrize(("d", "n_blocks"), [(7, 1), (7, 3), (7, 8), (26, 2), (150, 2)])
@pytest.mark.parametrize("loss", ["log_loss", "squared_hinge"])
@pytest.mark.parametrize("batch_size", [1, 3])
def test_variance_reduced_coder_is_algorithm_2(dtype, storage, d, n_blocks, loss, batch_size):
    random, cycles, terms = np.random.RandomState(0), 5, N // batch_size
    X, offsets = random_matrix(N, d, dtype), np.append(0.2 * random.randn(d), -1)
    A, y = np.column_stack([X, np.zeros(N)]) - offsets, random.choice([-1.0, 1.0], N)
    l1, l2 = np.append(0.1 * random.rand(d), 0), np.append(0.1 * random.rand(d), 0)
    x, free = 0.1 * random.randn(d + 1), np.full(d + 1, np.inf)
    blocks, batches = np.array_split(np.arange(d + 1), n_blocks), np.arange(N).reshape(terms, -1)
    if loss == "log_loss":
        derivative = Derivative(y, y, np.zeros(N), np.zeros(N), True)
    else:
        bounds = np.where(y > 0, 0, -np.inf), np.where(y > 0, np.inf, 0)
        derivative = Derivative(2 * y, np.full(N, 2.0), *bounds, False)

    def duals(x):
        margins = y * (A @ x)
        return y * (expit(-margins) if loss == "log_loss" else 2 * np.maximum(0, 1 - margins))

    def term(x, j, t):
        return -(duals(x)[batches[t]] @ A[batches[t]])[blocks[j]]

    L = (A**2).sum(axis=1).max()
    expected = iterates(
        vi.solve_finite_sum, term, x.copy(), n_terms=terms, lipschitz=L, lipschitz_full=L,
        prox=prox_of(blocks, l1, l2, -free, free), blocks=blocks, n_inner=cycles, max_iter=5,
        mean_operator=lambda x, j: -(duals(x) @ A)[blocks[j]] / terms, random_state=1,
    )  # fmt: skip

    edges = np.array([block[0] for block in blocks] + [d + 1])
    kernel = VarianceReducedCoder(
        lines_of(X, storage, dtype), offsets, l1, l2, np.ones(d + 1), np.ones(N), edges, x
    )
    draws, snapshot = np.random.RandomState(1), x.copy()
    weight, beta = np.sqrt(cycles) / (8 * L), 2 * L / np.sqrt(cycles)
    for step in expected:
        samples = batches[[[draws.randint(terms) for _ in blocks] for _ in range(cycles)]]
        u = duals(snapshot)
        snapshot = kernel.epoch(derivative, snapshot, u, -(u @ A) / terms, samples, weight, beta)
        assert_same(x, step.x)
