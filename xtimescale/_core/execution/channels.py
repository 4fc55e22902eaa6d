"""Applying an array kernel to the channels of labelled data, in memory or lazily.

A *channel* is one position along all the dims that a method does not consume.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xtimescale._core.arrays import Array, ArrayLike
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.graphs import constant
from xtimescale._core.execution.memory import fitting_chunks, require_memory
from xtimescale._core.execution.threads import (
    compute_here,
    run_in_threads,
    serial_blas,
    thread_count,
)
from xtimescale._core.results import Variable, labelled, require_free_names

Kernel = Callable[..., Mapping[str, ArrayLike]]
Input = tuple[xr.DataArray, Sequence[str]]

# Input and output of one task. Larger chunks are split, to bound memory and to keep cores busy.
_TASK_BYTES = 32e6


def map_channels(
    kernel: Kernel,
    inputs: Sequence[Input],
    outputs: Mapping[str, Variable],
    *,
    coords: Mapping[str, xr.Variable],
    name: str,
) -> xr.Dataset:
    """Call `kernel` on each channel, and label what it returns.

    Parameters
    ----------
    kernel
        Takes one array per input, with the consumed dims in the order given, and returns values
        by name. An output that it leaves out is NaN. It must pickle and not modify its input.
    inputs
        Aligned arrays, each with the dims that are consumed of it. Their other dims are
        broadcast, and carried into the result with their coordinates.
    outputs
        The variables of the result.
    coords
        The coordinates along the outputs' own dims, one for each such dim at least.
    name
        For the progress bar and the tasks.
    """
    carried = {
        dim: size
        for array, consumed in inputs
        for dim, size in array.sizes.items()
        if dim not in consumed
    }
    kept = {
        key: coord for array, _ in inputs for key, coord in carried_coords(array, carried).items()
    }
    require_free_names([*outputs, *coords], {*kept, *carried}, "the input")
    block = _Block(kernel, outputs, {dim: coord.size for dim, coord in coords.items()}, carried)
    arranged = [
        array.variable.set_dims({**carried, **{dim: array.sizes[dim] for dim in consumed}})
        for array, consumed in inputs
    ]
    if any(variable.chunks is not None for variable in arranged):
        chunks = _task_chunks(arranged, carried, block.channel_bytes)
        values = _lazily(block, arranged, chunks, name)
        kept = chunked_like(kept, chunks)
    else:
        _require_room(block, carried)
        values = _in_memory(block, [variable.values for variable in arranged], name)
    variables = {
        key: ((*carried, *variable.dims), values[key], variable.attributes())
        for key, variable in outputs.items()
    }
    return xr.Dataset(variables, coords={**kept, **coords})


class _Block:
    """The kernel, looped over the channels of a block."""

    def __init__(
        self,
        kernel: Kernel,
        outputs: Mapping[str, Variable],
        sizes: Mapping[str, int],
        carried: Mapping[Hashable, int],
    ) -> None:
        self.kernel = kernel
        self.n_carried = len(carried)
        self.layout = {
            key: (tuple(sizes[dim] for dim in variable.dims), np.dtype(variable.dtype))
            for key, variable in outputs.items()
        }
        self.channel_bytes = sum(
            math.prod(shape) * dtype.itemsize for shape, dtype in self.layout.values()
        )

    def allocate(self, channels: tuple[int, ...]) -> dict[str, Array]:
        return {
            key: np.full(channels + shape, np.nan if dtype.kind in "fc" else 0, dtype)
            for key, (shape, dtype) in self.layout.items()
        }

    def fill(self, results: dict[str, Array], arrays: Sequence[Array], positions: range) -> None:
        for position in positions:
            stop_if_cancelled()
            index = np.unravel_index(position, arrays[0].shape[: self.n_carried])
            # One memory layout gives one order of summation, and so the same bits for any input.
            channel = [np.asarray(array[index], order="C") for array in arrays]
            for key, value in self.kernel(*channel).items():
                if key in results:
                    results[key][index] = value

    def run(self, *arrays: Array) -> dict[str, Array]:
        channels = np.broadcast_shapes(*(array.shape[: self.n_carried] for array in arrays))
        full = [
            np.broadcast_to(array, channels + array.shape[self.n_carried :])
            if array.shape[: self.n_carried] != channels
            else array
            for array in arrays
        ]
        results = self.allocate(channels)
        with serial_blas():
            self.fill(results, full, range(math.prod(channels)))
        return results


def _require_room(block: _Block, carried: Mapping[Hashable, int]) -> None:
    fix = "Ask for fewer values."
    if carried:
        dim = max(carried, key=carried.__getitem__)
        slab = block.channel_bytes * math.prod(carried.values()) / max(carried[dim], 1)
        fix = (
            f"Make the input lazy with .chunk({{{dim!r}: {max(1, int(1e8 / max(slab, 1)))}}}), "
            "and write the result with xt.save."
        )
    require_memory(block.channel_bytes * math.prod(carried.values()), "The result", fix)


def _in_memory(block: _Block, arrays: Sequence[Array], name: str) -> dict[str, Array]:
    channels = arrays[0].shape[: block.n_carried]
    results, count = block.allocate(channels), math.prod(channels)
    # Many short jobs balance the cores, move the progress bar and let Ctrl-C through.
    size = max(1, count // (64 * thread_count()))
    spans = [range(first, min(first + size, count)) for first in range(0, count, size)]
    run_in_threads([partial(block.fill, results, arrays, span) for span in spans], name)
    return results


def _task_chunks(
    arranged: Sequence[xr.Variable], carried: Mapping[Hashable, int], output_bytes: int
) -> dict[Hashable, int]:
    """Choose one chunk size per carried dim: the input's, made even (for zarr) and small enough."""
    lazy = next(variable for variable in arranged if variable.chunks is not None)
    chunks = {dim: max(1, *lazy.chunksizes[dim]) for dim in carried}
    channel_bytes = output_bytes + sum(
        math.prod(variable.shape[len(carried) :]) * variable.dtype.itemsize for variable in arranged
    )
    return fitting_chunks(chunks, channel_bytes, _TASK_BYTES)


