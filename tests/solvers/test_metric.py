"""The saddle form's steps, and how they follow what moves."""

import numpy as np
import pytest
from scipy import linalg, sparse

from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers import metric
from sklearn_coder.solvers.margin_fits import MarginFits
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.outliers import Outliers
from sklearn_coder.solvers.subproblem import Subproblem


@pytest.mark.parametrize("density", [0.1, 1.0])
@pytest.mark.parametrize("has_intercept", [True, False])
@pytest.mark.parametrize("long", [np.arange(0), np.arange(2, 9)], ids=["diagonal", "block"])
@pytest.mark.parametrize("has_outliers", [False, True])
def test_any_factors_keep_the_coupling_within_pock_and_chambolles_bound(
    density, has_intercept, long, has_outliers
):
    random = np.random.default_rng(0)
    X = random.random((80, 30)) * (random.random((80, 30)) < density)
    X[:, long] += 100 + 10 * random.random((80, 1))
    if has_outliers:
        X[:, 1:3] = random.random((80, 2)) * (random.random((80, 2)) < 0.9)
        X[7, 1:3] = 1e5, -1e6
    weights, zeros = np.ones(80), np.zeros(80)
    fits = MarginFits(LocalMatrix.wrap(sparse.csr_array(X)), Options(), weights, has_intercept)
    problem = fits.problem(PiecewiseLinear(zeros, zeros, weights), 1.0, 1.0, np.ones(30))
    sub = Subproblem(problem, np.arange(30), np.arange(80))
    widths, factors = random.lognormal(size=80), random.lognormal(size=31)
    steps = metric.choose_metric(sub, np.ones(31), widths, factors, long, Outliers(30))
    assert (steps.reach is not None) == has_outliers

    A = np.column_stack([X - X.mean(axis=0), weights]) if has_intercept else X
    A = A - steps.shift[: A.shape[1]]
    diagonal = steps.primal_steps[: A.shape[1]]
    inverse_steps = np.diag(1 / np.where(diagonal > 0, diagonal, np.inf))
    if len(long):
        inverse_steps[np.ix_(long, long)] += steps.block.matrix
    if not has_intercept:
        inverse_steps += np.outer(steps.means, steps.means)[:-1, :-1] / steps.primal_steps[-1]
    squares = linalg.eigvalsh(A.T * steps.dual_steps @ A, inverse_steps)
    assert (0.2 if has_intercept else 0.05) < np.sqrt(squares[-1]) <= 1


def test_a_coordinate_at_rest_keeps_a_step_and_one_outside_the_set_keeps_its_own():
    travel = metric.Travel(4)
    for _ in range(50):
        travel.add(np.arange(3), np.array([1e200, 1e200, 0.0]))
    moving, _, resting, outside = travel.factors(np.arange(4))
    assert moving == pytest.approx(1) == outside
    assert 0.1 < resting < 0.5


@pytest.mark.parametrize("moves", [[0.0, 0.0], [np.inf, 1.0], [np.nan, 1.0]])
def test_a_round_without_finite_moves_changes_no_step(moves):
    travel = metric.Travel(2)
    travel.add(np.arange(2), np.array(moves))
    assert (travel.factors(np.arange(2)) == 1).all()
