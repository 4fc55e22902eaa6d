"""Lazy steps that need a statistic over all time before they can treat any of it.

Dask computes each chunk once. In `data - data.mean("time")` it therefore holds every chunk until
the mean is known, which is the whole recording. Here the second pass gets tasks of its own, which
read the data again and do not start before the statistic is there.

`dask.graph_manipulation.bind` is meant for this, but breaks graphs that hold `Task` objects, as
those of slicing and rechunking do, and would repeat the first passes of all earlier steps.
"""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
import xarray as xr

from xtimescale._core.execution.scheduling import RETRIES, current_scheduler
from xtimescale._core.execution.threads import progress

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


def after_first_passes(arrays: Sequence[Any], wanted: set[Any]) -> list[Any]:
    """Run the first passes that the `wanted` keys need, and return the arrays with their outcome.

    To order one graph of both passes, dask lists all chunks of the first for each chunk of the
    second. That memory grows with the square of a recording's length.
    """
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode

    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    layers: dict[Any, Any] = dict(graph.layers)
    needs = dict(graph.dependencies)
    if not any(str(name).startswith(_GATE) for name in layers):
        return list(arrays)
    used = graph.cull(wanted).get_all_external_keys()
    depth: dict[Any, int] = {}
    for name in TopologicalSorter(needs).static_order():
        below = max((depth[each] for each in needs[name]), default=0)
        depth[name] = below + str(name).startswith(_GATE)
    gates = [name for name in layers if str(name).startswith(_GATE) and name in used]
    for level in sorted({depth[gate] for gate in gates}):
        ready = [gate for gate in gates if depth[gate] == level]
        keys = [key for gate in ready for key in layers[gate][gate].dependencies]
        inputs = {name for gate in ready for name in needs[gate]}
        values = _computed(_graph_of(inputs, layers, needs), keys, inputs)
        for gate in ready:
            layers[gate], needs[gate] = {gate: DataNode(gate, None)}, set()
            if (name := _STATISTIC + gate.removeprefix(_GATE)) in layers:
                blocks = {key: values[task.args[0].key] for key, task in layers[name].items()}
                layers[name] = {key: DataNode(key, block) for key, block in blocks.items()}
                needs[name] = set()
    graphs = (_graph_of(set(array.__dask_layers__()), layers, needs) for array in arrays)
    return [
        Array(graph, array.name, array.chunks, meta=array)
        for graph, array in zip(graphs, arrays, strict=True)
    ]


def _graph_of(names: set[Any], layers: Mapping[Any, Any], needs: Mapping[Any, Any]) -> Any:
    """Keep these layers and those that they use. Dask does not always drop the others."""
    from dask.highlevelgraph import HighLevelGraph

    kept, pending = {}, list(names)
    while pending:
        if (name := pending.pop()) not in kept:
            kept[name] = layers[name]
            pending += needs[name]
    return HighLevelGraph(kept, {name: needs[name] for name in kept})


def _computed(graph: Any, keys: Sequence[Any], inputs: set[Any]) -> dict[Any, Any]:
    """Return the values of keys of the layers `inputs`. As an array, their tasks are fused."""
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef

    name = f"gather-{uuid4().hex}"
    layer: dict[Any, Any] = {(name, 0): Task((name, 0), _as_objects, *map(TaskRef, keys))}
    extended = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: inputs})
    gathered = Array(extended, name, ((len(keys),),), object)
    with progress("first pass"):
        values = gathered.compute(scheduler=current_scheduler()[0], retries=RETRIES)
    return dict(zip(keys, values, strict=True))


def _as_objects(*values: object) -> Any:
    return np.fromiter(values, object, len(values))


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
