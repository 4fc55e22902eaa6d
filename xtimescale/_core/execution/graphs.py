"""Building a dask graph call by call, for work that is not a map over chunks.

`dask.delayed` would search every argument for collections, and copy it into each task.
"""

import math
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from xtimescale._core.execution.threads import serial_blas

_TRIVIAL_TASKS, _TRIVIAL_VALUES = 5000, 10**7


def task(function: Callable[..., object], *arguments: object) -> Any:
    """Return a delayed call, with BLAS on one thread. Delayed arguments are computed first."""
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    inputs = [
        TaskRef(item.key) if isinstance(item, Delayed) else DataNode(None, item)
        for item in (function, *arguments)
    ]
    earlier: list[Any] = [item for item in arguments if isinstance(item, Delayed)]
    key = _key(function.__qualname__)
    layer: dict[Any, Any] = {key: Task(key, _serially, *inputs)}
    return Delayed(key, HighLevelGraph.from_collections(key, layer, dependencies=earlier))


def constant(value: object) -> Any:
    """Put a value in the graph once, as it is."""
    from dask.delayed import Delayed
    from dask.task_spec import DataNode

    key = _key("constant")
    return Delayed(key, {key: DataNode(key, value)})


def whole(array: Any) -> Any:
    """Return an array in memory or a dask array as one delayed array."""
    if hasattr(array, "to_delayed"):
        return array.rechunk(-1).to_delayed().item()
    return constant(array)


def as_arrays(
    blocks: Sequence[Any],
    chunks: Sequence[tuple[int, ...]],
    layout: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]],
) -> dict[str, Any]:
    """Make dask arrays of delayed dicts of arrays, one dict for each block of `chunks` in C order.

    `layout` has each array's further, unchunked axes and its type. The calls behind the blocks
    become one layer, because dask's time to optimise grows with the square of their number.
    """
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef
    from dask.utils import ensure_dict

    calls = _key("calls")
    merged = ensure_dict(HighLevelGraph.merge(*(block.dask for block in blocks)))
    shared = HighLevelGraph({calls: merged}, {calls: set()})
    arrays = {}
    for variable, (own, dtype) in layout.items():
        name = _key(variable)
        keys = [(name, *place) for place in np.ndindex(*map(len, chunks), *(1 for _ in own))]
        layer: dict[Any, Any] = {
            key: Task(key, operator.getitem, TaskRef(block.key), variable)
            for key, block in zip(keys, blocks, strict=True)
        }
        graph = HighLevelGraph({**shared.layers, name: layer}, {calls: set(), name: {calls}})
        meta = np.empty((0,) * (len(chunks) + len(own)), dtype)
        arrays[variable] = Array(graph, name, (*chunks, *((size,) for size in own)), meta=meta)
    return arrays


def is_trivial(array: Any) -> bool:
    """Tell whether a dask array takes few tasks, no large array and nothing held by a cluster."""
    graph = array.__dask_graph__()
    if len(graph) > _TRIVIAL_TASKS:
        return False
    for layer in graph.layers.values():
        if math.prod((layer.collection_annotations or {}).get("shape", ())) > _TRIVIAL_VALUES:
            return False
    distributed = sys.modules.get("distributed")
    return not (distributed and distributed.futures_of(array))


def _serially(function: Callable[..., object], *arguments: object) -> object:
    with serial_blas():
        return function(*arguments)


def _key(name: str) -> str:
    from uuid import uuid4

    return f"{name.strip('_')}-{uuid4().hex}"
