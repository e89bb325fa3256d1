"""Which columns are long enough to be treated as one dense block, and whether that pays.

On sparse data those are numeric features beside one-hot levels or words, or the commonest levels.
They share most of their rows, so they can be nearly collinear, which short ones rarely are.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices, Mask
from sklearn_coder.problem.design import DataDesign

# A column is long if it has an entry in this share of the rows. A block has this many at most.
LEAST_ROWS, MOST_COLUMNS = 0.25, 256
# Conjugate gradients spend only a step or two on each of a few, so there they must hold this share
# of the entries. The commonest words of a text hold less.
LEAST_ENTRIES = 0.4
# With fewer rows than this for each column, a block costs the saddle form more than it saves.
ROWS_PER_COLUMN = 40
# It also does from this `independence`, since its steps do not suit columns at rest.
INDEPENDENT = 0.06
# That is measured on this many rows per column. Under NULL a dependence is exact, and harmless.
PROBED_PER_COLUMN, NULL = 20, 1e-12
# This share of the diagonal is added to a block, which all levels of one factor make singular.
DAMPING = 1e-4


def is_long(counts: Indices, height: int) -> Mask:
    """For columns with these `counts` of entries."""
    return counts >= LEAST_ROWS * height


def long_columns(counts: Indices, height: int) -> Indices:
    """The block for conjugate gradients."""
    long = np.flatnonzero(is_long(counts, height))
    is_most = counts[long].sum() >= LEAST_ENTRIES * counts.sum()
    return long if is_most and 1 < len(long) <= MOST_COLUMNS else long[:0]


def independence(design: DataDesign, columns: Indices, rows: Indices) -> float:
    """The least variance of a unit combination of the columns, each scaled to a mean square of 1.

    It is small if they are nearly collinear, or far from zero in a design that is not centred.
    """
    shares = np.full(len(rows), 1 / len(rows))
    gram, means = design.gather(columns, rows).gram(np.arange(len(columns)), shares)
    if not np.isfinite(gram).all():
        return 1.0
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    values = np.linalg.eigvalsh((gram - np.outer(means, means)) / norms / norms[:, np.newaxis])
    return float(values[values > NULL].min(initial=1))


class SaddleBlock:
    """The columns that step together in the saddle form, for samples with these `weights`."""

    def __init__(self, design: DataDesign, weights: Floats) -> None:
        self._design, self._weights, self._used = design, weights, np.count_nonzero(weights)
        self._probed, self._pays = np.empty(0, dtype=np.intp), False

    def among(self, features: Indices) -> Indices:
        """Their places in a working set. On dense X those are all or none."""
        matrix, used = self._design.matrix, self._used
        if matrix.is_remote:
            return features[:0]
        long = np.flatnonzero(is_long(matrix.column_counts[features], matrix.shape[0]))
        if not 0 < len(long) <= min(MOST_COLUMNS, used / ROWS_PER_COLUMN):
            return features[:0]
        if not np.array_equal(columns := np.sort(features[long]), self._probed):
            rows = np.flatnonzero(self._weights)[:: used // (PROBED_PER_COLUMN * len(long))].copy()
            self._pays = independence(self._design, columns, rows) < INDEPENDENT
            self._probed = columns
        return long if self._pays else long[:0]