def _lazily(
    block: _Block, arranged: Sequence[xr.Variable], chunks: Mapping[Hashable, int], name: str
) -> dict[str, Any]:
    import dask.array

    channel_axes = tuple(f"channel-{axis}" for axis in range(len(chunks)))
    arguments: list[Any] = []
    for number, variable in enumerate(arranged):
        if variable.chunks is None:
            # What was broadcast enters the graph once, and each task broadcasts it again.
            strides = dict(zip(variable.dims, variable.values.strides, strict=True))
            variable = variable.isel({dim: slice(1) for dim in chunks if not strides[dim]})
        data = variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims}).data
        own_axes = tuple(f"{number}-{axis}" for axis in range(len(chunks), variable.ndim))
        arguments += [data, channel_axes + own_axes]
    # As a task of its own, the kernel and the constants that it holds enter the graph once.
    shared = constant(block)
    blocks = dask.array.blockwise(
        _Block.run,
        channel_axes,
        shared,
        None,
        *arguments,
        concatenate=True,
        token=name,
        meta=np.empty((0,) * len(chunks), object),
    )
    results = {}
    for key, (shape, dtype) in block.layout.items():
        new_axes = {f"own-{axis}": size for axis, size in enumerate(shape)}
        results[key] = dask.array.blockwise(
            partial(_pick, key=key),
            channel_axes + tuple(new_axes),
            blocks,
            channel_axes,
            new_axes=new_axes,
            concatenate=True,
            token=key,
            meta=np.empty((0,) * (len(chunks) + len(shape)), dtype),
        )
    return results


def _pick(results: Mapping[str, Array], key: str) -> Array:
    return results[key]


def picked_from(array: Any) -> tuple[str, str] | None:
    """For an unchanged lazy output of `map_channels`, name the kernel's tasks and the output."""
    layer = array.__dask_graph__().layers.get(array.name)
    function = getattr(getattr(layer, "task", None), "func", None)
    if isinstance(function, partial) and function.func is _pick and array.npartitions > 1:
        return layer.indices[0][0], function.keywords["key"]
    return None


def map_blocks(
    kernel: Callable[..., Array],
    inputs: Sequence[tuple[xr.DataArray, Sequence[Hashable]]],
    dtype: DTypeLike,
) -> xr.DataArray:
    """Call a vectorised `kernel` on blocks of channels, where a call for each would be slow.

    Each input is aligned with the first, and comes with the dims that the kernel needs whole, as
    its last axes. The other axes broadcast. The result has the dims and coordinates of the first
    input, and is lazy if an input is.
    """
    first, whole = inputs[0]
    carried = {dim: size for dim, size in first.sizes.items() if dim not in whole}
    variables = [array.variable.to_base_variable() for array, _ in inputs]
    own = [{dim: array.sizes[dim] for dim in dims} for array, dims in inputs]
    lazy = any(variable.chunks is not None for variable in variables)
    # Broadcasting can make the kernel's temporary arrays far larger than its inputs.
    large = 8 * math.prod(carried.values()) * max(math.prod(o.values()) for o in own) > _TASK_BYTES
    coords = carried_coords(first, first.dims)
    if lazy or large:
        if not lazy:
            variables[0] = variables[0].chunk()
        arranged = [v.set_dims({**carried, **o}) for v, o in zip(variables, own, strict=True)]
        chunks = _task_chunks(arranged, carried, 8)
        variables = [v.chunk({dim: chunks.get(dim, -1) for dim in v.dims}) for v in variables]
        coords = chunked_like(coords, chunks)
    result = xr.apply_ufunc(
        kernel,
        *variables,
        input_core_dims=[list(dims) for dims in own],
        output_core_dims=[list(whole)],
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=False,
    ).transpose(*first.dims)
    if large and not lazy:
        result = result.copy(data=compute_here([result.data], "statistics")[0])
    return labelled(result, coords, first.name, {})
