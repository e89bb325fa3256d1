"""Many targets are solved in batches, and each must be as good as if it were fitted alone."""

import numpy as np
import pytest
from cases import MODELS, noisy_data, stored
from numpy.testing import assert_allclose
from reference import assert_optimal, values
from sklearn import config_context, linear_model

from sklearn_coder import ElasticNetCODER, LassoCODER
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.solvers import driver, targets


def many_targets(n=40, d=8, count=19):
    """Column 1 is empty and column 2 constant. Target 0 is constant, and the others' sizes vary."""
    X, random = noisy_data(MODELS["lasso"], n, d)[0], np.random.default_rng(0)
    X[:, 1], X[:, 2] = 0, 3
    y = X @ (random.normal(size=(d, count)) * (random.random((d, count)) < 0.4))
    y = (y + random.normal(size=y.shape) + 2) * np.geomspace(0.1, 10, count)
    y[:, 0] = 5
    return X, y


@pytest.fixture
def driven(monkeypatch):
    """An entry for each solve that was left to the driver. Batches hold 8 targets."""
    calls, solve = [], driver.solve
    monkeypatch.setattr(driver, "solve", lambda *args: calls.append(1) or solve(*args))
    monkeypatch.setattr(targets, "BATCH_ENTRIES", 0)
    return calls


@pytest.mark.parametrize("storage", ["C", "F", "csr", "csc64"])
@pytest.mark.parametrize("shape", [(40, 8), (12, 20)])
@pytest.mark.parametrize(
    "settings",
    [{"l1_ratio": 1.0}, {"positive": True}, {"fit_intercept": False}, {"selection": "random"}],
)
def test_batches_give_scikit_learns_models(driven, storage, shape, settings):
    X, y = many_targets(*shape)
    y = y[:, 1:]  # Old versions of scikit-learn warn on a constant target.
    weights = np.arange(len(y)) % 3.0
    ours = ElasticNetCODER(0.05, tol=1e-11, **settings).fit(stored(X, storage), y, weights)
    theirs = linear_model.ElasticNet(0.05, tol=1e-13, max_iter=10**6, **settings).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)
    assert not driven


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_each_targets_record_is_that_of_its_stored_model(driven, dtype, storage, l1_ratio):
    X, y = many_targets()
    model = ElasticNetCODER(0.1, l1_ratio=l1_ratio, penalty_weights=np.arange(1.0, 9))
    assert_optimal(model.fit(stored(X, storage, dtype), y), X, y)
    last = np.concatenate([history[-1:] for history in model.history_])
    assert_allclose(last["objective"], values(model, X, y), rtol=1e-11, atol=1e-20)
    assert (last["gap"] == model.dual_gap_).all() and model.coef_.dtype == dtype
    assert not driven


@pytest.mark.parametrize("storage", ["C", "csr"])
def test_far_and_dropped_columns_keep_their_places(driven, storage):
    X, y = many_targets()
    X[:, 4] += 1e5
    X = np.hstack([np.zeros((len(X), 30)), X])
    assert_optimal(LassoCODER(0.05).fit(stored(X, storage), y), X, y)
    assert not driven


def test_a_target_that_fails_its_certificate_goes_to_the_driver(driven, monkeypatch):
    X, y = many_targets()
    solve_each = targets.QuadraticSolver.solve_each

    def spoilt(solver, model, gradients, points):
        work = solve_each(solver, model, gradients, points)
        points[-1, 0] += 10
        return work

    monkeypatch.setattr(targets.QuadraticSolver, "solve_each", spoilt)
    assert_optimal(LassoCODER(0.05).fit(X, y), X, y)
    assert len(driven) == 3


def test_terms_that_cancel_are_not_certified_through_the_gram_matrix(driven):
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 1)) + 1e-4 * random.normal(size=(30, 2))
    y = np.outer(X @ [1e4, -1e4], np.arange(1, 11)) + random.normal(size=(30, 10))
    assert_optimal(LassoCODER(1e-7).fit(X, y), X, y)
    assert len(driven) == 10


@pytest.mark.parametrize("size", [1.0, -1e6, 1e308])
def test_warm_starts_good_and_wild_end_at_the_optimum(size):
    X, y = many_targets()
    model = ElasticNetCODER(0.2, warm_start=True).fit(X, y)
    model.coef_[3, 3:] = size
    assert_optimal(model.set_params(alpha=0.05, positive=True).fit(X, y), X, y)


def test_a_warm_start_at_the_optimum_spares_passes():
    X, y = many_targets()
    model = LassoCODER(0.01, warm_start=True)
    cold = model.fit(X, y).n_passes_.sum()
    assert model.fit(X, y).n_passes_.sum() < 0.7 * cold


@pytest.mark.parametrize("settings", [{"polish": False}, {"precompute": False}, {"alpha": 0.0}])
def test_settings_that_a_batch_cannot_follow_are_left_to_the_driver(driven, settings):
    X, y = many_targets()
    assert_optimal(LassoCODER(0.05).set_params(**settings).fit(X, y), X, y)
    assert len(driven) == y.shape[1]


def test_a_batch_needs_room_for_its_gram_matrix(driven):
    X, y = many_targets()
    with config_context(working_memory=1e-3):
        assert_optimal(LassoCODER(0.05).fit(X, y), X, y)
    assert len(driven) == y.shape[1]


@pytest.mark.parametrize(("alpha", "wholes"), [(0.002, 1), (0.03, 1), (0.5, 0)])
def test_a_few_targets_share_a_gram_matrix_only_if_each_needs_much_of_it(
    monkeypatch, alpha, wholes
):
    random, calls, whole_gram = np.random.default_rng(0), [], DataDesign.whole_gram
    X = random.normal(size=(3000, 600))
    X += 0.7 * np.roll(X, 1, axis=1)
    y = X[:, :6] + random.normal(size=(3000, 6))
    monkeypatch.setattr(DataDesign, "whole_gram", lambda *a: calls.append(1) or whole_gram(*a))
    ours = LassoCODER(alpha, tol=1e-11).fit(X, y)
    assert_allclose(ours.coef_, linear_model.Lasso(alpha, tol=1e-12).fit(X, y).coef_, atol=1e-5)
    assert len(calls) == wholes


def test_a_late_target_that_is_too_large_is_refused():
    X, y = many_targets()
    y[3, -1] = 1e200
    with pytest.raises(ValueError, match="y contains a value too large"):
        LassoCODER().fit(X, y)
