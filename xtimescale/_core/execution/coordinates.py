"""Coordinates that may be lazy: reading them cheaply, and carrying them into a result."""

import math
import sys
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.dims import stacked_dims
from xtimescale._core.errors import InputError, listing

_TRIVIAL_TASKS, _TRIVIAL_VALUES = 5000, 10**7


def _is_trivial(array: Any) -> bool:
    """Tell whether a dask array takes few tasks, no large array and nothing held by a cluster."""
    graph = array.__dask_graph__()
    if len(graph) > _TRIVIAL_TASKS:
        return False
    for layer in graph.layers.values():
        if math.prod((layer.collection_annotations or {}).get("shape", ())) > _TRIVIAL_VALUES:
            return False
    distributed = sys.modules.get("distributed")
    return not (distributed and distributed.futures_of(array))


def loaded_if_trivial(coord: xr.Variable) -> xr.Variable:
    """Load a lazy coordinate that is only labels, in this thread, and leave any other as it is.

    `.chunk` and `open_zarr` make coordinates lazy along with their data.
    """
    if coord.chunks is None or not _is_trivial(coord.data):
        return coord
    # Dask gives a single label as a bare string, which `Variable.compute` would keep as its data.
    values = np.asarray(coord.data.compute(scheduler="synchronous"), coord.dtype)
    return coord.to_base_variable().copy(data=values)


def label_values(coord: xr.DataArray | xr.Variable) -> Array:
    """Return the values of a small coordinate, if possible without troubling a scheduler."""
    variable = coord.variable if isinstance(coord, xr.DataArray) else coord
    return loaded_if_trivial(variable).to_numpy()


def sample_labels(coord: xr.Variable) -> xr.Variable:
    """Load a coordinate with a small number for each sample; here, unless a cluster holds it."""
    if coord.chunks is None:
        return coord.to_base_variable()
    distributed = sys.modules.get("distributed")
    remote = distributed and distributed.futures_of(coord.data)
    return coord.compute() if remote else coord.compute(scheduler="synchronous")


def carried_coords(data: xr.DataArray, dims: Collection[Hashable]) -> dict[Hashable, xr.Variable]:
    """Copy the coordinates along `dims` into a form that plain `to_zarr` and `to_netcdf` accept."""
    # No file format holds a stacked index. Its levels stay, as ordinary coordinates.
    stacked, kept = stacked_dims(data), {}
    for key, coord in data.coords.items():
        if key in dims and coord.dtype.kind == "f" and key in data.indexes:
            # Time stamps can take gigabytes, and an index is safe to share.
            kept[key] = coord.variable.copy(deep=False)
            kept[key].encoding = {}
        elif key not in stacked and set(coord.dims) <= set(dims):
            variable = coord.variable.to_base_variable()
            if variable.dtype.kind in "OUT":
                # xarray cannot write lazy text without a warning, nor rechunk it without reading.
                variable = loaded_if_trivial(variable)
            # pandas' own types, such as categories, have no place in those formats either.
            values = variable.data if isinstance(variable.dtype, np.dtype) else variable.to_numpy()
            values = values.astype(object) if values.dtype.kind == "U" else values
            kept[key] = xr.Variable(variable.dims, values, dict(variable.attrs))
    return kept


def chunked_like(
    coords: Mapping[Hashable, xr.Variable], chunks: Mapping[Any, Any]
) -> dict[Hashable, xr.Variable]:
    """Give lazy coordinates the chunks of their data, without which a Dataset cannot be used."""
    result = dict(coords)
    for key, coord in coords.items():
        if coord.chunks is not None:
            # Variable.chunk would compute text, to see whether it holds dates.
            sizes = tuple(chunks.get(dim, -1) for dim in coord.dims)
            result[key] = coord.copy(deep=False, data=coord.data.rechunk(sizes))
    return result


def values_along(data: xr.DataArray | xr.Dataset, name: str, dim: str) -> Array | None:
    """Return a coordinate or variable for each position on a dim, or None if there is none."""
    if name not in (data.variables if isinstance(data, xr.Dataset) else data.coords):
        return None
    if extra := [other for other in data[name].dims if other != dim]:
        raise InputError(
            f"{name!r} varies along {listing(extra)}, and one value for each {dim} is needed. "
            f"Treat each {extra[0]} by itself, or assign a {name!r} that holds for all."
        )
    return np.broadcast_to(label_values(data[name]), data.sizes[dim])
