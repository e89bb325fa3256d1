"""Rounding at the hinge's kink, which a huge C multiplies."""

from fractions import Fraction

import numpy as np
import pytest
from reference import values
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import L1SVMCODER, QuantileCODER


def exact_objective(X, y, C, coef, power=1):
    coef = [Fraction(value) for value in coef]
    margins = (sum(Fraction(a) * b for a, b in zip(row, coef, strict=True)) for row in X)
    pairs = zip(y, margins, strict=True)
    loss = sum(max(1 - int(sign) * margin, 0) ** power for sign, margin in pairs)
    return float(Fraction(C) * loss + sum(value**2 for value in coef) / 2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("error")
def test_the_gap_covers_the_loss_that_rounded_margins_hide(seed):
    random = np.random.default_rng(seed)
    X, y = np.exp(2 * random.normal(size=(200, 800))), random.choice([-1, 1], 200)
    model = L1SVMCODER("l2", C=1e6, fit_intercept=False).fit(X, y)
    own, stretched = (exact_objective(X, y, 1e6, model.coef_[0] * s) for s in (1, 1 + 1e-10))
    assert own - model.dual_gap_ <= stretched


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("C", [1e30, 1e44])
@pytest.mark.parametrize("shape", [(8, 10), (30, 100)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_does_so_for_the_squared_hinge_too(seed, C, shape):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=shape), np.resize([-1, 1], shape[0])
    model = L1SVMCODER("l2", "squared_hinge", C=C, fit_intercept=False).fit(X, y)
    own, stretched = (exact_objective(X, y, C, model.coef_[0] * s, 2) for s in (1, 1 + 1e-10))
    assert own - model.dual_gap_ <= stretched


@pytest.mark.parametrize("seed", range(3))
def test_a_tol_beyond_float32_does_not_give_a_worse_model(seed):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(40, 300)).astype(np.float32), random.choice([-1, 1], 40)
    usual, endless = (L1SVMCODER("elasticnet", C=1e6, tol=tol) for tol in (1e-4, 0))
    with pytest.warns(ConvergenceWarning):
        endless.fit(X, y)
    assert values(endless, X, y) <= (1 + 1e-4) * values(usual.fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_gap_that_only_wavers_with_rounding_ends_the_fit():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(20, 100)), random.normal(size=20)
    assert QuantileCODER(alpha=0.01, tol=0, max_iter=100).fit(X, y).n_iter_ < 100
