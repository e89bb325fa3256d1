"""Which columns of a sparse matrix are long enough to be treated as one dense block.

Those are numeric features beside one-hot levels, or the commonest levels. They share most of their
rows, so they can be nearly collinear, which short ones rarely are.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Indices
from sklearn_coder.problem.gram_costs import factor_cost
from sklearn_coder.solvers.subproblem import Subproblem

# A column is long if it has an entry in this share of the rows. A block has this many at most.
LEAST_ROWS, MOST_COLUMNS = 0.25, 256
# They must hold this share of the entries. The commonest words of a text hold less, and there the
# many others are coupled as much.
LEAST_ENTRIES = 0.4
# A column can be far from zero beside its spread only if it fills more than this share of the rows.
MOSTLY_FULL = 0.5
# A polish comes soon if the factor of all features costs at most this many sweeps of X.
QUICK_FACTOR = 10
# This share of the diagonal is added to a block, which all levels of one factor make singular.
DAMPING = 1e-4


def long_columns(counts: Indices, height: int) -> Indices:
    """Among columns that have these `counts` of entries in so many rows: none, or at least two."""
    long = np.flatnonzero(counts >= LEAST_ROWS * height)
    is_most = counts[long].sum() >= LEAST_ENTRIES * counts.sum()
    return long if is_most and 1 < len(long) <= MOST_COLUMNS else long[:0]


def block_of(sub: Subproblem) -> Indices:
    """Those that step together in the saddle form. None where a polish would soon take over.

    Even one column far from zero slows the passes, so the mostly full ones need no share of the
    entries. Conjugate gradients spend only a step or two on each of those.
    """
    matrix, none = sub.problem.design.matrix, sub.features[:0]
    (n, d), is_narrow = matrix.shape, factor_cost(min(matrix.shape)) <= QUICK_FACTOR * matrix.nnz
    if matrix.is_dense or matrix.is_remote or is_narrow:
        return none
    counts = matrix.column_counts[sub.features]
    if len(long := long_columns(counts, n)):
        return long
    full = np.flatnonzero(counts > MOSTLY_FULL * n)
    is_just_constant = sub.problem.constant is not None and (sub.features[full] == d - 1).all()
    return none if is_just_constant or len(full) > MOST_COLUMNS else full
