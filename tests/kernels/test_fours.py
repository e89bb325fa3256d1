"""Dense lines go four at a time, and keep their products for as long as the order stands."""

import numpy as np
import pytest
from cases import lines_of
from numpy.testing import assert_allclose

from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic


@pytest.mark.parametrize("n", [1, 3, 4, 5, 8, 11, 38])
@pytest.mark.parametrize("d", [3, 4, 79, 150])
@pytest.mark.parametrize("shuffle", [0, 7])
@pytest.mark.parametrize("bound", [0.05, np.inf])
def test_pruned_passes_give_the_iterates_of_one_line_at_a_time(n, d, shuffle, bound):
    random = np.random.default_rng(0)
    B, y = random.normal(size=(n, d)), 3 * random.normal(size=n)
    offsets, ones = 0.3 * random.normal(size=d), np.ones(d)
    curvature, gradient = (B**2).sum(axis=0) + 0.5 * offsets**2, -B.T @ y
    terms = curvature, 0.2 * np.abs(gradient).max() * ones, 0.1 * ones, -bound * ones, bound * ones
    x, expected = np.zeros((2, d))
    models = (
        ResidualQuadratic(lines_of(B.T, form), np.arange(d), offsets, 0.5, gradient, point, *terms)
        for form, point in (("C", x), ("csr", expected))
    )
    coders = [Coder(model, np.arange(d), 1.0, True) for model in models]
    for passes in range(8):
        for coder in coders:
            coder.prunes, coder.shuffle = True, shuffle * (passes % 3 == 1)
            coder.run(1, 0.0)
        assert_allclose(x, expected, rtol=0, atol=1e-9)
    assert x.any()
