"""Markdown tables from the records of a scale run."""

from __future__ import annotations

import math
from itertools import pairwise

from benchmarks.records import Record, duration, of_kind, table, verdict

# The targets: the cost of ten times the data, and the seconds that Ctrl-C may take.
TENFOLD = 15
LATENCY = 1.0
# Memory beyond one copy of X is allowed this many float64 values per sample and per feature.
VECTORS = 32
# A memory map counts as not copied while the fit needs less than this share of its size.
MAPPED_SHARE = 0.5

FIT_HEADER = ["estimator", "setting", "data", "entries", "time", "result", "gap", "non-zeros"]
MEMORY_HEADER = ["size of X", "peak beyond the input", "share of X", "memory"]


def fit_cells(fit: Record) -> list[str]:
    """Return the cells of one fit."""
    names = [fit["estimator"], fit["setting"], fit["data"]]
    status = fit["status"] if fit["status"] == "converged" else f"**{fit['status']}**"
    if "gap" not in fit:
        time = f"over {duration(fit['seconds'])}" if "seconds" in fit else ""
        return [*names, "", time, status, *[""] * 6]
    size, extra = fit["x_bytes"], fit["extra_bytes"]
    allowed = MAPPED_SHARE * size if fit["mapped"] else size + VECTORS * 8 * sum(fit["shape"])
    return [
        *names,
        f"{fit['entries'] / 1e6:.3g} million",
        duration(fit["seconds"]),
        status,
        f"{fit['gap']:.1e}",
        f"{fit['non_zeros']:,}",
        f"{size / 1e6:,.0f} MB",
        f"{extra / 1e6:,.0f} MB",
        f"{extra / size:.2f}",
        verdict(extra <= allowed),
    ]


def interrupt_cells(probe: Record) -> list[str]:
    """Return the cells of one interruption."""
    moment = "in a polish" if probe["after"] is None else f"after {duration(probe['after'])}"
    latency, result = "", probe["status"]
    if "latency" in probe:
        latency = "over " * (result == "killed") + duration(probe["latency"])
        result = verdict(probe["latency"] <= LATENCY)
    names = [probe["estimator"], probe["setting"], probe["data"]]
    return [*names, moment, latency, probe.get("where", ""), result]


def _growth(fits: list[Record]) -> list[list[str]]:
    series: dict[tuple[str, str], list[Record]] = {}
    for fit in sorted(fits, key=lambda fit: fit["n_samples"]):
        if fit["form"] == "sparse":
            series.setdefault((fit["estimator"], fit["setting"]), []).append(fit)
    lines = []
    for names, sizes in series.items():
        for small, large in pairwise(sizes):
            step = f"{small['n_samples']:,} to {large['n_samples']:,}"
            if small["status"] == large["status"] == "converged":
                decades = math.log10(large["n_samples"] / small["n_samples"])
                ratio = (large["seconds"] / small["seconds"]) ** (1 / decades)
                pairs = zip(small["times"], large["times"], strict=True)
                single = ", ".join(f"{(b / a) ** (1 / decades):.1f}" for a, b in pairs)
                lines.append([*names, step, f"{ratio:.1f}x", single, verdict(ratio <= TENFOLD)])
            else:
                lines.append([*names, step, "a fit did not converge", "", verdict(False)])
    return lines


def markdown(records: list[Record]) -> str:
    """Return the whole report."""
    run, fits = records[0], of_kind(records, "fit")
    sections = [
        (
            "Time and memory",
            f"On one thread, capped at {run['cap']:g} s. Sparse rows give the least time and the "
            "most memory of three fits, and dense rows are one fit. The memory target is one "
            f"copy of X plus {VECTORS} float64 values for each sample and each feature.",
            FIT_HEADER + MEMORY_HEADER,
            [fit_cells(fit) for fit in fits if not fit["mapped"]],
        ),
        (
            "Growth",
            f"The target is at most {TENFOLD} times the time for ten times the data. The ratio is "
            "that of the least times; those of the single runs show the noise.",
            ["estimator", "setting", "samples", "time per tenfold", "single runs", "result"],
            _growth(fits),
        ),
        (
            "Read-only memory maps",
            "A strong penalty keeps the working set small; C_min is the largest C whose model "
            f"is empty. The memory target is {MAPPED_SHARE:g} of the size of X.",
            FIT_HEADER + MEMORY_HEADER,
            [fit_cells(fit) for fit in fits if fit["mapped"]],
        ),
        (
            "Ctrl-C",
            f"From SIGINT until `fit` has raised. The target is {LATENCY:g} s.",
            ["estimator", "setting", "data", "signal", "latency", "stopped in", "result"],
            [interrupt_cells(probe) for probe in of_kind(records, "interrupt")],
        ),
    ]
    parts = ["# Scale results", "Written by `python -m benchmarks.scale` from `scale.jsonl`."]
    for title, text, header, lines in sections:
        if lines:
            parts += [f"## {title}", text, table(header, lines)]
    parts += ["## Hardware and versions", table(["item", "value"], run["environment"].items())]
    return "\n\n".join(parts) + "\n"
