"""The columns of a sequence of weighted least-squares models, each made from the last."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.rewrite import rescale
from sklearn_coder.problem.design import Design, centred_factor
from sklearn_coder.problem.matrix import LocalMatrix, Matrix

# The passes also sweep a copy's rows that have no weight, so this share of them must have one.
LEAST_WEIGHTED = 0.75
# Those rows are scaled by this rather than by 0, which could not be undone. It takes float64.
FAINT = 2.0**-200


class ModelColumns:
    """A sparse copy costs several passes, so it is weighted anew in place while it can be."""

    # What the copy's rows are scaled by, and the shift that its columns still lack.
    _scale: Floats
    _left: Floats

    def __init__(
        self, design: Design[Matrix], columns: Indices, centre: bool, wanted: Indices | None
    ) -> None:
        """`wanted` are the rows that later models may weigh, if any will follow."""
        self._design, self._columns, self._centre = design, columns, centre
        can_keep = not design.matrix.is_dense and design.matrix.dtype == np.float64
        self._rows = wanted if can_keep else None
        self._block: LocalMatrix | None = None

    def weighted(self, weights: Floats) -> tuple[LocalMatrix, Floats, Floats]:
        """As `Design.weighted_columns`. What the last call returned is no longer valid."""
        design, columns, rows = self._design, self._columns, self._rows
        if rows is None or np.count_nonzero(weights) < LEAST_WEIGHTED * len(rows):
            self._block = None
            return design.weighted_columns(columns, weights, self._centre)
        scale = np.maximum(np.sqrt(weights[rows]), FAINT)
        if self._block is None or self._block.is_dense:
            self._block = None  # Free it before making the next.
            shift = design.offsets[columns]
            self._block, self._left = design.matrix.gather(columns, rows, shift, True, scale)
        else:
            values, indices, _ = self._block.arrays
            rescale(values, indices, scale / self._scale)
        self._scale = scale
        return centred_factor(self._block, scale, self._left, self._centre)
