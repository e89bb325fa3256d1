"""A penalised intercept is eliminated from models in residual form, which keep their minimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import values
from scipy import sparse
from sklearn.svm import LinearSVC

from sklearn_coder import L1SVMCODER, LinearSVCCODER
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.constant_column import WithoutConstant


def weighted_columns(at):
    random = np.random.default_rng(0)
    B = np.insert(random.random((40, 6)) * (random.random((40, 6)) < 0.4), at, 3.0, axis=1)
    return B * random.uniform(0.5, 2, (40, 1))


def solved(B, at, x, gradient, penalty, layout=sparse.csc_array):
    reduced = WithoutConstant(LocalMatrix.wrap(layout(B)), at, x, penalty)
    model = reduced.model(gradient, (B**2).sum(axis=0))
    Coder(model, np.arange(model.size), 1.0, True).run(2000, 1e-13)
    return reduced.solution()


@pytest.mark.parametrize("layout", [sparse.csc_array, np.asfortranarray])
@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("l1", [0, 0.5])
def test_the_minimiser_is_that_of_the_normal_equations(layout, at, l1):
    B, (x, gradient) = weighted_columns(at), np.random.default_rng(1).normal(size=(2, 7))
    x[at], penalty = -5, Penalty(l1 * np.eye(7)[at], np.linspace(0.1, 2, 7))
    step = np.linalg.solve(B.T @ B + np.diag(penalty.l2), penalty.l1 - gradient - penalty.l2 * x)
    assert_allclose(solved(B, at, x, gradient, penalty, layout), x + step, rtol=1e-9)


def test_there_is_no_solution_past_the_kink_of_an_l1_term():
    B, x = weighted_columns(0), np.ones(7)
    gradient = B.T @ B @ (x - np.append(-1, x[1:]))
    assert solved(B, 0, x, gradient, Penalty(np.full(7, 1e-3), np.zeros(7))) is None


def test_a_column_that_centring_would_cancel_keeps_the_constant_in_the_model():
    B = weighted_columns(0)
    B[:, 1] += 1e6 * B[:, 0]
    penalty = Penalty(np.ones(7), np.zeros(7))
    reduced = WithoutConstant(LocalMatrix.wrap(sparse.csc_array(B)), 0, np.ones(7), penalty)
    assert reduced.model(np.ones(7), (B**2).sum(axis=0)) is None


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("scaling", [0.3, 10])
@pytest.mark.parametrize("polish", [True, False])
def test_a_fit_without_the_constant_reaches_liblinears_objective(
    monkeypatch, penalty, scaling, polish
):
    random, results, solution = np.random.default_rng(0), [], WithoutConstant.solution
    X = sparse.csr_matrix(random.random((5000, 700)) * (random.random((5000, 700)) < 0.01))
    y = X @ random.normal(size=700) + random.normal(size=5000) > 0.7
    monkeypatch.setattr(
        WithoutConstant, "solution", lambda self: results.append(solution(self)) or results[-1]
    )
    settings = {"penalty": penalty, "C": 10, "intercept_scaling": scaling, "tol": 1e-8}
    model = LinearSVCCODER(polish=polish, **settings).fit(X, y)
    assert any(result is not None for result in results)
    peer = LinearSVC(dual=False, max_iter=10**5, random_state=0, **settings).fit(X, y)
    assert_allclose(values(model, X, y), values(model, X, y, at=peer), rtol=1e-7)


@pytest.mark.parametrize(("C", "intercept"), [(1.0, -1.0), (1e-4, 0.0)])
def test_a_cold_saddle_form_starts_at_the_best_constant_if_that_pays(monkeypatch, C, intercept):
    """With nine samples in ten in the first class, a hinge's best constant is -1."""
    X, starts, certify = sparse.csr_array(np.eye(100)), [], MarginProblem.certify
    monkeypatch.setattr(
        MarginProblem, "certify", lambda *both: starts.append(both[1].coef) or certify(*both)
    )
    L1SVMCODER(C=C, intercept_scaling=2).fit(X, np.arange(100) < 10)
    assert_allclose(2 * starts[0], np.append(np.zeros(100), intercept))


@pytest.mark.parametrize(("dtype", "scaling"), [(np.float32, 1e40), (np.float64, 1e200)])
def test_a_constant_too_large_for_x_is_named(dtype, scaling):
    with pytest.raises(ValueError, match="intercept_scaling must be at most"):
        LinearSVCCODER(intercept_scaling=scaling).fit(np.eye(4, dtype=dtype), [0, 1, 1, 1])


def test_a_constant_that_float32_rounds_to_zero_gives_no_intercept():
    """Each sample has its own feature, whose coefficient minimises w^2 / 2 + (1 - w)^2."""
    model = LinearSVCCODER(intercept_scaling=1e-100, warm_start=True)
    for _ in range(2):
        model.fit(np.eye(4, dtype=np.float32), [0, 1, 1, 1])
        assert_allclose(model.coef_, np.array([[-2, 2, 2, 2]]) / 3, rtol=1e-2)
        assert model.intercept_ == 0
