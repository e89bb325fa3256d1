"""Results on disk: one JSON object to a line, and the Markdown made from them."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Iterable, Sequence
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

Record = dict[str, Any]

DEFAULT_OUT = Path(__file__).parent.parent / "docs" / "benchmarks"


def append(path: Path, record: Record) -> None:
    """Add a record in a single write, so that several processes can share the file."""
    with path.open("ab", buffering=0) as file:
        file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")


def read(path: Path) -> list[Record]:
    """Return the records of a results file, without a last line that was cut short."""
    if not path.is_file():
        raise SystemExit(f"No results to read: {path} does not exist.")
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


def of_kind(records: Iterable[Record], kind: str) -> list[Record]:
    """Return the records of one kind."""
    return [record for record in records if record["kind"] == kind]


def _blas() -> str:
    """Name NumPy's and SciPy's BLAS, with the kernels in use: a setting can choose older ones."""
    import_module("scipy.linalg")
    libraries = (info for info in threadpool_info() if info["user_api"] == "blas")
    names = {
        f"{info['internal_api']} ({info.get('architecture', 'default')})" for info in libraries
    }
    return ", ".join(sorted(names))


def environment(*peers: str) -> dict[str, str]:
    """Describe the hardware, and the versions of our dependencies and of installed `peers`."""
    processor = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        processor = names[0].split(":", 1)[1].strip() if names else processor
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    found = {
        "hardware": f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "BLAS": _blas(),
        "Python": platform.python_version(),
    }
    for package in ("sklearn-coder", "scikit-learn", "numpy", "scipy", *peers):
        for distribution in metadata.distributions(name=package):
            found[package] = distribution.version
    return found


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(str(cell).replace("|", "/").split()) for cell in line) + " |"
        for line in lines
    )


def duration(seconds: float) -> str:
    """Format a time to three digits."""
    if seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 999 else f"{seconds:.0f} s"


def verdict(met: bool) -> str:
    """Say whether a target was met, with a miss in bold."""
    return "met" if met else "**missed**"
