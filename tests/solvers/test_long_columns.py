"""Tables: one-hot levels beside a few numeric columns, which are nearly collinear."""

import numpy as np
import pytest
from cases import calls_of, ridge_model, stored, target_for, variant
from numpy.testing import assert_allclose
from reference import allowed_gaps, assert_gap_is_a_bound, values
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LassoCODER,
    QuantileCODER,
)
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.heavy import HeavyRows
from sklearn_coder.kernels.long_columns import LongColumns
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers import preconditioning, saddle
from sklearn_coder.solvers.long_columns import DAMPING, independence, long_columns

NUMERIC = np.arange(12)
MODULE = "sklearn_coder.solvers.long_columns"


def table(n=600, levels=60, fields=3):
    """The `NUMERIC` columns come first. They are far from zero, and float32 holds them exactly."""
    random = np.random.default_rng(0)
    numbers = random.normal(size=(n, 2)) @ random.normal(size=(2, 12)) + 5
    numbers += random.normal(size=(n, 12)) * np.geomspace(0.03, 0.5, 12)
    codes = [np.eye(levels)[random.integers(levels, size=n)] for _ in range(fields)]
    X = np.hstack([numbers, *codes]).astype(np.float32).astype(float)
    y = X @ random.normal(size=X.shape[1]) + random.normal(size=n)
    return X, y - np.median(y)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([100, 3, 30, 3], [0, 2]),
        ([100, 3, 3], []),
        ([100, 100] + [10] * 100, []),
        ([100] * 1000, []),
        ([], []),
    ],
    ids=["table", "alone", "text", "too many", "empty"],
)
def test_a_block_is_a_few_long_columns_with_a_good_part_of_the_entries(counts, expected):
    assert list(long_columns(np.array(counts, dtype=np.intp), 100)) == expected


