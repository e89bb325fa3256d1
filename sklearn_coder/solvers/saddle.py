"""CODER on the saddle form of a loss, with working sets of both features and samples."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.block_metric import BlockMetric
from sklearn_coder.kernels.restarts import Restarts
from sklearn_coder.kernels.saddle import SaddleCoder
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import PiecewiseLinear, SaddleLoss, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.projection import usual_work
from sklearn_coder.solvers import interior, simplex
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.growth import Growth
from sklearn_coder.solvers.long_columns import SaddleBlock
from sklearn_coder.solvers.metric import Metric, Travel, choose_metric
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.outliers import Outliers
from sklearn_coder.solvers.sample_set import SampleSet
from sklearn_coder.solvers.schedule import Polish, Schedule
from sklearn_coder.solvers.subproblem import Polished, Subproblem
from sklearn_coder.solvers.twins import Twins
from sklearn_coder.solvers.witness import Projection, least_gap, suits_projection
from sklearn_coder.solvers.working_set import NEAR_BOUND, FeatureSet, has_violator

# A round runs this share of the passes so far, within these limits. Each round restarts the
# iteration, which needs ever longer runs as it nears the optimum.
PASS_GROWTH, FEWEST_PASSES, MOST_PASSES = 0.3, 30, 5000
# With no polish to take over, a round on a small set may have more passes, up to this many entries.
# A model whose size swings slowly never settles in rounds that are shorter than a swing.
LONGEST_ROUND = 10**8
# Passes over a set that was smaller by more than this factor count only in proportion.
SET_GROWTH = 2
# A round's passes should cost at least what its other steps do: so many sweeps of X, and so many
# entries for the time spent in Python, besides any projections. The first is short, as it only has
# to sort the samples.
SWEEPS_PER_ROUND, ROUND_COST = 5, 300_000
# On a small set of a large X, they need not cost more than solving it this often by pivots alone.
PIVOT_RUNS = 2
# Entries that a pass could sweep in the time it spends on a row or a column besides its entries.
COORDINATE_COST = 8
# A round admits this many times the support in new features, and at least this many. That is more
# than for smooth losses, because here each change of the set unsettles the dual.
ADMITTED_PER_SUPPORT, FEWEST_ADMITTED = 2, 300
# A warm start's dual is a rough guide, so features are in doubt from this share of their bound.
NEAR_IF_WARM = 0.65
# A set has not settled while the last round's missed more than this share of the misfit.
SETTLED_MISSED = 0.5
# Interior-point steps take all samples if that costs at most this factor: one missed spoils them.
WORTH_ALL_SAMPLES = 1.5
# Once the misfit is within this many times the allowed gap, a round may spend up to this share of
# its passes again on a dual point for the bound.
WITNESS_MISFIT, WITNESS_SHARE = 3, 0.3
# Before that the bound lags, so the passes are judged by the gap it would give: this many misfits.
GAP_PER_MISFIT = 2
# A round's point is stretched by a share in this range. More would throw the next round off, and
# less only chases rounding, which the driver does better.
LEAST_STRETCH, MOST_STRETCH = 1e-9, 0.01
# Each round starts from this share of the last coupling estimate, since its matrix differs. That
# has a floor, so that idle rounds cannot make a first step huge.
LIPSCHITZ_DECAY, LEAST_LIPSCHITZ = 0.7, 1e-3
# A round moves the balance by this factor at most: on a solved set it would follow mere noise.
BALANCE_DRIFT = 4.0
# A short run moves as far as its steps are long, so it only confirms any tilt of the balance. It
# takes this share of the passes so far to have a full say.
BALANCE_HORIZON = 0.1


class SaddleMethod(Method):
    problem: MarginProblem[SaddleLoss]
    has_dual = True
    subproblem_type = Subproblem
    #: Whether the passes' dual is so noisy that the bound lags under a ridge term too.
    has_noisy_dual = False
    longest_round = LONGEST_ROUND

    def __init__(
        self, problem: MarginProblem[SaddleLoss], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options = problem, options
        self.features = FeatureSet(options.working_sets)
        self.samples = SampleSet(problem, options.working_sets)
        self.lipschitz, self.balance = steps.get("coupling", 0.1), steps.get("balance", 0.0)
        self._passes, self._spent = 0, 0.0
        # The first set tends to have the most twins: many samples on few features.
        self._may_have_twins = self._is_first_set = True
        # Whether interior-point steps have solved a set that seemed complete.
        self._has_stepped = False
        self._schedule, self._growth = Schedule(), Growth()
        self._basis: simplex.Basis | None = None
        self._metric: Metric | None = None
        self._block = SaddleBlock(problem.design, problem.loss.weights)
        n, d = problem.design.shape
        self._outliers = Outliers(d)
        self._primal_travel, self._dual_travel = Travel(d + 1), Travel(n)

    def steps(self) -> dict[str, float]:
        return {"coupling": self.lipschitz, "balance": self.balance}

    def select(self, status: Status) -> None:
        self._count_travel()
        loss, certificate = self.problem.loss, status.certificate
        if not self.balance:
            spread = loss.weights @ np.abs(loss.targets - certificate.margins)
            self.balance = loss.weights.sum() / (spread or 1.0)
        support, width = int(np.count_nonzero(certificate.point.coef)), len(self.features.columns)
        schedule, columns = self._schedule, self.features.columns
        lacks_feature = schedule.is_at_vertex and has_violator(self.problem, certificate, columns)
        goes_on = self.samples.update(status, self.features, not schedule.is_at_vertex)
        schedule.start_round(lacks_feature or self.samples.missed > 0, goes_on)
        if not schedule.resumes:
            self._basis = None
        if goes_on:
            fewest = min(FEWEST_ADMITTED, 2 * len(loss.weights))
            fresh = self.samples.fresh and width > fewest
            room = max(ADMITTED_PER_SUPPORT * support, fewest)
            is_warm = not width and certificate.point.dual is not None
            near = NEAR_IF_WARM if is_warm else NEAR_BOUND
            self.features.choose(self.problem, certificate, fresh, room, near)
            if self._has_stepped and not self.problem.design.matrix.is_dense:
                self.features.widen(self.problem, columns, self.samples.sway(width))
            self.features.round_up(self.problem, fewest)
            self._start_balance = self.balance
        self.balance = self._start_balance

    def _gather(self, start: Point) -> Subproblem:
        """Build the subproblem of the two sets, with `x` and `u` at `start` and the set's dual."""
        samples, columns = self.samples, self.features.columns
        self.subproblem: Subproblem | None = None  # Free the last copy before making the next.
        self._twins = twins = Twins(self.problem, columns, samples.rows, self._may_have_twins)
        if self._is_first_set:
            self._may_have_twins, self._is_first_set = twins.found, False
        self.loss = twins.loss
        sub = self.subproblem_type(self.problem, columns, twins.rows, samples.folded)
        self._metric = None
        self.subproblem = sub
        self.x, self.u = sub.pack(start), twins.merge(samples.dual[samples.rows])
        self._before = self.x.copy(), self.u.copy()
        return sub

    def iterate(self, status: Status) -> Point:
        samples = self.samples
        sub = self._gather(samples.start.point)
        self._growth.start_round()
        if self._schedule.resumes:
            return self._point(self.x, self.u)
        pass_cost = sub.matrix.nnz + COORDINATE_COST * (len(self.u) + len(self.x))
        projections, sweeps = usual_work(self.problem), SWEEPS_PER_ROUND * self.problem.design.nnz
        fewest = (projections + sweeps + ROUND_COST * bool(self._passes)) / pass_cost
        if self.options.polish and not self.problem.design.matrix.is_remote:
            fewest = min(fewest, PIVOT_RUNS * self._pivots_cost(sub, 1.0) / pass_cost)
        so_far = min(self._passes, SET_GROWTH * self._spent / pass_cost)
        most = max(MOST_PASSES, 0 if self.options.polish else self.longest_round / pass_cost)
        passes = int(min(max(FEWEST_PASSES, fewest, PASS_GROWTH * so_far), most))
        balance = self.balance
        self.run(sub, passes)
        self.balance = min(max(self.balance, balance / BALANCE_DRIFT), balance * BALANCE_DRIFT)
        loss, may_grow = self.loss, self.options.polish and self.problem.loss.has_flat_side
        if may_grow and isinstance(loss, PiecewiseLinear):
            self.balance /= self._growth.apply(sub, loss, self.x, self.u, samples.start.objective)
        self._passes, self._spent = self._passes + passes, self._spent + passes * pass_cost
        self._schedule.count_passes(passes * pass_cost + projections)
        self.work += passes * sub.matrix.nnz
        self._last_passes, point = passes, self._point(self.x, self.u)
        return point if self.options.polish else self._unpolished(status, point)

    def run(self, sub: Subproblem, passes: int) -> None:
        """Advance `x` and `u` in place by `passes` passes."""
        softness = self.loss.softness if isinstance(self.loss, SquaredHinge) else None
        lipschitz = LIPSCHITZ_DECAY * self.lipschitz
        metric = self.metric(sub)
        coder = self._coder(sub, self.loss.targets, self.x, self.u, lipschitz, softness)
        coder.restarts.horizon = BALANCE_HORIZON * self._passes
        self._schedule.has_block = metric.block is not None
        coder.run(passes)
        self.x[-1] -= metric.shift @ self.x
        self.keep_steps(coder.restarts)

    def keep_steps(self, restarts: Restarts) -> None:
        self.lipschitz, self.balance = max(restarts.lipschitz, LEAST_LIPSCHITZ), restarts.balance

    def metric(self, sub: Subproblem) -> Metric:
        """The steps for this round's set."""
        if self._metric is None:
            widths = self.loss.weights * self._dual_travel.factors(sub.samples)
            factors = self._primal_travel.factors(np.append(sub.features, -1))
            long = self._block.among(sub.features)
            self._metric = choose_metric(sub, self.x, widths, factors, long, self._outliers)
            if self._metric.reach is not None:
                self.samples.note_reach(self._twins.repeat(self._metric.reach))
        return self._metric

    def _count_travel(self) -> None:
        """Note the last round's moves, if it used a metric."""
        if self._metric is not None:
            (x, u), coordinates = self._before, np.append(self.features.columns, -1)
            self._primal_travel.add(coordinates, np.abs(self.x - x) / self._metric.units)
            shares = np.abs(self.u - u) / self.loss.weights
            self._dual_travel.add(self.samples.rows, self._twins.repeat(shares))

    def _coder(
        self,
        sub: Subproblem,
        targets: Floats,
        x: Floats,
        u: Floats,
        lipschitz: float,
        softness: Floats | None = None,
    ) -> SaddleCoder:
        """Changes the intercept in `x` to that of the columns less the metric's `shift`."""
        primal_steps, dual_steps, means, _, block, shift, _ = self.metric(sub)
        x[-1] += shift @ x
        pulls = sub.rmatvec(u) + sub.linear
        return SaddleCoder(
            *(sub.matrix.lines, sub.offsets + shift, targets, self.loss.lower, self.loss.upper),
            *(sub.l1, sub.l2, x, u, pulls - shift * pulls[-1], primal_steps, dual_steps),
            *(lipschitz, self.balance, True, means, softness),
            block=None if block is None else BlockMetric(*block),
        )

    @property
    def _can_witness(self) -> bool:
        assert self.subproblem is not None
        bound_lags = self.has_noisy_dual or not self.subproblem.l2.any()
        return bound_lags and self.features.complete and not self.subproblem.matrix.is_remote

    def _unpolished(self, status: Status, point: Point) -> Point:
        """The passes' point, stretched if that lowers its objective.

        They leave half the samples on the margin just inside it, which is dear under a large C.
        """
        sub, loss, x = self.subproblem, self.loss, self.x
        assert sub is not None
        if isinstance(loss, PiecewiseLinear) and not sub.matrix.is_remote:
            price = float(sub.l1 @ np.abs(x) + (sub.l2 * x - sub.linear) @ x)
            factor = 1 + loss.best_stretch(sub.matvec(x), price, MOST_STRETCH)
            if factor > 1 + LEAST_STRETCH:
                point = Point(factor * point.coef, factor * point.intercept, point.dual)
        return self._with_witness(status, point)

    def _with_witness(self, status: Status, point: Point) -> Point:
        """Add a witness, if one might end the solve."""
        sub, threshold = self.subproblem, status.threshold
        assert sub is not None
        is_near = self._can_witness and self.samples.misfit <= WITNESS_MISFIT * threshold
        if not is_near or least_gap(sub, self.loss, sub.pack(point), self.u) > threshold:
            return point
        u, most = self.u.copy(), int(max(FEWEST_PASSES, WITNESS_SHARE * self._last_passes))
        search, done = self._witness_search(sub, u), 0
        for passes in (most // 4, most // 2, most):
            if passes >= FEWEST_PASSES:
                search.run(passes - done)
                point.witness, done = self._spread(u), passes
                if done < most and self._meets_tol(point):
                    break
        self.work += done * sub.matrix.nnz
        return point

    def _witness_search(self, sub: Subproblem, u: Floats) -> Projection | SaddleCoder:
        """Passes that make `u` feasible in place: those of the problem with zero targets do too."""
        if suits_projection(sub, self.loss, u):
            return Projection(sub, self.loss, u)
        coder = self._coder(sub, np.zeros(len(u)), np.zeros(len(self.x)), u, self.lipschitz)
        # The balance that was found for the real targets does better.
        coder.restarts.horizon = np.inf
        return coder

    def _meets_tol(self, point: Point) -> bool:
        certificate = self.problem.certify(point)
        self.work += self.problem.design.nnz
        gap = certificate.objective - max(certificate.bound, 0.0)
        return gap <= self.problem.threshold(self.options.tol, certificate)

    def _pivots_cost(self, sub: Subproblem, gap: float, factor: float = 1.0) -> float:
        if not isinstance(self.loss, PiecewiseLinear):
            return np.inf
        return simplex.cost(sub, self.loss, self._before, (self.x, self.u), gap, factor)

    def polish(self, status: Status, point: Point) -> Point:
        assert self.subproblem is not None
        samples, schedule, objective = self.samples, self._schedule, status.certificate.objective
        is_settled = self.features.complete and samples.missed <= SETTLED_MISSED * samples.misfit
        is_settled &= not samples.is_collapsing(len(self.x))
        shape, nnz = self.subproblem.matrix.shape, self.subproblem.matrix.nnz
        steps = interior.cost(self.problem, shape, nnz)
        gap = status.gap / objective if objective and not schedule.resumes else 0.0
        pivots = self._pivots_cost(self.subproblem, gap, self._growth.pivots)
        error = status.gap
        # Under a ridge term an overgrown model has no misfit, however large its gap.
        if self._can_witness and not self.subproblem.l2.any():
            error = min(error, GAP_PER_MISFIT * max(samples.misfit, status.threshold))
        excess = error / status.threshold if status.threshold else np.inf
        due = schedule.choose(pivots, self._growth.steps * steps, is_settled, excess)
        if due is Polish.NONE or self._is_perfect(point):
            return self._unpolished(status, point)
        if due is Polish.STEPS:
            result = self._step_inside(status, point, steps)
        else:
            assert isinstance(self.loss, PiecewiseLinear)
            result, self._basis = simplex.solve(
                *(self.subproblem, self.loss, self.x, self.u),
                *(status.threshold, schedule.most_pivot_work, self._basis),
            )
            schedule.count_pivots(result)
        self.work += result.work
        return self._point(result.x, result.u) if result.solved else self._unpolished(status, point)

    def _is_perfect(self, point: Point) -> bool:
        """Whether unpenalised features fit y to its rounding, which a polish would only chase."""
        problem, sub = self.problem, self.subproblem
        if sub is None or not len(problem.unpenalised):
            return False
        return problem.is_nearly_perfect(sub.value(self.loss, self.x)) and self._meets_tol(point)

    def _step_inside(self, status: Status, point: Point, cost: float) -> Polished:
        design, samples, columns = self.problem.design, self.samples, self.features.columns
        shape = design.shape[0], len(columns)
        whole = interior.cost(self.problem, shape, design.entries(columns))
        is_partial = len(samples.rows) < np.count_nonzero(self.problem.loss.weights)
        if is_partial and whole <= WORTH_ALL_SAMPLES * cost and not design.matrix.is_remote:
            samples.take_all(self._spread(self.u))
            self._gather(point)
        assert self.subproblem is not None
        result = interior.solve(
            *(self.subproblem, self.loss, self.x, self.u),
            *(status.gap, status.threshold, self._schedule.is_patient),
        )
        self._has_stepped |= result.solved and self.features.complete
        if result.outgrown:
            samples.spare *= 2
        return result

    def _point(self, x: Floats, u: Floats) -> Point:
        assert self.subproblem is not None
        return self.subproblem.unpack(x, self._spread(u))

    def _spread(self, u: Floats) -> Floats:
        """The dual of all samples, given that of the subproblem's rows."""
        dual = self.samples.folded.copy()
        dual[self.samples.rows] = self._twins.split(u)
        return dual
