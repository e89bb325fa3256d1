"""Seeded monotone problems whose solution is known by construction."""

from types import SimpleNamespace

import numpy as np
import pytest

from sklearn_coder import vi


def _triangle_norm(matrix, blocks):
    """L_hat from its definition: the norm of the sum of the truncated matrices Q^j."""
    total = np.zeros_like(matrix)
    for j, block in enumerate(blocks):
        Q = matrix[block].T @ matrix[block]
        for earlier in blocks[:j]:
            Q[earlier, :] = Q[:, earlier] = 0
        total += Q
    return np.linalg.norm(total, 2) ** 0.5


def _planted(seed, gamma, d=8, n_blocks=4):
    """F(x) = M x + c, mostly a rotation, and g an elastic net, with c chosen to fix a solution."""
    rng = np.random.default_rng(seed)
    skew, thin = rng.standard_normal((d, d)), rng.standard_normal((d, 2))
    M = skew - skew.T + 0.2 * thin @ thin.T
    l1 = 0.5
    solution = rng.standard_normal(d) * (np.arange(d) % 3 > 0)
    c = -M @ solution - l1 * np.sign(solution) - gamma * solution
    blocks = np.array_split(rng.permutation(d), n_blocks)
    return SimpleNamespace(
        M=M,
        c=c,
        solution=solution,
        x0=rng.standard_normal(d),
        blocks=blocks,
        L_hat=_triangle_norm(M, blocks),
        operator=lambda x, j: M[blocks[j]] @ x + c[blocks[j]],
        g=lambda x: l1 * np.abs(x).sum() + gamma / 2 * x @ x,
        subgradient=lambda x: l1 * np.sign(x) + gamma * x,
        options={"prox": vi.elastic_net_prox(l1, gamma), "blocks": blocks, "gamma": gamma},
    )


@pytest.fixture
def planted():
    return _planted


@pytest.fixture
def l_hat_by_definition():
    return _triangle_norm
