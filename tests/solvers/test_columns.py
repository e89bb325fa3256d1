"""Leaving out empty columns, merging lone ones or scaling them all does not change the model."""

import numpy as np
import pytest
from cases import stored, variant
from numpy.testing import assert_allclose
from reference import assert_optimal
from scipy import sparse
from sklearn import linear_model, svm
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LassoCODERCV,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
    lasso_path,
)
from sklearn_coder.problem.columns import MergedColumns, fewest_columns
from sklearn_coder.problem.matrix import LocalMatrix


def documents(n, shared, lone):
    """Dense, with `lone` words of one document each. The last document has none of those."""
    random = np.random.default_rng(0)
    X = np.zeros((n, shared + lone + 3))
    X[:, :shared] = random.normal(size=(n, shared)) * (random.random((n, shared)) < 0.3)
    X[random.integers(n - 1, size=lone), shared + np.arange(lone)] = random.normal(0, 0.2, lone)
    y = X[:, :3].sum(axis=1) + random.normal(size=n) > 0.3
    return X[:, random.permutation(X.shape[1])], y


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("storage", ["csr", "csr64", "csc", "csc64"])
def test_merging_is_a_rotation(storage, dtype):
    X = documents(20, 10, 80)[0].astype(dtype).astype(float)
    matrix = LocalMatrix.wrap(stored(X, storage, dtype))
    columns = fewest_columns(matrix, may_rotate=True)
    assert isinstance(columns, MergedColumns)
    merged = columns.matrix(matrix, None)
    coef = merged.rmatvec(np.arange(20.0))
    assert_allclose(columns.expand(coef), np.arange(20.0) @ X, atol=1e-12)
    assert_allclose(columns.reduce(np.arange(20.0) @ X), coef, atol=1e-12)
    assert_allclose(merged.matvec(coef), X @ X.T @ np.arange(20.0), atol=1e-10)


@pytest.mark.parametrize("constant", [None, 2.0])
def test_a_merged_matrix_knows_its_column_counts(constant):
    matrix = LocalMatrix.wrap(stored(documents(20, 10, 80)[0], "csr"))
    merged = fewest_columns(matrix, may_rotate=True).matrix(matrix, constant)
    expected = (sparse.csr_array(merged.arrays, shape=merged.shape).toarray() != 0).sum(axis=0)
    assert merged.column_counts.tolist() == expected.tolist()


def test_a_constant_column_extends_the_column_counts():
    X, _ = documents(20, 10, 80)
    matrix, expected = LocalMatrix.wrap(stored(X, "csr")), np.count_nonzero(X, axis=0).tolist()
    assert matrix.column_counts.tolist() == expected
    assert matrix.with_constant(2.0).column_counts.tolist() == [*expected, 20]


@pytest.mark.parametrize(
    ("storage", "dtype", "is_merged"),
    [("csr", np.float64, True), ("csr", np.float32, False), ("csc", np.float64, False)],
)
def test_a_large_matrix_is_merged_only_within_one_copy(monkeypatch, storage, dtype, is_merged):
    monkeypatch.setattr("sklearn_coder.problem.columns.SMALL_COPY", 100)
    matrix = LocalMatrix.wrap(stored(documents(20, 10, 80)[0], storage, dtype))
    assert isinstance(fewest_columns(matrix, may_rotate=True), MergedColumns) == is_merged


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize(
    "model",
    [
        LinearSVCCODER(loss="hinge"),
        LinearSVCCODER(intercept_scaling=None),
        QuantileCODER(alpha=0.01, l1_ratio=0.0),
    ],
)
def test_a_merged_float32_model_is_certified_as_it_is_stored(model, storage):
    X, y = documents(15, 5, 45)
    X, model = X.astype(np.float32).astype(float), variant(model, tol=1e-6, warm_start=True)
    for weights in None, 1.0 + np.arange(15) % 3:
        model.fit(stored(X, storage, np.float32), y, weights)
        assert model.coef_.dtype == model.intercept_.dtype == np.float32
        assert_optimal(model, X, y, weights)


