"""The constants ``L`` and ``L_hat`` of an affine operator.

For ``F(x) = M x + c`` the tightest ``Q^j`` is ``M_j' M_j``, with ``M_j`` the rows of block ``j``.
Its truncation drops the columns of earlier blocks, so ``L_hat`` is the spectral norm of the block
upper triangle of ``M``, diagonal blocks included, while ``L`` is that of ``M``.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from ._checks import Blocks, Matrix, Vector, check_matrix, check_partition
from ._operators import block_of_coordinate

# The residual at which Lanczos stops. The error in an isolated eigenvalue is about its square.
LANCZOS_TOL = 1e-8


def lipschitz_constants(X: Matrix, blocks: Blocks = None) -> tuple[float, float]:
    """Return ``(L, L_hat)`` for least squares, where ``F(w) = X.T @ (X @ w - y)``.

    Memory is O(nnz + n + d) for any partition: a d x d matrix is formed only for a dense `X` with
    at least d rows.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, d)
        The data.
    blocks : list of integer arrays, default=None
        A partition of ``range(d)``, in the order of the updates. None is one block per coordinate.

    Returns
    -------
    L : float
        The Euclidean Lipschitz constant, the spectral norm of ``X.T @ X``.
    L_hat : float
        The paper's constant, the spectral norm of the block upper triangle of ``X.T @ X``.

    Examples
    --------
    >>> from sklearn_coder import vi
    >>> [round(constant, 3) for constant in vi.lipschitz_constants([[1, 1]])]
    [2.0, 1.618]
    """
    X = check_matrix(X, "X")
    n, d = X.shape
    if not sparse.issparse(X) and d <= n:
        return affine_lipschitz_constants(X.T @ X, blocks)
    owner = block_of_coordinate(check_partition(blocks, d))
    return _spectral_norm(X) ** 2, _spectral_norm(_gram_triangle(X, owner))


def affine_lipschitz_constants(matrix: Matrix, blocks: Blocks = None) -> tuple[float, float]:
    """Return ``(L, L_hat)`` for ``F(x) = matrix @ x + offset``.

    Parameters
    ----------
    matrix : {array-like, sparse matrix} of shape (d, d)
        The linear part. A sparse one stays sparse.
    blocks : list of integer arrays, default=None
        A partition of ``range(d)``, in the order of the updates. None is one block per coordinate.

    Returns
    -------
    L : float
        The Euclidean Lipschitz constant, the spectral norm of `matrix`.
    L_hat : float
        The paper's constant, the spectral norm of the block upper triangle of `matrix`.
    """
    matrix = check_matrix(matrix, "matrix", square=True)
    owner = block_of_coordinate(check_partition(blocks, matrix.shape[0]))
    if sparse.issparse(matrix):
        triangle = matrix.tocoo(copy=True)
        triangle.data[owner[triangle.row] > owner[triangle.col]] = 0.0
    else:
        triangle = np.where(owner[:, np.newaxis] <= owner, matrix, 0.0)
    return _spectral_norm(matrix), _spectral_norm(triangle)


def _gram_triangle(X: Matrix, owner: np.ndarray) -> LinearOperator:
    """Return the block upper triangle of ``X.T @ X`` as products that cost O(nnz).

    Each row of `X` adds its own outer product. With the row's entries sorted by block, the triangle
    of that product pairs an entry with the run from the start of its block to the end of the row,
    and a sum over a run is a difference of cumulative sums.
    """
    entries = sparse.coo_matrix(X)
    order = np.lexsort((owner[entries.col], entries.row))
    rows, columns, values = entries.row[order], entries.col[order], entries.data[order]
    cells = rows.astype(np.int64) * owner.size + owner[columns]

    def product(v: Vector, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        sums = np.concatenate([[0.0], np.cumsum(values * v.ravel()[columns])])
        return np.bincount(columns, values * (sums[stop] - sums[start]), minlength=owner.size)

    later = np.searchsorted(cells, cells, "left"), np.searchsorted(rows, rows, "right")
    earlier = np.searchsorted(rows, rows, "left"), np.searchsorted(cells, cells, "right")
    return LinearOperator(
        (owner.size, owner.size),
        matvec=lambda v: product(v, *later),
        rmatvec=lambda v: product(v, *earlier),
        dtype=np.float64,
    )


def _spectral_norm(matrix: Matrix) -> float:
    """Return the largest singular value, by Lanczos from a fixed start."""
    linear = aslinearoperator(matrix)
    start = np.random.default_rng(0).standard_normal(linear.shape[1])
    scale = float(np.abs(linear @ start).max())
    if scale == 0:
        return 0.0
    # ARPACK's test turns absolute for tiny eigenvalues, so bring the matrix near unit size.
    unit = linear * (1 / scale)
    if start.size == 1:
        return scale * float(np.linalg.norm(unit @ np.ones(1)))
    (largest,) = eigsh(unit.H @ unit, k=1, v0=start, tol=LANCZOS_TOL, return_eigenvectors=False)
    return scale * float(np.sqrt(largest))
