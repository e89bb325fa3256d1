"""CODER for least squares, on a working set of features."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices, Mask
from sklearn_coder.kernels.quadratic import GramQuadratic, Quadratic, ResidualQuadratic
from sklearn_coder.problem.base import Certificate, Point
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.least_squares import LeastSquares
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import forms
from sklearn_coder.solvers.driver import Method, Status
from sklearn_coder.solvers.ledger import Ledger
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import (
    EXACT,
    FINE,
    MOST_POLISH_STEPS,
    QuadraticSolver,
    bounds,
    wanted_reduction,
)
from sklearn_coder.solvers.stages import Stages
from sklearn_coder.solvers.stretch import ResidualStretch
from sklearn_coder.solvers.trend import Knot
from sklearn_coder.solvers.working_set import FeatureSet, admit, required

# The Gram matrix is cut back to the support once it has this many times its features, and more.
SPARE_FACTOR, SPARE_FEATURES = 3, 200
# With a Gram matrix of all features at hand, so few are not worth a round to choose among.
FEW_FEATURES = 128
# A stretch in residual form takes the features foreseen at this share of their bound: those that
# stay idle cost only their copy, while one that is missed spoils the rest of the stretch.
NEAR_AHEAD = 0.7
# While passes are on trial, a round has this many polish steps. On wide data it admits this many
# features per sample, since more could not be weakly coupled.
TRIAL_POLISH_STEPS, TRIAL_ROOM = 4, 0.5
# The Gram form returns when the ridge's gain is under this: well under 1, so that it cannot flap.
LEAST_GAIN = 0.5
# Within this factor of the allowed gap, the polish can meet `tol` long before its own goal. So the
# driver looks again after this share of the work so far, or after this many sweeps of X.
NEAR_END, LOOK_SHARE, LOOK_SWEEPS = 30, 0.5, 10


class LeastSquaresMethod(Method):
    """Set `problem` to another penalty on the same data, and everything learnt carries over.

    `gram` is a Gram matrix of all features to take the working set's from.
    """

    problem: LeastSquares

    def __init__(
        self,
        problem: LeastSquares,
        options: Options,
        steps: dict[str, float],
        gram: Floats | None = None,
    ) -> None:
        self.problem, self.options = problem, options
        self.solver = QuadraticSolver(options, steps)
        self._given = gram
        self._features = FeatureSet(options.working_sets)
        # The Gram form's working set only grows, so that its matrix and factor can be extended.
        self._gram: Floats | None = np.empty((0, 0))
        self._columns: Indices = np.empty(0, dtype=np.intp)
        self._taken = np.zeros(problem.design.shape[1], dtype=bool)
        #: Whether no later solve will inherit the Gram matrix, so that it has to pay in this one.
        self.is_alone = False
        self._is_on_trial = False
        # How many features the first round is held to, until the second has begun.
        self._scouts = 0
        # The set for which a ridge term ended the Gram form.
        self._ridged: Indices | None = None
        self._stages = Stages(problem)
        self._ledger = Ledger(options)

    def steps(self) -> dict[str, float]:
        return {"lipschitz": self.solver.lipschitz}

    @property
    def _source(self) -> Floats | None:
        return self.problem.data.gram if self._given is None else self._given

    @property
    def has_gram(self) -> bool:
        """Whether it is in Gram form."""
        return self._gram is not None

    @property
    def gram_columns(self) -> Indices:
        """The features in its Gram matrix."""
        return self._columns if self.has_gram else self._columns[:0]

    def select(self, status: Status) -> None:
        if self._stages.problem is not self.problem:
            self._stages = Stages(self.problem)
        # A given Gram matrix is judged by the real objective, which a stage need not lower.
        self._stage = stage = self._stages.next(status) if self._given is None else self.problem
        self._review_trial(status.certificate)
        if self._source is None and self.has_gram:
            self._review_crowd(status.certificate)
        is_narrow = self._source is not None and len(self._source) <= FEW_FEATURES
        working_sets = self.options.working_sets and not is_narrow
        if not self._use_gram(stage, status.certificate, working_sets, status.stalled):
            n, d = self.problem.design.shape
            room = int(TRIAL_ROOM * n) if d > n else d
            self._features.update(stage, status, room * self._is_on_trial)
            if not self.problem.design.matrix.is_dense:
                self._features.fill(stage, status.certificate)
            if self._is_on_trial and d <= n:
                self._features.round_up(self.problem, d)
            self._columns, self._complete = self._features.columns, self._features.complete
        self._complete &= stage is self.problem

    def _review_trial(self, certificate: Certificate) -> None:
        """Try the residual form where it looks cheaper. The ledger ends that if it is not."""
        if self.is_alone and self._source is None:
            self._is_on_trial = forms.passes_look_cheaper(self.problem, certificate, self.options)
            self._gram = None if self._is_on_trial else self._gram
        self.is_alone = False

    def _review_crowd(self, certificate: Certificate) -> None:
        """Form the Gram matrix of all features if most are in doubt, and scouts do not help."""
        problem, options, matrix = self.problem, self.options, self.problem.design.matrix
        is_scouted, self._scouts = self._scouts > 0, 0
        if not (
            (is_scouted or not len(self._columns))
            and forms.wants_gram_if_crowded(matrix, options)
            and forms.is_crowded(problem, certificate, is_scouted)
        ):
            return
        if not is_scouted and not required(problem, certificate, options.working_sets).any():
            self._scouts = forms.scouts(matrix, options)
        if not self._scouts:
            problem.data.gram = problem.design.whole_gram(problem.data.weights)

    def _review_ridge(self, problem: LeastSquares) -> None:
        """Go back to the Gram form once the ridge term that ended it has become too weak."""
        if self._ridged is None or self.has_gram:
            self._ridged = None
            return
        columns = max(self._ridged, self._features.columns, key=len)
        if forms.gain_from_ridge(problem, columns, self.options) < LEAST_GAIN:
            self._return_to_gram()

    def _return_to_gram(self) -> None:
        self._is_on_trial, self._ridged, self._gram = False, None, np.empty((0, 0))
        self._columns, self._taken[:] = self._columns[:0], False

    def _use_gram(
        self, problem: LeastSquares, certificate: Certificate, working_sets: bool, stalled: bool
    ) -> bool:
        """Add the doubtful features to the Gram form. False once the set has outgrown that form."""
        self._review_ridge(problem)
        if self._gram is None and self._ledger.left < 0:
            self._ledger.buy()
            self._return_to_gram()
        if self._gram is None:
            return False
        needed = required(problem, certificate, working_sets)
        limit = SPARE_FACTOR * np.count_nonzero(needed) + SPARE_FEATURES
        if len(self._columns) > limit and not stalled:
            self._cut_gram(needed)
        if self._grow_gram(problem, certificate, needed):
            return True
        self._gram = None
        self.solver.forget_factor()
        return False

    def _cut_gram(self, needed: Mask) -> None:
        assert self._gram is not None
        kept = np.flatnonzero(needed[self._columns])
        self._gram, self._columns = self._gram[np.ix_(kept, kept)], self._columns[kept]
        self._taken[:] = False
        self._taken[self._columns] = True
        self.solver.forget_factor()

    def _grow_gram(self, problem: LeastSquares, certificate: Certificate, needed: Mask) -> bool:
        assert self._gram is not None
        design = problem.design
        missing = (needed > self._taken).nonzero()[0]
        self._taken[missing] = True
        admitted, self._complete = missing[:0], True
        if not self._taken.all():
            most = 0 if len(self._columns) else self._scouts
            admitted, left_out = admit(problem, certificate, self._taken, most=most)
            self._complete = not left_out
        if not len(missing) + len(admitted):
            return True
        self._taken[admitted] = True
        known, columns = len(self._columns), np.concatenate([self._columns, missing, admitted])
        size = len(columns)
        if self._source is not None:
            rows = self._source[columns[known:]][:, columns]
        elif self._suits_gram(problem, columns):
            rows = design.gram(columns, problem.data.weights, known)[0]
            self.work += design.entries(columns)
        else:
            return False
        if size > len(self._gram):
            room = max(size, min(3 * size // 2, design.shape[1], largest_gram()))
            old, self._gram = self._gram, np.empty((room, room))
            self._gram[:known, :known] = old[:known, :known]
        self._gram[known:size, :size], self._gram[:known, known:size] = rows, rows[:, :known].T
        self._columns = columns
        return True

    def _suits_gram(self, problem: LeastSquares, columns: Indices) -> bool:
        if self._ledger.covers(len(columns)):
            return True
        if forms.gain_from_ridge(problem, columns, self.options) > 1:
            self._ridged = columns
            return False
        matrix, entries = problem.design.matrix, problem.design.entries(columns)
        return forms.prefers_gram(matrix, len(columns), entries, self.options)

    def _terms(self, certificate: Certificate, penalty: Penalty) -> tuple[Floats, ...]:
        """What a model of the working set needs besides its matrix. It changes `_x` in place."""
        columns = self._columns
        self._x = certificate.point.coef[columns]
        return (
            -certificate.correlations[columns],
            self._x,
            self.problem.design.norms[columns] ** 2,
            penalty.l1[columns],
            penalty.l2[columns],
            *bounds(len(columns), penalty.positive),
        )

    def run_ahead(
        self, start: Knot, foreseen: Floats, penalty: Penalty, strengths: Floats
    ) -> Floats | None:
        """From `start`, solve for `penalty` times each of `strengths` on one working set.

        That is the set of `problem` at the `foreseen` correlations. Returns a row of coefficients
        for each strength, or for the first few, none of them certified. In residual form a set
        that has no room for some violators is not worth a fine solve, and gives None.
        """
        data, point = self.problem.data, Point(start.coef)
        guess = Certificate(point, np.inf, 0.0, foreseen)
        working_sets = self.options.working_sets and data.gram is None
        if self._use_gram(self.problem, guess, working_sets, False):
            assert self._gram is not None
            pulls = data.evaluate(start.coef)[1]
            terms = self._terms(Certificate(point, np.inf, 0.0, pulls), penalty)
            columns = self._columns
            rows = self.solver.follow(GramQuadratic(self._gram, *terms), strengths)
        else:
            self._features.renew(self.problem, guess, True, NEAR_AHEAD)
            if not self._features.complete:
                return None
            columns = self._features.columns
            stretch = ResidualStretch(data, columns, start, self.solver, self._ledger)
            rows = stretch.follow(penalty.only(columns), strengths)
        coefs = np.zeros((len(rows), len(start.coef)))
        coefs[:, columns] = rows
        return coefs

    def iterate(self, status: Status) -> Point:
        terms = self._terms(status.certificate, self._stage.penalty)
        model: Quadratic
        if self._gram is None:
            model, design = self._residual_model(*terms), self.problem.design
            is_whole = self._is_on_trial and len(self._x) == np.count_nonzero(design.norms)
            reduction = wanted_reduction(
                *(status, self._complete or is_whole, EXACT if is_whole else FINE),
                has_ridge=bool(self.problem.penalty.l2.all()),
            )
        else:
            model = GramQuadratic(self._gram, *terms)
            is_exact = self._complete and self.options.polish
            reduction = EXACT if is_exact else wanted_reduction(status, self._complete)
        work = self.solver.iterate(model, reduction, status.stalled)
        self.work += work
        if not self.has_gram:
            self._ledger.open(self.problem.design.matrix, self._columns[self._x != 0])
            self._ledger.charge(work)
        # The polish goes on from the model, so the point can wait for it.
        return status.certificate.point if self.options.polish else self._point(status.certificate)

    def _residual_model(self, gradient: Floats, x: Floats, *terms: Floats) -> ResidualQuadratic:
        design, weights, columns = self.problem.design, self.problem.data.weights, self._columns
        lines = design.plain_columns(weights)
        if lines is None:
            block, offsets, _ = design.weighted_columns(columns, weights, design.centred)
            members = np.arange(len(columns))
            return ResidualQuadratic(block.lines, members, offsets, -1, gradient, x, *terms)
        # X's own columns lack the weight of 1 / n, so the whole model is taken n times.
        n, (curvature, l1, l2, *limits) = len(weights), terms
        return ResidualQuadratic(
            *(lines, columns, design.offsets[columns], -n, n * gradient, x),
            *(n * curvature, n * l1, n * l2, *limits),
        )

    def polish(self, status: Status, point: Point) -> Point:
        self.work += self.solver.polish() if self.has_gram else self._polish_residual(status)
        return self._point(status.certificate)

    def _polish_residual(self, status: Status) -> float:
        """Returns the work. A trial's rounds are short only if the Gram form can end it."""
        budget = self._ledger.left
        most = TRIAL_POLISH_STEPS if self._is_on_trial and budget < np.inf else MOST_POLISH_STEPS
        if status.gap < NEAR_END * status.threshold:
            budget = min(budget, max(LOOK_SHARE * self.work, LOOK_SWEEPS * self.problem.design.nnz))
        self._ledger.charge(work := self.solver.polish(most, budget))
        return work

    def _point(self, start: Certificate) -> Point:
        """The model's, unless a given Gram matrix led it astray, as rounding can."""
        coef = np.zeros(self.problem.design.shape[1])
        coef[self._columns] = self._x
        if self._given is None or self.problem.objective(Point(coef)) < start.objective:
            return Point(coef)
        self._given = None
        self._cut_gram(np.zeros(len(coef), dtype=bool))
        return start.point
