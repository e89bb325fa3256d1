"""Builders that state a familiar problem as a variational inequality."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._checks import (
    Blocks,
    Matrix,
    Operator,
    Partition,
    Prox,
    Vector,
    check_callable,
    check_matrix,
    check_number,
    check_partition,
    check_suits_blocks,
    check_vector,
)
from ._operators import AffineOperator, LeastSquaresOperator
from ._oracle import checked_block
from ._prox import elastic_net_prox
from ._result import Result
from ._solve import solve


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of :func:`solve` that state a problem, as the builders return them.

    Attributes
    ----------
    operator : callable
        ``operator(x, j)``.
    x0 : ndarray of shape (d,)
        The starting point.
    prox : callable or None
        ``prox(u, tau, j)``.
    blocks : list of integer arrays
        The partition.
    gamma : float
        The modulus of strong convexity of ``g``.
    """

    operator: Operator
    x0: Vector
    prox: Prox | None
    blocks: Partition = field(repr=False)
    gamma: float

    def solve(self, **options: Any) -> Result:
        """Call :func:`solve` on this problem.

        Parameters
        ----------
        **options : dict
            Arguments of :func:`solve`. They override the attributes, so ``x0=`` starts elsewhere.

        Returns
        -------
        Result
            What :func:`solve` returns.
        """
        return solve(**(vars(self) | options))


def composite_problem(
    gradient: Operator,
    x0: ArrayLike,
    *,
    prox: Prox | None = None,
    blocks: Blocks = None,
    gamma: float = 0.0,
) -> Problem:
    """State ``min_x f(x) + g(x)`` for a smooth convex ``f``.

    Parameters
    ----------
    gradient : callable
        ``gradient(x, j)`` returns block ``j`` of the gradient of ``f``.
    x0 : array-like of shape (d,)
        The starting point, in the domain of ``g``.
    prox : callable, default=None
        The prox of ``g``, as in :func:`solve`.
    blocks : list of integer arrays, default=None
        A partition of ``range(d)``. None is one block per coordinate.
    gamma : float, default=0.0
        The modulus of strong convexity of ``g``.

    Returns
    -------
    Problem
        The problem with ``F`` the gradient of ``f``.
    """
    check_callable(gradient, "gradient")
    check_callable(prox, "prox", optional=True)
    x0 = check_vector(x0, "x0")
    return Problem(
        gradient, x0, prox, check_partition(blocks, x0.size), check_number(gamma, "gamma")
    )


def minmax_problem(
    gradient_x: Callable[[Vector, Vector, int], ArrayLike],
    gradient_y: Callable[[Vector, Vector, int], ArrayLike],
    x0: ArrayLike,
    y0: ArrayLike,
    *,
    prox_x: Prox | None = None,
    prox_y: Prox | None = None,
    blocks_x: Blocks = None,
    blocks_y: Blocks = None,
    gamma: float = 0.0,
) -> Problem:
    """State ``min_x max_y phi(x, y) + g_x(x) - g_y(y)`` for a smooth convex-concave ``phi``.

    Parameters
    ----------
    gradient_x, gradient_y : callable
        ``gradient_x(x, y, j)`` returns the gradient of ``phi`` in block ``j`` of ``x``, and
        ``gradient_y(x, y, j)`` in block ``j`` of ``y``. Neither is negated.
    x0, y0 : array-like
        The starting point, in the domains of ``g_x`` and ``g_y``.
    prox_x, prox_y : callable, default=None
        The proxes of ``g_x`` and ``g_y``, each numbering its own blocks from zero.
    blocks_x, blocks_y : list of integer arrays, default=None
        Partitions of ``range(len(x0))`` and ``range(len(y0))``. None is one block per coordinate.
    gamma : float, default=0.0
        The smaller of the moduli of strong convexity of ``g_x`` and ``g_y``.

    Returns
    -------
    Problem
        The problem in the vector ``(x, y)``, with the blocks of ``x`` first.
    """
    x0, y0 = check_vector(x0, "x0"), check_vector(y0, "y0")
    first = check_partition(blocks_x, x0.size, "blocks_x")
    second = check_partition(blocks_y, y0.size, "blocks_y")
    for side, gradient, side_prox, partition in (
        ("x", gradient_x, prox_x, first),
        ("y", gradient_y, prox_y, second),
    ):
        check_callable(gradient, f"gradient_{side}")
        check_callable(side_prox, f"prox_{side}", optional=True)
        check_suits_blocks(side_prox, partition, f"prox_{side}")
    d, m = x0.size, len(first)

    def operator(z: Vector, j: int) -> ArrayLike:
        x, y = z[:d], z[d:]
        if j < m:
            return checked_block(gradient_x(x, y, j), first[j].shape, j, "gradient_x")
        return -checked_block(gradient_y(x, y, j - m), second[j - m].shape, j - m, "gradient_y")

    def prox(u: Vector, tau: float, j: int) -> ArrayLike:
        name, side_prox, own_j = ("prox_x", prox_x, j) if j < m else ("prox_y", prox_y, j - m)
        if side_prox is None:
            return u
        return checked_block(side_prox(u, tau, own_j), u.shape, own_j, name)

    blocks = first + [block + d for block in second]
    return Problem(operator, np.concatenate([x0, y0]), prox, blocks, check_number(gamma, "gamma"))


