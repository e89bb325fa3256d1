"""The kernels skip bounds checks, so each entry point refuses a wrong length or index."""

import numpy as np
import pytest
from cases import lines_of, random_matrix

from sklearn_coder.kernels import batch, cholesky, gram, moments, path, penalty, products, twins
from sklearn_coder.kernels.barrier import Barrier
from sklearn_coder.kernels.block_metric import BlockMetric
from sklearn_coder.kernels.candidates import Candidates
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.compress import compress
from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.drag import find_drag
from sklearn_coder.kernels.gather import Selection
from sklearn_coder.kernels.heavy import HeavyRows, loads
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.long_columns import LongColumns
from sklearn_coder.kernels.losses import Term, each, total
from sklearn_coder.kernels.pivots import Pivots
from sklearn_coder.kernels.quadratic import GramQuadratic, ResidualQuadratic
from sklearn_coder.kernels.rewrite import merge_lone, renumbered, rescale
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.kernels.secants import Secants
from sklearn_coder.kernels.variance_reduced import Derivative, VarianceReducedCoder

N, D = 6, 4
PIVOT_LENGTHS = [N + D + 1] * 3 + [D + 1] + [N + D + 1] * 3
SADDLE_LENGTHS = [D + 1, N, N, N, D + 1, D + 1, D + 1, N, D + 1, D + 1, N]
ROWS = lines_of(random_matrix(N, D), "csr")


def ones(*lengths):
    return [np.ones(length) for length in lengths]


def selection():
    return Selection(ROWS, False, np.arange(3), np.arange(2))


def candidates(fingerprints, *vectors):
    Candidates(*vectors, np.zeros(D, np.uint8), 0.5, False).drop_parallel(fingerprints, 32)


def dense_gram(weights, shift, known=0, column=0, by_column=False):
    lines, columns = Lines(N, D, np.ones(N * D)), np.array([1, column])
    return gram.dense_gram(lines, by_column, columns, weights, shift, known, 2, True)


def compressed(origins, by_column=False, line=0, position=0):
    lines, positions = np.array([1, line]), np.array([1, 2, position])
    return compress(Lines(N, D, np.ones(N * D)), by_column, lines, positions, origins, N * D)


def barrier(*vectors):
    return Barrier(*vectors, *np.ones((2, 2, N)))


def gram_model():
    return GramQuadratic(np.eye(D), *ones(*[D] * 7))


def residual_model(lines=ROWS):
    return ResidualQuadratic(lines, np.arange(3), np.ones(3), 1.0, *ones(*[3] * 7))


def pivots(*vectors, member=0, coordinate=0):
    """With a basis of one sample and one coordinate."""
    columns = lines_of(random_matrix(N, D).T, "csr")
    members, free = (np.full(D + 1, index) for index in (member, coordinate))
    return Pivots(ROWS, columns, *vectors, members, free, np.eye(D + 1), 1)


def saddle_with_block(member):
    block = BlockMetric(np.array([0, member]), np.eye(2), np.ones(2))
    SaddleCoder(ROWS, *ones(*SADDLE_LENGTHS), 1.0, 1.0, True, block=block).run(1)


def variance_reduced(edges=(0, D + 1)):
    return VarianceReducedCoder(ROWS, *ones(*[D + 1] * 4, N), np.array(edges), np.ones(D + 1))


def epoch(*vectors, samples=((0, 1),), terms=N):
    derivative = Derivative(*ones(*[terms] * 4), True)
    return variance_reduced().epoch(derivative, *vectors, np.array([samples]), 0.1, 0.1)


def solve_each(gradient, point, rows):
    coder, newton = Coder(gram_model(), np.arange(D), 1.0, True), cholesky.SupportNewton()
    return path.solve_each(coder, newton, np.outer(rows, gradient), np.tile(point, (2, 1)), 0.1, 1)


