from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.quadratic import ResidualQuadratic

def loads(model: ResidualQuadratic) -> Floats: ...

class HeavyRows:
    def __init__(self, model: ResidualQuadratic, rows: Indices) -> None: ...
