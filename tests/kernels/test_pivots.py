"""The simplex polish alone, from starts good and bad, against SciPy's LP solver."""

import numpy as np
import pytest
from cases import stored
from scipy.optimize import linprog

from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import simplex
from sklearn_coder.solvers.subproblem import Subproblem


def make_problem(kind, shape, storage, intercept):
    """Ties abound where the entries are 0 and 1. Column 1 repeats column 0."""
    random, (n, d) = np.random.default_rng(3), shape
    X = (random.random(shape) < 0.25) * (1.0 if kind == "ties" else random.normal(size=shape))
    X[0], X[:, 1] = 1, X[:, 0]
    signal, weights = X[:, :4] @ [1, 1, -2, 1] + random.normal(size=n), random.uniform(1, 2, n)
    if kind == "pinball":
        loss = PiecewiseLinear.pinball(signal.round(), weights, 0.3)
    else:
        loss = PiecewiseLinear.hinge(np.where(signal > 0.5, 1.0, -1.0), weights)
    design = DataDesign(LocalMatrix.wrap(stored(X, storage)), weights, intercept)
    return X, MarginProblem(design, loss, Penalty(random.uniform(0.5, 2, d), np.zeros(d)))


def dual_lp(X, problem):
    loss, l1 = problem.loss, problem.penalty.l1
    balance = np.full((1, len(X)), float(problem.has_intercept))
    bounds = np.column_stack([loss.lower, loss.upper])
    return linprog(-loss.targets, np.vstack([X.T, -X.T]), np.tile(l1, 2), balance, [0], bounds)


def whole(problem):
    n, d = problem.design.shape
    return Subproblem(problem, np.arange(d), np.arange(n))


@pytest.mark.parametrize("start", ["zero", "random"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("storage", ["C", "csr", "csc64"])
@pytest.mark.parametrize("shape", [(120, 15), (25, 60)])
@pytest.mark.parametrize("kind", ["hinge", "ties", "pinball"])
def test_pivots_reach_both_optima_of_the_lp(kind, shape, storage, intercept, start):
    X, problem = make_problem(kind, shape, storage, intercept)
    sub, loss, random = whole(problem), problem.loss, np.random.default_rng(0)
    x, u = np.zeros(shape[1] + 1), loss.lower
    if start == "random":
        x, u = random.normal(size=len(x)), random.uniform(loss.lower, loss.upper)
        x[-1] *= intercept
    result, _ = simplex.solve(sub, loss, x, u, 1e-6, 1e9)
    certificate = problem.certify(sub.unpack(result.x, result.u))
    assert result.solved
    assert [certificate.objective, certificate.bound] == pytest.approx(
        [-dual_lp(X, problem).fun] * 2, rel=1e-9
    )
    assert np.abs(result.x[result.x != 0]).min(initial=1) > 1e-9


def test_the_optimal_vertex_needs_no_pivot():
    _, problem = make_problem("hinge", (120, 15), "csr", True)
    sub, loss = whole(problem), problem.loss
    first, _ = simplex.solve(sub, loss, np.zeros(16), loss.lower, 1e-6, 1e9)
    again, _ = simplex.solve(sub, loss, first.x, first.u, 1e-6, 1e9)
    assert first.work > 0 == again.work
    np.testing.assert_allclose(again.x, first.x, atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_a_good_dual_spares_most_pivots_where_a_whole_class_ties(seed):
    random, ones = np.random.default_rng(seed), np.ones(600)
    X = (random.random((600, 30)) < 0.2) * 1.0
    loss = PiecewiseLinear.hinge(np.where(random.random(600) < 0.1 + 0.3 * X[:, 0], 1.0, -1), ones)
    design = DataDesign(LocalMatrix.wrap(X), ones, True)
    problem = MarginProblem(design, loss, Penalty(np.ones(30), np.zeros(30)))
    first, _ = simplex.solve(whole(problem), loss, np.zeros(31), loss.lower, 1e-6, 1e9)
    again, _ = simplex.solve(whole(problem), loss, first.x, dual_lp(X, problem).x, 1e-6, 1e9)
    assert not first.x[:-1].any()
    assert again.solved and again.work < first.work / 2


def test_pivots_stop_at_their_limit():
    _, problem = make_problem("hinge", (120, 15), "csr", True)
    result, _ = simplex.solve(
        whole(problem), problem.loss, np.zeros(16), problem.loss.lower, 1e-6, 1.0
    )
    assert not (result.solved or result.outgrown)


def test_too_few_samples_to_bound_the_objective_are_reported():
    _, problem = make_problem("hinge", (120, 15), "csr", True)
    loss, rows = problem.loss, np.arange(2)
    folded = np.where(np.arange(120) < 2, 0, loss.upper)
    part = PiecewiseLinear(loss.targets[rows], loss.lower[rows], loss.upper[rows])
    sub = Subproblem(problem, np.arange(15), rows, folded)
    result, _ = simplex.solve(sub, part, np.zeros(16), part.lower, 1e-6, 1e9)
    assert result.outgrown and not result.solved


@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("flaw", [None, "rounding", "missing sample"])
def test_a_larger_set_goes_on_from_the_last_basis_if_that_is_sound(storage, flaw, monkeypatch):
    X, problem = make_problem("hinge", (120, 15), storage, True)
    part, loss = Subproblem(problem, np.arange(8, -1, -1), np.arange(120)), problem.loss
    first, basis = simplex.solve(part, loss, np.zeros(10), loss.lower, 1e-6, 1e9)
    if flaw == "rounding":
        basis.inverse[0] *= 1 + 1e-6
    elif flaw:
        basis.samples[0] = 500
    choices, choose = [], simplex._Vertex.choose_basis
    monkeypatch.setattr(simplex._Vertex, "choose_basis", lambda *a: choices.append(choose(*a)))
    sub = whole(problem)
    result, _ = simplex.solve(sub, loss, sub.pack(part.unpack(first.x)), first.u, 1e-6, 1e9, basis)
    certificate = problem.certify(sub.unpack(result.x, result.u))
    assert len(choices) == bool(flaw) and result.work > 0
    assert [certificate.objective, certificate.bound] == pytest.approx(
        [-dual_lp(X, problem).fun] * 2, rel=1e-9
    )
