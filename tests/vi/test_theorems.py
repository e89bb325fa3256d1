"""The paper's guarantees, checked along the iterates."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet

from sklearn_coder import vi

SEEDS = pytest.mark.parametrize("seed", range(3))
GAMMAS = pytest.mark.parametrize("gamma", [0.0, 0.3])
ROUNDING = 1e-9


def iterates(solve, *args, **options):
    states = []
    solve(*args, tol=None, callback=states.append, **options)
    return states


def guaranteed_step_sum(k, L_hat, gamma):
    return max(k, (1 + gamma / (2 * L_hat)) ** (k - 1)) / (2 * L_hat)


def squared(x):
    return x @ x


@SEEDS
@GAMMAS
@pytest.mark.parametrize("parameter_free", [False, True])
@pytest.mark.parametrize("n_blocks", [1, 4])
def test_coder_meets_its_theorem(planted, seed, gamma, parameter_free, n_blocks):
    p = planted(seed, gamma, n_blocks=n_blocks)
    lipschitz = None if parameter_free else p.L_hat
    states = iterates(vi.solve, p.operator, p.x0, lipschitz=lipschitz, max_iter=200, **p.options)
    # Doubling from below ends under twice the true constant.
    worst_constant = 2 * p.L_hat if parameter_free else p.L_hat
    for state in states:
        A, average = state.step_sum, state.x_average
        assert guaranteed_step_sum(state.n_iter, worst_constant, gamma) <= A * (1 + ROUNDING)
        best_response = p.options["prox"](p.x0 - A * (p.M @ average + p.c), A, 0)
        for u in (p.solution, p.x0, state.x, best_response):
            gap = (p.M @ u + p.c) @ (average - u) + p.g(average) - p.g(u)
            left = A * gap + (1 + A * gamma) / 4 * squared(u - state.x)
            assert left <= squared(u - p.x0) / 2 + ROUNDING
        assert squared(state.x - p.solution) <= 2 / (1 + A * gamma) * squared(p.x0 - p.solution)


@SEEDS
@GAMMAS
def test_composite_objective_meets_its_corollary(seed, gamma):
    rng = np.random.default_rng(seed)
    X, y, l1 = rng.standard_normal((12, 6)), rng.standard_normal(12), 0.7
    peer = ElasticNet((l1 + gamma) / 12, l1_ratio=l1 / (l1 + gamma), fit_intercept=False, tol=1e-14)
    best = peer.fit(X, y).coef_

    def objective(w):
        return squared(X @ w - y) / 2 + l1 * np.abs(w).sum() + gamma / 2 * squared(w)

    x0 = rng.standard_normal(6)
    problem = vi.composite_problem(
        lambda w, j: X[:, j] @ (X @ w - y), x0, prox=vi.elastic_net_prox(l1, gamma), gamma=gamma
    )
    _, L_hat = vi.lipschitz_constants(X)
    for state in iterates(problem.solve, lipschitz=L_hat, max_iter=300):
        bound = squared(best - x0) / (2 * guaranteed_step_sum(state.n_iter, L_hat, gamma))
        assert -ROUNDING <= objective(state.x_average) - objective(best) <= bound


@SEEDS
@GAMMAS
def test_duality_gap_meets_its_corollary(seed, gamma):
    """phi = x'By + b'x + c'y, with a ridge term on the box [-1, 1] for each player."""
    rng = np.random.default_rng(seed)
    B, b, c = rng.standard_normal((4, 3)), rng.standard_normal(4), rng.standard_normal(3)

    def prox(u, tau, j):
        return np.clip(u / (1 + tau * gamma), -1, 1)

    def conjugate(slope):
        best = np.clip(slope / gamma, -1, 1) if gamma else np.sign(slope)
        return slope @ best - gamma / 2 * squared(best)

    problem = vi.minmax_problem(
        lambda x, y, j: B[j] @ y + b[j],
        lambda x, y, j: x @ B[:, j] + c[j],
        np.ones(4),
        -np.ones(3),
        prox_x=prox,
        prox_y=prox,
        gamma=gamma,
    )
    L_hat, squared_diameters = np.linalg.norm(B, 2), 4 * (4 + 3)
    for state in iterates(problem.solve, lipschitz=L_hat, max_iter=300):
        x, y = np.split(state.x_average, [4])
        upper = b @ x + gamma / 2 * squared(x) + conjugate(B.T @ x + c)
        lower = c @ y - gamma / 2 * squared(y) - conjugate(-B @ y - b)
        bound = squared_diameters / (2 * guaranteed_step_sum(state.n_iter, L_hat, gamma))
        assert -ROUNDING <= upper - lower <= bound + ROUNDING


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("gamma", [0.0, 2.0])
def test_vr_coder_meets_its_theorem_in_the_mean(planted, seed, gamma):
    p, n, K = planted(seed, gamma, d=4, n_blocks=2), 3, 9
    rng = np.random.default_rng(seed)
    noise, shifts = rng.standard_normal((n, 4, 4)), 5 * rng.standard_normal((n, 4))
    matrices, offsets = p.M + noise - noise.mean(axis=0), p.c + shifts - shifts.mean(axis=0)
    L = max(np.linalg.norm(matrix, 2) for matrix in matrices)
    L_hat = 2**0.5 * L  # from Q^j = L^2 I, which suits every term
    runs = [
        iterates(
            vi.solve_finite_sum,
            lambda x, j, t: (matrices[t] @ x + offsets[t])[p.blocks[j]],
            p.x0,
            n_terms=n,
            n_inner=K,
            lipschitz=L_hat,
            lipschitz_full=L,
            max_iter=50,
            random_state=draw,
            **p.options,
        )
        for draw in range(6)
    ]
    tau = min(K**0.5 / (8 * L), K / (8 * L_hat))
    for s, states in enumerate(zip(*runs, strict=True), start=1):
        A = states[0].step_sum
        assert tau * max(s, (1 + gamma * tau) ** (s - 1)) <= A * (1 + ROUNDING)
        average = np.mean([state.x_average for state in states], axis=0)
        for u in (p.solution, p.x0, *(p.solution + np.eye(4)), *(p.solution - np.eye(4))):
            gap = (p.M @ u + p.c + p.subgradient(u)) @ (average - u)
            distance = np.mean([squared(state.x - u) for state in states])
            assert A * gap + (1 + A * gamma) / 4 * distance <= 5 / 8 * squared(u - p.x0) + ROUNDING


