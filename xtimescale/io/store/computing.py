"""Running the tasks that write a store, on whichever dask scheduler is current."""

from collections.abc import Sequence
from typing import Any
from uuid import uuid4

import numpy as np

from xtimescale._core.execution.threads import progress, progress_over

# How often a cluster repeats a task that raised. It repeats those of a lost worker in any case.
RETRIES = 2


def only_blocks(array: Any, indices: Sequence[tuple[int, ...]]) -> Any:
    """Return a dask array that, when computed, runs these blocks of `array` and no others."""
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef

    name = f"missing-{uuid4().hex}"
    layer: dict[Any, Any] = {
        (name, number): Task((name, number), _nothing, TaskRef((array.name, *index)))
        for number, index in enumerate(indices)
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])
    return Array(graph, name, ((1,) * len(layer),), meta=np.empty(0, bool))


def _nothing(_: object) -> Any:
    return np.zeros(1, bool)


def run_writes(arrays: Sequence[Any]) -> None:
    """Compute arrays for their effect, in one graph, so that shared tasks run once."""
    from dask.base import compute, get_scheduler

    client: Any = getattr(get_scheduler(collections=arrays), "__self__", None)
    if hasattr(client, "persist"):
        steps = progress_over(range(sum(array.npartitions for array in arrays)), "chunks")
        # A future for every chunk costs time, and is of use only to a bar.
        if not isinstance(steps, range):
            _follow(client, arrays, steps)
            return
    with progress("saving"):
        compute(*arrays, retries=RETRIES)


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
