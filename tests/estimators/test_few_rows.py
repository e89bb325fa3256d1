"""Scores of a few sparse rows, which read only the coefficients of their entries."""

import numpy as np
import pytest
from cases import stored
from numpy.testing import assert_allclose

from sklearn_coder import LassoCODER, LinearSVCCODER

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(30, 400)) * (RANDOM.random((30, 400)) < 0.03)
X[1] = 0
FITS = {
    "two classes": (LinearSVCCODER, np.arange(30) % 2),
    "three classes": (LinearSVCCODER, np.arange(30) % 3),
    "one target": (lambda: LassoCODER(alpha=0.01), RANDOM.normal(size=30)),
    "three targets": (lambda: LassoCODER(alpha=0.01), RANDOM.normal(size=(30, 3))),
}


@pytest.mark.parametrize("rows", [[0], [1], [0, 1, 0, 2]])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("storage", ["csr", "csc64"])
@pytest.mark.parametrize(("make", "y"), FITS.values(), ids=FITS)
def test_scores_are_those_of_the_dense_product(make, y, storage, dtype, rows):
    model = make().fit(stored(X, "csr", dtype), y)
    scores = getattr(model, "decision_function", model.predict)(stored(X[rows], storage, dtype))
    expected = X[rows] @ np.squeeze(model.coef_).T + model.intercept_
    assert (scores.shape, scores.dtype) == (expected.shape, dtype)
    assert_allclose(scores, expected, atol=1e-6)
