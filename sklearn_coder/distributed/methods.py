"""What the margin methods do with a working set that is too large for the client.

With one that fits, each is the method it derives from.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from sklearn_coder.distributed.matrix import DaskMatrix
from sklearn_coder.distributed.saddle import RemoteSaddleCoder
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import Design
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.choose import variant
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.epochs import Sampling
from sklearn_coder.solvers.newton import NewtonMethod
from sklearn_coder.solvers.saddle import LIPSCHITZ_DECAY, SaddleMethod
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.variance_reduced import SaddleVarianceReduced, SmoothVarianceReduced

# A polish over the workers' rows takes about this many round trips. It waits until the passes have
# taken as many, since they often shrink the working set to where it can be polished on the client.
POLISH_TRIPS = 120
# On the workers a pass costs a round trip however small the set, and the rest of a round only a
# few. So a round runs no more than this many passes, or this share of those so far.
ROUND_PASSES, PASS_GROWTH = 30, 0.3


class DaskSubproblem(Subproblem):
    def gather(self) -> Design[Any]:
        """The set's entries: on the client if they fit, and else in a copy on the workers."""
        design, features = self.problem.design, self.features
        assert isinstance(design.matrix, DaskMatrix)
        if design.matrix.can_gather(features, self.samples):
            return super().gather()
        return Design(*design.matrix.select(features, self.samples, design.offsets[features]))


class DaskSaddleMethod(SaddleMethod):
    loss: PiecewiseLinear
    subproblem_type = DaskSubproblem
    _trips = _unpolished_trips = 0

    def run(self, sub: Subproblem, passes: int) -> None:
        matrix: Any = sub.matrix
        if not matrix.is_remote:
            super().run(sub, passes)
            return
        coder = RemoteSaddleCoder(
            *(sub, matrix, self.loss, self.metric(sub), self.x, self.u),
            *(LIPSCHITZ_DECAY * self.lipschitz, self.balance),
        )
        trips = min(passes, max(ROUND_PASSES, int(PASS_GROWTH * self._trips)))
        self.x[:], self.u[:] = coder.run(trips)
        self.keep_steps(coder.restarts)
        self._trips += trips
        self._unpolished_trips += trips
        self.work -= (passes - trips) * matrix.nnz  # The caller counts all it asked for.

    def iterate(self, status: Status) -> Point:
        point = super().iterate(status)
        if not self.options.polish:
            self._free_copy()
        return point

    def polish(self, status: Status, point: Point) -> Point:
        assert self.subproblem is not None
        if not self.subproblem.matrix.is_remote or self._unpolished_trips >= POLISH_TRIPS:
            work, point = self.work, super().polish(status, point)
            if self.work > work:
                self._unpolished_trips = 0
        self._free_copy()
        return point

    def _free_copy(self) -> None:
        """The certificate reads all of X next, which the set's copy may have pushed to disk."""
        self.subproblem = None


def _warn_if_set(sampling: Sampling) -> None:
    if sampling != Sampling():
        warnings.warn(
            "batch_size and n_blocks have no effect while the working set is too large for the "
            "client under scikit-learn's working_memory: those rounds run CODER, not VR-CODER.",
            UserWarning,
            stacklevel=2,
        )


class DaskSaddleVarianceReduced(DaskSaddleMethod, SaddleVarianceReduced):
    """A mini-batch is not worth a round trip, so on the workers the passes are CODER's."""

    def run(self, sub: Subproblem, passes: int) -> None:
        if sub.matrix.is_remote:
            _warn_if_set(self.sampler.sampling)
        super().run(sub, passes)


class DaskSmoothVarianceReduced(SmoothVarianceReduced):
    """Without the columns on the client, CODER runs on weighted Gram matrices from the workers."""

    def iterate(self, status: Status) -> Point:
        matrix = self.problem.design.matrix
        assert isinstance(matrix, DaskMatrix)
        self._gathered = matrix.can_gather(self.features.columns, np.arange(matrix.shape[0]))
        if self._gathered:
            return super().iterate(status)
        _warn_if_set(self.sampler.sampling)
        return NewtonMethod.iterate(self, status)

    def polish(self, status: Status, point: Point) -> Point:
        return super().polish(status, point) if self._gathered else point


_VARIANTS: dict[type[Method], type[Method]] = {
    SaddleMethod: DaskSaddleMethod,
    SaddleVarianceReduced: DaskSaddleVarianceReduced,
    SmoothVarianceReduced: DaskSmoothVarianceReduced,
}


@variant.register
def _on_dask(matrix: DaskMatrix, method: type[Method]) -> Any:
    return _VARIANTS.get(method, method)
