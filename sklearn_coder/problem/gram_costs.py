"""The ways to a Gram matrix and their work, in entries swept."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from sklearn_coder.arrays import Indices

# Multiply-adds that BLAS does on matrices, and that a sparse column does on a dense panel, in the
# time a sweep takes over one entry.
BLAS_SPEEDUP, PANEL_SPEEDUP = 24, 8
# The rows of a panel, which then stays in a core's own cache.
PANEL_ROWS = 1024
# What a sparse Gram matrix spends on a row, even an empty one.
ROW_COST = 12
# What an entry costs before any product: in a dense copy, in a panel, and read from a sparse row.
COPY_COST, SPREAD_COST, READ_COST = 5, 7, 3
# What an entry costs to be turned from a sparse column into a row.
TURN_COST = 12
# What a dense entry costs to be left out of a sparse copy, and what Python spends on such a copy.
COMPRESS_COST, COMPRESS_START = 1.5, 200_000
# What an entry of a sparse row spends on each entry of that row, with symmetry to help.
PAIR_COST = 0.4
# Plans count each pair in full, and panels this many times. Closer figures bring on a polish sooner
# than it pays.
CAUTION = 2


class Way(Enum):
    """How sparse columns get their Gram matrix."""

    #: From the pairs of entries in each row.
    PAIRS = auto()
    #: From each column's products with dense panels of the longer ones.
    PANELS = auto()
    #: From a dense copy.
    COPY = auto()


def factor_cost(width: int) -> float:
    """The work of factoring a Gram matrix."""
    return width**3 / (4 * BLAS_SPEEDUP) + 10 * width**2


def _panels_cost(height: int, width: int, nnz: float, products: float) -> float:
    """The work of `Way.PANELS`, if the entries make so many `products`."""
    return SPREAD_COST * nnz + products / PANEL_SPEEDUP + width**2 * (2 + height / (2 * PANEL_ROWS))


def sparse_cost(height: int, width: int, nnz: float) -> float:
    """The work to plan with for sparse columns, of which only the total `nnz` is known."""
    pairs = nnz * (READ_COST + nnz / max(height, 1)) + width**2 + ROW_COST * height
    return min(pairs, CAUTION * _panels_cost(height, width, nnz, nnz * width / 2))


def dense_cost(height: int, width: int, new: float) -> float:
    """The work of so many `new` rows of the Gram matrix of dense columns."""
    return height * width * (2 + new * (2 - new / max(width, 1)) / (2 * BLAS_SPEEDUP))


def compressed_cost(height: int, width: int, density: float) -> float:
    """The work of dense columns by way of a sparse copy of this `density`."""
    entries = height * width
    products = sparse_cost(height, width, density * entries) / CAUTION
    return COMPRESS_START + COMPRESS_COST * entries + products


def cheapest_way(
    counts: Indices, known: int, height: int, by_column: bool, may_copy: bool
) -> tuple[Way, float]:
    """For rows `known:` of the Gram matrix of columns with these `counts`. Also gives its work."""
    width, new, nnz = len(counts), counts[known:], int(counts.sum())
    pairs = PAIR_COST * (2 * int(new.sum()) if known else nnz) * nnz / max(height, 1)
    pairs += (READ_COST + TURN_COST * by_column) * nnz + ROW_COST * height * (1 + by_column)
    if pairs < _panels_cost(height, width, nnz, 0) and not may_copy:
        return Way.PAIRS, pairs
    products = float(np.sort(new) @ np.arange(width - 1.0, known - 1.0, -1))
    panels = _panels_cost(height, width, nnz, products)
    copy = height * width * (COPY_COST + len(new) / (2 * BLAS_SPEEDUP))
    if may_copy and copy < min(pairs, panels):
        return Way.COPY, copy
    return (Way.PANELS, panels) if panels < pairs else (Way.PAIRS, pairs)
