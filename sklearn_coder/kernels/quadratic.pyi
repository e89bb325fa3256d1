from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Quadratic:
    size: int
    work: float
    def count_free(self) -> int: ...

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
    stepped: float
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
    @property
    def is_sparse(self) -> bool: ...
    @property
    def is_sorted(self) -> bool: ...
    @property
    def height(self) -> int: ...
    def lengths(self) -> Indices: ...
    def hold_sum(self, weight: float, leak: float, imbalance: float, price: float) -> None: ...
