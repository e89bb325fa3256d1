"""The residual form's polish gets through a support with more features than samples."""

import numpy as np
import pytest
from reference import assert_optimal, values
from scipy import sparse
from scipy.optimize import linprog

from sklearn_coder import ElasticNetCODER, LassoCODER
from sklearn_coder.solvers import least_squares


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
@pytest.mark.parametrize("seed", [0, 3, 6, 8])
@pytest.mark.filterwarnings("error")
def test_a_very_weak_lasso_is_basis_pursuit(storage, seed):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(10, 40)).cumsum(axis=1), random.normal(size=10)
    model = LassoCODER(1e-6, precompute=False, tol=1e-10, max_iter=50).fit(storage(X), y)
    centred = X - X.mean(axis=0)
    least_norm = linprog(np.ones(80), A_eq=np.hstack([centred, -centred]), b_eq=y - y.mean()).fun
    assert values(model, X, y) == pytest.approx(1e-6 * least_norm, rel=1e-4)


def test_a_polish_that_is_cut_short_near_the_end_goes_on_in_the_next_round(monkeypatch):
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 50)).repeat(4, axis=1) + 1e-3 * random.normal(size=(60, 200))
    y, model = random.normal(size=60), ElasticNetCODER(1e-3, l1_ratio=0.9, precompute=False)
    monkeypatch.setattr(least_squares, "NEAR_END", 0)
    rounds = model.fit(X, y).n_iter_
    monkeypatch.setattr(least_squares, "NEAR_END", np.inf)
    for name in "LOOK_SHARE", "LOOK_SWEEPS":
        monkeypatch.setattr(least_squares, name, 0)
    assert model.fit(X, y).n_iter_ > rounds
    assert_optimal(model, X, y)
