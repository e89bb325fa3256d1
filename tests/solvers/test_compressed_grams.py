"""Gram matrices of dense columns that mostly hold one value come from a sparse copy."""

import numpy as np
import pytest
from cases import calls_of, stored
from numpy.testing import assert_allclose
from reference import assert_optimal
from sklearn import config_context
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import StandardScaler

from sklearn_coder import LassoCODER, LassoCODERCV
from sklearn_coder.problem import gram_costs, local_gram, sparsity
from sklearn_coder.problem.matrix import LocalMatrix

N, D = 300, 102
scale = StandardScaler().fit_transform
FORMS = {"raw": np.asarray, "standardised": scale, "far from zero": lambda X: X + 1e6}


@pytest.fixture(autouse=True)
def small_data_counts(monkeypatch):
    monkeypatch.setattr(sparsity, "FEWEST_ENTRIES", 0)
    monkeypatch.setattr(gram_costs, "COMPRESS_START", 0)


@pytest.fixture
def dense_grams(monkeypatch):
    return calls_of(monkeypatch, local_gram, "dense_gram")


def levels():
    """A timestamp, a constant, and two fields of one-hot levels."""
    random = np.random.default_rng(0)
    fields = [np.eye(50)[random.permutation(N) % 50] for _ in range(2)]
    return np.column_stack([1e9 + random.normal(size=N), np.full(N, 3.0), *fields])


def assert_gram_is_exact(X, columns, weights, known=0):
    shift = np.average(X[:, columns], axis=0, weights=weights)
    gram, sums = LocalMatrix.wrap(X).gram(columns, weights, shift, known)
    block = X[:, columns] - shift
    norms = np.sqrt(weights @ block**2)
    errors = np.abs(gram - (block.T * weights @ block)[known:])
    assert (errors <= 1e-13 * np.outer(norms[known:], norms)).all()
    assert (np.abs(sums - weights @ block) <= 1e-13 * norms * weights.sum() ** 0.5).all()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("columns", "weights", "known"),
    [
        (np.arange(D), np.ones(N), 0),
        (np.arange(5, D), 1.0 * (np.arange(N) >= 100), 0),
        (np.arange(D)[::-1].copy(), np.arange(N) % 3.0, 7),
    ],
    ids=["all", "runs", "scattered"],
)
def test_the_gram_matrix_is_that_of_x(dense_grams, form, order, dtype, columns, weights, known):
    assert_gram_is_exact(stored(form(levels()), order, dtype), columns, weights, known)
    assert not dense_grams


def test_a_usual_value_that_has_no_weight_is_not_taken_off(dense_grams):
    X = levels()
    X[:, 0] *= np.arange(N) < 30
    assert_gram_is_exact(X, np.arange(D), np.where(np.arange(N) < 30, 1, 1e-30))
    assert len(dense_grams) == 1


def test_rows_that_are_denser_than_the_sample_are_read_as_they_are(dense_grams):
    X = levels()
    unseen = np.setdiff1d(np.arange(N), sparsity._spread(sparsity.SAMPLED_ROWS, N))
    X[unseen] += np.random.default_rng(0).normal(size=(len(unseen), D))
    assert_gram_is_exact(X, np.arange(D), np.ones(N))
    assert len(dense_grams) == 1


def test_the_copy_must_fit_working_memory(dense_grams):
    with config_context(working_memory=12 * N / 2**20):
        assert_gram_is_exact(levels(), np.arange(D), np.ones(N))
    assert len(dense_grams) == 1


@pytest.mark.parametrize("form", [np.asarray, scale])
def test_the_lasso_and_its_folds_use_them(dense_grams, form):
    X, random = form(levels()[:, 2:]), np.random.default_rng(1)
    y = X @ random.normal(size=D - 2) / X.std() + random.normal(size=N)
    assert_optimal(LassoCODER(0.01, tol=1e-10).fit(X, y), X, y)
    settings = {"alphas": np.geomspace(0.1, 0.01, 5), "cv": 3, "tol": 1e-10}
    errors = LassoCODERCV(**settings).fit(X, y).mse_path_
    assert_allclose(errors, LassoCV(**settings).fit(X, y).mse_path_, rtol=1e-6)
    assert not dense_grams
