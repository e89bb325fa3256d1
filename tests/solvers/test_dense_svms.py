"""SVMs on dense data that is separable, or nearly so, reach the optimum in few rounds."""

import numpy as np
import pytest
from cases import calls_of
from reference import assert_optimal, fit_and_tell_if_warned, minima, values
from scipy import sparse
from sklearn.svm import LinearSVC

from sklearn_coder import L1SVMCODER, LinearSVCCODER, VRCODERClassifier
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import interior, relay, rescue
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.working_set import FeatureSet


def labelled(n, d, spread=0.0):
    """Gaussian features, or log-normal ones with this `spread`."""
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d))
    y = X[:, :5].sum(axis=1) + random.normal(size=n) > 0
    return np.exp(spread * X) if spread else X, y


def assert_no_worse_than_liblinear(model, X, y):
    settings = {name: getattr(model, name) for name in ("loss", "C")}
    peer = LinearSVC(dual=True, tol=1e-10, max_iter=10**6, random_state=0, **settings).fit(X, y)
    best = values(model, X, y, at=peer)
    assert values(model, X, y) - best <= model.dual_gap_ + 1e-12 * best
    assert model.dual_gap_ <= 1.01 * model.tol * best


@pytest.mark.parametrize("estimator", [L1SVMCODER, VRCODERClassifier])
@pytest.mark.parametrize("penalty", ["l1", "l2", "elasticnet"])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_interior_steps_alone_solve_a_squared_hinge(
    monkeypatch, estimator, penalty, fit_intercept, storage
):
    monkeypatch.setattr(rescue, "SHARE", 0)
    steps = calls_of(monkeypatch, interior, "solve")
    X, y = labelled(80, 12)
    weights = np.arange(80) % 4
    model = estimator(loss="squared_hinge", penalty=penalty, fit_intercept=fit_intercept, tol=1e-7)
    assert_optimal(model.fit(storage(X), y, weights), X, y, weights)
    assert len(steps) == len(model.history_) <= 2


def test_crawling_models_give_way_to_interior_steps(monkeypatch):
    monkeypatch.setattr(relay, "CROWDED", np.inf)
    X, y = labelled(200, 150, spread=2)
    model = L1SVMCODER(loss="squared_hinge", C=100, tol=1e-6)
    with monkeypatch.context() as patch:
        patch.setattr(rescue, "SHARE", np.inf)
        patch.setattr(rescue, "SHARE_IF_CRAWLING", np.inf)
        unaided, rounds = values(model.fit(X, y), X, y), len(model.history_)
    np.testing.assert_allclose(values(model.fit(X, y), X, y), unaided, rtol=2e-6)
    assert len(model.history_) <= rounds / 2


@pytest.mark.parametrize("seed", [3, 5, 9])
@pytest.mark.filterwarnings("error")
def test_a_warm_fit_whose_bound_alone_is_stuck_gets_it_from_interior_steps(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(500, 120))
    y = X @ random.normal(size=120) > 0
    X = (X + 3 * random.normal(size=120)) * 10 ** random.uniform(-2, 3, 120)
    model = L1SVMCODER(loss="squared_hinge", C=100, tol=1e-8, warm_start=True).fit(X, y)
    model.set_params(C=1000).fit(X, y)
    assert model.dual_gap_ <= 1e-8 * values(model, X, y)
    assert model.n_iter_ < 20


def test_a_fit_without_polish_takes_no_interior_steps(monkeypatch):
    monkeypatch.setattr(rescue, "SHARE", 0)
    steps = calls_of(monkeypatch, interior, "solve")
    X, y = labelled(80, 12)
    assert_optimal(L1SVMCODER(loss="squared_hinge", polish=False).fit(X, y), X, y)
    assert not steps


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_nearly_square_data_needs_one_gram_matrix(monkeypatch, loss):
    grams = calls_of(monkeypatch, LocalMatrix, "gram")
    X, y = labelled(300, 200)
    assert_no_worse_than_liblinear(LinearSVCCODER(loss=loss, tol=1e-8).fit(X, y), X, y)
    assert [len(call[1]) for call in grams] == [300]


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("shape", [(1500, 500), (700, 500), (500, 900)])
def test_a_strong_ridge_on_many_dense_features_needs_no_gram_matrix(monkeypatch, loss, shape):
    grams = calls_of(monkeypatch, LocalMatrix, "gram")
    X, y = labelled(*shape)
    assert_no_worse_than_liblinear(LinearSVCCODER(loss=loss, C=0.0005).fit(X, y), X, y)
    assert not grams