@pytest.mark.parametrize("storage", ["csr", "csr64"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("has_heavy_rows", [False, True])
def test_their_block_reaches_the_same_point_in_half_the_steps(storage, dtype, has_heavy_rows):
    (X, y), steps = table(), []
    X = X[:, ::-1]
    long = X.shape[1] - 1 - NUMERIC
    expected = np.linalg.solve(X.T @ X + np.eye(X.shape[1]), X.T @ y)
    for is_used in False, True:
        x = np.zeros(X.shape[1])
        conjugate = SupportConjugateGradient(model := ridge_model(X, y, x, storage, dtype))
        if is_used:
            conjugate.use_long_columns(LongColumns(model, long, DAMPING, 64))
        if is_used and has_heavy_rows:
            conjugate.use_heavy_rows(HeavyRows(model, np.arange(3), long))
        conjugate.step(3000, 1e-10, 0.2)
        assert_allclose(x, expected, atol=1e-7)
        steps.append(conjugate.iterations)
    assert 2 * steps[1] < steps[0]


@pytest.mark.parametrize("n", [200, 201, 202, 203])
def test_passes_over_full_sparse_columns_are_those_over_dense_ones(n):
    X, y = table(n)
    X = X[:, X.any(axis=0)]
    points = np.zeros((2, X.shape[1]))
    for x, storage in zip(points, ["C", "csr"], strict=True):
        Coder(ridge_model(X, y, x, storage, l1=0.5), np.arange(len(x)), 50.0, False).run(3, 0)
    assert points[0, NUMERIC].any()
    assert_allclose(*points, atol=1e-12)


def assert_is_solved(model, X, y, weights=None):
    assert_gap_is_a_bound(model, X, y, weights)
    assert model.dual_gap_ <= allowed_gaps(model, X, y, weights) * (1 + 1e-6)


SMOOTH = {
    "lasso": LassoCODER(1e-3, tol=1e-9, precompute=False),
    "no intercept": LassoCODER(1e-3, tol=1e-9, precompute=False, fit_intercept=False),
    "positive": LassoCODER(1e-3, tol=1e-9, precompute=False, positive=True),
    "ridge": ElasticNetCODER(1e-3, l1_ratio=0, tol=1e-9, precompute=False),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_least_squares_on_a_table_reaches_the_minimum(monkeypatch, name, storage):
    X, y = table()
    blocks = calls_of(monkeypatch, preconditioning, "LongColumns")
    model = variant(SMOOTH[name]).fit(stored(X, storage), y)
    assert_is_solved(model, X, y)
    assert blocks


def test_full_columns_whose_entries_are_out_of_order_give_the_same_model():
    X, y = table()
    flipped = sparse.csc_array(X[::-1])
    unsorted = sparse.csc_array((flipped.data, len(y) - 1 - flipped.indices, flipped.indptr))
    assert_is_solved(variant(SMOOTH["ridge"]).fit(unsorted, y), X, y)


SADDLES = {
    "hinge": L1SVMCODER(),
    "hinge, penalised intercept": L1SVMCODER(intercept_scaling=1.0),
    "hinge, elastic net": L1SVMCODER("elasticnet", l1_ratio=0.5),
    "quantile": QuantileCODER(quantile=0.3, alpha=2e-3),
    "quantile, no intercept": QuantileCODER(alpha=2e-3, fit_intercept=False),
}


@pytest.fixture
def blocks(monkeypatch):
    """The saddle form's blocks, which it then takes even on a table as short as ours."""
    monkeypatch.setattr(f"{MODULE}.ROWS_PER_COLUMN", 1)
    monkeypatch.setattr(f"{MODULE}.PROBED_PER_COLUMN", 1)
    return calls_of(monkeypatch, saddle, "BlockMetric")


@pytest.mark.parametrize("name", SADDLES)
@pytest.mark.parametrize("storage", ["csr", "F"])
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("is_degenerate", [False, True])
def test_the_saddle_form_on_a_table_reaches_the_minimum(
    blocks, name, storage, polish, is_degenerate
):
    model, weights = variant(SADDLES[name], polish=polish), None
    X, y = table(120, 15, 2)
    if is_degenerate:
        weights = np.arange(120.0) % 3
        X[:, 0], X[:, 1], X[:, 2] = 7, X[:, 3], weights == 0
    y = target_for(model, y)
    assert_is_solved(model.fit(stored(X, storage), y, sample_weight=weights), X, y, weights)
    assert blocks


def passes_of(model, X, y):
    return variant(model, polish=False).fit(X, y).history_["passes"][-1]


@pytest.mark.parametrize("name", ["quantile", "quantile, no intercept"])
def test_a_block_at_least_halves_the_passes_of_the_saddle_form(monkeypatch, name):
    (X, y), model = table(), variant(SADDLES[name], alpha=1e-4)
    with_block = passes_of(model, stored(X, "csr"), y)
    monkeypatch.setattr(f"{MODULE}.INDEPENDENT", 0)
    assert 2 * with_block < passes_of(model, stored(X, "csr"), y)


def test_one_year_beside_many_words_does_not_slow_the_passes():
    random, model = np.random.default_rng(0), L1SVMCODER(intercept_scaling=1.0)
    words = random.random((300, 600)) < 0.03
    y = words @ random.normal(size=600) + random.normal(size=300) > 0
    near, far = (
        passes_of(model, stored(np.c_[words, year + 10 * np.cos(np.arange(300))], "csr"), y)
        for year in (0, 2000)
    )
    assert far < 3 * near


def test_many_collinear_columns_far_from_zero_do_not_slow_the_passes():
    random, model = np.random.default_rng(0), L1SVMCODER("l2", C=10, intercept_scaling=1.0)
    X = random.normal(size=(3000, 10)) @ random.normal(size=(10, 60))
    X += 0.1 * random.normal(size=X.shape)
    y = X[:, 0] + 2 * random.normal(size=3000) > 0
    model.set_params(max_iter=2, tol=1e-12, polish=False)
    X += np.geomspace(10, 3e4, 60)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, y)
    best = variant(model, max_iter=1000, tol=1e-4, polish=True).fit(X, y)
    assert values(model, X, y) < 1.05 * (values(best, X, y) - best.dual_gap_)


@pytest.mark.parametrize(("correlation", "mean"), [(0, 0), (0.99, 0), (0, 10)])
@pytest.mark.parametrize("centre", [False, True])
def test_independence_is_the_least_eigenvalue_but_for_exact_dependences(correlation, mean, centre):
    random = np.random.default_rng(0)
    X = random.multivariate_normal([mean, 0], [[1, correlation], [correlation, 1]], 20_000)
    levels = np.eye(2)[random.integers(2, size=20_000)]
    X = np.c_[1e6 * X, levels, np.ones(20_000)]
    design = DataDesign(LocalMatrix.wrap(X), np.ones(20_000), centre)
    expected = (1 - correlation) / (1 if centre else 1 + mean**2)
    assert independence(design, np.arange(5), np.arange(20_000)) == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.parametrize(("shared", "has_block"), [(0, False), (10, True)])
def test_only_collinear_columns_get_a_block(monkeypatch, shared, has_block):
    random, blocks = np.random.default_rng(0), calls_of(monkeypatch, saddle, "BlockMetric")
    X = random.normal(size=(2000, 10)) + shared * random.normal(size=(2000, 1))
    y = X.sum(axis=1) + random.normal(size=2000)
    with pytest.warns(ConvergenceWarning):
        QuantileCODER(alpha=1e-3, max_iter=1, tol=1e-12, polish=False).fit(X, y)
    assert bool(blocks) == has_block
