"""The dual point that bounds a problem in saddle form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_optimal, values
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize
from sklearn.svm import SVC, LinearSVC

from sklearn_coder import LinearSVCCODER, VRCODERClassifier
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.witness import Projection, least_gap


def whole(X, y, l1, intercept=False):
    ones = np.ones(len(y))
    design, loss = DataDesign(LocalMatrix.wrap(X), ones, intercept), SquaredHinge(y, ones)
    problem = MarginProblem(design, loss, Penalty(l1, np.zeros(len(l1))))
    return Subproblem(problem, np.arange(len(l1)), np.arange(len(y))), loss


def counts(n=30, d=6):
    random = np.random.default_rng(0)
    return random.poisson(0.4, (n, d)).astype(float), np.resize([1.0, -1.0], n), random


@pytest.mark.parametrize("layout", [sparse.csr_array, np.array])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_projection_ends_at_the_nearest_feasible_dual(layout, intercept):
    X, y, random = counts()
    start = y * random.uniform(1, 2, 30)
    l1 = np.abs(X.T @ start) * [0.8, 0.9, 2, 0.7, 3, 0.95]
    u = start.copy()
    Projection(*whole(layout(X), y, l1, intercept), u).run(500)
    constraints = [LinearConstraint(X.T, -l1, l1)]
    constraints += [LinearConstraint(np.ones(30), 0, 0)] * intercept
    nearest = minimize(
        lambda v: ((v - start) ** 2 / np.abs(start)).sum(),
        start,
        constraints=constraints,
        method="SLSQP",
        tol=1e-14,
    )
    assert np.abs(u - start).max() > 0.01
    assert_allclose(u, nearest.x, atol=1e-5)


def test_a_violated_column_that_no_sample_can_mend_is_left_alone():
    """With an intercept, a column that is constant over the samples that can move is one."""
    X, y, random = counts()
    u = y * random.uniform(1, 2, 30) * (np.arange(30) < 20)
    X[:20, 0] = 1
    sub, loss = whole(sparse.csr_array(X), y, np.full(6, 0.5), True)
    sub.linear[0] = 10
    Projection(sub, loss, u).run(500)
    assert np.abs(X[:, 1:].T @ u).max() <= 0.5 + 1e-9
    assert not u[20:].any()


def test_the_least_gap_of_a_feasible_dual_is_its_duality_gap():
    X, y, random = counts()
    u, w = y * random.random(30), random.normal(size=6)
    l1 = 1.1 * np.abs(X.T @ u)
    primal = (np.maximum(1 - y * (X @ w), 0) ** 2).sum() + l1 @ np.abs(w)
    gap = least_gap(*whole(X, y, l1), np.append(w, 0), u)
    assert_allclose(gap, primal - (u @ y - u @ u / 4))


def test_pulls_that_fall_short_do_not_rule_out_a_hinges_witness():
    X, y, random = counts()
    w, sub = random.normal(size=6), whole(X, y, np.full(6, 100.0))[0]
    subgradient, hinge = y * (y * (X @ w) < 1), PiecewiseLinear.hinge(y, np.ones(30))
    assert_allclose(least_gap(sub, hinge, np.append(w, 0), subgradient), 0, atol=1e-12)


def test_a_gap_from_a_projected_witness_bounds_the_distance_to_liblinear(monkeypatch):
    random, runs, run = np.random.default_rng(0), [], Projection.run
    rates = 2 / np.arange(1, 3001) ** 0.8 * random.lognormal(size=(800, 1))
    X = sparse.csr_matrix(random.poisson(rates).astype(float))
    y = X @ random.normal(size=3000) + 3 * random.normal(size=800) > 0
    monkeypatch.setattr(Projection, "run", lambda *both: runs.append(run(*both)))
    model = LinearSVCCODER(penalty="l1", C=10, polish=False).fit(X, y)
    assert runs
    peer = LinearSVC(penalty="l1", C=10, tol=1e-5, max_iter=10**6, random_state=0).fit(X, y)
    ours, theirs = values(model, X, y), values(model, X, y, at=peer)
    assert ours - theirs <= model.dual_gap_ <= 1e-4 * ours


def collinear(seed, n, d, mean):
    random = np.random.default_rng(seed)
    X = 0.2 * random.normal(size=(n, d)) + random.normal(size=(n, 3)) @ random.normal(size=(3, d))
    scores = X @ random.normal(size=d)
    return X + mean, scores + 0.5 * scores.std() * random.normal(size=n) > 0


def epochs_alone(**settings):
    return VRCODERClassifier(loss="hinge", polish=False, max_iter=30, random_state=0, **settings)


@pytest.mark.parametrize("seed", [1, 2])
def test_epochs_alone_prove_the_minimum_of_an_l2_hinge(seed):
    X, y = collinear(seed, 800, 40, 0.0)
    model = epochs_alone(penalty="l2", C=10).fit(X, y)
    peer = SVC(kernel="linear", C=10, tol=1e-5).fit(X, y)
    ours, theirs = values(model, X, y), values(model, X, y, at=peer)
    assert ours - theirs <= model.dual_gap_ <= 1e-4 * ours


@pytest.mark.parametrize("seed", [0, 1])
def test_epochs_alone_prove_the_minimum_of_an_l1_hinge(seed):
    X, y = collinear(seed, 2000, 50, 2.0)
    assert_optimal(epochs_alone(penalty="l1").fit(X, y), X, y)
