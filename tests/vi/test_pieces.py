"""The ready-made proxes, operators and problems, against closed forms and peers."""

import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet

from sklearn_coder import vi

STORAGE = pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix, sparse.coo_array])


def test_penalties_shrink_and_boxes_clip():
    u = np.array([-3.0, 0.5, 2.0])
    assert_allclose(vi.l1_prox(0.5)(u, 2.0, 0), [-2, 0, 1])
    assert_allclose(vi.elastic_net_prox(0.5, 1.5)(u, 2.0, 0), [-0.5, 0, 0.25])
    assert_allclose(vi.box_prox(0, np.inf)(u, 2.0, 0), [0, 0.5, 2])
    by_coordinate = vi.box_prox([0, 1, 2, 3], 5, blocks=[[1], [3, 0, 2]])
    assert_allclose(by_coordinate(u, 2.0, 1), [3, 0.5, 2])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shift", [0, 1e9])
def test_simplex_projection_is_feasible_and_optimal(seed, shift):
    u = np.random.default_rng(seed).standard_normal(7)
    x = vi.simplex_prox(2.0)(u + shift, 1.0, 0)
    assert x.min() >= 0
    assert x.sum() == pytest.approx(2, abs=1e-12)
    assert np.max((2 * np.eye(7) - x) @ (u - x)) <= 1e-6  # no vertex is a descent direction


@STORAGE
def test_affine_operator_returns_the_blocks_of_the_product(storage):
    rng = np.random.default_rng(0)
    M, c, x = rng.standard_normal((5, 5)), rng.standard_normal(5), rng.standard_normal(5)
    M[M < 0] = M[2] = 0
    blocks = [[4, 0], [2], [1], [3]]
    operator = vi.affine_operator(storage(M), c, blocks)
    for j, block in enumerate(blocks):
        assert_allclose(operator(x, j), (M @ x + c)[block])


def test_a_sparse_block_reads_only_its_own_entries():
    d = 5000
    operator, x = vi.affine_operator(sparse.eye(d)), np.full(d, np.nan)
    x[7] = 2.0
    tracemalloc.start()
    value = operator(x, 7)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_array_equal(value, [2.0])
    assert peak < x.nbytes / 4


@pytest.mark.parametrize(
    ("operator", "prox"),
    [
        (vi.affine_operator(np.eye(3)), None),
        (vi.affine_operator(np.eye(2), blocks=[[1], [0]]), None),
        (vi.affine_operator(np.eye(2)), vi.box_prox([0, 0], 1, blocks=[[1], [0]])),
    ],
)
def test_a_piece_built_for_other_blocks_is_refused(operator, prox):
    with pytest.raises(ValueError, match="the same `blocks`"):
        vi.solve(operator, np.ones(2), prox=prox)


@STORAGE
@pytest.mark.parametrize("blocks", [None, [[4, 1], [0], [2, 3]]])
@pytest.mark.parametrize("method", ["coder", "prcm"])
def test_elastic_net_problem_agrees_with_scikit_learn(storage, blocks, method):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((20, 5)) * (rng.random((20, 5)) < 0.6), rng.standard_normal(20)
    X[:, 0] = 0
    problem = vi.elastic_net_problem(storage(X), y, l1=1.0, l2=3.0, blocks=blocks)
    _, L_hat = vi.lipschitz_constants(X, blocks)
    result = problem.solve(method=method, lipschitz=L_hat, tol=1e-10, random_state=0)
    peer = ElasticNet(4 / 20, l1_ratio=0.25, fit_intercept=False, tol=1e-14).fit(X, y)
    assert problem.gamma == 3.0
    assert_allclose(result.x, peer.coef_, atol=1e-9)


