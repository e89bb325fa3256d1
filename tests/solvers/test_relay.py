"""A squared hinge with as many features as samples inside the margin goes to the saddle form."""

import pickle

import numpy as np
import pytest
from reference import assert_optimal, values
from scipy import sparse
from sklearn.svm import LinearSVC

from sklearn_coder import L1SVMCODER, LinearSVCCODER
from sklearn_coder.solvers import newton, relay


def labelled(n=40, d=120):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d)) * (random.random((n, d)) < 0.3)
    return X, X[:, :10].sum(axis=1) + random.normal(size=n) > 0


@pytest.fixture
def takers(monkeypatch):
    """The types of the methods that a solve was handed to."""
    seen, hand_over = [], relay.ModelsThenSaddle._hand_over

    def record(self, method):
        seen.append(type(method))
        hand_over(self, method)

    monkeypatch.setattr(relay.ModelsThenSaddle, "_hand_over", record)
    return seen


@pytest.mark.parametrize("penalty", ["l1", "elasticnet"])
@pytest.mark.parametrize("intercept", [{}, {"intercept_scaling": None}, {"fit_intercept": False}])
@pytest.mark.parametrize("storage", [np.array, np.float32, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("polish", [False, True])
def test_the_saddle_form_reaches_the_minimum(takers, penalty, intercept, storage, polish):
    (X, y), weights = labelled(), np.arange(40) % 4
    X = storage(X)
    model = LinearSVCCODER(penalty, C=10, tol=1e-6, polish=polish, **intercept)
    assert_optimal(model.fit(X, y, weights), X, y, weights)
    assert takers == [relay.SaddleMethod]


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_unpenalised_features_keep_their_certificate(takers, penalty):
    X, y = labelled(60, 300)
    X, factors = sparse.csr_array(X), np.arange(300) >= 3
    model = L1SVMCODER(loss="squared_hinge", penalty=penalty, C=100, penalty_weights=factors)
    assert_optimal(model.fit(X, y), X, y)
    assert takers == [relay.SaddleMethod]


def test_repeated_samples_count_as_one_with_their_weight(monkeypatch, takers):
    (X, y), counts = labelled(), 1 + np.arange(40) % 4
    repeated = sparse.csr_array(X.repeat(counts, axis=0)), y.repeat(counts)
    monkeypatch.setattr(relay, "CROWDED", 0)
    model = LinearSVCCODER("l1", C=1, tol=1e-7, polish=False).fit(*repeated)
    assert takers == [relay.SaddleMethod]
    peer = LinearSVC("l1", C=1, tol=1e-9, max_iter=10**6, random_state=0).fit(X, y, counts)
    np.testing.assert_allclose(values(model, *repeated), values(model, *repeated, at=peer), 2e-7)


def test_it_takes_far_fewer_passes_than_the_models(monkeypatch):
    X, y = labelled(70, 250)
    model = LinearSVCCODER("l1", C=100, polish=False)
    passes = model.fit(X, y).history_["passes"][-1]
    monkeypatch.setattr(relay, "CROWDED", np.inf)
    assert passes < model.fit(X, y).history_["passes"][-1] / 3


@pytest.mark.parametrize(("shape", "C"), [((400, 20), 100), ((40, 120), 0.1)])
def test_tall_data_and_small_models_stay_with_the_models(takers, shape, C):
    X, y = labelled(*shape)
    assert_optimal(LinearSVCCODER("l1", C=C).fit(X, y), X, y)
    assert not takers


def test_exact_models_that_are_closing_in_keep_a_crowded_problem(monkeypatch, takers):
    random = np.random.default_rng(0)
    X = random.normal(size=(1000, 120))
    y = X[:, :3].sum(axis=1) > 0
    model = LinearSVCCODER("l1", C=4)
    assert_optimal(model.fit(X, y), X, y)
    assert not takers
    monkeypatch.setattr(newton, "CLOSING_IN", 0)
    model.fit(X, y)
    assert takers == [relay.SaddleMethod]


def test_a_stored_model_goes_on_warm_with_exact_models(takers):
    X, y = labelled()
    model = pickle.loads(pickle.dumps(LinearSVCCODER("l1", C=10, warm_start=True).fit(X, y)))
    assert_optimal(model.set_params(C=14).fit(X, y), X, y)
    assert takers == [relay.SaddleMethod]


def test_the_models_finish_what_the_saddle_form_cannot(monkeypatch, takers):
    iterate = relay.SaddleMethod.iterate

    def stall_near_the_end(self, status):
        point = iterate(self, status)
        is_near = status.gap <= relay.NEAR * status.certificate.objective
        return status.certificate.point if is_near else point

    monkeypatch.setattr(relay.SaddleMethod, "iterate", stall_near_the_end)
    monkeypatch.setattr(relay.SaddleMethod, "polish", lambda self, status, point: point)
    X, y = labelled()
    assert_optimal(LinearSVCCODER("l1", C=10, tol=1e-9).fit(X, y), X, y)
    assert takers == [relay.SaddleMethod, relay.NewtonMethod]


@pytest.mark.parametrize(("rounds", "is_given_up"), [(8, False), (20, True)])
def test_the_saddle_form_may_open_with_some_idle_rounds(monkeypatch, takers, rounds, is_given_up):
    iterate, left = relay.SaddleMethod.iterate, [*range(rounds)]

    def idle_at_first(self, status):
        point = iterate(self, status)
        return status.certificate.point if left and left.pop() else point

    monkeypatch.setattr(relay.SaddleMethod, "iterate", idle_at_first)
    monkeypatch.setattr(relay.SaddleMethod, "polish", lambda self, status, point: point)
    X, y = labelled()
    assert_optimal(LinearSVCCODER("l1", C=10).fit(X, y), X, y)
    assert takers == [relay.SaddleMethod] + [relay.NewtonMethod] * is_given_up


@pytest.mark.parametrize("C", [1e6, 1e8])
@pytest.mark.parametrize("polish", [False, True])
def test_conflicting_labels_under_a_huge_C_cost_what_they_must(C, polish):
    """A row with both labels, at weights a and b, costs at least 4ab / (a + b)."""
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 300))
    y = X @ random.normal(size=300) > 0
    X[-60:], y[-60:] = X[:60], ~y[:60]
    X[:, -100:] = X[:, :100]
    model = LinearSVCCODER("l1", C=C, class_weight={True: 100, False: 1}, polish=polish).fit(X, y)
    np.testing.assert_allclose(values(model, X, y), 60 * C * 400 / 101, rtol=2e-4)


def test_unpenalised_features_that_may_separate_stay_with_the_models(takers):
    X, y = labelled(60, 300)
    model = L1SVMCODER(loss="squared_hinge", penalty="l2", penalty_weights=np.arange(300) >= 50)
    assert values(model.fit(X, y), X, y) < 1e-11
    assert not takers


@pytest.mark.parametrize(("shared", "returns"), [(0, False), (2, True)])
def test_the_models_return_if_correlated_columns_keep_the_passes_far_off(takers, shared, returns):
    random = np.random.default_rng(0)
    X = random.normal(size=(1500, 300)) + shared * random.normal(size=(1500, 1))
    y = X @ random.normal(size=300) > 0
    model = LinearSVCCODER("l1", C=100).fit(X, y)
    assert_optimal(model, X, y)
    assert takers == [relay.SaddleMethod] + [newton.NewtonMethod] * returns
