"""Solves with symmetric matrices that may be singular."""

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels import cholesky

# The first share of the diagonal added to a matrix; a hundred times more after each failure.
FIRST_JITTER = 1e-14


class Factor:
    """A Cholesky factor of a positive semidefinite matrix with a slightly raised diagonal.

    `in_place`, it takes over the matrix, which must be in C order.
    """

    def __init__(self, matrix: Floats, in_place: bool = False) -> None:
        self._factor = matrix if in_place else np.array(matrix, order="C")
        diagonal = matrix.diagonal().copy()
        diagonal[~(diagonal > 0)] = 1.0
        jitter = FIRST_JITTER
        while True:
            self._factor.reshape(-1)[:: len(diagonal) + 1] = diagonal * (1 + jitter)
            if cholesky.factorise(self._factor) or jitter > len(diagonal):
                return
            jitter *= 100
            # The attempt has left the lower triangle as it was.
            for row in range(len(diagonal)):
                self._factor[row, row:] = self._factor[row:, row]

    def solve(self, right_side: Floats) -> Floats:
        return cholesky.solve(self._factor, right_side)
