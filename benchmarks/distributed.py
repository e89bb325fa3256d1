"""Fits on a Dask cluster, beside the same fits in memory and dask-glm.

    python -m benchmarks.distributed [--gigabytes 4] [--out docs/benchmarks/distributed.md]

The scheduler runs in this process and the data stays on two worker processes. Each fit connects
from a fresh process, whose memory is then the client's alone. The page is rewritten after each fit.
"""

from __future__ import annotations

import argparse
import dataclasses
import importlib.util
import multiprocessing
import signal
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster, wait
from threadpoolctl import threadpool_limits

from benchmarks.records import DEFAULT_OUT, Record, duration, environment, table, verdict
from benchmarks.sandbox import Capped, Crashed, Sandbox, timed
from sklearn_coder import L1SVMCODER, LassoCODER, VRCODERClassifier
from sklearn_coder.distributed.cluster import metered

FEATURES, TRUE_FEATURES, CHUNKS, WORKERS = 500, 25, 20, 2
# The weight of the L1 penalty beside the mean loss.
ALPHAS = {"Lasso": 0.05, "hinge": 0.005, "logistic": 0.005}
OURS, IN_MEMORY, PEER = "on Dask", "in memory", "dask-glm"
# Under this limit a worker has no room for its own libraries.
LEAST_WORKER_MEMORY = 1e9
# Dask's defaults would spill from 60% of the limit on, and the times would be those of the disk.
SPILLING = {"target": 0.8, "spill": 0.85, "pause": 0.9}
MOST_LASSO_PASSES, CLIENT_SHARE = 30, 0.25
# What the estimate assumes: workers, the client's link in bytes a second, seconds a round trip.
MANY_WORKERS, BANDWIDTH, LATENCY = 100, 1.25e9, 0.01


@dataclass(frozen=True)
class Data:
    """Gaussian features, each correlated with its neighbours, made chunk by chunk from seeds."""

    height: int

    @property
    def rows(self) -> int:
        return CHUNKS * self.height

    @property
    def nbytes(self) -> int:
        return 8 * self.rows * FEATURES

    def chunk(self, index: int) -> np.ndarray:
        X = np.random.default_rng([0, index]).standard_normal((self.height, FEATURES))
        for start in range(0, self.height, 256):
            X[start : start + 256, 1:] += 0.5 * X[start : start + 256, :-1]
        return X

    def targets(self, X: np.ndarray, index: int) -> np.ndarray:
        random, coef = np.random.default_rng(1), np.zeros(FEATURES)
        coef[random.choice(FEATURES, TRUE_FEATURES, replace=False)] = random.normal(
            size=TRUE_FEATURES
        )
        return X @ coef + 2 * np.random.default_rng([2, index]).standard_normal(self.height)

    def persisted(self, client: Client) -> tuple[da.Array, da.Array]:
        blocks = [dask.delayed(self.chunk)(index) for index in range(CHUNKS)]
        targets = [dask.delayed(self.targets)(X, index) for index, X in enumerate(blocks)]
        X = da.concatenate([da.from_delayed(X, (self.height, FEATURES), float) for X in blocks])
        y = da.concatenate([da.from_delayed(y, (self.height,), float) for y in targets])
        X, y = client.persist([X, y])
        wait([X, y])
        return X, y


@cache
def whole(data: Data) -> tuple[np.ndarray, np.ndarray]:
    X, y = np.empty((CHUNKS, data.height, FEATURES)), np.empty((CHUNKS, data.height))
    for index in range(CHUNKS):
        X[index] = data.chunk(index)
        y[index] = data.targets(X[index], index)
    return X.reshape(-1, FEATURES), y.ravel()


def objective(loss: str, X: da.Array, y: da.Array, coef: np.ndarray) -> float:
    """The mean loss and the penalty, from the definitions."""
    scores = X.map_blocks(np.dot, coef, drop_axis=1, dtype=float)
    agreement = da.where(y > 0, scores, -scores)
    losses = {
        "Lasso": (y - scores) ** 2 / 2,
        "hinge": da.maximum(1 - agreement, 0),
        "logistic": da.logaddexp(0, -agreement),
    }
    return float(losses[loss].mean().compute()) + ALPHAS[loss] * np.abs(coef).sum()


def fit_ours(loss: str, X: Any, y: Any) -> Record:
    C = 1 / (X.shape[0] * ALPHAS[loss])
    if loss == "Lasso":
        model = LassoCODER(ALPHAS[loss], fit_intercept=False).fit(X, y)
    elif loss == "hinge":
        model = L1SVMCODER(loss="hinge", C=C, fit_intercept=False).fit(X, y > 0)
    else:
        model = VRCODERClassifier("l1", C=C, fit_intercept=False, random_state=0).fit(X, y > 0)
    return {"coef": model.coef_.ravel(), "passes": float(model.n_passes_)}


