"""Building a dask graph by hand, for work that is not a map over chunks, and looking into one.

`task` and `constant` build call by call. `dask.delayed` would search every argument for
collections, and copy it into each task. `Layer` builds an array from the blocks of another.
"""

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from xtimescale._core.arrays import Array
from xtimescale._core.execution.cancellation import watch_computations
from xtimescale._core.execution.threads import serial_blas


def task(function: Callable[..., object], *arguments: object) -> Any:
    """Return a delayed call, with BLAS on one thread. Delayed arguments are computed first."""
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    watch_computations()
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

    watch_computations()
    key = _key("constant")
    return Delayed(key, {key: DataNode(key, value)})


def whole(array: Any) -> Any:
    """Return an array in memory or a dask array as one delayed array."""
    if hasattr(array, "to_delayed"):
        return array.rechunk(-1).to_delayed().item()
    return constant(array)


def one_chunk(values: Array, name: str) -> Any:
    """Make a dask array of an array in memory, without the copy that `from_array` takes."""
    import dask.array

    key = _key(name)
    graph = {(key, *[0] * values.ndim): values}
    return dask.array.Array(graph, key, [(size,) for size in values.shape], values.dtype)


def as_arrays(
    blocks: Sequence[Any],
    chunks: Sequence[tuple[int, ...]],
    layout: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]],
) -> dict[str, Any]:
    """Make dask arrays of delayed dicts of arrays, one dict for each block of `chunks` in C order.

    `layout` has each array's further, unchunked axes and its type. The calls behind the blocks
    become one layer, because dask's time to optimise grows with the square of their number.
    """
    import dask.array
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
        sizes = (*chunks, *((size,) for size in own))
        arrays[variable] = dask.array.Array(graph, name, sizes, meta=meta)
    return arrays


class Layer:
    """The tasks that make a dask array from the blocks of another.

    `block`, `constant` and `call` each return a reference. As an argument of a later call, alone
    or in a list, it stands for the value.

    Parameters
    ----------
    name
        Of the new array, whose block at `index` is the call with the key ``(name, *index)``.
        Dask takes tasks with equal keys to be the same.
    source
        The dask array that is read.

    Examples
    --------
    >>> import dask.array
    >>> layer = Layer("swapped", dask.array.arange(4, chunks=2))
    >>> for place in 0, 1:
    ...     _ = layer.call(("swapped", place), np.negative, layer.block(1 - place))
    >>> layer.array(((2, 2),), int).compute().tolist()
    [-2, -3, 0, -1]
    """

    def __init__(self, name: str, source: Any) -> None:
        from dask import _task_spec

        watch_computations()
        self._name, self._source = name, source
        self._tasks: dict[Any, Any] = {}
        # Imported once, because a cohort adds hundreds of thousands of tasks.
        self._spec: Any = _task_spec

    def block(self, *index: int) -> object:
        """Refer to a block of the source."""
        return self._spec.TaskRef((self._source.name, *index))

    def constant(self, key: Hashable, value: object) -> object:
        """Add a value once, as it is."""
        self._tasks[key] = self._spec.DataNode(key, value)
        return self._spec.TaskRef(key)

    def call(self, key: Hashable, function: Callable[..., object], *arguments: object) -> object:
        """Add a task."""
        spec = self._spec
        given = (
            spec.Task(None, spec._identity_cast, *item, typ=list) if type(item) is list else item
            for item in arguments
        )
        self._tasks[key] = spec.Task(key, function, *given)
        return spec.TaskRef(key)

    def array(self, chunks: tuple[tuple[int, ...], ...], dtype: DTypeLike) -> Any:
        """Return the new array, once each of its blocks has a call."""
        import dask.array
        from dask.highlevelgraph import HighLevelGraph

        graph = HighLevelGraph.from_collections(self._name, self._tasks, [self._source])
        return dask.array.Array(graph, self._name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def neighbours_share_work(array: Any) -> bool:
    """Tell whether neighbours along the last axis come from the same chunks, as after a filter."""
    if array.numblocks[-1] < 2:
        return False
    graph, first = array.__dask_graph__(), (array.name, *(0,) * (array.ndim - 1))
    one, two = (graph.cull({(*first, chunk)}).get_all_external_keys() for chunk in (0, 1))
    return any(isinstance(key, tuple) for key in one & two)


def _serially(function: Callable[..., object], *arguments: object) -> object:
    with serial_blas():
        return function(*arguments)


def _key(name: str) -> str:
    from uuid import uuid4

    return f"{name.strip('_')}-{uuid4().hex}"
