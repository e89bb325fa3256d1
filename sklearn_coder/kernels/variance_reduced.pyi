from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Derivative:
    def __init__(
        self, intercepts: Floats, slopes: Floats, lower: Floats, upper: Floats, logistic: bool
    ) -> None: ...

class VarianceReducedCoder:
    def __init__(
        self,
        rows: Lines,
        offsets: Floats,
        l1: Floats,
        l2: Floats,
        steps: Floats,
        importance: Floats,
        edges: Indices,
        x: Floats,
    ) -> None: ...
    def restart(self) -> None: ...
    def epoch(
        self,
        derivative: Derivative,
        snapshot: Floats,
        snapshot_duals: Floats,
        snapshot_gradient: Floats,
        samples: Indices,
        weight: float,
        beta: float,
    ) -> Floats: ...
