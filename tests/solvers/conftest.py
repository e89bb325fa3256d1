import numpy as np
import pytest

from sklearn_coder.solvers import quasi_newton


@pytest.fixture
def without_secants(monkeypatch):
    """For tests of what follows when L-BFGS steps do not finish a fit."""
    monkeypatch.setattr(quasi_newton, "FEWEST_STEPS", np.inf)
