"""Fit each main estimator at its defaults on every data set that suits it.

Prints the time and the duality gap of each fit. Exits with an error if a fit warns, or if
L1SVMCODER misses one of the two known optima on a1a.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.datasets import Matrix

# The least of mean(hinge) + l1 |w|_1 + l2 / 2 |w|^2 on a1a, without an intercept, by (l1, l2).
# The first is from HiGHS and Clarabel, the second from Clarabel.
A1A_OPTIMA = {(1e-4, 0.0): 0.32752654, (1e-4, 1e-4): 0.33094806}
# They are rounded to eight decimals, and the fits stop at a gap of about 3e-9.
A1A_TOLERANCE = 2e-8


def fit(label: str, model: Any, X: Matrix, y: np.ndarray) -> list[str]:
    """Fit `model`, print a line about it, and return the warnings it raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        model.fit(X, y)
        seconds = time.perf_counter() - start
    label = f"{label:<20}{type(model).__name__:<19}"
    print(
        f"{label}{seconds:>9.3f}{np.max(model.dual_gap_):>11.2e}{np.max(model.n_iter_):>8}"
        f"{np.count_nonzero(model.coef_):>11}{'  WARNED' if caught else ''}",
        flush=True,
    )
    return [f"{label}{warning.category.__name__}: {warning.message}" for warning in caught]


def suitable_estimators(y: np.ndarray) -> Iterator[Any]:
    """Yield the estimators for a target. Labels serve as a regression target too."""
    from sklearn_coder import L1SVMCODER, ElasticNetCODER, VRCODERClassifier

    yield ElasticNetCODER()
    if datasets.is_classification(y):
        yield L1SVMCODER()
        yield VRCODERClassifier()


def check_a1a(X: Matrix, y: np.ndarray) -> list[str]:
    """Solve the two problems of the CODER paper's experiment, and return what went wrong."""
    from sklearn_coder import L1SVMCODER

    faults = []
    for (l1, l2), optimum in A1A_OPTIMA.items():
        model = L1SVMCODER(C=1 / (len(y) * (l1 + l2)), fit_intercept=False, tol=1e-8)
        if l2:
            model.set_params(penalty="elasticnet", l1_ratio=l1 / (l1 + l2))
        faults += fit(f"a1a, l2={l2:g}", model, X, y)
        coef = model.coef_.ravel()
        hinge = np.maximum(1 - y * (X @ coef), 0).mean()
        objective = hinge + l1 * np.abs(coef).sum() + l2 / 2 * (coef @ coef)
        outcome = f"a1a, l1={l1:g}, l2={l2:g}: objective {objective:.8f}, optimum {optimum:.8f}"
        print(outcome)
        if not abs(objective - optimum) <= A1A_TOLERANCE:
            faults.append(outcome)
    return faults


def main() -> None:
    """Run every fit, then fail if any went wrong."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.defaults", description=__doc__)
    parser.add_argument("data", type=Path, help="folder of NAME.gz svmlight files")
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="only these data sets")
    options = parser.parse_args()
    try:
        names = datasets.available(options.data)
    except FileNotFoundError as error:
        parser.error(str(error))
    if unknown := set(options.sets or ()) - set(names):
        parser.error(f"no set {', '.join(unknown)}; choose from {', '.join(names)}")
    names = options.sets or names

    print(f"{'data':<20}{'estimator':<19}{'seconds':>9}{'gap':>11}{'rounds':>8}{'non-zeros':>11}")
    faults = []
    for name in names:
        X, y = datasets.load(options.data, name)
        for model in suitable_estimators(y):
            faults += fit(name, model, X, y)
    if "a1a" in names:
        faults += check_a1a(*datasets.load(options.data, "a1a"))
    else:
        print("The known optima were not checked: a1a is not among the sets.")
    if faults:
        raise SystemExit("\n".join(["Failed:", *faults]))
    print("No fit warned.")


if __name__ == "__main__":
    main()
