"""The solvers' shortcuts may cost time, never the answer or the bound."""

import warnings

import numpy as np
import pytest
from reference import assert_optimal
from scipy import sparse
from scipy.optimize import linprog, nnls
from scipy.special import expit
from sklearn import config_context, linear_model, svm
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import (
    L1SVMCODER,
    LassoCODER,
    LinearSVCCODER,
    QuantileCODER,
    lasso_path,
)
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import Logistic, PiecewiseLinear
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.margin_fits import MarginFits
from sklearn_coder.solvers.options import Options


@pytest.mark.parametrize("noise", [1e-7, 1e-8, 1e-9, 1e-10])
def test_a_nearly_repeated_unpenalised_column_does_not_fool_the_gap(noise):
    X, y = load_diabetes(return_X_y=True)
    Z = np.column_stack([X, X[:, 0] + noise * np.random.default_rng(1).normal(size=len(y))])
    same_span = np.column_stack([X, (Z[:, -1] - X[:, 0]) / noise])
    best = linear_model.LinearRegression().fit(same_span, y).predict(same_span)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", ConvergenceWarning)
        model = LassoCODER(alpha=0).fit(Z, y)
    error = (np.mean((y - model.predict(Z)) ** 2) - np.mean((y - best) ** 2)) / 2
    assert error <= model.dual_gap_ + 1e-4
    assert bool(warned) == (error > model.tol * y.var())


def test_verbose_names_the_residual_where_it_replaces_the_gap(capsys):
    X, y = load_diabetes(return_X_y=True)
    with config_context(working_memory=0):
        LassoCODER(alpha=0, verbose=1).fit(X, y)
    assert "optimality residual" in capsys.readouterr().out


@pytest.mark.parametrize("shape", [(200, 12), (20, 60)])
def test_gaps_on_an_extrapolated_path_bound_the_distance_to_lars(shape):
    random = np.random.default_rng(0)
    X = random.normal(size=shape)
    y = X[:, :5] @ [3, -2, 1, 0.5, -0.2] + random.normal(size=len(X))
    alphas, coefs, gaps = lasso_path(X, y, alphas=400, eps=0.01, tol=1e-10)
    knots, _, exact = linear_model.lars_path(X, y, method="lasso")
    exact = np.array([np.interp(alphas, knots[::-1], row[::-1]) for row in exact])

    def objectives(W):
        return np.mean((y[:, None] - X @ W) ** 2, axis=0) / 2 + alphas * np.abs(W).sum(axis=0)

    assert (objectives(coefs) - objectives(exact) <= gaps + 1e-12).all()
    np.testing.assert_allclose(coefs, exact, atol=1e-5)


@pytest.mark.parametrize("polish", [True, False])
def test_many_identical_sparse_rows_give_the_optimum_of_the_lp(polish):
    random = np.random.default_rng(0)
    X = (random.random((600, 25)) < 0.06).astype(float)
    y = np.where(X @ random.normal(size=25) + 0.5 * random.normal(size=600) > 0.3, 1, -1)
    weights = random.uniform(0.5, 2, 600)
    signed = X.T * y
    dual = linprog(
        -np.ones(600),
        np.vstack([signed, -signed]),
        np.ones(50),
        [y],
        [0],
        [(0, s) for s in weights],
    )
    model = L1SVMCODER(tol=1e-7, polish=polish).fit(sparse.csr_array(X), y, weights)
    losses = np.maximum(1 - y * model.decision_function(X), 0)
    assert weights @ losses + np.abs(model.coef_).sum() == pytest.approx(-dual.fun, rel=2e-7)


def test_a_tol_beyond_float32_gives_up_once_only_rounding_is_left():
    X, y = load_iris(return_X_y=True)
    rounds = L1SVMCODER(tol=1e-11).fit(X, y == 1).n_iter_
    with pytest.warns(ConvergenceWarning, match="float64"):
        model = L1SVMCODER(tol=1e-11).fit(X.astype(np.float32), y == 1)
    assert model.n_iter_ <= rounds + 10


def test_a_strong_penalty_on_tall_data_gathers_only_a_few_features(monkeypatch):
    random = np.random.default_rng(0)
    X = random.normal(size=(12_000, 100))
    widths, gather = [], LocalMatrix.gather

    def recording(self, columns, *args, **kwargs):
        widths.append(len(columns))
        return gather(self, columns, *args, **kwargs)

    monkeypatch.setattr(LocalMatrix, "gather", recording)
    model = L1SVMCODER(C=5e-4).fit(X, X[:, 3] - X[:, 7] > 0)
    assert model.coef_[0].nonzero()[0].tolist() == [3, 7]
    assert max(widths) < 30


def sparse_classes(shape, density):
    random = np.random.default_rng(0)
    X = sparse.random(*shape, density, format="csr", random_state=0)
    return X, np.where(X @ random.normal(size=shape[1]) + random.normal(size=shape[0]) > 0, 1, -1)


def hinge_objective(model, X, y):
    losses = np.maximum(1 - y * model.decision_function(X), 0)
    return model.C * losses.sum() + (np.sum(model.coef_**2) + np.sum(model.intercept_**2)) / 2


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_tall_l2_hinge_hands_over_from_its_dual_to_the_optimum(polish, fit_intercept):
    X, y = sparse_classes((8000, 40), 0.2)
    settings = {"loss": "hinge", "C": 0.5, "fit_intercept": fit_intercept}
    ours = LinearSVCCODER(tol=1e-6, polish=polish, **settings).fit(X, y)
    theirs = svm.LinearSVC(tol=1e-7, max_iter=10**6, random_state=0, **settings).fit(X, y)
    excess = hinge_objective(ours, X, y) - hinge_objective(theirs, X, y)
    assert ours.n_iter_ > 1
    assert -1e-4 <= excess <= ours.dual_gap_ + 1e-9


