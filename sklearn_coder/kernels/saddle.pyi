from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.block_metric import BlockMetric
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.restarts import Restarts

class SaddleCoder:
    passes: int
    restarts: Restarts
    def __init__(
        self,
        rows: Lines,
        offsets: Floats,
        targets: Floats,
        lower: Floats,
        upper: Floats,
        l1: Floats,
        l2: Floats,
        x: Floats,
        u: Floats,
        pulls: Floats,
        primal_steps: Floats,
        dual_steps: Floats,
        lipschitz: float,
        balance: float,
        adaptive: bool,
        means: Floats | None = None,
        softness: Floats | None = None,
        block: BlockMetric | None = None,
    ) -> None: ...
    def run(self, passes: int) -> None: ...
