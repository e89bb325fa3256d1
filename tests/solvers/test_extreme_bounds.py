"""Bounds on data whose scale or collinearity makes rounding easy to mistake for optimality."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

from sklearn_coder import L1SVMCODER, LassoCODER, QuantileCODER, VRCODERClassifier
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty

STORAGE = pytest.mark.parametrize("storage", [np.array, sparse.csr_array, sparse.csc_array])
MARGIN_LOSSES = {
    "hinge": lambda agreement: np.maximum(1 - agreement, 0),
    "squared_hinge": lambda agreement: np.maximum(1 - agreement, 0) ** 2,
    "log_loss": lambda agreement: np.logaddexp(0, -agreement),
}


def classifier(loss, **parameters):
    estimator = VRCODERClassifier if loss == "log_loss" else L1SVMCODER
    return estimator(loss=loss, penalty="l1", random_state=0, **parameters)


def bound_of(model, X, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.set_params(max_iter=10).fit(X, y)
    return model.history_["objective"][-1] - model.dual_gap_


def least_squares_minimum(basis, y):
    """From a well-conditioned basis of the columns, with an intercept."""
    basis = np.column_stack([basis, np.ones(len(y))])
    return 0.5 * np.mean((y - basis @ np.linalg.lstsq(basis, y, rcond=None)[0]) ** 2)


@STORAGE
@pytest.mark.parametrize("loss", MARGIN_LOSSES)
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("first_weight", [0.0, 1.0])
@pytest.mark.parametrize("entry", [1e16, 1e37])
def test_one_huge_entry_does_not_hide_its_column(storage, loss, intercept, first_weight, entry):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 3))
    y = np.sign(X[:, 0] + 0.3 * random.normal(size=200))
    X[0, 0] = y[0] * entry
    planted = MARGIN_LOSSES[loss](y * 2 * X[:, 0]).sum() + 2 * first_weight
    model = classifier(loss, fit_intercept=intercept, penalty_weights=[first_weight, 1, 1])
    assert bound_of(model, storage(X), y) <= planted


@pytest.fixture
def hidden_signal():
    """The signal is the difference of two columns, nine digits down, beside an offset column."""
    common, signal, other, noise = np.random.default_rng(0).normal(size=(4, 10_000))
    X = np.column_stack([common, common + 1e-9 * signal, other + 3000])
    return X, signal, signal + 0.3 * noise


@pytest.mark.parametrize("loss", [*MARGIN_LOSSES, "pinball"])
def test_a_column_with_a_large_mean_does_not_loosen_the_test_of_the_others(hidden_signal, loss):
    X, signal, y = hidden_signal
    if loss == "pinball":
        model, planted = QuantileCODER(alpha=0), np.abs(y - signal).mean() / 2
    else:
        model, y = classifier(loss, penalty_weights=np.zeros(3)), np.sign(y)
        planted = MARGIN_LOSSES[loss](y * 2 * signal).sum()
    assert bound_of(model, X, y) <= planted


@STORAGE
def test_least_squares_measures_and_names_a_gap_along_collinear_columns(hidden_signal, storage):
    X, signal, y = hidden_signal
    with pytest.warns(ConvergenceWarning, match="nearly collinear"):
        model = LassoCODER(alpha=0).fit(storage(X), y)
    least = least_squares_minimum(np.column_stack([X[:, ::2], signal]), y)
    assert_allclose(model.history_["objective"][-1] - model.dual_gap_, least, rtol=1e-4)
    assert model.n_iter_ < 30


def test_least_squares_goes_on_while_it_gains_along_collinear_columns():
    common, signal, noise = np.random.default_rng(0).normal(size=(3, 200))
    X, y = np.column_stack([common, common + 1e-8 * signal]), signal + 0.3 * noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = LassoCODER(alpha=0).fit(X, y)
    least = least_squares_minimum(np.column_stack([common, signal]), y)
    assert 0.5 * np.mean((y - model.predict(X)) ** 2) - least < 0.2 * (0.5 * y.var() - least)


def test_a_gap_along_collinear_columns_shows_in_a_nearly_exact_fit():
    common, signal = np.random.default_rng(0).normal(size=(2, 500))
    X = np.column_stack([common, common + 1e-9 * signal])
    assert bound_of(LassoCODER(alpha=0), X, common + 1e-4 * signal) <= 1e-20


@pytest.mark.parametrize("degree", [8, 12, 14])
def test_a_polynomial_basis_has_a_true_and_tight_bound(degree):
    x = np.linspace(0, 1, 2000)
    y = np.sin(7 * x) + 0.1 * np.random.default_rng(0).normal(size=len(x))
    model = LassoCODER(alpha=0).fit(np.vander(x, degree + 1)[:, :-1], y)
    least = least_squares_minimum(np.polynomial.legendre.legvander(2 * x - 1, degree)[:, 1:], y)
    bound = model.history_["objective"][-1] - model.dual_gap_
    assert least * (1 - 1e-4) <= bound <= least * (1 + 1e-7)


def test_more_rounds_never_leave_a_worse_float32_model():
    random = np.random.default_rng(0)
    X = (random.normal(size=(500, 10)) @ random.normal(size=(10, 100))).astype(np.float32)
    with pytest.warns(ConvergenceWarning):
        model = LassoCODER(alpha=0).fit(X, X[:, 0] + random.normal(size=500))
    assert len(model.history_) > 5
    assert (np.diff(model.history_["objective"]) <= 0).all()


@STORAGE
@pytest.mark.parametrize("loss", MARGIN_LOSSES)
@pytest.mark.parametrize("intercept", [True, False])
def test_an_unpenalised_column_that_separates_its_samples_leaves_a_bound(storage, loss, intercept):
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 4))
    y = np.sign(X[:, 1] + random.normal(size=300))
    X[:10, 0], X[10:, 0] = y[:10] * random.lognormal(size=10), 0
    model = classifier(loss, fit_intercept=intercept, tol=1e-8)
    without = clone(model).fit(X[10:, 1:], y[10:]).history_["objective"][-1]
    model.set_params(penalty_weights=[0, 1, 1, 1]).fit(storage(X), y)
    assert_allclose(model.history_["objective"][-1] - model.dual_gap_, without, rtol=1e-7)


def test_unpenalised_columns_that_separate_their_samples_in_turn_leave_a_bound():
    # Each of six free columns helps one sample and harms the one before. The last two samples
    # need a weight of 1 on the penalised column, so the minimum is 1.
    X, ones, l1 = np.zeros((8, 7)), np.ones(8), np.eye(7)[6]
    X[:6, :6], X[6:, 6] = np.eye(6) - np.eye(6, k=1), 1
    design = DataDesign(LocalMatrix.wrap(X), ones, False)
    problem = MarginProblem(design, PiecewiseLinear.hinge(ones, ones), Penalty(l1, np.zeros(7)))
    point = Point(np.array([6.0, 5, 4, 3, 2, 1, 1]), 0.0, np.repeat([1e-9, 0.5], [6, 2]))
    assert problem.certify(point).bound == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_a_start_whose_duals_are_all_but_at_their_bounds_overflows_nothing():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(25, 30)), np.sign(random.normal(size=25))
    model = classifier("log_loss", penalty_weights=np.zeros(30), fit_intercept=False).fit(X, y)
    model.coef_[0] = np.linalg.lstsq(X, 1000 * y, rcond=None)[0]
    y[0] *= -1
    assert model.set_params(warm_start=True).fit(X, y).score(X, y) == 1


@STORAGE
@pytest.mark.parametrize("entry", [1e8, 1e10])
def test_a_fill_value_in_two_unpenalised_columns_leaves_a_tight_bound(storage, entry):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 5))
    y = X.sum(axis=1) + random.normal(size=200)
    X[0, :2] = entry
    model = QuantileCODER(alpha=0).fit(storage(X), y)
    # The two coefficients must all but cancel, and what is left of their sum fits that sample.
    others = np.column_stack([X[:, 0] - X[:, 1], X[:, 2:]])[1:]
    peer = QuantileRegressor(alpha=0).fit(others, y[1:])
    least = np.abs(y[1:] - peer.predict(others)).sum() / 400
    assert_allclose(model.history_["objective"][-1] - model.dual_gap_, least, rtol=1e-5)


def exact_margins(model, X):
    coef, intercept = map(Fraction, np.ravel(model.coef_)), Fraction(np.ravel(model.intercept_)[0])
    terms = np.vectorize(Fraction)(X) @ np.array(list(coef))
    return (terms + intercept).astype(float)


def offset_and_collinear(offset, apart):
    """X, and a signal that needs the difference of its first two columns."""
    parts = np.random.default_rng(0).normal(size=(200, 5))
    X = np.column_stack([parts[:, 1] + apart * parts[:, 0], parts[:, 1:]])
    return X + offset, parts.sum(axis=1)


@STORAGE
@pytest.mark.parametrize(
    ("offset", "apart"), [(0, 1e-7), (100, 1e-5), (1e3, 1e-7), (3e4, 1e-7), (1e6, 1e-4), (1e7, 1)]
)
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_gap_counts_the_rounding_of_terms_that_cancel(storage, offset, apart, loss):
    X, signal = offset_and_collinear(offset, apart)
    y, weights = np.sign(signal), np.array([0, 0, 1, 1, 1])
    model = classifier(loss, C=1e6, penalty_weights=weights, max_iter=20).fit(storage(X), y)
    losses = MARGIN_LOSSES[loss](y * exact_margins(model, X))
    objective = model.C * losses.sum() + weights @ np.abs(model.coef_[0])
    assert_allclose(model.history_["objective"][-1], objective, rtol=1e-7)


@pytest.mark.parametrize("level", [0, 1e6])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_quantile_gap_counts_the_rounding_of_terms_that_cancel(level):
    X, signal = offset_and_collinear(1e6, 1e-6)
    y = level + signal + 1e-3 * np.random.default_rng(1).normal(size=200)
    model = QuantileCODER(alpha=0, max_iter=20).fit(X, y)
    objective = np.abs(y - exact_margins(model, X)).mean() / 2
    assert_allclose(model.history_["objective"][-1], objective, rtol=1e-6)


def test_an_intercept_too_coarse_for_tol_is_named():
    X, signal = offset_and_collinear(1e11, 1)
    y = signal + 1e-3 * np.random.default_rng(1).normal(size=200)
    with pytest.warns(ConvergenceWarning, match="rounding of float64.*centre the columns"):
        QuantileCODER(alpha=0, tol=1e-7).fit(X, y)
