import numpy as np
from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices

def value(coef: Floats, l1: Floats, l2: Floats) -> float: ...
def conjugates(
    coef: Floats,
    correlations: Floats,
    l1: Floats,
    l2: Floats,
    norms: Floats,
    noise: float,
    positive: bool,
) -> tuple[float, float, float]: ...
def along_path(
    coefs: Floats,
    correlations: Floats,
    strengths: Floats,
    l1: Floats,
    l2: Floats,
    norms: Floats,
    noise: float,
    positive: bool,
) -> Floats: ...
def candidates(
    correlations: Floats,
    l1: Floats,
    norms: Floats,
    taken: NDArray[np.uint8],
    fraction: float,
    positive: bool,
) -> tuple[Indices, Floats, int]: ...
