"""Event tables: reading them, placing them on a recording, and making coordinates of them."""

import os
import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.dims import as_text
from xtimescale._core.errors import InputError, warn
from xtimescale._core.options import check_interval
from xtimescale._core.tables import Table, TableSource, read_table
from xtimescale._core.time_axis import TimeAxis

Events: TypeAlias = TableSource | ArrayLike


def read_events(events: Events, *, text: Sequence[str] = (), counts: Sequence[str] = ()) -> Table:
    """Return a table with a finite `onset` and all of `text` in each row. `counts` are optional."""
    if not isinstance(events, str | os.PathLike | pd.DataFrame):
        events = _frame(events)
    optional = ["duration", *counts]
    table = read_table(events, text=text, numbers=["onset", *optional], optional=optional)
    if table.frame.empty:
        raise InputError(f"There are no events in {table.name}. At least one is needed.")
    refuse_rows(table, ~np.isfinite(table.frame["onset"].to_numpy()), "has no finite onset")
    lengths = durations(table)
    refuse_rows(table, np.isinf(lengths) | (lengths < 0), "has a negative or infinite duration")
    for name in text:
        refuse_rows(table, table.frame[name].isna().to_numpy(), f"has no {name}")
    return table


def _frame(events: Any) -> pd.DataFrame:
    if isinstance(events, dict):
        return pd.DataFrame(events)
    onsets = np.atleast_1d(np.asarray(events))
    if onsets.ndim != 1 or onsets.dtype.kind not in "fium":
        raise InputError(
            f"The events are {onsets.dtype} values of shape {onsets.shape}. Give a table with the "
            "column 'onset', or a flat list of onsets in seconds. From an array of MNE events, "
            "that is events[:, 0] / raw.info['sfreq']."
        )
    # The second column keeps a missing onset from passing for an empty row.
    return pd.DataFrame({"onset": onsets, "trial": np.arange(onsets.size)})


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


def check_inside(table: Table, window: TimeAxis, recording: TimeAxis) -> None:
    """Warn of events whose windows miss the recording, and refuse if all do."""
    onsets, slack = table.frame["onset"].to_numpy(), 0.5 / recording.rate
    outside = onsets + window.stop < recording.start - slack
    outside |= onsets + window.start > recording.stop + slack
    facts = (
        f"the recording, which covers {recording.start:g} to {recording.stop:g} s. The onsets run "
        f"from {onsets.min():g} to {onsets.max():g}, and must be seconds on its time coordinate."
    )
    if outside.all():
        raise InputError(f"All events in {table.name} lie outside {facts}")
    if outside.any():
        warn(f"{outside.sum()} of {outside.size} events are all NaN, as they lie outside {facts}")


def refuse_names(data: xr.DataArray, names: Sequence[str]) -> None:
    """Refuse a recording that already uses a name that the result needs."""
    for name in names:
        if name in data.dims or name in data.coords:
            raise InputError(
                f"The result needs the name {name!r}, which the recording uses. If it is not cut "
                f"already, use .rename({{{name!r}: 'my_{name}'}})."
            )


def event_columns(frame: pd.DataFrame, taken: Collection[Hashable]) -> dict[str, Array]:
    """Return the columns with names and types that zarr and netCDF can hold."""
    columns: dict[str, Array] = {}
    for header, column in frame.items():
        name = re.sub(r"^\W|[/\x00-\x1f]", "_", str(header))
        while name in taken or name in columns:
            name = f"event_{name}"
        columns[name] = _storable(column)
    return columns


def _storable(column: "pd.Series[Any]") -> Array:
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        column = column.astype(object).where(column.notna(), np.nan).infer_objects()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubM":
        return column.to_numpy(copy=True)
    if column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds())
    cells = zip(column, column.isna(), strict=True)
    return np.array(["" if missing else as_text(cell) for cell, missing in cells], dtype=object)


def event_attributes(name: str) -> dict[str, str]:
    """Return the attributes of the coordinate made from a column."""
    return {"long_name": f"event {name}", "units": "s"} if name in ("onset", "duration") else {}
