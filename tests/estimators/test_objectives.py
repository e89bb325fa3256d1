"""Every loss, penalty and storage reaches the optimum that an independent solver finds."""

import numpy as np
import pytest
from cases import MODELS, STORAGES, each, noisy_data, stored, three_classes, variant
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    allowed_gaps,
    assert_gap_is_a_bound,
    assert_optimal,
    fit_and_tell_if_warned,
    minima,
    values,
)
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, LogisticRegression, QuantileRegressor
from sklearn.svm import SVC, LinearSVC

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)

PENALTIES = {"l1": 1.0, "l2": 0.0, "elasticnet": 0.5}
PROBLEMS = {}
for penalty, ratio in PENALTIES.items():
    PROBLEMS[f"gram-{penalty}"] = ElasticNetCODER(0.03, l1_ratio=ratio, precompute=True)
    PROBLEMS[f"residual-{penalty}"] = ElasticNetCODER(0.03, l1_ratio=ratio, precompute=False)
    PROBLEMS[f"pinball-{penalty}"] = QuantileCODER(quantile=0.7, alpha=0.02, l1_ratio=ratio)
    for loss in ("hinge", "squared_hinge"):
        PROBLEMS[f"svm-{loss}-{penalty}"] = L1SVMCODER(penalty, loss)
    for loss in ("log_loss", "squared_hinge", "hinge"):
        PROBLEMS[f"vr-{loss}-{penalty}"] = VRCODERClassifier(penalty, loss, random_state=0)
SHAPES = {"narrow": {"n": 40, "d": 8}, "wide": {"n": 24, "d": 36, "density": 0.2}}

every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
with_and_without_intercept = pytest.mark.parametrize("fit_intercept", [True, False])


def assert_as_good_as(model, peer, *data):
    assert_allclose(values(model, *data), values(model, *data, at=peer), rtol=1e-6)


@every_problem
@every_shape
@with_and_without_intercept
@pytest.mark.parametrize("polish", [True, False])
def test_every_storage_reaches_the_optimum(problem, shape, fit_intercept, polish):
    X, y = noisy_data(problem, **shape)
    for dtype, tol in (np.float64, 1e-6), (np.float32, 1e-4):
        model = variant(problem, fit_intercept=fit_intercept, polish=polish, tol=tol)
        for storage in STORAGES:
            model.fit(stored(X, storage, dtype), y)
            assert model.coef_.dtype == dtype
            assert_optimal(model, X, y)
        # The reference is itself accurate, so the checks above had teeth.
        assert minima(model, X, y) <= values(model, X, y) * (1 + 1e-7)


@every_problem
@every_shape
@pytest.mark.parametrize("polish", [True, False])
def test_gap_bounds_the_error_of_a_fit_cut_short(problem, shape, polish):
    X, y = noisy_data(problem, **shape)
    for max_iter in 1, 2, 4:
        model = variant(problem, max_iter=max_iter, tol=1e-10, polish=polish)
        warned = fit_and_tell_if_warned(model, X, y)
        assert warned or max_iter > 1 or polish
        assert model.n_iter_ <= max_iter
        assert warned == (model.dual_gap_ > allowed_gaps(model, X, y)[0])
        assert_gap_is_a_bound(model, X, y)


@every_problem
@pytest.mark.parametrize("storage", ["C", "csc"])
def test_weights_of_samples_and_features_enter_the_objective(problem, storage):
    X, y = noisy_data(problem)
    weights = np.random.RandomState(0).exponential(size=len(y)) * (np.arange(len(y)) % 7 > 0)
    model = variant(problem, penalty_weights=[0, 1, 2, 0.5, 1, 3, 0.1, 1], tol=1e-6)
    assert_optimal(model.fit(stored(X, storage), y, weights), X, y, weights)


