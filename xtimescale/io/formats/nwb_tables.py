"""The tables of an NWB file: finding one, its columns, and the trials."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.extras import require_extra
from xtimescale._core.tables.columns import free_name
from xtimescale.io.formats.files import FilePath, existing_file, explaining_failure, quiet
from xtimescale.io.formats.nwb_series import of_type, places_named

KIND = "an NWB file"


@contextmanager
def opened_table(
    file: Path, kind: str, wanted: str | None, usual: str
) -> Iterator[tuple[str, Any]]:
    """Yield the path in the file of a table of one NWB type, and the table.

    Unless one is `wanted`, it is that at the `usual` path. Warnings are hidden meanwhile.
    """
    pynwb = require_extra("pynwb", "nwb", "Reading an NWB file")
    with explaining_failure(file, KIND), quiet(), pynwb.NWBHDF5IO(file, "r") as opened:
        found = of_type(opened, pynwb.get_class(kind, "core"))
        places = [usual] if wanted is None else places_named(found, wanted)
        if wanted is None and kind == "Units" and len(found) == 1:
            places = list(found)
        if len(places) != 1 or places[0] not in found:
            fix = f"Choose one with table=, from: {listing(sorted(found), 30)}."
            raise InputError(
                f"{file.name} has {len(places) if len(places) > 1 else 'no'} {kind} table(s) named "
                f"{wanted or usual!r}. {fix if found else 'It has none under another name either.'}"
            )
        yield places[0], found[places[0]]


def plain_columns(table: Any) -> dict[str, Array]:
    """Return the columns with a number or text in each row: no lists, arrays or references."""
    from hdmf.common import DynamicTableRegion, VectorIndex
    from hdmf.query import ReferenceResolver

    columns = {}
    for key in table.colnames:
        column = table[key]
        pointing = isinstance(column, VectorIndex | DynamicTableRegion)
        # A reference may lead into another file, and waveforms may be too large to read.
        if not (pointing or isinstance(column.data, ReferenceResolver) or np.ndim(column.data) > 1):
            values = np.asarray(column[:])
            if all(map(np.isscalar, values)) and values.dtype.kind != "V":
                columns[key] = values
    return columns


def ragged_column(table: Any, key: str) -> list[Array]:
    """Return each row's values of a column, which may hold several. They are read at once."""
    column = table[key]
    if not hasattr(column, "target"):
        return [np.atleast_1d(row) for row in column.data[:]]
    values, ends = np.asarray(column.target.data[:]), np.asarray(column.data[:], dtype=np.int64)
    if (np.diff(ends, prepend=0) < 0).any() or ends[-1:].sum() != len(values):
        raise ValueError(f"the index of {key} does not divide its {len(values)} values into rows")
    return np.split(values, ends)[:-1]


def nwb_events(path: FilePath, wanted: str | None) -> pd.DataFrame:
    """Return the trials, or other intervals, with the `onset` and `duration` of any event table."""
    file = existing_file(path, KIND)
    with opened_table(file, "TimeIntervals", wanted, "intervals/trials") as (place, table):
        columns = {"id": np.asarray(table.id[:]), **plain_columns(table)}
        if "tags" in table.colnames:
            tags = ragged_column(table, "tags")
            columns["tags"] = np.array([", ".join(map(as_text, row)) for row in tags], dtype=object)
    start, stop = (columns.pop(key).astype(float) for key in ("start_time", "stop_time"))
    if (backwards := stop < start).any():
        warn(
            f"In {file.name}, {backwards.sum()} row(s) of {place!r} stop before they start, and "
            "have no duration or offset. Check their times."
        )
        stop[backwards] = np.nan
    events = pd.DataFrame({"onset": start, "duration": stop - start, "offset": stop})
    for key, values in columns.items():
        # The table reader takes "Duration" for "duration".
        taken = {key} if key.lower() in ("onset", "duration", "offset") else set(events)
        text = values.dtype.kind in "OS"
        events[free_name(key, taken, "event")] = list(map(as_text, values)) if text else values
    return events
