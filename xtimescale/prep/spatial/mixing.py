"""Applying a kernel that needs all electrodes at once, and treats each sample by itself."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, float_type
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.memory import fitting_chunks
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.results import labelled, step_provenance

# Joining the electrodes must not grow a chunk beyond this.
_JOINED_BYTES = 64e6


def all_electrodes(data: xr.DataArray) -> xr.Variable:
    """Return the values, with NaN in bad spans; if lazy, in even chunks of all electrodes."""
    values = without_bad_spans(data).variable.to_base_variable()
    if values.chunks is None:
        return values
    chunks = {dim: max(sizes) for dim, sizes in values.chunksizes.items() if dim != "electrode"}
    if len(values.chunksizes["electrode"]) > 1:
        sample_bytes = values.sizes["electrode"] * values.dtype.itemsize
        chunks = fitting_chunks(chunks, sample_bytes, _JOINED_BYTES)
    return values.chunk({**chunks, "electrode": -1})


def mix(
    kernel: Callable[..., Array], values: xr.Variable, *others: xr.Variable, size: int | None = None
) -> xr.Variable:
    """Call a kernel on blocks of `all_electrodes`, with that dim last.

    The kernel returns `size` electrodes, by default as many as it gets, in `float_type`. Those of
    the `others` that have electrodes get them last too, and all broadcast against the values.
    """
    mixed: xr.Variable = xr.apply_ufunc(
        kernel,
        values,
        *others,
        input_core_dims=[["electrode"] * ("electrode" in each.dims) for each in (values, *others)],
        output_core_dims=[["mixed electrode"]],
        exclude_dims={"electrode"},
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={
            "output_sizes": {"mixed electrode": size or values.sizes["electrode"]},
            "meta": np.empty((0,) * values.ndim, float_type(values.dtype)),
        },
    )
    return xr.Variable((*mixed.dims[:-1], "electrode"), mixed.data).transpose(*values.dims)


def like(
    data: xr.DataArray,
    values: xr.Variable,
    method: str,
    parameters: Mapping[str, object],
    coords: Mapping[Hashable, xr.Variable] | None = None,
) -> xr.DataArray:
    """Label the result of a step as its input was, with `coords` added or replaced."""
    kept = chunked_like({**carried_coords(data, data.dims), **(coords or {})}, values.chunksizes)
    return labelled(values, kept, data.name, step_provenance(data, method, parameters))
