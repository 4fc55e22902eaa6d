"""Lazy steps that need a statistic over all time before they can treat any of it.

Dask computes each chunk once. In `data - data.mean("time")` it therefore holds every chunk until
the mean is known, which is the whole recording. Here the second pass gets tasks of its own, which
read the data again and do not start before the statistic is there.

`dask.graph_manipulation.bind` is meant for this, but breaks graphs that hold `Task` objects, as
those of slicing and rechunking do, and would repeat the first passes of all earlier steps.
"""

from typing import Any, TypeVar

import xarray as xr

Labelled = TypeVar("Labelled", xr.DataArray, xr.Variable)

# Tasks with these names hold a finished first pass. Later steps use them and do not repeat them.
_STATISTIC, _GATE = "first-pass-statistic-", "first-pass-done-"


def second_pass(data: Labelled, statistic: Labelled) -> tuple[Labelled, Labelled]:
    """Return both with the same values, in a form in which combining them takes flat memory.

    Use both of the returned arrays in place of the originals. A chain of n such steps then reads
    its source n + 1 times. In-memory arrays come back as they are.

    Parameters
    ----------
    data
        What the second pass will treat.
    statistic
        A small array that is computed from all of `data`. It stays in memory.

    Examples
    --------
    >>> data = xr.DataArray([1.0, 2.0, 6.0], dims="time").chunk(time=1)
    >>> again, mean = second_pass(data, data.mean("time"))
    >>> (again - mean).values.tolist()
    [-2.0, -1.0, 3.0]
    """
    if data.chunks is None or statistic.chunks is None:
        return data, statistic
    again, kept = reread(data.data, statistic.data)
    return data.copy(deep=False, data=again), statistic.copy(deep=False, data=kept)


def reread(data: Any, statistic: Any) -> tuple[Any, Any]:
    """Do what `second_pass` does, for two bare dask arrays."""
    from dask.array import Array
    from dask.array.utils import meta_from_array
    from dask.base import tokenize
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
    from dask.task_spec import Task, TaskRef

    token = tokenize(data.name, statistic.name)
    name, gate = _STATISTIC + token, _GATE + token
    keys = list(flatten(statistic.__dask_keys__()))
    waiting: dict[Any, Any] = {gate: Task(gate, _first, None, *map(TaskRef, keys))}
    graph = HighLevelGraph.from_collections(gate, waiting, dependencies=[statistic])
    # Dask's threads run what became ready last. If the statistic did not wait for the gate too,
    # whatever is derived from it would be queued behind all the reads.
    marked: dict[Any, Any] = {
        (name, *key[1:]): Task((name, *key[1:]), _first, TaskRef(key), TaskRef(gate))
        for key in keys
    }
    layers = {**graph.layers, name: MaterializedLayer(marked)}
    needs = {**graph.dependencies, name: {gate, *statistic.__dask_layers__()}}
    kept = Array(
        HighLevelGraph(layers, needs), name, statistic.chunks, meta=meta_from_array(statistic)
    )

    copies, shared = _copy_tasks(data, token, gate)
    if not copies:
        return data, kept
    source, again = data.__dask_graph__(), _renamed(data.name, token)
    owners = {key for key, layer in source.layers.items() if shared & layer.get_output_keys()}
    layers = {**source.layers, **graph.layers, again: MaterializedLayer(copies)}
    needs = {**source.dependencies, **graph.dependencies, again: {gate, *owners}}
    return Array(
        HighLevelGraph(layers, needs), again, data.chunks, meta=meta_from_array(data)
    ), kept


def _copy_tasks(data: Any, token: str, gate: str) -> tuple[dict[Any, Any], set[Any]]:
    """Return renamed copies of the tasks behind `data`, and the keys that they still share."""
    from dask._task_spec import convert_legacy_graph
    from dask.core import flatten
    from dask.task_spec import Alias, DataNode, Task, TaskRef

    outputs = list(flatten(data.__dask_keys__()))
    tasks = convert_legacy_graph(dict(data.__dask_graph__().cull(set(outputs))))

    def is_shared(key: Any) -> bool:
        # What is in memory already, here or on a worker, cannot be read again.
        if key not in tasks or isinstance(tasks[key], DataNode):
            return True
        if isinstance(tasks[key], Alias):
            return tasks[key].target == key or is_shared(tasks[key].target)
        return str(key[0] if isinstance(key, tuple) else key).startswith((_STATISTIC, _GATE))

    copies: dict[Any, Any] = {}
    if all(map(is_shared, outputs)):
        return copies, set()
    shared: set[Any] = set()
    pending = list(outputs)
    while pending:
        key = pending.pop()
        if (new := _renamed(key, token)) in copies:
            continue
        task = Task(key, _first, TaskRef(key)) if is_shared(key) else tasks[key]
        own = {each: _renamed(each, token) for each in task.dependencies if not is_shared(each)}
        shared |= task.dependencies - own.keys()
        pending += own
        copy = task.substitute(own, key=new)
        if not own:
            # Dask keeps neighbouring chunks together by the roots that they have in common. With
            # the gate as their only root, it would read them in any order and hold most of them.
            root = _renamed(new, "root")
            copies[root] = Task(root, _first, None)
            copy = Task(new, _first, copy, TaskRef(gate), TaskRef(root), _data_producer=True)
        copies[new] = copy
    return copies, shared


def _renamed(key: Any, token: str) -> Any:
    return (_renamed(key[0], token), *key[1:]) if isinstance(key, tuple) else f"{key}-{token[:16]}"


def _first(value: Any, *awaited: object) -> Any:
    return value
