"""Weights, degenerate data and bad scaling: values that have broken similar libraries."""

import numpy as np
import pytest
from cases import (
    ALL_MODELS,
    CLASSIFIERS,
    CV_MODELS,
    ESTIMATORS,
    LEAST_SQUARES,
    MODELS,
    PATHS,
    REGRESSORS,
    assert_same_model,
    at_strength,
    each,
    noisy_data,
    small_data,
    stored,
    target_for,
    variant,
)
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    allowed_gaps,
    assert_optimal,
    fit_and_tell_if_warned,
    minima,
    values,
)
from scipy.optimize import nnls
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import scale

from sklearn_coder import L1SVMCODER, VRCODERClassifier, enet_path, lasso_path

pytestmark = pytest.mark.filterwarnings("error")
dense_and_sparse = pytest.mark.parametrize("storage", ["C", "csc", "csr"])
WEIGHTS = np.random.RandomState(1).randint(10, size=30)


def test_l1_hinge_reaches_the_optimum_of_the_lp():
    model = L1SVMCODER()
    X, y = small_data(model)
    assert_allclose(values(model.fit(X, y), X, y), minima(model, X, y), rtol=1e-4)


def halves(rows):
    """Two folds that keep all the copies of a row together."""
    return [(np.flatnonzero(rows % 2 == k), np.flatnonzero(rows % 2 != k)) for k in (0, 1)]


@pytest.mark.parametrize(
    ("model", "settings"),
    [(name, {}) for name in ALL_MODELS]
    + [(name, {"class_weight": "balanced"}) for name in CLASSIFIERS],
    indirect=["model"],
)
def test_whole_weights_are_repeated_rows(model, settings):
    X, y = small_data(model)
    rows = np.repeat(np.arange(30), WEIGHTS)
    repeated = clone(model.set_params(tol=1e-8, **settings))
    if has_grid := "cv" in model.get_params():
        model.set_params(cv=halves(np.arange(30)))
        repeated.set_params(cv=halves(rows))
    model.fit(X, y, WEIGHTS)
    repeated.fit(X[rows], y[rows])
    assert_allclose(values(model, X, y, WEIGHTS), values(repeated, X[rows], y[rows]), rtol=1e-6)
    assert_optimal(model, X, y, WEIGHTS)
    if has_grid:
        grid = "Cs_" if is_classifier(model) else "alphas_"
        assert_allclose(getattr(model, grid), getattr(repeated, grid), rtol=1e-9)


@pytest.mark.parametrize("path", [lasso_path, enet_path])
def test_whole_weights_give_a_path_the_grid_of_repeated_rows(path):
    X, y = small_data()
    repeated = path(X.repeat(WEIGHTS, axis=0), y.repeat(WEIGHTS), alphas=4)
    assert_allclose(path(X, y, alphas=4, sample_weight=WEIGHTS)[0], repeated[0], rtol=1e-12)


@each(ALL_MODELS)
def test_weights_times_ten_leave_regressors_alone_and_multiply_c(model):
    X, y = small_data(model)
    model = other = variant(model, tol=1e-8)
    if is_classifier(model):
        model, other = at_strength(model, 0.1), at_strength(model, 1.0)
    other = clone(other).fit(X, y, WEIGHTS)
    model.fit(X, y, 10 * WEIGHTS)
    assert_allclose(values(other, X, y, WEIGHTS, at=model), values(other, X, y, WEIGHTS), rtol=1e-6)


@each(ALL_MODELS)
@pytest.mark.parametrize("polish", [True, False])
def test_one_heavy_sample_converges(model, polish):
    X, y = small_data(model)
    weights = np.r_[1000.0, np.ones(29)]
    assert_optimal(model.set_params(polish=polish).fit(X, y, weights), X, y, weights)


@each(ALL_MODELS)
def test_shifted_weighted_data_has_one_answer_in_every_storage(model):
    X, y = small_data(model)
    X, y = X + 5, y + 100
    fits = [variant(model, tol=1e-8).fit(stored(X, s), y, WEIGHTS) for s in ("C", "csc", "csr")]
    for fitted in fits:
        assert_optimal(fitted, X, y, WEIGHTS)
        assert_same_model(fitted, fits[0], atol=1e-2)


DEGENERATE = {
    "ones_and_zeros": lambda X: np.column_stack([np.ones(30), X, np.zeros(30)]),
    "empty_rows": lambda X: X * (np.arange(30) % 3 > 0)[:, None],
    "duplicate_columns": lambda X: np.column_stack([X, X[:, :2], X[:, :1]]),
    "all_zero": np.zeros_like,
}


