"""A short run on an SVM's dual ends on the pass that is expected to meet its goal."""

import numpy as np
import pytest
from reference import values
from scipy import sparse
from sklearn.preprocessing import normalize
from sklearn.svm import LinearSVC

from sklearn_coder import LinearSVCCODER
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.svm_dual import DualMethod


@pytest.fixture(scope="module")
def documents():
    random = np.random.default_rng(0)
    X = normalize(sparse.random(1000, 4000, 0.01, "csr", random_state=random))
    return X, X @ random.normal(size=4000) > 0


def run(X, y, pace, reduction):
    """The passes taken on a ridge regression's dual, and the share of its gradient that is left."""
    n, signs = len(y), 2.0 * y - 1
    u, ones, far = np.zeros(n), np.ones(n), np.full(n, np.inf)
    rows = LocalMatrix.wrap(X).lines, np.arange(n), np.zeros(n), 0
    model = ResidualQuadratic(*rows, -signs, u, ones, np.zeros(n), 3 * ones, -far, far)
    coder = Coder(model, np.arange(n), 0.25, True)
    coder.shuffle, coder.by_gap, coder.pace = 1, True, pace
    assert coder.run(100, reduction)
    return round(model.work / X.nnz), np.linalg.norm(X @ (X.T @ u) + 3 * u - signs) / n**0.5


def test_a_known_pace_spares_the_pass_that_would_confirm(documents):
    passes, left = run(*documents, 0.4, 0.5)
    assert (passes, run(*documents, 1.0, 0.5)[0]) == (1, 2)
    assert left <= 0.5


def test_a_long_run_does_not_rely_on_its_pace(documents):
    passes, left = run(*documents, 1e-9, 0.01)
    assert passes == run(*documents, 1.0, 0.01)[0]
    assert left <= 0.01


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_a_pace_that_promises_far_too_much_misleads_one_round_only(monkeypatch, documents, loss):
    steps = DualMethod.steps
    monkeypatch.setattr(DualMethod, "steps", lambda self: steps(self) | {"pace": 1e-9})
    model = LinearSVCCODER(loss=loss, warm_start=True, max_iter=3)
    for C in np.geomspace(0.1, 1, 12):
        model.set_params(C=C).fit(*documents)
        peer = LinearSVC(loss=loss, C=C, tol=1e-8, max_iter=10**6, random_state=0)
        best = values(model, *documents, at=peer.fit(*documents))
        assert values(model, *documents) <= best * (1 + model.tol)