@pytest.mark.parametrize("seed", range(30))
def test_the_gap_counts_the_rounding_of_merged_columns(seed):
    """Each sample has features of its own, so the minimum has a closed form."""
    n, d, C = 20, 60, 100.0
    X, y = np.zeros((n, d), np.float32), np.arange(n) % 2 * 2 - 1
    X[np.arange(d) % n, np.arange(d)] = np.random.default_rng(seed).normal(size=d)
    model = LinearSVCCODER(C=C, loss="hinge", fit_intercept=False).fit(sparse.csr_array(X), y)
    X, coef = X.astype(float), model.coef_[0].astype(float)
    squares = np.square(X).sum(axis=1)
    dual = np.minimum(C, 1 / squares)
    objective = C * np.maximum(1 - y * (X @ coef), 0).sum() + coef @ coef / 2
    assert objective - (dual - dual**2 * squares / 2).sum() <= model.dual_gap_ + 1e-11


def test_a_merged_float32_fit_blames_its_precision():
    X, y = documents(100, 20, 300)
    with pytest.warns(ConvergenceWarning, match="rounding of float32"):
        LinearSVCCODER(loss="hinge", C=100.0, tol=1e-12).fit(stored(X, "csr", np.float32), y)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("n", [100, 600])
def test_words_of_one_document_count_as_in_liblinear(loss, n):
    X, y = documents(n, 20, 3 * n)
    X, settings = stored(X, "csr"), {"loss": loss, "intercept_scaling": 2.0}
    ours = LinearSVCCODER(tol=1e-10, **settings).fit(X, y)
    theirs = svm.LinearSVC(tol=1e-8, max_iter=10**6, random_state=0, **settings).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)


def test_warm_fits_follow_changes_of_the_penalty():
    X, y = documents(15, 5, 45)
    model, weights = L1SVMCODER(warm_start=True, tol=1e-7), np.arange(15.0) % 3
    for change in (
        {"penalty": "l2"},
        {"C": 3.0},
        {"penalty": "l1"},
        {"penalty": "l2", "penalty_weights": np.full(53, 2.0)},
        {"penalty_weights": 1.0 + np.arange(53) % 4},
        {"C": 2.0},
        {"penalty_weights": 1.0 + np.arange(53) % 3},
        {"penalty_weights": 1.0 * (np.arange(53) > 0)},
    ):
        model.set_params(**change).fit(stored(X, "csr"), y, weights)
        assert_optimal(model, X, y, weights)


def test_a_warm_fit_of_several_classes_starts_from_liblinears_coefficients():
    X, y = stored(documents(30, 5, 90)[0], "csr"), np.arange(30) % 3
    theirs = svm.LinearSVC(tol=1e-10, random_state=0).fit(X, y)
    ours = LinearSVCCODER(tol=1e-10, warm_start=True).fit(X, y)
    ours.coef_ = np.asfortranarray(theirs.coef_)
    assert_allclose(ours.fit(X, y).coef_, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("storage", ["csr", "csc64", "C", "F"])
@pytest.mark.parametrize("spread", [0, 2])
def test_l2_weights_are_liblinears_fit_on_scaled_columns(loss, storage, spread):
    X, y = documents(100, 20, 300)
    factors = 2.5 * np.random.default_rng(0).uniform(1, 1 + spread, X.shape[1]) ** 2
    settings = {"loss": loss, "intercept_scaling": 2.0, "C": 30.0}
    ours = LinearSVCCODER(tol=1e-10, penalty_weights=factors, **settings).fit(stored(X, storage), y)
    theirs = svm.LinearSVC(tol=1e-9, max_iter=10**6, random_state=0, **settings)
    theirs.fit(X / np.sqrt(factors), y)
    assert_allclose(ours.coef_, theirs.coef_ / np.sqrt(factors), atol=1e-3)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-3)


@pytest.mark.parametrize("levels", [[1.0, 2, 3, 4], [1e-3, 1, 1e3, 1e5]])
def test_l2_weights_cost_no_more_passes_than_scaled_columns(levels):
    X, y = documents(100, 150, 300)
    X, factors = np.abs(X), np.resize(levels, X.shape[1])
    weighted = LinearSVCCODER(C=10.0, polish=False, penalty_weights=factors)
    scaled = LinearSVCCODER(C=10.0, polish=False).fit(stored(X / np.sqrt(factors), "csr"), y)
    assert weighted.fit(stored(X, "csr"), y).n_passes_ <= 1.5 * scaled.n_passes_


def test_a_warm_fit_notices_l2_weights_that_were_edited_in_place():
    X, y = documents(15, 5, 45)
    factors = 1.0 + np.arange(53) % 4
    model = L1SVMCODER("l2", penalty_weights=factors, warm_start=True, tol=1e-7)
    model.fit(stored(X, "csr"), y)
    factors[::2] = 9
    assert_optimal(model.fit(stored(X, "csr"), y), X, y)