#: Each entry point as a function of its float vectors, and their right lengths.
CALLS = {
    "Lines": (lambda v: Lines(N, D, v), [N * D]),
    "dot_lines": (lambda v: products.dot_lines(ROWS, v), [D]),
    "combine_lines": (lambda v: products.combine_lines(ROWS, v), [N]),
    "line_moments": (lambda v: moments.line_moments(ROWS, v, False), [D]),
    "cross_moments": (lambda v: moments.cross_moments(ROWS, v, False), [N]),
    "residual_products": (lambda w, *v: products.residual_products(ROWS, w, 0, *v), [D, N, N]),
    "survey": (lambda *v: moments.survey(ROWS, *v), [N, N]),
    "add_outer": (lambda *v: products.add_outer(np.ones((N, D)), *v), [N, D]),
    "twins": (lambda v: twins.group(ROWS, False, np.arange(3), np.arange(2), v), [3]),
    "renumbered": (lambda v: renumbered(ROWS, v.astype(np.int32)), [D]),
    "compress": (compressed, [3]),
    "compress columns": (lambda v: compressed(v, True), [2]),
    "rescale": (lambda v: rescale(v, np.zeros(N, np.int32), np.ones(D)), [N]),
    "merge_lone": (lambda places: merge_lone(ROWS, places.astype(np.int32), N, 1), [D]),
    "gram": (lambda u, v: selection().gram(u, v, 0), [2, 3]),
    "batch.dot_lines": (lambda v: batch.dot_lines(ROWS, v[np.newaxis]), [D]),
    "batch.combine_lines": (lambda v: batch.combine_lines(ROWS, v[np.newaxis]), [N]),
    "dense": (lambda *v: selection().dense(*v, False, False), [2, 3]),
    "sparse": (lambda *v: selection().sparse(*v, False, selection().counts()[1]), [2, 3]),
    "dense_gram": (dense_gram, [N, 2]),
    "dense_gram by column": (lambda *v: dense_gram(*v, by_column=True), [D, 2]),
    "along_path": (lambda *v: penalty.along_path(*np.ones((2, N, D)), *v, 0, False), [N, D, D, D]),
    "Barrier": (barrier, [N] * 4),
    "direct": (lambda v: barrier(*ones(N, N, N, N)).direct(v), [N]),
    "advance": (lambda v: barrier(*ones(N, N, N, N)).advance(1, 1, v), [N]),
    "Pivots": (pivots, PIVOT_LENGTHS),
    "losses.each": (lambda *v: each(Term.LOGISTIC, *v), [N] * 3),
    "losses.total": (lambda *v: total(Term.LOGISTIC, *v), [N] * 3),
    "value": (penalty.value, [D] * 3),
    "conjugates": (lambda *v: penalty.conjugates(*v, 0, False), [D] * 5),
    "candidates": (candidates, [D] * 5),
    "solve": (lambda v: cholesky.solve(np.eye(D), v), [D]),
    "GramQuadratic": (lambda *v: GramQuadratic(np.eye(D), *v), [D] * 7),
    "ResidualQuadratic": (
        lambda offsets, *v: ResidualQuadratic(ROWS, np.arange(3), offsets, 1.0, *v),
        [3] * 8,
    ),
    "SaddleCoder": (
        lambda means, softness, *v: SaddleCoder(ROWS, *v, 1.0, 1.0, True, means, softness).run(1),
        [D + 1, N, *SADDLE_LENGTHS],
    ),
    "BlockMetric": (lambda *v: BlockMetric(np.arange(2), np.outer(*v[:2]), v[2]), [2] * 3),
    "find_drag": (find_drag, [D] * 6),
    "VarianceReducedCoder": (
        lambda x, *v: VarianceReducedCoder(ROWS, *v, np.array([0, D + 1]), x),
        [D + 1] * 5 + [N],
    ),
    "epoch": (epoch, [D + 1, N, D + 1]),
    "Secants.add": (lambda *v: Secants(2, D).add(*v), [D, D]),
    "unwind": (lambda v: Secants(2, D).unwind(v), [D]),
    "rewind": (lambda v: Secants(2, D).rewind(v), [D]),
    "solve_each": (solve_each, [D, D, 2]),
}


