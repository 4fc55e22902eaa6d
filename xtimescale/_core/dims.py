"""Finding dims, and matching labels."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.graphs import is_trivial


def require_dims(data: xr.DataArray | xr.Dataset, dims: Sequence[str], what: str) -> None:
    """Refuse data that lacks one of `dims` or is empty along it. `what` names it in messages."""
    for dim in dims:
        if dim not in data.dims:
            raise InputError(
                f"{what.capitalize()} has no dim {dim!r}. It needs {listing(dims)} and has "
                f"{listing(data.dims)}. {_fix(data, dim, dims)}"
            )
        if not data.sizes[dim]:
            raise InputError(f"{what.capitalize()} is empty along {dim!r}. Check its selection.")


def require_signal(data: object, dims: Sequence[str], what: str) -> None:
    """Refuse anything but a DataArray of real numbers with the given dims."""
    if isinstance(data, xr.Dataset):
        raise InputError(
            f"{what.capitalize()} is a Dataset, and a DataArray is needed. Pick one of its "
            f"variables ({listing(data.data_vars)}), as in dataset['name']."
        )
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"{what.capitalize()} is a {type(data).__name__}, and a DataArray is needed. "
            f"Label it: xr.DataArray(values, dims={tuple(dims)}, coords=...)."
        )
    require_dims(data, dims, what)
    if data.dtype.kind not in "fiub":
        raise InputError(
            f"{what.capitalize()} holds {data.dtype} values, and real numbers are needed. "
            "Convert it with .astype(float), or with abs() if it is complex."
        )


def _fix(data: xr.DataArray | xr.Dataset, dim: str, needed: Sequence[str]) -> str:
    from difflib import get_close_matches

    spare = [str(name) for name in data.dims if name not in needed]
    alike = [name for name in spare if dim.startswith(name.lower())]
    alike += get_close_matches(dim, spare, cutoff=0.5)
    if dim in data.coords and data[dim].ndim == 0:
        return f"It was selected away: keep it with .sel({dim}=[...]) or .expand_dims({dim!r})."
    if dim in data.coords and data[dim].ndim == 1:
        return f"Use .swap_dims({{{data[dim].dims[0]!r}: {dim!r}}})."
    old = alike[0] if alike else "its_name"
    return f"If it has another name, use .rename({{{old!r}: {dim!r}}})."


def loaded_if_trivial(coord: xr.Variable) -> xr.Variable:
    """Load a lazy coordinate that is only labels, in this thread, and leave any other as it is.

    `.chunk` and `open_zarr` make coordinates lazy along with their data.
    """
    if coord.chunks is None or not is_trivial(coord.data):
        return coord
    return coord.compute(scheduler="synchronous")


def label_values(coord: xr.DataArray | xr.Variable) -> Array:
    """Return the values of a small coordinate, if possible without troubling a scheduler."""
    variable = coord.variable if isinstance(coord, xr.DataArray) else coord
    return loaded_if_trivial(variable).to_numpy()


def stacked_dims(data: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """Name the dims that have a stacked index."""
    return [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]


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
