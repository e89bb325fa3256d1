"""When a round of VR-CODER's epochs ends, and when it hands over to the polish."""

import numpy as np
import pytest
from cases import calls_of
from scipy import optimize, sparse, special
from sklearn.preprocessing import normalize

from sklearn_coder import VRCODERClassifier
from sklearn_coder.solvers import variance_reduced
from sklearn_coder.solvers.epochs import Epochs
from sklearn_coder.solvers.model_gram import ModelGram
from sklearn_coder.solvers.variance_reduced import SmoothVarianceReduced

pytestmark = pytest.mark.usefixtures("without_secants")


@pytest.fixture(scope="module")
def documents():
    """Sparse rows whose Gram matrix fits, but costs many epochs."""
    random = np.random.default_rng(0)
    X = normalize(sparse.random(30_000, 700, 0.05, "csr", random_state=random))
    return X, np.sign(X @ random.normal(size=700) + random.logistic(size=30_000))


def ridge_objective(point, X, y):
    """Logistic regression at C=1 with the intercept last, and its gradient."""
    coef, margins = point[:-1], y * (X @ point[:-1] + point[-1])
    slopes = -y * special.expit(-margins)
    value = np.logaddexp(0, -margins).sum() + coef @ coef / 2
    return value, np.append(X.T @ slopes + coef, slopes.sum())


@pytest.fixture(scope="module")
def minimum(documents):
    start, options = np.zeros(701), {"ftol": 1e-15, "gtol": 1e-9}
    return optimize.minimize(
        ridge_objective, start, documents, "L-BFGS-B", True, options=options
    ).fun


def fit_and_check(documents, minimum, **settings):
    model = VRCODERClassifier(penalty="l2", random_state=0, **settings).fit(*documents)
    value = ridge_objective(np.append(model.coef_, model.intercept_), *documents)[0]
    assert value - minimum <= model.dual_gap_.item() + 1e-12 * value <= 1.01 * model.tol * value
    return model


@pytest.mark.parametrize(("dear_gram", "is_formed"), [(None, False), (np.inf, True)])
def test_brisk_epochs_replace_a_dear_gram_matrix(
    monkeypatch, documents, minimum, dear_gram, is_formed
):
    monkeypatch.setattr(variance_reduced, "DEAR_GRAM", dear_gram or variance_reduced.DEAR_GRAM)
    grams = calls_of(monkeypatch, ModelGram, "follow")
    fit_and_check(documents, minimum)
    assert bool(grams) == is_formed


def test_the_gap_of_the_set_spares_an_epoch(monkeypatch, documents, minimum):
    epochs = calls_of(monkeypatch, Epochs, "run")
    fit_and_check(documents, minimum, tol=1e-2)
    with_looks = len(epochs)
    epochs.clear()
    monkeypatch.setattr(variance_reduced, "NEARLY_DONE", 0)
    fit_and_check(documents, minimum, tol=1e-2)
    assert with_looks < len(epochs)


def test_a_set_that_only_looks_solved_does_not_keep_the_polish_off(monkeypatch, documents, minimum):
    monkeypatch.setattr(variance_reduced, "NEARLY_DONE", np.inf)
    monkeypatch.setattr(SmoothVarianceReduced, "_has_solved", lambda self, epochs: True)
    start = Epochs.__init__

    def with_tiny_steps(self, sub, curvature, x, sampler):
        sampler.step = 1e-3
        start(self, sub, curvature, x, sampler)

    monkeypatch.setattr(Epochs, "__init__", with_tiny_steps)
    assert fit_and_check(documents, minimum, max_iter=20).n_iter_ <= 3
