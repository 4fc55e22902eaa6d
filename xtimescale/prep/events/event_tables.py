"""Event tables: reading them, placing them on a recording, and making coordinates of them."""

import os
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.filters.gains import FILTERING
from xtimescale._core.marks import Marks
from xtimescale._core.measurement import history_of
from xtimescale._core.options import check_interval
from xtimescale._core.results import require_free_names
from xtimescale._core.tables import Table, TableSource, read_table
from xtimescale._core.tables.columns import free_name, storable
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, seconds
from xtimescale.prep.events.marked_events import trials_and_marks

Events: TypeAlias = TableSource | ArrayLike | xr.Dataset


def read_events(
    events: Events,
    recording: xr.DataArray,
    *,
    text: Sequence[str] = (),
    counts: Sequence[str] = (),
) -> tuple[Table, Marks]:
    """Return the trials of a table, and the marks of both it and the recording.

    Each trial has a finite `onset` and all of `text`. `counts` are optional.
    """
    return trials_of(read_log(events, text=text, counts=counts), recording, text=text)


def read_log(
    events: Events,
    *,
    text: Sequence[str] = (),
    counts: Sequence[str] = (),
    labels: Sequence[str] = (),
) -> Table:
    """Return all rows of an event table, whether trials or marks. `labels` are optional text."""
    if not isinstance(events, str | os.PathLike | pd.DataFrame):
        events = _frame(events)
    elif isinstance(events, pd.DataFrame) and events.index.name == "trial":
        events = events.reset_index(drop="trial" in events)
    elif not isinstance(events, pd.DataFrame) and os.fspath(events).lower().endswith(".nwb"):
        raise InputError(f"{events} is an NWB file. Pass its trials, from xt.read_events(path).")
    numbers = ["onset", "duration", *counts]
    table = read_table(
        events, text=[*text, *labels], numbers=numbers, optional=[*numbers[1:], *labels]
    )
    if table.frame.empty:
        raise InputError(f"There are no events in {table.name}. At least one is needed.")
    return table


def trials_of(log: Table, recording: xr.DataArray, *, text: Sequence[str]) -> tuple[Table, Marks]:
    """Part a log's trials, which are checked, from its marks."""
    table, marks = trials_and_marks(log, recording)
    return checked_trials(table, text=text), marks


def checked_trials(table: Table, *, text: Sequence[str]) -> Table:
    """Refuse a trial without an onset or any of `text`."""
    refuse_rows(table, ~np.isfinite(table.frame["onset"].to_numpy()), "has no finite onset")
    lengths = durations(table)
    refuse_rows(table, np.isinf(lengths) | (lengths < 0), "has a negative or infinite duration")
    for name in text:
        refuse_rows(table, table.frame[name].isna().to_numpy(), f"has no {name}")
    return table


def _frame(events: Any) -> pd.DataFrame:
    if isinstance(events, xr.DataArray) and events.ndim <= 1:
        events = _as_onsets(events)
    if isinstance(events, xr.Dataset):
        if len(events.sizes) > 1:
            raise InputError(
                f"The events have the dims {listing(events.sizes)}, and one is needed. Select "
                "the variables that have one value per event."
            )
        events = {
            key: _column(key, variable)
            for key, variable in events.variables.items()
            if variable.ndim or key == "onset"
        }
        events.setdefault("trial", np.arange(max(map(len, events.values()), default=0)))
    if isinstance(events, dict):
        try:
            return pd.DataFrame(events)
        except ValueError:
            raise InputError(
                f"The events are a dict of {listing(events)}, which are not columns of one length. "
                "Give one value per event in each, as in {'onset': [1, 2], 'label': ['a', 'b']}."
            ) from None
    onsets = np.atleast_1d(np.asarray(events))
    if onsets.ndim == 1 and onsets.dtype == object:
        onsets = pd.Series(onsets).infer_objects().to_numpy()
    if onsets.ndim != 1 or onsets.dtype.kind not in "fium":
        raise InputError(
            f"The events are {onsets.dtype} values of shape {onsets.shape}. Give a table with the "
            "column 'onset', or a flat list of onsets in seconds. From an array of MNE events, "
            "that is events[:, 0] / raw.info['sfreq']."
        )
    # The second column keeps a missing onset from passing for an empty row.
    return pd.DataFrame({"onset": onsets, "trial": np.arange(onsets.size)})


def _as_onsets(events: xr.DataArray) -> xr.Dataset:
    """Take the values of an array for onsets, and its coordinates for further columns."""
    stamps = [key for key in ("onset", "time") if key in events.coords and events[key].ndim]
    if stamps and events.name not in ("onset", "time"):
        raise InputError(
            f"The events have a coordinate {stamps[0]!r}, so their values may be codes and not "
            f"onsets. Pass events[{stamps[0]!r}], or events.rename('onset') if the values are the "
            "onsets. For a trigger channel, pass its .prep.pulses()."
        )
    # Arithmetic keeps attributes, so that `time / 1000` still says "ms".
    derived = stamps and not np.array_equal(events, events[stamps[0]])
    if derived and _per_second("onset", events.variable) != 1:
        raise InputError(
            f"The events have the units {events.attrs['units']!r}, which may be left over from "
            f"the {stamps[0]!r} that they were computed from. Pass their .values, in seconds."
        )
    return events.drop_vars(["onset", "time"], errors="ignore").to_dataset(name="onset")


