"""Cutting many windows of one length out of a long array, in memory or lazily."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Integers, float_type
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.graphs import Layer, neighbours_share_work
from xtimescale._core.execution.memory import require_memory

_CHUNK_BYTES = 32e6
_HOLDABLE_BYTES = 256e6


@dataclass(frozen=True)
class Windows:
    """Windows of `size` samples from `starts`. Only those that are `wanted` are read.

    `bounds` (window, 2) are the first and stop samples outside which each is not read.
    """

    starts: Integers
    size: int
    wanted: Booleans
    bounds: Integers | None = None

    def read(self, length: int) -> Integers:
        """Return the first and stop sample that each has of an array of `length` samples."""
        low, high = (0, length) if self.bounds is None else self.bounds.T
        return np.stack([np.clip(self.starts + end, low, high) for end in (0, self.size)], axis=1)


def even_chunks(data: xr.Variable) -> xr.Variable:
    """Give each dim of a lazy variable one chunk size, as zarr needs."""
    if data.chunks is None:
        return data
    # Variable.chunk would compute a sample of text, to see whether it holds dates.
    even = data.data.rechunk(tuple(max(1, *sizes) for sizes in data.chunks))
    return data.copy(deep=False, data=even)


def kept_coords(data: xr.DataArray, without: str | None = None) -> dict[Hashable, Any]:
    """Return the coordinates that do not lie along a dim, in a form that can be saved."""
    coords = carried_coords(data, set(data.dims) - {without})
    return {name: even_chunks(coord) for name, coord in coords.items()}


def cut(
    data: xr.Variable,
    windows: Windows,
    dim: str,
    per_chunk: int | None = None,
    *,
    shuffled: bool = False,
) -> xr.Variable:
    """Return the windows as (dim, ..., time), with NaN for what is not read or not there.

    A lazy result has `per_chunk` windows in a chunk. By default there are about as many chunks as
    in `data`. `shuffled` says that the windows are far from being in the order of time.
    """
    data = data.transpose(..., "time")
    dims, dtype = (dim, *data.dims), float_type(data.dtype)
    if data.chunks is not None:
        lazy = even_chunks(data).data
        in_turn = shuffled and (lazy.nbytes > _HOLDABLE_BYTES or neighbours_share_work(lazy))
        return xr.Variable(dims, _lazily(lazy, windows, dtype, per_chunk, in_turn))
    shape = (windows.starts.size, *data.shape[:-1], windows.size)
    require_memory(
        math.prod(shape) * dtype.itemsize,
        "The cut recording",
        "Check that the window is in seconds, or make the input lazy with .chunk(time=30_000).",
    )
    result = np.full(shape, np.nan, dtype)
    for row, to, first, stop in _spans(windows, np.array([0, data.shape[-1]]))[:, 1:].tolist():
        result[row, ..., to : to + stop - first] = data[..., first:stop].values
    return xr.Variable(dims, result)


def _spans(windows: Windows, edges: Integers) -> Integers:
    """List where windows meet chunks: chunk, window, offset in it, and first and stop in chunk."""
    first, stop = windows.read(edges[-1]).T
    low = np.searchsorted(edges, first, side="right") - 1
    counts = np.where(windows.wanted & (stop > first), np.searchsorted(edges, stop) - low, 0)
    row = np.repeat(np.arange(counts.size), counts)
    chunk = low[row] + np.arange(row.size) - (np.cumsum(counts) - counts)[row]
    first, stop = np.maximum(first[row], edges[chunk]), np.minimum(stop[row], edges[chunk + 1])
    offset = first - windows.starts[row]
    return np.stack([chunk, row, offset, first - edges[chunk], stop - edges[chunk]], axis=1)


def _lazily(
    data: Any, windows: Windows, dtype: np.dtype[Any], per_chunk: int | None, in_turn: bool
) -> Any:
    """Take the pieces out of each chunk and then join them, so that no chunk waits for another.

    Dask's own indexing needs a layer per window, or an index as large as the result.

    With `in_turn`, each output chunk waits for the one before it in time. Dask would otherwise
    jump about, and hold the chunks around each place, unfiltered ones too, for later visits.
    """
    from dask.base import tokenize

    count = windows.starts.size
    if per_chunk is None:
        fitting = _CHUNK_BYTES / (math.prod(data.chunksize[:-1]) * windows.size * dtype.itemsize)
        natural = max(data.chunksize[-1] // windows.size, math.ceil(count / data.numblocks[-1]))
        per_chunk = max(1, int(min(natural, fitting)))
    sizes = tuple(min(per_chunk, count - first) for first in range(0, count, per_chunk))
    groups: list[dict[int, list[list[int]]]] = [defaultdict(list) for _ in sizes]
    for chunk, row, *span in _spans(windows, np.cumsum((0, *data.chunks[-1]))).tolist():
        groups[row // per_chunk][chunk].append([row % per_chunk, *span])

    token = tokenize(data.name, *vars(windows).values(), per_chunk, in_turn)
    name = f"cut-{token}"
    layer = Layer(name, data)
    for block in np.ndindex(data.numblocks[:-1]):
        channels = [data.chunks[axis][index] for axis, index in enumerate(block)]
        earlier: list[object] = []
        for number in np.argsort(windows.starts[::per_chunk], kind="stable").tolist():
            group = groups[number]
            parts = list(earlier) if group else []
            for chunk, spans in group.items():
                key = (f"pieces-{token}", number, *block, chunk)
                parts.append(layer.call(key, _take, layer.block(*block, chunk), np.array(spans)))
            shape = (sizes[number], *channels, windows.size)
            joined = layer.call((name, number, *block, 0), _join, shape, dtype, *parts)
            if in_turn and group:
                earlier = [layer.call((f"turn-{token}", number, *block), _no_pieces, joined)]
    return layer.array((sizes, *data.chunks[:-1], (windows.size,)), dtype)


def _take(chunk: Array, spans: Integers) -> list[tuple[int, int, Array]]:
    # A view would keep the whole chunk alive.
    return [(row, to, chunk[..., first:stop].copy()) for row, to, first, stop in spans.tolist()]


def _no_pieces(awaited: Array) -> list[tuple[int, int, Array]]:
    return []


def _join(
    shape: tuple[int, ...], dtype: np.dtype[Any], *parts: list[tuple[int, int, Array]]
) -> Array:
    result = np.full(shape, np.nan, dtype)
    for pieces in parts:
        for row, to, piece in pieces:
            result[row, ..., to : to + piece.shape[-1]] = piece
    return result
