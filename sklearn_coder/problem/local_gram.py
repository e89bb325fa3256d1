"""`Matrix.gram` for a matrix in this process, by the cheapest way that its storage offers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels import products
from sklearn_coder.kernels.gram import MOST_TILED, dense_gram
from sklearn_coder.kernels.panels import panel_gram
from sklearn_coder.problem.gram_costs import (
    PANEL_ROWS,
    Way,
    cheapest_way,
    compressed_cost,
    dense_cost,
)
from sklearn_coder.problem.sparsity import most_entries, sample_rows, usual_values

if TYPE_CHECKING:
    from sklearn_coder.problem.matrix import LocalMatrix

# A dense Gram matrix is summed over slabs of this many rows, so that a few columns stay in cache.
SLAB_ROWS = 512
# Multiply-adds in one slab at most, since Ctrl-C has to wait for them.
MOST_SLAB_WORK = 4 * 10**9
# A sparse copy of dense columns is given up past this density, where it takes 3/8 of their room.
MOST_DENSITY = 0.25
# Its rounding goes with its own squares, which may be this many times those of the shifted columns.
MOST_CANCELLATION = 16


def of_dense(
    matrix: LocalMatrix, columns: Indices, weights: Floats, shift: Floats, known: int
) -> tuple[Floats, Floats]:
    """By way of a sparse copy, if most entries have their column's usual value."""
    n, width = matrix.shape[0], len(columns)
    if may_compress(matrix, n, width, dense_cost(n, width, width - known)):
        found = _compressed(matrix, columns, weights, shift, known)
        if found is not None:
            return found
    return _by_slabs(matrix, columns, weights, shift, known)


def may_compress(matrix: LocalMatrix, height: int, width: int, cost: float) -> bool:
    """Whether a sparse copy could beat this `cost`. It looks at X only if that matters."""
    if compressed_cost(height, width, 0) >= cost:
        return False
    return matrix.unusual_share < 1 and matrix.unusual_share * height * width < most_entries(8)


def _compressed(
    matrix: LocalMatrix, columns: Indices, weights: Floats, shift: Floats, known: int
) -> tuple[Floats, Floats] | None:
    """None if that would be dearer or less exact. A column with no usual value is shifted whole."""
    rows, sample = (weights != 0).nonzero()[0], sample_rows(matrix.as_array(), columns)
    n, width, origins = len(rows), len(columns), usual_values(sample, shift)
    density = float(np.mean(sample != origins))
    is_cheaper = compressed_cost(n, width, density) < dense_cost(n, width, width - known)
    most = int(min(MOST_DENSITY * n * width, most_entries(8)))
    if not (is_cheaper and density * n * width < most):
        return None
    copy = matrix.compressed(columns, rows, origins, most)
    if copy is None:
        return None
    weights, rest = weights[rows], shift - origins
    sums, squares = copy.moments(weights)
    with np.errstate(over="ignore", invalid="ignore"):
        shifted_squares = squares - rest * (2 * sums - rest * weights.sum())
        is_exact = (squares / MOST_CANCELLATION - shifted_squares <= 0).all()
    return of_sparse(copy, np.arange(width), weights, rest, known) if is_exact else None


def _by_slabs(
    matrix: LocalMatrix, columns: Indices, weights: Floats, shift: Floats, known: int
) -> tuple[Floats, Floats]:
    height = min(SLAB_ROWS, 1 + MOST_SLAB_WORK // (len(columns) + 1) ** 2)
    tiled = len(columns) - known <= MOST_TILED
    return dense_gram(matrix.lines, matrix.by_column, columns, weights, shift, known, height, tiled)


def sparse_way(matrix: LocalMatrix, counts: Indices, known: int) -> tuple[Way, float]:
    """`cheapest_way` for columns of `matrix` with these `counts`."""
    n = matrix.shape[0]
    may_copy = matrix.is_copied_densely(int(counts.sum()), n * len(counts))
    return cheapest_way(counts, known, n, matrix.by_column, may_copy)


def of_sparse(
    matrix: LocalMatrix, columns: Indices, weights: Floats, shift: Floats, known: int
) -> tuple[Floats, Floats]:
    counts = matrix.column_counts[columns]
    way = sparse_way(matrix, counts, known)[0]
    block, rows = matrix, (weights != 0).nonzero()[0]
    if way is Way.COPY or (matrix.by_column and (way is Way.PAIRS or not matrix.lines.rises())):
        block = matrix.gather(columns, rows, np.zeros(len(columns)), by_column=False)[0]
        rows, columns, weights = np.arange(len(rows)), np.arange(len(columns)), weights[rows]
    if block.is_dense:
        return _by_slabs(block, columns, weights, shift, known)
    applied, long = np.zeros(len(columns)), (counts >= len(rows)).nonzero()[0]
    if shift[long].any():
        # A column without zeros may be so far from 0 that it must be shifted first.
        stored = block.select(columns[long], rows).counts()[0 if block.by_column else 1]
        applied[long] = np.where(stored == len(rows), shift[long], 0.0)
    if way is Way.PANELS:
        gram, sums = panel_gram(
            block.lines, block.by_column, columns, counts, weights, applied, known, PANEL_ROWS
        )
    else:
        gram, sums = block.select(columns, rows).gram(applied, weights[rows], known)
    shift = shift - applied
    shifted_sums = sums - weights.sum() * shift
    if shift.any():
        products.add_outer(gram, -sums[known:], shift)
        products.add_outer(gram, -shift[known:], shifted_sums)
    return gram, shifted_sums
