"""Which columns of a sparse matrix are long enough to be treated as one dense block.

Those are numeric features beside one-hot levels, or the commonest levels. They share most of their
rows, so they can be nearly collinear, which short ones rarely are.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Indices

# A column is long if it has an entry in this share of the rows. A block has this many at most.
LEAST_ROWS, MOST_COLUMNS = 0.25, 256
# They must hold this share of the entries. The commonest words of a text hold less, and there the
# many others are coupled as much.
LEAST_ENTRIES = 0.4
# This share of the diagonal is added to a block, which all levels of one factor make singular.
DAMPING = 1e-4


def long_columns(counts: Indices, height: int) -> Indices:
    """Among columns that have these `counts` of entries in so many rows: none, or at least two."""
    long = np.flatnonzero(counts >= LEAST_ROWS * height)
    is_most = counts[long].sum() >= LEAST_ENTRIES * counts.sum()
    return long if is_most and 1 < len(long) <= MOST_COLUMNS else long[:0]
