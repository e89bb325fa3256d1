"""Folds by difference, against scikit-learn's paths on the training rows themselves."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import KFold, LeaveOneOut, RepeatedKFold, ShuffleSplit

from sklearn_coder import ElasticNetCODERCV
from sklearn_coder.estimators.folds import SparsePath
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.held_out import HeldOutGrams

N, D = 120, 6
TIGHT = {"tol": 1e-13, "max_iter": 100_000, "alphas": [0.3, 0.03, 0.003]}
SPLITTERS = {
    "partition": KFold(4, shuffle=True, random_state=0),
    "one out": LeaveOneOut(),
    "repeated": RepeatedKFold(n_splits=3, n_repeats=2, random_state=0),
    "overlapping": ShuffleSplit(4, test_size=0.25, random_state=0),
}
any_storage = pytest.mark.parametrize("storage", ["C", "F", "csr", "csc"])


def tall_data(noise=0.5):
    random = np.random.default_rng(0)
    X = (1 + random.normal(size=(N, D))) * (random.random((N, D)) < 0.5)
    return X, 3 + X @ random.normal(size=D) + noise * random.normal(size=N)


def assert_same_errors(X, y, storage, weights=None, rtol=1e-7, **settings):
    settings = {"cv": 4, **TIGHT, **settings}
    ours = ElasticNetCODERCV(**settings).fit(stored(X, storage), y, weights)
    theirs = ElasticNetCV(precompute=False, **settings).fit(X, y, weights)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=rtol)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6, atol=1e-6)


@pytest.fixture
def rows_summed(monkeypatch):
    counts, gram = [], LocalMatrix.gram

    def counted(self, columns, weights, *arguments):
        counts.append(np.count_nonzero(weights))
        return gram(self, columns, weights, *arguments)

    monkeypatch.setattr(LocalMatrix, "gram", counted)
    return counts


@any_storage
@pytest.mark.parametrize("cv", SPLITTERS.values(), ids=SPLITTERS)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_weighted_errors_are_scikit_learns(storage, cv, fit_intercept):
    weights = np.random.default_rng(1).uniform(0.1, 3, N)
    assert_same_errors(*tall_data(), storage, weights, 1e-5, cv=cv, fit_intercept=fit_intercept)


@any_storage
def test_all_folds_and_ratios_and_the_refit_sum_each_row_once(storage, rows_summed, monkeypatch):
    monkeypatch.delattr(SparsePath, "predictions")
    assert_same_errors(*tall_data(), storage, l1_ratio=[0.5, 1])
    assert sum(rows_summed) == N


def wider_data():
    """Too wide for one fold's path over a few alphas to pay for a Gram matrix."""
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 600))
    return X, X[:, :3].sum(axis=1) + random.normal(size=3000)


@pytest.mark.parametrize("cv", [KFold(3), ShuffleSplit(4, random_state=0)])
def test_folds_with_a_few_weak_penalties_share_a_gram_matrix(cv, rows_summed):
    assert_same_errors(*wider_data(), "C", rtol=1e-5, cv=cv, alphas=[0.5, 0.002])
    assert sum(rows_summed) == (3000 if isinstance(cv, KFold) else 3000 + 4 * 300)


@pytest.mark.parametrize("alphas", [[1.0, 0.5], [50.0]])
def test_folds_with_a_few_strong_penalties_form_none_of_all_features(alphas, monkeypatch):
    monkeypatch.delattr(HeldOutGrams, "whole")
    assert_same_errors(*wider_data(), "C", alphas=alphas)


def test_blocks_that_outgrow_working_memory_are_summed_when_needed(rows_summed):
    with config_context(working_memory=4 * 8 * (D + 1) ** 2 / 2**20):
        assert_same_errors(*tall_data(), "C")
    assert sum(rows_summed) == 2 * N


@any_storage
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("elsewhere", [0, 7])
def test_a_column_that_varies_in_one_test_set_only(storage, fit_intercept, elsewhere):
    X, y = tall_data()
    X[N // 4 :, 0] = elsewhere
    assert_same_errors(X, y, storage, fit_intercept=fit_intercept)


@any_storage
@pytest.mark.parametrize("outlier", ["feature", "target", "weight"])
def test_an_outlier_among_the_test_rows_does_not_blur_the_training_rows(storage, outlier):
    (X, y), weights = tall_data(), np.ones(N)
    {"feature": X[:, 0], "target": y, "weight": weights}[outlier][5] = 1e9
    ours = ElasticNetCODERCV(cv=4, **TIGHT).fit(stored(X, storage), y, weights)
    test, train = np.split(np.arange(N), [N // 4])
    for alpha, error in zip(ours.alphas_, ours.mse_path_[:, 0], strict=True):
        peer = ElasticNet(alpha, tol=1e-13).fit(X[train], y[train])
        expected = np.average((peer.predict(X[test]) - y[test]) ** 2, weights=weights[test])
        assert error == pytest.approx(expected, rel=1e-6)


@any_storage
def test_the_errors_of_a_nearly_perfect_fit_keep_their_digits(storage):
    X, y = tall_data(noise=1e-6)
    assert_same_errors(X, y, storage, rtol=1e-4, alphas=[1e-7], tol=1e-14)


def test_threads_do_not_change_a_bit():
    one, two = (ElasticNetCODERCV(n_jobs=n).fit(*tall_data()) for n in (1, 2))
    assert_array_equal(one.mse_path_, two.mse_path_)


@any_storage
@pytest.mark.filterwarnings("ignore:ElasticNetCODERCV did not converge")
def test_the_folds_of_float32_data_are_not_rounded(storage):
    X, y = tall_data()
    X, y = X.astype(np.float32), y + 1e6
    ours = ElasticNetCODERCV(cv=4, **TIGHT).fit(stored(X, storage, np.float32), y)
    theirs = ElasticNetCV(cv=4, **TIGHT).fit(X.astype(float), y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
