"""X with columns far from zero, against the same data centred and dense."""

import numpy as np
import pytest
from cases import STORAGES, stored
from numpy.testing import assert_allclose
from reference import assert_optimal, values
from sklearn.base import is_classifier
from sklearn.linear_model import Lasso, LassoCV

from sklearn_coder import L1SVMCODER, LassoCODER, LassoCODERCV, QuantileCODER, VRCODERClassifier
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.matrix import LocalMatrix

N, FAR = 2000, 1e6
ALPHAS = [0.1, 1e-3]


@pytest.fixture(params=["csr", "csc"])
def storage(request):
    return request.param


@pytest.fixture(params=["float32", "faint zeros"])
def data(request, storage):
    """X, X near zero, y and weights. Rows of faint weight may keep the column from being full."""
    random, weights = np.random.default_rng(0), np.ones(N)
    X = random.normal(size=(N, 30)) * (random.random((N, 30)) < 0.02)
    X[:, 0] = FAR + random.normal(size=N)
    X = X.astype(np.float32).astype(float)
    y = X[:, 0] - FAR + X[:, 1] + 0.02 * random.normal(size=N)
    if request.param == "faint zeros":
        X[::100, 0], weights[::100] = 0, 1e-18
    dtype = np.float32 if request.param == "float32" else np.float64
    return stored(X, storage, dtype), X - FAR * (np.arange(30) == 0), y, weights


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_gap_through_a_gram_matrix_is_a_bound(data):
    X, near, y, weights = data

    def objective(model, shift):
        coef = model.coef_.astype(float)
        residual = y - near @ coef - (float(model.intercept_) + shift * coef[0])
        return np.average(residual**2, weights=weights) / 2 + model.alpha * np.abs(coef).sum()

    ours = LassoCODER(1e-3, precompute=True, tol=1e-9).fit(X, y, weights)
    best = Lasso(1e-3, tol=1e-13).fit(near, y, weights)
    assert objective(ours, FAR) - objective(best, 0) <= ours.dual_gap_ + 1e-11
    assert_allclose(ours.coef_, best.coef_, atol=1e-4)


@pytest.mark.filterwarnings("ignore:LassoCODERCV did not converge")
def test_the_test_errors_keep_their_digits(data):
    X, near, y, weights = data
    ours = LassoCODERCV(alphas=ALPHAS, tol=1e-9).fit(X, y, weights)
    theirs = LassoCV(alphas=ALPHAS, tol=1e-13).fit(near, y, weights)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("near", [0, 5])
def test_many_far_columns_among_constant_ones_give_the_model_of_centred_ones(storage, near):
    random = np.random.default_rng(0)
    X, weights = random.normal(size=(80, 40)), random.integers(0, 3, 80)
    X[:, 7::8] = 0.1
    y = X[:, ::3] @ random.normal(size=14) + random.normal(size=80)
    shift = np.where(np.arange(40) < near, 0, FAR * random.uniform(1, 9, 40))
    ours = LassoCODER(0.01, tol=1e-11).fit(stored(X + shift, storage), y, weights)
    theirs = Lasso(0.01, tol=1e-13).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X + shift), theirs.predict(X), atol=1e-5)
    assert not ours.coef_[7::8].any()


def test_sparse_columns_that_are_full_in_the_weighted_rows_alone_are_centred_too(storage):
    random, X, y = np.random.default_rng(0), np.zeros((N, 100)), np.zeros(N)
    near, y[:20] = random.normal(size=(20, 100)), random.normal(size=20)
    X[:20] = near + FAR
    ours = LassoCODER(0.05, tol=1e-11).fit(stored(X, storage), y, np.arange(N) < 20)
    theirs = Lasso(0.05, tol=1e-13, max_iter=10**5).fit(near, y[:20])
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("far", [1, 300])
def test_paths_on_wide_data_with_far_columns_give_the_errors_of_centred_ones(storage, far):
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 300))
    y = X[:, :4] @ [2, -1, 1, 1] + 0.3 * random.normal(size=60)
    moved, grid = stored(X + FAR * (np.arange(300) < far), storage), {"alphas": 30, "eps": 0.05}
    ours = LassoCODERCV(tol=1e-10, **grid).fit(moved, y)
    theirs = LassoCV(alphas=ours.alphas_, tol=1e-13, max_iter=10**5).fit(X, y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("far", [1, 6])
@pytest.mark.parametrize("models", [1, 3])
def test_the_products_of_a_certificate_keep_their_digits(storage, far, models):
    random, weights = np.random.default_rng(0), np.full(64, 1 / 64)
    # Whole numbers, so that the shift and the means are exact.
    X, y = random.integers(-9, 9, (64, 6)), random.normal(size=64)
    moved, coefs = X + 2**40 * (np.arange(6) < far), random.normal(size=(models, 6))
    design = DataDesign(LocalMatrix.wrap(stored(moved, storage)), weights, True)
    squares, products = design.many_residual_products(coefs, y, weights)
    centred = X - X.mean(axis=0)
    residuals = y - coefs @ centred.T
    assert_allclose(squares, residuals**2 @ weights, rtol=1e-12)
    assert_allclose(products, weights * residuals @ centred, atol=1e-11)


def in_mixed_units(X, random):
    d = X.shape[1]
    return ((X + 3 * random.normal(size=d)) * 10 ** random.uniform(-2, 3, d)).astype(np.float32)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("error")
def test_a_float32_logistic_fit_is_polished_on_x_and_not_on_its_rounded_copy(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(700, 120))
    y = X @ random.normal(size=120) > 0
    X = in_mixed_units(X, random)
    model = VRCODERClassifier(penalty="l1", C=1e4, random_state=0)
    model.fit(X, y)
    assert model.dual_gap_ <= 1.01 * model.tol * values(model, X, y)


@pytest.mark.parametrize("model", [L1SVMCODER(C=100), QuantileCODER(alpha=1e-5)])
@pytest.mark.filterwarnings("error")
def test_a_float32_linear_program_is_polished_on_x_and_not_on_its_rounded_copy(model):
    random = np.random.default_rng(0)
    X = random.normal(size=(1000, 200))
    y = X[:, :5].sum(axis=1) + 2 * random.normal(size=1000)
    X = in_mixed_units(X, random)
    y = y > 0 if is_classifier(model) else y
    assert_optimal(model.fit(X, y), X, y)


@pytest.mark.parametrize("apart", [1, 1e-4])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_objective_of_a_float32_lasso_is_that_of_its_rounded_model(apart):
    """Near columns have large coefficients, whose rounding adds more than a first-order term."""
    common, signal, noise = np.random.default_rng(0).normal(size=(3, 200))
    X = np.column_stack([common, common + apart * signal]).astype(np.float32)
    y = signal + 1e-2 * noise
    model = LassoCODER(1e-12, tol=1e-10, max_iter=5, precompute=False).fit(X, y)
    coef = model.coef_.astype(float)
    objective = np.mean((y - X @ coef - model.intercept_) ** 2) / 2 + 1e-12 * np.abs(coef).sum()
    assert_allclose(model.history_["objective"][-1], objective, rtol=1e-9)
