"""A path that is solved a stretch at a time is as exact, and as truly certified, as one by one."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model

from sklearn_coder import enet_path
from sklearn_coder.solvers.least_squares import LeastSquaresMethod
from sklearn_coder.solvers.path import Path

every_form = pytest.mark.parametrize("gram", ["auto", False], ids=["gram", "residual"])


def problem(shape, dtype):
    random = np.random.default_rng(0)
    X = random.normal(size=shape) * (random.random(shape) < 0.5)
    y = X[:, :8] @ random.normal(size=8) + random.normal(size=len(X))
    return X.astype(dtype), y


def objectives(X, y, alphas, l1_ratio, coefs):
    X, coefs = X.astype(float), coefs.astype(float)
    penalties = l1_ratio * np.abs(coefs).sum(axis=0) + (1 - l1_ratio) * (coefs**2).sum(axis=0) / 2
    return np.mean((y[:, None] - X @ coefs) ** 2, axis=0) / 2 + alphas * penalties


def excess(X, y, alphas, coefs, l1_ratio, positive):
    """How far each objective is above scikit-learn's at a tight tol."""
    best = linear_model.enet_path(
        X.astype(float), y, alphas=alphas, l1_ratio=l1_ratio, positive=positive, tol=1e-12,
        max_iter=10**6,
    )[1]  # fmt: skip
    return objectives(X, y, alphas, l1_ratio, coefs) - objectives(X, y, alphas, l1_ratio, best)


@pytest.mark.parametrize("shape", [(300, 15), (40, 150)], ids=["tall", "wide"])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("l1_ratio", "positive"), [(1, False), (0.5, False), (1, True)])
@every_form
def test_gaps_bound_the_distance_to_scikit_learn(shape, storage, dtype, l1_ratio, positive, gram):
    X, y = problem(shape, dtype)
    settings = {"l1_ratio": l1_ratio, "positive": positive}
    alphas, coefs, gaps = enet_path(
        storage(X), y, alphas=30, eps=0.02, tol=1e-8, precompute=gram, **settings
    )
    assert coefs.dtype == dtype
    assert (gaps <= 1e-8 * np.mean(y**2)).all()
    assert (excess(X, y, alphas, coefs, **settings) <= gaps + 1e-13).all()


@every_form
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_a_fine_grid_needs_no_driver(monkeypatch, storage, gram):
    monkeypatch.delattr(Path, "_drive")
    X, y = problem((40, 150), float)
    alphas, coefs, _ = enet_path(storage(X), y, alphas=200, eps=0.1, tol=1e-8, precompute=gram)
    assert (excess(X, y, alphas, coefs, 0.5, False) <= 1e-8 * np.mean(y**2)).all()


@every_form
def test_an_uneven_grid_with_repeats_and_a_zero_is_solved(gram):
    X, y = problem((300, 15), float)
    grid = [1, 1, 1 - 1e-12, 0.1, 0.1, 0.0999, 1e-3, 0]
    alphas, coefs, _ = enet_path(X, y, alphas=grid, tol=1e-10, precompute=gram)
    assert (excess(X, y, alphas[:-1], coefs[:, :-1], 0.5, False) <= 1e-9).all()
    np.testing.assert_allclose(coefs[:, -1], np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-4)


@every_form
def test_the_driver_takes_over_where_a_stretch_is_wrong(monkeypatch, gram):
    run_ahead, spoilt = LeastSquaresMethod.run_ahead, []

    def spoil(*arguments):
        coefs = run_ahead(*arguments)
        coefs[len(coefs) // 2, 0] += 0.1
        spoilt.append(len(coefs))
        return coefs

    monkeypatch.setattr(LeastSquaresMethod, "run_ahead", spoil)
    X, y = problem((40, 150), float)
    alphas, coefs, _ = enet_path(X, y, alphas=30, eps=0.02, tol=1e-10, precompute=gram)
    assert max(spoilt) > 1
    assert (excess(X, y, alphas, coefs, 0.5, False) <= 1e-9).all()


@pytest.mark.parametrize("seed", [15, 18])
def test_a_jump_on_nearly_equal_columns_does_not_strand_the_path(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(10, 250)) + 1e6 * random.random(250)
    y = X @ random.normal(size=250)
    alphas = np.abs(X.T @ y).max() / 10 * np.array([1, 0.5, 1e-4])
    gaps = enet_path(X, y, l1_ratio=1, alphas=alphas, precompute=False, tol=1e-9, max_iter=30)[2]
    assert (gaps <= 1e-9 * np.mean(y**2)).all()
