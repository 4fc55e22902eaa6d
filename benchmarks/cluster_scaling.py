"""How the paper's TCI analysis scales with workers and electrodes, and the size of its graph.

Run with `python -m benchmarks.cluster_scaling` on an idle machine, or add `workers` or `graph` for
one part. It fails if a target is missed.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

import dask
import dask.array
import xarray as xr
from distributed import Client

import xtimescale as xt
from benchmarks.cluster_parts import (
    TRF_LAGS,
    Usage,
    electrode_labels,
    lone_scheduler,
    tci_cohort,
    tci_experiment,
    trf_cohort,
    trf_stimulus,
    watching,
    workers,
)
from benchmarks.measuring import faster, machine, report, verdict

FEW, MANY, CHUNK = 32, 320, 8
HUGE = 100_000


def timed_run(client: Client, source: Path) -> Usage:
    with watching(client) as usage:
        response = xt.open(source)
        fit = response.tci.estimate(tci_experiment()[1])
        xt.save(fit, source.with_stem(uuid4().hex), resume=True)
    print(
        f"{response.sizes['electrode']} electrodes, {len(usage.pids)} worker(s): "
        f"{usage.seconds:.1f} s, at most {usage.peak_bytes / 1e9:.3f} GB per worker; the client "
        f"and scheduler used {usage.client_cpu:.1f} s of CPU"
    )
    return usage


def scaling(folder: Path) -> list[bool]:
    few, many = folder / "few.zarr", folder / "many.zarr"
    xt.save(tci_cohort(FEW, CHUNK), few)
    xt.save(tci_cohort(MANY, CHUNK), many)
    with workers(2) as client:
        print("To load the kernels and the grid, not counted:", end=" ")
        timed_run(client, few)
        small, large = timed_run(client, few), timed_run(client, many)
        client.cluster.scale(1)
        while len(client.nthreads()) > 1:
            time.sleep(0.1)
        single = timed_run(client, many)
    return [
        faster(
            f"TCI on {MANY} electrodes, two workers against one", large.seconds, single.seconds, 1.7
        ),
        verdict(
            f"Time for {MANY} electrodes over that for {FEW}", large.seconds / small.seconds, 11
        ),
        verdict("Peak memory per worker, likewise", large.peak_bytes / small.peak_bytes, 1.2),
    ]


def empty_store(like: xr.DataArray, path: Path) -> None:
    """Write the labels of a huge cohort and no values: the graph is never computed."""
    shape = (HUGE, *like.shape[1:])
    values = dask.array.empty(shape, dtype=like.dtype, chunks=like.data.chunksize)
    coords = electrode_labels(HUGE) | {dim: like[dim] for dim in like.dims[1:]}
    cohort = xr.Dataset({"response": (like.dims, values)}, coords)
    cohort.to_zarr(path, compute=False, zarr_format=2)


class SubmittedError(Exception):
    """Ends a save once the scheduler has its graph."""


def waiting_tasks(dask_scheduler) -> int:
    return len(dask_scheduler.tasks)


def submit(source: Path, analysis: Callable, *, resume: bool) -> list[bool]:
    """Time the way from opening a store to handing a scheduler the graph of the whole save."""
    held, marks = [], []

    def send(graph: object, keys: object, **options: object) -> None:
        held.append(client.get(graph, keys, sync=False, **options))
        marks.append((time.perf_counter() - start, time.thread_time() - cpu))
        raise SubmittedError

    with lone_scheduler() as (client, scheduler), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idle = sum(scheduler.cpu_times()[:2])
        start, cpu = time.perf_counter(), time.thread_time()
        result = analysis(xt.open(source)["response"])
        lazy = time.perf_counter() - start
        with dask.config.set(scheduler=send), suppress(SubmittedError):
            xt.save(result, source.with_stem(uuid4().hex), resume=resume)
        ((sent, used),) = marks
        print(
            f"{source.stem}, resume={resume}: lazy result after {lazy:.1f} s, sent after "
            f"{sent:.1f} s ({used:.1f} s of CPU)"
        )
        large = [found for found in caught if "large graph" in str(found.message)]
        case = f"Sending the {source.stem} graph of {HUGE:,} electrodes" + resume * ", with resume"
        met = [verdict(case, sent, 5, "s"), verdict("Large-graph warnings", len(large), 0)]
        if not resume:
            while not (n_tasks := client.run_on_scheduler(waiting_tasks)):
                time.sleep(1)
            used = sum(scheduler.cpu_times()[:2]) - idle
            report(f"Tasks of the {source.stem} graph", f"{n_tasks:,}")
            met.append(
                verdict(f"The scheduler's CPU time for the {source.stem} graph", used, 8, "s")
            )
    return met


def graphs(folder: Path) -> list[bool]:
    print(f"{HUGE:,} electrodes")
    cases = {
        "TCI": (tci_cohort(16, 16), partial(xt.tci.estimate, design=tci_experiment()[1])),
        "ridge": (
            trf_cohort(32, 32),
            partial(xt.trf.ridge, stimulus=trf_stimulus(), lags=TRF_LAGS),
        ),
    }
    met = []
    for name, (like, analysis) in cases.items():
        empty_store(like, source := folder / f"{name}.zarr")
        for resume in False, True:
            met += submit(source, analysis, resume=resume)
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["workers", "graph"])
    part = parser.parse_args().part
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        met = [] if part == "graph" else scaling(Path(folder))
        met += [] if part == "workers" else graphs(Path(folder))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
