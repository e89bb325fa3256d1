"""CODER on the dual of an SVM with a uniform L2 penalty, one coordinate per sample.

That dual is a quadratic over a box, whatever the number of features:

    minimise  ||X'u||^2 / (2 l2) + sum_i softness_i u_i^2 / 2 - signs'u
"""

from __future__ import annotations

import dataclasses

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.quadratic import GramQuadratic, Quadratic, ResidualQuadratic
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.losses import Loss, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.dual_intercept import DualIntercept, constant_weight
from sklearn_coder.solvers.forms import SMALL_GRAM, dual_passes, prefers_gram, row_trial
from sklearn_coder.solvers.ledger import Ledger
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import FEWEST_PASSES, QuadraticSolver

# A sample at a bound stays in the working set while its margin is this near to 1.
NEAR_MARGIN = 0.1
# A round aims at this share of the allowed gap, within this range of the gap it starts from. Where
# a free intercept moves only between rounds, they must be shorter.
SAFETY, FINE, FINE_WITH_INTERCEPT, ROUGH = 0.3, 1e-6, 1e-3, 0.1
# Rows in a random order are weakly coupled, so the first pass can take a long step.
FIRST_LIPSCHITZ = 0.25
# Up to this many samples per feature, dense data tends to be separable whatever its labels (Cover,
# 1965), and the primal needs many models. Past this `stiffness`, X'u cancels too many digits.
SEPARABLE, STIFFEST_IF_SQUARE = 2, 1e6
# Up to this `stiffness` and this many samples, each per dense feature, the passes beat a squared
# hinge's primal models.
SOFT_PER_FEATURE, TALLEST_IF_SOFT = 0.002, 50
# From this many samples per feature, and this product of that ratio and `stiffness`, a squared
# hinge's primal is well conditioned and its dual is not.
TALL, STIFF_IF_TALL = 5, 100
# Short rows count as stiffer, since a pass over the dual spends this many entries on each besides.
ROW_COST = 12
# Short rows also couple the columns less. Under this many entries in the mean row, a primal without
# Gram matrices wins sooner, by the square of that length, and up to this many at any stiffness.
SHORT_ROW, SHORTEST_ROW = 30, 6
# The primal wins if the first passes from zero leave this share of the error, and the columns are
# this much more uneven than the rows.
STUCK, LOPSIDED = 0.65, 5
# For a squared hinge it also wins from this product of those two figures and the samples inside the
# margin per feature, of which so many count at most.
SLOW, MOST_CROWD = 1.8, 4
# For a plain hinge it wins if they leave this many duals per feature off their bounds.
SINGULAR = 2.5
# Sparse rows get their Gram matrix at this share of its price, since their set need not grow.
PRICE_SHARE = 0.5


def has_box_dual(problem: MarginProblem[Loss]) -> bool:
    """Whether the dual is a box quadratic whose rows are at hand."""
    penalty = problem.penalty
    if penalty.l1.any() or not penalty.l2[0] > 0 or (penalty.l2 != penalty.l2[0]).any():
        return False
    return isinstance(problem.design.matrix, LocalMatrix)


def is_wide(design: DataDesign) -> bool:
    """Whether X is too wide for Gram matrices of its features."""
    n, d = design.shape
    return d > max(n, SMALL_GRAM) or not prefers_gram(design.matrix, d, design.nnz, Options())


def stiffness(problem: MarginProblem[Loss], in_passes: bool = True) -> float:
    """About how many passes take a sample's dual from one bound to the other.

    A constant column counts for less `in_passes` than in a Gram matrix of the rows.
    """
    design, weights = problem.design, problem.loss.weights
    squares = float(design.norms @ design.norms + design.offsets @ design.offsets)
    if in_passes and problem.constant is not None:
        squares += constant_weight(problem, squares) - problem.constant**2
    return squares * float(weights @ weights / weights.sum()) / float(problem.penalty.l2[0])


def is_nearly_square(problem: MarginProblem[Loss]) -> bool:
    """Whether the polish on one Gram matrix of the rows beats those of the features."""
    n, d = problem.design.shape
    fits = problem.design.matrix.is_dense and SMALL_GRAM < n <= min(SEPARABLE * d, largest_gram())
    return fits and stiffness(problem, in_passes=False) <= STIFFEST_IF_SQUARE


def is_soft(problem: MarginProblem[Loss]) -> bool:
    """Whether the dual's passes are done before a few dense Gram matrices of the features are."""
    (n, d), is_dense = problem.design.shape, problem.design.matrix.is_dense
    return is_dense and n <= TALLEST_IF_SOFT * d and stiffness(problem) <= SOFT_PER_FEATURE * d


def is_sparse_and_soft(problem: MarginProblem[Loss]) -> bool:
    """Whether the dual's passes are done before one sparse Gram matrix is formed and factored."""
    matrix, (n, d) = problem.design.matrix, problem.design.shape
    if matrix.is_dense:
        return False
    work = dual_passes(stiffness(problem)) * (matrix.nnz + ROW_COST * n)
    return work <= matrix.factoring_cost(d, matrix.nnz)


