"""The shortcuts of the interior-point steps save work, and leave the optimum where it is."""

import numpy as np
import pytest
from cases import calls_of
from numpy.testing import assert_allclose
from reference import assert_optimal, minima, values
from scipy import sparse
from sklearn.svm import SVC

from sklearn_coder import L1SVMCODER, QuantileCODER
from sklearn_coder.problem.linear import Factor
from sklearn_coder.solvers import interior, interior_step, normal_equations, schedule, simplex

MODELS = [
    L1SVMCODER(tol=1e-8),
    L1SVMCODER(penalty="elasticnet", tol=1e-8),
    QuantileCODER(alpha=1e-3, quantile=0.8, tol=1e-8),
]


@pytest.fixture
def factored(monkeypatch):
    """Steps come at once, however small the data. Lists the share of samples in each factor."""
    monkeypatch.setattr(simplex, "cost", lambda *_: np.inf)
    monkeypatch.setattr(schedule, "ROUND_OVERHEAD", np.inf)
    monkeypatch.setattr(interior_step, "CALL_COST", 0)
    monkeypatch.setattr(interior_step, "ROW_COST", 0)
    shares, factor = [], normal_equations.FeatureSide.factor

    def record(side, weights, damping, by_qr):
        shares.append(np.mean(weights[: side._rows.count] > 0))
        factor(side, weights, damping, by_qr)

    monkeypatch.setattr(normal_equations.FeatureSide, "factor", record)
    return shares


def tall(model, has_rare_columns=False):
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 20))
    if has_rare_columns:
        X[:, 10:] *= random.random((400, 10)) < 0.01
    y = X[:, 5:15].sum(axis=1) + random.normal(size=400)
    return X, y if isinstance(model, QuantileCODER) else y > 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("has_rare_columns", [False, True])
def test_steps_on_a_share_of_the_samples_reach_the_optimum(factored, model, has_rare_columns):
    X, y = tall(model, has_rare_columns)
    assert_optimal(model.fit(X, y), X, y)
    assert min(factored) < 0.3
    assert len(factored) < 40


@pytest.mark.parametrize("model", MODELS)
def test_a_step_that_left_out_too_much_is_made_again(monkeypatch, factored, model):
    monkeypatch.setattr(interior_step, "FAINT", 30)
    X, y = tall(model)
    assert_optimal(model.fit(X, y), X, y)
    assert factored[0] < 0.1
    assert factored[1] == 1
    assert len(factored) < 40


@pytest.mark.parametrize("model", MODELS)
def test_recentred_steps_need_fewer_factors(monkeypatch, factored, model):
    X, y = tall(model)
    counts = []
    for solves in np.inf, 0.1:
        monkeypatch.setattr(interior_step, "SOLVES_PER_CORRECTION", solves)
        factored.clear()
        assert_optimal(model.fit(X, y), X, y)
        counts.append(len(factored))
    assert counts[1] < counts[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error")
def test_a_hard_margin_is_not_lost_to_the_rounding_of_its_tight_samples(seed):
    X = np.random.default_rng(seed).normal(size=(90, 30)) + 1
    y = X[:, 0] > 1
    peer = SVC(kernel="linear", C=1e6, tol=1e-9).fit(X, y)
    model = L1SVMCODER(penalty="l2", C=100, tol=1e-9).fit(1e4 * X, y)
    hard_margin = 0.5 * np.square(peer.coef_ / 1e4).sum()
    assert values(model, 1e4 * X, y) == pytest.approx(hard_margin, rel=1e-4, abs=0)
    assert model.dual_gap_ <= 1e-9 * values(model, 1e4 * X, y)


@pytest.mark.parametrize("in_place", [False, True])
def test_a_factor_starts_again_from_the_matrix_after_a_failed_attempt(in_place):
    rows = np.random.default_rng(0).normal(size=(280, 300))
    matrix = rows.T @ rows - 1e-8 * np.eye(300)
    given, right_side = matrix.copy(), matrix @ rows[0]
    assert_allclose(matrix @ Factor(given, in_place).solve(right_side), right_side, atol=1e-5)
    assert np.array_equal(given, matrix) != in_place


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(60, 30), (60, 200)])
@pytest.mark.filterwarnings("error")
def test_an_unpenalised_feature_of_one_class_does_not_run_away(factored, shape, seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=shape)
    y = np.sign(X[:, 1:6].sum(axis=1))
    X[:, 0] = (y > 0) & (random.random(60) < 0.3)
    model = L1SVMCODER(C=1e4, penalty_weights=np.arange(shape[1]) > 0, tol=1e-8)
    weights = 10 ** random.uniform(-2, 2, 60)
    assert_optimal(model.fit(X, y, sample_weight=weights), X, y, weights)
    assert np.abs(model.coef_).max() < 1e4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("error")
