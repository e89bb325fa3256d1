"""The compiled losses against SciPy's special functions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, log_expit, xlog1py, xlogy

from sklearn_coder.kernels.losses import Term, each, total

SIZES = np.concatenate([np.linspace(0, 700, 70_001), np.geomspace(1e-300, 700, 10_000)])
MARGINS = np.concatenate([SIZES, -SIZES])
FEW_UNITS = 6 * np.finfo(float).eps
OF_AGREEMENT = {
    Term.SQUARED_HINGE: lambda signs, a: np.maximum(1 - a, 0) ** 2,
    Term.SQUARED_HINGE_DUAL: lambda signs, a: 2 * signs * np.maximum(1 - a, 0),
    Term.LOGISTIC: lambda signs, a: -log_expit(a),
    Term.LOGISTIC_DUAL: lambda signs, a: signs * expit(-a),
}


def signs_and_weights(n):
    rng = np.random.default_rng(0)
    return rng.choice([-1.0, 1.0], n), rng.uniform(0.5, 2, n)


@pytest.mark.parametrize("term", OF_AGREEMENT)
def test_a_term_is_exact_to_a_few_units_of_rounding_however_small(term):
    signs, weights = signs_and_weights(len(MARGINS))
    expected = weights * OF_AGREEMENT[term](signs, signs * MARGINS)
    assert_allclose(each(term, signs, weights, MARGINS), expected, rtol=FEW_UNITS)


def test_the_entropy_is_exact_near_both_ends():
    small = np.geomspace(1e-300, 0.5, 50_000)
    chances = np.concatenate([small, 1 - small, np.linspace(0, 1, 50_001)])
    signs, weights = signs_and_weights(len(chances))[0], np.full(len(chances), 4.0)
    expected = -weights * (xlogy(chances, chances) + xlog1py(1 - chances, -chances))
    found = each(Term.ENTROPY, 1 / weights, weights, signs * weights * chances)
    assert_allclose(found, expected, rtol=FEW_UNITS)


def test_a_chance_that_rounding_put_outside_its_range_has_no_entropy():
    chances = np.array([0, 5e-324, 1, 1 + 1e-15])
    assert_allclose(each(Term.ENTROPY, np.ones(4), np.ones(4), chances), 0, atol=1e-300)


def test_margins_past_the_range_of_exp_give_the_limits():
    margins, ones = np.array([701, 1e300, np.inf, -701, -1e300, -np.inf]), np.ones(6)
    assert_allclose(each(Term.LOGISTIC, ones, ones, margins), np.maximum(-margins, 0), atol=1e-300)
    assert_allclose(each(Term.LOGISTIC_DUAL, ones, ones, margins), 1.0 * (margins < 0), atol=1e-300)


@pytest.mark.parametrize("term", Term)
def test_nan_carries_on_so_that_a_line_search_refuses_it(term):
    x, ones = np.full(300, 0.25), np.ones(300)
    x[[7, 299]] = np.nan
    assert np.array_equal(np.isnan(each(term, ones, ones, x)), np.isnan(x))
    assert np.isnan(total(term, ones, ones, x))


@pytest.mark.parametrize("n", [0, 1, 127, 128, 129, 1000])
def test_the_total_counts_each_sample_once(n):
    (signs, weights), margins = signs_and_weights(n), np.linspace(-5, 5, n)
    expected = math.fsum(-weights * log_expit(signs * margins))
    assert_allclose(total(Term.LOGISTIC, signs, weights, margins), expected, rtol=1e-14)
