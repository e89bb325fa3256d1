"""Markdown tables from the records of a speed run."""

from __future__ import annotations

from collections import defaultdict
from statistics import geometric_mean

from benchmarks.records import Record, duration, of_kind, table, verdict
from benchmarks.speed import race
from benchmarks.speed.jobs import JOBS
from benchmarks.speed.solvers import OURS

RULES = """\
- Times are of the whole fit, on one thread, by the {clock} clock, in {workers} process(es). All
  solvers of a row run one after another, on the same core when there are several processes.
- Each solver walks powers of ten of `tol` from loose to tight, until it reaches the error or its
  cap. It skips powers that are too loose even if the error falls with the square of `tol` (on
  paths: with `tol`, and for adelie with its root). After a success with room to spare it tries
  the next looser power. The quickest success is the first of {repeats} runs; the best counts.
- The peers' cap is {cap:g} s a fit: twice that for HiGHS and cross-validation, four times for
  `QuantileRegressor`, and never less than our own time.{enough}
  A peer that misses it is killed, charged the cap and marked "capped", so a speed-up marked ≥ is
  a lower bound.
- A peer that has taken {behind:g} times as long as another peer, plus {cheap:g} s, is stopped
  and not repeated. Its time is shown after ">".
- Our cap is {ours} times the peers'. A fit of ours that meets it, warns or misses the error is
  marked "failed", is charged that cap, and makes its job miss the target."""

ABLATION = """\
The first stage runs in NumPy, so compare its passes and not its time. It is given the exact `L_hat`
and stops on its true error; the compiled stages have to certify theirs. There is no intercept."""

ENOUGH = """ The cap falls to four times the
  job's target speed-up times our time where that is less, but not below {least:g} s."""


def rows_of(records: list[Record], job: str) -> list[Record]:
    """Return the rows of one job in a stable order."""
    rows = [row for row in of_kind(records, "row") if row["job"] == job]
    return sorted(rows, key=lambda row: (row["data"], row["case"].replace("C=10", "C=9")))


def best_rival(row: Record) -> Record | None:
    """Return the result of the fastest peer that the row is measured against."""
    results = [row["solvers"][name] for name in row["rivals"] if name in row["solvers"]]
    return min((r for r in results if r["seconds"]), key=lambda r: r["seconds"], default=None)


def speedup(row: Record) -> float | None:
    """Return the fastest peer's time over ours, if the row has both."""
    rival = best_rival(row)
    if rival is None or OURS not in row["solvers"]:
        return None
    return rival["seconds"] / row["solvers"][OURS]["seconds"]


def failed(row: Record) -> bool:
    """Say whether our solver failed on a row."""
    return row["solvers"].get(OURS, {}).get("status") == "failed"


def is_bound(row: Record) -> bool:
    """Say whether the fastest peer was stopped, which makes the speed-up a lower bound."""
    rival = best_rival(row)
    return rival is not None and rival["status"] != "ok"


def times(ratio: float) -> str:
    """Format a ratio."""
    return f"{ratio:.2g}x" if ratio < 0.1 else f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.0f}x"


def _time_cell(result: Record | None) -> str:
    if result is None:
        return ""
    if result["status"] in ("failed", "crashed"):
        return f"**{result['status']}** ({result['why']})"
    forms = {"ok": "{}", "capped": "{} capped", "behind": "> {}"}
    return forms[result["status"]].format(duration(result["seconds"]))


def _speedup_cell(row: Record) -> str:
    if failed(row):
        return "**failed**"
    if (ratio := speedup(row)) is None:
        return ""
    text = "≥ " * is_bound(row) + times(ratio)
    return f"**{text} loss**" if ratio < 1 else text


def _stage_cell(trial: Record) -> str:
    if "crash" in trial:
        return f"**failed** ({trial['crash']})"
    if "capped" in trial:
        left = (
            f"; error {trial['error']:.0e} after {trial['passes']:,} passes"
            if "error" in trial
            else ""
        )
        return f"over {duration(trial['seconds'])}{left}"
    passes = f", {trial['passes']:,.0f} passes" if "passes" in trial else ""
    return duration(trial["seconds"]) + passes + ", not converged" * ("warned" in trial)


def _extra_cells(extra: Record) -> list[str]:
    value, bound, unit = extra["value"], extra["bound"], extra["unit"]
    met = value is not None and (value >= bound if extra["at_least"] else value <= bound)
    return [
        extra["what"],
        extra["case"],
        f"{'at least' if extra['at_least'] else 'at most'} {bound:g}{unit}",
        "" if value is None else f"{value:.3g}{unit}",
        extra["detail"],
        verdict(met),
    ]


def line(record: Record) -> str:
    """Describe one record in a line, for following a run."""
    if record["kind"] == "extra":
        cells = _extra_cells(record)
    elif record["kind"] == "ablation":
        cells = [record["data"], record["case"], *map(_stage_cell, record["stages"].values())]
    else:
        each = [f"{name} {_time_cell(result)}" for name, result in record["solvers"].items()]
        cells = [record["data"], record["case"], _speedup_cell(record), *each]
    return " | ".join(filter(None, cells)).replace("**", "")


