"""Under an L2 penalty alone, L-BFGS steps stand in for further least-squares models."""

import numpy as np
import pytest
from cases import calls_of, stored
from reference import assert_optimal
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor

from sklearn_coder import L1SVMCODER, LinearSVCCODER, VRCODERClassifier
from sklearn_coder.solvers import quasi_newton
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.quasi_newton import QuasiNewton

STORAGE = pytest.mark.parametrize("storage", ["C", "F", "csr", "csc"])


@pytest.fixture
def models(monkeypatch):
    return calls_of(monkeypatch, NewtonMethod, "_solve_model")


@pytest.fixture
def tries(monkeypatch):
    """For each try, whether it had a factor, and whether it met tol."""
    found, run = [], QuasiNewton.run

    def record(self, at, columns, worth, inverse):
        found.append((inverse is not None, run(self, at, columns, worth, inverse)))
        return found[-1][1]

    monkeypatch.setattr(QuasiNewton, "run", record)
    return found


@pytest.fixture
def small_data_counts(monkeypatch):
    monkeypatch.setattr(quasi_newton, "_worth", lambda steps: 10 * bool(steps))


def logistic(**settings):
    return VRCODERClassifier(penalty="l2", random_state=0, **settings)


def table(mixed=False):
    """With an empty column and a constant one. `mixed` columns are badly conditioned."""
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 30)) * (random.random((400, 30)) < 0.5)
    y = X @ random.normal(size=30) + 4 * random.logistic(size=400) > 3
    if mixed:
        X = X * np.geomspace(100, 0.1, 30) @ np.linalg.qr(random.normal(size=(30, 30)))[0]
    return np.column_stack([X, np.zeros(400), np.ones(400)]), y


@pytest.mark.usefixtures("small_data_counts")
@STORAGE
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_well_conditioned_logistic_fit_needs_no_model(
    models, tries, storage, fit_intercept, is_weighted
):
    X, y = table()
    weights = np.arange(400.0) % 3 if is_weighted else None
    factors = np.linspace(0.5, 2, 32) if is_weighted else None
    model = logistic(tol=1e-9, fit_intercept=fit_intercept, penalty_weights=factors)
    assert_optimal(model.fit(stored(X, storage), y, weights), X, y, weights)
    assert (tries, len(models), model.n_iter_) == ([(False, True)], 0, 1)


@pytest.mark.usefixtures("small_data_counts")
@STORAGE
def test_a_badly_conditioned_one_needs_a_model_and_then_its_factor(models, tries, storage):
    X, y = table(mixed=True)
    assert_optimal(logistic(tol=1e-9).fit(stored(X, storage), y), X, y)
    assert (tries, len(models)) == ([(False, False), (True, True)], 1)


@pytest.mark.usefixtures("small_data_counts")
@pytest.mark.parametrize("estimator", [LinearSVCCODER, L1SVMCODER])
def test_a_squared_hinge_takes_steps_after_a_model_by_coder(models, tries, estimator):
    X, y = table(mixed=True)
    assert_optimal(estimator(penalty="l2", loss="squared_hinge", tol=1e-9).fit(X, y), X, y)
    assert (tries, len(models)) == ([(True, True)], 1)


@pytest.mark.usefixtures("small_data_counts")
def test_tall_one_hot_levels_need_one_model(models, tries):
    random = np.random.default_rng(0)
    fields = [sparse.eye(500, format="csr")[random.integers(500, size=12_000)] for _ in range(3)]
    X = sparse.hstack(fields, "csr")
    y = X @ random.normal(size=1500) + 2 * random.normal(size=12_000) > 0
    model = LinearSVCCODER(fit_intercept=False, tol=1e-10).fit(X, y)
    assert (tries, len(models)) == ([(False, True)], 1)
    coef, signs = model.coef_[0], 2.0 * y - 1
    gradient = coef - 2 * X.T @ (signs * np.maximum(1 - signs * (X @ coef), 0))
    assert gradient @ gradient / 2 <= 1e-10 * model.history_["objective"][-1]


@pytest.mark.usefixtures("small_data_counts")
@pytest.mark.parametrize(
    "settings",
    [{"polish": False}, {"penalty": "elasticnet"}, {"penalty_weights": np.arange(32.0)}],
    ids=["no polish", "an L1 term", "an unpenalised feature"],
)
def test_other_fits_take_none(tries, settings):
    X, y = table()
    assert_optimal(logistic().set_params(**settings).fit(X, y), X, y)
    assert not tries


@pytest.mark.usefixtures("small_data_counts")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-130, 1e-20, 1e20, 1e140])
def test_the_steps_bear_any_scale(tries, scale):
    X, y = table()
    expected = logistic(tol=1e-12).fit(X, y).coef_
    model = logistic(tol=1e-12, penalty_weights=np.full(32, scale**2)).fit(scale * X, y)
    assert scale * model.coef_ == pytest.approx(expected, abs=1e-5)
    assert tries


def test_unfinished_steps_leave_a_squared_hinge_on_its_course(monkeypatch, tries):
    random = np.random.default_rng(0)
    points = random.normal(size=(2500, 6))
    signal = np.sin(2 * points[:, 0]) + points[:, 1] * points[:, 2] + points[:, 3]
    forest = RandomForestRegressor(8, max_depth=6, max_features=2, random_state=0)
    X = forest.fit(points, signal).decision_path(points)[0].astype(float)
    y = signal + random.normal(size=(2, 2500))[1] > 0
    model = L1SVMCODER(penalty="l2", loss="squared_hinge", C=1000)
    course = model.fit(X, y).history_["objective"]
    assert {is_solved for _, is_solved in tries} == {False}
    monkeypatch.setattr(quasi_newton, "FEWEST_STEPS", np.inf)
    assert list(model.fit(X, y).history_["objective"]) == list(course)
