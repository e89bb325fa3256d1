"""Plots from the records of a speed run."""

from __future__ import annotations

from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.records import Record, of_kind
from benchmarks.speed import report
from benchmarks.speed.jobs import JOBS
from benchmarks.speed.solvers import OURS

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
OUR_COLOUR, LOSS_COLOUR = "#0072B2", "#D55E00"
PEER_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#666666")
# Errors are drawn no lower than this share of the error that the row asks for.
FLOOR = 1e-3


def draw(records: list[Record], out: Path) -> dict[str, str]:
    """Save each plot that has data, and return its description by file name."""
    drawn = {}
    for file, description, plot in (
        ("speedup.png", "Speed-up over the fastest peer on every row", _headline),
        ("error-time.png", "Error against time", _curves),
    ):
        if figure := plot(records):
            figure.suptitle(f"{description}\n{report.caveat(records)}".strip())
            figure.savefig(out / file, dpi=110)
            drawn[file] = description
    return drawn


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _headline(records: list[Record]) -> Any:
    scored = {
        name: [
            (ratio, row) for row in report.rows_of(records, name) if (ratio := report.speedup(row))
        ]
        for name in JOBS
    }
    scored = {name: pairs for name, pairs in scored.items() if pairs}
    if not scored:
        return None
    figure = _figure(10, 1.9 + 0.55 * len(scored))
    axes = figure.subplots()
    styles: dict[str, Record] = {
        "one problem": {"marker": "o", "color": OUR_COLOUR},
        "peers capped: at least this": {"marker": ">", "color": OUR_COLOUR},
        "we are slower": {"marker": "o", "color": LOSS_COLOUR},
        "we failed": {"marker": "x", "color": LOSS_COLOUR},
    }
    rng = np.random.default_rng(0)
    for level, pairs in enumerate(scored.values()):
        for ratio, row in pairs:
            cases = [True, report.is_bound(row), ratio < 1, report.failed(row)]
            label = [label for label, case in zip(styles, cases, strict=True) if case][-1]
            height = level + rng.uniform(-0.22, 0.22)
            axes.plot(ratio, height, ls="", ms=5, alpha=0.55, label=label, **styles[label])
        mean = geometric_mean(ratio for ratio, _ in pairs)
        axes.plot(mean, level, "|k", ms=24, mew=2.5, label="geometric mean")
        edge = axes.get_yaxis_transform()
        axes.text(1.01, level, report.times(mean), transform=edge, va="center", weight="bold")
    axes.axvline(1, color="0.3", lw=1)
    axes.set(xscale="log", ylim=(len(scored) - 0.5, -0.5), xlabel="peer's time / our time")
    labels = [f"{JOBS[name].title}\nagainst {JOBS[name].against}" for name in scored]
    axes.set_yticks(range(len(scored)), labels, fontsize=9)
    _plain_ticks(axes.xaxis, "x")
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    drawn = {line.get_label(): line for line in axes.lines}
    handles = {label: drawn[label] for label in [*styles, "geometric mean"] if label in drawn}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _plain_ticks(axis: Any, unit: str = "") -> None:
    """Label a logarithmic axis with plain numbers, no more of them than fit."""
    from matplotlib.ticker import LogLocator

    low, high = axis.get_view_interval()
    subs = (1,) if high > 500 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter("{x:g}" + unit)
    axis.set_minor_formatter("")


def _curves(records: list[Record]) -> Any:
    rows = [row for row in of_kind(records, "row") if row["plotted"]]
    if not rows:
        return None
    jobs = [name for name in JOBS if any(row["job"] == name for row in rows)]
    sets = sorted({row["data"] for row in rows})
    figure = _figure(max(3.8 * len(sets), 6), 2.9 * len(jobs) + 0.9)
    grid = figure.subplots(len(jobs), len(sets), squeeze=False)
    for axes in grid.flat:
        axes.set_visible(False)
    for row in rows:
        axes = grid[jobs.index(row["job"]), sets.index(row["data"])]
        axes.set_visible(True)
        peers = sorted({n for r in rows if r["job"] == row["job"] for n in r["solvers"]} - {OURS})
        colours = {OURS: OUR_COLOUR, **dict(zip(peers, PEER_COLOURS, strict=False))}
        for name, colour in colours.items():
            if name in row["solvers"]:
                _curve(axes, row["solvers"][name], FLOOR * row["error"], name, colour)
        axes.axhline(row["error"], color="0.3", lw=0.8, ls="--")
        axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="relative error")
        earliest, latest = axes.get_xlim()
        axes.set_xlim(min(earliest, latest / 10), latest)
        _plain_ticks(axes.xaxis)
        axes.set_title(f"{row['data']}: {row['case']}", fontsize=10)
        axes.legend(fontsize=8)
    figure.supxlabel(
        "Each point is a whole fit at one tol. Dashed: the error asked for. Dotted: the cap.",
        fontsize=9,
    )
    return figure


def _curve(axes: Any, result: Record, floor: float, name: str, colour: str) -> None:
    quickest: dict[int, Record] = {}
    for trial in sorted(result["trials"], key=lambda trial: (trial["rung"], trial["seconds"])):
        if "error" in trial:
            quickest.setdefault(trial["rung"], trial)
    seconds = [trial["seconds"] for trial in quickest.values()]
    errors = [max(trial["error"], floor) for trial in quickest.values()]
    axes.plot(seconds, errors, "o-", ms=4, color=colour, label=name)
    if result["status"] in ("capped", "failed"):
        axes.axvline(result["seconds"], color=colour, ls=":")
