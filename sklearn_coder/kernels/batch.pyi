from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.lines import Lines

MOST_VECTORS: int

def dot_lines(lines: Lines, vectors: Floats) -> Floats: ...
def combine_lines(lines: Lines, factors: Floats) -> Floats: ...
