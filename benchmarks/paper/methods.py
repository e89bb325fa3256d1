"""The five methods of Figure 2, specialised to the SVM with one block per coordinate.

The features' part of the operator reads only the dual vector, and the samples' part only the
weights. So a cyclic pass is two vector updates, with the iterates of `sklearn_coder.vi`, which
tests/vi/test_paper_methods.py checks. Every method starts from zero and yields
``(passes, w, w_average)`` for ever. The dual vector ``v`` lies in ``[-1, 0]``.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

try:
    from numba import njit
except ImportError:  # The loops give the same numbers in plain Python, which is enough for tests.

    def njit(function: Callable) -> Callable:
        return function


Run = Iterator[tuple[int, np.ndarray, np.ndarray]]


class SVM(NamedTuple):
    """``min_w sum(max(0, 1 - A w)) + l1 ||w||_1 + l2 / 2 ||w||^2``; row i of A is ``y_i X_i``."""

    A: sparse.csr_matrix
    l1: float
    l2: float

    def objective(self, w: np.ndarray) -> float:
        hinge = np.maximum(1 - self.A @ w, 0).sum()
        return hinge + self.l1 * np.abs(w).sum() + self.l2 / 2 * (w @ w)


def coder(svm: SVM, L_hat: float, extrapolate: bool = True) -> Run:
    """Algorithm 1. Only the features have an extrapolation term, because they come first."""
    A, l1, l2 = svm
    AT = A.T.tocsr()
    n, d = A.shape
    a = 1 / (2 * L_hat)
    z_w, p_old, w_sum, z_v, v = np.zeros(d), np.zeros(d), np.zeros(d), np.zeros(n), np.zeros(n)
    for k in count(1):
        p = AT @ v
        z_w += a * (2 * p - p_old if extrapolate else p)
        w = _shrink(-z_w, k * a, l1, l2)
        z_v += a * (1 - A @ w)
        v = np.clip(-z_v, -1, 0)
        p_old = p
        w_sum += w
        yield k, w, w_sum / k


def pccm(svm: SVM, L_hat: float) -> Run:
    """Algorithm 1 without extrapolation."""
    return coder(svm, L_hat, extrapolate=False)


def prcm(svm: SVM, L_hat: float, seed: int = 0) -> Run:
    """PCCM on ``d + n`` coordinates drawn with replacement in every pass."""
    A, l1, l2 = svm
    n, d = A.shape
    M = sparse.bmat([[None, A.T], [-A, None]], format="csr")
    rng = np.random.RandomState(seed)
    x, z, step_sums, w_sum = np.zeros(d + n), np.zeros(d + n), np.zeros(d + n), np.zeros(d)
    for k in count(1):
        draws = rng.randint(d + n, size=d + n)
        _prcm_pass(M.indptr, M.indices, M.data, draws, x, z, step_sums, 0.5 / L_hat, l1, l2, d)
        w_sum += x[:d]
        yield k, x[:d].copy(), w_sum / k


def rapd(svm: SVM, constant: float, seed: int = 0) -> Run:
    """The randomised accelerated primal-dual method of Hamedani, Jalilzadeh, Aybat and Shanbhag.

    A step moves the whole dual vector by ``1 / (d * constant)`` and then one random weight by
    ``1 / constant``. A pass is ``d`` steps.
    """
    A, l1, l2 = svm
    n, d = A.shape
    AT = A.T.tocsr()
    rng = np.random.RandomState(seed)
    w, w_sum, v, margins, change = np.zeros(d), np.zeros(d), np.zeros(n), np.zeros(n), np.zeros(n)
    for k in count(1):
        state = w, w_sum, v, margins, change
        draws = rng.randint(d, size=d)
        _rapd_pass(AT.indptr, AT.indices, AT.data, draws, state, 1 / constant, l1, l2)
        yield k, w.copy(), w_sum / (k * d)


def vr_coder(svm: SVM, L: float, draws: Iterator[tuple] | None = None) -> Run:
    """Algorithm 2 with ``K = n`` and ``L_hat = L``. An epoch counts as two passes, as in the paper.

    Term ``t`` is ``n`` times sample ``t``'s share of the operator. `draws` is as `_vr_draws`.
    """
    A, l1, l2 = svm
    n, d = A.shape
    dense = A.toarray()
    a, beta = n**0.5 / (8 * L), 2 * L / n**0.5
    w, z_w, w_hat, w_total = (np.zeros(d) for _ in range(4))
    v, z_v, v_old, v_hat = (np.zeros(n) for _ in range(4))
    for s, (terms, hits) in enumerate(_vr_draws(n, d) if draws is None else draws):
        w_start, v_start, w_sum, v_sum = w.copy(), v.copy(), np.zeros(d), np.zeros(n)
        primal = w, z_w, w_sum, w_hat, A.T @ v_hat
        dual = v, z_v, v_sum, v_hat, 1 - A @ w_hat, v_old
        _vr_epoch(dense, terms, hits, primal, dual, s * a, a / n, beta, l1, l2)
        w_hat, v_hat = (w_sum - w + w_start) / n, (v_sum - v + v_start) / n
        w_total += w_sum / n
        yield 2 * (s + 1), w.copy(), w_total / (s + 1)


def _vr_draws(n: int, d: int, seed: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each epoch's draws: ``terms[k, j]`` for weight ``j`` in inner step ``k``, and `hits`.

    Dual coordinate ``i`` appears in term ``i`` alone, so all that matters of its draw is whether
    it was ``i``. `hits` lists in order the ``k * n + i`` where it was, each with chance ``1 / n``.
    """
    rng = np.random.default_rng(seed)
    while True:
        hits = rng.choice(n * n, size=rng.binomial(n * n, 1 / n), replace=False)
        yield rng.integers(n, size=(n, d)), np.sort(hits)


