"""Measure time, peak memory and the response to Ctrl-C on large generated data. Linux only."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import records
from benchmarks.records import Record
from benchmarks.sandbox import Sandbox
from benchmarks.scale import probes, report
from benchmarks.scale.data import ENTRIES_PER_ROW, Stored
from benchmarks.scale.probes import REGRESSOR, Fit

ESTIMATORS = [REGRESSOR, "L1SVMCODER", "VRCODERClassifier"]
PARTS = ["sparse", "dense", "maps", "interrupt"]
# The regressor's default alpha leaves the model empty, so it is also fitted at alpha_max over this.
WEAK = 100
# And over this for Ctrl-C during its polish.
WEAKEST = 3000
# The penalty that keeps the working set of a memory map small, likewise.
STRONG = 3
# Runs of each sparse fit, whose times are compared with each other.
REPEATS = 3
# When Ctrl-C comes, as shares of the fit's time. Each costs that share of a fit again.
MOMENTS = (0.03, 0.2, 0.6)


def parse() -> argparse.Namespace:
    """Read and check the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    add = parser.add_argument
    add(
        "--sizes",
        nargs="+",
        type=float,
        default=[1, 10, 100],
        metavar="M",
        help="millions of entries (default: 1 10 100); dense data and Ctrl-C use the largest",
    )
    add("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--cap", type=float, default=300, metavar="S", help="seconds for a fit (default: 300)")
    add("--out", type=Path, default=records.DEFAULT_OUT, metavar="DIR")
    add(
        "--cache", type=Path, metavar="DIR", help="keep the data here (default: a temporary folder)"
    )
    add("--report-only", action="store_true", help="rebuild the tables from the results")
    options = parser.parse_args()
    if not options.cap > 0:
        parser.error("--cap must be positive")
    if not all(0.01 <= size <= 2000 for size in options.sizes):
        parser.error("--sizes are in millions of entries, from 0.01 to 2000")
    if "interrupt" in options.parts and "sparse" not in options.parts:
        parser.error("the part 'interrupt' takes its moments from the part 'sparse'")
    if sys.platform != "linux" and not options.report_only:
        parser.error("peak memory is read from /proc, so this needs Linux")
    return options


def _stored(cache: Path, n_samples: int, form: str) -> Stored:
    data = Stored(cache, n_samples, form)
    with Sandbox(data) as sandbox:  # A child keeps the generator's memory out of later forks.
        sandbox.call(Stored.generate)
    return data


def _fits(data: Stored, estimators: list[str]) -> Iterator[Fit]:
    for estimator in estimators:
        yield Fit(data, estimator)
        if estimator == REGRESSOR:
            yield Fit(data, estimator, WEAK)


def _interruptions(fit: Fit, dense: Stored, seconds: float, cap: float) -> Iterator[Record]:
    for share in MOMENTS:
        yield probes.interruption(fit, share * seconds, cap)
    # The sparse fits are done before they need a long polish, so these are made to need one.
    slow = replace(fit, divisor=WEAKEST) if fit.estimator == REGRESSOR else replace(fit, data=dense)
    yield probes.interruption(slow, None, cap)
    if fit.estimator != REGRESSOR:
        for share in MOMENTS[:2]:
            yield probes.interruption(replace(fit, n_classes=4, n_jobs=2), share * seconds, cap)


def _summary(results: Sequence[Record]) -> Record:
    """Return a run that did not converge, or else the least time with the most memory."""
    for result in results:
        if result["status"] != "converged":
            return result
    times = [result["seconds"] for result in results]
    most = max(result["extra_bytes"] for result in results)
    return {**results[0], "seconds": min(times), "times": times, "extra_bytes": most}


def measurements(options: argparse.Namespace, cache: Path) -> Iterator[Record]:
    """Make each measurement that the options ask for."""
    sizes = sorted({round(size * 1e6 / ENTRIES_PER_ROW) for size in options.sizes})
    cap, longest = options.cap, {}
    if "sparse" in options.parts:
        sets = [_stored(cache, n_samples, "sparse") for n_samples in sizes]
        for fits in zip(*(_fits(data, options.estimators) for data in sets), strict=True):
            # The sizes take turns, so that a drift in the machine's speed reaches them all.
            runs = [[probes.time_and_memory(fit, cap) for fit in fits] for _ in range(REPEATS)]
            for fit, results in zip(fits, zip(*runs, strict=True), strict=True):
                yield (result := _summary(results))
                if "seconds" in result:
                    longest[fit.estimator] = fit, result["seconds"]
    if "dense" in options.parts:
        for fit in _fits(_stored(cache, sizes[-1], "C"), options.estimators):
            yield probes.time_and_memory(fit, cap)
    if "maps" in options.parts:
        for order in "CF":
            data = replace(_stored(cache, sizes[-1], order), mapped=True)
            for estimator in options.estimators:
                yield probes.time_and_memory(Fit(data, estimator, STRONG), cap)
    if "interrupt" in options.parts:
        for fit, seconds in longest.values():
            yield from _interruptions(fit, _stored(cache, sizes[-1], "C"), seconds, cap)


def measure(options: argparse.Namespace, path: Path) -> None:
    """Run the benchmark into a new results file."""
    import_module("sklearn_coder")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("")
    records.append(path, {"kind": "run", "cap": options.cap, "environment": records.environment()})
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        try:
            for record in measurements(options, options.cache or Path(temporary)):
                records.append(path, record)
                cells = report.fit_cells if record["kind"] == "fit" else report.interrupt_cells
                print(" | ".join(filter(None, cells(record))).replace("**", ""), flush=True)
        except KeyboardInterrupt:
            print("Interrupted; reporting what was measured.")


def main() -> None:
    """Measure, unless told only to report, and report."""
    options = parse()
    path = options.out / "scale.jsonl"
    if not options.report_only:
        measure(options, path)
    (options.out / "scale.md").write_text(report.markdown(records.read(path)))
    print(f"Wrote {options.out / 'scale.md'}")


if __name__ == "__main__":
    main()
