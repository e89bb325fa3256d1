"""Which samples the saddle form keeps."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.sample_set import SampleSet
from sklearn_coder.solvers.working_set import FeatureSet


def hinge_problem(X, y, l1):
    ones = np.ones(len(y))
    design, loss = DataDesign(LocalMatrix.wrap(X), ones, False), PiecewiseLinear.hinge(y, ones)
    return MarginProblem(design, loss, Penalty(l1, np.zeros(len(l1))))


def chosen_rows(X, y, point, l1):
    problem = hinge_problem(X, y, l1)
    certificate, samples = problem.certify(point), SampleSet(problem, True)
    samples.rows, samples.start = np.arange(400), certificate
    status = Status(certificate, 1e4, 1e-4 * certificate.objective, False)
    samples.update(status, FeatureSet(True), True)
    return samples.rows


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(("pull", "is_taken"), [(1.001, True), (0.999, False)])
def test_the_samples_of_a_rare_feature_join_if_they_hold_a_witness_past_its_bound(
    layout, pull, is_taken
):
    X, y = np.zeros((2000, 2)), np.ones(2000)
    # The last three samples are the furthest from the margin, and have a feature to themselves.
    X[:, 0], X[-3:, 1] = np.linspace(0.99, -5, 2000), pull / 3
    dual = np.ones(2000)
    point = Point(np.array([1.0, 0.0]), 0.0, dual, dual.copy())
    rows = chosen_rows(layout(X), y, point, np.ones(2))
    assert np.isin([1997, 1998, 1999], rows).tolist() == [is_taken] * 3
    # The first feature is past its bound too, but is in every sample.
    assert len(rows) < 1000


def test_a_large_model_gets_fewer_spare_samples_per_feature():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(2500, 700)), random.choice([-1.0, 1.0], 2500)
    coef = random.normal(size=700)
    dual = y * (y * (X @ coef) < 1)
    assert 700 < len(chosen_rows(X, y, Point(coef, 0.0, dual), np.ones(700))) < 2 * 700


@pytest.mark.parametrize(("nearest", "are_taken"), [(0.1, True), (-2.0, False)])
def test_samples_inside_the_margin_are_not_folded_if_they_would_pay_for_a_larger_model(
    nearest, are_taken
):
    X, y = np.r_[np.linspace(nearest, 0.2, 50), np.linspace(0.9, 3, 1950)][:, None], np.ones(2000)
    rows = chosen_rows(X, y, Point(np.ones(1), 0.0, y * (X[:, 0] < 1)), np.ones(1))
    assert np.isin(np.arange(50), rows).tolist() == [are_taken] * 50


def rounds_at(*coefs, l1=1.0):
    """The set after rounds that end at each coefficient, and whether the last one stands.

    The samples are ever further outside the margin at a coefficient of 1.
    """
    n = 5000
    problem = hinge_problem(np.linspace(1.001, 10, n)[:, None], np.ones(n), np.array([l1]))
    samples = SampleSet(problem, True)
    samples.trusts_start = True
    for coef in coefs:
        certificate = problem.certify(Point(np.array([coef]), 0.0, np.zeros(n)))
        stands = samples.update(Status(certificate, 1.0, 1e-4, False), FeatureSet(True), True)
    return samples, stands


def test_a_round_that_misled_adds_only_the_samples_that_it_crossed_first():
    size = len(rounds_at(1.0)[0].rows)
    # At 0.05 every sample is inside the margin, but the penalty has fallen by more.
    samples, stands = rounds_at(1.0, 0.05, l1=1e4)
    assert not stands
    assert 5 * size <= len(samples.rows) < 10 * size
    assert samples.rows.tolist() == list(range(len(samples.rows)))


def test_a_bloated_set_shrinks_without_progress_but_ever_more_rarely():
    samples, shrunk = rounds_at(1.0)[0], []
    for turn in range(1, 40):
        samples.take_all(samples.dual)
        samples.update(Status(samples.start, 1.0, 1e-4, False), FeatureSet(True), True)
        shrunk += [turn] * (len(samples.rows) < 500)
    assert np.diff([0, *shrunk]).tolist() == [3, 5, 9, 17]
