"""Least-squares models of a smooth loss may skimp on samples, and still lead to its optimum."""

import numpy as np
import pytest
from cases import calls_of
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal
from scipy import sparse

from sklearn_coder import L1SVMCODER, LinearSVCCODER, VRCODERClassifier
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import Logistic, SquaredHinge
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import newton
from sklearn_coder.solvers.curvature import ModelWeights
from sklearn_coder.solvers.line_search import Line
from sklearn_coder.solvers.model_gram import STALE, ModelGram

STORAGE = pytest.mark.parametrize("storage", [np.array, sparse.csr_array, sparse.csc_array])


def holey(n, d):
    random = np.random.default_rng(0)
    return random.normal(1, size=(n, d)) * (random.random((n, d)) < 0.25)


@pytest.fixture
def rows_read(monkeypatch):
    """How many rows went into each Gram matrix."""
    counts, gram = [], DataDesign.gram

    def record(design, columns, weights, known=0):
        counts.append(np.count_nonzero(weights))
        return gram(design, columns, weights, known)

    monkeypatch.setattr(DataDesign, "gram", record)
    return counts


def follower(X, columns, centre):
    design = DataDesign(LocalMatrix.wrap(X), np.ones(X.shape[0]), centre)
    return ModelGram(design, np.array(columns), centre)


def gram_of(X, weights, centre=True):
    X = X - centre * np.average(X, axis=0, weights=weights)
    return X.T @ (weights[:, np.newaxis] * X)


@STORAGE
@pytest.mark.parametrize("centre", [False, True])
def test_an_updated_gram_matrix_is_that_of_nearly_the_wanted_weights(storage, centre, rows_read):
    X, random = holey(300, 6), np.random.default_rng(1)
    columns, weights = [4, 0, 1, 5], np.ones(300)
    model = follower(storage(X), columns, centre)
    for _ in range(4):
        weights = weights * random.uniform(0.99, 1.01, 300)
        weights[random.choice(300, 20, replace=False)] = np.repeat([0.0, 5.0], 10)
        model.follow(weights, True)
        assert_allclose(model.weights, weights, rtol=STALE)
        assert_allclose(model.gram, gram_of(X[:, columns], model.weights, centre), atol=1e-10)
    assert sum(rows_read[1:]) <= 3 * 20


@STORAGE
def test_an_exact_update_misses_no_change_and_reads_no_other_row(storage, rows_read):
    X, weights = holey(300, 6), np.ones(300)
    model = follower(storage(X), range(6), True)
    model.follow(weights, True, True)
    weights = np.append(np.repeat([0.0, 1.01], 10), weights[20:])
    model.follow(weights, True, True)
    assert_allclose(model.gram, gram_of(X, weights), atol=1e-10)
    assert sum(rows_read[1:]) == 20


def test_a_dense_set_sheds_idle_features_while_the_gap_is_still_large(monkeypatch):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(200, 1500)), random.random(200) < 0.5
    sizes, descend = [], newton.NewtonMethod.descend

    def record(self, *given):
        sizes.append(len(self.features.columns))
        return descend(self, *given)

    monkeypatch.setattr(newton.NewtonMethod, "descend", record)
    model = VRCODERClassifier(penalty="l1", C=30, random_state=0)
    assert_optimal(model.fit(X, y), X, y)
    largest = max(sizes)
    monkeypatch.setattr(newton, "CLEAR_FALL", 0)
    model.fit(X, y)
    assert largest < max(sizes)


@STORAGE
def test_an_outlier_leaves_no_rounding_behind_in_a_gram_matrix(storage):
    X, weights = holey(300, 4), np.ones(300)
    X[0, 1] = 1e9
    model = follower(storage(X), range(4), centre=False)
    model.follow(weights, True)
    weights = np.append(0.0, weights[1:])
    model.follow(weights, True)
    assert_allclose(model.gram, gram_of(X, weights, False), rtol=1e-12)


def test_classes_share_their_first_gram_matrix_and_get_the_models_they_would_alone(rows_read):
    X = np.random.default_rng(0).normal(size=(2000, 20))
    y = X[:, :4].argmax(axis=1)
    model = LinearSVCCODER().fit(X, y)
    assert rows_read.count(2000) == 1
    for label, coef in enumerate(model.coef_):
        assert_array_equal(coef, LinearSVCCODER().fit(X, y == label).coef_[0])


def line_of(loss, change):
    none = np.zeros(0)
    return Line(loss, Penalty(none, none), none, none, np.zeros(len(change)), change, -1.0)


