"""Under a tiny penalty a model all but matches y, and a Gram matrix has too few digits."""

import numpy as np
import pytest
from cases import calls_of
from numpy.testing import assert_allclose
from reference import values
from scipy.optimize import linprog

from sklearn_coder import QuantileCODER
from sklearn_coder.problem.linear import Factor
from sklearn_coder.solvers import interior, saddle, simplex
from sklearn_coder.solvers.schedule import Polish, Schedule


@pytest.fixture(autouse=True)
def without_pivots(monkeypatch):
    """As on larger data, the interior-point steps have to finish."""
    monkeypatch.setattr(simplex, "cost", lambda *_: np.inf)


def least_l1_norm(X, y):
    """Of the models that match y. No sample weight or small alpha makes this program hard."""
    X, y = X - X.mean(axis=0), y - y.mean()
    return linprog(np.ones(2 * X.shape[1]), A_eq=np.hstack([X, -X])[1:], b_eq=y[1:]).fun


def assert_no_worse_than_matching(X, y, weights, alpha):
    model = QuantileCODER(alpha=alpha, max_iter=30).fit(X, y, sample_weight=weights)
    value, matching = values(model, X, y, weights), alpha * least_l1_norm(X, y)
    assert value <= (1 + 2 * model.tol) * matching
    assert value - model.dual_gap_ <= (1 + 1e-6) * matching


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [110, 400])
def test_collinear_columns_and_uneven_weights_do_not_stall_the_steps(width, seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(100, 4)) @ random.normal(size=(4, width))
    X += 1e-3 * random.normal(size=X.shape)
    y = X[:, :5].sum(axis=1) + 0.01 * random.normal(size=100)
    assert_no_worse_than_matching(X, y, 10 ** random.uniform(-3, 3, 100), 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_support_makes_up_for_the_coefficients_that_are_set_to_zero(monkeypatch, seed):
    random, costs, solve = np.random.default_rng(seed), [], interior.solve
    X = random.normal(size=(60, 240)).cumsum(axis=1)
    y = X[:, :3].sum(axis=1) + random.normal(size=60)

    def record(sub, loss, x, u, gap, threshold, is_patient):
        result = solve(sub, loss, x, u, gap, threshold, is_patient)
        costs.append(sub.value(loss, result.x) - 2 * threshold)
        return result

    monkeypatch.setattr(interior, "solve", record)
    model = QuantileCODER(alpha=1e-7).fit(X, y)
    assert max(costs) <= 1e-7 * least_l1_norm(X, y)
    assert np.count_nonzero(model.coef_) < 80


def test_a_factor_of_rows_resolves_what_their_gram_matrix_rounds_away():
    # B'B + D has the eigenvalues 2 + 1e-20 along (1, 1) and 1e-20 along (1, -1).
    factor = Factor.of_rows([np.ones((1, 2))], np.full(2, 1e-20))
    assert_allclose(factor.solve(np.array([1e-20, -1e-20])), [1, -1], rtol=1e-5)


def test_a_factor_of_dependent_rows_gives_finite_solutions():
    rows = np.array([[1.0, 1, 0], [2, 2, 0]])
    solution = Factor.of_rows([rows.copy()], np.zeros(3)).solve(np.array([5.0, 5, 0]))
    assert_allclose(rows @ solution, [1, 2])


def test_passes_that_match_y_without_a_penalty_get_no_polish(monkeypatch):
    monkeypatch.setattr(Schedule, "choose", lambda *_: Polish.STEPS)
    monkeypatch.setattr(saddle, "FEWEST_PASSES", 1000)
    X, polished = (
        np.random.default_rng(0).normal(size=(500, 3)),
        calls_of(monkeypatch, interior, "solve"),
    )
    model = QuantileCODER(alpha=0).fit(X, X @ [1, 2, 3] + 4)
    assert_allclose([*model.coef_, model.intercept_], [1, 2, 3, 4], rtol=1e-12)
    assert not polished
