"""A fit on Dask input gives the in-memory answer, and leaves X on the workers."""

import gc
import time

import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LassoCODER,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)
from sklearn_coder.estimators.inputs import read_matrix

pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

from sklearn_coder.distributed import methods, saddle  # noqa: E402
from sklearn_coder.distributed.cluster import metered  # noqa: E402
from sklearn_coder.distributed.matrix import DaskMatrix  # noqa: E402

pytestmark = pytest.mark.usefixtures("client")

# Uneven and empty chunks, of which the first has no weight and the outer ones a single class.
ROWS = (7, 0, 493, 100)
HALVES = (300, -1)
# In MiB: room for a Gram matrix of 13 features, and for 100 entries of X.
TINY = 0.006


def unknown_sizes(X):
    array = da.from_array(np.vstack([X, np.ones((30, X.shape[1]))]), chunks=(300, 7))
    return array[da.arange(len(X) + 30, chunks=300) < len(X)]


def mixed_storage(X):
    parts = [da.from_array(X[:200]), da.from_array(X[200:]).map_blocks(sparse.coo_matrix)]
    return da.map_blocks(lambda block: block, da.concatenate(parts), meta=np.empty((0, 0)))


LAYOUTS = {
    "uneven": lambda X: da.from_array(X, chunks=(ROWS, -1)),
    "split columns": lambda X: da.from_array(X, chunks=(ROWS, 5)),
    "CSR": lambda X: da.from_array(X, chunks=(ROWS, 5)).map_blocks(sparse.csr_matrix),
    "CSC": lambda X: da.from_array(X, chunks=(ROWS, -1)).map_blocks(sparse.csc_matrix).persist(),
    "mixed storage": mixed_storage,
    "unknown sizes": unknown_sizes,
    "persisted": lambda X: da.from_array(np.asfortranarray(X), chunks=(ROWS, -1)).persist(),
    "persisted blocks": lambda X: da.from_array(X, chunks=(ROWS, 5)).persist(),
    "persisted frame": lambda X: dd.from_pandas(pd.DataFrame(X), npartitions=2).persist(),
    "many chunks": lambda X: da.from_array(X, chunks=(60, -1)),
    "frame": lambda X: dd.from_pandas(pd.DataFrame(X), npartitions=3),
}


def halves(X):
    return da.from_array(X, HALVES)


def sparse_pieces(X):
    """Enough chunks for the workers to join those of a working set."""
    return da.from_array(X, ((7, 0, 393, 50, 50, 100), -1)).map_blocks(sparse.csr_matrix)


def targets_for(model, y):
    return y > 0 if is_classifier(model) else y


@pytest.mark.parametrize("layout", LAYOUTS)
def test_lasso_matches_scikit_learn_in_every_layout(layout, data):
    X, y, weights = data
    model, lazy = LassoCODER(0.05, tol=1e-10), LAYOUTS[layout](X)
    model.fit(lazy, da.from_array(y, 250), da.from_array(weights, 400))
    peer = Lasso(0.05, tol=1e-12).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    assert model.intercept_ == pytest.approx(peer.intercept_, abs=1e-6)
    assert model.n_features_in_ == 12
    assert model.score(lazy, y) == pytest.approx(peer.score(X, y), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (ElasticNetCODER(0.05, positive=True, precompute=False, tol=1e-8), "CSR"),
        (ElasticNetCODER(0.05, fit_intercept=False, polish=False), "uneven"),
        (QuantileCODER(quantile=0.8, alpha=0.01), "unknown sizes"),
        (L1SVMCODER(C=0.1), "split columns"),
        (L1SVMCODER(C=0.1, intercept_scaling=2.0), "CSC"),
        (LinearSVCCODER(), "CSR"),
        (LinearSVCCODER("l1", C=0.1), "uneven"),
        (VRCODERClassifier(random_state=0), "frame"),
        (VRCODERClassifier(loss="hinge", C=0.1, random_state=0), "mixed storage"),
    ],
    ids=str,
)
def test_objective_matches_the_fit_in_memory(model, layout, data, assert_as_in_memory):
    X, y, weights = data
    y = targets_for(model, y)
    assert_as_in_memory(clone(model).fit(LAYOUTS[layout](X), y, weights), X, y, weights)


