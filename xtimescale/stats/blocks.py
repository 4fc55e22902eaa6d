"""Applying a vectorised kernel to blocks of channels, where a call for each would be slow."""

import math
from collections.abc import Callable, Hashable, Sequence

import xarray as xr
from numpy.typing import DTypeLike

from xtimescale._core.arrays import Array
from xtimescale._core.dims import carried_coords, chunked_like
from xtimescale._core.execution.channels import TASK_BYTES, task_chunks
from xtimescale._core.execution.threads import compute_here
from xtimescale._core.results import labelled


def map_blocks(
    kernel: Callable[..., Array],
    inputs: Sequence[tuple[xr.DataArray, Sequence[Hashable]]],
    dtype: DTypeLike,
) -> xr.DataArray:
    """Return what `kernel` makes of the inputs, with the dims and coordinates of the first.

    Each input is aligned with the first, and comes with the dims that the kernel needs whole, as
    its last axes. The other axes broadcast. The result is lazy if an input is.
    """
    first, whole = inputs[0]
    carried = {dim: size for dim, size in first.sizes.items() if dim not in whole}
    variables = [array.variable.to_base_variable() for array, _ in inputs]
    own = [{dim: array.sizes[dim] for dim in dims} for array, dims in inputs]
    lazy = any(variable.chunks is not None for variable in variables)
    # Broadcasting can make the kernel's temporary arrays far larger than its inputs.
    large = 8 * math.prod(carried.values()) * max(math.prod(o.values()) for o in own) > TASK_BYTES
    coords = carried_coords(first, first.dims)
    if lazy or large:
        if not lazy:
            variables[0] = variables[0].chunk()
        arranged = [v.set_dims({**carried, **o}) for v, o in zip(variables, own, strict=True)]
        chunks = task_chunks(arranged, carried, 8)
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
