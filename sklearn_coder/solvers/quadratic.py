"""Minimising one penalised quadratic: CODER passes, with polish steps between them."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels import path
from sklearn_coder.kernels.cholesky import SupportNewton, drop_cost
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.conjugate import SupportConjugateGradient
from sklearn_coder.kernels.quadratic import GramQuadratic, Quadratic, ResidualQuadratic
from sklearn_coder.problem.matrix import DENSE_ENTRY_COST
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.preconditioning import Preconditioning

# Passes before the first polish step, which find most of the support, and between later ones.
FIRST_PASSES, PASSES_BETWEEN = 4, 2
# With up to this many free coordinates, the polish fixes one for too little to matter.
FEWEST_TO_THIN = 200
# In residual form the passes go on while three of them leave under this share of the error.
BRISK = 0.5
# Polish steps on one model, after which the driver gets to look again.
MOST_POLISH_STEPS = 30
# Conjugate-gradient steps in a polish step: doubled whenever that was all that held it back.
FEWEST_CG_STEPS, MOST_CG_STEPS = 25, 3000
# They end once this share of their step is past a sign change or a bound, where it is wrong.
STRAY = 0.2
# Without polish, the passes allowed on one model: doubled whenever they ran out.
FEWEST_PASSES, MOST_PASSES = 100, 20_000
# The gap falls with the violation, or with its square under a ridge term. Aim this far under it.
SAFETY = 0.3
# Do not solve a model further than this while features may be missing, or at all in one round.
ROUGH, FINE = 0.2, 1e-3
# Newton steps make a Gram model exact at little extra cost, once no feature is missing.
EXACT = 1e-7


def wanted_reduction(
    status: Status, complete: bool, finest: float = FINE, has_ridge: bool = False
) -> float:
    """By how much a round should reduce its model's violation of optimality."""
    needed = SAFETY * status.threshold / status.gap if status.gap > 0 else 0.0
    if has_ridge:
        needed **= 0.5
    return min(max(needed, finest if complete else ROUGH), ROUGH)


class QuadraticSolver:
    """Solves a sequence of related models, and keeps its step sizes from one to the next."""

    def __init__(
        self, options: Options, steps: dict[str, float], passes: int = FEWEST_PASSES
    ) -> None:
        """Without polish, the first model gets this many `passes`."""
        self.options = options
        self.lipschitz = steps.get("lipschitz", 1.0)
        # Only the first model trusts a pace that it has not measured, so a wrong one cannot last.
        self.pace = self._first_pace = steps.get("pace", 1.0)
        self.newton = SupportNewton()
        self._random = None if options.seed is None else np.random.default_rng(options.seed)
        self._passes, self._cg_steps = passes, FEWEST_CG_STEPS
        #: As `heavy_rows` takes it, for the present model.
        self.cancelled_row: int | None = None
        self._had_heavy_rows = False

    def forget_factor(self) -> None:
        """The next Gram matrix is not an extension of the last."""
        self.newton = SupportNewton()

    def _start(self, model: Quadratic) -> Coder:
        self._model = model
        self._coder = coder = Coder(model, np.arange(model.size), self.lipschitz, True)
        if self._random is not None:
            coder.shuffle = int(self._random.integers(1, 2**63))
        return coder

    def iterate(
        self, model: Quadratic, reduction: float, cautious: bool, by_gap: bool = False
    ) -> float:
        """Start on `model` with CODER passes. Returns the work done."""
        coder, self._reduction = self._start(model), reduction
        coder.cautious, coder.by_gap, coder.prunes = cautious, by_gap, self.options.working_sets
        if by_gap:
            coder.pace, self._first_pace = self._first_pace, 1.0
        if not self.options.polish:
            if not coder.run(self._passes, reduction):
                self._passes = min(2 * self._passes, MOST_PASSES)
        elif isinstance(model, GramQuadratic):
            coder.run(FIRST_PASSES, reduction)
        else:
            self._reached = coder.run(FEWEST_PASSES, reduction, BRISK)
        return self._finish(release=not self.options.polish)

    def error_left(self) -> float:
        """Before `polish`: the share of the error at which passes in residual form slowed, or 0."""
        if isinstance(self._model, GramQuadratic) or self._reached:
            return 0.0
        return self._coder.error / self._coder.first_error

    def polish(self, most: int = MOST_POLISH_STEPS, budget: float = np.inf) -> float:
        """Alternate polish steps and passes on the same model. Returns the work done.

        In residual form each costs many passes, and they end at `most` or past a `budget` of work.
        """
        model, coder = self._model, self._coder
        if isinstance(model, GramQuadratic):
            self._thin_out(model)
            for _ in range(MOST_POLISH_STEPS):
                self.newton.step(model)
                coder.restart()
                if coder.run(PASSES_BETWEEN, self._reduction):
                    break
        elif not self._reached:
            assert isinstance(model, ResidualQuadratic)
            self._polish_residual(model, most, budget)
        return self._finish(release=True)

    def _thin_out(self, model: GramQuadratic) -> None:
        """Go on with the passes while they fix coordinates for less than the polish would.

        They meet their goal long before the support has settled, and the polish drops the surplus
        one by one.
        """
        free, is_worth_it = model.count_free(), True
        while is_worth_it and free > FEWEST_TO_THIN:
            work, before = model.work, free
            self._coder.run(PASSES_BETWEEN, 0.0)
            free = model.count_free()
            is_worth_it = (before - free) * drop_cost(free) > DENSE_ENTRY_COST * (model.work - work)

    def _polish_residual(self, model: ResidualQuadratic, most: int, budget: float) -> None:
        coder, conjugate = self._coder, SupportConjugateGradient(model)
        choice = Preconditioning(model, self.cancelled_row, self._had_heavy_rows)
        for _ in range(most):
            self._had_heavy_rows = choice.review(conjugate)
            needed = self._reduction * coder.first_error / (coder.error or 1.0)
            target = 0.5 * min(needed, 1.0) * coder.violation
            if conjugate.step(self._cg_steps, target, STRAY, budget):
                self._cg_steps = min(2 * self._cg_steps, MOST_CG_STEPS)
            else:
                self._cg_steps = max(2 * self._cg_steps // 3, FEWEST_CG_STEPS)
            coder.restart()
            if coder.run(PASSES_BETWEEN, self._reduction) or model.work > budget:
                return

    def follow(self, model: GramQuadratic, strengths: Floats) -> Floats:
        """A solution in each row, for the model's penalty times each strength."""
        solutions = path.follow(
            self._start(model), self.newton, strengths, EXACT, MOST_POLISH_STEPS
        )
        self._finish(release=True)
        return solutions

    def solve_each(self, model: GramQuadratic, gradients: Floats, points: Floats) -> Floats:
        """Solve from each row of `points`, in place, given its gradient. Returns the work."""
        coder = self._start(model)
        coder.prunes = self.options.working_sets
        return path.solve_each(coder, self.newton, gradients, points, EXACT, MOST_POLISH_STEPS)

    def _finish(self, release: bool) -> float:
        work, self._model.work = self._model.work, 0.0
        self.lipschitz, self.pace = self._coder.lipschitz, self._coder.pace
        if release:
            # The model may hold a copy of much of X, which must go before the next is made.
            del self._model, self._coder
        return work


def bounds(size: int, positive: bool) -> tuple[Floats, Floats]:
    """Lower and upper bounds on coefficients."""
    return np.full(size, 0.0 if positive else -np.inf), np.full(size, np.inf)
