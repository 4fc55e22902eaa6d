"""What an array remembers of the MNE object that it came from, as JSON in its attributes.

Attributes do not follow selections, so they only supply what no coordinate says.
"""

import base64
import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.results import origin_of

_TAG = "__type__"
_READERS = {"from_mne", "read_recording", "read_bids", "join_runs", "keep_bad_spans"}


def dumps(value: object) -> str:
    """Write nested containers, arrays, dates and sparse matrices as JSON, without loss."""
    return json.dumps(value, default=_encode, ensure_ascii=False, separators=(",", ":"))


def loads(text: str) -> Any:
    """Undo `dumps`. Tuples come back as lists, and subclasses of dict as dicts.

    Examples
    --------
    >>> loads(dumps({"gain": np.float32([0.1]), "day": datetime.date(2020, 2, 29)}))
    {'gain': array([0.1], dtype=float32), 'day': datetime.date(2020, 2, 29)}
    """
    return json.loads(text, object_hook=_decode)


def origin(data: xr.DataArray) -> dict[str, Any]:
    """Return the record of the MNE object; empty if the array was made elsewhere."""
    record: dict[str, Any] = loads(data.attrs.get("mne", "{}"))
    return record


def steps(data: xr.DataArray) -> set[str]:
    """Name the processing steps that were applied since reading, without their package."""
    found, step = set(), origin_of(data)
    while method := step.get("method"):
        found.add(str(method).rpartition(".")[2])
        step = step.get("parameters", {}).get("input", {})
    return found - _READERS


def is_event_related(data: xr.DataArray) -> bool:
    """Tell whether time counts from an event, also once the trials have been averaged."""
    return (
        any(name in data.dims or name in data.coords for name in ("trial", "nave"))
        or origin(data).get("kind") in ("epochs", "evoked")
        or bool(steps(data) & {"epochs", "fixed_epochs", "sequences"})
    )


def _encode(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            return value.tolist()
        text = base64.b64encode(value.tobytes()).decode()
        return {_TAG: "array", "dtype": value.dtype.str, "shape": value.shape, "bytes": text}
    if isinstance(value, datetime.date):
        kind = "datetime" if isinstance(value, datetime.datetime) else "date"
        return {_TAG: kind, "iso": value.isoformat()}
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tocsc"):
        matrix = value.tocsc()
        parts = [matrix.data, matrix.indices, matrix.indptr]
        return {_TAG: "sparse", "shape": matrix.shape, "parts": parts}
    return str(value)


def _decode(item: dict[str, Any]) -> object:
    match item.get(_TAG):
        case "array":
            flat = np.frombuffer(base64.b64decode(item["bytes"]), item["dtype"])
            return flat.reshape(item["shape"]).copy()
        case "datetime":
            return datetime.datetime.fromisoformat(item["iso"])
        case "date":
            return datetime.date.fromisoformat(item["iso"])
        case "sparse":
            from scipy.sparse import csc_array

            return csc_array(tuple(item["parts"]), shape=tuple(item["shape"]))
    return item
