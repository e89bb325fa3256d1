"""Gram form or residual form: which is the cheaper way to a quadratic's minimum."""

from __future__ import annotations

from functools import partial

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.base import Certificate
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.gram_costs import dense_cost, factor_cost
from sklearn_coder.problem.least_squares import LeastSquares
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers.options import Options

# A Gram matrix this small is always worth its exact Newton steps.
SMALL_GRAM = 200
# Otherwise it may have this many times the entries of its columns, and cost this many passes.
GRAM_ENTRIES, GRAM_PASSES = 4, 150
# For sparse X, it and its factor must also fit in a copy of X and a few dozen vectors: it may have
# this many entries per entry of X, and per row or column.
GRAM_PER_ENTRY, GRAM_PER_LINE = 0.3, 14
# A least-squares solve on working sets costs about this many passes over X, and each later one of
# a path this. If most features start past their L1 bound, the sets have to grow again and again.
PASSES_PER_FIT, PASSES_PER_ALPHA, PASSES_IF_CROWDED = 10, 2, 25
# On dense X in memory the passes are quicker, and each growth copies the whole set.
DENSE_PASSES_PER_FIT, DENSE_PASSES_IF_CROWDED = 6, 40
# Besides, it takes a further round, whose time in Python would sweep this many entries.
ROUND_COST = 300_000
# The same for each least-squares model of a smooth loss.
MODEL_OVERHEAD = 400_000
# A solve is crowded if this share of the features start past their L1 bound, or if this share are
# still past it, or in the model, after a round on a few scouts.
CROWDED, STILL_CROWDED = 0.5, 0.7
# Scouts are this share of the features. They go first if the Gram matrix costs over so many passes.
SCOUTS, PASSES_TO_SCOUT = 0.15, 10
# Unless this share of them enter the model, the others are likely to be as redundant.
SCOUTS_USED = 0.6
# Passes settle a model of weakly coupled columns in about this many, and a copy of the columns, if
# they cannot be read in place, costs this many more.
FEW_PASSES, PASSES_PER_COPY = 7, 8
# Those passes grow with the digits of `tol`, and as this power of a column's squared cosines with
# all the others, summed. In an embedding each cosine is small, but that sum is not.
OVERLAP_POWER = 0.75
# Columns count as such if their largest cosines with each other are this small on average. That is
# judged on this many of them and of their rows, where chance alone gives about 0.1.
WEAK_COSINE, PROBED_COLUMNS, PROBED_ROWS = 0.3, 32, 512
# With a ridge term, the residual form takes about this many passes. Each digit of `tol`, of which
# this many count at least, adds this many over the root of the ridge's least share of a square.
RIDGE_PASSES, FEWEST_DIGITS, PASSES_PER_DIGIT = 20, 4, 4
# The Gram form costs about this many factors. With more columns than rows, many have to be dropped.
FACTORS, FACTORS_IF_SINGULAR = 3, 10
# With more samples per column than this, a copy of the columns takes too much more memory.
TALLEST_COPY = 10
# An SVM's dual takes about this many passes, and this many more for each unit of its stiffness.
DUAL_PASSES, DUAL_PASSES_PER_STIFFNESS = 15, 8
# At any stiffness it takes about this many at most, if a row's squared cosines with all the others
# add up to no more than this. For independent entries that sum is the samples per feature.
PASSES_IF_APART, MOST_OVERLAP = 50, 2.5


def prefers_gram(matrix: Matrix, width: int, entries: float, options: Options) -> bool:
    """Whether to use the Gram form for `width` columns of `matrix` that store `entries`."""
    if width > largest_gram():
        return False
    if options.use_gram is not None:
        return options.use_gram
    if matrix.is_remote:
        return True
    room = GRAM_ENTRIES * entries
    if not matrix.is_dense:
        room = min(room, GRAM_PER_ENTRY * matrix.nnz + GRAM_PER_LINE * sum(matrix.shape))
    is_small = width <= SMALL_GRAM or width**2 <= room
    return is_small and matrix.gram_cost(width, entries) <= GRAM_PASSES * entries + SMALL_GRAM**2


