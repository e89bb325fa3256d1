from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Pivots:
    count: int
    work: float
    is_unbounded: bool
    def __init__(
        self,
        rows: Lines,
        columns: Lines,
        lower: Floats,
        upper: Floats,
        slack: Floats,
        metric: Floats,
        residual: Floats,
        dual: Floats,
        lengths: Floats,
        members: Indices,
        free: Indices,
        inverse: Floats,
        count: int,
    ) -> None: ...
    def run(self, most_work: float) -> bool: ...
