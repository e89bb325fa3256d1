"""Dense X that is sparse in all but storage is fitted on a sparse copy, to the same optimum."""

import numpy as np
import pytest
from cases import assert_same_model, stored, variant
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal, minima, values
from scipy import sparse
from sklearn import config_context
from sklearn.preprocessing import scale

from sklearn_coder import L1SVMCODER, LinearSVCCODER, QuantileCODER, VRCODERClassifier
from sklearn_coder.problem import sparsity
from sklearn_coder.problem.compression import Compression, plan_compression, with_sparse_grams
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers import margin_fits

MODELS = {
    "l1 hinge": L1SVMCODER(),
    "l2 hinge": L1SVMCODER(penalty="l2"),
    "liblinear's intercept": LinearSVCCODER(),
    "no intercept": L1SVMCODER(fit_intercept=False),
    "logistic": VRCODERClassifier(random_state=0),
    "quantile": QuantileCODER(alpha=1e-3),
}
each_model = pytest.mark.parametrize("estimator", MODELS.values(), ids=MODELS)


@pytest.fixture(autouse=True)
def small_data_counts(monkeypatch):
    monkeypatch.setattr(sparsity, "FEWEST_ENTRIES", 0)


def table(estimator=None):
    """A number, two fields of one-hot levels, an empty column and a constant one."""
    random = np.random.default_rng(0)
    levels = [np.eye(20)[random.integers(20, size=150)] for _ in range(2)]
    X = np.column_stack([random.normal(size=150), *levels, np.zeros(150), np.full(150, 3.0)])
    y = X @ random.normal(size=43) + random.normal(size=150)
    return X, y if isinstance(estimator, QuantileCODER) else y > np.median(y)


def copy_of(X, may_shift):
    matrix = LocalMatrix.wrap(X)
    plan = plan_compression(matrix, np.ones(len(X)), may_shift)
    if plan is None:
        return None
    copy = plan.of(matrix)
    form = sparse.csc_array if copy.by_column else sparse.csr_array
    return form(copy.arrays, shape=X.shape), plan.origins


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_the_copy_holds_just_the_non_zeros(order, dtype):
    X = stored(table()[0], order, dtype)
    copy, origins = copy_of(X, may_shift=True)
    assert (origins, copy.dtype, copy.nnz) == (None, dtype, np.count_nonzero(X))
    assert_array_equal(copy.toarray(), X)


@pytest.mark.parametrize("order", "CF")
def test_standardised_levels_become_sparse_again(order):
    raw = table()[0][:, :-1]
    copy, origins = copy_of(stored(scale(raw), order), may_shift=True)
    assert_array_equal(copy.toarray() != 0, raw != 0)
    assert_allclose(copy.toarray() + origins, scale(raw), rtol=1e-15)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("known", [0, 7])
def test_gram_matrices_from_the_copy_are_those_of_x(order, known):
    X, weights = stored(scale(table()[0]), order), np.arange(150.0) % 3
    columns, shift = np.arange(42, 0, -2), np.linspace(-1, 1, 21)
    plain = LocalMatrix.wrap(X)
    matrix = with_sparse_grams(plain)
    assert matrix is not plain
    gram, sums = matrix.gram(columns, weights, shift, known)
    block = X[:, columns] - shift
    assert_allclose(gram, (block.T * weights @ block)[known:], atol=1e-11)
    assert_allclose(sums, weights @ block, atol=1e-11)


def test_no_shift_is_made_that_would_change_the_problem():
    X = scale(table()[0])
    assert copy_of(X, may_shift=False) is None
    assert copy_of(X.astype(np.float32), may_shift=True) is None
    assert copy_of(X + 1e6, may_shift=True) is None


def test_the_copy_must_fit_working_memory():
    X = table()[0]
    with config_context(working_memory=12 * np.count_nonzero(X) / 2**21):
        assert copy_of(X, may_shift=True) is None


@each_model
@pytest.mark.parametrize(("order", "form"), [("C", "csr"), ("F", "csc")])
def test_dense_levels_give_the_model_of_sparse_ones(estimator, order, form):
    X, y = table(estimator)
    assert_same_model(*(variant(estimator).fit(stored(X, each), y) for each in (order, form)))


@each_model
@pytest.mark.parametrize("order", "CF")
def test_standardised_levels_reach_the_minimum(estimator, order):
    X, y = table(estimator)
    X, weights = stored(scale(X), order), np.arange(150.0) % 3
    assert_optimal(variant(estimator, tol=1e-8).fit(X, y, weights), X, y, weights)


@each_model
@pytest.mark.parametrize("largest_gram", [0, 5000], ids=["copy made again", "copy kept"])
def test_a_warm_start_on_standardised_levels_begins_at_its_model(
    monkeypatch, estimator, largest_gram
):
    monkeypatch.setattr(margin_fits, "largest_gram", lambda: largest_gram)
    X, y = table(estimator)
    X = scale(X)
    model = variant(estimator, warm_start=True, tol=1e-8).fit(X, y)
    before = values(model, X, y)
    model.set_params(tol=1e-2).fit(X, y)
    assert values(model, X, y) == pytest.approx(before, rel=1e-7)


@pytest.mark.parametrize("shift", [False, True])
def test_rows_that_are_denser_than_the_sample_are_fitted_as_they_are(shift):
    X, y = table()
    X = scale(X) if shift else X
    unseen = np.setdiff1d(np.arange(150), sparsity._spread(sparsity.SAMPLED_ROWS, 150))
    X[unseen] += 0.1 * np.random.default_rng(0).normal(size=(len(unseen), 43))
    matrix = LocalMatrix.wrap(X)
    assert plan_compression(matrix, np.ones(150), may_shift=True).of(matrix) is None
    assert_optimal(L1SVMCODER().fit(X, y), X, y)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("most", [0, 10, 10_000])
def test_a_copy_never_outgrows_its_room(order, most):
    copy = Compression(None, most).of(LocalMatrix.wrap(np.ones((30, 20), order=order)))
    assert (copy is None) == (most < 600)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("rows", [1, slice(None)])
@pytest.mark.parametrize("shift", [False, True])
def test_values_that_are_not_finite_are_still_refused(value, rows, shift):
    X, y = table()
    X = scale(X) if shift else X
    X[rows, 5] = value
    with pytest.raises(ValueError, match="NaN, infinity"):
        L1SVMCODER().fit(X, y)


def test_a_far_column_beside_shifted_ones_is_still_summed_exactly():
    X, y = table(MODELS["quantile"])
    X = scale(X)
    X[:, 0] = 1.7e9 + 1e3 * X[:, 0]
    model = QuantileCODER(alpha=0.01, quantile=0.1, tol=1e-11).fit(X, y)
    X[:, 0] -= 1.7e9
    assert model.history_["objective"][-1] == pytest.approx(minima(model, X, y)[0], rel=1e-9)