def fit_peer(loss: str, X: Any, y: Any) -> Record:
    from dask_glm import algorithms, families

    # It sums the losses, and does not halve the squares.
    strength = X.shape[0] * ALPHAS[loss] * (2 if loss == "Lasso" else 1)
    family, y = (families.Normal, y) if loss == "Lasso" else (families.Logistic, 1.0 * (y > 0))
    coef = algorithms.proximal_grad(
        X, y, regularizer="l1", lamduh=strength, family=family, tol=1e-5, normalize=False
    )
    return {"coef": np.asarray(coef)}


def in_memory(data: Data, loss: str, cap: float) -> Record:
    X, y = whole(data)
    timing = timed(lambda: fit_ours(loss, X, y), cap)
    return {**timing.value, "seconds": timing.seconds, "warned": timing.warned}


def peak_memory() -> int:
    """This process's largest resident size. Unlike getrusage's, it is not inherited."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def usage(scheduler: int, workers: list[int]) -> np.ndarray:
    """Processor seconds of the client, the scheduler and the workers, and bytes on loopback."""
    seconds = [sum(psutil.Process(pid).cpu_times()[:2]) for pid in (scheduler, *workers)]
    moved = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    return np.array([time.process_time(), seconds[0], sum(seconds[1:]), moved])


def as_client(pipe: Any, address: str, pids: Any, solver: str, loss: str, cap: float) -> None:
    fit = fit_ours if solver == OURS else fit_peer
    with Client(address) as client, threadpool_limits(1), metered() as traffic:
        X, y = client.get_dataset("X"), client.get_dataset("y")
        idle, before = peak_memory(), usage(*pids)
        timing = timed(lambda: fit(loss, X, y), cap)
        names = "client_cpu", "scheduler_cpu", "worker_cpu", "moved"
        record = dict(zip(names, usage(*pids) - before, strict=True))
        record.update(timing.value, seconds=timing.seconds, warned=timing.warned)
        record.update(dataclasses.asdict(traffic) if solver == OURS else {})
        pipe.send({**record, "idle": idle, "peak": peak_memory()})


def on_cluster(client: Client, solver: str, loss: str, cap: float) -> Record:
    spawn = multiprocessing.get_context("spawn")
    pids = psutil.Process().pid, list(client.run(lambda: psutil.Process().pid).values())
    near, far = spawn.Pipe()
    arguments = far, client.scheduler.address, pids, solver, loss, cap
    child = spawn.Process(target=as_client, args=arguments)
    child.start()
    far.close()
    try:
        return near.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGALRM:
            raise Capped from None
        raise Crashed(f"the process ended with code {child.exitcode}") from None
    finally:
        child.kill()
        child.join()


def size(count: float | None) -> str:
    if count is None:
        return ""
    return f"{count / 1e9:.3g} GB" if count >= 0.9995e9 else f"{count / 1e6:.3g} MB"


def measured(records: list[Record]) -> str:
    rows = []
    for record in sorted(records, key=lambda record: list(ALPHAS).index(record["loss"])):
        loss, excess = record["loss"], ""
        if "objective" in record:
            best = min(other.get("objective", np.inf) for other in records if other["loss"] == loss)
            excess = f"{record['objective'] / best - 1:.1e}"
        time_taken = record.get("failure") or duration(record["seconds"])
        rows.append([
            loss, record["solver"], time_taken + " (missed tol)" * record.get("warned", False),
            excess, record.get("round_trips", ""), record.get("tasks", ""),
            *(size(record.get(name)) for name in ("sent", "received", "moved", "peak")),
        ])  # fmt: skip
    header = ["loss", "fit", "time", "objective over the best", "round trips", "tasks"]
    return table([*header, "sent", "received", "all traffic", "client's peak memory"], rows)


def targets(ours: list[Record], data: Data, limit: float) -> str:
    rows = [["at least 4 GB, and over a worker's limit", f"{size(data.nbytes)}, {size(limit)}"]]
    rows[0].append(verdict(data.nbytes >= 4e9 and data.nbytes > limit))
    peak = max((record["peak"] for record in ours), default=None)
    met = len(ours) == len(ALPHAS) and peak < CLIENT_SHARE * data.nbytes
    rows.append(
        ["client's peak under a quarter of the data, in all fits", size(peak), verdict(met)]
    )
    for record in ours:
        if record["loss"] == "Lasso":
            met = verdict(record["reads"] <= MOST_LASSO_PASSES)
            name = f"at most {MOST_LASSO_PASSES} reads of the chunks for the Lasso"
            rows.append([name, record["reads"], met])
    return table(["target", "measured", "verdict"], rows)


def estimate(ours: list[Record], data: Data) -> str:
    """Scale each measured cost by what it grows with. The terms are added, as if none overlaps."""
    rows, growth = [], MANY_WORKERS // WORKERS
    for scale, chunks in ((1, MANY_WORKERS), (growth, growth * CHUNKS)):
        for record in ours:
            terms = [
                record["worker_cpu"] * scale / MANY_WORKERS,
                record["scheduler_cpu"] * chunks / CHUNKS,
                record["client_cpu"] * scale,
                (record["sent"] + record["received"]) * scale / BANDWIDTH
                + record["round_trips"] * LATENCY,
            ]
            memory = record["idle"] + (record["peak"] - record["idle"]) * scale
            times = map(duration, (sum(terms), *terms))
            rows.append([size(scale * data.nbytes), chunks, record["loss"], *times, size(memory)])
    header = ["data", "chunks", "loss", "estimated time", "workers", "scheduler", "client"]
    return table([*header, "network", "client's memory"], rows)


def page(records: list[Record], data: Data, limit: float, command: str) -> str:
    ours = [record for record in records if record["solver"] == OURS and "peak" in record]
    names = "worker_cpu", "scheduler_cpu", "client_cpu"
    costs = [[record["loss"], *(duration(record[name]) for name in names)] for record in ours]
    setting = environment("dask", "distributed", "dask-glm")
    return f"""# Fits on Dask