def may_try_passes(matrix: Matrix, options: Options) -> bool:
    """Whether the residual form may be chosen for dense columns whose Gram matrix would fit."""
    return matrix.is_dense_in_memory and options.use_gram is None and options.polish


def may_try_ridge(matrix: Matrix, width: int, options: Options) -> bool:
    """Whether so many dense columns are worth a try in residual form, if they have a ridge term."""
    is_large = width > max(SMALL_GRAM, matrix.shape[0] / TALLEST_COPY)
    return is_large and may_try_passes(matrix, options)


def gain_from_ridge(problem: LeastSquares, columns: Indices, options: Options) -> float:
    """How many times cheaper a ridge term should make the residual form of dense `columns`."""
    design, width = problem.design, len(columns)
    if not may_try_ridge(design.matrix, width, options):
        return 0.0
    with np.errstate(over="ignore"):
        ridge = float((problem.penalty.l2[columns] / design.norms[columns] ** 2).min())
    if not ridge > 0:
        return 0.0
    matrix, entries = design.matrix, design.entries(columns)
    factors = FACTORS_IF_SINGULAR if width > design.shape[0] else FACTORS
    cost = matrix.gram_cost(width, entries) + factors * factor_cost(width)
    passes = RIDGE_PASSES + _digits(options) * PASSES_PER_DIGIT / ridge**0.5
    return float(cost / (passes * entries * matrix.entry_cost))


def wants_whole_gram(matrix: Matrix, options: Options, solves: int, fits: int = 1) -> bool:
    """Whether the Gram matrix of all features pays, in so many `fits` of a path of `solves`."""
    first = DENSE_PASSES_PER_FIT if matrix.is_dense_in_memory else PASSES_PER_FIT
    if matrix.is_dense_in_memory and solves == fits == 1:
        # A sparse copy may make it cheap, but a model of few rare levels is cheaper still.
        n, d = matrix.shape
        if dense_cost(n, d, d) > _cost_of_passes(matrix, matrix.nnz, first):
            return False
    return _whole_gram_beats(matrix, options, fits * (first + PASSES_PER_ALPHA * (solves - 1)))


def wants_shared_gram(
    matrix: Matrix, options: Options, columns: Indices, fits: float, passes: float | None = None
) -> bool:
    """Whether it pays in so many `fits`, each with its `passes` and the matrix of `columns`."""
    if passes is None:
        passes = DENSE_PASSES_PER_FIT if matrix.is_dense_in_memory else PASSES_PER_FIT
    own = matrix.gram_price(columns) / (max(matrix.nnz, 1) * matrix.entry_cost)
    return _whole_gram_beats(matrix, options, fits * (passes + own))


def wants_gram_for_targets(matrix: Matrix, options: Options, count: int) -> bool:
    """Whether it pays for `count` targets. It may take the room of X, or of their y and models."""
    n, d = matrix.shape
    if options.use_gram is False or d > largest_gram() or d**2 > max(matrix.nnz, count * (n + d)):
        return False
    return matrix.gram_cost(d, matrix.nnz) <= count * ROUND_COST


def wants_gram_if_crowded(matrix: Matrix, options: Options) -> bool:
    """Whether it pays in one solve that starts with most features past their L1 bound."""
    passes = DENSE_PASSES_IF_CROWDED if matrix.is_dense_in_memory else PASSES_IF_CROWDED
    return _whole_gram_beats(matrix, options, passes)


def is_crowded(problem: LeastSquares, certificate: Certificate, is_scouted: bool) -> bool:
    """Whether most features look set to enter the model."""
    doubtful = np.abs(certificate.correlations) > problem.penalty.l1
    if is_scouted:
        used = certificate.point.coef != 0
        are_needed = used.mean() >= SCOUTS_USED * SCOUTS
        return bool(are_needed and (doubtful | used).mean() >= STILL_CROWDED)
    return bool(np.mean(doubtful) >= CROWDED)


def scouts(matrix: Matrix, options: Options) -> int:
    """How many features a crowded solve fits before it pays for the Gram matrix of all.

    Correlated columns pass their bound together, and a few of them may release all the others.
    """
    if not matrix.is_dense_in_memory or _whole_gram_beats(matrix, options, PASSES_TO_SCOUT):
        return 0
    return int(SCOUTS * matrix.shape[1])


