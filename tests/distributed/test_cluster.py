"""Lost workers, interruptions, and joblib's Dask backend."""

import itertools
import os
import time

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_coder import L1SVMCODER, L1SVMCODERCV, ElasticNetCODERCV, LassoCODER, LassoCODERCV

pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
psutil = pytest.importorskip("psutil")

from sklearn_coder.distributed.cluster import Cluster  # noqa: E402


def before_trip(monkeypatch, number, action):
    """Call `action` once the tasks of that round trip have been submitted."""
    fetch, trips = Cluster.fetch, itertools.count(1)

    def disturbed(self, futures, **options):
        if next(trips) == number:
            action()
        return fetch(self, futures, **options)

    monkeypatch.setattr(Cluster, "fetch", disturbed)


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(LassoCODER(), {"alpha": [0.01, 0.1, 1]}, cv=3, n_jobs=2),
        LassoCODERCV(alphas=[0.01, 0.1, 1], cv=3, n_jobs=2),
        ElasticNetCODERCV(l1_ratio=[0.5, 1], alphas=[0.01, 0.1], cv=3, n_jobs=2),
        L1SVMCODERCV(Cs=[0.01, 0.1], cv=3, n_jobs=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_searches_run_under_the_dask_backend(client, model, data):
    X, y, _ = data
    y = y > 0 if isinstance(model, L1SVMCODERCV) else y
    expected = clone(model).set_params(n_jobs=None).fit(X, y)
    with joblib.parallel_config(backend="dask"):
        found = clone(model).fit(X, y)
    np.testing.assert_allclose(
        getattr(found, "best_estimator_", found).coef_,
        getattr(expected, "best_estimator_", expected).coef_,
        atol=1e-12,
    )


def test_an_interruption_keeps_the_last_model_and_the_users_data(client, data, monkeypatch):
    X, y, _ = data
    lazy = da.from_array(X, (300, -1)).persist()
    model = LassoCODER(0.5).fit(lazy, y)
    before, gather, calls = model.coef_.copy(), client.gather, itertools.count(1)

    def interrupted(futures, **options):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return gather(futures, **options)

    with monkeypatch.context() as patch:
        patch.setattr(client, "gather", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.set_params(alpha=0.01).fit(lazy, y)
    np.testing.assert_array_equal(model.coef_, before)
    np.testing.assert_allclose(model.fit(lazy, y).coef_, clone(model).fit(X, y).coef_, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "trip"),
    [(LassoCODER(0.05, precompute=False), 4), (L1SVMCODER(C=0.02, tol=0.1), 16)],
    ids=["least squares", "passes on the workers"],
)
def test_a_killed_worker_costs_time_only(
    client, model, trip, data, assert_as_in_memory, monkeypatch
):
    X, y, weights = data
    is_hinge, killed = isinstance(model, L1SVMCODER), []
    y = y > 0 if is_hinge else y
    client.wait_for_workers(2)
    pids = client.run(os.getpid)

    def kill_a_holder_of_x():
        holders = [held for key, held in client.who_has().items() if "coder-chunk" in str(key)]
        killed.append(next(address for held in holders for address in held))
        psutil.Process(pids[killed[0]]).kill()
        while killed[0] in client.nthreads():
            time.sleep(0.02)

    before_trip(monkeypatch, trip, kill_a_holder_of_x)
    with config_context(working_memory=0.006 if is_hinge else 1024):
        model.fit(da.from_array(X, (300, -1)), y, weights)
    assert killed
    assert_as_in_memory(model, X, y, weights)
