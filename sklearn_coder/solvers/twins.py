"""Samples that are the same on the working set, merged into one."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.losses import SaddleLoss
from sklearn_coder.problem.margin import MarginProblem

# Twins are merged if that removes this share of the rows.
WORTH_MERGING = 0.1


class Twins:
    """Merges those of `rows` that have the same target and `columns`, as sparse rows often do.

    They cost passes, and they bend an interior-point path into many short steps. A false match
    would only cost a round, since the certificate reads the true rows.
    """

    def __init__(
        self, problem: MarginProblem[SaddleLoss], columns: Indices, rows: Indices, look: bool
    ) -> None:
        matrix = problem.design.matrix
        #: The rows that are left, and their loss.
        self.rows = rows
        self.loss = apart = problem.loss.only(rows)
        self.found = False
        groups = (
            matrix.twins(columns, rows, apart.targets) if look and not matrix.is_dense else None
        )
        if groups is None or len(groups[1]) > (1 - WORTH_MERGING) * len(rows):
            return
        self.found, self._apart, (self._groups, kept) = True, apart, groups
        self.rows, self.loss = rows[kept], apart.merged(*groups)

    def merge(self, dual: Floats) -> Floats:
        return np.bincount(self._groups, dual).astype(float) if self.found else dual

    def repeat(self, values: Floats) -> Floats:
        """Each merged row's value, for each of its twins."""
        return values[self._groups] if self.found else values

    def split(self, dual: Floats) -> Floats:
        if not self.found:
            return dual
        shared = (dual / self.loss.weights)[self._groups] * self._apart.weights
        return np.clip(shared, self._apart.lower, self._apart.upper)