@njit
def _shrink(u, tau, l1, l2):
    return np.sign(u) * np.maximum(np.abs(u) - tau * l1, 0.0) / (1 + tau * l2)


@njit
def _prcm_pass(indptr, indices, data, draws, x, z, step_sums, a, l1, l2, d):
    for j in draws:
        p = 0.0 if j < d else 1.0
        for entry in range(indptr[j], indptr[j + 1]):
            p += data[entry] * x[indices[entry]]
        z[j] += a * p
        step_sums[j] += a
        x[j] = _shrink(-z[j], step_sums[j], l1, l2) if j < d else min(max(-z[j], -1.0), 0.0)


@njit
def _rapd_pass(indptr, indices, data, draws, state, step, l1, l2):
    w, w_sum, v, margins, change = state
    d = w.size
    for j in draws:
        for i in range(v.size):
            v[i] = min(max(v[i] + step / d * (margins[i] + d * change[i] - 1), -1.0), 0.0)
            change[i] = 0.0
        gradient = 0.0
        for entry in range(indptr[j], indptr[j + 1]):
            gradient += data[entry] * v[indices[entry]]
        moved = _shrink(w[j] - step * gradient, step, l1, l2)
        for entry in range(indptr[j], indptr[j + 1]):
            change[indices[entry]] = data[entry] * (moved - w[j])
            margins[indices[entry]] += change[indices[entry]]
        w[j] = moved
        w_sum += w


@njit
def _vr_epoch(A, terms, hits, primal, dual, A_old, step, beta, l1, l2):
    """One epoch; `step` is ``a / K``, and the two ``z`` are the paper's divided by ``K``."""
    w, z_w, w_sum, w_hat, mu_w = primal
    v, z_v, v_sum, v_hat, mu_v, v_old = dual
    n, d = A.shape
    hit = 0
    for k in range(n):
        for j in range(d):
            t = terms[k, j]
            sampled = n * A[t, j] * (v[t] - v_hat[t] + v[t] - v_old[t])
            z_w[j] += step * (sampled + mu_w[j] + beta * (w[j] - w_hat[j]))
            w[j] = _shrink(-z_w[j], A_old + step * (k + 1), l1, l2)
            w_sum[j] += w[j]
        while hit < hits.size and hits[hit] // n == k:
            i = hits[hit] % n
            for j in range(d):
                z_v[i] -= step * n * A[i, j] * (w[j] - w_hat[j])
            hit += 1
        for i in range(n):
            v_old[i] = v[i]
            z_v[i] += step * (mu_v[i] + beta * (v[i] - v_hat[i]))
            v[i] = min(max(-z_v[i], -1.0), 0.0)
            v_sum[i] += v[i]
