"""Problems get the cheaper of the Gram and residual forms, and the same answer from both."""

import numpy as np
import pytest
from cases import calls_of
from reference import allowed_gaps, rounding, values
from scipy import sparse
from sklearn import linear_model

from sklearn_coder import ElasticNetCODER, LassoCODER, VRCODERClassifier, enet_path
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers import forms
from sklearn_coder.solvers.least_squares import LeastSquaresMethod
from sklearn_coder.solvers.model_columns import ModelColumns


@pytest.fixture
def gram_widths(monkeypatch):
    """The width of each Gram matrix that is formed."""
    widths, gram = [], LocalMatrix.gram

    def record(self, columns, *args):
        widths.append(len(columns))
        return gram(self, columns, *args)

    monkeypatch.setattr(LocalMatrix, "gram", record)
    return widths


def regression(n, d, order="F", shared=0.0):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d)) + shared * random.normal(size=(n, 1))
    return np.asarray(X, order=order), X[:, :10].sum(axis=1) + random.normal(size=n)


def assert_matches_scikit_learn(model, X, y, weights=None):
    names = ("alpha", "l1_ratio", "fit_intercept", "positive")
    settings = {name: getattr(model, name) for name in names}
    peer = linear_model.ElasticNet(tol=1e-13, max_iter=10**6, precompute=True, **settings)
    peer.fit(X, y, weights)
    model.fit(X, y, weights)
    data = model, X, y, weights
    error = values(*data) - values(*data, at=peer)
    assert error <= model.dual_gap_ + rounding(*data)
    assert model.dual_gap_ <= allowed_gaps(*data)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mean", [0, 20, 1e5])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 1}, {"positive": True}])
def test_independent_columns_need_no_large_gram_matrix(
    gram_widths, order, mean, is_weighted, settings
):
    X, y = regression(2000, 500, order)
    X[:, 3] = 1
    weights = np.arange(len(y)) % 5 if is_weighted else None
    model = ElasticNetCODER(alpha=0.002, tol=1e-8, **settings)
    assert_matches_scikit_learn(model, X + mean, y, weights)
    assert max(gram_widths) <= forms.PROBED_COLUMNS


@pytest.mark.parametrize(("decay", "needs_gram"), [(0.0, False), (0.6, True)])
def test_many_small_cosines_add_up_to_the_gram_form(monkeypatch, gram_widths, decay, needs_gram):
    scores, y = regression(3000, 384)
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(384, 384)))[0]
    X = np.asfortranarray(scores * np.arange(1, 385) ** (-decay / 2) @ axes)
    assert np.abs(np.corrcoef(X[:, :32].T) - np.eye(32)).max(axis=1).mean() < 0.2
    trials = calls_of(monkeypatch, LeastSquaresMethod, "_residual_model")
    assert_matches_scikit_learn(LassoCODER(alpha=1e-3, tol=1e-8), X, y)
    assert (max(gram_widths) > forms.PROBED_COLUMNS) == needs_gram == (not trials)


def test_correlated_columns_go_straight_to_the_gram_form(gram_widths):
    X, y = regression(1000, 300, shared=2)
    assert_matches_scikit_learn(LassoCODER(alpha=0.01, tol=1e-10), X, y)
    assert gram_widths == [forms.PROBED_COLUMNS, int(forms.SCOUTS * 300), 300]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 1}, {"positive": True}])
def test_few_correlated_columns_can_release_the_others(gram_widths, order, is_weighted, settings):
    X, y = regression(2000, 500, order, shared=1)
    weights = np.arange(len(y)) % 5 if is_weighted else None
    assert_matches_scikit_learn(ElasticNetCODER(alpha=0.5, tol=1e-8, **settings), X, y, weights)
    assert max(gram_widths) < X.shape[1]


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("mean", [0, 1e5])
def test_columns_that_scouts_do_not_release_get_the_whole_gram_matrix(gram_widths, mean, polish):
    X, y = regression(2000, 400, shared=1)
    assert_matches_scikit_learn(LassoCODER(alpha=0.002, tol=1e-10, polish=polish), X + mean, y)
    assert gram_widths[-2:] == [int(forms.SCOUTS * 400), 400]


def test_redundant_scouts_show_that_the_whole_gram_matrix_is_not_needed(gram_widths):
    X, y = regression(4000, 400)
    X = X.cumsum(axis=1)
    y += X[:, 20::40] @ np.resize([1.0, -1.0], 10)
    assert_matches_scikit_learn(LassoCODER(alpha=0.5, tol=1e-8), X, y)
    assert max(gram_widths) < X.shape[1]


def test_a_ridge_model_needs_all_features_and_sends_no_scouts(gram_widths):
    X, y = regression(2000, 400, shared=1)
    ElasticNetCODER(alpha=0.5, l1_ratio=0).fit(X, y)
    assert gram_widths == [forms.PROBED_COLUMNS, 400]


