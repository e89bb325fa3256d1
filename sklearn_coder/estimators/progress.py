"""Telling the user how a fit goes: `verbose`, scikit-learn's callbacks, and the warning."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder.solvers.driver import Solution
from sklearn_coder.solvers.fits import Model, Observer

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # Callbacks came with scikit-learn 1.9.

    class CallbackSupportMixin:  # type: ignore[no-redef]
        def _init_callback_context(self, **settings: Any) -> None:
            return None

    def with_callbacks(method: Any) -> Any:
        return method


__all__ = [
    "CallbackSupportMixin",
    "Task",
    "warn",
    "warn_if_unconverged",
    "with_callbacks",
]

_INSIDE = ("sklearn_coder.", "sklearn.callback.")


def _hook_metadata(estimator: Any, sample_weight: Any) -> tuple[Any, Any]:
    """The metadata for the hooks at the beginning and at the end of a task."""
    if sample_weight is None:
        return None, None
    metadata = {"sample_weight": sample_weight}
    # From scikit-learn 1.10 on, routing refuses metadata that no callback has asked for.
    routing = getattr(CallbackSupportMixin, "get_metadata_routing", None)
    if routing is None or not get_config()["enable_metadata_routing"]:
        return metadata, metadata
    routed = routing(estimator).route_params(caller="fit", params=metadata)["callback"]
    return routed["on_fit_task_begin"], routed["on_fit_task_end"]


class Task:
    """A node in the tree of a fit's work. `context` is None where there are no callbacks."""

    def __init__(self, context: Any, metadata: tuple[Any, Any], **hook_arguments: Any) -> None:
        self._context, self._metadata, self._arguments = context, metadata, hook_arguments
        if context is not None:
            context.call_on_fit_task_begin(**hook_arguments, metadata=metadata[0])

    @classmethod
    def root(cls, context: Any, estimator: Any, X: Any, y: Any, sample_weight: Any) -> Task:
        return cls(context, _hook_metadata(estimator, sample_weight), estimator=estimator, X=X, y=y)

    def end(self, attributes: Callable[[], dict[str, Any]] | None = None) -> bool:
        """Returns whether a callback asks to stop. `attributes` make a fitted estimator."""
        return self._context is not None and self._context.call_on_fit_task_end(
            **self._arguments, metadata=self._metadata[1], reconstruction_attributes=attributes
        )

    def begin(self, name: str, index: int, subtasks: int | None = 0) -> Task:
        """Start a subtask, with an `index` that none of its siblings has."""
        context = self._context and self._context.subcontext(
            task_name=name, task_id=index, max_subtasks=subtasks, sequential_subtasks=False
        )
        return Task(context, self._metadata, **self._arguments)

    @contextmanager
    def subtask(self, name: str, index: int, subtasks: int | None = 0) -> Iterator[Task]:
        task = self.begin(name, index, subtasks)
        yield task
        task.end()

    def rounds(
        self,
        verbose: int,
        label: str = "",
        attributes: Callable[[Model], dict[str, Any]] | None = None,
    ) -> Observer:
        """An observer that reports each round of one solve as a subtask, and prints it."""

        def observe(solution: Solution, model: Callable[[], Model]) -> bool:
            count, passes = len(solution.rounds), solution.rounds[-1][0]
            if verbose:
                print(
                    f"{label}round {count}: objective {solution.objective:.9g}, {_error(solution)} "
                    f"(needs {solution.threshold:.3g}), {passes:.1f} passes",
                    flush=True,
                )
            task = self.begin("round", count - 1)
            return task.end(None if attributes is None else lambda: attributes(model()))

        return observe


def _error(solution: Solution) -> str:
    """The figure that decides whether the solve has converged."""
    if solution.residual < solution.gap:
        return f"optimality residual {solution.residual:.3g}"
    return f"gap {solution.gap:.3g}"


def _advice(missed: Solution, max_iter: int | None) -> str:
    if missed.stopped:
        return "A callback stopped it."
    if len(missed.rounds) == max_iter:
        return "Raise max_iter or tol."
    if missed.is_near_rounding:
        # No tol helps a perfect fit, whose gap is all of its objective.
        remedies = ["pass X as float64"] * missed.is_single
        remedies += ["centre the columns", "strengthen the penalty"] * missed.is_cancelling
        remedies += ["raise tol"] * bool(missed.gap < missed.objective)
        advice = f"To meet it, {' or '.join(remedies)}" if remedies else "The fit is all but exact"
        return f"What is left is the rounding of float{32 if missed.is_single else 64}. {advice}."
    if missed.is_collinear:
        return (
            "Some unpenalised columns are nearly collinear, and only huge coefficients that cancel "
            "could close the gap. Penalise those columns a little, or drop or combine some."
        )
    other = " pass X as float64," if missed.is_single else ""
    return (
        "It made no more progress. Raise tol if the gap is small. If it is large, centre and scale "
        f"the columns, clip huge outliers,{other} strengthen the penalty, or raise "
        "scikit-learn's working_memory."
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package, however many frames up that is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_unconverged(
    owner: str, solutions: Sequence[Solution], max_iter: int | None, total: int = 0
) -> None:
    """One warning for all the solves that missed `tol`, with the figures of the first.

    `total` is the number of solves, if `solutions` leaves out some that converged.
    """
    total = total or len(solutions)
    missed = [solution for solution in solutions if not solution.converged]
    if not missed:
        return
    first, rounds = missed[0], len(missed[0].rounds)
    share = f" in {len(missed)} of {total} solves" if total > 1 else ""
    warn(
        f"{owner} did not converge{share}: round {rounds} ended with {_error(first)}, and tol asks "
        f"for {first.threshold:.3g}. {_advice(first, max_iter)}",
        ConvergenceWarning,
    )
