"""Ctrl-C, threads and memory."""

import signal
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from cases import (
    ALL_MODELS,
    assert_same_model,
    each,
    noisy_data,
    small_data,
    stored,
    target_for,
    three_classes,
    variant,
)
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

from sklearn_coder import L1SVMCODER, ElasticNetCODER, QuantileCODER
from sklearn_coder.kernels import interrupt


@contextmanager
def ctrl_c_inside_the_solver():
    """Send SIGINT when any thread first reaches a checkpoint, so that no clock is involved."""
    once = threading.Lock()

    def watch(frame, event, argument):
        if frame.f_code is interrupt.checkpoint.__code__ and once.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)

    # A shell starts its background jobs with SIGINT ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.setprofile(watch)
    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
        signal.signal(signal.SIGINT, handler)


@each(ALL_MODELS)
def test_ctrl_c_comes_out_and_the_last_model_stays(model):
    before = dict(vars(model.fit(*small_data(model)).set_params(tol=1e-12, polish=False)))
    coef = model.coef_.copy()
    with pytest.raises(KeyboardInterrupt), ctrl_c_inside_the_solver():
        model.fit(*noisy_data(model, n=60, d=40))
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    assert_array_equal(model.coef_, coef)


def test_ctrl_c_comes_out_of_a_fit_on_threads():
    X, y = three_classes(600, 60)
    model = L1SVMCODER(n_jobs=2).fit(X[:30, :5], y[:30])
    expected = model.decision_function(X[:, :5])
    with pytest.raises(KeyboardInterrupt), ctrl_c_inside_the_solver():
        model.set_params(tol=1e-12, polish=False).fit(X, y)
    assert_array_equal(model.decision_function(X[:, :5]), expected)


@each(ALL_MODELS)
def test_eight_seeded_fits_on_threads_equal_the_serial_ones_bit_for_bit(model):
    X, y = noisy_data(model, n=100, d=30)
    settings = model.get_params()

    def fit(seed):
        seeded = {"random_state": seed, "selection": "random"}
        return variant(model, **{k: v for k, v in seeded.items() if k in settings}).fit(X, y)

    with ThreadPoolExecutor(8) as pool:
        threaded = list(pool.map(fit, range(8)))
    for seed, fitted in enumerate(threaded):
        assert_same_model(fitted, fit(seed))


def peak_bytes_of_fit(model, X, y):
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_quantile_regression_takes_memory_linear_in_the_samples():
    random = np.random.RandomState(0)
    X = random.randn(200_000, 5)
    y = X @ [1, 2, 0, 0, -1] + random.randn(len(X))
    model = QuantileCODER(alpha=0.0)
    assert peak_bytes_of_fit(model, X, y) <= X.nbytes + 50 * y.nbytes
    assert_allclose(model.coef_, [1, 2, 0, 0, -1], atol=0.03)


@pytest.mark.parametrize("storage", ["C", "F"])
def test_columns_far_from_zero_are_copied_once(storage):
    X = stored(np.random.RandomState(0).randn(500, 2000) + 1e5, storage)
    assert peak_bytes_of_fit(ElasticNetCODER(0.5), X, X[:, 0] - X[:, 1]) < 1.5 * X.nbytes


@each(ALL_MODELS)
def test_sparse_input_is_never_made_dense(model):
    random, n, d = np.random.RandomState(0), 500, 20_000
    columns = np.where(random.rand(4 * n) < 0.7, *random.randint([[10], [d]], size=(2, 4 * n)))
    X = sparse.csr_array((random.rand(4 * n), (np.arange(n).repeat(4), columns)), shape=(n, d))
    y = target_for(model, X[:, :10] @ np.linspace(-5, 5, 10) + random.randn(n))
    assert peak_bytes_of_fit(model, X, y) < 8 * n * d / 5


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_a_tiny_working_memory_gives_the_same_optimum(model, storage):
    X, y = noisy_data(model, n=40, d=20)
    with config_context(working_memory=1e-4):
        model.set_params(tol=1e-6).fit(stored(X, storage), y)
    assert_optimal(model, X, y)


def test_a_gram_matrix_larger_than_working_memory_is_not_formed():
    n, d = 200, 800
    X = sparse.random(n, d, density=0.02, format="csc", random_state=0)
    y = np.random.RandomState(0).randn(n)
    model = ElasticNetCODER(0.01, l1_ratio=0.001, precompute=True, tol=1e-12)
    roomy = clone(model)
    assert peak_bytes_of_fit(roomy, X, y) > 2**22
    with config_context(working_memory=1):
        assert peak_bytes_of_fit(model, X, y) < 2**21
    assert_same_model(model, roomy, atol=1e-4)
