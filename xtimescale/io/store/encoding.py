"""A result as a flat set of variables that a format holds without loss, and back.

A note on the whole has the result's type, coordinates and indexes. A note on each variable says
how to undo what was done to its values.
"""

import json
from collections.abc import Callable, Hashable, Mapping
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex, PandasMultiIndex

from xtimescale._core.errors import InputError, listing
from xtimescale._core.version import FORMAT
from xtimescale.io.store.attributes import (
    from_json,
    is_storable_name,
    is_storable_text,
    pack_attrs,
    read_note,
    to_json,
    unpack_attrs,
)

# The name under which xarray.open_dataarray expects a nameless array.
_NAMELESS = "__xarray_dataarray_variable__"

PARTS = "xtimescale_real_imag"

_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_LARGEST_CHUNK = 2**28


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
    if is_zarr and (aliases := _aliases(result)):
        result = result.rename_vars(aliases)
        note["names"] = {alias: name for name, alias in aliases.items()}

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
        name: _pack_variable(name, variable, is_zarr=is_zarr)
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


def folder_key(name: object) -> str:
    """Return what a folder's name comes to on macOS and Windows."""
    return str(name).casefold().rstrip(".")


def _aliases(result: xr.Dataset) -> dict[Hashable, str]:
    """Find other names for the variables that would share a folder with an earlier one."""
    stacks = {i.dim for i in result.xindexes.values() if isinstance(i, PandasMultiIndex)}
    # Other programs know the labels of a dim only by their name, so those come first.
    names = sorted(result.variables, key=lambda name: name not in result.dims)
    taken, seen, aliases = set(map(folder_key, [*names, *result.dims])), {"zarr.json"}, {}
    for name in (name for name in names if name not in stacks):
        if folder_key(name) in seen:
            numbered = (f"{name}_{number}" for number in count(2))
            aliases[name] = next(alias for alias in numbered if folder_key(alias) not in taken)
            taken.add(folder_key(aliases[name]))
        seen.add(folder_key(name))
    return aliases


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
    for alias, name in note.get("names", {}).items():
        if alias in result.variables and name not in result.variables:
            result = result.rename_vars({alias: name})

    if "array" in note and list(result.data_vars) == [note["array"]["variable"]]:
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


def _pack_variable(name: Hashable, variable: xr.Variable, *, is_zarr: bool) -> xr.Variable:
    """Return a variable of numbers or text, with a note on how to undo the change.

    The encoding is left behind: it describes the file that the data once came from, and its
    packing or string width would round or cut the values as they are now.
    """
    dims, dtype = variable.dims, variable.dtype
    note: dict[str, Any] = {}
    for_others: dict[str, str] = {}
    data: Any = variable.data
    if not isinstance(dtype, np.dtype):
        note = _pandas_note(dtype)
        data = np.asarray(data.astype(object))
        dtype = data.dtype
    elif variable.chunks is None or not variable.size:
        data = variable.values if variable.size else np.empty(variable.shape, dtype)

    if dtype.kind in "OSTU":
        data, text_note = _pack_labels(name, data)
        note |= text_note
        if not is_zarr and isinstance(data, np.ndarray) and data.size:
            data, for_others = _as_characters(data), {"_Encoding": "utf-8"}
            dims = (*dims, f"xtimescale_bytes_{data.shape[-1]}")
    elif dtype.kind in "mM":
        # xarray holds only these four resolutions, so counting ticks is exact.
        note = {"time": dtype.name}
        units = _TIME_UNITS[np.datetime_data(dtype)[0]]
        for_others = (
            {"units": f"{units} since 1970-01-01", "calendar": "proleptic_gregorian"}
            if dtype.kind == "M"
            else {"units": units, "dtype": dtype.name}
        )
        data = data.astype(np.int64)
    elif dtype.char in "VgG":
        raise InputError(
            f"Cannot save {name!r}: its dtype is {dtype}, and a store holds numbers up to double "
            "precision, booleans, times and text. Convert it with .astype, or drop it."
        )
    elif dtype.kind == "c" and not is_zarr:
        note, dims = {"parts": True}, (*dims, PARTS)
        data = np.stack([data.real, data.imag], axis=-1)
        data = data if isinstance(data, np.ndarray) else data.rechunk({data.ndim - 1: -1})
    elif dtype.kind == "b" and not is_zarr:
        for_others, data = {"dtype": "bool"}, data.astype(np.int8)
    elif dtype == np.float16 and not is_zarr:
        note, data = {"half": True}, data.astype(np.float32)
    if not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    if hasattr(data, "rechunk"):
        data = data.rechunk(stored_chunks(data))
    return xr.Variable(dims, data, pack_attrs(variable.attrs, note, repr(name)) | for_others)


