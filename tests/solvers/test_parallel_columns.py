"""A pure L1 model takes one of each set of parallel columns, and loses nothing by it."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose
from reference import assert_optimal, minima, values
from sklearn import linear_model
from sklearn.base import clone, is_classifier

from sklearn_coder import L1SVMCODER, ElasticNetCODER, LassoCODER, QuantileCODER, VRCODERClassifier
from sklearn_coder.kernels.candidates import Candidates

GROUPS, COPIES = 150, 6
MODELS = [
    LassoCODER(alpha=0.02, tol=1e-10),
    LassoCODER(alpha=0.02, tol=1e-10, polish=False),
    QuantileCODER(alpha=0.03, tol=1e-9),
    L1SVMCODER(C=0.3, tol=1e-9),
    L1SVMCODER(C=0.1, loss="squared_hinge", tol=1e-9),
    VRCODERClassifier(penalty="l1", tol=1e-9, random_state=0),
]


def distinct_columns():
    random = np.random.default_rng(0)
    X = random.normal(size=(60, GROUPS)) * (random.random((60, GROUPS)) < 0.5)
    return X, X[:, :8].sum(axis=1) + 0.3 * random.normal(size=60)


@pytest.mark.parametrize("storage", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("model", MODELS)
def test_copies_change_neither_the_minimum_nor_the_number_of_features(model, storage):
    X, y = distinct_columns()
    y = y > 0 if is_classifier(model) else y
    plain = clone(model).fit(X, y)
    copies = np.hstack([X, -X, X + 1, 0.5 * X, X, X])
    fitted = clone(model).fit(stored(copies, storage), y)
    assert_allclose(values(fitted, copies, y), minima(plain, X, y), rtol=1e-6)
    assert np.count_nonzero(fitted.coef_) == np.count_nonzero(plain.coef_)


def test_the_copy_with_the_least_penalty_for_its_size_gets_the_coefficient():
    X, y = distinct_columns()
    peer = linear_model.Lasso(alpha=0.02, tol=1e-13, max_iter=10**6).fit(X, y)
    model = LassoCODER(alpha=0.02, tol=1e-12, penalty_weights=np.repeat([1.5, 2.0, 4.0], GROUPS))
    model.fit(np.hstack([X, 2 * X, 3 * X]), y)
    assert_allclose(model.coef_.reshape(3, -1), np.outer([0, 0.5, 0], peer.coef_), atol=1e-7)


def test_a_positive_model_keeps_a_column_and_its_negative_apart():
    X, y = distinct_columns()
    peer = linear_model.Lasso(alpha=0.02, tol=1e-13, max_iter=10**6).fit(X, y)
    model = LassoCODER(alpha=0.02, tol=1e-12, positive=True).fit(np.hstack([X, -X, X, -X]), y)
    assert_allclose([1, -1, 1, -1] @ model.coef_.reshape(4, -1), peer.coef_, atol=1e-7)


def test_a_ridge_term_still_shares_a_coefficient_among_the_copies():
    X, y = distinct_columns()
    copies = np.tile(X, COPIES)
    model = ElasticNetCODER(alpha=0.05, tol=1e-12).fit(copies, y)
    assert_optimal(model, copies, y)
    # By strong convexity, two coefficients that are equal at the optimum differ by this at most.
    most = 2 * np.sqrt(model.tol * y.var() / (model.alpha * (1 - model.l1_ratio)))
    assert np.ptp(model.coef_.reshape(COPIES, -1), axis=0).max() <= most


def near_copies(X, offset, count=COPIES):
    copies = np.tile(X, count)
    return copies + offset * np.random.default_rng(1).normal(size=copies.shape)


@pytest.mark.parametrize("offset", [1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3])
def test_nearly_equal_columns_still_reach_a_tight_tol(offset):
    X, y = distinct_columns()
    copies = near_copies(X, offset)
    assert_optimal(LassoCODER(alpha=0.02, tol=1e-12).fit(copies, y), copies, y)


@pytest.mark.parametrize("offset", [1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("model", MODELS)
def test_every_loss_finds_the_best_of_nearly_equal_columns(model, offset):
    X, y = distinct_columns()
    X, y = near_copies(X[:, :30], offset), y > 0 if is_classifier(model) else y
    assert_optimal(clone(model).set_params(tol=1e-6).fit(X, y), X, y)


@pytest.mark.parametrize("is_standardised", [False, True])
@pytest.mark.parametrize("offset", [1e-8, 1e-6, 1e-5])
def test_nearly_equal_columns_take_about_as_many_rounds_as_distinct_ones(offset, is_standardised):
    X, y = distinct_columns()
    X = X / X.std(axis=0) if is_standardised else X
    plain = LassoCODER(alpha=0.02).fit(X, y)
    assert LassoCODER(alpha=0.02).fit(near_copies(X, offset, 20), y).n_iter_ <= plain.n_iter_ + 1


def tied_shares(pulls, taken=0):
    ones, is_taken = np.ones(len(pulls)), np.arange(len(pulls)) < taken
    found = Candidates(pulls, ones, 0 * ones, ones, is_taken.view(np.uint8), 0.5, False)
    return np.array(found.ties(32, 14, 11)) / len(pulls)


def test_neither_chance_nor_the_equal_pulls_of_a_support_count_as_ties():
    pulls = np.random.default_rng(0).uniform(1, 2, 3000)
    pulls[:1000] = 1
    assert_allclose(tied_shares(pulls, taken=1000), 0, atol=0.03)


def test_near_copies_tie_only_to_the_digits_that_they_share():
    random = np.random.default_rng(0)
    pulls = np.repeat(2 ** random.uniform(0, 4, 100), 4) * random.normal(1, 1e-6, 400)
    assert_allclose(tied_shares(pulls), [0, 0.75, 0.75], atol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_the_last_digits_of_copies_do_not_hold_back_a_hinge(seed):
    random = np.random.default_rng(seed)
    X = np.repeat(random.normal(size=(60, 30)), 10, axis=1)
    X *= 1 + 1e-12 * random.normal(size=X.shape)
    y = X[:, :30].sum(axis=1) + 10 * random.normal(size=60) > 0
    assert_optimal(L1SVMCODER(tol=1e-11).fit(X, y), X, y)


def test_a_wrong_guess_keeps_the_feature_that_is_furthest_past_its_bound():
    pulls, ones, taken = np.array([4.1, -7, 5.3, 0.1]), np.ones(4), np.array([1, 0, 0, 0], np.uint8)
    found = Candidates(pulls, ones, np.zeros(4), ones, taken, 0.5, False)
    assert (found.count, found.ties(32, 13, 9)) == (3, (0, 0, 0))
    found.drop_parallel(ones, 0)
    features, excesses, violators = found.not_taken()
    assert (features.tolist(), excesses.tolist(), violators) == ([1], [6.0], 1)
