"""Turning the elastic net's parameters into solver objects, for estimators and paths alike."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import check_array

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.base import options_from
from sklearn_coder.estimators.parameters import draw_seed
from sklearn_coder.estimators.progress import warn
from sklearn_coder.solvers.fits import LeastSquaresFits
from sklearn_coder.solvers.options import Options

# A given Gram matrix must reproduce a product with X this well, which float32 manages.
GRAM_TOLERANCE = 1e-4


def least_squares_options(source: Any) -> Options:
    """Options from `source`'s `precompute`, `selection` and `random_state`, and the usual ones."""
    seed = draw_seed(source.random_state) if source.selection == "random" else None
    is_flag = isinstance(source.precompute, bool | np.bool_)
    return options_from(source, seed, bool(source.precompute) if is_flag else None)


def adopt_gram(fits: LeastSquaresFits, precompute: Any) -> None:
    """Let `fits` iterate on `precompute`, if that is an array and really X's Gram matrix."""
    if isinstance(precompute, str | bool | np.bool_):
        return
    design, n, d = fits.design, fits.design.shape[0], fits.width
    gram: Floats = check_array(precompute, dtype=np.float64, order="C", input_name="precompute") / n
    if gram.shape != (d, d):
        raise ValueError(
            f"precompute must have shape ({d}, {d}), as X's Gram matrix. Got {gram.shape}."
        )
    gram = np.ascontiguousarray(gram[fits.kept][:, fits.kept])
    scales = np.where(design.norms > 0, design.norms, np.inf)
    probe = np.random.default_rng(0).uniform(0.5, 1.5, len(gram)) / scales
    expected = design.rmatvec(fits.weights * design.matvec(probe)) / scales
    if np.linalg.norm(gram @ probe / scales - expected) <= GRAM_TOLERANCE * np.linalg.norm(
        expected
    ):
        fits.gram = gram
    elif design.centred or np.ptp(fits.weights) > 0:
        warn(
            "The Gram matrix given as precompute is not that of the centred, weighted X, so it is "
            "computed anew."
        )
    else:
        raise ValueError("The Gram matrix given as precompute is not X.T @ X.")
