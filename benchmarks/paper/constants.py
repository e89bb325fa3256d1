"""Table 1 and Figure 1: the two Lipschitz constants of least squares."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.datasets import load_svmlight_file
from sklearn.preprocessing import normalize

from benchmarks.datasets import load
from sklearn_coder import vi

# (L, L_hat) as printed in the paper's Table 1.
PAPER = {
    "a9a": (15389.6, 10358.8),
    "australian_scale": (340.5, 238.1),
    "madelon": (1992.4, 1269.7),
    "colon-cancer": (9.0, 5.7),
}
FIXED_SIZE = 200
SIZES = range(20, 1001, 20)


def table_1(folder: Path) -> str:
    """Return the table in Markdown."""
    lines = [
        "| data | paper `L` | ours | difference | paper `L_hat` | ours | difference "
        "| ours without each row's first value |",
        "|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for name, printed in PAPER.items():
        X, _ = load(folder, name)
        cells = [name]
        for theirs, ours in zip(printed, vi.lipschitz_constants(normalize(X)), strict=True):
            cells += [f"{theirs:.1f}", f"{ours:.2f}", f"{ours / theirs - 1:+.1%}"]
        L, L_hat = vi.lipschitz_constants(normalize(_without_first_values(folder, name)))
        lines.append("| " + " | ".join([*cells, f"{L:.2f}, {L_hat:.2f}"]) + " |")
    return "\n".join(lines)


def _without_first_values(folder: Path, name: str) -> sparse.csr_matrix:
    """Read a set as a reader would that skips the first value on each line of the file."""
    X, _ = load_svmlight_file(str(folder / f"{name}.gz"))  # `load` forgets which zeros were stored
    X.data[X.indptr[:-1][np.diff(X.indptr) > 0]] = 0.0
    return X


def figure_1(path: Path) -> str:
    """Draw both constants for standard Gaussian data; return the range of their ratio."""
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = [
        ("n", "features d", [(FIXED_SIZE, size) for size in SIZES]),
        ("d", "samples n", [(size, FIXED_SIZE) for size in SIZES]),
    ]
    lines = []
    for axes, (fixed, varied, shapes) in zip(figure.subplots(1, 2), panels, strict=True):
        L, L_hat = np.transpose([vi.lipschitz_constants(rng.standard_normal(s)) for s in shapes])
        axes.plot(SIZES, L, label="$L$")
        axes.plot(SIZES, L_hat, "--", label=r"$\hat L$")
        axes.set(title=f"{fixed} = {FIXED_SIZE}", xlabel=varied, ylabel="constant", ylim=0)
        axes.grid(alpha=0.3)
        axes.legend()
        ratio = L_hat / L
        lines.append(
            f"{fixed} = {FIXED_SIZE}: L_hat / L from {ratio.min():.2f} to {ratio.max():.2f}"
        )
    figure.savefig(path, dpi=110)
    return "\n".join(lines)
