from sklearn_coder.arrays import Floats, Indices

class BlockMetric:
    def __init__(self, coordinates: Indices, matrix: Floats, means: Floats) -> None: ...
