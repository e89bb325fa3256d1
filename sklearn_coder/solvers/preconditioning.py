"""When the conjugate gradients on a sparse model get more than the diagonal to scale by."""

from __future__ import annotations

import numpy as np

from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.heavy import HeavyRows
from sklearn_coder.kernels.long_columns import LongColumns
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.gram_costs import PANEL_ROWS
from sklearn_coder.solvers.heavy_rows import heavy_rows
from sklearn_coder.solvers.long_columns import DAMPING, long_columns

# After this many steps on one model, a look for heavy rows costs little.
STEPS_BEFORE_LOOK = 8
# The block of long columns waits a step for every so many of them, since it costs that.
COLUMNS_PER_STEP = 32


class Preconditioning:
    """For one model. `cancelled` is as `heavy_rows` takes it."""

    def __init__(
        self, model: ResidualQuadratic, cancelled: int | None, expects_heavy_rows: bool
    ) -> None:
        self._model, self._cancelled, self._has_heavy_rows = model, cancelled, expects_heavy_rows
        self._long = np.empty(0, dtype=np.intp)
        if model.is_sparse:
            long = long_columns(model.lengths(), model.height)
            self._long = long if len(long) and model.is_sorted else self._long
        self._lacks_block, self._may_look = len(self._long) > 0, model.is_sparse

    def review(self, conjugate: SupportConjugateGradient) -> bool:
        """Add what is due. Returns whether the next model is likely to have heavy rows."""
        model, steps = self._model, conjugate.iterations
        if self._lacks_block and steps >= len(self._long) // COLUMNS_PER_STEP:
            conjugate.use_long_columns(LongColumns(model, self._long, DAMPING, PANEL_ROWS))
            self._lacks_block = False
        if self._may_look and (self._has_heavy_rows or steps >= STEPS_BEFORE_LOOK):
            rows, self._may_look = heavy_rows(model, self._long, self._cancelled), False
            self._has_heavy_rows = len(rows) > 0
            if self._has_heavy_rows:
                conjugate.use_heavy_rows(HeavyRows(model, rows, self._long))
        return self._has_heavy_rows
