"""Columns with a few huge entries, in the saddle form."""

import numpy as np
import pytest
from cases import calls_of, stored, target_for, variant
from reference import assert_optimal, values

from sklearn_coder import L1SVMCODER, QuantileCODER
from sklearn_coder.solvers.outliers import Outliers

MODELS = {
    "hinge": L1SVMCODER(),
    "hinge, penalised intercept": L1SVMCODER(intercept_scaling=1.0),
    "quantile": QuantileCODER(quantile=0.3, alpha=1e-3),
    "quantile, no intercept": QuantileCODER(alpha=1e-3, fit_intercept=False),
}


def spoilt(kind, n=500, shared=1.0):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, 6)) + shared * random.normal(size=(n, 1))
    y = X @ random.normal(size=6) + 0.5 * random.normal(size=n)
    if kind == "entries":
        X[:3, 0] *= 1e6
    elif kind == "rows":
        X[:3] *= 1e4
    elif kind == "missing":
        X[random.random(X.shape) < 0.005] = -9999
    elif kind == "rare levels":
        X[:, :3] = random.random((n, 3)) < 0.01
    return X, y


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", ["entries", "rows", "missing"])
@pytest.mark.parametrize(("storage", "shared"), [("C", 1), ("csc", 10)])
@pytest.mark.parametrize("polish", [True, False])
def test_the_minimum_is_reached(monkeypatch, name, kind, storage, shared, polish):
    (X, y), model = spoilt(kind, shared=shared), variant(MODELS[name], polish=polish, tol=1e-3)
    y, tamed = target_for(model, y), calls_of(monkeypatch, Outliers, "_tamed")
    assert_optimal(model.fit(stored(X, storage), y), X, y)
    assert tamed


@pytest.mark.parametrize("name", MODELS)
def test_three_huge_rows_do_not_slow_the_passes_much(name):
    model, passes = variant(MODELS[name], polish=False, tol=1e-3), []
    for kind in "clean", "rows":
        X, y = spoilt(kind, n=3000)
        passes.append(model.fit(X, target_for(model, y)).n_passes_)
    assert passes[1] < 10 * passes[0]


@pytest.mark.parametrize("kind", ["clean", "rare levels"])
def test_other_columns_keep_their_steps(monkeypatch, kind):
    tamed = calls_of(monkeypatch, Outliers, "_tamed")
    QuantileCODER(alpha=1e-3).fit(*spoilt(kind))
    assert not tamed


@pytest.mark.parametrize("seed", [1, 2])
def test_outliers_that_can_fit_y_by_themselves_do_not_stall_the_passes(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(200, 1000))
    y = X[:, :5].sum(axis=1) > 0
    for column in X.T:
        column[random.integers(200, size=3)] = 1e9 * random.normal(size=3)
    model = L1SVMCODER(polish=False, max_iter=40).fit(X, y)
    # Any model that separates the classes bounds the minimum.
    separator = np.linalg.lstsq(X, 2.0 * y - 1, rcond=None)[0]
    assert values(model, X, y) < np.abs(separator).sum()