def _whole_gram_beats(matrix: Matrix, options: Options, passes: float) -> bool:
    width = matrix.shape[1]
    if options.use_gram is False or width > largest_gram() or width**2 > matrix.nnz:
        return False
    return _gram_beats(matrix, width, matrix.nnz, passes)


def _gram_beats(matrix: Matrix, width: int, entries: float, passes: float) -> bool:
    return matrix.gram_cost(width, entries) <= _cost_of_passes(matrix, entries, passes)


def _cost_of_passes(matrix: Matrix, entries: float, passes: float) -> float:
    return passes * entries * matrix.entry_cost + ROUND_COST


def passes_look_cheaper(problem: LeastSquares, start: Certificate, options: Options) -> bool:
    """Whether passes over dense X are likely to be done before a Gram matrix would be."""
    design = problem.design
    if not may_try_passes(design.matrix, options):
        return False
    if _gram_beats(design.matrix, design.shape[1], design.nnz, FEW_PASSES):
        return False
    excess = np.abs(start.correlations) - problem.penalty.l1
    violators = np.flatnonzero((excess > 0) & (design.norms > 0))
    passes = FEW_PASSES * _digits(options) / FEWEST_DIGITS
    copy = PASSES_PER_COPY * (design.plain_columns(problem.data.weights) is None)
    gram_beats = partial(_gram_beats, design.matrix, len(violators), design.entries(violators))
    if gram_beats(passes + copy):
        return False
    strongest = np.argsort(-excess[violators] / design.norms[violators])[:PROBED_COLUMNS]
    largest, mean_square = _coupling(design, violators[strongest], problem.data.weights)
    overlap = len(violators) * mean_square
    return largest <= WEAK_COSINE and not gram_beats(passes * (1 + overlap) ** OVERLAP_POWER + copy)


def _digits(options: Options) -> float:
    return float(max(-np.log10(max(options.tol, np.finfo(float).eps)), FEWEST_DIGITS))


def _coupling(design: DataDesign, columns: Indices, weights: Floats) -> tuple[float, float]:
    """From a sample of the rows: the columns' mean largest cosine, and their mean squared one."""
    used = np.flatnonzero(weights)
    rows, count = used[:: -(-len(used) // PROBED_ROWS)].copy(), len(columns)
    cosines = _cosines(design.gather(columns, rows).gram(np.arange(count), weights[rows])[0])
    chance = 1 / len(rows) - 1 / len(used)
    mean_square = np.square(cosines).sum() / max(count * (count - 1), 1) - chance
    return float(cosines.max(axis=1).mean()), max(float(mean_square), 0.0)


def _cosines(gram: Floats) -> Floats:
    """Their sizes, with zeros on the diagonal."""
    norms = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    cosines: Floats = np.abs(gram) / norms / norms[:, np.newaxis]
    np.fill_diagonal(cosines, 0)
    return cosines


def _are_apart(rows: Matrix) -> bool:
    """Whether the samples, which are the columns of `rows`, are nearly orthogonal."""
    d, n = rows.shape
    probed = np.arange(0, n, -(-n // PROBED_COLUMNS))
    gram = rows.gram(probed, np.ones(d), np.zeros(len(probed)))[0]
    return bool(n * np.mean(_cosines(gram) ** 2) <= MOST_OVERLAP)


def dual_passes(stiffness: float) -> float:
    """About how many passes solve an SVM's dual."""
    return DUAL_PASSES + DUAL_PASSES_PER_STIFFNESS * stiffness


def row_trial(rows: Matrix, stiffness: float, options: Options) -> float:
    """How many entries the passes over an SVM's dual may read before `rows` get a Gram matrix."""
    n, passes = rows.shape[1], dual_passes(stiffness)
    if not rows.is_dense or options.use_gram:
        return 0.0
    if _gram_beats(rows, n, rows.nnz, passes) and (
        _gram_beats(rows, n, rows.nnz, options.classes * PASSES_IF_APART) or not _are_apart(rows)
    ):
        return 0.0
    return rows.gram_cost(n, rows.nnz) / rows.entry_cost
