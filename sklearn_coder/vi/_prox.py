"""Ready-made proximal operators, each of the form ``prox(u, tau, j)``."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Blocks, Prox, Vector, check_number, check_partition


def l1_prox(l1: float) -> Prox:
    """Return the prox of ``g(x) = l1 * ||x||_1``.

    Parameters
    ----------
    l1 : float
        The weight, at least zero.

    Returns
    -------
    callable
        ``prox(u, tau, j)``, for any partition.
    """
    return elastic_net_prox(l1, 0.0)


def elastic_net_prox(l1: float, l2: float) -> Prox:
    """Return the prox of ``g(x) = l1 * ||x||_1 + l2 / 2 * ||x||^2``, for which ``gamma = l2``.

    Parameters
    ----------
    l1, l2 : float
        The weights, at least zero.

    Returns
    -------
    callable
        ``prox(u, tau, j)``, for any partition.
    """
    l1, l2 = check_number(l1, "l1"), check_number(l2, "l2")

    def prox(u: Vector, tau: float, j: int) -> Vector:
        return np.sign(u) * np.maximum(np.abs(u) - tau * l1, 0.0) / (1 + tau * l2)

    return prox


def box_prox(lower: ArrayLike, upper: ArrayLike, blocks: Blocks = None) -> Prox:
    """Return the projection on ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array-like of shape (d,)
        The bounds, which may be infinite.
    blocks : list of integer arrays, default=None
        For array bounds, the partition that the solver will be given; None is one block per
        coordinate. Scalar bounds suit any partition and take none.

    Returns
    -------
    callable
        ``prox(u, tau, j)``.
    """
    low, high = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
    if max(low.ndim, high.ndim) > 1 or (low.ndim == high.ndim and low.shape != high.shape):
        raise ValueError(
            "lower and upper must be numbers or 1-D arrays of one length, "
            f"got shapes {low.shape} and {high.shape}."
        )
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise ValueError("The box is empty: it needs lower <= upper, a finite point and no NaN.")
    if low.ndim or high.ndim:
        return _ArrayBox(np.broadcast_arrays(low, high), blocks)
    if blocks is not None:
        raise ValueError("blocks is for array bounds: scalar bounds suit any partition.")
    return lambda u, tau, j: np.minimum(np.maximum(u, low), high)


class _ArrayBox:
    """The projection on a box whose bounds differ between coordinates."""

    def __init__(self, bounds: ArrayLike, blocks: Blocks) -> None:
        self._bounds = np.array(bounds)
        self._partition = check_partition(blocks, self._bounds.shape[1])

    def __call__(self, u: Vector, tau: float, j: int) -> Vector:
        low, high = self._bounds[:, self._partition[j]]
        return np.minimum(np.maximum(u, low), high)


def simplex_prox(total: float = 1.0) -> Prox:
    """Return the projection of each block on ``{v >= 0, sum(v) = total}``.

    A simplex does not separate over its coordinates, so each one must be a whole block.

    Parameters
    ----------
    total : float, default=1.0
        The sum of every block, above zero.

    Returns
    -------
    callable
        ``prox(u, tau, j)``.
    """
    return _Simplex(check_number(total, "total", positive=True))


class _Simplex:
    _couples_coordinates = True

    def __init__(self, total: float) -> None:
        self._total = total

    def __call__(self, u: Vector, tau: float, j: int) -> Vector:
        # A shift leaves the projection alone, and dual averaging makes u large beside total.
        u = u - np.max(u)
        thresholds = (np.cumsum(np.sort(u)[::-1]) - self._total) / np.arange(1, u.size + 1)
        return np.maximum(u - thresholds.max(), 0.0)
