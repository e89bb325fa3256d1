"""An L2 SVM on tall sparse data goes by its dual or by Gram matrices, as its penalty suggests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import values
from scipy import sparse
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

from sklearn_coder import LinearSVCCODER
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.saddle import SaddleMethod


def labelled(n, d, density):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, d)) * (random.random((n, d)) < density)
    return sparse.csr_matrix(X), X[:, :30].sum(axis=1) + random.normal(size=n) > 0


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize(("shape", "density"), [((1500, 200), 0.2), ((4000, 250), 0.04)])
@pytest.mark.parametrize(("C", "needs_gram"), [(1e-3, False), (10, True)])
def test_only_a_weak_penalty_pays_for_the_features_gram_matrix(
    monkeypatch, loss, shape, density, C, needs_gram
):
    (X, y), are_features, gram = labelled(*shape, density), [], LocalMatrix.gram

    def counted(matrix, *arguments):
        are_features.append(matrix.shape[1] <= X.shape[1] + 1)
        return gram(matrix, *arguments)

    monkeypatch.setattr(LocalMatrix, "gram", counted)
    model = LinearSVCCODER(loss=loss, C=C, tol=1e-6).fit(X, y)
    assert any(are_features) == needs_gram
    peer = LinearSVC(loss=loss, C=C, tol=1e-7, max_iter=10**6, random_state=0).fit(X, y)
    assert_allclose(values(model, X, y), values(model, X, y, at=peer), rtol=2e-6)


@pytest.mark.parametrize("intercept_scaling", [1.0, None])
@pytest.mark.parametrize("polish", [True, False])
def test_a_rare_class_that_nothing_predicts_leaves_the_dual(monkeypatch, intercept_scaling, polish):
    """Many of the common samples lie on the margin, where the dual settles them slowly."""
    random, handed, iterate = np.random.default_rng(0), [], SaddleMethod.iterate
    shares = np.arange(1, 9) ** -1.3
    X = OneHotEncoder().fit_transform(random.choice(8, (1000, 24), p=shares / shares.sum()))
    y = random.random(1000) < 0.06
    monkeypatch.setattr(SaddleMethod, "iterate", lambda *both: handed.append(1) or iterate(*both))
    model = LinearSVCCODER(
        loss="hinge", C=0.02, tol=1e-9, intercept_scaling=intercept_scaling, polish=polish
    ).fit(X, y)
    assert handed
    peer = LinearSVC(loss="hinge", C=0.02, tol=1e-6, max_iter=10**6, random_state=0).fit(X, y)
    assert values(model, X, y) <= values(model, X, y, at=peer) * (1 + 1e-6)
