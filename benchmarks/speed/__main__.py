"""Time the estimators against their peers, and write the results, tables and plots."""

from __future__ import annotations

import argparse
import math
import os
import signal
import time
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import records
from benchmarks.speed import data, extras, plots, report
from benchmarks.speed.jobs import JOBS
from benchmarks.speed.run import Run

ALL_JOBS = [*JOBS, *extras.EXTRAS, "ablation"]
RESULTS = "speed.jsonl"
# The options that the report states.
SETTINGS = (
    "quick",
    "hard",
    "cap",
    "full_caps",
    "repeat_under",
    "workers",
    "clock",
    "ours_only",
    "peers_only",
)


def parse() -> argparse.Namespace:
    """Read and check the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("data", nargs="?", type=Path, help="folder of NAME.gz svmlight files (default: bundled)")
    add("--quick", action="store_true", help="a few small sets and a cap of 1 s")
    add(
        "--hard", action="store_true", help="generated sets that suit the peers; writes to DIR/hard"
    )
    add("--jobs", nargs="+", choices=ALL_JOBS, metavar="JOB", help=", ".join(ALL_JOBS))
    add("--sets", nargs="+", metavar="NAME", help="only these data sets")
    add("--cases", nargs="+", metavar="TEXT", help="only rows whose case has such text, as C=10")
    add("--cap", type=float, metavar="S", help="seconds a peer may take for a fit (default: 4)")
    add("--full-caps", action="store_true", help="do not stop a peer for being far behind us")
    add("--repeat-under", type=float, metavar="S", help="time longer fits once, not three times")
    add("--minutes", type=float, metavar="M", help="start no row after this long")
    add("--workers", type=int, default=1, help="processes, each pinned to a core (default: 1)")
    add("--clock", choices=["wall", "cpu"], default="wall", help="cpu suits a busy machine")
    add("--adelie-python", metavar="PATH", help="a Python that has adelie and scikit-learn")
    add("--out", type=Path, default=records.DEFAULT_OUT, metavar="DIR")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--report-only", action="store_true", help="rebuild tables and plots from the results")
    mode("--peers-only", action="store_true", help="time the peers alone")
    mode(
        "--ours-only",
        action="store_true",
        help="time our estimators against the peers' results in DIR; writes to DIR/ours-only",
    )
    options = parser.parse_args()

    if options.cap is None:
        options.cap = 1.0 if options.quick else 4.0
    for name in ("cap", "repeat_under", "minutes"):
        if (value := getattr(options, name)) is not None and not 0 < value < math.inf:
            parser.error(f"--{name.replace('_', '-')} must be positive and finite")
    options.deadline = time.monotonic() + 60 * (options.minutes or math.inf)
    if not 1 <= options.workers <= (os.cpu_count() or 1):
        parser.error(f"--workers must be from 1 to the number of cores, {os.cpu_count()}")
    if options.adelie_python and not os.access(options.adelie_python, os.X_OK):
        parser.error(f"--adelie-python: {options.adelie_python} is not an executable")
    if options.peers_only and not set(options.jobs or ()) <= set(JOBS):
        parser.error(f"--peers-only applies to the jobs {', '.join(JOBS)}")
    if options.hard:
        if options.data or options.quick:
            parser.error("--hard has its own sets, so it takes neither a folder nor --quick")
        options.jobs, options.out = options.jobs or list(data.HARD_JOBS), options.out / "hard"
    options.jobs = options.jobs or (
        list(JOBS) if options.peers_only or options.ours_only else ALL_JOBS
    )
    if missing := [name for name in ("celer", "skglm", "matplotlib") if not find_spec(name)]:
        parser.error(f"{', '.join(missing)} not found: pip install -e '.[bench]'")

    try:
        options.loaders = data.HARD if options.hard else data.catalogue(options.data)
    except FileNotFoundError as error:
        parser.error(str(error))
    if unknown := set(options.sets or ()) - set(options.loaders):
        parser.error(f"no set {', '.join(unknown)}; choose from {', '.join(options.loaders)}")
    options.sets = options.sets or [
        name for name in options.loaders if name in data.QUICK or not options.quick
    ]
    return options


def measure(options: argparse.Namespace, path: Path) -> None:
    """Run the benchmark into a new results file."""
    earlier = records.read(options.out / RESULTS) if options.ours_only else []
    sets = [data.DataSet.of(name, *options.loaders[name]()) for name in options.sets]
    run = Run(options, sets, earlier)
    print("Warming up the solvers.", flush=True)
    run.warm_up()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("")
    records.append(
        path,
        {
            "kind": "run",
            **{name: getattr(options, name) for name in SETTINGS},
            "planned": {job: len(rows) for job, rows in run.rows.items()},
            "environment": records.environment("celer", "skglm", "numba"),
        },
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run.execute(path)
    except KeyboardInterrupt:
        print("Interrupted; reporting what was measured.")


def main() -> None:
    """Measure, unless told only to report, and report."""
    options = parse()
    out = options.out / "ours-only" if options.ours_only else options.out
    if not options.report_only:
        # The variables reach libraries and interpreters that are yet to be loaded.
        for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
            os.environ[f"{library}_NUM_THREADS"] = "1"
        with threadpool_limits(1):
            measure(options, out / RESULTS)
    results = records.read(out / RESULTS)
    figures = plots.draw(results, out)
    (out / "speed.md").write_text(report.markdown(results, figures))
    print(report.summary(results), report.costs(results), f"Wrote {out / 'speed.md'}", sep="\n\n")


if __name__ == "__main__":
    main()