def test_unpenalised_features_still_grow_where_the_fit_needs_their_difference(factored, seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(100, 10))
    y = np.sign(X[:, 0] + random.normal(size=100))
    model = L1SVMCODER(penalty_weights=np.arange(10) > 1, tol=1e-6)
    expected = minima(model, X, y)
    # The two columns span what they did, so the minimum stays.
    X[:, 0] = X[:, 1] + 1e-4 * X[:, 0]
    assert_allclose(values(model.fit(X, y), X, y), expected, rtol=1e-6)


def test_steps_that_crawl_are_given_up_only_a_few_times(monkeypatch, factored):
    monkeypatch.setattr(interior, "TRIAL_STEPS", 1)
    monkeypatch.setattr(interior, "CRAWLING", -1)
    tries, model = calls_of(monkeypatch, interior, "solve"), L1SVMCODER(tol=1e-10)
    X, y = tall(model)
    assert_optimal(model.fit(X, y), X, y)
    assert [is_patient for *_, is_patient in tries[:4]] == [False, False, False, True]


def test_steps_that_run_out_early_are_not_taken_again_by_qr(monkeypatch, factored):
    monkeypatch.setattr(interior, "MOST_STEPS", 2)
    monkeypatch.setattr(interior, "UNMET", 0)
    monkeypatch.setattr(interior, "LATE", 0)
    steppers, model = calls_of(monkeypatch, interior, "Stepper"), L1SVMCODER()
    model.fit(*tall(model))
    assert steppers
    assert not any(by_qr for *_, by_qr in steppers)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_rare_levels_do_not_cost_a_polish_each(monkeypatch, factored, seed):
    random = np.random.default_rng(seed)
    numbers = random.normal(size=(3000, 1)) + 0.05 * random.normal(size=(3000, 4))
    levels = sparse.eye(600, format="csr")[random.integers(600, size=3000)]
    X = sparse.hstack([100 * numbers, levels], format="csr")
    y = numbers[:, 0] + 0.05 * random.normal(size=3000) > 0
    polishes = calls_of(monkeypatch, interior, "solve")
    assert_optimal(L1SVMCODER(C=100).fit(X, y), X, y)
    assert len(polishes) <= 5


@pytest.mark.parametrize("l1_ratio", [1e-9, 1e-12])
def test_a_faint_l1_term_does_not_empty_the_polished_model(factored, l1_ratio):
    random = np.random.default_rng(0)
    X = random.normal(size=(500, 30)) + 3 * random.normal(size=(500, 1))
    y = 1e4 * (X[:, 0] + random.normal(size=500))
    settings = {"quantile": 0.1, "alpha": 1e-4, "tol": 1e-6, "max_iter": 5}
    model = QuantileCODER(l1_ratio=l1_ratio, **settings).fit(X, y)
    ridge = QuantileCODER(l1_ratio=0, **settings).fit(X, y)
    assert values(model, X, y) == pytest.approx(values(model, X, y, at=ridge), rel=2e-6)