@each(ALL_MODELS)
@pytest.mark.parametrize("change", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_columns_and_rows_give_the_optimum(model, change):
    X, y = small_data(model)
    X = change(X)
    for storage in "C", "csc", "csr":
        assert_optimal(model.fit(stored(X, storage), y), X, y)
    if model.fit_intercept:
        assert_optimal(model.set_params(fit_intercept=False).fit(X, y), X, y)


@each(REGRESSORS)
@dense_and_sparse
def test_constant_y_gives_zero_coefficients(model, storage):
    X, _ = small_data()
    for constant in (0.0, 0.1, -3e7) if model.fit_intercept else (0.0,):
        for weights in None, WEIGHTS:
            model.fit(stored(X, storage), np.full(30, constant), weights)
            assert_array_equal(model.coef_, 0)
            assert model.intercept_ == pytest.approx(constant, rel=1e-14)


@each(MODELS)
@dense_and_sparse
@pytest.mark.parametrize("size", [1e-135, 1e-145, 1e-155, 1e-160, 1e-170])
def test_a_column_too_small_to_square_does_not_hold_up_the_others(model, storage, size):
    X, y = small_data(model)
    X[:, 0] *= size
    model.fit(stored(X, storage), y)
    X[:, 0] = 0
    assert_optimal(model, X, y)


@each(CLASSIFIERS)
@pytest.mark.parametrize("polish", [True, False])
def test_an_empty_model_has_the_best_intercept(model, polish):
    X, _ = small_data()
    model = at_strength(model, 1e-4).set_params(penalty="l1", intercept_scaling=None, polish=polish)
    model.fit(X, np.arange(30) < 24)
    assert_array_equal(model.coef_, 0)
    expected = {"hinge": 1, "squared_hinge": 0.6, "log_loss": np.log(4)}[model.loss]
    assert_allclose(model.intercept_, expected, rtol=1e-6)


@each(["elastic_net", "elastic_net_cv", "enet_path"])
@dense_and_sparse
@pytest.mark.parametrize("positive", [False, True])
def test_no_l1_is_ridge_regression(model, storage, positive):
    X, y = small_data()
    model = at_strength(model, 0.1).set_params(l1_ratio=0, positive=positive, tol=1e-12)
    peer = Ridge(30 * 0.1, fit_intercept=model.fit_intercept, positive=positive, tol=1e-12)
    assert_same_model(model.fit(stored(X, storage), y), peer.fit(X, y), atol=1e-5)


@each(LEAST_SQUARES)
@dense_and_sparse
@pytest.mark.parametrize("positive", [False, True])
def test_no_penalty_is_least_squares(model, storage, positive):
    X, y = small_data()
    model = at_strength(model, 0.0).set_params(positive=positive)
    assert_optimal(model.fit(stored(X, storage), y), X, y)
    peer = LinearRegression(fit_intercept=model.fit_intercept, positive=positive).fit(X, y)
    assert_same_model(model.set_params(tol=1e-12).fit(stored(X, storage), y), peer, atol=1e-5)


@each(["lasso", "lasso_path"])
def test_no_penalty_on_wide_data_is_non_negative_least_squares(model):
    X, y = np.random.RandomState(0).randn(12, 18), small_data()[1][:12]
    model.set_params(alpha=0.0, positive=True, tol=1e-10).fit(X, y)
    centred = [part - model.fit_intercept * part.mean(axis=0) for part in (X, y)]
    assert_allclose(values(model, X, y), nnls(*centred)[1] ** 2 / 24, atol=1e-8)


@each(ALL_MODELS)
@pytest.mark.parametrize("factors", [[0, 1, 0, 1, 1], [0] * 5], ids=["some", "all"])
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_zero_penalty_weights_leave_features_unpenalised(model, factors, storage):
    X, y = small_data()
    # Noise keeps the classes from being separable, so that there is a minimum.
    y = target_for(model, y + 4 * np.random.RandomState(1).randn(30))
    model = at_strength(model, 0.01 if is_classifier(model) else 100.0)
    if "cv" in model.get_params():
        model.set_params(cv=[(np.arange(30), np.arange(30))])
    model.set_params(penalty_weights=factors, tol=1e-6).fit(stored(X, storage), y)
    assert_optimal(model, X, y)
    assert np.ravel(model.coef_)[np.equal(factors, 0)].all()


@each(["elastic_net", "elastic_net_cv", "enet_path"])
def test_no_random_order_stops_early_on_three_points(model):
    X, y = np.array([[-1.0], [0], [1]]), np.array([-1.0, 0, 1])
    model = at_strength(model, 0.5).set_params(l1_ratio=0.3, selection="random")
    if "cv" in model.get_params():
        model.set_params(cv=[([0, 2], [1])])
    for seed in range(50):
        coef = model.set_params(random_state=seed).fit(X, y).coef_
        assert coef == pytest.approx([0.508197], abs=1e-6)


@pytest.mark.parametrize("loss", ["log_loss", "squared_hinge", "hinge"])
def test_no_seed_stops_variance_reduction_early_on_three_points(loss):
    X, y = np.array([[-1.0], [0], [1]]), [0, 1, 1]
    for seed in range(50):
        model = VRCODERClassifier(loss=loss, l1_ratio=0.3, polish=seed % 2 == 0, random_state=seed)
        assert_optimal(model.fit(X, y), X, y)


def assert_converges(model, X, y):
    model.fit(X, y)
    assert np.all(model.dual_gap_ <= allowed_gaps(model, X, y) * (1 + 1e-6))


@each(ALL_MODELS)
def test_unscaled_breast_cancer_converges(model):
    assert_converges(model, *load_breast_cancer(return_X_y=True))


@each(CLASSIFIERS)
def test_iris_with_a_large_c_converges(model):
    X, y = load_iris(return_X_y=True)
    assert_converges(at_strength(model, 1000.0), scale(X), y)


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", ["C", "csc"])
@pytest.mark.parametrize(
    ("sizes", "shift"),
    [(np.logspace(-6, 6, 5), 0), (1, [0, 1e9, 0, 0, 0])],
    ids=["scaled_1e-6_to_1e6", "near_1e9"],
)
def test_badly_scaled_columns_converge(model, storage, sizes, shift):
    X, y = small_data(model)
    X = X * sizes + shift
    model.fit(stored(X, storage), y)
    # Scores near 1e9 cost the objective, as the test computes it, about seven digits.
    errors = values(model, X, y) - minima(model, X, y)
    assert errors <= allowed_gaps(model, X, y) + 1e-6 * minima(model, X, y)


@each(["elastic_net", "lasso", *PATHS])
@pytest.mark.parametrize(("tol", "max_iter"), [(1e-4, 1000), (1e-13, 2)])
def test_a_tiny_alpha_warns_exactly_when_the_gap_is_above_tol(model, tol, max_iter):
    random = np.random.RandomState(0)
    X = random.randn(256, 512)
    y = X[:, :20] @ random.randn(20)
    model.set_params(alpha=1e-8, tol=tol, max_iter=max_iter)
    warned = fit_and_tell_if_warned(model, X, y)
    gaps = getattr(model, "path_gaps_", model.dual_gap_)
    assert warned == (gaps > allowed_gaps(model, X, y)).any()


@each(ALL_MODELS)
def test_float32_with_rare_columns_converges_in_float32(model):
    random = np.random.RandomState(0)
    X = random.randn(10000, 50).astype(np.float32)
    X[:, :2] = random.rand(10000, 2) < 0.02
    y = target_for(model, X[:, :5] @ np.float32([3, -3, 1, 1, -1]) + random.randn(10000))
    assert_converges(model, X, y.astype(np.float32))
    assert model.coef_.dtype == np.float32


@each(ESTIMATORS)
def test_one_feature_without_an_intercept_has_scikit_learns_shapes(model):
    X, y = small_data(model)
    model.set_params(fit_intercept=False).fit(X[:, 1:2], y)
    assert model.coef_.shape == ((1, 1) if is_classifier(model) else (1,))
    assert model.predict(X[:, 1:2]).shape == (30,)
    assert_array_equal(model.intercept_, 0)
    assert_optimal(model, X[:, 1:2], y)


@each(name for name in REGRESSORS if name not in CV_MODELS)
@dense_and_sparse
@pytest.mark.parametrize("n_features", [1, 5])
def test_one_sample_fits(model, storage, n_features):
    X, y = small_data()
    X, y = X[:1, :n_features], y[:1]
    assert_optimal(model.fit(stored(X, storage), y), X, y)
    assert model.coef_.shape == (n_features,)


@each(name for name in CLASSIFIERS if name in MODELS)
def test_one_sample_per_class_fits(model):
    X, y = small_data()[0][:2], [0, 1]
    assert_optimal(model.fit(X, y), X, y)


@each(MODELS)
@pytest.mark.parametrize("weight", [1e-320, 1e308])
def test_weights_at_the_ends_of_float64_are_refused(model, weight):
    X, y = noisy_data(model)
    with pytest.raises(ValueError, match="largest value of sample_weight"):
        model.fit(X, y, sample_weight=np.full(len(y), weight))


@each(MODELS)
@pytest.mark.parametrize("weight", [1e-310, 5e-324])
def test_weights_that_underflow_act_as_zero(model, weight):
    X, y = noisy_data(model)
    is_kept = np.arange(len(y)) >= 5
    model.fit(X, y, sample_weight=np.where(is_kept, 1, weight))
    assert_optimal(model, X[is_kept], y[is_kept])


@pytest.mark.parametrize("C", [1e-300, 1e300])
def test_a_C_at_the_ends_of_float64_is_refused(C):
    model = L1SVMCODER(C=C)
    with pytest.raises(ValueError, match="C times"):
        model.fit(*noisy_data(model))