@pytest.mark.parametrize(("call", "lengths"), CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("change", [-1, 1])
def test_a_vector_of_the_wrong_length_is_refused(call, lengths, change):
    call(*ones(*lengths))
    for k in range(len(lengths)):
        with pytest.raises(ValueError, match="length"):
            call(*ones(*lengths[:k], lengths[k] + change, *lengths[k + 1 :]))


#: Each entry point as a function of one index, and the first index that is out of range.
INDEXED = {
    "int32": (lambda k: Lines(1, D, np.ones(1), np.array([k], np.int32), [0, 1]), D),
    "int64": (lambda k: Lines(1, D, np.ones(1), np.array([k], np.int64), [0, 1]), D),
    "line": (lambda k: Selection(ROWS, False, np.array([k]), np.arange(2)), N),
    "position": (lambda k: Selection(ROWS, False, np.arange(2), np.array([k])), D),
    "twin row": (lambda k: twins.group(ROWS, False, np.array([k]), np.arange(2), np.ones(1)), N),
    "twin column": (lambda k: twins.group(ROWS, True, np.arange(2), np.array([k]), np.ones(2)), N),
    "known": (lambda k: selection().gram(np.zeros(2), np.ones(3), k), 3),
    "known of dense": (lambda k: dense_gram(*ones(N, 2), k), 3),
    "dense column": (lambda k: dense_gram(*ones(N, 2), 0, k), D),
    "dense line": (lambda k: dense_gram(*ones(D, 2), 0, k, True), N),
    "compressed line": (lambda k: compressed(np.ones(3), line=k), N),
    "compressed position": (lambda k: compressed(np.ones(3), position=k), D),
    "member": (lambda k: ResidualQuadratic(ROWS, np.array([k]), np.ones(1), 1, *ones(*[1] * 7)), N),
    "heavy row": (lambda k: HeavyRows(residual_model(), np.array([k]), np.arange(0)), D),
    "left out": (lambda k: HeavyRows(residual_model(), np.arange(1), np.array([k])), 3),
    "loaded": (lambda k: loads(residual_model(), np.array([k])), 3),
    "long column": (lambda k: LongColumns(residual_model(), np.array([0, k]), 0.1, 8), 3),
    "block member": (saddle_with_block, D + 1),
    "order": (lambda k: Coder(gram_model(), np.array([k]), 1.0, True), D),
    "tight sample": (lambda k: pivots(*ones(*PIVOT_LENGTHS), member=k), N),
    "free coordinate": (lambda k: pivots(*ones(*PIVOT_LENGTHS), coordinate=k), D + 1),
    "edge": (lambda k: variance_reduced([0, k]), D + 2),
    "sample": (lambda k: epoch(*ones(D + 1, N, D + 1), samples=[[0, k]]), N),
}


@pytest.mark.parametrize(("call", "limit"), INDEXED.values(), ids=INDEXED)
def test_an_index_out_of_range_is_refused(call, limit):
    call(limit - 1)
    for index in -1, limit, 2**31 - 1:
        with pytest.raises(ValueError, match=r"range|More known"):
            call(index)


@pytest.mark.parametrize("starts", [[0, 3], [0, 1, 2, 3], [1, 2, 3], [0, 3, 2], [0, 1, 4], []])
def test_malformed_line_starts_are_refused(starts):
    with pytest.raises(ValueError, match="Malformed"):
        Lines(2, 3, np.ones(3), np.arange(3), starts)


def test_a_right_side_must_reach_the_factor_s_members():
    newton = cholesky.SupportNewton()
    assert not newton.solve(np.ones(D)).any()
    bound = np.full(D, np.inf)
    newton.step(GramQuadratic(np.eye(D), *ones(D, D, D), np.zeros(D), np.ones(D), -bound, bound))
    assert newton.solve(np.ones(D)) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="range"):
        newton.solve(np.ones(D - 1))


def test_shapes_that_do_not_agree_are_refused():
    with pytest.raises(ValueError, match="Gram"):
        GramQuadratic(np.eye(D - 1), *ones(*[D] * 7))
    with pytest.raises(ValueError, match="length"):
        cholesky.factorise(np.ones((2, 3)))
    with pytest.raises(ValueError, match="length"):
        epoch(*ones(D + 1, N, D + 1), terms=N - 1)
    with pytest.raises(ValueError, match="length"):
        epoch(*ones(D + 1, N, D + 1), samples=[[0], [1]])
    with pytest.raises(ValueError, match="at most"):
        Lines(1, 2**31, np.ones(1), np.arange(1), [0, 1])


def test_heavy_rows_must_be_some_rows_of_a_sparse_model():
    dense = residual_model(Lines(N, D, np.ones(N * D)))
    with pytest.raises(ValueError, match="sparse"):
        loads(dense, np.arange(1))
    with pytest.raises(ValueError, match="sparse"):
        HeavyRows(dense, np.arange(1), np.arange(0))
    with pytest.raises(ValueError, match="at least one"):
        HeavyRows(residual_model(), np.arange(0), np.arange(0))


def test_long_columns_must_be_of_a_sparse_model():
    with pytest.raises(ValueError, match="sparse"):
        LongColumns(residual_model(Lines(N, D, np.ones(N * D))), np.arange(2), 0.1, 8)


def test_a_preconditioner_of_another_model_is_refused():
    conjugate = SupportConjugateGradient(residual_model())
    with pytest.raises(ValueError, match="another model"):
        conjugate.use_heavy_rows(HeavyRows(residual_model(), np.arange(1), np.arange(0)))
    with pytest.raises(ValueError, match="another model"):
        conjugate.use_long_columns(LongColumns(residual_model(), np.arange(2), 0.1, 8))


def test_merging_refuses_columns_that_are_not_lone():
    full = lines_of(np.ones((N, D)), "csr")
    with pytest.raises(ValueError, match="more than one entry"):
        merge_lone(full, np.full(D, -1, np.int32), N, 1)
