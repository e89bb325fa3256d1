"""What the solvers report."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ._checks import Vector

HISTORY_FIELDS = np.dtype([("residual", float), ("lipschitz", float), ("step_sum", float)])


@dataclass(frozen=True, eq=False)
class Iterate:
    """The state after a pass (for VR-CODER, an epoch), as a callback receives it.

    Attributes
    ----------
    x : ndarray of shape (d,)
        The last iterate.
    x_average : ndarray of shape (d,)
        The average of the iterates, weighted by their steps. The paper's gap bounds are for it.
    residual : float
        ``||x - prox_g(x - F(x))||``, which is zero exactly at a solution.
    n_iter : int
        Passes or epochs so far, without those that Algorithm 3 rejected.
    lipschitz : float
        The ``L_hat`` in use.
    step_sum : float
        The paper's ``A_k``. With ``gamma > 0`` it stops growing near ``1e50 / gamma``.
    """

    x: Vector
    x_average: Vector
    residual: float
    n_iter: int
    lipschitz: float
    step_sum: float


@dataclass(frozen=True, eq=False)
class Result(Iterate):
    """The final :class:`Iterate`, with the outcome of the run.

    Attributes
    ----------
    converged : bool
        Whether ``residual <= tol``. False when ``tol`` is None.
    history : structured ndarray of shape (n_iter,)
        The fields ``"residual"``, ``"lipschitz"`` and ``"step_sum"`` after each pass or epoch.
    """

    converged: bool
    history: NDArray[np.void] = field(repr=False)