def favours_primal(problem: MarginProblem[Loss]) -> bool:
    """Whether the primal of a squared hinge beats its dual even without Gram matrices."""
    design, loss = problem.design, problem.loss
    ratio = np.count_nonzero(loss.weights) / (np.count_nonzero(design.norms) or 1)
    if not (isinstance(loss, SquaredHinge) and ratio >= TALL):
        return False
    row, least = max(design.nnz, 1) / design.shape[0], float(STIFF_IF_TALL)
    if row < SHORT_ROW and is_wide(design):
        least *= (row / SHORT_ROW) ** 2 if row > SHORTEST_ROW else 0
    return bool(ratio * stiffness(problem) * (1 + ROW_COST / row) >= least)


def _unevenness(squares: Floats) -> float:
    """The mean over the median, of those that are not zero."""
    squares = squares[squares > 0]
    return float(squares.mean()) / float(np.median(squares)) if len(squares) else 1.0


class DualMethod(Method):
    problem: MarginProblem[Loss]
    has_dual = True
    _dual: Floats
    #: The work at which a polish in residual form ends, since another method would take over.
    budget = np.inf

    def __init__(
        self,
        problem: MarginProblem[Loss],
        options: Options,
        steps: dict[str, float],
        passes: int = FEWEST_PASSES,
    ) -> None:
        # Rows often come sorted by label, the worst order for a cycle, so it is always shuffled.
        self.problem, self.options = problem, dataclasses.replace(options, seed=options.seed or 0)
        self.solver = QuadraticSolver(self.options, {"lipschitz": FIRST_LIPSCHITZ} | steps, passes)
        design, loss, (n, d) = problem.design, problem.loss, problem.design.shape
        matrix = design.matrix
        # With sum(u) = 0 any shift of the columns gives the same dual, so sparse rows need none.
        if (
            isinstance(matrix, LocalMatrix)
            and not (matrix.by_column or matrix.is_dense)
            and (not design.centred or (np.abs(design.offsets) <= design.norms).all())
        ):
            self._rows, self._offsets = matrix, design.offsets
        else:
            block = design.gather(np.arange(d), np.arange(n), by_column=False)
            self._rows, self._offsets = block.matrix, block.offsets
        self._ridge = float(problem.penalty.l2[0])
        if design.row_squares is None:
            design.row_squares = self._rows.T.moments(np.ones(d))[1]
        self._squares = design.row_squares
        self._typical = float(self._squares.mean()) or 1.0
        self._intercept = DualIntercept(problem, self._typical)
        self._softness = np.zeros(n)
        if isinstance(loss, SquaredHinge):
            np.divide(self._ridge / 2, loss.weights, out=self._softness, where=loss.weights > 0)
        self._current: Point | None = None
        self._ledger = Ledger(options, PRICE_SHARE)
        self._trial_work = row_trial(self._rows.T, stiffness(problem), options)

    def steps(self) -> dict[str, float]:
        return {"lipschitz": self.solver.lipschitz, "pace": self.solver.pace}

    def from_dual(self, dual: Floats, start: Point) -> Point:
        """A start with the intercept of this one, and the coefficients that go with `dual`."""
        dual = self.problem.balanced(dual)
        return self._adopt(dual, self.problem.design.rmatvec(dual), start)

    def _adopt(self, dual: Floats, pulls: Floats, start: Point) -> Point:
        """Go on from the multiple of a balanced `dual` that suits this problem best."""
        energy = pulls @ pulls + dual @ (self._softness * dual)
        share = self._ridge * (dual @ self.problem.loss.targets) / energy if energy > 0 else 0.0
        share = min(max(float(share), 0.0), 1.0)
        coef = pulls * (share / self._ridge) * (self.problem.design.norms > 0)
        if self.problem.constant is not None:
            coef[-1] = start.coef[-1]
        self._dual = share * dual
        self._current = Point(coef, start.intercept, self._dual, pulls=share * pulls)
        return self._current

    def select(self, status: Status) -> None:
        problem, certificate = self.problem, status.certificate
        loss, start, margins = problem.loss, certificate.point, certificate.margins
        if start is not self._current and start.coef.any():
            dual = problem.balanced(loss.dual(margins) if start.dual is None else start.dual)
            start = self._adopt(dual, certificate.correlations, start)
            margins = problem.margins(start)
        elif start is not self._current:
            self._dual = np.zeros(len(margins))
        # The intercept that goes with the rows as they are stored.
        self._level = start.intercept - float(self._offsets @ start.coef)
        if problem.constant is not None:
            self._level = problem.constant * float(start.coef[-1])
        self._gradient = self._ridge * (margins - loss.targets)
        near = NEAR_MARGIN * self._ridge if self.options.working_sets else np.inf
        settled = (self._dual <= loss.lower) & (self._gradient > near)
        settled |= (self._dual >= loss.upper) & (self._gradient < -near)
        self._samples = np.flatnonzero(~settled & (loss.weights > 0))

    def iterate(self, status: Status) -> Point:
        loss, samples, rows = self.problem.loss, self._samples, self._rows.T
        size, gram, intercept = len(samples), self._gram(samples), self._intercept
        may_step = gram is None and not status.stalled
        intercept.begin(self._ridge * self._level, float(self._dual.sum()), may_step)
        self._x = self._dual[samples]
        terms = (
            self._gradient[samples] + intercept.first_step,
            self._x,
            np.maximum(self._squares[samples] + intercept.coupling, 1e-12 * self._typical),
            np.zeros(size),
            self._softness[samples],
            loss.lower[samples],
            loss.upper[samples],
        )
        model: Quadratic
        if gram is not None:
            model = GramQuadratic(gram + intercept.coupling, *terms)
            self.solver.forget_factor()
        else:
            model = ResidualQuadratic(
                rows.lines, samples, np.ones(size), intercept.coupling, *terms
            )
            intercept.attach(model)
            self.solver.cancelled_row = rows.shape[0] - 1 if intercept.coupling < 0 else None
        needed = SAFETY * status.threshold / status.gap if status.gap > 0 else 0.0
        finest = FINE_WITH_INTERCEPT if self.problem.has_intercept and not may_step else FINE
        reduction = min(max(needed, finest), ROUGH) ** 0.5
        self.work += self.solver.iterate(model, reduction, status.stalled, by_gap=True)
        self._dual = self._dual.copy()
        self._dual[samples] = self._x
        # The polish goes on from the model, so the coefficients can wait for it.
        return status.certificate.point if self.options.polish else self.point()

    def _gram(self, samples: Indices) -> Floats | None:
        """That of these rows, if the Gram form suits them. One of all rows is made only once."""
        rows, design = self._rows.T, self.problem.design
        (d, n), size = rows.shape, len(samples)
        if self._ledger.left < 0:
            self._ledger.buy()
        if self._ledger.covers(size):
            return rows.gram(samples, np.ones(d), np.zeros(size))[0]
        if self.work < self._trial_work:
            return None
        if prefers_gram(rows, n, rows.nnz, self.options):
            if design.row_gram is None:
                design.row_gram = rows.gram(np.arange(n), np.ones(d), np.zeros(n))[0]
            return design.row_gram if size == n else design.row_gram[np.ix_(samples, samples)]
        if prefers_gram(rows, size, rows.column_counts[samples].sum(), self.options):
            return rows.gram(samples, np.ones(d), np.zeros(size))[0]
        return None

    def is_outclassed(self, start: Point) -> bool:
        """Before `polish`: whether the passes from `start` slowed for reasons the primal lacks.

        Uneven columns couple all coordinates. And with more samples inside the margin than
        features, as under noisy labels, only a squared hinge's softness curves most directions.
        Under a plain hinge nothing does, and the surplus has to drift all the way to its bounds.
        """
        left, loss, norms = self.solver.error_left(), self.problem.loss, self.problem.design.norms
        if not left:
            return False
        width = np.count_nonzero(norms) or 1
        if not isinstance(loss, SquaredHinge):
            free = np.count_nonzero((loss.lower < self._dual) & (self._dual < loss.upper))
            if free >= SINGULAR * width:
                return True
        crowd = min(np.count_nonzero(self._dual) / width, MOST_CROWD)
        is_crowded = isinstance(loss, SquaredHinge) and crowd > 1
        is_stuck = left >= STUCK and not start.coef.any()
        if not (is_crowded or is_stuck):
            return False
        if self.problem.constant is not None:
            norms = np.append(norms[:-1], self._intercept.weight**0.5)
        # Large rows make the columns look uneven, and are themselves what slows the primal.
        tilt = np.sqrt(_unevenness(norms**2)) / _unevenness(self._squares[loss.weights > 0])
        return bool((is_stuck and tilt >= LOPSIDED) or (is_crowded and left * crowd * tilt >= SLOW))

    def polish(self, status: Status, point: Point) -> Point:
        loss, samples, budget = self.problem.loss, self._samples, self.budget - self.work
        if self._rows.is_dense or not self.solver.error_left():
            self.work += self.solver.polish(budget=budget)
        else:
            is_free = (loss.lower[samples] < self._x) & (self._x < loss.upper[samples])
            self._ledger.open(self._rows.T, samples[is_free])
            work = self.solver.polish(budget=min(budget, self._ledger.left))
            self._ledger.charge(work)
            self.work += work
        self._dual[self._samples] = self._x
        return self.point()

    def point(self) -> Point:
        pulls = self._rows.rmatvec(self._dual)
        coef = pulls / self._ridge
        coef *= self.problem.design.norms > 0
        self._current = point = Point(coef, 0.0, self._dual)
        level = self._intercept.value(float(self._dual.sum())) / self._ridge
        if self.problem.has_intercept:
            point.intercept = level + float(self._offsets @ coef)
            return point
        if self.problem.constant is not None:
            coef[-1] = level / self.problem.constant
        point.pulls = pulls
        return point
