from sklearn_coder.arrays import Floats

class Barrier:
    dual: Floats
    weights: Floats
    drive: Floats
    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        softness: Floats,
        residual: Floats,
        slack: Floats,
        price: Floats,
    ) -> None: ...
    def linearise(self) -> tuple[float, float]: ...
    def direct(self, change: Floats) -> tuple[float, float]: ...
    def correct(self, slack_step: float, price_step: float, complementarity: float) -> None: ...
    def advance(self, slack_step: float, price_step: float, change: Floats) -> None: ...
