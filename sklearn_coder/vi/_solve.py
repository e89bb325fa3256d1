"""The entry points: check the arguments, run an algorithm, decide when to stop."""

import warnings
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from ._algorithms import Step, coder, first_estimate, unextrapolated, vr_coder
from ._checks import (
    Blocks,
    Operator,
    Prox,
    Vector,
    check_callable,
    check_count,
    check_number,
    check_vector,
)
from ._oracle import Oracle, read_only
from ._result import HISTORY_FIELDS, Iterate, Result


def solve(
    operator: Operator,
    x0: ArrayLike,
    *,
    prox: Prox | None = None,
    blocks: Blocks = None,
    method: str = "coder",
    lipschitz: float | None = None,
    lipschitz_init: float | None = None,
    gamma: float = 0.0,
    max_iter: int = 10_000,
    tol: float | None = 1e-6,
    callback: Callable[[Iterate], object] | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> Result:
    """Solve a monotone variational inequality with CODER, PCCM or PRCM.

    Parameters
    ----------
    operator : callable
        ``operator(x, j)`` returns block ``j`` of ``F(x)``. ``x`` is read-only and changes between
        calls: copy it to keep it.
    x0 : array-like of shape (d,)
        The starting point, in the domain of ``g``.
    prox : callable, default=None
        ``prox(u, tau, j)`` returns the minimiser of ``tau * g_j(v) + ||v - u||^2 / 2`` over
        block ``j``. None means ``g = 0``.
    blocks : list of integer arrays, default=None
        A partition of ``range(d)``, in the order of the updates. None is one block per coordinate.
    method : {"coder", "pccm", "prcm"}, default="coder"
        ``"coder"`` is Algorithm 1, or the parameter-free Algorithm 3 when `lipschitz` is None.
        ``"pccm"`` drops the extrapolation, and ``"prcm"`` also draws its blocks at random with
        replacement. Those two need `lipschitz` and may diverge.
    lipschitz : float, default=None
        The paper's ``L_hat``. It depends on the blocks and on their order.
    lipschitz_init : float, default=None
        The first estimate of Algorithm 3, which only ever doubles it. None measures a lower
        bound on ``L_hat`` along one trial move from `x0`, or takes 1 if that bound is zero.
    gamma : float, default=0.0
        The modulus of strong convexity of ``g``, or a lower bound on it.
    max_iter : int, default=10000
        The most passes over the blocks.
    tol : float or None, default=1e-6
        Stop when ``||x - prox_g(x - F(x))|| <= tol`` at the last iterate. None runs exactly
        `max_iter` passes.
    callback : callable, default=None
        Called with an :class:`Iterate` after every pass.
    random_state : int, RandomState or None, default=None
        Seeds ``"prcm"``. The other methods draw nothing.

    Returns
    -------
    Result
        The last iterate, the weighted average, the residual and the history.

    Warns
    -----
    ConvergenceWarning
        If `tol` is not met within `max_iter` passes.

    Examples
    --------
    >>> from sklearn_coder import vi
    >>> rotation = vi.affine_operator([[0, 1], [-1, 0]], offset=[-2, 1])
    >>> vi.solve(rotation, [0, 0]).x.round(4)
    array([1., 2.])
    """
    x0 = check_vector(x0, "x0")
    F = Oracle(operator, prox, blocks, x0.size)
    gamma = check_number(gamma, "gamma")
    rng = check_random_state(random_state)
    if method not in ("coder", "pccm", "prcm"):
        raise ValueError(f"method must be 'coder', 'pccm' or 'prcm', got {method!r}.")

    if lipschitz is not None:
        if lipschitz_init is not None:
            raise ValueError("lipschitz_init starts the search for lipschitz: give only one.")
        L_hat = check_number(lipschitz, "lipschitz", positive=True)
    elif method != "coder":
        raise ValueError(f"method={method!r} needs lipschitz: only 'coder' can estimate it.")
    elif lipschitz_init is not None:
        L_hat = check_number(lipschitz_init, "lipschitz_init", positive=True)
    else:
        L_hat = first_estimate(F, x0)

    if method == "coder":
        steps = coder(F, x0, L_hat, gamma, doubling=lipschitz is None)
    else:
        steps = unextrapolated(F, x0, L_hat, gamma, rng if method == "prcm" else None)
    return _run(steps, F, max_iter, tol, callback)


def solve_finite_sum(
    operator: Callable[[Vector, int, int], ArrayLike],
    x0: ArrayLike,
    *,
    n_terms: int,
    lipschitz: float,
    lipschitz_full: float,
    prox: Prox | None = None,
    blocks: Blocks = None,
    gamma: float = 0.0,
    n_inner: int | None = None,
    mean_operator: Operator | None = None,
    max_iter: int = 1000,
    tol: float | None = 1e-6,
    callback: Callable[[Iterate], object] | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> Result:
    """Solve a monotone problem with ``F = mean_t F_t`` by VR-CODER (Algorithm 2).

    Parameters
    ----------
    operator : callable
        ``operator(x, j, t)`` returns block ``j`` of ``F_t(x)``, for ``t`` in ``range(n_terms)``.
        Every block update draws a fresh ``t`` and makes four calls with it.
    x0 : array-like of shape (d,)
        The starting point, in the domain of ``g``.
    n_terms : int
        The number of terms ``F_t``.
    lipschitz : float
        The paper's ``L_hat``, valid for every term.
    lipschitz_full : float
        The paper's ``L``: a Euclidean Lipschitz constant of every term, over all its blocks.
    prox : callable, default=None
        As in :func:`solve`.
    blocks : list of integer arrays, default=None
        As in :func:`solve`.
    gamma : float, default=0.0
        As in :func:`solve`.
    n_inner : int, default=None
        The paper's ``K``, the cycles over the blocks in one epoch. None is `n_terms`.
    mean_operator : callable, default=None
        ``mean_operator(x, j)`` returns block ``j`` of ``F(x)``. None averages `operator` over all
        terms, which costs `n_terms` Python calls.
    max_iter : int, default=1000
        The most epochs.
    tol : float or None, default=1e-6
        As in :func:`solve`, tested after every epoch.
    callback : callable, default=None
        Called with an :class:`Iterate` after every epoch.
    random_state : int, RandomState or None, default=None
        Seeds the draws of ``t``.

    Returns
    -------
    Result
        The last iterate, the weighted average, the residual and the history.

    Warns
    -----
    ConvergenceWarning
        If `tol` is not met within `max_iter` epochs.

    Examples
    --------
    >>> from sklearn_coder import vi
    >>> points = [1.0, 2.0, 6.0]
    >>> result = vi.solve_finite_sum(
    ...     lambda x, j, t: x[j] - points[t], [0.0], n_terms=3, lipschitz=1, lipschitz_full=1
    ... )
    >>> result.x.round(4)
    array([3.])
    """
    x0 = check_vector(x0, "x0")
    n = check_count(n_terms, "n_terms")
    check_callable(operator, "operator")
    check_callable(mean_operator, "mean_operator", optional=True)

    def term(x: Vector, j: int, t: int) -> Vector:
        return F.checked(operator(read_only(x), j, t), j, f"operator (term {t})")

    def mean(x: Vector, j: int) -> Vector:
        return np.mean([term(x, j, t) for t in range(n)], axis=0)

    F = Oracle(mean if mean_operator is None else mean_operator, prox, blocks, x0.size)
    steps = vr_coder(
        F,
        term,
        x0,
        n=n,
        K=n if n_inner is None else check_count(n_inner, "n_inner"),
        L=check_number(lipschitz_full, "lipschitz_full", positive=True),
        L_hat=check_number(lipschitz, "lipschitz", positive=True),
        gamma=check_number(gamma, "gamma"),
        rng=check_random_state(random_state),
    )
    return _run(steps, F, max_iter, tol, callback)


def _run(
    steps: Iterator[Step],
    F: Oracle,
    max_iter: int,
    tol: float | None,
    callback: Callable[[Iterate], object] | None,
) -> Result:
    """Take steps until the residual meets `tol` or `max_iter` are done."""
    max_iter = check_count(max_iter, "max_iter")
    tol = None if tol is None else check_number(tol, "tol")
    check_callable(callback, "callback", optional=True)

    history = []
    for n_iter, (x, x_average, value, L_hat, A) in enumerate(islice(steps, max_iter), start=1):
        residual = F.residual(x, value)
        history.append((residual, L_hat, A))
        if callback is not None:
            callback(Iterate(x.copy(), x_average.copy(), residual, n_iter, L_hat, A))
        converged = tol is not None and residual <= tol
        if converged:
            break

    if tol is not None and not converged:
        warnings.warn(
            f"The residual is {residual:.3g} after max_iter={max_iter} iterations, above "
            f"tol={tol:.3g}. Raise max_iter or tol; if the residual grows, check the Lipschitz "
            "constant and that the operator is monotone. If it crawls, the constant, or the start "
            "of the search for it, may be far too large.",
            ConvergenceWarning,
            stacklevel=3,
        )
    rows = np.array(history, dtype=HISTORY_FIELDS)
    return Result(x, x_average, residual, n_iter, L_hat, A, converged, rows)
