"""CODER for smooth losses, on a sequence of weighted least-squares models with a line search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.quadratic import GramQuadratic, Quadratic, ResidualQuadratic
from sklearn_coder.problem.base import Certificate, Point
from sklearn_coder.problem.design import Design, largest_gram
from sklearn_coder.problem.losses import ClassificationLoss, Logistic
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers.constant_column import WithoutConstant
from sklearn_coder.solvers.crowding import JAMMED, crowding
from sklearn_coder.solvers.curvature import LEAST_CURVATURE, ModelWeights
from sklearn_coder.solvers.driver import ROUNDING, Method, Status
from sklearn_coder.solvers.forms import MODEL_OVERHEAD, may_try_ridge, prefers_gram
from sklearn_coder.solvers.line_search import Iterate, Line
from sklearn_coder.solvers.model_columns import ModelColumns
from sklearn_coder.solvers.model_gram import ModelGram
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.quadratic import QuadraticSolver, bounds, wanted_reduction
from sklearn_coder.solvers.quasi_newton import QuasiNewton
from sklearn_coder.solvers.rescue import Rescue
from sklearn_coder.solvers.working_set import FeatureSet

# Models per round once no feature is missing; before that, one.
MODELS_PER_ROUND = 3
# A model is only an approximation, so solving it further than this is wasted.
MODEL_ACCURACY = 0.1
# Except in Gram form with the polish, where solving further is cheap and makes the steps converge
# quadratically. They go on, up to this many, until one gains under this share of the allowed gap.
EXACT_MODEL, MOST_EXACT_MODELS, EXACT_MARGIN = 1e-4, 8, 0.1
# They are closing in once one promises under this share of the objective. Under a weak L1 term the
# gap shows that only much later.
CLOSING_IN = 0.3
# Any round ends once its working set's gap is this share of the one allowed.
GAP_MARGIN = 0.5
# In residual form a model gets this many polish steps; a new model is a better use of more.
POLISH_STEPS = 6
# An entry of work in residual form counts this much against the cost of a Gram model: it is read
# twice, and leaves the model less exact.
RESIDUAL_WORK = 6
# A model, and its round, end once they have cost this many times what brings on the Gram form.
PATIENCE = 4
# On this many entries or fewer, skimping on a model's samples or on models saves next to nothing.
FEW_ENTRIES = 30_000
# A Gram model may take all features in doubt at once if it costs up to this many sweeps of X. Not
# in the first round, where one common factor can put them all in doubt.
CHEAP_GRAM = 25
# It always may if that makes it no more than this many times dearer.
LITTLE_DEARER = 1.3
# Under a weak L1 term the gap falls late, and a dense model costs the square of its set. So a set
# of this many times the support also shrinks after a round that left this share of the objective.
IDLE_FACTOR, CLEAR_FALL = 1.5, 0.99


@dataclass
class _Part:
    """What a round's models are made from: `columns` of a design, in Gram form or residual form."""

    design: Design[Matrix]
    columns: Indices
    form: ModelGram | ModelColumns


