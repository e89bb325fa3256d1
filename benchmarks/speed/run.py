"""Turn the options into tasks, and share the tasks out among pinned worker processes."""

from __future__ import annotations

import math
import os
import random
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from scipy import sparse

from benchmarks import records, synthetic
from benchmarks.records import Record
from benchmarks.sandbox import FORK, Sandbox
from benchmarks.speed import extras, report
from benchmarks.speed.ablation import ablation
from benchmarks.speed.data import DataSet
from benchmarks.speed.jobs import JOBS, Row
from benchmarks.speed.race import Race
from benchmarks.speed.solvers import OURS, Solver
from benchmarks.speed.trials import Adelie, adelie_process, run_trial

# A peer is stopped once it is this many times a job's target behind us: the row is won by then.
ENOUGH_TARGETS = 4

Task = tuple[str, Callable[[], list[Record]]]


class Run:
    """One run of the benchmark.

    Parameters
    ----------
    options : Namespace
        The command line.
    sets : list of DataSet
        The data.
    earlier : list of dict
        With ``--ours-only``, the records from which the peers' trials are taken.
    """

    def __init__(self, options: Namespace, sets: list[DataSet], earlier: list[Record]) -> None:
        self.options, self.sets = options, sets
        self.earlier = {
            (r["job"], r["data"], r["case"]): r for r in records.of_kind(earlier, "row")
        }
        self.adelie: Adelie | None = None
        self.rows = {
            job: [row for data in sets for row in JOBS[job].rows(data) if self._wanted(job, row)]
            for job in options.jobs
            if job in JOBS
        }

    def _wanted(self, job: str, row: Row) -> bool:
        if self.options.ours_only and (job, row.data, row.case) not in self.earlier:
            return False
        return any(text in row.case for text in self.options.cases or [""])

    def _plotted(self, job: str, row: Row) -> bool:
        featured = [data.name for data in extras.featured(self.sets)]
        return row.case == JOBS[job].plotted_case and row.data in featured

    def _solvers(self, row: Row) -> list[Solver]:
        if self.options.ours_only:
            return [solver for solver in row.solvers if solver.name == OURS]
        absent = {OURS: self.options.peers_only, "adelie": not self.options.adelie_python}
        return [solver for solver in row.solvers if not absent.get(solver.name)]

    def warm_up(self) -> None:
        """Fit a toy set, so that each child inherits the imports, caches and Numba code."""
        X, y = synthetic.correlated(60, 20, 0.5, n_informative=5)
        forms = {sparse.issparse(data.by_rows) for data in self.sets}
        toys = [DataSet.of("toy", sparse.csr_matrix(X) if form else X, y > 0) for form in forms]
        rows = [row for job in self.rows for toy in toys for row in JOBS[job].rows(toy)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for row in rows:
                for solver in self._solvers(row):
                    if solver.name != "adelie":
                        solver.fit(row.problem, 1e-4)

    def tasks(self) -> list[Task]:
        """List the single-threaded work.

        The other measurements and the plotted rows come first. The other rows are shuffled, so
        that a run cut short is a fair sample.
        """
        options, tasks, shuffled = self.options, list[Task](), list[Task]()
        for job, rows in self.rows.items():
            leaders = {id(row.follows) for row in rows}
            for row in rows:
                if id(row) not in leaders:
                    queue = tasks if self._plotted(job, row) else shuffled
                    queue.append((job, partial(self._rows, job, row)))
        for job in options.jobs:
            if job == "ablation":
                for data in extras.featured(self.sets):
                    tasks.append((job, partial(ablation, data, options.cap, options.clock)))
            elif job in extras.EXTRAS and job != "threads":
                tasks += self._extras(job)
        random.Random(0).shuffle(shuffled)
        return tasks + shuffled

    def _extras(self, job: str) -> list[Task]:
        found = extras.EXTRAS[job](self.sets, self.options.cap, self.options.clock)
        return [(job, extra.records) for extra in found]

    def _rows(self, job: str, row: Row) -> list[Record]:
        """Measure a row, after the row whose `tol` it takes, if there is one."""
        solvers = self._solvers(row)
        if row.follows is None:
            return [self._race(job, row, solvers)]
        leader = self._race(job, row.follows, self._solvers(row.follows))
        found = leader["solvers"]
        ordered = []
        for solver in sorted(solvers, key=lambda solver: found[solver.name]["seconds"] or 0):
            result = found[solver.name]
            rung = result.get("rung", result["trials"][-1]["rung"])
            ordered.append(replace(solver, first=rung, last=rung))
        return [leader, self._race(job, row, ordered)]

    def _race(self, job: str, row: Row, solvers: list[Solver]) -> Record:
        options, plotted = self.options, self._plotted(job, row)
        with Sandbox(row.problem) as sandbox:

            def run(solver: Solver, rung: int, cap: float) -> Record:
                if solver.name != "adelie":
                    return run_trial(sandbox, solver, rung, cap, options.clock)
                assert self.adelie is not None
                return self.adelie.run_trial(row.problem, solver, rung, cap, options.clock)

            enough = math.inf if options.full_caps else ENOUGH_TARGETS * JOBS[job].mean_target
            cap, repeat_under = options.cap * row.cap_factor, options.repeat_under or math.inf
            race = Race(row, solvers, run, cap, enough, repeat_under, plotted)
            earlier = self.earlier.get((job, row.data, row.case), {"solvers": {}})["solvers"]
            race.trials.update({name: r["trials"] for name, r in earlier.items() if name != OURS})
            race.measure()
        return {
            "kind": "row",
            "job": job,
            "data": row.data,
            "case": row.case,
            "error": row.error,
            "plotted": plotted,
            "confirmed": race.confirmed,
            "rivals": [s.name for s in row.solvers if s.rival and s.name != OURS],
            "solvers": race.results(),
        }

    def execute(self, path: Path) -> None:
        """Run every task, and append each result to `path` as it arrives."""
        if "threads" in self.options.jobs:
            for task in self._extras("threads"):
                _perform(task, path, "alone")
        tasks, taken = self.tasks(), FORK.Value("i", 0)
        workers = [
            FORK.Process(target=self._work, args=(number, tasks, taken, path))
            for number in range(self.options.workers)
        ]
        with ExitStack() as stack:
            for worker in workers:
                worker.start()
                stack.callback(worker.kill)
            for worker in workers:
                worker.join()
        if any(worker.exitcode for worker in workers):
            raise SystemExit("A worker failed, so the results are incomplete.")

    def _work(self, number: int, tasks: list[Task], taken: Any, path: Path) -> None:
        if self.options.workers > 1:
            os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[number]})
        needed = "path" in self.rows and not self.options.ours_only
        python = self.options.adelie_python if needed else None
        with suppress(KeyboardInterrupt), adelie_process(python) as self.adelie:
            if self.adelie and number == 0:
                records.append(path, {"kind": "version", "adelie": self.adelie.version})
            while True:
                with taken.get_lock():
                    index = taken.value
                    taken.value += 1
                if index >= len(tasks) or time.monotonic() > self.options.deadline:
                    return
                _perform(tasks[index], path, f"{index + 1}/{len(tasks)}")


def _perform(task: Task, path: Path, progress: str) -> None:
    job, measure = task
    start = time.perf_counter()
    results = measure()
    spent = round((time.perf_counter() - start) / max(len(results), 1), 2)
    for result in results:
        records.append(path, {**result, "job": job, "spent": spent})
        print(f"[{progress}] {job}: {report.line(result)}\n", end="", flush=True)
