"""On wide data a weak L1 penalty is reached in stages, which change the way and not the end."""

import numpy as np
import pytest
from reference import values
from scipy import sparse
from sklearn.linear_model import ElasticNet, LassoLars

from sklearn_coder import ElasticNetCODER, LassoCODER
from sklearn_coder.solvers import stages


def correlated(n=40, d=600):
    """Each column is much like the one before. Returns X, y and the alpha of the empty model."""
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d))
    for j in range(1, d):
        X[:, j] = 0.9 * X[:, j - 1] + 0.4 * X[:, j]
    y = X[:, ::30].sum(axis=1) + random.normal(size=n)
    return X, y, np.abs(X.T @ (y - y.mean())).max() / n


@pytest.fixture
def staged(monkeypatch):
    """For each round, whether it worked on a stronger penalty."""
    rounds, choose = [], stages.Stages.next

    def record(self, status):
        stage = choose(self, status)
        rounds.append(stage is not self.problem)
        return stage

    monkeypatch.setattr(stages.Stages, "next", record)
    return rounds


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
@pytest.mark.parametrize("precompute", ["auto", False])
def test_the_last_stage_is_the_lasso_of_lars(staged, storage, precompute):
    X, y, largest = correlated()
    model = LassoCODER(alpha=largest / 3000, tol=1e-12, precompute=precompute).fit(storage(X), y)
    np.testing.assert_allclose(model.coef_, LassoLars(model.alpha).fit(X, y).coef_, atol=1e-6)
    assert any(staged) and not staged[-1]


@pytest.mark.parametrize("settings", [{"l1_ratio": 0.8}, {"l1_ratio": 1, "positive": True}])
def test_a_ridge_term_or_a_sign_leaves_the_gap_a_bound(staged, settings):
    X, y, largest = correlated()
    model = ElasticNetCODER(alpha=largest / 300, tol=1e-8, **settings).fit(X, y)
    peer = ElasticNet(model.alpha, tol=1e-12, max_iter=10**6, **settings).fit(X, y)
    assert values(model, X, y) - values(model, X, y, at=peer) <= model.dual_gap_ + 1e-14
    assert any(staged)


def test_the_rounds_go_with_the_logarithm_of_the_penalty():
    X, y, largest = correlated(120, 3000)
    model = LassoCODER(alpha=largest / 1e5, tol=1e-6).fit(X, y)
    assert model.n_iter_ <= 2 * np.log(1e5) / np.log(stages.FALL)


def test_each_warm_fit_has_its_own_stages(staged):
    X, y, largest = correlated()
    model = LassoCODER(tol=1e-12, warm_start=True)
    for alpha in largest / 60, largest / 6000:
        staged.clear()
        model.set_params(alpha=alpha).fit(X, y)
        np.testing.assert_allclose(model.coef_, LassoLars(alpha).fit(X, y).coef_, atol=1e-6)
        assert any(staged)


@pytest.mark.parametrize("alpha", [1e-30, 1e-300])
def test_a_vanishing_penalty_takes_few_stages_where_y_cannot_be_fitted(staged, alpha):
    X, y, _ = correlated()
    X, y = np.vstack([X, X]), np.append(y, y + 1)
    model = LassoCODER(alpha=alpha, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(np.abs(model.predict(X) - y), 0.5, atol=1e-6)
    assert 0 < sum(staged) < 30


def test_tall_data_has_no_stages(staged):
    X, y, largest = correlated(300, 200)
    LassoCODER(alpha=largest / 10_000).fit(X, y)
    assert staged and not any(staged)
