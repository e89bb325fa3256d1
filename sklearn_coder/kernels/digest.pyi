import numpy as np
from numpy.typing import NDArray

def digest(data: NDArray[np.uint8]) -> tuple[int, ...]: ...
