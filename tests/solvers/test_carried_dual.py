"""The dual that a warm hinge fit starts from, where it should be the next optimum exactly."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.margin_fits import _carried_dual


def optimal_dual(X, loss):
    bounds = np.column_stack([loss.lower, loss.upper])
    return linprog(-loss.targets, np.vstack([X.T, -X.T]), np.ones(2 * X.shape[1]), bounds=bounds).x


@pytest.mark.parametrize(
    ("C", "growth"),
    [pytest.param(100, 1, id="hard margin"), pytest.param(1e-3, 3, id="empty model")],
)
def test_a_dual_is_carried_to_the_optimum_at_three_times_c(C, growth):
    X = np.random.default_rng(0).normal(size=(30, 60))
    old, new = (PiecewiseLinear.hinge(np.sign(X[:, 0]), np.full(30, c)) for c in (C, 3 * C))
    before, after = optimal_dual(X, old), optimal_dual(X, new)
    np.testing.assert_allclose(after, growth * before, atol=1e-9)
    memory = {"dual": before / old.weights, "weight": old.weights.sum()}
    np.testing.assert_allclose(_carried_dual(memory, new), after, atol=1e-9)
