from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Quadratic:
    size: int
    work: float

class GramQuadratic(Quadratic):
    def __init__(
        self,
        gram: Floats,
        gradient: Floats,
        x: Floats,
        curvature: Floats,
        l1: Floats,
        l2: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None: ...

class ResidualQuadratic(Quadratic):
    def __init__(
        self,
        lines: Lines,
        members: Indices,
        offsets: Floats,
        coupling: float,
        gradient: Floats,
        x: Floats,
        curvature: Floats,
        l1: Floats,
        l2: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None: ...

class Coder:
    lipschitz: float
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
