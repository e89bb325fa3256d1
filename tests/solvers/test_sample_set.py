"""How many spare samples the saddle form keeps."""

import numpy as np

from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.sample_set import SampleSet
from sklearn_coder.solvers.working_set import FeatureSet


def test_a_large_model_gets_more_spare_samples_once_only_its_bound_lags():
    random, ones = np.random.default_rng(0), np.ones(2500)
    X, y = random.normal(size=(2500, 700)), random.choice([-1.0, 1.0], 2500)
    loss, coef = PiecewiseLinear.hinge(y, ones), random.normal(size=700)
    design = DataDesign(LocalMatrix.wrap(X), ones, False)
    problem = MarginProblem(design, loss, Penalty(np.ones(700), np.zeros(700)))
    dual = np.where(y > X @ coef, loss.upper, loss.lower)
    dual[0] = y[0] / 2
    certificate, sizes = problem.certify(Point(coef, 0.0, dual)), []
    for threshold in 1e-6, 1e3:
        samples = SampleSet(problem, True)
        samples.trusts_start = True
        samples.update(Status(certificate, 1e4, threshold, False), FeatureSet(True), True)
        sizes.append(len(samples.rows))
    assert sizes[0] < 2 * 700 < 3 * 700 <= sizes[1]