def stored_chunks(data: Any) -> tuple[int, ...]:
    """Choose one chunk shape for an array, since neither format has uneven chunks."""
    shape = [max(size, 1) for size in getattr(data, "chunksize", data.shape)]
    # An array in memory has no chunks to keep, and is cut smaller so that it opens in pieces.
    limit = _LARGEST_CHUNK // 16 if isinstance(data, np.ndarray) else _LARGEST_CHUNK
    for axis in range(len(shape)):
        slice_bytes = int(np.prod(shape[axis + 1 :])) * data.dtype.itemsize
        shape[axis] = min(shape[axis], max(limit // max(slice_bytes, 1), 1))
    return tuple(shape)


def _pandas_note(dtype: Any) -> dict[str, Any]:
    if isinstance(dtype, pd.CategoricalDtype):
        return {"categories": to_json(dtype.categories.tolist()), "ordered": bool(dtype.ordered)}
    return {"pandas": str(dtype)}


def _pack_labels(name: Hashable, data: Any) -> tuple[Any, dict[str, Any]]:
    """Use variable-length text, the one string type that the zarr 3 specification has."""
    lazy = not isinstance(data, np.ndarray)
    is_text = data.dtype.kind == "U" if lazy else all(map(is_storable_text, data.flat))
    note = {"labels": data.dtype.kind, "json": not is_text}
    if lazy:
        meta = np.empty((0,) * data.ndim, object)
        return data.map_blocks(_as_text, str(name), is_text, meta=meta), note
    return _as_text(data, str(name), is_text), note


def _as_text(block: Any, name: str, is_text: bool) -> NDArray[Any]:
    labels = np.asarray(block).astype(object)
    try:
        if is_text and not all(map(is_storable_text, labels.flat)):
            raise InputError("Its text holds a NUL or invalid Unicode. Call .compute() first.")
        return _each(str if is_text else lambda label: json.dumps(to_json(label)), labels)
    except InputError as error:
        raise InputError(f"Cannot save {name!r}. {error}") from None


def _as_characters(text: NDArray[Any]) -> NDArray[Any]:
    """Spell text out along a last axis, as classic netCDF does.

    Variable-length text can crash the netCDF library if other code has the same file open.
    """
    encoded = np.array([label.encode() for label in text.flat], dtype="S")
    return encoded.view("S1").reshape(*text.shape, -1)


def _each(convert: Callable[[Any], Any], array: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(convert, array.flat), object, array.size).reshape(array.shape)


def unpack_values(values: NDArray[Any], note: Mapping[str, Any]) -> Any:
    """Undo `_pack_variable` on a block of values, after xarray's CF decoding."""
    if "labels" in note:
        return _unpack_labels(values, note)
    if values.dtype.names == ("r", "i"):
        # The compound type in which netCDF4 and h5netcdf write complex numbers.
        return _complex(values["r"], values["i"])
    if "parts" in note:
        return _complex(values[..., 0], values[..., 1])
    if "time" in note:
        return values.astype(note["time"])
    if values.dtype.kind == "T":
        return values.astype(object)
    if "half" in note:
        return values.astype(np.float16)
    # zarr spells out the machine's own byte order, of which the netCDF library then warns.
    return values.view(values.dtype.newbyteorder("=")) if _spells_out_order(values) else values


def _spells_out_order(values: NDArray[Any]) -> bool:
    return values.dtype.isnative and values.dtype.byteorder in "<>"


def _complex(real: NDArray[Any], imag: NDArray[Any]) -> NDArray[Any]:
    # real + 1j * imag would spread a NaN or an infinity from one part to the other.
    values = np.empty(real.shape, np.result_type(real, np.complex64))
    values.real, values.imag = real, imag
    return values


def _unpack_labels(values: NDArray[Any], note: Mapping[str, Any]) -> Any:
    labels = _each((lambda text: from_json(json.loads(text))) if note["json"] else str, values)
    if "categories" in note:
        return pd.Categorical(labels, from_json(note["categories"]), ordered=note["ordered"])
    if "pandas" in note:
        return pd.array(labels, dtype=note["pandas"])
    return labels.astype(note["labels"])