@pytest.mark.parametrize(
    ("model", "layout", "has_passes"),
    [
        (LassoCODER(0.05), halves, False),
        (VRCODERClassifier(random_state=0), halves, False),
        (QuantileCODER(alpha=0.02, tol=1e-8), halves, True),
        (L1SVMCODER(C=0.02, polish=False, tol=1e-2), sparse_pieces, True),
        (VRCODERClassifier(loss="hinge", C=0.02, tol=3e-2, random_state=0), halves, True),
    ],
    ids=["lasso", "logistic", "pinball", "hinge without polish", "variance-reduced hinge"],
)
def test_a_working_set_over_the_budget_stays_on_the_workers(
    model, layout, has_passes, data, assert_as_in_memory, monkeypatch
):
    X, y, weights = data
    y, gathered, runs = targets_for(model, y), [0], []
    gather, run = DaskMatrix.gather, saddle.RemoteSaddleCoder.run

    def spy(*arguments):
        block, left = gather(*arguments)
        gathered.append(block.nnz)
        return block, left

    monkeypatch.setattr(DaskMatrix, "gather", spy)
    monkeypatch.setattr(saddle.RemoteSaddleCoder, "run", lambda *a: runs.append(1) or run(*a))
    monkeypatch.setattr(methods, "POLISH_TRIPS", 30)
    with config_context(working_memory=TINY):
        model = clone(model).fit(layout(X), y, weights)
    assert 8 * max(gathered) <= TINY * 2**20
    assert bool(runs) == has_passes
    assert_as_in_memory(model, X, y, weights)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_workers_passes_are_those_of_the_compiled_kernel(fit_intercept, data, monkeypatch):
    X, y, weights = data
    monkeypatch.setattr(methods, "ROUND_PASSES", 10**6)
    monkeypatch.setattr(saddle, "LONGEST_CHAIN", 25)
    model = L1SVMCODER("elasticnet", C=0.05, polish=False, max_iter=1, tol=1e-12)
    model.set_params(fit_intercept=fit_intercept)
    with config_context(working_memory=TINY), pytest.warns(ConvergenceWarning):
        local = clone(model).fit(X, y > 0, weights)
        model.fit(halves(X), y > 0, weights)
    assert local.coef_.any()
    np.testing.assert_allclose(model.coef_, local.coef_, atol=1e-9)
    assert model.dual_gap_ == pytest.approx(local.dual_gap_, rel=1e-5)


def test_idle_sampling_parameters_warn(data):
    X, y, _ = data
    with config_context(working_memory=TINY), pytest.warns(UserWarning, match="batch_size"):
        VRCODERClassifier(batch_size=8, tol=0.1).fit(halves(X), y > 0)


def test_a_working_set_that_fits_in_no_form_names_the_setting(data):
    X, y, _ = data
    with config_context(working_memory=0.001), pytest.raises(MemoryError, match="working_memory="):
        ElasticNetCODER(l1_ratio=0).fit(halves(X), y)


def test_features_that_are_not_in_doubt_stay_on_the_workers(monkeypatch):
    random = np.random.default_rng(0)
    X = sparse.random(4000, 800, density=0.002, format="csr", random_state=random)
    y = X @ (random.normal(size=800) * (np.arange(800) < 750))
    widths, gather = [], DaskMatrix.gather

    def spy(self, columns, *rest, **keywords):
        widths.append(len(columns))
        return gather(self, columns, *rest, **keywords)

    monkeypatch.setattr(DaskMatrix, "gather", spy)
    with config_context(working_memory=1):
        LassoCODER(2e-5).fit(da.from_array(X, (2000, -1), asarray=False), y)
    assert 0.7 * 800 < max(widths) < 0.99 * 800


def test_least_squares_sends_y_once_and_gets_back_no_rows():
    random = np.random.default_rng(0)
    X = random.normal(size=(2600, 400))
    y = X[:, :5].sum(axis=1) + random.normal(size=2600)
    with metered() as traffic:
        model = LassoCODER(0.1, tol=1e-10).fit(da.from_array(X, (1300, -1)), y)
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3, 4]
    assert 4 <= traffic.round_trips <= 10
    assert y.nbytes <= traffic.sent < 3 * y.nbytes
    assert traffic.received < X.nbytes / 100


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix])
def test_constant_and_far_columns_are_centred_exactly(storage, data):
    X, y, _ = data
    moved = np.column_stack([X, np.full(600, 0.1)])
    moved[:, :2] += 1e7
    model = LassoCODER(0.05, tol=1e-10).fit(da.from_array(moved, HALVES).map_blocks(storage), y)
    np.testing.assert_allclose(model.coef_[:-1], Lasso(0.05, tol=1e-12).fit(X, y).coef_, atol=1e-6)
    assert model.coef_[-1] == 0