class NewtonMethod(Method):
    problem: MarginProblem[ClassificationLoss]

    def __init__(
        self, problem: MarginProblem[ClassificationLoss], options: Options, steps: dict[str, float]
    ) -> None:
        self.problem, self.options = problem, options
        self.solver = QuadraticSolver(options, steps)
        self.features = FeatureSet(options.working_sets)
        self._weights, self._is_first = ModelWeights(problem.loss), True
        self._residual_work = self._model_cost = self._objective = 0.0
        # The work at which a model's polish, and its round, give up on the residual form.
        self._budget = np.inf
        # Whether a round has ended on what should have been the last step.
        self._is_finishing = False
        #: Whether the last model was exact, and promised so little that few more should follow.
        self.is_closing_in = False
        #: Whether a round should end once its models jam, since another method would take over.
        self.may_give_way = False
        self._rescue, self._quasi = Rescue(problem, options), QuasiNewton(problem, options)
        # False too once a model was solved in vain, since the constant's coefficient changed sign.
        self._may_eliminate = problem.constant is not None

    def steps(self) -> dict[str, float]:
        return {"lipschitz": self.solver.lipschitz}

    def select(self, status: Status) -> None:
        self.features.update(self.problem, status, fresh=self._is_bloated(status.certificate))
        self._objective = status.certificate.objective
        if self._can_afford_all(status.certificate.point):
            self.features.fill(self.problem, status.certificate)
        self._penalty = self.problem.penalty.only(self.features.columns)
        self._entries = self.problem.design.entries(self.features.columns)

    def _is_bloated(self, start: Certificate) -> bool:
        """Whether a dense set has many idle features, after a round that made clear progress."""
        is_idle = len(self.features.columns) > IDLE_FACTOR * np.count_nonzero(start.point.coef)
        has_fallen = start.objective <= CLEAR_FALL * self._objective
        return bool(is_idle and has_fallen and self.problem.design.matrix.is_dense_in_memory)

    def _can_afford_all(self, start: Point) -> bool:
        """Whether little is lost by a round on all features in doubt, if the model needs few."""
        matrix, width = self.problem.design.matrix, self.features.wanted
        if not (matrix.is_dense or self._suits_gram(width, matrix.nnz)):
            return True
        columns = self.features.columns
        present = matrix.factoring_cost(len(columns), self.problem.design.entries(columns))
        if matrix.factoring_cost(matrix.shape[1], matrix.nnz) <= LITTLE_DEARER * present:
            return True
        entries = matrix.factoring_cost(width, matrix.nnz) / matrix.entry_cost
        return bool(entries <= CHEAP_GRAM * matrix.nnz and start.coef.any())

    def iterate(self, status: Status) -> Point:
        # The polish steps, if they are on, run inside each model.
        return self.descend(status, status.certificate.point, status.certificate.margins)

    def descend(self, status: Status, start: Point, margins: Floats) -> Point:
        """Solve a few models on the working set, from `start` with these `margins`."""
        rescued, work = self._rescue.run_if_due(status, self.features, start, margins)
        self.work += work
        if rescued is not None:
            self._weights.forget_blocking()
            return rescued
        problem, columns = self.problem, self.features.columns
        at = Iterate(start.coef[columns], start.intercept, margins, status.certificate.objective)
        if has_moved := start is not status.certificate.point:
            at.value = problem.loss.value(margins) + self._penalty.value(at.x)
        if not (has_moved and self._finishes_by_secants(at, False)):
            self._solve_models(status, self._part(columns), at)
        coef = np.zeros(len(start.coef))
        coef[columns] = at.x
        return Point(coef, at.intercept)

    def _solve_models(self, status: Status, part: _Part, at: Iterate) -> None:
        """Move `at` by one model after another, for as long as that pays."""
        is_complete, width, self._budget = self.features.complete, len(at.x), np.inf
        if isinstance(part.form, ModelColumns):
            patience = 1 if self._is_on_trial(width) else PATIENCE
            self._budget = patience * self._break_even(width, self._entries)
        is_exact = isinstance(part.form, ModelGram) and self.options.polish and is_complete
        most = MOST_EXACT_MODELS if is_exact else MODELS_PER_ROUND if is_complete else 1
        reduction = max(wanted_reduction(status, is_complete), MODEL_ACCURACY)
        # The gap goes as the root of the objective's error, which an exact step squares.
        enough = status.threshold * (EXACT_MARGIN if is_exact else self.options.tol)
        # Under a large C the gap outlasts the objective's error, and a new round has a new Gram.
        needs_gap, is_done = is_exact and (self._is_finishing or self._can_see_gap), False
        for count in range(most):
            dual = self.problem.loss.dual(at.margins)
            pulls = part.design.rmatvec(dual)[part.columns]
            if count and self._looks_solved(at, dual, pulls):
                break
            solution = self._solve_model(
                part, at.x, dual, pulls, EXACT_MODEL if is_exact else reduction, status.stalled
            )
            promise = self._step(part, at, dual, *solution, status.threshold)
            self.is_closing_in = is_exact and promise <= CLOSING_IN * at.value
            is_done |= promise <= max(enough, ROUNDING * at.value)
            if promise <= ROUNDING * at.value or (is_done and not needs_gap) or self._is_beaten(at):
                break
            if self._finishes_by_secants(at, isinstance(part.form, ModelGram)):
                break
        self._is_finishing |= is_exact and is_done

    def _finishes_by_secants(self, at: Iterate, is_factored: bool) -> bool:
        """Take L-BFGS steps if they are due, with the last model's factor if it `is_factored`."""
        quasi, columns = self._quasi, self.features.columns
        if is_factored:
            worth = quasi.factored_worth(self._model_cost, len(columns))
        else:
            worth = quasi.scaled_worth(self._model_cost)
        if not worth:
            return False
        is_solved = quasi.run(at, columns, worth, self.solver.newton.solve if is_factored else None)
        self.work += quasi.work
        self.dropped_work += 0.0 if is_solved or quasi.keeps_unfinished else quasi.work
        return is_solved

    def _step(
        self, part: _Part, at: Iterate, dual: Floats, target: Floats, shift: float, least: float
    ) -> float:
        """Move `at` towards a model's solution. Returns the gain that its slope promised."""
        # A model that leaves out samples can be unbounded. The search refuses such a step.
        with np.errstate(over="ignore", invalid="ignore"):
            step = np.zeros(part.design.shape[1])
            step[part.columns] = target - at.x
            change = part.design.matvec(step) + shift
            slope = self._penalty.value(target) - self._penalty.value(at.x) - float(dual @ change)
            line = Line(self.problem.loss, self._penalty, at.x, target, at.margins, change, slope)
            size, at.value = line.search(at.value, least)
            if size:
                (at.x, at.margins), at.intercept = line.at(size), at.intercept + size * shift
            self._weights.review(line)
        self._rescue.count(self._model_cost, line.halvings)
        return -slope

    def _is_beaten(self, at: Iterate) -> bool:
        """Whether another method, or the other form, would do better from here."""
        is_jammed = self.may_give_way and crowding(self.problem.loss, at.x, at.margins) > JAMMED
        return is_jammed or self._residual_work > self._budget

    @property
    def _can_see_gap(self) -> bool:
        """Whether the working set's own gap is easy to find, and costs far less than a model."""
        return not len(self.problem.unpenalised) and self._entries > FEW_ENTRIES

    def _looks_solved(self, at: Iterate, dual: Floats, pulls: Floats) -> bool:
        """Whether the working set's own gap is well within tol."""
        if not self._can_see_gap:
            return False
        norms, tilt = self.problem.design.norms[self.features.columns], at.intercept * dual.sum()
        bound = max(
            self.problem.loss.dual_value(scale * dual) - conjugate - scale * tilt
            for scale, conjugate in self._penalty.dual_scalings(at.x, pulls, norms, 0.0)
        )
        return bool(at.value - bound <= GAP_MARGIN * self.options.tol * at.value)

    def _part(self, columns: Indices) -> _Part:
        problem, use_gram = self.problem, self._suits_gram(len(columns), self._entries)
        design: Design[Matrix] = problem.design
        centre, wanted = problem.has_intercept, None
        if self.features.complete:
            design, columns = problem.design.narrowed(columns, not use_gram)
            wanted = np.flatnonzero(problem.loss.weights)
        if not use_gram:
            return _Part(design, columns, ModelColumns(design, columns, centre, wanted))
        gram, self._is_first = ModelGram(design, columns, centre, self._is_first), False
        return _Part(design, columns, gram)

    def _suits_gram(self, width: int, entries: float) -> bool:
        """Whether the Gram form is small, or cheaper than the residual form last proved to be."""
        matrix, options = self.problem.design.matrix, self.options
        if prefers_gram(matrix, width, entries, options) and not self._suits_passes(width):
            return True
        return self._residual_work > self._break_even(width, entries)

    def _break_even(self, width: int, entries: float) -> float:
        """The work of a model in residual form past which the Gram form is the better buy."""
        matrix = self.problem.design.matrix
        if not self.options.polish or width > largest_gram():
            return np.inf
        # Dense entries are quicker to read, but passes on trial get no credit for that.
        entry_cost = 1.0 if self._is_on_trial(width) else matrix.entry_cost
        return matrix.factoring_cost(width, entries) / (RESIDUAL_WORK * entry_cost)

    def _is_on_trial(self, width: int) -> bool:
        """Whether passes replace a Gram matrix of no more features than samples, the safer bet."""
        return width <= self.problem.design.shape[0] and self._suits_passes(width)

    def _suits_passes(self, width: int) -> bool:
        """Whether a ridge term conditions a logistic model of many dense columns.

        With that term alone on tall X, models come only after L-BFGS steps have found otherwise.
        """
        problem = self.problem
        return (
            isinstance(problem.loss, Logistic)
            and (width > problem.design.shape[0] or bool(problem.penalty.l1.any()))
            and may_try_ridge(problem.design.matrix, width, self.options)
            and bool(problem.penalty.l2[self.features.columns].all())
        )

    def _solve_model(
        self, part: _Part, x: Floats, dual: Floats, pulls: Floats, reduction: float, cautious: bool
    ) -> tuple[Floats, float]:
        """The model's minimiser, and the change of intercept, which centring eliminates."""
        problem, columns, form = self.problem, part.columns, part.form
        may_skimp, centre = self._entries > FEW_ENTRIES and not cautious, problem.has_intercept
        weights = self._weights.at(dual, may_skimp and not self._is_finishing)
        if isinstance(form, ModelGram):
            self.solver.forget_factor()
            form.follow(weights, may_skimp, self._is_finishing)
            gram, means, weights = form.gram, form.means, form.weights
            curvature = gram.diagonal()
        else:
            block, offsets, means = form.weighted(weights)
            curvature = block.moments(np.ones(block.shape[0]))[1] - offsets**2
        total = weights.sum()
        floor = LEAST_CURVATURE * total * problem.design.norms[self.features.columns] ** 2
        gradient, curvature = means * dual.sum() - pulls, np.maximum(curvature, floor)
        target, work = None, 0.0
        if isinstance(form, ModelColumns) and (at := self._place_of_constant(x)) is not None:
            reduced = WithoutConstant(block, at, x, self._penalty)
            if (model := reduced.model(gradient, curvature)) is not None:
                work, target = self._minimise(model, reduction, cautious), reduced.solution()
                self._may_eliminate = target is not None
        if target is None:
            target, penalty = x.copy(), self._penalty
            terms = gradient, target, curvature, penalty.l1, penalty.l2, *bounds(len(x), False)
            work += self._minimise(
                GramQuadratic(gram, *terms)
                if isinstance(form, ModelGram)
                else ResidualQuadratic(block.lines, np.arange(len(x)), offsets, -1, *terms),
                *(reduction, cautious),
            )
        self.work += 2 * self._entries + work
        if isinstance(form, ModelGram):
            rows, matrix = int(np.count_nonzero(weights)), problem.design.matrix
            entries = self._entries * rows / len(weights)
            work += matrix.factoring_cost(len(columns), entries, rows)
            work += self.solver.newton.dropping
        else:
            self._residual_work = work
        self._model_cost = work + MODEL_OVERHEAD
        return target, float(dual.sum() / total - means @ (target - x)) if centre else 0.0

    def _place_of_constant(self, x: Floats) -> int | None:
        """Where the constant column is in the working set, if its coefficient is off any kink."""
        columns = self.features.columns
        if not (self._may_eliminate and len(columns) > 1):
            return None
        at = int(columns.argmax())
        is_smooth = x[at] != 0 or not self._penalty.l1[at]
        return at if is_smooth and columns[at] == self.problem.design.shape[1] - 1 else None

    def _minimise(self, model: Quadratic, reduction: float, cautious: bool) -> float:
        """Returns the work done."""
        work = self.solver.iterate(model, reduction, cautious)
        if self.options.polish:
            work += self.solver.polish(POLISH_STEPS, self._budget)
        return work