def summary(records: list[Record]) -> str:
    """Return the table of each job's speed-ups against its targets."""
    lines = []
    for name, planned in records[0]["planned"].items():
        job = JOBS[name]
        scored = [(ratio, row) for row in rows_of(records, name) if (ratio := speedup(row))]
        if not scored:
            continue
        mean = geometric_mean(ratio for ratio, _ in scored)
        least, worst = min(scored, key=lambda pair: (not failed(pair[1]), pair[0]))
        failures = sum(failed(row) for _, row in scored)
        at_least = "≥ " * (not failures and any(is_bound(row) for _, row in scored))
        counts = [
            f"{len(scored)}" + f" of {planned}" * (len(scored) < planned),
            f"{sum(ratio < 1 and not failed(row) for ratio, row in scored)} lost",
            f"{sum(is_bound(row) for _, row in scored)} with peers capped",
            *[f"**{failures} failed**"] * bool(failures),
        ]
        lines.append(
            [
                job.title,
                job.against,
                ", ".join(counts),
                f"{job.mean_target:g}x",
                f"{at_least}{times(mean)}, {verdict(mean >= job.mean_target and not failures)}",
                f"{job.worst_target:g}x",
                ("failed" if failures else "≥ " * is_bound(worst) + times(least))
                + f", {verdict(least >= job.worst_target and not failures)}",
                f"{worst['data']}, {worst['case']}",
            ]
        )
    header = ["job", "against", "rows", "target", "geometric mean", "target", "worst", "worst row"]
    return table(header, lines) if lines else "No row has both our time and a peer's."


def costs(records: list[Record]) -> str:
    """Return how long each job took, and from that how long all its rows would take."""
    spent = defaultdict(list)
    for record in records:
        if "spent" in record:
            spent[record["job"]].append(record["spent"])
    lines = []
    for job, each in sorted(spent.items()):
        planned = max(records[0]["planned"].get(job, 0), len(each))
        whole = sum(each) / len(each) * planned
        lines.append([job, f"{len(each)} of {planned}", f"{sum(each):.0f}", f"{whole:.0f}"])
    return table(["job", "rows", "seconds of one core", "estimate for all rows"], lines)


def _job_table(rows: list[Record]) -> str:
    names = sorted({name for row in rows for name in row["solvers"]}, key=lambda n: (n != OURS, n))
    lines = [
        [
            row["data"],
            row["case"] + " (optimum not confirmed)" * (not row["confirmed"]),
            *(_time_cell(row["solvers"].get(name)) for name in names),
            _speedup_cell(row),
        ]
        for row in rows
    ]
    return table(["data", "case", *names, "speed-up"], lines)


def caveat(records: list[Record]) -> str:
    """Say how a run falls short of the full method, if it does."""
    run = records[0]
    measured = len(of_kind(records, "row"))
    without_adelie = rows_of(records, "path") and not any(
        "adelie" in row["solvers"] for row in rows_of(records, "path")
    )
    notes = {
        "Not one run: the peers' times come from an earlier one.": run["ours_only"],
        "Only the peers were timed.": run["peers_only"],
        "Cut short: some rows were not measured.": measured < sum(run["planned"].values()),
        "A quick run, on a few small sets.": run["quick"],
        "With `--hard`: only sets that were chosen because they suit the peers.": run.get("hard"),
        "adelie was not run.": without_adelie,
    }
    return " ".join(note for note, applies in notes.items() if applies)


def markdown(records: list[Record], figures: dict[str, str]) -> str:
    """Return the whole report. `figures` maps the file of each plot to its description."""
    run = records[0]
    parts = ["# Speed results", "Written by `python -m benchmarks.speed` from `speed.jsonl`."]
    if note := caveat(records):
        parts.append(f"**{note}**")
    parts += ["## Summary", summary(records)]
    parts += [f"![{description}]({file})" for file, description in figures.items()]

    if extras := sorted(of_kind(records, "extra"), key=lambda e: (e["what"], e["case"])):
        header = ["measurement", "case", "target", "measured", "detail", "result"]
        parts += ["## Other measurements", table(header, map(_extra_cells, extras))]
    if stages := sorted(of_kind(records, "ablation"), key=lambda a: (a["case"], a["data"])):
        lines = [[a["case"], a["data"], *map(_stage_cell, a["stages"].values())] for a in stages]
        parts += ["## Ablation", ABLATION, table(["problem", "data", *stages[0]["stages"]], lines)]
    for name, job in JOBS.items():
        if rows := rows_of(records, name):
            parts += [f"## {job.title}", _job_table(rows)]

    rules = RULES.format(
        **{key: run[key] for key in ("clock", "workers", "cap")},
        repeats=race.REPEATS,
        enough="" if run["full_caps"] else ENOUGH.format(least=race.LEAST_CAP),
        behind=race.BEHIND,
        cheap=race.CHEAP,
        ours=race.OUR_CAP_FACTOR,
    )
    if limit := run.get("repeat_under"):
        rules += f"\n- A fit that took over {limit:g} s was timed once, whichever the solver."
    environment = dict(run["environment"])
    for found in of_kind(records, "version"):
        environment["adelie"] = found["adelie"]
    parts += ["## Rules of this run", rules]
    parts += ["## Hardware and versions", table(["item", "value"], environment.items())]
    return "\n\n".join(parts) + "\n"
