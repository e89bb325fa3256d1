"""The fast methods behind Figure 2 take the same steps as the general ones."""

import runpy
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from sklearn_coder import vi

N, D, L1 = 7, 3, 0.1
RIDGE = pytest.mark.parametrize("l2", [0.0, 0.2])
X = np.random.default_rng(0).standard_normal((N, D))
X[X > 1] = 0
Y = np.resize([1.0, -1.0], N)
A = Y[:, np.newaxis] * X


@pytest.fixture(scope="module")
def fast():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "paper" / "methods.py"))


def assert_same_iterates(run, states):
    assert np.any(states[-1].x[:D])
    for state, (_, w, w_average) in zip(states, run, strict=False):
        assert_allclose([w, w_average], [state.x[:D], state.x_average[:D]], atol=1e-11)


@RIDGE
@pytest.mark.parametrize("method", ["coder", "pccm", "prcm"])
def test_vector_passes_equal_coordinate_passes(fast, method, l2):
    states = []
    vi.svm_problem(X, Y, l1=L1, l2=l2).solve(
        method=method, lipschitz=3, max_iter=40, tol=None, callback=states.append, random_state=0
    )
    assert_same_iterates(fast[method](fast["SVM"](sparse.csr_matrix(A), L1, l2), 3.0), states)


@RIDGE
def test_vr_epochs_equal_algorithm_2_on_the_same_draws(fast, l2):
    problem, states, drawn = vi.svm_problem(X, Y, l1=L1, l2=l2), [], []

    def term(x, j, t):
        drawn.append(t)
        return N * A[t, j] * x[D + t] if j < D else N * (t == j - D) * (1 - A[t] @ x[:D])

    vi.solve_finite_sum(
        term,
        problem.x0,
        n_terms=N,
        lipschitz=1.5,
        lipschitz_full=1.5,
        prox=problem.prox,
        mean_operator=problem.operator,
        max_iter=20,
        tol=None,
        callback=states.append,
        random_state=0,
    )
    epochs = np.reshape(drawn[::4], (20, N, D + N))
    draws = [(t[:, :D], np.flatnonzero(t[:, D:] == np.arange(N))) for t in epochs]
    svm = fast["SVM"](sparse.csr_matrix(A), L1, l2)
    assert_same_iterates(fast["vr_coder"](svm, 1.5, draws), states)


def test_each_dual_coordinate_draws_its_own_term_once_in_n(fast):
    hits = np.concatenate([hits for _, hits in islice(fast["_vr_draws"](4, 1), 4000)])
    assert_allclose(np.bincount(hits) / 4000, np.full(16, 1 / 4), atol=0.03)


def test_rapd_reaches_the_optimum_of_a_linear_program(fast):
    svm = fast["SVM"](sparse.csr_matrix(A), L1, 0.0)
    dual = optimize.linprog(-np.ones(N), np.vstack([A.T, -A.T]), np.full(2 * D, L1), bounds=(0, 1))
    *_, (_, w, w_average) = islice(fast["rapd"](svm, np.linalg.norm(A, axis=0).max()), 3000)
    assert svm.objective(w) == pytest.approx(-dual.fun, rel=1e-6)
    assert svm.objective(w_average) == pytest.approx(-dual.fun, rel=1e-2)