def test_an_ill_conditioned_quantile_fit_ends_in_a_few_rounds():
    random = np.random.default_rng(0)
    X = random.normal(size=(100, 200)) + 100 * random.normal(size=(100, 1))
    y = X[:, :5].sum(axis=1) + random.normal(size=100)
    model = QuantileCODER(alpha=3e-4, max_iter=15).fit(X, y)
    assert_optimal(model, X, y)


def test_a_sample_far_on_the_wrong_side_cannot_make_a_newton_step_endless():
    loss, margins = Logistic(np.ones(4), np.full(4, 3.0)), np.array([-500.0, -40, 0, 2])
    dual, chance = loss.dual(margins), expit(margins)
    assert (dual / loss.curvature(dual) < 101).all()
    np.testing.assert_allclose(loss.curvature(dual)[2:], (3 * chance * (1 - chance))[2:])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("alpha", "y"), [(1.0, [0.1, 0.1]), (0.0, [0.0, 1.0])])
def test_a_perfect_quantile_fit_survives_rounding_to_float32(alpha, y):
    X = np.float32([[0], [3]])
    np.testing.assert_allclose(QuantileCODER(alpha=alpha).fit(X, y).predict(X), y, atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_perfect_fit_converges_though_an_l2_penalty_leaves_rounding(seed):
    y = np.arange(6) % 2
    X = np.column_stack([y, np.random.default_rng(seed).integers(0, 3, (6, 3))])
    settings = {"penalty_weights": [0, 1, 1, 1]}
    model = L1SVMCODER("l2", "squared_hinge", **settings).fit(X, y)
    assert ((2 * y - 1) * model.decision_function(X) >= 1 - 1e-6).all()
    np.testing.assert_allclose(model.coef_[0, 1:], 0, atol=1e-12)
    median = QuantileCODER(l1_ratio=0.0, **settings).fit(X, 3.3 * y + 1)
    np.testing.assert_allclose(median.coef_, [3.3, 0, 0, 0], atol=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_a_perfect_fit_on_nearly_equal_wide_columns_converges(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(60, 700))
    X = 0.03 * X + X[:, :1]
    y = X[:, 0] + random.normal(size=60)
    model = QuantileCODER(alpha=0, quantile=0.05, max_iter=20).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-9)


def test_a_fit_that_is_perfect_but_for_float32_gives_up_soon():
    random = np.random.default_rng(0)
    X, y = (random.normal(size=(260, 600)) + 3).astype(np.float32), random.normal(size=260)
    with pytest.warns(ConvergenceWarning, match="rounding of float32"):
        model = QuantileCODER(alpha=0, max_iter=30).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-4)


def test_huge_coefficients_do_not_make_a_poor_fit_perfect():
    X, y = np.array([[1.0, 1], [-1, -1]]), np.array([1, -1 + 1e-6])
    problem = MarginFits(LocalMatrix.wrap(X), Options(), np.ones(2), False).problem(
        PiecewiseLinear.pinball(y, np.ones(2), 0.5), 0.0, 1.0, np.ones(2)
    )
    certificate = problem.certify(Point(np.array([2.0**40 + 1, -(2.0**40)])))
    assert problem.threshold(1e-4, certificate) == pytest.approx(1e-4 * 0.5e-6)


@pytest.mark.parametrize(
    ("alpha", "advice"),
    [
        (0.0, r"rounding of float32\. To meet it, pass X as float64\.$"),
        (0.01, "rounding of float32. To meet it, pass X as float64 or raise tol"),
    ],
)
def test_the_warning_names_rounding_when_that_is_the_cause(alpha, advice):
    X, y = np.split(np.random.default_rng(0).normal(size=(10, 21)).astype("f4"), [20], axis=1)
    with pytest.warns(ConvergenceWarning, match=advice):
        QuantileCODER(alpha=alpha, tol=1e-12).fit(X, y.ravel())


def test_a_tiny_objective_from_penalised_features_is_no_perfect_fit():
    X = np.array([[-1.0], [1.0]])
    problem = MarginFits(LocalMatrix.wrap(X), Options(), np.ones(2), False).problem(
        PiecewiseLinear.hinge(X[:, 0], np.full(2, 1e20)), 1.0, 0.0, np.ones(1)
    )
    assert problem.threshold(1e-4, problem.certify(Point(np.array([2.0])))) == pytest.approx(2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_counts_the_rounding_of_a_scaled_float32_intercept(seed):
    X = np.random.default_rng(seed).normal(size=(12, 50)).astype(np.float32)
    signs = np.where(np.arange(12) % 3, -1.0, 1.0)
    rows = np.column_stack([X.astype(float), np.full(12, 10.0)]) * signs[:, None]

    def objective(w):
        return w @ w / 2 + np.maximum(1 - rows @ w, 0).sum()

    # The data is separable and no dual reaches C, so the dual is a non-negative least squares.
    root = np.linalg.cholesky(rows @ rows.T)
    dual = nnls(root.T, np.linalg.solve(root, np.ones(12)))[0]
    model = LinearSVCCODER(loss="hinge", intercept_scaling=10).fit(X, signs)
    ours = np.append(model.coef_.astype(float), float(model.intercept_[0]) / 10)
    assert dual.max() < 1
    assert objective(ours) - objective(dual @ rows) <= model.dual_gap_ + 1e-12


def test_zero_targets_and_an_unpenalised_start_give_zero():
    X = np.random.default_rng(0).normal(size=(30, 3))
    settings = {"penalty_weights": [1, 1, 0], "coef_init": [0.5, -1, 2], "precompute": False}
    assert not lasso_path(X, np.zeros(30), alphas=[1.0], **settings)[1].any()
