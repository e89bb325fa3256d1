"""A quadratic goes over to the Gram form where the residual form proves dearer."""

import numpy as np
import pytest
from cases import calls_of
from reference import assert_optimal, values
from scipy import sparse
from sklearn import config_context
from sklearn.ensemble import RandomTreesEmbedding

from sklearn_coder import ElasticNetCODER, LassoCODER, LinearSVCCODER, lasso_path
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers import svm_dual
from sklearn_coder.solvers.ledger import Ledger
from sklearn_coder.solvers.options import Options


@pytest.fixture
def purchases(monkeypatch):
    return calls_of(monkeypatch, Ledger, "buy")


@pytest.fixture(scope="module")
def leaves():
    """A forest's leaves on two features, which overlap in many ways, and a noisy target."""
    random = np.random.default_rng(0)
    points = random.normal(size=(700, 2))
    X = RandomTreesEmbedding(40, random_state=0).fit_transform(points)
    return X, np.sin(points[:, 0]) + random.normal(size=700)


def assert_meets_its_conditions(X, y, alpha, coef, intercept=0.0):
    """No pull passes the L1 bound, and those on the support meet it."""
    pulls = X.T @ (y - X @ coef - intercept) / (len(y) * alpha)
    assert np.abs(pulls).max() <= 1 + 1e-5
    assert pulls[coef != 0] == pytest.approx(np.sign(coef[coef != 0]), abs=1e-4)


def test_a_forest_s_leaves_take_a_fraction_of_the_passes(leaves, purchases):
    bought, kept = (LassoCODER(1e-4, tol=1e-9, precompute=each) for each in ("auto", False))
    kept.fit(*leaves)
    assert not purchases
    bought.fit(*leaves)
    assert purchases
    assert_meets_its_conditions(*leaves, 1e-4, bought.coef_, bought.intercept_)
    assert bought.history_["passes"][-1] < kept.history_["passes"][-1] / 3


def test_a_path_buys_only_a_few_times(leaves, purchases):
    alphas, coefs, _ = lasso_path(*leaves, alphas=np.geomspace(1e-2, 1e-4, 60), tol=1e-9)
    assert 1 <= len(purchases) <= 3
    for alpha, coef in zip(alphas, coefs.T, strict=True):
        assert_meets_its_conditions(*leaves, alpha, coef)


def test_no_gram_matrix_is_bought_beyond_working_memory(leaves, purchases):
    with config_context(working_memory=1):
        model = LassoCODER(1e-4, tol=1e-9).fit(*leaves)
    assert np.count_nonzero(model.coef_) > 2**7.5
    assert not purchases


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_nearly_orthogonal_columns_stay_in_residual_form(purchases, l1_ratio):
    random = np.random.default_rng(0)
    X = sparse.random(4000, 1000, 0.003, "csc", random_state=0, data_rvs=random.standard_normal)
    y = X @ random.normal(size=1000)
    model = ElasticNetCODER(1e-4, l1_ratio=l1_ratio).fit(X, y)
    assert np.count_nonzero(model.coef_) > 700
    assert not purchases
    assert_optimal(model, X, y)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_an_svm_s_dual_on_leaves_takes_a_fraction_of_the_passes(
    monkeypatch, leaves, purchases, loss
):
    X, y = leaves[0][:500], leaves[1][:500] > 0
    bought = LinearSVCCODER(loss=loss, C=100, tol=1e-8).fit(X, y)
    assert len(purchases) == 1
    monkeypatch.setattr(svm_dual, "PRICE_SHARE", np.inf)
    kept = LinearSVCCODER(loss=loss, C=100, tol=1e-8).fit(X, y)
    assert values(bought, X, y) == pytest.approx(values(kept, X, y), rel=2e-8)
    assert bought.n_passes_ < kept.n_passes_ / 2


def test_purchases_for_one_support_grow_rare(leaves, purchases):
    ledger, matrix = Ledger(Options(tol=1e-4, max_iter=1)), LocalMatrix.wrap(leaves[0])
    for _ in range(1000):
        ledger.open(matrix, np.arange(300))
        ledger.charge(2e7)
        if ledger.left < 0:
            ledger.buy()
    assert 5 <= len(purchases) <= 15
