import numpy as np
from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices

class Candidates:
    count: int
    def __init__(
        self,
        correlations: Floats,
        l1: Floats,
        l2: Floats,
        norms: Floats,
        taken: NDArray[np.uint8],
        fraction: float,
        positive: bool,
    ) -> None: ...
    def ties(self, exact: int, fine: int, coarse: int) -> tuple[int, int, int]: ...
    def drop_parallel(self, fingerprints: Floats, digits: int) -> None: ...
    def not_taken(self) -> tuple[Indices, Floats, int]: ...
