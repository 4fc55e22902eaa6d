"""The events and metadata of `mne.Epochs`, as coordinates on `trial` and back."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Integers
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import carried_coords, values_along
from xtimescale._core.results import Variable, text_labels
from xtimescale._core.tables.columns import free_name, storable
from xtimescale._core.time_axis import seconds
from xtimescale.io.mne.origin import dumps, loads

_ONSET = Variable("time of the event in the recording", "s", ("trial",))
_EVENT_COORDS = ("trial", "onset", "label", "event_code", "previous_code")
# The drop log has an entry for every number up to the last trial's.
_LARGEST_SELECTION = 1_000_000
_LAST_SAMPLE = 2**31 - 1


def trial_coords(epochs: Any, taken: Collection[str]) -> dict[str, xr.Variable]:
    """Describe the trials of `Epochs` or an `EpochsTFR`, under names that are not `taken`."""
    from xtimescale.io.mne.private import event_rate

    samples, previous, codes = np.array(epochs.events, dtype=np.int64).T
    labels = {code: str(label) for label, code in reversed(epochs.event_id.items())}
    coords = {
        "trial": xr.Variable("trial", np.array(epochs.selection, dtype=np.int64)),
        "onset": _ONSET.of(samples / event_rate(epochs)),
        "label": text_labels("trial", [labels.get(code, str(code)) for code in codes]),
        "event_code": xr.Variable("trial", codes),
    }
    if previous.any():
        coords["previous_code"] = xr.Variable("trial", previous)
    if np.isnan(coords["onset"]).any():
        del coords["onset"]
        coords["event_sample"] = xr.Variable("trial", samples)
    if epochs.metadata is not None:
        for header, column in epochs.metadata.items():
            name = free_name(header, {*taken, *_EVENT_COORDS, *coords, "nave"}, "metadata")
            coords[name] = _column_as_coordinate(column, "trial", name)
    return coords


def _column_as_coordinate(column: "pd.Series[Any]", dim: str, name: str) -> xr.Variable:
    """Return a column with a note from which `_coordinate_as_column` recovers its name and type."""
    variable = xr.Variable(dim, storable(column))
    note = {
        "names": [name, column.name],
        "dtype": str(column.dtype),
        "stored": variable.dtype.kind,
        "missing": bool(column.isna().any()),
    }
    if isinstance(column.dtype, pd.CategoricalDtype):
        note |= {"categories": column.cat.categories.tolist(), "ordered": column.cat.ordered}
    variable.attrs["column"] = dumps(note)
    return variable


def trial_record(epochs: Any) -> dict[str, Any]:
    """Return what `Epochs` know about their trials beyond the coordinates."""
    from xtimescale.io.mne.private import event_rate

    return {
        "event_rate": event_rate(epochs),
        "event_id": {str(label): code for label, code in epochs.event_id.items()},
        "n_trials": len(epochs.events),
        "drop_log": epochs.drop_log,
        "columns": [] if epochs.metadata is None else epochs.metadata.columns.tolist(),
    }


def epochs_arguments(
    data: xr.DataArray, record: dict[str, Any], rate: float
) -> tuple[dict[str, Any], float]:
    """Return the arguments of `mne.EpochsArray` for the trials, and the time of its sample 0."""
    n_trials = data.sizes["trial"]
    event_rate = record.get("event_rate") or record.get("info", {}).get("sfreq", rate)
    if "onset" in data.coords and data["onset"].dims == ("trial",):
        samples = np.round(seconds(data, "onset") * event_rate).astype(np.int64)
    else:
        samples = np.arange(n_trials)
    skipped = _skipped_samples(samples, event_rate)
    samples = samples - skipped
    if np.unique(samples).size < n_trials:
        raise InputError(
            "Some trials have their onset on the same sample, and MNE needs a distinct one for "
            "each. Remove the repeats, or number the trials instead with .drop_vars('onset')."
        )
    codes, event_id = _codes(data, record)
    previous = _whole_numbers(data, "previous_code")
    events = [samples, np.zeros_like(samples) if previous is None else previous, codes]
    arguments = {"events": np.stack(events, axis=1), "event_id": event_id, "raw_sfreq": event_rate}

    numbers = _whole_numbers(data, "trial")
    numbered = (
        numbers is not None
        and np.unique(numbers).size == n_trials
        and 0 <= numbers.min() <= numbers.max() < _LARGEST_SELECTION
    )
    if numbers is not None and numbered:
        log = [tuple(reasons) or ("IGNORED",) for reasons in record.get("drop_log", [])]
        log += [("IGNORED",)] * (numbers.max() + 1 - len(log))
        for number in numbers:
            log[number] = ()
        arguments |= {"selection": numbers, "drop_log": tuple(log)}

    lost: dict[Hashable, bool] = {"trial": not numbered, "onset": bool(skipped)}
    columns = [
        _coordinate_as_column(xr.DataArray(variable, name=name))
        for name, variable in carried_coords(data, ["trial"]).items()
        if variable.dims and (name not in _EVENT_COORDS or lost.get(name))
    ]
    # zarr does not keep the order of coordinates.
    order = {name: position for position, name in enumerate(record.get("columns", []))}
    columns.sort(key=lambda column: order.get(column.name, len(order)))
    arguments["metadata"] = pd.concat(columns, axis=1) if columns else None
    return arguments, skipped / event_rate


def _skipped_samples(samples: Integers, rate: float) -> int:
    """Return the sample from which to count events whose numbers MNE cannot hold, or else 0."""
    if not samples.size or abs(samples).max() <= _LAST_SAMPLE:
        return 0
    skipped: int = round(np.floor(samples.min() / rate) * rate)
    if samples.max() - skipped > _LAST_SAMPLE:
        raise InputError(
            f"The onsets span {np.ptp(samples) / rate:g} s, which is more samples than MNE can "
            "count. Convert each session by itself, or number the trials with .drop_vars('onset')."
        )
    return skipped


def _codes(data: xr.DataArray, record: dict[str, Any]) -> tuple[Integers, dict[str, int]]:
    """Return each trial's code and the `event_id`. Labels decide where the two disagree."""
    given = _whole_numbers(data, "event_code")
    codes = np.ones(data.sizes["trial"], np.int64) if given is None else given
    labels = texts(data, "label", "trial") if "label" in data.coords else list(map(str, codes))
    pairs = dict.fromkeys(zip(labels, codes.tolist(), strict=True))
    if given is None or not len(pairs) == len(set(labels)) == np.unique(codes).size:
        event_id = {label: code for code, label in enumerate(sorted(set(labels)), start=1)}
        return np.array([event_id[label] for label in labels]), event_id
    stored = record.get("event_id", {})
    if not pairs.keys() <= stored.items():
        return codes, dict(pairs.keys())
    whole = record["n_trials"] == codes.size
    return codes, {label: code for label, code in stored.items() if whole or code in codes}


def _whole_numbers(data: xr.DataArray, name: str) -> Integers | None:
    values = values_along(data, name, "trial")
    if values is None or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    return None if (values % 1).any() else values.astype(np.int64)


def _coordinate_as_column(coordinate: xr.DataArray) -> "pd.Series[Any]":
    """Return a coordinate as a column: the one that it came from, if its values still fit."""
    values = coordinate.values
    column = pd.Series(values, name=coordinate.name)
    if "column" not in coordinate.attrs:
        return column
    note = loads(coordinate.attrs["column"])
    if coordinate.name == note["names"][0]:
        column.name = note["names"][1]
    if note["missing"] and values.dtype.kind in "OUT":
        column = column.mask(column == "")
    dtype = note["dtype"]
    if "categories" in note:
        if not column.dropna().isin(note["categories"]).all():
            return column
        dtype = pd.CategoricalDtype(note["categories"], note["ordered"])
    elif values.dtype.kind == "M" and "," in dtype:
        return column.dt.tz_localize("UTC").astype(dtype)  # type: ignore[no-any-return]
    if values.dtype.kind.replace("U", "O").replace("T", "O") != note["stored"]:
        return column
    try:
        typed: pd.Series[Any] = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    return typed