@SEEDS
@GAMMAS
@pytest.mark.parametrize("fraction", [1e-6, 0.03, 1.0])
def test_doublings_stay_within_the_bound_even_at_machine_precision(planted, seed, gamma, fraction):
    p = planted(seed, gamma, d=4, n_blocks=2)
    first = fraction * p.L_hat
    result = vi.solve(p.operator, p.x0, lipschitz_init=first, tol=None, max_iter=1500, **p.options)
    doublings = np.log2(result.lipschitz / first)
    assert doublings == round(doublings) <= np.log2(2 * p.L_hat / first)
    assert np.all(np.diff(result.history["lipschitz"]) >= 0)
    assert result.residual < (1e-12 if gamma else 0.1)


@pytest.mark.parametrize("method", ["coder", "pccm", "prcm"])
def test_only_coder_converges_on_the_bilinear_example(method):
    """min_x max_y <x, y>, with each pair (x_i, y_i) in one block."""
    blocks = [[i, i + 3] for i in range(3)]
    operator = vi.affine_operator(np.kron([[0, 1], [-1, 0]], np.eye(3)), blocks=blocks)
    options = {"blocks": blocks, "method": method, "lipschitz": 1, "max_iter": 400}
    if method == "coder":
        assert np.linalg.norm(vi.solve(operator, np.ones(6), **options).x) <= 1e-6
        return
    with pytest.warns(ConvergenceWarning):
        result = vi.solve(operator, np.ones(6), random_state=0, **options)
    # Every visit stretches a pair by sqrt(1 + a^2) with a = 1/2.
    assert np.linalg.norm(result.x) >= 0.999 * 6**0.5 * 1.25**200
    assert not result.converged
