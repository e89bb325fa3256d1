"""Measure one row: find each solver's best `tol` in few fits, then time it three times."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from benchmarks.records import Record
from benchmarks.speed.jobs import Row
from benchmarks.speed.solvers import OURS, Solver

REPEATS = 3
# Our cap, as a multiple of the peers'. A fit of ours that meets it has failed.
OUR_CAP_FACTOR = 25
# A peer this many times slower than another cannot be the fastest, whatever the noise.
BEHIND = 1.5
# Below this many seconds noise is large and fits are cheap, so no fit is spared.
CHEAP = 0.05
# The least cap that being far behind us can leave a peer, in seconds.
LEAST_CAP = 0.5


@dataclass
class Race:
    """The fits made on one row. A rung r stands for ``tol = 10 ** -r``.

    Attributes
    ----------
    run : callable
        ``run(solver, rung, cap)`` makes one trial.
    cap : float
        The peers' cap in seconds.
    enough : float
        A peer's cap falls to this many times our time, if that is less.
    repeat_under : float
        A fit that takes longer than this many seconds is timed only once.
    plotted : bool
        Start loose, skip no rung and stop no peer early, so that the trials make whole curves.
    """

    row: Row
    solvers: list[Solver]
    run: Callable[[Solver, int, float], Record]
    cap: float
    enough: float = math.inf
    repeat_under: float = math.inf
    plotted: bool = False
    trials: dict[str, list[Record]] = field(default_factory=dict)
    confirmed: bool = True

    def measure(self) -> None:
        """Make every fit that the row needs."""
        if self.row.reference is not None:
            self.confirmed = any(self._find_optimum(solver) for solver in self.solvers)
        # A better objective can undo an earlier success, so go on until nothing is left to do.
        while step := self._next_search() or self._next_repeat():
            self._try(*step)

    def results(self) -> dict[str, Record]:
        """Return each solver's status, the seconds it is charged, and its trials."""
        for trials in self.trials.values():
            for trial in trials:
                if "score" in trial:
                    trial["error"] = float(f"{self._error(trial):.3g}")
        return {
            name: {**self._result(name), "trials": trials} for name, trials in self.trials.items()
        }

    def _try(self, solver: Solver, rung: int) -> Record:
        trial = self.run(solver, rung, self._limit(solver))
        if "capped" in trial and self._limit(solver) < self._cap(solver.name):
            trial["behind"] = True
        self.trials.setdefault(solver.name, []).append(trial)
        return trial

    def _find_optimum(self, solver: Solver) -> bool:
        """Solve far beyond the row's error, and say whether that worked."""
        if solver.name == OURS:
            assert self.row.reference is not None
            trial = self._try(solver, self.row.reference)
            trial["reference"] = True
            return "score" in trial and "warned" not in trial
        # A peer has no certificate, so wait for three rungs on which its objective stands still.
        scores = []
        for rung in range(solver.first, solver.last + 1):
            if "score" not in (trial := self._try(solver, rung)):
                break
            scores.append(trial["score"])
            if len(scores) >= 4 and abs(scores[-3] / scores[-1] - 1) < self.row.error / 10:
                return True
        return False

    def _error(self, trial: Record) -> float:
        best = min(t["score"] for ts in self.trials.values() for t in ts if "score" in t)
        return self.row.problem.error(trial["score"], best)

    def _reached(self, name: str, trial: Record) -> bool:
        if "score" not in trial or self._error(trial) > self.row.error:
            return False
        # Without a known optimum only our certificate can vouch for our own fit.
        vouched = self.confirmed or 10.0 ** -trial["rung"] <= self.row.error
        return name != OURS or (vouched and "warned" not in trial)

    def _fastest(self, name: str) -> Record | None:
        reached = [trial for trial in self.trials.get(name, []) if self._reached(name, trial)]
        return min(reached, key=lambda trial: trial["seconds"], default=None)

    def _cap(self, name: str) -> float:
        if name == OURS:
            return OUR_CAP_FACTOR * self.cap
        if (ours := self._fastest(OURS)) is None:
            return self.cap
        far_behind = math.inf if self.plotted else max(self.enough * ours["seconds"], LEAST_CAP)
        return max(min(self.cap, far_behind), ours["seconds"])

    def _behind_after(self, solver: Solver) -> float:
        """Return the time after which a peer is clearly not the fastest peer."""
        if solver.name == OURS or not solver.rival or self.plotted:
            return math.inf
        others = [s.name for s in self.solvers if s.rival and s.name not in (OURS, solver.name)]
        times = [trial["seconds"] for trial in map(self._fastest, others) if trial]
        return BEHIND * min(times, default=math.inf) + CHEAP

    def _limit(self, solver: Solver) -> float:
        return min(self._cap(solver.name), self._behind_after(solver))

    def _searched(self, name: str) -> list[Record]:
        return [trial for trial in self.trials.get(name, []) if "reference" not in trial]

    def _next_rung(self, solver: Solver) -> int | None:
        trials = self._searched(solver.name)
        if not trials:
            return 1 if self.plotted else solver.first
        if reached := [trial for trial in trials if self._reached(solver.name, trial)]:
            loosest = min(reached, key=lambda trial: trial["rung"])
            looser = loosest["rung"] - 1
            if solver.first == solver.last or looser < 0:
                return None
            if any(trial["rung"] == looser for trial in trials):
                return None
            overshot = self._error(loosest) * 10 ** (solver.rate / 2) < self.row.error
            worth_it = overshot and loosest["seconds"] < self._behind_after(solver)
            return looser if worth_it or loosest["seconds"] < CHEAP or self.plotted else None
        tightest = max(trials, key=lambda trial: trial["rung"])
        if "score" not in tightest or tightest["rung"] >= solver.last:
            return None
        if tightest["seconds"] > self._limit(solver):
            return None
        digits = math.log10(max(self._error(tightest) / self.row.error, 1))
        step = 1 if self.plotted else max(1, math.ceil(digits / solver.rate))
        return min(tightest["rung"] + step, solver.last)

    def _next_search(self) -> tuple[Solver, int] | None:
        """Choose ours first, then the peer that is ahead, since its time limits the others."""
        steps = [(s, rung) for s in self.solvers if (rung := self._next_rung(s)) is not None]

        def urgency(step: tuple[Solver, int]) -> tuple[bool, float]:
            trials = self._searched(step[0].name)
            return step[0].name != OURS, trials[-1]["seconds"] if trials else 0.0

        return min(steps, key=urgency, default=None)

    def _next_repeat(self) -> tuple[Solver, int] | None:
        """The solvers take turns, so that a slow spell of the machine does not fall on one."""
        due = []
        for solver in self.solvers:
            fastest = self._fastest(solver.name)
            if fastest and fastest["seconds"] <= min(self._behind_after(solver), self.repeat_under):
                runs = sum(t["rung"] == fastest["rung"] for t in self.trials[solver.name])
                if runs < REPEATS:
                    due.append((runs, solver, fastest["rung"]))
        return min(due, key=lambda step: step[0])[1:] if due else None

    def _result(self, name: str) -> Record:
        if fastest := self._fastest(name):
            return {"status": "ok", **{key: fastest[key] for key in ("seconds", "rung", "error")}}
        last = max(self.trials[name], key=lambda trial: trial["rung"])
        if name == OURS:
            why = last.get("crash") or ("capped" if "capped" in last else "not converged")
            return {"status": "failed", "seconds": self._cap(name), "why": why}
        if "crash" in last:
            return {"status": "crashed", "seconds": None, "why": last["crash"]}
        solver = next(solver for solver in self.row.solvers if solver.name == name)
        if "score" in last and last["rung"] >= solver.last:
            return {"status": "capped", "seconds": self._cap(name)}
        # It was stopped short of the error, so all that is known is that it needs longer.
        return {
            "status": "capped" if "capped" in last and "behind" not in last else "behind",
            "seconds": last["seconds"],
        }
