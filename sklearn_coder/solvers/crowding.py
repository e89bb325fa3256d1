"""How near a squared hinge's least-squares models are to being singular.

They see only the samples inside the margin. Under a pure L1 penalty, some optimum has no more
features than those.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import Loss

# From this crowding on, the samples outside the margin cut a model's steps short.
CROWDED = 0.9
# A pure L1 model this crowded is far from done, however little its last step promised.
OVERCROWDED = 1.25
# And at this crowding, the rest of a round's models would mostly drop features one by one.
JAMMED = 1.5


def crowding(loss: Loss, coef: Floats, margins: Floats) -> float:
    """The features in the model per sample inside the margin."""
    support = np.count_nonzero(coef != 0)
    inside = np.count_nonzero((loss.targets * margins < 1) & (loss.weights > 0))
    return float(support / inside if inside else support and np.inf)
