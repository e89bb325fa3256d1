"""What an L1 squared hinge does about a model with more features than samples inside the margin."""

import numpy as np
import pytest
from cases import calls_of
from reference import assert_optimal

from sklearn_coder import LinearSVCCODER
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers import newton, trend
from sklearn_coder.solvers.crowding import crowding


def separable(n, d):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d))
    return X, X[:, : d // 3].sum(axis=1) > 0


@pytest.mark.parametrize(
    ("coef", "margins", "expected"),
    [([1, 0, -2, 3], [0, 0.5, -1, 0], 1.5), ([1], [1, 2, -2, 0], np.inf), ([0], [1, 2, -2, 0], 0)],
)
def test_only_weighted_samples_strictly_inside_the_margin_count(coef, margins, expected):
    loss = SquaredHinge(np.array([1.0, 1, -1, 1]), np.array([1.0, 2, 1, 0]))
    assert crowding(loss, np.array(coef, float), np.array(margins, float)) == expected


@pytest.mark.parametrize(
    ("C", "stretch", "stays"), [(10, 2.0, True), (10, 0.5, False), (0.02, 1.1, False)]
)
def test_a_crowded_model_leaves_a_line_that_empties_its_margin(monkeypatch, C, stretch, stays):
    (X, y), model = separable(60, 150), LinearSVCCODER("l1", C=C, tol=1e-8, warm_start=True)
    last = model.fit(X, y).coef_[0]
    monkeypatch.setattr(trend, "foreseen", lambda start, *_: Point(stretch * start.coef))
    points = calls_of(monkeypatch, MarginProblem, "certify")
    assert_optimal(model.set_params(C=1.3 * C).fit(X, y), X, y)
    assert np.array_equal(points[0][1].coef[:-1], last if stays else stretch * last)


@pytest.mark.parametrize(("penalty", "goes_on"), [("l1", False), ("elasticnet", True)])
def test_a_rough_warm_start_gets_exact_models_only_with_a_ridge(monkeypatch, penalty, goes_on):
    (X, y), model = separable(60, 150), LinearSVCCODER(penalty, C=10, warm_start=True)
    model.fit(X, y).coef_ += 1e-3
    rounds = calls_of(monkeypatch, newton.NewtonMethod, "select")
    assert_optimal(model.fit(X, y), X, y)
    assert bool(rounds) == goes_on


def test_a_sweep_without_polish_takes_about_the_passes_of_cold_fits():
    X, y = separable(150, 400)
    passes = {}
    for warm in False, True:
        model = LinearSVCCODER("l1", polish=False, warm_start=warm)
        passes[warm] = sum(model.set_params(C=4.0**k).fit(X, y).n_passes_ for k in range(-1, 5))
    assert passes[True] <= 2 * passes[False]


def test_jammed_models_end_their_round(monkeypatch):
    (X, y), model = separable(400, 80), LinearSVCCODER("l1", C=1000)
    models = calls_of(monkeypatch, newton.NewtonMethod, "_solve_model")
    assert_optimal(model.fit(X, y), X, y)
    count = len(models)
    models.clear()
    monkeypatch.setattr(newton, "JAMMED", np.inf)
    model.fit(X, y)
    assert count < len(models)