Generated by `{command}`.
[Dask](../dask.md#benchmark) gives the method.

X has {data.rows:,} rows and {FEATURES} dense columns: {size(data.nbytes)} in {CHUNKS} chunks, on
{WORKERS} worker processes with one thread and a limit of {size(limit)} each.

{table(["setting", "value"], setting.items())}

## Measured

{measured(records)}

{targets(ours, data, limit)}

Processor time of the fits on Dask:

{table(["loss", "workers", "scheduler", "client"], costs)}

The scheduler's process peaked at {size(peak_memory())}.

## Estimate for {MANY_WORKERS} workers

**This is an estimate, not a measurement.** It scales the figures above, and assumes the same round
trips, {8 * BANDWIDTH / 1e9:.0f} Gbit/s to the client and {duration(LATENCY)} of latency per trip.

{estimate(ours, data)}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4.0, help="size of X")
    parser.add_argument("--worker-share", type=float, default=0.9, help="a worker's limit over it")
    parser.add_argument("--cap", type=float, default=150.0, help="seconds for a fit on Dask")
    parser.add_argument("--other-cap", type=float, default=40.0, help="seconds for any other fit")
    parser.add_argument("--out", type=Path, default=DEFAULT_OUT / "distributed.md")
    args = parser.parse_args()
    data = Data(int(np.ceil(args.gigabytes * 1e9 / (8 * FEATURES * CHUNKS))))
    limit = max(args.worker_share * data.nbytes, LEAST_WORKER_MEMORY)
    options = ("gigabytes", "worker_share", "cap", "other_cap")
    command = "python -m benchmarks.distributed"
    command += "".join(f" --{name.replace('_', '-')} {getattr(args, name):g}" for name in options)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    records: list[Record] = []

    def run(solver: str, loss: str, cap: float, call: Any, *arguments: Any) -> None:
        try:
            record = call(*arguments, loss, cap)
        except Capped:
            record = {"failure": f"stopped at {duration(cap)}"}
        except Crashed as error:
            record = {"failure": f"failed: {error}"}
        records.append({**record, "solver": solver, "loss": loss})
        print(
            f"{loss}, {solver}: {record.get('failure') or duration(record['seconds'])}", flush=True
        )
        args.out.write_text(page(records, data, limit, command))

    # These come first, since a process with a scheduler's threads is not safe to fork.
    with Sandbox(data) as sandbox:
        for loss in ALPHAS:
            run(IN_MEMORY, loss, args.other_cap, sandbox.call, in_memory)
    fits = [(OURS, loss, args.cap) for loss in ALPHAS]
    if importlib.util.find_spec("dask_glm"):
        fits += [(PEER, loss, args.other_cap) for loss in ("Lasso", "logistic")]
    dask.config.set({f"distributed.worker.memory.{key}": value for key, value in SPILLING.items()})
    with (
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, memory_limit=int(limit), host="127.0.0.1",
            scheduler_port=0, dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # For its health checks.
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        X, y = data.persisted(client)
        client.publish_dataset(X=X, y=y)
        for solver, loss, cap in fits:
            run(solver, loss, cap, on_cluster, client, solver)
            for record in records:
                if "coef" in record and "objective" not in record:
                    record["objective"] = objective(record["loss"], X, y, record["coef"])
            args.out.write_text(page(records, data, limit, command))
        for name in client.list_datasets():
            client.unpublish_dataset(name)
        client.cancel([X, y])
    print(args.out.read_text())


if __name__ == "__main__":
    main()
