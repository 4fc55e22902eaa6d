"""Reading a dask graph's layers without leaving their tasks spelled out in it.

A blockwise layer is one task and a rule for its inputs. Once asked for its tasks it keeps them all,
and they would then travel to the scheduler.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from graphlib import TopologicalSorter
from typing import Any

from dask._task_spec import convert_legacy_graph
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockIdDep, ArrayChunkShapeDep, ArraySliceDep
from dask.task_spec import GraphNode, TaskRef

# These hand a task its block's place or shape, and nothing else.
_PLACES = (ArrayBlockIdDep, ArrayChunkShapeDep, ArraySliceDep)


def in_order(graph: HighLevelGraph) -> Iterator[Any]:
    """Yield each layer after those that it uses."""
    return (graph.layers[name] for name in TopologicalSorter(graph.dependencies).static_order())


def tasks_of(layer: Any, graph: HighLevelGraph) -> dict[Any, Any]:
    """Spell out the tasks of a layer."""
    return dict(convert_legacy_graph(dict(copy(layer)), graph.get_all_external_keys()))


def is_uniform(layer: Any) -> bool:
    """Tell whether a layer's tasks differ only in which blocks they take."""
    return type(layer) is Blockwise and all(type(d) in _PLACES for d in layer.io_deps.values())


def keys_used(argument: object) -> Iterable[Any]:
    """Return the keys that an argument of a task refers to."""
    if isinstance(argument, TaskRef):
        return [argument.key]
    return argument.dependencies if isinstance(argument, GraphNode) else []


def rule_of(layer: Blockwise) -> str:
    """Say which blocks of its inputs each task of a uniform layer takes."""
    numbers: dict[str, int] = {}

    def axes(names: Any) -> list[int]:
        return [numbers.setdefault(name, len(numbers)) for name in names]

    output = axes(layer.output_indices)
    inputs = [None if names is None else axes(names) for _, names in layer.indices]
    return repr((output, inputs, [int(layer.dims[name]) for name in numbers], layer.concatenate))
