from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.cholesky import SupportNewton
from sklearn_coder.kernels.coder import Coder

def follow(
    coder: Coder, newton: SupportNewton, strengths: Floats, reduction: float, most_steps: int
) -> Floats: ...
def solve_each(
    coder: Coder,
    newton: SupportNewton,
    gradients: Floats,
    points: Floats,
    reduction: float,
    most_steps: int,
) -> Floats: ...
