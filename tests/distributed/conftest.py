"""A real cluster of two worker processes on loopback, and data."""

import numpy as np
import pytest
from sklearn.base import clone, is_classifier


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1",
            scheduler_port=0, dashboard_address=None, memory_limit=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # For its health checks.
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture
def data():
    """X, targets and weights. The rows are sorted by the targets' sign, which gives the labels."""
    random = np.random.default_rng(0)
    X = np.where(random.random((600, 12)) < 0.6, random.normal(0.3, size=(600, 12)), 0.0)
    y = X[:, :4] @ [2.0, -1.5, 1.0, 0.5] + random.normal(size=600)
    order = np.argsort(y > 0, kind="stable")
    weights = random.uniform(0.5, 2, 600)
    weights[:7] = 0
    return X[order], y[order], weights


def objective(model, X, y, weights):
    """The documented objective of a model with one target or two classes."""
    coef, intercept = np.ravel(model.coef_).astype(float), float(np.ravel(model.intercept_)[0])
    scores = X @ coef + intercept
    share = {"l1": 1.0, "l2": 0.0}.get(getattr(model, "penalty", None), model.l1_ratio)
    if getattr(model, "intercept_scaling", None):
        coef = np.append(coef, intercept / model.intercept_scaling)
    factors = 1.0 if model.penalty_weights is None else model.penalty_weights
    penalty = np.sum(factors * (share * np.abs(coef) + (1 - share) * coef**2 / 2))
    if is_classifier(model):
        agreement = np.where(y, scores, -scores)
        hinge = np.maximum(1 - agreement, 0)
        losses = {
            "hinge": hinge,
            "squared_hinge": hinge**2,
            "log_loss": np.logaddexp(0, -agreement),
        }
        return penalty + model.C * weights @ losses[model.loss]
    residual = y - scores
    losses = residual**2 / 2
    if hasattr(model, "quantile"):
        losses = np.maximum(model.quantile * residual, (model.quantile - 1) * residual)
    return model.alpha * penalty + np.average(losses, weights=weights)


@pytest.fixture
def assert_as_in_memory():
    """Check that a fitted model's objective is the in-memory fit's, within the two certificates."""

    def check(model, X, y, weights=None):
        local = clone(model).fit(X, y, sample_weight=weights)
        weights = np.ones(len(y)) if weights is None else weights
        reached, expected = objective(model, X, y, weights), objective(local, X, y, weights)
        rounding = 1e-9 * expected
        assert -local.dual_gap_ - rounding <= reached - expected <= model.dual_gap_ + rounding
        scale = expected if is_classifier(model) or hasattr(model, "quantile") else y @ y / len(y)
        assert model.dual_gap_ <= 1.1 * model.tol * scale

    return check