@pytest.mark.parametrize("storage", ["csr", "C"])
@pytest.mark.parametrize("factors", [None, 1.0 + np.arange(53) % 4])
def test_a_ridge_quantile_fit_on_other_columns_is_optimal(storage, factors):
    X, y = documents(15, 5, 45)
    y = y + X.sum(axis=1)
    model = QuantileCODER(quantile=0.3, l1_ratio=0.0, penalty_weights=factors, warm_start=True)
    for alpha in 0.1, 0.02:
        assert_optimal(model.set_params(alpha=alpha, tol=1e-7).fit(stored(X, storage), y), X, y)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200, 1e308])
@pytest.mark.parametrize("factors", [None, np.full(93, 0.01)])
def test_a_bad_value_in_a_lone_column_is_refused(value, factors):
    X, y = documents(20, 10, 80)
    X[0, np.flatnonzero(~X.any(axis=0))[0]] = value
    with pytest.raises(ValueError, match=r"NaN|infinity"):
        LinearSVCCODER(penalty_weights=factors).fit(stored(X, "csr"), y)


@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_a_fold_without_most_words_has_scikit_learns_errors(storage):
    X, y = documents(40, 8, 60)
    X, settings = np.column_stack([np.zeros((40, 100)), X]), {"alphas": [0.05, 0.01], "cv": 3}
    ours = LassoCODERCV(tol=1e-12, **settings).fit(stored(X, storage), 1.0 * y)
    theirs = linear_model.LassoCV(tol=1e-12, max_iter=10**5, **settings).fit(X, 1.0 * y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)


def mostly_empty():
    X, y = documents(40, 8, 20)
    X = np.column_stack([X, np.zeros((40, 100))])
    return X[:, np.random.default_rng(0).permutation(X.shape[1])], 1.0 * y


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_least_squares_sweep_on_mostly_empty_columns_is_optimal(storage, dtype):
    X, y = mostly_empty()
    X, factors = X.astype(dtype), np.arange(X.shape[1]) % 7 / 3
    model = ElasticNetCODER(penalty_weights=factors, warm_start=True, precompute=False, tol=1e-6)
    for alpha in 0.04, 0.02, 0.01, 0.005:
        assert_optimal(model.set_params(alpha=alpha).fit(stored(X, storage, dtype), y), X, y)


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize("polish", [True, False])
def test_a_path_on_mostly_empty_columns_is_scikit_learns(storage, polish):
    X, y = mostly_empty()
    given = {"precompute": X.T @ X, "Xy": X.T @ y, "coef_init": np.full(X.shape[1], 0.01)}
    alphas, coefs, _ = lasso_path(
        stored(X, storage), y, alphas=12, eps=0.03, tol=1e-12, polish=polish, **given
    )
    expected = linear_model.lasso_path(X, y, alphas=alphas, tol=1e-13, max_iter=10**5)[1]
    assert alphas[0] == pytest.approx(np.abs(X.T @ y).max() / len(y))
    assert_allclose(coefs, expected, atol=1e-5)
    given["Xy"][~X.any(axis=0)] = 1
    with pytest.raises(ValueError, match="Xy is not"):
        lasso_path(stored(X, storage), y, **given)


@pytest.mark.parametrize("intercept_scaling", [None, 2.0])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_empty_columns_leave_the_model_as_it_is(intercept_scaling, dtype, storage):
    X, y = documents(200, 17, 0)
    X, places = stored(X, "csr", dtype), 7 + 50 * np.arange(20)
    hashed = sparse.csr_array((X.data, places[X.indices], X.indptr), shape=(200, 1000))
    factors = np.random.default_rng(0).uniform(0.5, 2, 1000)
    settings = {"tol": 1e-7, "intercept_scaling": intercept_scaling, "random_state": 0}
    narrow = VRCODERClassifier(penalty_weights=factors[places], **settings).fit(X, y)
    wide = VRCODERClassifier(penalty_weights=factors, warm_start=True, **settings)
    for _ in range(2):
        wide.fit(hashed.asformat(storage), y)
        np.testing.assert_allclose(wide.coef_[:, places], narrow.coef_, atol=2e-3)
        np.testing.assert_allclose(wide.intercept_, narrow.intercept_, atol=2e-3)
        assert np.count_nonzero(wide.coef_) == np.count_nonzero(wide.coef_[:, places]) > 0
    assert wide.n_passes_ == 1
