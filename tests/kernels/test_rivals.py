"""The Newton polish settles nearly parallel coordinates in pairs, before it factors the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_coder.kernels.cholesky import SupportNewton
from sklearn_coder.kernels.quadratic import GramQuadratic

PAIRS = 50


def step(gram, pulls, x, l1=0.0, l2=0.0, lower=-np.inf, upper=np.inf):
    """Minimise `x'Gx / 2 - pulls'x` and the penalty in place. Returns the factor's wasted work."""
    terms = (np.full(len(x), value) for value in (l1, l2, lower, upper))
    newton = SupportNewton()
    newton.step(GramQuadratic(gram, gram @ x - pulls, x, gram.diagonal().copy(), *terms))
    return newton.dropping


def pairs(scale):
    """Orthogonal pairs of columns: one of unit length, and `scale` times nearly the same."""
    return np.kron(np.eye(PAIRS), [[1, scale], [scale, scale**2 + 1e-8]])


@pytest.mark.parametrize("scale", [0.5, -0.5, 2.0, -2.0])
def test_under_an_l1_term_the_longer_column_takes_all_the_weight(scale):
    x, pulls = np.tile([1.0, np.sign(scale)], PAIRS), np.tile([3.0, 3 * scale], PAIRS)
    assert step(pairs(scale), pulls, x, l1=0.1) == 0
    alone = [2.9, 0] if abs(scale) < 1 else [0, (3 * scale - 0.1 * np.sign(scale)) / scale**2]
    assert_allclose(x, np.tile(alone, PAIRS), rtol=1e-7)


def test_a_trade_stops_at_a_bound():
    x, pulls = np.full(2 * PAIRS, 0.7), np.tile([1.5, 1.6], PAIRS)
    assert step(pairs(1.0), pulls, x, lower=0.0, upper=1.0) == 0
    assert_allclose(x, np.tile([0.5, 1], PAIRS))


def test_a_ridge_term_keeps_both():
    gram, x, pulls = pairs(1.0), np.tile([2.0, 0.5], PAIRS), np.tile([3.0, 3.001], PAIRS)
    step(gram, pulls, x, l1=0.1, l2=0.01)
    assert_allclose(x, np.linalg.solve(gram + 0.01 * np.eye(len(x)), pulls - 0.1))
