"""Both reductions of an interior-point step's system, and fits that need the samples' side."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose
from reference import assert_optimal, values
from sklearn import config_context

from sklearn_coder import L1SVMCODER, QuantileCODER, VRCODERClassifier
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import normal_equations
from sklearn_coder.solvers.normal_equations import FeatureSide, Rows, SampleSide
from sklearn_coder.solvers.subproblem import Subproblem


@pytest.mark.parametrize("side", [FeatureSide, SampleSide])
@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kept", [20, 14])
@pytest.mark.parametrize("damped", [0, 30])
@pytest.mark.parametrize("by_qr", [False, True])
def test_a_side_solves_the_system_that_numpy_solves(
    monkeypatch, side, storage, intercept, kept, damped, by_qr
):
    monkeypatch.setattr(normal_equations, "SLAB_ROWS", 10)
    random, ones = np.random.default_rng(0), np.ones(20)
    X = random.normal(1, size=(20, 50)) * (random.random((20, 50)) < 0.2)
    X[:2] = random.normal(size=(2, 50))
    # Two features are unpenalised, and some have only one kind of penalty.
    l1, l2 = np.repeat([0.0, 0, 1, 1], [2, 8, 20, 20]), np.repeat([0.0, 1, 0, 1], [2, 8, 20, 20])
    design = DataDesign(LocalMatrix.wrap(stored(X, storage)), ones, intercept)
    problem = MarginProblem(design, PiecewiseLinear.hinge(ones, ones), Penalty(l1, l2))
    folded = 1.0 * (np.arange(20) >= kept)
    sub = Subproblem(problem, np.arange(50), np.arange(kept), folded)
    rows = Rows(sub, PiecewiseLinear.hinge(ones[:kept], ones[:kept]), 1.0)

    A = np.column_stack([X - X.mean(axis=0), ones]) if intercept else X
    size = A.shape[1]
    R = np.vstack([A[:kept], np.eye(size)[10:50], folded @ A])
    weights, drive = random.lognormal(sigma=3, size=len(R)), random.normal(size=len(R))
    imbalance = np.append(random.normal(size=50), intercept)
    damping = damped * np.eye(51)[0]
    matrix = R.T @ (weights[:, np.newaxis] * R) + np.diag((np.append(l2, 0) + damping)[:size])
    expected = np.linalg.solve(matrix, imbalance[:size] + R.T @ drive)

    system = side(rows)
    system.factor(weights, damping, by_qr)
    dx, change = system.solve(imbalance, drive)
    assert_allclose(dx[:size], expected, rtol=1e-6, atol=1e-8)
    assert_allclose(change, R @ expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        QuantileCODER(alpha=1e-5, l1_ratio=0.05),
        L1SVMCODER(C=1e4, penalty="elasticnet", l1_ratio=0.05, tol=1e-9),
        L1SVMCODER(C=1e4, penalty="elasticnet", loss="squared_hinge", tol=1e-8),
        VRCODERClassifier(C=100, loss="hinge", fit_intercept=False, random_state=0, tol=1e-8),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_wide_set_is_polished_without_room_for_its_features_gram_matrix(model, monkeypatch):
    factors, factor = [], SampleSide.factor
    monkeypatch.setattr(SampleSide, "factor", lambda *a, **k: factors.append(factor(*a, **k)))
    random = np.random.default_rng(0)
    X = random.normal(size=(15, 80)) + random.uniform(0, 10, 80)
    y = X[:, :5].sum(axis=1) + random.normal(size=15)
    y = y if isinstance(model, QuantileCODER) else y > np.median(y)
    with config_context(working_memory=0.01):
        model.set_params(max_iter=40).fit(X, y)
    assert_optimal(model, X, y)
    assert factors


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("error")
def test_twin_rows_of_opposite_class_do_not_defeat_the_steps(seed):
    random = np.random.default_rng(seed)
    X = 0.2 * random.normal(size=(200, 800)) + random.normal(size=(200, 1))
    X *= 10 ** random.uniform(-4, 4, 800)
    X[:50], y = X[-50:], np.sign(random.normal(size=200))
    model = L1SVMCODER(C=1e6, max_iter=20).fit(X, y)
    # Each pair that disagrees costs 2 C, and the rest are separated for next to nothing.
    assert values(model, X, y) == pytest.approx(2e6 * (y[:50] != y[-50:]).sum(), rel=2e-4)
