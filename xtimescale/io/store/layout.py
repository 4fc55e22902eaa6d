"""A result as a flat set of variables, with a note on its type, coordinates and indexes."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex, PandasMultiIndex

from xtimescale._core.errors import InputError, listing
from xtimescale._core.version import FORMAT
from xtimescale.io.store.attributes import (
    from_json,
    is_storable_name,
    pack_attrs,
    read_note,
    to_json,
    unpack_attrs,
)
from xtimescale.io.store.values import pack_variable

# The name under which xarray.open_dataarray expects a nameless array.
_NAMELESS = "__xarray_dataarray_variable__"


def pack(result: xr.Dataset | xr.DataArray, *, is_zarr: bool) -> xr.Dataset:
    """Flatten a result for writing. Nothing is computed, and `result` is left as it is."""
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(
            f"result must be an xarray Dataset or DataArray, not a {type(result).__name__}. "
            "Call save(result, path), in that order."
        )
    note: dict[str, Any] = {"format": FORMAT}
    if isinstance(result, xr.DataArray):
        usable = is_storable_name(result.name) and result.name not in {*result.coords, *result.dims}
        key = result.name if usable else _NAMELESS
        note["array"] = {"variable": key, "name": to_json(result.name)}
        result = result.to_dataset(name=key)
    _check_names(result)

    stacks = {
        index.dim: index.index.names
        for index in result.xindexes.values()
        if isinstance(index, PandasMultiIndex)
    }
    note["stacks"] = {
        dim: {"levels": list(levels), "attrs": to_json(result[dim].attrs)}
        for dim, levels in stacks.items()
    }
    note["coords"] = [name for name in result.coords if name not in stacks]
    note["indexed"] = [
        name for name, index in result.xindexes.items() if not isinstance(index, PandasMultiIndex)
    ]
    variables = {
        name: pack_variable(name, variable, is_zarr=is_zarr)
        for name, variable in result.variables.items()
        if name not in stacks
    }
    attrs = pack_attrs(result.attrs, note, "the result")
    # CF's list of coordinates, for other readers. It has no way to quote a space.
    if listed := [name for name in note["coords"] if name not in result.dims and " " not in name]:
        attrs["coordinates"] = " ".join(listed)
    # An index would turn the packed labels into pandas's types.
    axes = {name: variables.pop(name) for name in result.dims if name in variables}
    return xr.Dataset(variables, xr.Coordinates(axes, indexes={}), attrs)


def _check_names(result: xr.Dataset) -> None:
    names = {*result.variables, *result.dims} - {_NAMELESS}
    if bad := sorted((name for name in names if not is_storable_name(name)), key=str):
        raise InputError(
            f"Cannot save variables or dims named {listing(bad)}. A name must be text that starts "
            "with a letter or digit, has no slash and does not end in a space. Use "
            f".rename({{{bad[0]!r}: 'new_name'}})."
        )


def coordinate_names(stored: xr.Dataset) -> set[Hashable]:
    """Find the variables of an opened store that are coordinates."""
    return {*stored.coords, *read_note(stored.attrs).get("coords", [])} & set(stored.variables)


def unpack(
    stored: xr.Dataset, variables: Mapping[Hashable, xr.Variable]
) -> xr.Dataset | xr.DataArray:
    """Undo `pack`, given the restored variables. A store made elsewhere gives a Dataset.

    Another program may have copied the note along with only some of the variables, so nothing
    that it names is taken to be there.
    """
    note, names = read_note(stored.attrs), coordinate_names(stored)
    order = dict.fromkeys([*note.get("coords", []), *variables])
    coords = {name: variables[name] for name in order if name in names}
    data = {name: variable for name, variable in variables.items() if name not in names}
    result = xr.Dataset(data, coords, unpack_attrs(stored.attrs) if note else stored.attrs)

    for name in note.get("coords", []):
        if name in result.xindexes and name not in note["indexed"]:
            result = result.drop_indexes(name)
    for name in note.get("indexed", []):
        if name in coords and name not in result.xindexes and coords[name].ndim == 1:
            result = result.set_xindex(name, PandasIndex)
    for dim, stack in note.get("stacks", {}).items():
        if all(level in coords and coords[level].dims == (dim,) for level in stack["levels"]):
            levels = {level: coords[level] for level in stack["levels"]}
            result = result.drop_vars(levels).assign_coords(_stacked(dim, levels))
            result[dim].attrs.update(from_json(stack["attrs"]))

    if "array" in note and list(data) == [note["array"]["variable"]]:
        array: xr.DataArray = result[note["array"]["variable"]]
        array.name = from_json(note["array"]["name"])
        return array
    return result


def _stacked(dim: str, levels: Mapping[str, xr.Variable]) -> xr.Coordinates:
    # set_index would sort each level, and unstack would then reorder the channels.
    codes, labels = zip(*(level.to_index().factorize() for level in levels.values()), strict=True)
    index = PandasMultiIndex(
        pd.MultiIndex(levels=labels, codes=codes, names=list(levels)),
        dim,
        level_coords_dtype={name: level.dtype for name, level in levels.items()},
    )
    variables = index.create_variables(levels)
    return xr.Coordinates(variables, indexes=dict.fromkeys(variables, index))
