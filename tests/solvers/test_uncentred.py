"""Hinge and pinball fits without an intercept, on rows whose means are far from zero."""

import numpy as np
import pytest
from reference import assert_optimal
from scipy import sparse
from scipy.optimize import minimize

from sklearn_coder import L1SVMCODER, QuantileCODER
from sklearn_coder.kernels.drag import find_drag


@pytest.mark.parametrize("ridge", [0.0, 2.0])
@pytest.mark.parametrize(("size", "seed"), [(3, 0), (12, 1), (12, 2), (140, 3)])
def test_the_drag_gives_the_prox_in_the_metric_with_means(size, seed, ridge):
    random = np.random.default_rng(seed)
    start, moved, means = random.normal(size=(3, size))
    steps, l1, l2 = random.uniform(0.2, 2, size=(3, size)) * [[1], [1], [ridge]]
    means[-1], steps[-1] = 0, 0.05

    def objective(parts):
        x = parts[:size] - parts[size:]
        shift = means @ (x - start) / steps[-1]
        value = (x - moved) ** 2 @ (0.5 / steps) + 0.5 * (steps[-1] * shift**2 + l2 @ x**2)
        slope = (x - moved) / steps + shift * means + l2 * x
        return value + np.tile(l1, 2) @ parts, np.append(l1 + slope, l1 - slope)

    parts = minimize(
        objective, np.zeros(2 * size), jac=True, bounds=[(0, None)] * (2 * size), tol=1e-15
    ).x
    expected = means @ (parts[:size] - parts[size:] - start) / steps[-1]
    assert find_drag(start, moved, means, steps, l1, l2) == pytest.approx(expected, rel=2e-3)


def test_passes_on_one_hot_rows_hardly_miss_the_intercept():
    random = np.random.default_rng(0)
    levels = random.choice(4, size=(2000, 25), p=[0.7, 0.1, 0.1, 0.1])
    X = sparse.csr_array(np.eye(4)[levels].reshape(len(levels), -1))
    scores = X @ random.normal(size=X.shape[1]) + random.normal(size=len(levels))
    y = scores > np.quantile(scores, 0.75)
    free, without = (
        L1SVMCODER(C=0.1, fit_intercept=on, polish=False, tol=1e-3).fit(X, y)
        for on in (True, False)
    )
    assert_optimal(without, X, y)
    assert without.history_["passes"][-1] < 1.5 * free.history_["passes"][-1]


def test_wide_columns_with_large_means_take_few_rounds():
    random = np.random.default_rng(0)
    X = random.normal(size=(50, 600)) + random.uniform(10, 30, size=600)
    y = X[:, :5] @ random.normal(size=5) + random.normal(size=50)
    model = QuantileCODER(alpha=0.02, fit_intercept=False, max_iter=10).fit(X, y)
    assert_optimal(model, X, y)