@pytest.mark.parametrize(("order", "mean"), [("C", 0), ("F", 0), ("F", 1e5)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_strong_ridge_term_needs_no_large_gram_matrix(gram_widths, order, mean, is_weighted):
    X, y = regression(200, 700, order, shared=0.8)
    weights = np.arange(len(y)) % 5 if is_weighted else None
    model = ElasticNetCODER(alpha=5.0, l1_ratio=0.002, tol=1e-10, positive=is_weighted)
    assert_matches_scikit_learn(model, X + mean, y, weights)
    assert max(gram_widths) < 300 < 2 * np.count_nonzero(model.coef_)


@pytest.mark.parametrize("settings", [{"l1_ratio": 1 - 1e-6}, {"precompute": True}])
def test_a_faint_ridge_term_or_the_user_keeps_the_gram_form(gram_widths, settings):
    X, y = regression(300, 700, shared=1)
    assert_matches_scikit_learn(ElasticNetCODER(alpha=0.03, tol=1e-10, **settings), X, y)
    assert max(gram_widths) > 300


def test_a_few_huge_columns_keep_the_gram_form_under_a_ridge_term():
    X, y = regression(150, 400, shared=1)
    X[:, :100] *= 1e4
    model = ElasticNetCODER(l1_ratio=0).fit(X, y)
    np.testing.assert_allclose(
        model.predict(X), linear_model.Ridge(alpha=150).fit(X, y).predict(X), atol=1e-3
    )
    assert model.n_passes_ < 50


def test_a_path_goes_back_to_the_gram_form_as_its_ridge_term_fades(gram_widths):
    X, y = regression(250, 400, shared=1)
    alphas = np.geomspace(100, 1e-4, 13)
    coefs = enet_path(X, y, l1_ratio=0, alphas=alphas, tol=1e-8)[1]
    peer = linear_model.Ridge(alpha=250 * alphas[-1], fit_intercept=False).fit(X, y)
    np.testing.assert_allclose(coefs[:, -1], peer.coef_, atol=1e-6)
    assert gram_widths


@pytest.mark.parametrize("shape", [(200, 700), (1500, 1200)])
@pytest.mark.parametrize("mean", [0, 1e5])
def test_a_large_logistic_model_with_a_ridge_term_needs_no_gram_matrix(gram_widths, mean, shape):
    X, y = regression(*shape, "C")
    model = VRCODERClassifier(C=0.1, penalty="l2", random_state=0).fit(X + mean, y > 0)
    peer = linear_model.LogisticRegression(C=0.1, tol=1e-10, max_iter=10**4).fit(X, y > 0)
    error = values(model, X + mean, y > 0) - values(model, X, y > 0, at=peer)
    assert error <= model.dual_gap_ + 1e-8
    assert not gram_widths


def test_a_logistic_model_whose_ridge_term_is_no_help_comes_to_the_gram_form(gram_widths):
    X, y = regression(500, 250, "C")
    X = X.cumsum(axis=1)
    model = VRCODERClassifier(C=100, penalty="l2", tol=1e-8, random_state=0).fit(X, y > 0)
    peer = linear_model.LogisticRegression(C=100, solver="newton-cholesky", tol=1e-12).fit(X, y > 0)
    assert values(model, X, y > 0) - values(model, X, y > 0, at=peer) <= model.dual_gap_ + 1e-8
    assert gram_widths


def test_on_tall_collinear_columns_it_wastes_few_passes_first():
    X, y = regression(2000, 40, "C")
    random = np.random.default_rng(1)
    X = X @ random.normal(size=(40, 400)) + 0.01 * random.normal(size=(2000, 400))
    assert VRCODERClassifier("elasticnet", C=10, random_state=0).fit(X, y > 0).n_passes_ < 120


def test_without_an_l1_term_it_tries_no_passes_on_tall_columns(monkeypatch):
    X, y = regression(500, 250, "C")
    X, copies = X.cumsum(axis=1), calls_of(monkeypatch, ModelColumns, "weighted")
    VRCODERClassifier(C=100, penalty="l2", random_state=0).fit(X, y > 0)
    assert not copies
    VRCODERClassifier("elasticnet", C=100, l1_ratio=0.01, random_state=0).fit(X, y > 0)
    assert copies


def test_passes_that_prove_slow_give_way_to_the_gram_form(gram_widths):
    X, y = regression(300, 300)
    assert_matches_scikit_learn(LassoCODER(alpha=0.0005, tol=1e-6), X, y)
    assert gram_widths[0] == forms.PROBED_COLUMNS < max(gram_widths)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e90, 1e152])
def test_columns_read_in_place_may_have_any_scale(scale, fit_intercept):
    X, y = regression(400, 30)
    X += 2
    peer = linear_model.Lasso(0.05, fit_intercept=fit_intercept, tol=1e-13, max_iter=10**5)
    model = LassoCODER(0.05 * scale, fit_intercept=fit_intercept, precompute=False, tol=1e-10)
    np.testing.assert_allclose(
        scale * model.fit(scale * X, y).coef_, peer.fit(X, y).coef_, atol=1e-6
    )


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_gram_matrix_and_its_factor_fit_in_a_copy_of_sparse_x_and_some_vectors(gram_widths, form):
    random = np.random.default_rng(0)
    X = sparse.random(3000, 600, 0.05, form, random_state=0)
    y = X @ random.normal(size=600) + random.normal(size=3000)
    assert np.count_nonzero(LassoCODER(alpha=1e-4).fit(X, y).coef_) > 500
    room = X.data.nbytes + X.indices.nbytes + 32 * 8 * sum(X.shape)
    assert 2 * 8 * max(gram_widths, default=0) ** 2 <= room
