"""Rearranging the writes of a save, so that it needs few tasks and holds few chunks.

Only the tasks that write are new. The result's own graph, by which a save is resumed, stays as it
is. Dask hands a target nothing but arrays, so anything else travels in a box: an array of one
object.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from xtimescale._core.arrays import Array, Booleans
from xtimescale._core.execution.channels import picked_from
from xtimescale._core.execution.graphs import Layer, constant
from xtimescale._core.execution.passes import after_first_passes
from xtimescale._core.execution.scheduling import Write

# With fewer blocks in time, both passes of a step stay in one graph.
_LONG = 100


def arranged(streams: Sequence[Write], others: Sequence[Write]) -> list[Write]:
    """Return writes that have the same effect. `streams` are those in several chunks of time.

    The first passes of a long stream are run here.
    """
    writes = [*map(_in_order, streams), *_bundled(others)]
    if all(stream.array.npartitions < _LONG for stream in streams):
        return writes
    wanted = {(write.array.name, *index) for write in writes for index in _indices(write)}
    arrays = after_first_passes([write.array for write in writes], wanted)
    return [write._replace(array=array) for write, array in zip(writes, arrays, strict=True)]


def _indices(write: Write) -> Sequence[tuple[int, ...]]:
    return list(np.ndindex(write.array.numblocks)) if write.blocks is None else write.blocks


def _bundled(writes: Sequence[Write]) -> list[Write]:
    """Join the writes of variables that one kernel returns together, into one task per block.

    Each variable would otherwise have a task for every block, and a cluster's scheduler would take
    longer over those than over the analysis.
    """
    families: defaultdict[str | None, list[tuple[str, Write]]] = defaultdict(list)
    for write in writes:
        source, key = picked_from(write.array) or (None, "")
        families[source].append((key, write))
    others = [write for _, write in families.pop(None, [])]
    return others + [_bundle(str(source), members) for source, members in families.items()]


def _bundle(source: str, members: Sequence[tuple[str, Write]]) -> Write:
    import dask.array

    first = members[0][1].array
    graph = first.__dask_graph__()
    n_axes = len(graph.layers[source].output_indices)
    chunks, meta = first.chunks[:n_axes], np.empty((0,) * n_axes, object)
    parts = []
    for key, (array, target, blocks) in members:
        wanted = np.full(first.numblocks[:n_axes], blocks is None)
        for index in blocks or ():
            wanted[index[:n_axes]] = True
        own = tuple(slice(0, size) for size in array.shape[n_axes:])
        parts.append(_Part(key, target, own, wanted))
    needed = np.argwhere(np.any([part.wanted for part in parts], axis=0))
    boxes = dask.array.Array(graph, source, chunks, meta=meta).map_blocks(_boxed, meta=meta)
    starts = [np.cumsum([0, *sizes]) for sizes in chunks]
    return Write(boxes, constant(_Spreading(parts, starts)), list(map(tuple, needed.tolist())))


@dataclass(frozen=True)
class _Part:
    """A variable of a bundle. `own` spans its further axes, and `wanted` marks blocks to write."""

    key: str
    target: Any
    own: tuple[slice, ...]
    wanted: Booleans


@dataclass(frozen=True)
class _Spreading:
    """A target for boxes of variables by name. `starts` has the edges of the blocks, by axis."""

    parts: Sequence[_Part]
    starts: Sequence[Array]

    def __setitem__(self, region: tuple[slice, ...], box: Array) -> None:
        index = tuple(
            np.searchsorted(starts, span.start)
            for starts, span in zip(self.starts, region, strict=True)
        )
        for part in self.parts:
            if part.wanted[index]:
                part.target[region + part.own] = box.item()[part.key]


def _in_order(write: Write) -> Write:
    """Have blocks written one after the other, so that few wait for a neighbour that needs them.

    Dask sorts tasks by their keys as text: 990, 99, 989. It thus works at one place in a recording
    for each digit of the number of chunks, and holds a filter's overlap at each. Here a block's
    number is spread over several axes, with one digit on each.
    """
    array, target, indices = write.array, write.target, _indices(write)
    if len(indices) <= 10:
        return write
    n_digits = len(str(len(indices)))
    base = next(base for base in range(2, 11) if base**n_digits >= len(indices))
    grid = (math.ceil(len(indices) / base ** (n_digits - 1)), *[base] * (n_digits - 1))
    edges = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
    name = f"in-order-{uuid4().hex}"
    layer = Layer(name, array)
    for digits, index in itertools.zip_longest(np.ndindex(grid), indices):
        if index is None:
            # Dask does not write an empty block.
            layer.call((name, *digits), np.empty, 0)
        else:
            region = tuple(slice(*at[n : n + 2]) for at, n in zip(edges, index, strict=True))
            layer.call((name, *digits), _placed, region, layer.block(*index))
    return Write(layer.array(tuple((1,) * size for size in grid), object), _Placing(target), None)


@dataclass(frozen=True)
class _Placing:
    """A target for boxes of a region and its values."""

    target: Any

    def __setitem__(self, _: object, box: Array) -> None:
        region, values = box.item()
        if values.size:
            self.target[region] = values


def _placed(region: tuple[slice, ...], values: Any) -> Array:
    return _boxed((region, np.asanyarray(values)))


def _boxed(contents: object) -> Array:
    box = np.empty(1, object)
    box[0] = contents
    return box
