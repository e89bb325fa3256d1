"""The residual form's polish gets through a support with more features than samples."""

import numpy as np
import pytest
from reference import values
from scipy import sparse
from scipy.optimize import linprog

from sklearn_coder import LassoCODER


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
