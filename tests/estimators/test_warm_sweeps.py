"""A warm fit reuses what the last one worked out, but only while the data is the same."""

import copy
import pickle

import numpy as np
import pytest
from cases import (
    MODELS,
    arrays_of,
    assert_lets_go_of_the_data,
    each,
    noisy_data,
    stored,
    three_classes,
    variant,
)
from reference import assert_optimal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LassoCODER,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)
from sklearn_coder.problem.matrix import LocalMatrix


def weaken(model, factor=1.3):
    if is_classifier(model):
        return model.set_params(C=model.C * factor)
    return model.set_params(alpha=model.alpha / factor)


def swept(model, X, y, sample_weight=None):
    """A warm model three steps into a sweep, and set for the fourth."""
    model.set_params(warm_start=True)
    for _ in range(3):
        weaken(model.fit(X, y, sample_weight))
    return model


def record_calls(monkeypatch, name):
    calls, method = [], getattr(LocalMatrix, name)
    monkeypatch.setattr(LocalMatrix, name, lambda *args: calls.append(1) or method(*args))
    return calls


@each(MODELS)
@pytest.mark.parametrize("storage", ["C", "csc"])
@pytest.mark.parametrize("shape", [(40, 8), (20, 250)])
def test_every_fit_of_a_sweep_there_and_back_is_optimal(model, storage, shape):
    X, y = noisy_data(model, *shape)
    model.set_params(warm_start=True)
    for factor in [1.3, 1.3, 1.3, 1, 0.7, 0.7]:
        assert_optimal(weaken(model, factor).fit(stored(X, storage), y), X, y)


@each(MODELS)
def test_an_equal_copy_of_the_data_is_not_surveyed_again(model, monkeypatch):
    X, y = noisy_data(model)
    swept(model, X, y)
    surveys = record_calls(monkeypatch, "survey")
    model.fit(X.copy(), y.copy())
    assert not surveys
    clone(model).fit(X, y)
    assert surveys


@each(MODELS)
@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("part", ["values", "order", "y", "weights"])
def test_data_changed_in_place_is_noticed(model, storage, part):
    X, y = noisy_data(model)
    X, weights = stored(X, storage), np.ones(len(y))
    swept(model, X, y, weights)
    values = arrays_of(X)[0]
    if part == "values":
        values *= 1.5
    elif part == "order":
        values[:] = values[::-1].copy()
    elif part == "y":
        y[:] = np.roll(y, 1)
    else:
        weights[::2] = 5
    model.fit(X, y, weights)
    assert_optimal(model, X.toarray() if sparse.issparse(X) else X, y, weights)


@each(MODELS)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_old_arrays_may_change_once_a_copy_is_passed(model, fit_intercept):
    X, y = noisy_data(model)
    swept(model.set_params(fit_intercept=fit_intercept), X, y)
    data = X.copy(), y.copy()
    X[:], y[:] = 0, y[::-1].copy()
    assert_optimal(model.fit(*data), *data)