def _column(key: Hashable, variable: xr.Variable) -> Array:
    values: Array = np.atleast_1d(variable.to_numpy())
    if key in ("onset", "duration") and (count := _per_second(str(key), variable)) != 1:
        values = values / count
    return values


def _per_second(name: str, variable: xr.Variable) -> int:
    """Return how many of a variable's `units` make a second."""
    if variable.dtype.kind not in "fiu":
        return 1
    return round(1 / seconds(xr.Dataset(coords={name: ((), 1.0, variable.attrs)}), name).item())


def refuse_rows(table: Table, wrong: Booleans, problem: str) -> None:
    """Stop at the first row that is `wrong`."""
    if wrong.any():
        raise InputError(
            f"In {table.name}, {table.row(int(wrong.argmax()))} {problem}. Correct or remove it."
        )


def durations(table: Table) -> Floats:
    """Return the length of each event in seconds, and 0 where it is not known."""
    if "duration" not in table.frame:
        return np.zeros(len(table.frame))
    return table.frame["duration"].fillna(0).to_numpy(dtype=float)


def window_samples(window: object, recording: TimeAxis) -> tuple[int, TimeAxis]:
    """Round both ends to samples, as MNE does. Return the first, and the axis of the window."""
    start, stop = check_interval("window", window)
    first, last = round(start * recording.rate), round(stop * recording.rate)
    if last - first > 10 * recording.size:
        raise InputError(
            f"window=({start:g}, {stop:g}) is far longer than the recording, which lasts "
            f"{recording.size / recording.rate:g} s. Give it in seconds."
        )
    return first, TimeAxis(first / recording.rate, recording.rate, last - first + 1)


def placed_onsets(
    recording: xr.DataArray, axis: TimeAxis, onsets: Floats, window: TimeAxis
) -> tuple[Floats, TimeAxis]:
    """Return the onsets in samples, and the times of the window's samples from them.

    Spike counts are neither read between bins nor restamped. Each onset goes to the nearest edge
    of a bin, unless all have the same place in theirs, and the times stay those of the centers.
    """
    positions = np.clip((onsets - axis.start) * axis.rate, -1e15, 1e15)
    steps = {step["method"] for step in history_of(recording)}
    if "prep.bin_spikes" not in steps or steps & set(FILTERING):
        return positions, window
    phase = round(float(positions[0] % 1), 6) % 1
    if (abs((positions - phase + 0.5) % 1 - 0.5) > 2 * ON_SAMPLE).any():
        phase = 0.5
    whole = np.floor(positions - phase + 0.5 + ON_SAMPLE)
    return whole, replace(window, start=window.start - phase / axis.rate)


def check_inside(table: Table, window: TimeAxis, recording: TimeAxis, advice: str = "") -> None:
    """Warn of events whose windows miss the recording, and refuse if all do."""
    onsets, slack = table.frame["onset"].to_numpy(), 0.5 / recording.rate
    outside = onsets + window.stop < recording.start - slack
    outside |= onsets + window.start > recording.stop + slack
    facts = (
        f"the recording, which covers {recording.start:g} to {recording.stop:g} s. The onsets run "
        f"from {onsets.min():g} to {onsets.max():g}, and must be seconds on its time coordinate."
        f"{advice}"
    )
    if outside.all():
        raise InputError(f"All events in {table.name} lie outside {facts}")
    if outside.any():
        warn(f"{outside.sum()} of {outside.size} events are all NaN, as they lie outside {facts}")


def refuse_names(data: xr.DataArray, names: Sequence[str]) -> None:
    """Refuse a recording that already uses a name that the result needs."""
    require_free_names(names, {*data.dims, *data.coords}, "the recording, which may be cut already")


def event_columns(frame: pd.DataFrame, taken: Collection[Hashable]) -> dict[str, Array]:
    """Return the columns with names and types that zarr and netCDF can hold."""
    columns: dict[str, Array] = {}
    for header, column in frame.items():
        values = storable(column)
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        columns[free_name(header, {*taken, *columns}, "event")] = values
    return columns


def trial_coords(frame: pd.DataFrame, taken: Collection[Hashable]) -> dict[Hashable, xr.Variable]:
    """Return the columns as coordinates along `trial`. A column `trial` labels them if it can."""
    if "trial" in frame and not (frame["trial"].is_unique and frame["trial"].notna().all()):
        taken = {*taken, "trial"}
    coords: dict[Hashable, xr.Variable] = {"trial": xr.Variable("trial", np.arange(len(frame)))}
    for name, column in event_columns(frame, taken).items():
        coords[name] = xr.Variable("trial", column, event_attributes(name))
    return coords


def event_attributes(name: str) -> dict[str, str]:
    """Return the attributes of the coordinate made from a column."""
    return {"long_name": f"event {name}", "units": "s"} if name in ("onset", "duration") else {}