def test_far_columns_count_against_the_budget(data):
    X, y, _ = data
    with config_context(working_memory=TINY), pytest.raises(MemoryError, match="Subtract their"):
        LassoCODER().fit(da.from_array(X + 1e7, HALVES), y)


@pytest.mark.parametrize(("dtype", "fitted"), [("f4", "f4"), ("i4", "f8")])
def test_precision_follows_the_data(dtype, fitted, data, assert_as_in_memory):
    X, y = (4 * data[0]).astype(dtype), data[1]
    model = LassoCODER(0.05).fit(da.from_array(X, HALVES).persist(), y)
    assert model.coef_.dtype == fitted
    assert_as_in_memory(model, X, y)


def test_several_targets_and_a_warm_start(data):
    X, y, _ = data
    Y, model = np.column_stack([y, X[:, 5] - y]), LassoCODER(0.2, tol=1e-10, warm_start=True)
    model.fit(halves(X), da.from_array(Y, HALVES))
    model.set_params(alpha=0.05).fit(halves(X), Y)
    np.testing.assert_allclose(model.coef_, Lasso(0.05, tol=1e-12).fit(X, Y).coef_, atol=1e-6)


def test_a_frame_with_names_string_labels_and_threads(data):
    X, y, weights = data
    frame = pd.DataFrame(X, columns=list("abcdefghijkl")).astype({"b": "Float64"})
    frame["label"], frame["weight"] = np.array(["x", "y", "z"])[np.digitize(y, [-1, 1])], weights
    lazy, names = dd.from_pandas(frame, npartitions=2), list("abcdefghijkl")
    model = LinearSVCCODER(tol=1e-10, n_jobs=2, class_weight="balanced")
    local = clone(model).fit(frame[names], frame["label"], weights)
    model.fit(lazy[names], lazy["label"], lazy["weight"])
    assert model.feature_names_in_.tolist() == names
    assert model.classes_.tolist() == ["x", "y", "z"]
    np.testing.assert_allclose(model.coef_, local.coef_, atol=1e-4)
    assert model.score(lazy[names], lazy["label"]) == local.score(frame[names], frame["label"])


@pytest.mark.parametrize("model", [LassoCODER(), L1SVMCODER()], ids=str)
@pytest.mark.parametrize("fault", ["NaN", "NaN in y", "short y", "complex", "no rows"])
def test_bad_input_gets_the_error_it_gets_in_memory(model, fault, data):
    X, y = data[0], 1.0 * (data[1] > 0)
    if fault.startswith("NaN"):
        (y if "y" in fault else X)[450] = np.nan
    X = {"complex": X + 1j, "no rows": X[:0]}.get(fault, X)
    y = y[:-1] if fault == "short y" else y
    with pytest.raises(ValueError) as expected:
        model.fit(X, y)
    with pytest.raises(ValueError) as found:
        model.fit(halves(X), da.from_array(y, 200))
    assert str(found.value)[:26] == str(expected.value)[:26]
    assert "NaN" not in fault or str(found.value) == str(expected.value)


def test_a_malformed_sparse_chunk_is_refused(data):
    def malformed(block):
        block = sparse.csr_matrix(block)
        block.indices[:1] = 10**6
        return block

    with pytest.raises(ValueError, match="Malformed"):
        LassoCODER().fit(da.from_array(data[0], (300, 6)).map_blocks(malformed), data[1])


def test_persisted_chunks_are_read_in_place():
    lazy = da.random.default_rng(0).normal(size=(40, 3), chunks=(20, -1)).persist()
    assert [future.key for future in read_matrix(lazy).futures] == [
        (lazy.name, k, 0) for k in (0, 1)
    ]


def test_the_workers_keep_nothing_after_a_fit(client, data):
    X, y, _ = data
    # The tracebacks that other tests caught hold their chunks until they are collected.
    others = set(client.who_has())
    gc.disable()
    try:
        model = L1SVMCODER(C=0.1).fit(halves(X), y > 0)
        deadline = time.monotonic() + 60
        while any("coder" in str(key) for key in set(client.who_has()) - others):
            assert time.monotonic() < deadline, f"{model} left data behind"
            time.sleep(0.05)
    finally:
        gc.enable()


@pytest.mark.parametrize("model", [LassoCODER(alpha=0.05), L1SVMCODER(C=0.1)])
def test_copies_of_a_column_do_not_all_enter_the_model(model, data, assert_as_in_memory):
    X, y, _ = data
    X, y = np.tile(X, 40), y > 0 if is_classifier(model) else y
    assert_as_in_memory(model.fit(halves(X), y), X, y)
    assert np.count_nonzero(model.coef_) <= 12
