"""The values of one variable, in types that a format holds without loss, and back."""

import json
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xtimescale._core.errors import InputError
from xtimescale.io.store.attributes import from_json, is_storable_text, pack_attrs, to_json

PARTS = "xtimescale_real_imag"

_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_LARGEST_CHUNK = 2**28


def pack_variable(name: Hashable, variable: xr.Variable, *, is_zarr: bool) -> xr.Variable:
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
    """Undo `pack_variable` on a block of values, after xarray's CF decoding."""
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
    return values.astype(np.float16) if "half" in note else values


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
