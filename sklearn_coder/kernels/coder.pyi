from sklearn_coder.arrays import Indices
from sklearn_coder.kernels.quadratic import Quadratic

class Coder:
    lipschitz: float
    pace: float
    shuffle: int
    cautious: bool
    prunes: bool
    by_gap: bool
    first_error: float
    error: float
    violation: float
    def __init__(
        self, model: Quadratic, order: Indices, lipschitz: float, adaptive: bool
    ) -> None: ...
    def restart(self) -> None: ...
    def run(self, passes: float, reduction: float, slowest: float = ...) -> bool: ...
