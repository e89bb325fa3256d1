"""The passes of `kernels.saddle`, with the samples' half of each on the workers.

Each chunk has its own block of the dual. A pass sends it x, and gets back one sum over the chunks:
the change of A'u, and three numbers. The features' half and the restarts run on the client.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from distributed import Future

from sklearn_coder.arrays import Floats
from sklearn_coder.distributed import chunks
from sklearn_coder.distributed.matrix import DaskMatrix
from sklearn_coder.kernels.drag import find_drag
from sklearn_coder.kernels.restarts import Restarts, Verdict
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.metric import Metric
from sklearn_coder.solvers.subproblem import Subproblem

# The scheduler keeps every task that a lost block would be recomputed from. After this many passes
# the blocks go through the client, which ends that chain.
LONGEST_CHAIN = 200


class Block(NamedTuple):
    """A chunk's dual after a pass, where that pass began, and where the run began."""

    u: Floats
    start: Floats
    anchor: Floats
    #: The chunk's terms of the pass's sum.
    report: tuple[Any, ...] = ()


def hold(chunk: Any, *vectors: Floats | float) -> Floats:
    """Leave vectors beside their chunk, as the rows of an array."""
    return np.array([chunks.unpacked(vector, chunk) for vector in vectors])


def move_samples(
    chunk: Any, terms: Floats, last: Any, x: Floats, shift: float, size: float, pull: float | None
) -> Block:
    """Step in the chunk's dual: from Halpern's point, or from `last` if `pull` is None."""
    matrix, (targets, lower, upper, steps) = LocalMatrix.wrap(chunk), terms
    u, start, anchor = last[:3]
    start, anchor = (u, u) if pull is None else (reflected(start, u, anchor, pull), anchor)
    u = np.clip(start + size * steps * (targets + shift - matrix.matvec(x)), lower, upper)
    moved, travelled = u - start, u - anchor
    squares = moved @ (moved / steps), travelled @ (travelled / steps)
    return Block(u, start, anchor, (matrix.rmatvec(moved), moved.sum(), *squares))


def reflected(point: Floats, image: Floats, anchor: Floats, pull: float) -> Floats:
    mirrored = 2 * image - point
    return mirrored + pull * (anchor - mirrored)


def report(block: Block) -> tuple[Any, ...]:
    return block.report


def duals(block: Block, count: int) -> Floats:
    return np.array(block[:count])


class RemoteSaddleCoder:
    """The iteration on `sub`, whose rows are `matrix`, from the point `x` and `u`."""

    def __init__(
        self,
        sub: Subproblem,
        matrix: DaskMatrix,
        loss: PiecewiseLinear,
        metric: Metric,
        x: Floats,
        u: Floats,
        lipschitz: float,
        balance: float,
    ) -> None:
        self.sub, self.matrix, self.restarts = sub, matrix, Restarts(lipschitz, balance)
        self.steps, dual_steps, self.means, *_ = metric
        self.terms = self._hold(loss.targets, loss.lower, loss.upper, dual_steps)
        self.blocks = self._hold(u, *np.zeros((2, len(u))))
        # Row 0 is x and row 1 is A'u + linear, which move together.
        self.point = np.array([x, sub.rmatvec(u) + sub.linear])
        self._restart()

    def _hold(self, *vectors: Floats) -> list[Future]:
        matrix = self.matrix
        return matrix.cluster.map(hold, matrix.futures, *map(matrix.split, vectors))

    def _duals(self, count: int) -> Floats:
        cluster = self.matrix.cluster
        return np.hstack(cluster.fetch(cluster.map(duals, self.blocks, count=count), read=False))

    def _restart(self) -> None:
        self.start = self.anchor = self.point
        self.pull: float | None = None

    def run(self, passes: int) -> tuple[Floats, Floats]:
        """x and u after `passes` passes, of which there is at least one."""
        for done in range(passes):
            if done and not done % LONGEST_CHAIN:
                self.blocks = self._hold(*self._duals(3))
            self._pass()
        return self.point[0], self._duals(1)[0]

    def _pass(self) -> None:
        sub, cluster, (x_from, pulls_from) = self.sub, self.matrix.cluster, self.start
        # Those that a run's first pass starts from, since it may be taken back.
        self._last_blocks = [] if self.restarts.run_length else self.blocks
        lipschitz, balance = self.restarts.lipschitz, self.restarts.balance
        self.blocks = cluster.map(
            move_samples, self.matrix.futures, self.terms, self.blocks, x=x_from[:-1],
            shift=float(sub.offsets @ x_from), size=balance / lipschitz, pull=self.pull,
        )  # fmt: skip
        with cluster.cancelling(self.blocks):
            reports = cluster.map(report, self.blocks)
            product, total, squared, travelled = cluster.total(reports, len(x_from))
        change = np.append(product, 0.0) - total * sub.offsets
        steps = self.steps / (balance * lipschitz)
        moved = x_from + steps * (pulls_from + 2 * change)
        if self.means is not None:
            drag = find_drag(x_from, moved, self.means, steps, sub.l1, sub.l2)
            moved -= drag * steps * self.means
        x = (moved - np.clip(moved, -steps * sub.l1, steps * sub.l1)) / (1 + steps * sub.l2)
        self.point = np.array([x, pulls_from + change])
        self._steer(self._squared(x - x_from), squared, (x - x_from) @ change, travelled)

    def _squared(self, move: Floats) -> float:
        shift = 0.0 if self.means is None else self.means @ move
        return float(move @ (move / self.steps) + shift**2 / self.steps[-1])

    def _steer(self, primal: float, dual: float, cross: float, travelled: float) -> None:
        """Choose where the next pass starts, from the squared lengths of this one's moves."""
        verdict = self.restarts.verdict(primal, dual, cross)
        if verdict == Verdict.GO_ON:
            self.pull = 1 / (self.restarts.run_length + 1)
            self.start = reflected(self.start, self.point, self.anchor, self.pull)
            return
        if verdict == Verdict.TAKE_BACK:
            self.point, self.blocks = self.start, self._last_blocks
        elif verdict == Verdict.REBALANCE:
            self.restarts.rebalance(self._squared(self.point[0] - self.anchor[0]), travelled)
        self._restart()
