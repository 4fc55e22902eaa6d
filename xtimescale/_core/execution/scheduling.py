"""Running work on whichever dask scheduler is current, which may be a cluster."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.pool import Pool, ThreadPool
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import numpy as np

from xtimescale._core.execution.cancellation import watch_computations
from xtimescale._core.execution.graphs import Layer
from xtimescale._core.execution.threads import get_in_threads, progress, progress_over

Outcome = TypeVar("Outcome")

# How often a cluster repeats a task that raised. It repeats those of a lost worker in any case.
RETRIES = 2


def current_scheduler() -> tuple[Any, bool]:
    """Return the scheduler to use, and whether it runs tasks in a local pool of processes."""
    import dask.config
    import dask.multiprocessing
    import dask.threaded
    from dask.base import get_scheduler

    watch_computations()
    get, pool = get_scheduler() or dask.threaded.get, dask.config.get("pool", None)
    if isinstance(executor := dask.config.get("scheduler", None), ProcessPoolExecutor):
        return partial(dask.multiprocessing.get, pool=executor), True
    if get is dask.threaded.get and pool is None:
        return get_in_threads, False
    # Dask's threaded scheduler takes such a pool too, but cannot send back a task's error.
    if get is dask.threaded.get and isinstance(pool, Pool | ProcessPoolExecutor):
        get = get if isinstance(pool, ThreadPool) else dask.multiprocessing.get
    return get, get is dask.multiprocessing.get


def run_jobs(jobs: Sequence[Callable[[], Outcome]], name: str) -> Sequence[Outcome]:
    """Call each job as a task of its own, and return what they return."""
    from dask.task_spec import Task

    token = f"{name}-{uuid4().hex}"
    graph = {(token, number): Task((token, number), job) for number, job in enumerate(jobs)}
    return current_scheduler()[0](graph, list(graph)) if graph else []


class Write(NamedTuple):
    """A dask array, what takes its blocks by assignment, and the blocks wanted (None for all)."""

    array: Any
    target: Any
    blocks: Sequence[tuple[int, ...]] | None


def run_writes(writes: Sequence[Write], *, in_turn: bool) -> None:
    """Compute arrays into their targets, in one graph, so that shared tasks run once.

    With `in_turn`, one block is assigned at a time.
    """
    import dask.array
    from dask.base import compute
    from dask.utils import get_scheduler_lock

    get, in_processes = current_scheduler()
    # One lock that suits the scheduler, and so holds across worker processes.
    lock = in_turn and get_scheduler_lock(dask.array.Array, "processes" if in_processes else None)
    arrays = []
    for array, target, blocks in writes:
        stored: Any = dask.array.store(array, target, lock=lock, compute=False)
        if blocks is None or len(blocks) == stored.npartitions:
            arrays.append(stored)
        elif blocks:
            arrays.append(_only_blocks(stored, blocks))
    if not arrays:
        return
    client: Any = getattr(get, "__self__", None)
    if hasattr(client, "persist"):
        steps = progress_over(range(sum(array.npartitions for array in arrays)), "chunks")
        # A future for every chunk costs time, and is of use only to a bar.
        if not isinstance(steps, range):
            _follow(client, arrays, steps)
            return
    with progress("saving"):
        compute(*arrays, scheduler=get, retries=RETRIES)


def _only_blocks(array: Any, indices: Sequence[tuple[int, ...]]) -> Any:
    """Return a dask array that, when computed, runs these blocks of `array` and no others."""
    name = f"missing-{uuid4().hex}"
    layer = Layer(name, array)
    for number, index in enumerate(indices):
        layer.call((name, number), _nothing, layer.block(*index))
    return layer.array(((1,) * len(indices),), bool)


def _nothing(_: object) -> Any:
    return np.zeros(1, bool)


def _follow(client: Any, arrays: Sequence[Any], steps: Any) -> None:
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(list(arrays), retries=RETRIES))
    try:
        for _, future in zip(steps, as_completed(futures, loop=client.loop), strict=True):
            if future.status != "finished":
                future.result()
    finally:
        steps.close()
        # A traceback would keep them, and with them the rest of the computation, alive.
        for future in futures:
            future.release()