@every_shape
@with_and_without_intercept
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("precompute", ["auto", True, False])
@pytest.mark.parametrize("l1_ratio", [0.3, 1.0])
def test_elastic_net_matches_scikit_learn(shape, fit_intercept, positive, precompute, l1_ratio):
    settings = {"l1_ratio": l1_ratio, "fit_intercept": fit_intercept, "positive": positive}
    model = ElasticNetCODER(0.03, precompute=precompute, tol=1e-12, **settings)
    X, y = noisy_data(model, **shape)
    weights = 1.0 + np.arange(len(y)) % 3
    peer = ElasticNet(0.03, tol=1e-12, max_iter=10**5, **settings).fit(X, y, weights)
    for storage in "C", "csc", "csr":
        model.fit(stored(X, storage), y, weights)
        assert_as_good_as(model, peer, X, y, weights)
        assert_allclose(model.predict(X), peer.predict(X), atol=1e-5)


@with_and_without_intercept
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_each_of_several_targets_matches_scikit_learn(fit_intercept, storage):
    model = ElasticNetCODER(0.03, fit_intercept=fit_intercept, tol=1e-12)
    X, y = noisy_data(model)
    Y = np.column_stack([y, 3 - y[::-1], X[:, 1]])
    peer = ElasticNet(0.03, fit_intercept=fit_intercept, tol=1e-12).fit(X, Y)
    assert_allclose(model.fit(stored(X, storage), Y).coef_, peer.coef_, atol=1e-6)
    assert_allclose(model.predict(X), peer.predict(X), atol=1e-5)
    assert_optimal(model, X, Y)


@with_and_without_intercept
@pytest.mark.filterwarnings("error")
def test_a_given_gram_matrix_is_accepted_and_left_alone(fit_intercept):
    X, y = noisy_data(ElasticNetCODER())
    centred = X - fit_intercept * X.mean(axis=0)
    gram = centred.T @ centred
    gram.flags.writeable = False
    model = ElasticNetCODER(0.03, precompute=gram, fit_intercept=fit_intercept, tol=1e-10)
    assert_optimal(model.fit(X, y), X, y)


def test_a_wrong_gram_matrix_never_gives_a_wrong_model():
    X, y = noisy_data(ElasticNetCODER())
    model = ElasticNetCODER(0.03, precompute=X.T @ X, tol=1e-10)
    with pytest.warns(UserWarning, match="Gram"):
        model.fit(X, y)
    assert_optimal(model, X, y)
    for gram in 2 * X.T @ X, np.eye(3):
        with pytest.raises(ValueError, match="Gram"):
            variant(model, precompute=gram, fit_intercept=False).fit(X, y)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.filterwarnings("error")
def test_a_rounded_gram_matrix_of_dependent_columns_does_not_spoil_the_fit(polish):
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 300)) + 2 * random.normal(size=(30, 1))
    y = X[:, :5].sum(axis=1)
    gram = (X.T @ X * 4).round() / 4
    model = ElasticNetCODER(0.01, l1_ratio=1, fit_intercept=False, precompute=gram, polish=polish)
    assert_optimal(model.set_params(tol=1e-8).fit(X, y), X, y)


@pytest.mark.parametrize("precompute", [True, False])
def test_random_selection_is_seeded_and_reaches_the_optimum(precompute):
    model = ElasticNetCODER(0.03, precompute=precompute, selection="random", polish=False)
    X, y = noisy_data(model)
    first, again, other = (variant(model, random_state=seed).fit(X, y) for seed in (0, 0, 1))
    assert_array_equal(first.coef_, again.coef_)
    assert not np.array_equal(first.coef_, other.coef_)
    assert_optimal(first, X, y)
    assert_optimal(other, X, y)


