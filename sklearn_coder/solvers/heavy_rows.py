"""Which rows of a sparse model in residual form are worth a place in its preconditioner."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Indices
from sklearn_coder.kernels.heavy import affordable_rows, loads
from sklearn_coder.kernels.quadratic import ResidualQuadratic

# A row is heavy if it weighs more than this many whole coordinates, and this many mean rows.
LEAST_LOAD, LEAST_RATIO = 1, 4
# More rows than this gain nothing.
MOST_ROWS = 512
# Their copy holds up to this share of the entries. Forming their matrix takes at most their number
# times their entries, which may be this many times the model's.
LARGEST_SHARE, PAIRS_PER_ENTRY = 0.5, 32


def heavy_rows(
    model: ResidualQuadratic, left_out: Indices, cancelled: int | None = None
) -> Indices:
    """The heaviest first, and so few that using them costs a step less than its own products.

    The coordinates that are `left_out` do not count. The model's rank-one term takes most of the
    row that is `cancelled` away again.
    """
    load, counts = loads(model, np.delete(np.arange(model.size), left_out))
    if cancelled is not None:
        load[cancelled] = 0
    entries, rows = counts.sum(), np.flatnonzero(load > max(LEAST_LOAD, LEAST_RATIO * load.mean()))
    rows = rows[np.argsort(-load[rows])[: min(MOST_ROWS, affordable_rows(entries))]]
    held = np.cumsum(counts[rows])
    is_cheap = held * np.arange(len(rows)) <= PAIRS_PER_ENTRY * entries
    return rows[is_cheap & (held <= LARGEST_SHARE * entries)]
