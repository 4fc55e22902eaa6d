"""Attributes and labels as JSON that remembers their types.

netCDF has no None, bool or dict, and zarr has no arrays. Every JSON object written here is
``{type: contents}``, so nothing is ever guessed from how a value looks.
"""

import datetime
import json
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.errors import InputError

NOTE = "xtimescale_layout"

# Readers act on these instead of returning them: they would rescale or mask the values.
_ACTED_ON = {
    *("scale_factor", "add_offset", "missing_value", "least_significant_digit", "dtype"),
    *("coordinates", "bounds", "calendar", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"),
    NOTE,
}
_NAME = re.compile(r"(?!__|zarr\.json$)[\w\x80-\U0010ffff][^/\\]*(?<! )")


def is_storable_name(name: object) -> bool:
    """Tell whether both formats keep this name as it is."""
    return (
        isinstance(name, str)
        and bool(_NAME.fullmatch(name))
        and name.isprintable()
        and unicodedata.is_normalized("NFC", name)
        and len(name.encode()) < 256
    )


def is_storable_text(value: object) -> bool:
    """Tell whether this is text that netCDF, which ends strings at a NUL, keeps whole."""
    return isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)


def pack_attrs(attrs: Mapping[Any, Any], note: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Return attributes that both formats hold, with all else and `note` in one JSON string."""
    plain, typed = {}, {}
    for key, value in attrs.items():
        visible = is_storable_name(key) and key[0] != "_" and key not in _ACTED_ON
        if key == "units" and ("since" in str(value) or note.get("time")):
            visible = False
        if visible and _is_plain(value):
            plain[key] = value
            continue
        try:
            typed[key] = to_json(key), to_json(value)
        except InputError as error:
            raise InputError(f"Cannot save the attribute {key!r} of {owner}. {error}") from None
        # Other programs look for flag_values and the like under their own names.
        if visible and (numbers := _as_numbers(value)) is not None:
            plain[key] = numbers
    if typed or note:
        plain[NOTE] = json.dumps({**note, "attrs": list(typed.values())}, allow_nan=False)
    return plain


def read_note(stored: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the note that `pack_attrs` added; empty if there is none."""
    return dict(json.loads(stored.get(NOTE, "{}")))


def unpack_attrs(stored: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """Undo `pack_attrs`."""
    attrs = {
        key: value.item() if isinstance(value, np.int64 | np.float64) else value
        for key, value in stored.items()
        if key != NOTE
    }
    return attrs | _mapping(read_note(stored).get("attrs", []))


def _is_plain(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 2**63
    if type(value) is float:
        return math.isfinite(value)
    return type(value) is str and is_storable_text(value)


def _as_numbers(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(type(item) in (int, float) for item in value):
        value = np.asarray(value)
    if not isinstance(value, np.ndarray | np.generic) or value.ndim > 1 or not value.size:
        return None
    usable = value.dtype.char in "bBhHiIlLqQfd" and value.dtype.isnative
    return value if usable and np.isfinite(value).all() else None


def to_json(value: Any) -> Any:
    """Describe a value in types that strict JSON has."""
    match value:
        case np.ma.MaskedArray():
            pass
        case np.ndarray() | np.generic() if value.dtype.char not in "VgG":
            array = np.asarray(value)
            flat = array.astype(np.int64) if array.dtype.kind in "mM" else array
            dtype = "T" if array.dtype.kind == "T" else array.dtype.str
            kind = "array" if isinstance(value, np.ndarray) else "scalar"
            return {kind: [dtype, array.shape, to_json(flat.ravel().tolist())]}
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else {"float": str(value)}
        case complex():
            return {"complex": to_json([value.real, value.imag])}
        case bytes():
            return {"bytes": value.hex()}
        case list():
            return [to_json(item) for item in value]
        case tuple():
            return {"tuple": to_json(list(value))}
        case Mapping():
            return {"dict": [[to_json(key), to_json(item)] for key, item in value.items()]}
        case PurePath():
            return {"path": value.as_posix()}
        case _ if value is pd.NA or value is pd.NaT:
            return {"missing": "NA" if value is pd.NA else "NaT"}
        case pd.Interval():
            return {"interval": to_json([value.left, value.right, value.closed])}
        case pd.Timestamp():
            return {"timestamp": value.isoformat()}
        case datetime.datetime():
            return {"datetime": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
    raise InputError(
        f"It holds a {type(value).__name__}, and a store holds only text, numbers, booleans, "
        "None, dates, arrays, and lists and dicts of these. Convert it or drop it."
    )


def from_json(described: Any) -> Any:
    """Undo `to_json`."""
    if isinstance(described, list):
        return [from_json(item) for item in described]
    if not isinstance(described, dict):
        return described
    ((kind, contents),) = described.items()
    return _BUILDERS[kind](contents)


def _mapping(pairs: list[Any]) -> dict[Hashable, Any]:
    return dict(from_json(pairs))


def _array(contents: list[Any]) -> Any:
    dtype, shape, items = from_json(contents)
    # fromiter keeps a tuple or list as one element of an object array.
    flat = np.fromiter(items, object) if np.dtype(dtype).kind == "O" else np.array(items, dtype)
    return flat.reshape(shape)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "array": _array,
    "scalar": lambda contents: _array(contents)[()],
    "float": float,
    "complex": lambda parts: complex(*from_json(parts)),
    "bytes": bytes.fromhex,
    "tuple": lambda items: tuple(from_json(items)),
    "dict": _mapping,
    "path": Path,
    "missing": lambda name: pd.NA if name == "NA" else pd.NaT,
    "interval": lambda parts: pd.Interval(*from_json(parts)),
    "timestamp": pd.Timestamp,
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
}
