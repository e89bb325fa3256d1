"""The two loops of L-BFGS give the inverse Hessian of the BFGS updates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_coder.kernels.secants import Secants


@pytest.mark.parametrize("size", [6, 70])
@pytest.mark.parametrize("count", [0, 2, 3, 8])
def test_they_match_the_updates_for_the_latest_pairs(count, size):
    random = np.random.default_rng(0)
    root, steps = random.normal(size=(2 * size, size)), random.normal(size=(count, size))
    changes, diagonal = steps @ root.T @ root, random.uniform(1, 2, size)
    secants, inverse = Secants(3, size), np.diag(diagonal)
    for step, change in zip(steps, changes, strict=True):
        assert secants.add(step, change) == pytest.approx(step @ change)
    for step, change in zip(steps[-3:], changes[-3:], strict=True):
        projection = np.eye(size) - np.outer(step, change) / (step @ change)
        inverse = projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)
    v = random.normal(size=size)
    expected = inverse @ v
    secants.unwind(v)
    v *= diagonal
    secants.rewind(v)
    assert_allclose(v, expected, atol=1e-12)


@pytest.mark.parametrize("change", [0, -1, np.nan, np.inf])
def test_a_pair_without_positive_curvature_is_left_out(change):
    secants = Secants(2, 3)
    secants.add(np.ones(3), np.full(3, float(change)))
    assert secants.count == 0


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (-1, 3), (1, 2**31)])
def test_a_memory_without_room_is_refused(shape):
    with pytest.raises(ValueError, match="room"):
        Secants(*shape)
