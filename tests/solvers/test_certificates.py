"""A bound must hold whatever dual point a solver hands in."""

import numpy as np
import pytest
from cases import MODELS, noisy_data
from reference import Objective, assert_optimal
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import L1SVMCODER
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import Logistic, PiecewiseLinear, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty

LOSSES = {
    "hinge": PiecewiseLinear.hinge,
    "pinball": lambda y, weights: PiecewiseLinear.pinball(y, weights, 0.5),
    "squared_hinge": SquaredHinge,
    "log_loss": Logistic,
}


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("ratio", [0.0, 1.0])
@pytest.mark.parametrize("name", LOSSES)
def test_a_dual_outside_its_box_gives_no_false_bound(name, ratio, intercept):
    X, y = noisy_data(MODELS["lasso"])
    signs, weights, factors = np.where(y > 0, 1.0, -1.0), np.ones(len(y)), np.ones(X.shape[1])
    loss, penalty = LOSSES[name](signs, weights), Penalty.mixed(1.0, ratio, factors)
    problem = MarginProblem(DataDesign(LocalMatrix.wrap(X), weights, intercept), loss, penalty)
    least = Objective(X, signs, weights, name, penalty.l1, penalty.l2, intercept).minimum()
    # The penalty charges nothing for a residual, so only the box holds it back.
    columns = np.column_stack([X, weights])
    residual = signs - columns @ np.linalg.lstsq(columns, signs, rcond=None)[0]
    for dual in np.outer([0.5, 1, 2, 30, -1], residual):
        point = Point(np.zeros(X.shape[1]), dual=dual, pulls=X.T @ dual)
        assert problem.certify(point).bound <= least * (1 + 1e-12)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("C", [1e8, 1e12, 1e16])
def test_the_rounding_of_a_huge_dual_is_not_forgiven_once_it_is_scaled_down(name, C):
    # The model w = 1 has no loss, or at w = 50 none to speak of, so the minimum is under 51.
    signs, one = np.tile([1.0, -1.0], 200), np.ones(1)
    design = DataDesign(LocalMatrix.wrap(signs[:, np.newaxis]), np.ones(400), False)
    problem = MarginProblem(design, LOSSES[name](signs, np.full(400, C)), Penalty(one, 0 * one))
    most = problem.objective(Point(np.full(1, 50.0) if name == "log_loss" else one))
    assert most < 51
    assert problem.certify(problem.empty_model).bound <= most * (1 + 1e-12)


@pytest.mark.parametrize("faults", [1, np.inf])
def test_a_bound_that_an_objective_disproves_is_not_taken_for_convergence(faults, monkeypatch):
    X, y = noisy_data(MODELS["lasso"])
    y, certify, seen = y > np.median(y), MarginProblem.certify, []

    def faulty(problem, point):
        certificate = certify(problem, point)
        seen.append(certificate.objective)
        if len(seen) <= faults:
            certificate.bound = 0.99 * seen[0]
        return certificate

    monkeypatch.setattr(MarginProblem, "certify", faulty)
    model = L1SVMCODER(loss="squared_hinge", tol=1e-10, max_iter=20, polish=False)
    if faults == 1:
        assert_optimal(model.fit(X, y), X, y)
    else:
        with pytest.warns(ConvergenceWarning):
            model.fit(X, y)
        assert model.dual_gap_ == pytest.approx(min(seen))


def test_a_negative_bound_does_not_replace_a_disproved_one(monkeypatch):
    X, y = noisy_data(MODELS["lasso"])
    certify, seen = MarginProblem.certify, []

    def faulty(problem, point):
        certificate = certify(problem, point)
        certificate.bound = -1.0 if seen else 0.99 * certificate.objective
        seen.append(certificate.objective)
        return certificate

    monkeypatch.setattr(MarginProblem, "certify", faulty)
    with pytest.warns(ConvergenceWarning):
        model = L1SVMCODER(loss="squared_hinge", max_iter=3).fit(X, y > np.median(y))
    assert model.dual_gap_ == pytest.approx(min(seen))