@every_shape
@with_and_without_intercept
@pytest.mark.parametrize("estimator", [L1SVMCODER, LinearSVCCODER, VRCODERClassifier])
@pytest.mark.parametrize(
    ("penalty", "loss"), [("l1", "squared_hinge"), ("l2", "squared_hinge"), ("l2", "hinge")]
)
def test_svm_matches_liblinear(shape, fit_intercept, estimator, penalty, loss):
    settings = {"C": 0.7, "fit_intercept": fit_intercept, "class_weight": {0: 2, 1: 1}}
    settings |= {"intercept_scaling": 3.0} if fit_intercept else {}
    model = estimator(penalty, loss, tol=1e-7, random_state=0, **settings)
    X, y = noisy_data(model, **shape)
    peer = LinearSVC(penalty, loss, tol=1e-9, max_iter=10**6, random_state=0, **settings)
    assert_as_good_as(model.fit(X, y), peer.fit(X, y), X, y)


@every_shape
def test_unpenalised_intercept_matches_libsvm(shape):
    model = L1SVMCODER("l2", C=0.7, tol=1e-7)
    X, y = noisy_data(model, **shape)
    assert_as_good_as(model.fit(X, y), SVC(kernel="linear", C=0.7, tol=1e-9).fit(X, y), X, y)


@every_shape
@with_and_without_intercept
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.filterwarnings("ignore:.*penalty.*deprecated:FutureWarning")
def test_logistic_regression_matches_scikit_learn(shape, fit_intercept, penalty):
    model = VRCODERClassifier(penalty, C=2, fit_intercept=fit_intercept, tol=1e-10, random_state=0)
    X, y = noisy_data(model, **shape)
    peer = LogisticRegression(
        C=2, l1_ratio=PENALTIES[penalty], fit_intercept=fit_intercept, solver="saga", tol=1e-10,
        max_iter=10**5, random_state=0,
    )  # fmt: skip
    if peer.get_params().get("penalty") == "l2":  # Before scikit-learn 1.8.
        peer.set_params(penalty="elasticnet")
    assert_as_good_as(model.fit(X, y), peer.fit(X, y), X, y)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-4)
    assert_allclose(model.predict_log_proba(X), peer.predict_log_proba(X), atol=1e-3)


@with_and_without_intercept
def test_quantile_regression_matches_scikit_learn(fit_intercept):
    settings = {"quantile": 0.8, "alpha": 0.01, "fit_intercept": fit_intercept}
    model = QuantileCODER(tol=1e-7, **settings)
    X, y = noisy_data(model)
    assert_as_good_as(model.fit(X, y), QuantileRegressor(**settings).fit(X, y), X, y)


@each(["svm", "svm_l2", "svm_squared", "vr", "vr_hinge"])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}])
def test_each_class_is_fitted_against_the_rest_whatever_n_jobs(model, class_weight):
    X, y = three_classes()
    model.set_params(class_weight=class_weight, tol=1e-6).fit(X, y)
    assert_optimal(model, X, y)
    assert_array_equal(model.predict(X), (X @ model.coef_.T + model.intercept_).argmax(axis=1))
    assert_array_equal(variant(model, n_jobs=2).fit(X, y).coef_, model.coef_)


@pytest.mark.parametrize("loss", ["log_loss", "squared_hinge", "hinge"])
@pytest.mark.parametrize("batch_size", [1, 7, 1000])
@pytest.mark.parametrize("n_blocks", [1, 3, 1000])
def test_any_batch_size_and_block_count_converges(loss, batch_size, n_blocks):
    model = variant(MODELS["vr"], loss=loss, batch_size=batch_size, n_blocks=n_blocks, polish=False)
    X, y = noisy_data(model)
    for storage in "C", "csr":
        assert_optimal(model.fit(stored(X, storage), y), X, y)


@each(["vr", "vr_hinge"])
@pytest.mark.parametrize("change", [{"random_state": 1}, {"batch_size": 5}, {"n_blocks": 4}])
def test_sampling_settings_change_the_run_and_a_seed_repeats_it(model, change):
    X, y = noisy_data(model)
    model.set_params(polish=False, batch_size=2, tol=1e-2).fit(X, y)
    assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)
    assert not np.array_equal(variant(model, **change).fit(X, y).coef_, model.coef_)
