"""A dense L1 model with nearly as many features as samples spares its polish needless drops."""

import numpy as np
import pytest
from reference import rounding, values
from sklearn.linear_model import LassoLars

from sklearn_coder import LassoCODER
from sklearn_coder.problem.base import Certificate, Point
from sklearn_coder.problem.least_squares import LeastSquares
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import quadratic
from sklearn_coder.solvers.fits import LeastSquaresFits
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.working_set import admit


def correlated(n, d):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, 10)) @ random.normal(size=(10, d)) / 3 + random.normal(size=(n, d))
    return X, X[:, :50].sum(axis=1) + 3 * random.normal(size=n)


def test_further_passes_spare_much_of_the_work_of_the_drops(monkeypatch):
    (X, y), works = correlated(300, 1500), []
    peer, finish = LassoLars(0.003, max_iter=10**4).fit(X, y), quadratic.QuadraticSolver._finish

    def record(solver, release):
        works[-1][solver.newton] = solver.newton.dropping
        return finish(solver, release)

    monkeypatch.setattr(quadratic.QuadraticSolver, "_finish", record)
    for fewest in quadratic.FEWEST_TO_THIN, np.inf:
        monkeypatch.setattr(quadratic, "FEWEST_TO_THIN", fewest)
        works.append({})
        model = LassoCODER(0.003, tol=1e-9, precompute=True).fit(X, y)
        error = values(model, X, y) - values(model, X, y, at=peer)
        assert error <= model.dual_gap_ + rounding(model, X, y)
    assert 1.3 * sum(works[0].values()) < sum(works[1].values())


@pytest.mark.parametrize(
    ("support", "l1_ratio", "expected"),
    [(300, 1, 300), (500, 1, 300), (1000, 1, 200), (1000, 0.5, 1000)],
)
def test_past_half_the_samples_only_a_ridge_term_lets_a_support_double(support, l1_ratio, expected):
    X, y = correlated(1600, 2500)
    fits = LeastSquaresFits(LocalMatrix.wrap(X), np.ones(1600), True, Options())
    problem = LeastSquares(fits.target(y), Penalty.mixed(1e-3, l1_ratio, np.ones(2500)))
    taken = np.arange(2500) < support
    certificate = Certificate(
        Point(1.0 * taken), 1.0, 0.0, np.random.default_rng(0).uniform(1, 2, 2500)
    )
    admitted, left_out = admit(problem, certificate, taken)
    assert (len(admitted), left_out) == (expected, 2500 - support - expected)
