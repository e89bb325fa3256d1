"""A working set takes all features once most are in doubt, unless that could cost much."""

import numpy as np
import pytest
from reference import values
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet
from sklearn.svm import LinearSVC

from sklearn_coder import ElasticNetCODER, LinearSVCCODER, VRCODERClassifier
from sklearn_coder.solvers import least_squares, quadratic
from sklearn_coder.solvers.working_set import FeatureSet


def scattered(n=4000, d=800):
    """Short sparse rows, and a target to which every column matters."""
    random = np.random.default_rng(0)
    X = sparse.csr_array(random.normal(size=(n, d)) * (random.random((n, d)) < 8 / d))
    return X, X @ random.normal(size=d) + 2 * random.normal(size=n)


def one_factor(n, d):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, 1)) + 0.3 * random.normal(size=(n, d))
    return X, X[:, :3].sum(axis=1) + random.normal(size=n) > 0


@pytest.fixture
def sizes(monkeypatch):
    """Those of the sets that `fill` enlarged, before it did."""
    seen, fill = [], FeatureSet.fill

    def record(self, *arguments):
        before = len(self.columns)
        fill(self, *arguments)
        seen.extend([before] * (len(self.columns) > before))

    monkeypatch.setattr(FeatureSet, "fill", record)
    return seen


def assert_within_gap(model, peer, X, y):
    best = values(model, X, y, at=peer.fit(X, y))
    assert values(model, X, y) - best <= model.dual_gap_ + 1e-10 * best


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("positive", [False, True])
def test_least_squares_meets_scikit_learn(sizes, l1_ratio, positive):
    X, y = scattered()
    y = y + X @ np.full(X.shape[1], 2.0)
    settings = {"alpha": 2e-4, "l1_ratio": l1_ratio, "positive": positive}
    model = ElasticNetCODER(**settings).fit(X, y)
    assert_within_gap(model, ElasticNet(**settings, tol=1e-10), X, y)
    assert sizes


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_empty_columns_stay_out_of_a_squared_hinge(sizes, dtype):
    X, y = scattered()
    X = sparse.hstack([X, sparse.csr_array((len(y), 50))], format="csr", dtype=dtype)
    model = LinearSVCCODER("l1").fit(X, y > 0)
    assert_within_gap(model, LinearSVC("l1", tol=1e-7, random_state=0), X, y > 0)
    assert sizes and not model.coef_[0, -50:].any()


@pytest.mark.parametrize("model", [LinearSVCCODER("l1"), VRCODERClassifier(C=10, random_state=0)])
def test_it_saves_rounds(monkeypatch, model):
    X, y = scattered()
    rounds = model.fit(X, y > 0).n_iter_
    monkeypatch.setattr(FeatureSet, "fill", lambda *_: None)
    assert rounds < model.fit(X, y > 0).n_iter_


def test_copies_of_a_column_are_not_counted_as_in_doubt(sizes):
    X, y = scattered(6000, 500)
    model = LinearSVCCODER("l1").fit(sparse.hstack([X] * 3, format="csr"), y > 0)
    assert not sizes and np.count_nonzero(model.coef_) <= 550


@pytest.mark.parametrize(
    "model",
    [
        ElasticNetCODER(alpha=1e-4, l1_ratio=1),
        LinearSVCCODER("l1"),
        VRCODERClassifier(penalty="l1", random_state=0),
    ],
)
def test_a_filled_set_still_has_only_one_of_two_copies(sizes, model):
    X, y = scattered()
    coef = model.fit(sparse.hstack([X, X[:, :160]], format="csr"), y > 0).coef_.ravel()
    assert sizes and not (coef[:160] * coef[-160:]).any()


def test_a_common_factor_does_not_lead_to_a_large_gram_matrix(sizes):
    model = LinearSVCCODER("l1", C=0.01).fit(*one_factor(1500, 450))
    assert not sizes and 0 < np.count_nonzero(model.coef_) < 50


def test_a_cheap_gram_model_takes_all_features_after_its_first_round(sizes):
    random = np.random.default_rng(0)
    X = random.normal(size=(2000, 200))
    y = X @ random.normal(size=200) + 10 * random.normal(size=2000) > 0
    with pytest.warns(ConvergenceWarning):
        LinearSVCCODER("l1", max_iter=1).fit(X, y)
    assert not sizes
    model = LinearSVCCODER("l1").fit(X, y)
    assert_within_gap(model, LinearSVC("l1", tol=1e-7, random_state=0), X, y)
    assert sizes


def test_a_ridge_term_meets_tol_in_fewer_passes_than_a_gap_in_step_would_need(monkeypatch):
    def in_step(*arguments, has_ridge=False):
        return quadratic.wanted_reduction(*arguments)

    (X, y), model = scattered(1500, 3000), ElasticNetCODER(alpha=3e-4)
    passes = model.fit(X, y).n_passes_
    monkeypatch.setattr(least_squares, "wanted_reduction", in_step)
    assert passes < 0.9 * model.fit(X, y).n_passes_
