"""The conjugate gradients of the residual form, against SciPy's."""

import inspect

import numpy as np
import pytest
from cases import lines_of, random_matrix
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg

from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.quadratic import ResidualQuadratic

# SciPy 1.12 renamed the relative tolerance.
EXACT = {"rtol" if "rtol" in inspect.signature(cg).parameters else "tol": 1e-15, "atol": 0}

pytestmark = [
    pytest.mark.parametrize("storage", ["C", "csr", "csr64"]),
    pytest.mark.parametrize("dtype", [np.float32, np.float64]),
]


class Case:
    """Ridge regression on `d` of the centred columns, within `reach` of a start of ones."""

    def __init__(self, n, d, storage, dtype, reach=np.inf):
        random = np.random.default_rng(0)
        X = random_matrix(n, d + 2, dtype, density=0.7)
        members = random.permutation(d + 2)[:d]
        centred = X[:, members] - X[:, members].mean(axis=0)
        self.hessian, self.x = centred.T @ centred + np.eye(d), np.ones(d)
        self.slopes = random.normal(size=d)
        self.lower, self.upper = self.x - reach, self.x + reach
        model = ResidualQuadratic(
            *(lines_of(X.T, storage, dtype), members, n**0.5 * X[:, members].mean(axis=0), -1),
            *(self.slopes - 1, self.x, (centred**2).sum(axis=0), np.zeros(d), np.ones(d)),
            *(self.lower, self.upper),
        )
        self.conjugate = SupportConjugateGradient(model)

    def expected(self, steps):
        """Where so many of SciPy's steps on the free coordinates lead, kept within the bounds."""
        free, move = (self.lower < self.x) & (self.x < self.upper), np.zeros(len(self.x))
        hessian, slopes = (
            self.hessian[np.ix_(free, free)],
            self.slopes + self.hessian @ (self.x - 1),
        )
        scaling = np.diag(1 / hessian.diagonal())
        move[free] = cg(hessian, -slopes[free], maxiter=steps, M=scaling, **EXACT)[0]
        return np.clip(self.x + move, self.lower, self.upper)


@pytest.mark.parametrize("n", [3, 4, 22, 101])
@pytest.mark.parametrize("d", [1, 4, 5, 7, 30])
def test_each_step_goes_where_scipy_s_do(storage, dtype, n, d):
    case = Case(n, d, storage, dtype)
    for steps in 1, 3, 2:
        expected = case.expected(steps)
        case.conjugate.step(steps, 0.0, np.inf)
        assert_allclose(case.x, expected, rtol=1e-10)


@pytest.mark.parametrize("reach", [0.03, 0.003], ids=["little_is_cut", "most_is_cut"])
def test_a_step_that_the_bounds_cut_leaves_the_right_slopes(storage, dtype, reach):
    case = Case(101, 30, storage, dtype, reach)
    for _ in range(2):
        expected = case.expected(4)
        case.conjugate.step(4, 0.0, np.inf)
        assert_allclose(case.x, expected, rtol=1e-10)
        assert 0 < np.isin(case.x, [1 - reach, 1 + reach]).sum() < 30