def test_nearly_square_data_of_large_scale_still_reaches_a_tight_gap():
    X, y = labelled(240, 160)
    X = 1e4 * (X + 1)
    model = L1SVMCODER(penalty="l2", C=100, tol=1e-7).fit(X, y)
    assert model.dual_gap_ <= 1e-7 * values(model, X, y)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_warm_sweep_may_cross_between_the_dual_and_the_primal(direction):
    X, y = labelled(400, 60)
    model = LinearSVCCODER(warm_start=True, tol=1e-8)
    for C in np.geomspace(1e-4, 0.1, 8)[::direction]:
        assert_no_worse_than_liblinear(model.set_params(C=C).fit(X, y), X, y)


def test_interior_steps_stay_due_until_they_no_longer_plunge():
    X, ones = labelled(100, 10)[0], np.ones(100)
    signs, penalty = np.sign(X[:, :5].sum(axis=1)), Penalty(np.zeros(10), np.ones(10))
    design = DataDesign(LocalMatrix.wrap(X), ones, True)
    problem = MarginProblem(design, SquaredHinge(signs, 1e11 * ones), penalty)
    steps, point = rescue.Rescue(problem, Options()), problem.empty_model
    steps.count(np.inf, 0)
    while point is not None:
        now = problem.certify(point)
        status = Status(now, now.objective - now.bound, 1e-4 * now.objective, False)
        point = steps.run_if_due(status, FeatureSet(True), point, now.margins)[0]
    # So large a C leaves the hard margin's problem, which the hinge poses too.
    least = minima(L1SVMCODER(penalty="l2", C=1e4), X, signs)[0]
    assert now.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("rank", [None, 300])
def test_many_wide_rows_get_a_gram_matrix_only_if_they_overlap(monkeypatch, loss, rank):
    X, y = labelled(1000, 2500)
    if rank:
        X[:, rank:] *= 0.05
    grams = calls_of(monkeypatch, LocalMatrix, "gram")
    assert_no_worse_than_liblinear(LinearSVCCODER(loss=loss).fit(X, y), X, y)
    assert any(len(call[1]) == 1000 for call in grams) == bool(rank)


def test_several_classes_share_one_gram_matrix_of_orthogonal_rows(monkeypatch):
    X, _ = labelled(1000, 2500)
    grams = calls_of(monkeypatch, LocalMatrix, "gram")
    LinearSVCCODER().fit(X, X[:, :3].argmax(axis=1))
    assert [len(call[1]) for call in grams] == [1000]


def test_steps_from_an_all_but_optimal_point_find_the_dual_that_huge_rows_hide():
    """This tol is near the rounding of such margins, so now and then a fit still misses it."""
    missed = 0
    for seed in range(20):
        X = np.random.default_rng(seed).normal(size=(60, 200))
        y, X[:3] = X[:, :20].sum(axis=1) > 0, 1e5 * X[:3]
        model = LinearSVCCODER("l1", tol=1e-10, warm_start=True, max_iter=100)
        missed += sum(fit_and_tell_if_warned(model.set_params(C=1.5**k), X, y) for k in range(4))
    assert missed <= 5


def test_a_small_dual_with_most_samples_near_the_margin_gives_way():
    random = np.random.default_rng(1)
    X = np.column_stack([random.integers(2, size=(900, 3)), random.integers(7, size=(900, 5)) / 2])
    y = (X[:, 0] > 0) ^ (random.random(900) < 0.015)
    X[:, 0] += 3e-4 * random.normal(size=900)
    model = LinearSVCCODER(loss="hinge").fit(X, y)
    assert_optimal(model, X, y)
    assert model.n_iter_ <= 10
