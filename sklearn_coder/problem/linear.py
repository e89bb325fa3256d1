"""Solves with symmetric matrices that may be singular."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.linalg import lapack

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels import cholesky
from sklearn_coder.kernels.interrupt import checkpoint

# The first share of the diagonal added to a matrix; a hundred times more after each failure.
FIRST_JITTER = 1e-14
# Reflections are applied this many at a time, which lets BLAS do most of the work.
REFLECTIONS = 32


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

    @classmethod
    def of_rows(cls, slabs: Iterable[Floats], diagonal: Floats) -> Self:
        """The factor of B'B + diag(`diagonal`), from a QR decomposition of B's `slabs` of rows.

        It resolves twice the digits that B'B holds. The slabs may be overwritten.
        """
        root, squares = np.diag(np.sqrt(diagonal)).T, diagonal.copy()
        block = min(REFLECTIONS, len(root))
        for slab in slabs:
            squares += np.einsum("ij,ij->j", slab, slab)
            root = lapack.dtpqrt(0, block, root, slab, overwrite_a=True, overwrite_b=True)[0]
            checkpoint()
        least = np.where(squares > 0, FIRST_JITTER * np.sqrt(squares), 1.0)
        np.fill_diagonal(root, np.where(np.abs(root.diagonal()) > least, root.diagonal(), least))
        factor = cls.__new__(cls)
        factor._factor = np.ascontiguousarray(root)
        return factor

    def solve(self, right_side: Floats) -> Floats:
        return cholesky.solve(self._factor, right_side)
