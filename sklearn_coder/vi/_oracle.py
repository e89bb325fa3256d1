"""The user's operator and prox, with every value they return checked."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dnrm2

from ._checks import (
    Blocks,
    Operator,
    Prox,
    Vector,
    check_callable,
    check_partition,
    check_suits_blocks,
)


def norm(x: Vector) -> float:
    """Euclidean norm; BLAS scales it, so that a diverging run does not overflow here first."""
    return dnrm2(x)


def read_only(x: Vector) -> Vector:
    """Return a view through which the user's code cannot change the solver's state."""
    view = x.view()
    view.flags.writeable = False
    return view


def checked_block(
    value: ArrayLike, shape: tuple[int, ...], j: int, source: str
) -> NDArray[np.floating]:
    """Return a copy in floats of what `source` gave for block `j`, if it is a valid block."""
    array = np.array(value, ndmin=1)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{source} must return real numbers, got {value!r} for block {j}.")
    if array.shape != shape:
        raise ValueError(
            f"{source} returned shape {np.shape(value)} for block {j}, expected {shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(
            f"{source} returned a non-finite value for block {j}. If the iterates diverged, "
            "check that the operator is monotone and that the Lipschitz constant is not "
            "too small."
        )
    return array if array.dtype.kind == "f" else array.astype(np.float64)


class Oracle:
    """Block access to ``F`` and to the prox of ``g``."""

    def __init__(self, operator: Operator, prox: Prox | None, blocks: Blocks, size: int) -> None:
        check_callable(operator, "operator")
        check_callable(prox, "prox", optional=True)
        self.blocks = check_partition(blocks, size)
        check_suits_blocks(operator, self.blocks, "operator")
        check_suits_blocks(prox, self.blocks, "prox")
        self._operator = operator
        self._prox = prox
        #: That of the coarsest floats that the user's code has returned.
        self.epsilon = float(np.finfo(np.float64).eps)

    def block(self, x: Vector, j: int) -> Vector:
        """Return ``F^j(x)``."""
        return self.checked(self._operator(read_only(x), j), j, "operator")

    def full(self, x: Vector) -> Vector:
        """Return ``F(x)``."""
        value = np.empty_like(x)
        for j, block in enumerate(self.blocks):
            value[block] = self.block(x, j)
        return value

    def prox(self, u: Vector, tau: float, j: int) -> Vector:
        """Return the prox of ``tau * g^j`` at `u`."""
        return u if self._prox is None else self.checked(self._prox(u, tau, j), j, "prox")

    def residual(self, x: Vector, value: Vector) -> float:
        """Return ``||x - prox_g(x - F(x))||``, given ``value = F(x)``."""
        if self._prox is None:
            return norm(value)
        step = x - value
        for j, block in enumerate(self.blocks):
            step[block] = self.prox(step[block], 1.0, j)
        return norm(x - step)

    def checked(self, value: ArrayLike, j: int, source: str) -> Vector:
        """Return a copy of what `source` gave for block `j`, if it is a valid block."""
        array = checked_block(value, self.blocks[j].shape, j, source)
        if array.itemsize < 8:
            self.epsilon = max(self.epsilon, float(np.finfo(array.dtype).eps))
        return array.astype(np.float64, copy=False)
