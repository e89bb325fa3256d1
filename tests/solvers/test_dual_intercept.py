"""An L2 SVM's dual holds its intercept by a multiplier, whether that is free or penalised."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_optimal, values
from scipy import sparse
from sklearn.preprocessing import normalize
from sklearn.svm import SVC, LinearSVC

from sklearn_coder import LinearSVCCODER
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.matrix import LocalMatrix


def documents(n=1200, d=3000):
    """Rows of unit length, of which a fifth are in the first class."""
    random = np.random.default_rng(0)
    X = normalize(sparse.csr_matrix(random.random((n, d)) * (random.random((n, d)) < 0.01)))
    scores = X @ random.normal(size=d) + 0.3 * random.normal(size=n)
    return X, scores > np.quantile(scores, 0.2)


@pytest.mark.parametrize("constant", [None, 1.0, 30.0])
def test_passes_with_a_multiplier_solve_the_normal_equations(constant):
    (X, y), n, weight = documents(200, 600), 200, 0.05
    in_rows, ones, far = (constant or 0) ** 2, np.ones(n), np.full(n, np.inf)
    leak, rows, u = 1 / (in_rows or np.inf), LocalMatrix.wrap(X), np.zeros(n)
    lines = (rows.with_constant(constant) if constant else rows).lines
    model = ResidualQuadratic(
        lines,
        np.arange(n),
        ones,
        weight - in_rows,
        -1.0 * y,
        u,
        ones + weight,
        0 * u,
        ones,
        -far,
        far,
    )
    model.hold_sum(weight, leak, 0.0, in_rows or 1.0)
    coder = Coder(model, np.arange(n), 0.25, True)
    coder.shuffle, coder.by_gap = 1, True
    assert coder.run(100, 1e-10)
    system = np.block([[(X @ X.T).toarray() + np.eye(n), ones[:, None]], [ones, -leak]])
    found = np.append(u, model.stepped + weight * u.sum())
    assert_allclose(found, np.linalg.solve(system, np.append(y, 0.0)), atol=1e-8)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("scaling", [1, 10])
@pytest.mark.parametrize("polish", [True, False])
def test_a_constant_column_costs_few_passes_and_gives_liblinears_model(loss, scaling, polish):
    (X, y), settings = documents(), {"loss": loss, "C": 2, "intercept_scaling": scaling}
    model = LinearSVCCODER(tol=1e-9, polish=polish, **settings).fit(X, y)
    peer = LinearSVC(tol=1e-8, max_iter=10**6, random_state=0, **settings).fit(X, y)
    assert_allclose(values(model, X, y), values(model, X, y, at=peer), rtol=1e-8)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-4)
    without = LinearSVCCODER(loss=loss, C=2, tol=1e-9, polish=polish, fit_intercept=False)
    assert model.n_passes_ <= 1.5 * without.fit(X, y).n_passes_


@pytest.mark.parametrize("C", [0.1, 3])
def test_a_free_intercept_takes_few_rounds_to_libsvms_model(C):
    X, y = documents()
    model = LinearSVCCODER(loss="hinge", C=C, tol=1e-8, intercept_scaling=None, max_iter=5)
    peer = SVC(kernel="linear", C=C, tol=1e-8).fit(X, y)
    assert_allclose(model.fit(X, y).decision_function(X), peer.decision_function(X), atol=1e-3)


@pytest.mark.parametrize("scaling", [1e-200, 1e-160, 1e-8, 1e3])
def test_a_constant_of_any_size_is_fitted(scaling):
    X, y = documents(300, 900)
    model = LinearSVCCODER(intercept_scaling=scaling, tol=1e-8).fit(X, y)
    # At either end the intercept is all but absent, or all but free.
    limit = {"intercept_scaling": None} if scaling > 1 else {"fit_intercept": False}
    expected = LinearSVCCODER(tol=1e-10, **limit).fit(X, y)
    assert_optimal(expected, X, y)
    assert_allclose(model.decision_function(X), expected.decision_function(X), atol=1e-3)