@pytest.mark.parametrize(
    ("storage", "blocks"),
    [(np.array, None), (sparse.csc_matrix, [range(0, 10, 2), range(1, 10, 2)])],
)
def test_svm_problem_agrees_with_a_linear_program(storage, blocks):
    rng = np.random.default_rng(1)
    X, y = rng.standard_normal((8, 2)), np.tile([-1, 1], 4)
    A = y[:, np.newaxis] * X
    dual = optimize.linprog(-np.ones(8), np.vstack([A.T, -A.T]), np.full(4, 0.3), bounds=(0, 1))
    w, v = np.split(vi.svm_problem(storage(X), y, l1=0.3, blocks=blocks).solve().x, [2])
    assert np.maximum(1 - A @ w, 0).sum() + 0.3 * np.abs(w).sum() == pytest.approx(-dual.fun, 1e-5)
    assert v.sum() == pytest.approx(dual.fun, 1e-5)


def test_the_matrix_game_example_agrees_with_its_linear_program():
    example = Path(__file__).parents[2] / "docs" / "examples" / "matrix_game.py"
    names = runpy.run_path(str(example))
    assert names["value"] == pytest.approx(names["lp"].fun, abs=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: vi.l1_prox(-1), "l1 must be"),
        (lambda: vi.simplex_prox(0), "total must be"),
        (lambda: vi.box_prox(1, 0), "box is empty"),
        (lambda: vi.box_prox(np.nan, 0), "box is empty"),
        (lambda: vi.box_prox([0, 0], [1, 1, 1]), "one length"),
        (lambda: vi.box_prox(0, 1, blocks=[[0]]), "for array bounds"),
        (lambda: vi.affine_operator(np.ones((2, 3))), "must be square"),
        (lambda: vi.affine_operator([[np.nan]]), "matrix contains NaN"),
        (lambda: vi.affine_operator(np.eye(2), [1]), r"offset must have shape \(2,\)"),
        (lambda: vi.elastic_net_problem(np.eye(2), [1], l1=1), r"y must have shape \(2,\)"),
        (lambda: vi.svm_problem(np.eye(2), [0, 1], l1=1), "labels -1 and 1"),
        (lambda: vi.minmax_problem(max, max, [0], [0], blocks_y=[[1]]), "blocks_y is not a"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("slope", [1, np.uint8(1), np.float32(1)])
def test_a_rising_slope_of_any_type_takes_y_to_its_upper_bound(slope):
    problem = vi.minmax_problem(
        lambda x, y, j: x, lambda x, y, j: slope, [1.0], [0.0], prox_y=vi.box_prox(-1, 1)
    )
    assert_allclose(problem.solve().x, [0, 1], atol=1e-5)


@pytest.mark.parametrize("name", ["gradient_x", "gradient_y", "prox_x", "prox_y"])
@pytest.mark.parametrize(
    ("value", "error"), [(None, TypeError), (np.zeros(2), ValueError), (np.nan, ValueError)]
)
def test_a_bad_value_in_a_minmax_problem_names_its_source_and_its_own_block(name, value, error):
    pieces = {"gradient_x": lambda *_: 0.0, "gradient_y": lambda *_: 0.0, name: lambda *_: value}
    with pytest.raises(error, match=f"{name} .* block 0"):
        vi.minmax_problem(x0=np.ones(3), y0=[0.0], **pieces).solve()


def test_a_simplex_split_into_single_coordinates_warns():
    with pytest.warns(UserWarning, match="prox_y .* every block has one coordinate"):
        vi.minmax_problem(max, max, [0.0], [0.5, 0.5], prox_y=vi.simplex_prox())
    with pytest.warns(UserWarning, match="every block has one coordinate"):
        vi.solve(lambda x, j: x[j], [0.5, 0.5], prox=vi.simplex_prox())


def test_an_operator_in_float32_keeps_the_estimate_under_twice_its_constant():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(200, 10)).astype("f4"), 100 * random.normal(size=200).astype("f4")
    result = vi.solve(
        lambda w, j: X.T @ (X @ w.astype("f4") - y),
        np.zeros(10),
        blocks=[range(10)],
        tol=None,
        max_iter=1000,
    )
    assert result.lipschitz <= 2 * np.linalg.norm(X, 2) ** 2
    assert_allclose(result.x, np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-3)
