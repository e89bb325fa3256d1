from enum import IntEnum

class Verdict(IntEnum):
    GO_ON = 0
    RESTART = 1
    REBALANCE = 2
    TAKE_BACK = 3

def rebalanced(
    balance: float, primal_squared: float, dual_squared: float, say: float = 1
) -> float: ...

class Restarts:
    lipschitz: float
    balance: float
    run_length: int
    horizon: float
    def __init__(self, lipschitz: float, balance: float) -> None: ...
    def verdict(self, primal: float, dual: float, cross: float) -> Verdict: ...
    def rebalance(self, primal: float, dual: float) -> None: ...
