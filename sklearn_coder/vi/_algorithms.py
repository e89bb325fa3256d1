"""The paper's algorithms, in its letters and with its step numbers.

Each is a generator that yields after every pass or epoch and never stops. A name ending in
``_old`` carries the index ``k - 1`` (or ``s - 1``), and ``S`` is the index set of block ``j``.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ._checks import Vector
from ._oracle import Oracle, norm

# With gamma > 0, A_k grows geometrically. Scaling a_k, A_k and z_k together changes only the weight
# of 1/2 ||x - x0||^2 against A_k g, which at 1e-50 is lost in rounding.
MAX_GAMMA_A = 1e50

# Near a solution both sides of Algorithm 3's test are rounding noise, which must not double L_hat.
# This is in units of the oracle's `epsilon`.
ROUNDING = 16


class Step(NamedTuple):
    """The state after a pass or an epoch."""

    x: Vector
    x_average: Vector
    value: Vector  # F(x)
    L_hat: float
    A: float


def coder(F: Oracle, x0: Vector, L_hat: float, gamma: float, *, doubling: bool) -> Iterator[Step]:
    """Algorithm 1, or with `doubling` Algorithm 3 from ``L_hat_0 = L_hat``."""
    x_old, x_average, z_old = x0, x0, np.zeros_like(x0)
    F_old = p_old = F.full(x0)
    a_old = A_old = 0.0
    while True:
        a = (1 + gamma * A_old) / (2 * L_hat)  # step 4
        A = A_old + a
        x, z, p = x_old.copy(), z_old.copy(), np.empty_like(x0)
        for j, S in enumerate(F.blocks):
            p[S] = F.block(x, j)  # step 6
            q = p[S] + a_old / a * (F_old[S] - p_old[S])  # step 7
            z[S] += a * q  # step 8
            x[S] = F.prox(x0[S] - z[S], A, j)  # step 9
        F_x = F.full(x)

        if doubling and not _is_lipschitz(L_hat, x, x_old, F_x, p, F.epsilon):
            L_hat *= 2
            continue  # redo the pass: no name ending in _old has changed

        x_average = x_average + a / A * (x - x_average)
        yield Step(x, x_average, F_x, L_hat, A)
        c = _rescaling(gamma, A)
        x_old, F_old, p_old, z_old, a_old, A_old = x, F_x, p, c * z, c * a, c * A


def unextrapolated(
    F: Oracle, x0: Vector, L_hat: float, gamma: float, rng: np.random.RandomState | None
) -> Iterator[Step]:
    """PCCM, which is Algorithm 1 with ``q = p``; or with `rng` PRCM, which draws its blocks."""
    m = len(F.blocks)
    x, x_average, z = x0.copy(), x0, np.zeros_like(x0)
    A = 0.0
    # The weight of g^j must be the sum of the steps that z^j has received, or PRCM would aim at a
    # problem with another penalty. In cyclic order that sum is A.
    A_block = np.zeros(m)
    while True:
        a = (1 + gamma * A) / (2 * L_hat)
        A += a
        for j in range(m) if rng is None else rng.randint(m, size=m).tolist():
            S = F.blocks[j]
            z[S] += a * F.block(x, j)
            A_block[j] += a
            x[S] = F.prox(x0[S] - z[S], A_block[j], j)

        x_average = x_average + a / A * (x - x_average)
        yield Step(x, x_average, F.full(x), L_hat, A)
        c = _rescaling(gamma, A)
        z, A, A_block = c * z, c * A, c * A_block


def vr_coder(
    F: Oracle,
    F_t: Callable[[Vector, int, int], Vector],
    x0: Vector,
    *,
    n: int,
    K: int,
    L: float,
    L_hat: float,
    gamma: float,
    rng: np.random.RandomState,
) -> Iterator[Step]:
    """Algorithm 2."""
    tau = min(K**0.5 / (8 * L), K / (8 * L_hat))
    beta = 2 * L / K**0.5
    a, a_old, A_old = tau, 0.0, 0.0
    # While block j is updated, x is y_{s,k,j} and y_old is y_{s,k-1,j}.
    x, y_old, z = x0.copy(), x0.copy(), np.zeros_like(x0)
    x_hat = x_average = x0
    while True:
        mu = F.full(x_hat)  # step 4
        x_start, x_sum = x.copy(), np.zeros_like(x0)
        for k in range(1, K + 1):
            x_old = x.copy()
            for j, S in enumerate(F.blocks):
                t = rng.randint(n)  # step 9
                q = (  # step 10
                    F_t(x, j, t)
                    - F_t(x_hat, j, t)
                    + mu[S]
                    + a_old / a * (F_t(x_old, j, t) - F_t(y_old, j, t))
                    + beta * (x_old[S] - x_hat[S])
                )
                z[S] += a * q  # step 11
                x[S] = F.prox(x0[S] - z[S] / K, A_old + a * k / K, j)  # step 12
                y_old[S] = x_old[S]
            x_sum += x
            a_old = a  # step 5: only the first inner step sees the last epoch's a

        A = A_old + a
        x_hat = (beta * (x_sum - x + x_start) + gamma * x_sum) / (K * (beta + gamma))  # step 16
        x_average = x_average + a / A * (x_sum / K - x_average)
        yield Step(x, x_average, F.full(x), L_hat, A)
        c = _rescaling(gamma, A)
        z, a_old, A_old = c * z, c * a, c * A
        a = min((1 + gamma / beta) * a_old, (1 + A_old * gamma) * tau)  # step 15


def first_estimate(F: Oracle, x0: Vector) -> float:
    """Return an ``L_hat_0`` for Algorithm 3: the ratio in its test along one trial move.

    The ratio cannot exceed ``L_hat``, which matters because Algorithm 3 never lowers its estimate.
    """
    F_0 = F.full(x0)
    x, p = x0.copy(), np.empty_like(x0)
    for j, S in enumerate(F.blocks):
        p[S] = F.block(x, j)
        x[S] = F.prox(x0[S] - F_0[S], 1.0, j)
    change, distance = norm(F.full(x) - p), norm(x - x0)
    return change / distance if change > 0 and distance > 0 else 1.0


def _is_lipschitz(
    L_hat: float, x: Vector, x_old: Vector, F_x: Vector, p: Vector, epsilon: float
) -> bool:
    """Algorithm 3's test, up to the rounding error in a value of ``F``."""
    noise = ROUNDING * epsilon * (L_hat * norm(x) + norm(F_x))
    if not np.isfinite(4 * L_hat + noise):  # the next trial would divide by 4 L_hat
        raise ValueError(
            "The estimate of the Lipschitz constant overflowed: the operator is not Lipschitz "
            "continuous, or the iterates diverged because it is not monotone."
        )
    return norm(F_x - p) <= L_hat * norm(x - x_old) + noise


def _rescaling(gamma: float, A: float) -> float:
    """Return the factor that brings ``gamma * A`` down to `MAX_GAMMA_A`."""
    return MAX_GAMMA_A / max(gamma * A, MAX_GAMMA_A)
