"""Tables of events."""

import os

import numpy as np
import pandas as pd

from xtimescale._core.errors import InputError, warn
from xtimescale._core.tables import Table, TableSource, read_table
from xtimescale._core.tables.headers import ENDS, is_called, split_unit
from xtimescale.io.formats.nwb_tables import nwb_events
from xtimescale.io.formats.units import PER_SECOND, check_unit, column_scale, per_si_unit

_TIMES = ("onset", "duration", "offset")
_LABELS = ("label", "trial_type", "description")
# Presentation counts tenths of a millisecond.
_PER_SECOND = PER_SECOND | {"0.1ms": 1e4, "0.1 ms": 1e4}


def read_events(
    path: TableSource,
    *,
    onset: str = "onset",
    label: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    table: str | None = None,
) -> pd.DataFrame:
    """Read a table with one row per event.

    Parameters
    ----------
    path
        A TSV, CSV or xlsx file, a Presentation log, an E-Prime export, or a DataFrame. Or an NWB
        file, whose trials are read, with their `start_time` as `onset`.
    onset
        The column of onsets, which must be on the recording's time axis.
    label
        The column of labels. By default it is `label`, `trial_type` or `description`, if any.
    time_unit
        "s", "ms", "0.1ms" or "us": the unit of the onsets, `duration` and `offset`, unless their
        headers state it. The default is seconds, but "0.1ms" for the times of Presentation and
        "ms" for those of E-Prime.
    encoding, decimal, sheet
        For files in which the code page, decimal mark or worksheet is ambiguous.
    table
        For an NWB file: the name of other intervals than the trials, such as "epochs".

    Returns
    -------
    DataFrame
        The rows in their order, with `onset` and, if present, `duration`, `offset` (all seconds)
        and `label` (as typed; "" if empty), followed by all other columns, unconverted. If the
        times are not seconds, a column `end`, `xmax` or `tmax` also gives `offset`. A table that
        has only its header gives no rows.

    Examples
    --------
    >>> read_events(pd.DataFrame({"Trial type": ["01", "NA"], "Onset (ms)": [500, 1250]}))
       onset label
    0   0.50    01
    1   1.25    NA
    """
    if isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".nwb"):
        path = nwb_events(path, table)
        if onset == "start_time":
            onset = "onset"
        elif onset != "onset":
            # The trial's own duration and end do not belong to an event within it.
            own = {"onset": "start_time", "offset": "stop_time"}
            path = path.drop(columns="duration").rename(columns=own)
    elif table is not None:
        raise InputError(f"table={table!r} is for NWB files. For a workbook, pass sheet=.")
    log = read_table(
        path,
        text=("label",),
        numbers=_TIMES,
        optional=("duration", "offset", *(["label"] if label is None else [])),
        headers={"onset": (onset,), "label": _LABELS if label is None else (label,)},
        any_unit=_TIMES,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    events = log.frame.copy()
    in_file = not isinstance(path, pd.DataFrame)
    scales = {name: _scale(log, name, time_unit, in_file) for name in _TIMES if name in events}
    if None in scales.values() and set(scales.values()) - {None, 1.0}:
        unstated = next(name for name, scale in scales.items() if scale is None)
        raise InputError(
            f"In {log.name}, some times are not in seconds, and {unstated!r} states no unit. "
            f"Name it as in '{unstated} (s)', or pass time_unit=."
        )
    for name, scale in scales.items():
        _check_times(log, name)
        events[name] /= scale or 1.0
    if scales["onset"] is None:
        _question_seconds(log, onset)
    if "offset" not in events and (per_second := scales["onset"] or 1) != 1:
        _add_offset(events, per_second)
    if "label" in events:
        events["label"] = pd.Series([text or "" for text in events["label"]], dtype=object)
    first = [name for name in (*_TIMES, "label") if name in events]
    return events[[*first, *events.columns.drop(first)]]


def _scale(table: Table, name: str, time_unit: str | None, in_file: bool) -> float | None:
    """Return how many of a column's units make a second, or None if nothing says."""
    column = f"{name!r} in {table.name}"
    scale = column_scale(table.units.get(name), "time_unit", time_unit, _PER_SECOND, column)
    if (clock := table.clocks.get(name)) is None:
        return scale
    own = check_unit(clock.program, clock.unit, _PER_SECOND)
    # A script may have converted a DataFrame's times under their old names.
    if in_file and scale not in (None, own):
        raise InputError(
            f"time_unit={time_unit!r}, but {column} comes from {clock.program}, whose unit is "
            f"{clock.unit!r}. Leave out the option, or rename the column if it was converted."
        )
    return scale or own


def _question_seconds(table: Table, header: str) -> None:
    """Warn of onsets without a unit in the log of a program that does not count seconds."""
    onsets = table.frame["onset"].dropna()
    # Its clock gives whole numbers, so fractions come from a conversion.
    if table.program and onsets.any() and not (onsets % 1).any():
        warn(
            f"{table.name} comes from {table.program.program}, and its column {header!r} states no "
            f"unit, so it is read as seconds. Pass time_unit={table.program.unit!r} if it is in "
            "the program's unit, or else time_unit='s'."
        )


def _add_offset(events: pd.DataFrame, per_second: float) -> None:
    """Convert the ends that go by another name, which word tables would take for seconds."""
    for header in [header for name in ENDS for header in events if is_called(str(header), name)]:
        stated = split_unit(str(header))[1]
        scale = per_second if stated is None else per_si_unit(stated, _PER_SECOND)
        if scale and events[header].dtype.kind in "fiu":
            ends = events[header] / scale
            # Otherwise the column is about something else, such as the window of an epoch.
            if not (ends < events["onset"]).any():
                events["offset"] = ends
                return


def _check_times(table: Table, name: str) -> None:
    values = table.frame[name].to_numpy()
    if (wrong := np.flatnonzero(np.isinf(values) | ((values < 0) & (name == "duration")))).size:
        raise InputError(
            f"In {table.name}, {table.row(int(wrong[0]))}: {name} is {values[wrong[0]]:g}. Give a "
            "finite time, and no negative duration, or leave the cell empty."
        )
    if name == "onset" and (unknown := np.flatnonzero(np.isnan(values))).size:
        warn(
            f"In {table.name}, {unknown.size} event(s) have no onset, the first in "
            f"{table.row(int(unknown[0]))}. Fill them in, or use .dropna(subset='onset')."
        )