def elastic_net_problem(
    X: Matrix, y: ArrayLike, *, l1: float, l2: float = 0.0, blocks: Blocks = None
) -> Problem:
    """State the paper's Example 1, ``min_w ||X w - y||^2 / 2 + l1 ||w||_1 + l2 / 2 ||w||^2``.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, d)
        The data. Its Gram matrix is not formed.
    y : array-like of shape (n,)
        The targets.
    l1 : float
        The weight of the L1 norm.
    l2 : float, default=0.0
        The weight of the ridge term, and the problem's ``gamma``.
    blocks : list of integer arrays, default=None
        A partition of ``range(d)``. None is one block per coordinate.

    Returns
    -------
    Problem
        The problem in ``w``, from zero. Its operator caches a residual: use it in one thread.
    """
    X = check_matrix(X, "X")
    n, d = X.shape
    partition = check_partition(blocks, d)
    operator = LeastSquaresOperator(X, check_vector(y, "y", n), partition)
    return Problem(operator, np.zeros(d), elastic_net_prox(l1, l2), partition, float(l2))


def svm_problem(
    X: Matrix, y: ArrayLike, *, l1: float, l2: float = 0.0, blocks: Blocks = None
) -> Problem:
    """State the paper's Example 2, ``min_w sum_i hinge_i(w) + l1 ||w||_1 + l2 / 2 ||w||^2``.

    Here ``hinge_i(w) = max(0, 1 - y_i X_i w)``, the maximum of ``(y_i X_i w - 1) v_i`` over a dual
    variable ``v_i`` in ``[-1, 0]``. The dual side is not strongly convex, so ``gamma`` is zero.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, d)
        The data.
    y : array-like of shape (n,)
        The labels, -1 or 1.
    l1 : float
        The weight of the L1 norm.
    l2 : float, default=0.0
        The weight of the ridge term.
    blocks : list of integer arrays, default=None
        A partition of ``range(d + n)``. None is one block per coordinate.

    Returns
    -------
    Problem
        The problem in the vector ``(w, v)``, from zero.
    """
    X = check_matrix(X, "X")
    n, d = X.shape
    y = check_vector(y, "y", n)
    if np.any(np.abs(y) != 1):
        raise ValueError(f"y must hold only the labels -1 and 1, got {y[np.abs(y) != 1][0]}.")
    partition = check_partition(blocks, d + n)
    signed = sparse.diags(y) @ sparse.csr_matrix(X)
    matrix = sparse.bmat([[None, signed.T], [-signed, None]], format="csr")
    operator = AffineOperator(matrix, np.concatenate([np.zeros(d), np.ones(n)]), partition)
    penalty = elastic_net_prox(l1, l2)

    def prox(u: Vector, tau: float, j: int) -> Vector:
        return np.where(partition[j] < d, penalty(u, tau, j), np.clip(u, -1.0, 0.0))

    return Problem(operator, np.zeros(d + n), prox, partition, 0.0)
