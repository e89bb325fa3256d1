from sklearn_coder.arrays import Indices
from sklearn_coder.kernels.quadratic import ResidualQuadratic

class LongColumns:
    def __init__(
        self, model: ResidualQuadratic, coordinates: Indices, damping: float, panel_rows: int
    ) -> None: ...