def test_a_faint_sample_is_left_out_until_it_misleads_a_step():
    loss = Logistic(np.ones(10), np.ones(10))
    dual, weights = loss.dual(np.repeat([0.0, 10.0], 5)), ModelWeights(loss)
    assert_allclose(weights.at(dual, True), np.repeat([0.25, 0], 5))
    weights.review(line_of(loss, np.ones(10)))
    assert not weights.at(dual, True)[5:].any()
    weights.review(line_of(loss, np.append(np.ones(9), 1000)))
    assert_array_equal(np.flatnonzero(weights.at(dual, True)), [0, 1, 2, 3, 4, 9])
    assert weights.at(dual, False).all()


@pytest.mark.parametrize("target", [0.05, 0.5, 40.0])
def test_a_line_search_ends_near_the_minimum_whether_the_step_is_short_or_long(target):
    # (1 - x)^2 + x^2, whose minimum is at 1/2.
    loss, penalty = SquaredHinge(np.ones(1), np.ones(1)), Penalty(np.zeros(1), np.full(1, 2.0))
    start, end = np.zeros(1), np.full(1, target)
    size, value = Line(loss, penalty, start, end, start, end, -2 * target).search(1.0, 0.0)
    x = size * target
    assert 1 / 3 < x < 1
    assert value == pytest.approx((1 - x) ** 2 + x**2)


@STORAGE
@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize(
    ("estimator", "loss"), [(L1SVMCODER, "squared_hinge"), (VRCODERClassifier, "log_loss")]
)
@pytest.mark.parametrize("spread", [0, 4])
def test_fits_that_skimp_are_optimal(
    monkeypatch, storage, polish, penalty, estimator, loss, spread
):
    monkeypatch.setattr(newton, "FEW_ENTRIES", 0)
    X, random = holey(120, 8), np.random.default_rng(1)
    y = 3 * (X[:, 0] - X[:, 1]) + random.normal(size=120) > 0
    weights = np.exp(spread * random.uniform(-1, 0, 120))
    model = estimator(penalty=penalty, loss=loss, C=10, tol=1e-7, polish=polish, random_state=0)
    assert_optimal(model.fit(storage(X), y, weights), X, y, weights)


@pytest.mark.parametrize("model", [LinearSVCCODER(), VRCODERClassifier(penalty="l2")])
@pytest.mark.usefixtures("without_secants")
def test_a_round_makes_no_model_once_its_gap_meets_tol(monkeypatch, rows_read, model):
    monkeypatch.setattr(newton, "FEW_ENTRIES", 0)
    X = holey(2000, 8)
    y = 3 * (X[:, 0] - X[:, 1]) + np.random.default_rng(1).normal(size=2000) > 0
    grams, rounds = [], []
    for margin in newton.GAP_MARGIN, -1:
        monkeypatch.setattr(newton, "GAP_MARGIN", margin)
        rows_read.clear()
        assert_optimal(model.set_params(random_state=0).fit(X, y), X, y)
        grams.append(len(rows_read))
        rounds.append(len(model.history_))
    assert grams[0] < grams[1]
    assert rounds[0] == rounds[1]


@pytest.mark.parametrize("size", [1e200, np.inf])
def test_the_step_of_an_unbounded_model_is_refused_in_silence(monkeypatch, size):
    solve, sizes = newton.NewtonMethod._solve_model, [size]

    def unbounded_once(*arguments):
        target, shift = solve(*arguments)
        return target + (sizes.pop() if sizes else 0), shift

    monkeypatch.setattr(newton.NewtonMethod, "_solve_model", unbounded_once)
    X = holey(60, 8)
    y = X[:, 0] + X[:, 1] > 0.5
    assert_optimal(LinearSVCCODER(penalty="l1").fit(X, y), X, y)
    assert not sizes


@pytest.mark.parametrize("C", [0.3, 3])
def test_a_tall_l1_model_that_needs_nearly_all_features_ends_in_the_round_that_has_them(
    monkeypatch, C
):
    random = np.random.default_rng(0)
    X = random.normal(size=(8000, 100))
    X[:, 1:] += X[:, :-1]
    y = X[:, ::3].sum(axis=1) + 5 * random.normal(size=8000) > 0
    parts = calls_of(monkeypatch, newton.NewtonMethod, "_part")
    model = VRCODERClassifier(C=C, penalty="l1", tol=1e-7, random_state=0).fit(X, y)
    assert_optimal(model, X, y)
    assert [len(columns) for _, columns in parts if len(columns) >= 90] == [100]
