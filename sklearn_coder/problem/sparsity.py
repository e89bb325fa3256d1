"""How sparse a dense table is in all but storage, as a sample of its rows shows."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn import get_config

from sklearn_coder.arrays import Floats, Indices

# A table with fewer entries is not worth a look.
FEWEST_ENTRIES = 100_000
# The sample has this many rows. A glance at so many of their columns turns down most dense data.
SAMPLED_ROWS, GLANCED_COLUMNS = 31, 64
# A column's usual value is the sample's median, if this share of the sample have it.
USUAL = 0.4
# What a sparse entry takes besides its value.
INDEX_BYTES = 4


def most_entries(value_bytes: int) -> float:
    """How many a sparse copy may have, by scikit-learn's `working_memory`."""
    return float(get_config()["working_memory"] * 2**20 / (value_bytes + INDEX_BYTES))


def _spread(count: int, length: int) -> Indices:
    """Places in a `length`, by steps of the golden ratio, which fall in with no period of X."""
    if count >= length:
        return np.arange(length)
    return (np.arange(count) * 0.6180339887498949 % 1 * length).astype(np.intp)


def sample_rows(table: Any, columns: Indices | None = None) -> Any:
    """The sample, of these `columns` or of all."""
    rows = _spread(SAMPLED_ROWS, len(table))
    return table[rows] if columns is None else table[rows[:, np.newaxis], columns]


def usual_values(sample: Any, otherwise: Floats | float) -> Floats:
    """Each column's usual value in float64, or `otherwise` if it has none."""
    medians = np.sort(sample, axis=0)[len(sample) // 2].astype(np.float64)
    return np.where((sample == medians).mean(axis=0) < USUAL, otherwise, medians)


def unusual_share(table: Any) -> float:
    """About how many of the entries lack their column's usual value. It is 1 if most do."""
    if table.size < FEWEST_ENTRIES:
        return 1.0
    glance = sample_rows(table, _spread(GLANCED_COLUMNS, table.shape[1]))
    if np.count_nonzero(glance[1:] == glance[:-1]) < glance.size / 2:
        return 1.0
    return float(np.mean(glance != usual_values(glance, 0.0)))
