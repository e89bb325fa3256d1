"""Conjugate gradients on sparse data of which a few rows make up most of the diagonal."""

import numpy as np
import pytest
from cases import ridge_model, stored
from numpy.testing import assert_allclose
from reference import allowed_gaps, rounding, values
from scipy import sparse
from sklearn import linear_model

from sklearn_coder import ElasticNetCODER, VRCODERClassifier
from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.heavy import HeavyRows, loads
from sklearn_coder.solvers import preconditioning
from sklearn_coder.solvers.heavy_rows import heavy_rows

LONG = np.array([3, 50, 51, 199, 320])
NONE = LONG[:0]


def documents(n=1500, d=800, long=LONG):
    """Word counts, with a few `long` documents that use half of all words many times."""
    random = np.random.default_rng(0)
    X = 1.0 * (random.random((n, d)) < 0.01)
    X[long] = random.geometric(0.03, (len(long), d)) * (random.random((len(long), d)) < 0.5)
    return X, X @ random.normal(size=d) + random.normal(size=n)


def test_loads_count_only_the_free_ones_of_the_given_coordinates():
    (X, y), x = documents(), np.arange(800.0) % 2
    load, counts = loads(ridge_model(X, y, x, l1=1.0), np.arange(600))
    free = X[:, 1:600:2]
    assert_allclose(load, free**2 @ (1 / (1 + (free**2).sum(axis=0))))
    assert np.array_equal(counts, np.count_nonzero(free, axis=1))


@pytest.mark.parametrize("long", [LONG, NONE])
def test_just_the_long_documents_are_heavy(long):
    X, y = documents(long=long)
    assert set(heavy_rows(ridge_model(X, y, np.zeros(800)), NONE)) == set(long)


def test_a_row_that_the_rank_one_term_cancels_is_not_heavy():
    X, y = documents()
    assert set(heavy_rows(ridge_model(X, y, np.zeros(800)), NONE, LONG[0])) == set(LONG[1:])


def test_heavy_rows_hold_at_most_half_of_the_entries():
    X, y = documents(long=np.arange(100))
    X[100:, 100:] = 0
    rows = heavy_rows(ridge_model(X, y, np.zeros(800)), NONE)
    assert 0 < 2 * np.count_nonzero(X[rows]) <= np.count_nonzero(X)


@pytest.mark.parametrize("storage", ["csr", "csr64"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_treating_them_exactly_reaches_the_same_point_in_half_the_steps(storage, dtype):
    (X, y), steps = documents(), []
    expected = np.linalg.solve(X.T @ X + np.eye(800), X.T @ y)
    for is_used in False, True:
        x = np.zeros(800)
        conjugate = SupportConjugateGradient(model := ridge_model(X, y, x, storage, dtype))
        if is_used:
            conjugate.use_heavy_rows(HeavyRows(model, LONG, NONE))
        conjugate.step(3000, 1e-10, 0.2)
        assert_allclose(x, expected, atol=1e-7)
        steps.append(conjugate.iterations)
    assert 2 * steps[1] < steps[0]


@pytest.fixture
def found(monkeypatch):
    """How many heavy rows each look finds."""
    counts = []

    def record(*arguments):
        counts.append(len(rows := heavy_rows(*arguments)))
        return rows

    monkeypatch.setattr(preconditioning, "heavy_rows", record)
    return counts


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_least_squares_on_long_documents_matches_scikit_learn(
    found, storage, fit_intercept, l1_ratio
):
    X, y = documents(800, 400)
    model = ElasticNetCODER(1e-3, l1_ratio=l1_ratio, tol=1e-11, precompute=False)
    model.set_params(fit_intercept=fit_intercept).fit(stored(X, storage), y)
    peer = linear_model.LassoLars(1e-3, max_iter=10**4) if l1_ratio else linear_model.Ridge(0.8)
    peer.set_params(fit_intercept=fit_intercept)
    error = values(model, X, y) - values(model, X, y, at=peer.fit(X, y))
    assert error <= model.dual_gap_ + rounding(model, X, y)
    assert model.dual_gap_ <= allowed_gaps(model, X, y)
    assert max(found) > 0


@pytest.mark.usefixtures("without_secants")
def test_a_logistic_model_on_long_documents_matches_scikit_learn(found):
    X, y = documents(300, 700, np.arange(20))
    model = VRCODERClassifier(C=10, penalty="l2", tol=1e-9, random_state=0)
    model.fit(sparse.csr_array(X), y > 0)
    peer = linear_model.LogisticRegression(C=10, solver="newton-cholesky", tol=1e-12).fit(X, y > 0)
    assert values(model, X, y > 0) - values(model, X, y > 0, at=peer) <= model.dual_gap_ + 1e-8
    assert max(found) > 0
