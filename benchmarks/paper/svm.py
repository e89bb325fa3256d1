"""Figure 2: objective error against data passes for two SVMs on a1a."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Memory
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize, sparse

from benchmarks.datasets import load
from benchmarks.paper import methods
from benchmarks.paper.methods import SVM
from sklearn_coder import L1SVMCODER, vi

# The paper's weights (l1, l2), which stand beside the mean of the hinge losses.
PENALTIES = {"L1": (1e-4, 0.0), "elastic net": (1e-4, 1e-4)}
METHODS = {
    "CODER": methods.coder,
    "VR-CODER": methods.vr_coder,
    "PCCM": methods.pccm,
    "PRCM": methods.prcm,
    "RAPD": methods.rapd,
}
GRID = (8.0, 16.0, 32.0, 64.0, 128.0, 256.0)
# A run of VR-CODER costs more than those of all the others together, so it skips the low end.
GRIDS = dict.fromkeys(METHODS, GRID) | {"VR-CODER": GRID[2:]}
PASSES = 2000
ESTIMATOR = "L1SVMCODER(polish=False)"
# Tight enough that the estimator's curve ends below the plot or beyond the budget.
ESTIMATOR_TOL = 1e-7
SMALLEST_ERROR = 1e-6


class Curve(NamedTuple):
    """Objectives, in the paper's scale, at the averaged and the last iterate."""

    passes: np.ndarray
    average: np.ndarray
    last: np.ndarray


def trace(method: Callable[..., methods.Run], svm: SVM, constant: float, budget: int) -> Curve:
    """Run a method for `budget` passes, and measure it after every second one."""
    rows = []
    for passes, w, w_average in method(svm, constant):
        if passes % 2 == 0:
            rows.append((passes, svm.objective(w_average), svm.objective(w)))
        if passes >= budget:
            break
    passes, average, last = np.transpose(rows)
    return Curve(passes, average / svm.A.shape[0], last / svm.A.shape[0])


def optimum(svm: SVM) -> float:
    """Return the optimal value from SciPy's solvers on the dual, in the paper's scale."""
    A, l1, l2 = svm
    n, d = A.shape
    if l2 == 0:
        constraints = sparse.vstack([A.T, -A.T])
        return (
            -optimize.linprog(-np.ones(n), constraints, np.full(2 * d, l1), bounds=(0, 1)).fun / n
        )

    def negative_dual(alpha: np.ndarray) -> tuple[float, np.ndarray]:
        correlation = A.T @ alpha
        w = (correlation - np.clip(correlation, -l1, l1)) / l2
        return l2 / 2 * (w @ w) - alpha.sum(), A @ w - 1

    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 10**5, "maxfun": 10**5}
    best = optimize.minimize(
        negative_dual,
        np.zeros(n),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, 1)] * n,
        options=options,
    )
    return -best.fun / n


def estimator_curve(X: sparse.csr_matrix, y: np.ndarray, l1: float, l2: float) -> Curve:
    """Fit the estimator to the same problem; its objective is the paper's over ``l1 + l2``."""
    penalty = {"penalty": "elasticnet", "l1_ratio": l1 / (l1 + l2)} if l2 else {"penalty": "l1"}
    model = L1SVMCODER(
        C=1 / (len(y) * (l1 + l2)), fit_intercept=False, polish=False, tol=ESTIMATOR_TOL, **penalty
    )
    history = model.fit(X, y).history_
    objective = history["objective"] * (l1 + l2)
    return Curve(history["passes"], objective, objective)


def figure_2(folder: Path, path: Path, cache: Path | None) -> str:
    """Tune every method, draw the best curves and return the tables in Markdown."""
    X, y = load(folder, "a1a")
    A = sparse.csr_matrix(sparse.diags(y) @ X)
    cached_trace = Memory(cache, verbose=0).cache(trace)
    L, L_hat = vi.affine_lipschitz_constants(sparse.bmat([[None, A.T], [-A, None]]))
    report = [f"For the sum of the hinge losses, L = {L:.1f} and L_hat = {L_hat:.1f}."]

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, (title, (l1, l2)) in zip(figure.subplots(1, 2), PENALTIES.items(), strict=True):
        svm = SVM(A, len(y) * l1, len(y) * l2)
        grid = {}
        for name, method in METHODS.items():
            print(f"tuning {name}, {title}", file=sys.stderr)
            grid[name] = {c: cached_trace(method, svm, c, PASSES) for c in GRIDS[name]}
        best = optimum(svm)
        estimator = estimator_curve(X, y, l1, l2)
        _draw(axes, title, grid, estimator, best)
        report += [f"{title}: optimum {best:.8f}", _table(grid, estimator, best)]
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(path, dpi=110)
    return "\n\n".join(report)


def _tuned(curves: dict[float, Curve]) -> float:
    """Return the constant whose averaged iterate ends lowest."""
    return min(curves, key=lambda constant: curves[constant].average[-1])


def _draw(axes: Axes, title: str, grid: dict, estimator: Curve, best: float) -> None:
    for name, curves in grid.items():
        curve = curves[_tuned(curves)]
        axes.plot(curve.passes, curve.average - best, linewidth=1.1, label=name)
    axes.plot(estimator.passes, estimator.last - best, "k.-", label=ESTIMATOR)
    axes.set(title=title, xlabel="data passes", ylabel="objective error", yscale="log")
    axes.set(xlim=(0, PASSES), ylim=(SMALLEST_ERROR, 1))
    axes.grid(alpha=0.3)


def _table(grid: dict, estimator: Curve, best: float) -> str:
    """The error at the end of the budget for every constant, with the tuned one in bold."""
    lines = [
        "| constant | " + " | ".join(f"{c:g}" for c in GRID) + " | last iterate |",
        "|---|" + "--:|" * (len(GRID) + 1),
    ]
    for name, curves in grid.items():
        tuned = _tuned(curves)
        cells = {c: f"{curves[c].average[-1] - best:.1e}" if c in curves else "" for c in GRID}
        cells[tuned] = f"**{cells[tuned]}**"
        last = curves[tuned].last[-1] - best
        lines.append(f"| {name} | {' | '.join(cells.values())} | {last:.1e} |")
    row = np.flatnonzero(estimator.passes <= PASSES)[-1]
    lines.append(
        f"\n{ESTIMATOR}: error {estimator.last[row] - best:.1e} after {estimator.passes[row]:.0f} "
        f"passes; it stops at {estimator.last[-1] - best:.1e} after {estimator.passes[-1]:.0f}."
    )
    return "\n".join(lines)
