"""Digests of dask arrays, from what their tasks do and never from what the tasks are called.

A task's digest covers its function, its arguments and the digests of the tasks that it uses. That
identifies a step from data to data. It does not identify a source such as `delayed(np.load)(path)`,
whose arguments stay the same when the file changes. An unknown source is therefore run, and known
by the values that it returns.

A cohort has a task for every chunk and step. Where no source is unknown, a step that does the same
to every chunk is digested once.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from enum import Enum, auto
from functools import partial
from graphlib import TopologicalSorter
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask._task_spec import NestedContainer, _identity_cast, convert_legacy_graph
from dask.blockwise import Blockwise, blockwise_token
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockIdDep, ArrayChunkShapeDep, ArraySliceDep
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef

from xtimescale._core.execution.digests import (
    Digest,
    Digester,
    Stamp,
    UnidentifiableError,
    combined,
)
from xtimescale._core.execution.scheduling import RETRIES

# These hand a task its block's place or shape, and nothing else.
_PLACES = (ArrayBlockIdDep, ArrayChunkShapeDep, ArraySliceDep)


class _Kind(Enum):
    CONSTANT = auto()
    DATA = auto()
    UNKNOWN_SOURCE = auto()
    UNREADABLE = auto()


class _Node(NamedTuple):
    kind: _Kind
    digest: Digest = Digest("")
    # Where the graph has the value of an unknown source.
    key: Any = None


def digest_arrays(
    arrays: Mapping[Hashable, Any], stamp: Stamp
) -> tuple[dict[Hashable, str], Digester]:
    """Digest dask arrays, and return the digester with its notes of what they use.

    Nothing is computed but their unknown sources.
    """
    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays.values()))
    # A layer may hold blocks that the arrays do not use, which must be neither read nor blamed.
    with suppress(UnidentifiableError):
        walk = _Walk(Digester(stamp), {}, {})
        for layer in _in_order(graph):
            if not walk.take_whole(layer):
                walk.tasks.update(_tasks_of(layer, graph))
            if walk.wanted:
                break
        else:
            digests = walk.arrays(arrays)
            if not walk.wanted:
                return digests, walk.digester
    # What was noted so far depends on the order of the layers, which differs between processes.
    digester = Digester(stamp)
    return _task_by_task(arrays, graph, digester), digester


def _task_by_task(
    arrays: Mapping[Hashable, Any], graph: HighLevelGraph, digester: Digester
) -> dict[Hashable, str]:
    tasks = {k: task for layer in _in_order(graph) for k, task in _tasks_of(layer, graph).items()}
    walk = _Walk(digester, tasks, {})
    digests = walk.arrays(arrays)
    if walk.wanted:
        read = _read_sources(graph, list(walk.wanted), digester.stamp)
        digests = _Walk(digester, tasks, read).arrays(arrays)
    return digests


class _Walk:
    """One pass over a graph, given the digests of the unknown sources that have been read."""

    def __init__(self, digester: Digester, tasks: dict[Any, Any], read: Mapping[Any, str]) -> None:
        self.digester, self.tasks, self.read = digester, tasks, read
        self.wanted: set[Any] = set()
        self._nodes: dict[Any, _Node] = {}
        self._whole: dict[str, Digest] = {}

    def arrays(self, arrays: Mapping[Hashable, Any]) -> dict[Hashable, str]:
        return {
            name: combined(str(array.chunks), [self._blocks(array.name, array.numblocks)]).text
            for name, array in arrays.items()
        }

    def take_whole(self, layer: Any) -> bool:
        """Digest a layer as one step, if it is one. The layers that it uses come first."""
        if not _is_uniform(layer):
            return False
        bound = {}
        for number, (given, axes) in enumerate(layer.indices):
            if axes is None:
                node = self._node(given, {key: self._key(key) for key in _keys_used(given)})
            elif given in layer.io_deps:
                place = layer.io_deps[given]
                node = _Node(_Kind.CONSTANT, self.digester((type(place), place.chunks)))
            else:
                node = _Node(_Kind.DATA, self._blocks(given, layer.numblocks[given]))
            bound[blockwise_token(number)] = node
        for key in layer.task.dependencies - bound.keys():
            bound[key] = self._key(key)
        node = self._node(layer.task, bound)
        if node.kind is _Kind.DATA:
            self._whole[layer.output] = combined(_rule_of(layer), [node.digest])
        return node.kind is _Kind.DATA

    def _blocks(self, name: str, counts: Sequence[int]) -> Digest:
        if name in self._whole:
            return self._whole[name]
        keys = ((name, *index) for index in np.ndindex(*counts))
        return combined(str([int(n) for n in counts]), (self._key(key).digest for key in keys))

    def _key(self, key: Any) -> _Node:
        return self._visit(key, self.tasks, self._nodes, outermost=True)

    def _visit(self, root: Any, tasks: Any, nodes: dict[Any, _Node], *, outermost: bool) -> _Node:
        # Without recursion, because a filter's chain of tasks is as long as the recording.
        pending = [root]
        while pending:
            key = pending[-1]
            if key in nodes:
                pending.pop()
                continue
            if outermost and isinstance(key, tuple) and key[0] in self._whole:
                place = str([int(n) for n in key[1:]])
                nodes[key] = _Node(_Kind.DATA, combined(place, [self._whole[key[0]]]))
                continue
            # What was persisted on a cluster has no task.
            task = tasks.get(key)
            if task is not None and (needed := [k for k in task.dependencies if k not in nodes]):
                pending += needed
                continue
            node = _Node(_Kind.UNKNOWN_SOURCE) if task is None else self._node(task, nodes)
            if outermost and node.kind is not _Kind.DATA:
                is_block = isinstance(key, tuple)
                if node.kind is _Kind.CONSTANT and is_block:
                    node = _Node(_Kind.DATA, node.digest)
                elif is_block:
                    node = self._by_value(key)
                elif node.kind is _Kind.UNKNOWN_SOURCE:
                    node = node._replace(key=key)
            elif node.kind is _Kind.CONSTANT and isinstance(key, tuple):
                node = _Node(_Kind.DATA, node.digest)
            nodes[key] = node
        return nodes[root]

    def _by_value(self, key: Any) -> _Node:
        self.wanted.add(key)
        return _Node(_Kind.DATA, Digest(self.read.get(key, "")))

    def _node(self, item: Any, nodes: Mapping[Any, _Node]) -> _Node:
        if isinstance(item, TaskRef | Alias):
            return nodes[item.target if isinstance(item, Alias) else item.key]
        if not isinstance(item, Task):
            try:
                value = item.value if isinstance(item, DataNode) else item
                return _Node(_Kind.CONSTANT, self.digester(value))
            except UnidentifiableError as error:
                return _Node(_Kind.UNREADABLE, Digest(str(error)))
        if item.has_subgraph():
            # Fused tasks get the digest that they would have had apart.
            inner, output, names, *given = item.args
            bound = {key: self._node(part, nodes) for key, part in zip(names, given, strict=True)}
            return self._visit(output, inner, bound, outermost=False)
        return self._call(item, nodes)

    def _call(self, task: Task, nodes: Mapping[Any, _Node]) -> _Node:
        names = sorted(task.kwargs)
        given = (task.func, *task.args, *(task.kwargs[name] for name in names))
        parts = [self._node(part, nodes) for part in given]
        has_data = any(part.kind is _Kind.DATA for part in parts)
        if has_data:
            parts = [part if part.key is None else self._by_value(part.key) for part in parts]
        kinds = {part.kind for part in parts}
        if _Kind.UNKNOWN_SOURCE in kinds:
            return _Node(_Kind.UNKNOWN_SOURCE)
        is_container = isinstance(task, NestedContainer) or task.func is _identity_cast
        module = _module_of(task.func)
        # Our own functions depend on their arguments alone, except those that read files.
        is_ours = module.startswith("xtimescale.") and not module.startswith("xtimescale.io.")
        if unreadable := [part for part in parts if part.kind is _Kind.UNREADABLE]:
            if has_data or is_ours:
                raise UnidentifiableError(unreadable[0].digest.text)
            return unreadable[0] if is_container else _Node(_Kind.UNKNOWN_SOURCE)
        digest = combined(f"call {names}", (part.digest for part in parts))
        if has_data or is_ours or (module.startswith("dask.array.") and not digest.foreign):
            return _Node(_Kind.DATA, digest)
        return _Node(_Kind.CONSTANT, digest) if is_container else _Node(_Kind.UNKNOWN_SOURCE)


def _module_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__module__", None) or ""


def _read_sources(graph: HighLevelGraph, keys: list[Any], stamp: Stamp) -> dict[Any, str]:
    """Run the sources where the analysis will run, and bring back only their digests."""
    name = f"identify-input-{uuid4().hex}"
    layer: dict[Any, Any] = {
        (name, number): Task((name, number), _digest_of, TaskRef(key), stamp)
        for number, key in enumerate(keys)
    }
    layer[name] = Task(name, _gather, *map(TaskRef, layer))
    extended = HighLevelGraph(
        {**graph.layers, name: layer}, {**graph.dependencies, name: set(graph.layers)}
    )
    return dict(zip(keys, Delayed(name, extended).compute(retries=RETRIES), strict=True))


def _digest_of(value: object, stamp: Stamp) -> str:
    return Digester(stamp)(value).text


def _gather(*digests: str) -> tuple[str, ...]:
    return digests


def _in_order(graph: HighLevelGraph) -> Iterator[Any]:
    """Yield each layer after those that it uses."""
    return (graph.layers[name] for name in TopologicalSorter(graph.dependencies).static_order())


def _tasks_of(layer: Any, graph: HighLevelGraph) -> dict[Any, Any]:
    """Spell out the tasks of a layer, without leaving them spelled out in it.

    A blockwise layer is one task and a rule for its inputs. Once asked for its tasks it keeps them
    all, and they would then travel to the scheduler.
    """
    return dict(convert_legacy_graph(dict(copy(layer)), graph.get_all_external_keys()))


def _is_uniform(layer: Any) -> bool:
    """Tell whether a layer's tasks differ only in which blocks they take."""
    return type(layer) is Blockwise and all(type(d) in _PLACES for d in layer.io_deps.values())


def _keys_used(argument: object) -> Iterable[Any]:
    """Return the keys that an argument of a task refers to."""
    if isinstance(argument, TaskRef):
        return [argument.key]
    return argument.dependencies if isinstance(argument, GraphNode) else []


def _rule_of(layer: Blockwise) -> str:
    """Say which blocks of its inputs each task of a uniform layer takes."""
    numbers: dict[str, int] = {}

    def axes(names: Any) -> list[int]:
        return [numbers.setdefault(name, len(numbers)) for name in names]

    output = axes(layer.output_indices)
    inputs = [None if names is None else axes(names) for _, names in layer.indices]
    return repr((output, inputs, [int(layer.dims[name]) for name in numbers], layer.concatenate))