@each(MODELS)
@pytest.mark.parametrize(
    "change",
    [
        {"fit_intercept": False},
        {"penalty_weights": range(8)},
        {"polish": False},
        {"tol": 1e-7},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_parameters_may_change_in_a_sweep(model, change):
    X, y = noisy_data(model)
    swept(model, X, y).set_params(**change).fit(X, y)
    assert_optimal(model, X, y)
    assert model.fit_intercept or not np.any(model.intercept_)


@pytest.mark.parametrize("change", [{"positive": True}, {"l1_ratio": 0.0}, {"precompute": False}])
def test_least_squares_parameters_may_change_in_a_sweep(change):
    X, y = noisy_data(LassoCODER())
    assert_optimal(swept(ElasticNetCODER(0.1), X, y).set_params(**change).fit(X, y), X, y)


def test_a_new_selection_is_not_ignored():
    X, y = noisy_data(LassoCODER())
    cyclic, random = (swept(LassoCODER(0.1, polish=False), X, y) for _ in range(2))
    random.set_params(selection="random", random_state=0)
    assert (cyclic.fit(X, y).coef_ != random.fit(X, y).coef_).any()


@each(MODELS)
def test_a_sweep_goes_on_after_a_failed_fit(model):
    X, y = noisy_data(model)
    settings = swept(model, X, y).get_params()
    before = model.coef_.copy()
    with pytest.raises(ConvergenceWarning):
        weaken(model, 20).set_params(tol=0, max_iter=1, polish=False).fit(X, y)
    np.testing.assert_array_equal(model.coef_, before)
    assert_optimal(model.set_params(**settings).fit(X, y), X, y)


@each(MODELS)
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_a_warm_model_holds_no_reference_to_the_data(model, storage):
    assert_lets_go_of_the_data(model, storage, lambda X, y: swept(model, X, y))


@each(MODELS)
def test_copies_and_pickles_leave_out_what_a_sweep_keeps(model):
    X, y = noisy_data(model)
    stream = pickle.dumps(swept(model, X, y))
    assert b"sklearn_coder.solvers" not in stream
    for twin in pickle.loads(stream), copy.copy(model):
        assert_optimal(twin.fit(X, y), X, y)
    assert_optimal(model.fit(X, y), X, y)


def test_a_sweep_on_tall_data_makes_one_gram_matrix(monkeypatch):
    X, y = noisy_data(LassoCODER(), 300, 20)
    grams = record_calls(monkeypatch, "gram")
    model = swept(LassoCODER(0.1), X, y)
    assert len(grams) == 1
    with config_context(working_memory=0):
        assert model.fit(X, y).n_passes_ > 2
    assert_optimal(model, X, y)


def test_a_sweep_takes_fewer_passes_than_a_fit_from_the_last_model_alone():
    model = VRCODERClassifier(C=0.1, random_state=0)
    X, y = noisy_data(model, 400, 30)
    swept(model, X, y)
    plain = variant(model)
    plain.coef_, plain.intercept_ = model.coef_, model.intercept_
    assert model.fit(X, y).n_passes_ < plain.fit(X, y).n_passes_


on_the_dual = pytest.mark.parametrize(
    "template", [LinearSVCCODER(C=0.02), L1SVMCODER("l2", "squared_hinge", C=0.02)], ids=repr
)


@on_the_dual
def test_the_trend_of_an_svm_dual_saves_passes(template):
    random = np.random.default_rng(0)
    X = sparse.csr_array(random.random((600, 1500)) * (random.random((600, 1500)) < 0.01))
    y = X @ random.normal(size=1500) > 0
    model = swept(clone(template), X, y)
    # A second fit at the same C leaves the same solution, but no trend.
    plain = weaken(weaken(copy.deepcopy(model), 1 / 1.3).fit(X, y))
    assert model.fit(X, y).n_passes_ < plain.fit(X, y).n_passes_
    assert_optimal(model, X.toarray(), y)


@on_the_dual
def test_a_sweep_on_wide_data_makes_one_gram_matrix_until_the_data_changes(template, monkeypatch):
    X, y = noisy_data(template, 20, 250)
    grams = record_calls(monkeypatch, "gram")
    model = swept(clone(template), X, y)
    assert len(grams) == 1
    X[3] *= -2
    assert_optimal(model.fit(X, y), X, y)
    assert_optimal(weaken(model).fit(X, np.roll(y, 1)), X, np.roll(y, 1))
    assert_optimal(weaken(model).fit(X[:15], y[:15]), X[:15], y[:15])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(60, 1), (40, 5), (20, 250)])
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5])
def test_a_quantile_dual_that_points_the_wrong_way_is_no_bound(l1_ratio, shape, seed):
    model = QuantileCODER(alpha=0.1, l1_ratio=l1_ratio, warm_start=True)
    X, y = noisy_data(model, *shape, density=1, seed=seed)
    assert_optimal(model.fit(X, y).fit(X, -y), X, -y)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("scale", [1e-2, 1e-6])
def test_a_wrong_intercept_is_put_right_on_short_rows(loss, scale):
    random = np.random.default_rng(0)
    X = scale * random.normal(size=(40, 600)) * (random.random((40, 600)) < 0.02)
    y = np.arange(40) % 3 == 0
    model = L1SVMCODER("l2", loss, warm_start=True, fit_intercept=False).fit(X, y)
    assert_optimal(model.set_params(fit_intercept=True, max_iter=60).fit(X, y), X, y)


@each(MODELS)
@pytest.mark.parametrize("size", [1e6, 1e100])
def test_a_start_much_worse_than_the_empty_model_is_dropped(model, size):
    X, y = noisy_data(model)
    cold = model.set_params(warm_start=True).fit(X, y).n_iter_
    model.coef_ = np.full_like(model.coef_, size)
    assert model.fit(X, y).n_iter_ <= cold + 2
    assert_optimal(model, X, y)


def test_a_wide_l2_svm_starts_from_coefficients_that_are_set_on_a_clone():
    X = sparse.random(60, 900, density=0.05, format="csr", random_state=0)
    y = np.arange(60) % 3 == 0
    best = LinearSVC(C=3.0, tol=1e-10, random_state=0).fit(X, y)
    model = clone(LinearSVCCODER(C=0.01, warm_start=True).fit(X, y)).set_params(C=3.0)
    model.coef_, model.intercept_ = best.coef_, best.intercept_
    assert model.fit(X, y).n_passes_ == 1


def test_an_intercept_of_the_wrong_length_is_named():
    X, y = three_classes()
    model = L1SVMCODER(warm_start=True).fit(X, y)
    model.intercept_ = np.zeros(2)
    with pytest.raises(ValueError, match="intercept_ and coef_ differ"):
        model.fit(X, y)
