"""Sorted spikes, as a table with a row for each."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.observation import OBSERVED, SILENT, Observation
from xtimescale._core.options import check_flag, check_number
from xtimescale._core.tables.columns import free_name, storable
from xtimescale.io.formats.files import FilePath, existing_path
from xtimescale.io.formats.nwb_units import nwb_units
from xtimescale.io.formats.phy import phy_units
from xtimescale.io.formats.sorting import Sorting


def read_spikes(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    table: str | None = None,
    rate: float | None = None,
    keep_noise: bool = False,
) -> pd.DataFrame:
    """Read the spikes of sorted units from an NWB file, or from a Phy or Kilosort folder.

    NWB needs the extra "nwb". `read_events` reads the trials of an NWB file.

    Parameters
    ----------
    path
        The file, or the folder that holds `spike_times.npy`.
    columns
        The facts about each unit to keep, by default all. A column of numbers takes up to 8 bytes
        for each spike.
    table
        For an NWB file with several Units tables: the name of one, or its path in the file. By
        default it is the file's main one.
    rate
        For a folder: the sampling rate of the recording in Hz. By default, that in `params.py`.
    keep_noise
        For a folder: whether to keep the clusters that were labelled as noise.

    Returns
    -------
    DataFrame
        A row for each spike, by unit and then by time: `unit`, `time` in seconds, the facts about
        its unit, and `observed`, which tells `bin_spikes` when that unit was observed.

    Notes
    -----
    NWB units are labelled by their ids, or by row if those repeat. What all electrodes of a unit
    share is kept, as in `electrode_location`. Waveforms are not read. A folder's units are those of
    spike_clusters.npy, or else of spike_templates.npy. Their facts come from all cluster tables,
    and `group` is "unsorted" where Phy has no label. params.py is read as text, and never run.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/spike_times.npy", [300, 600, 1500])
    ...     np.save(f"{folder}/spike_clusters.npy", [7, 2, 7])
    ...     read_spikes(folder, rate=30_000)[["unit", "time"]]
       unit  time
    0     2  0.02
    1     7  0.01
    2     7  0.05
    """
    place = existing_path(path, "an NWB file, or a Phy or Kilosort folder")
    check_flag("keep_noise", keep_noise)
    if place.name in ("params.py", "spike_times.npy"):
        place = place.parent
    if place.is_dir():
        if table is not None:
            raise InputError(
                f"table= is for NWB files, and {place.name} is a folder. Leave it out."
            )
        rate = None if rate is None else check_number("rate", rate, above=True)
        return _spike_table(phy_units(place, rate, keep_noise), columns, place.name)
    if rate is not None or keep_noise:
        raise InputError(
            f"rate= and keep_noise= are for Phy folders, and {place.name} is a file. Leave them "
            "out: an NWB file holds seconds, and all of its units are read."
        )
    return _spike_table(nwb_units(place, table), columns, place.name)


def _spike_table(sorting: Sorting, columns: Sequence[str] | None, name: str) -> pd.DataFrame:
    facts = pd.DataFrame({"unit": sorting.labels})
    for header, column in sorting.metadata.items():
        facts[free_name(header, {*facts, "time", OBSERVED}, "unit")] = storable(column)
    if columns is not None:
        wanted = [columns] if isinstance(columns, str) else list(columns)
        if absent := [column for column in wanted if column not in (*facts, "time", OBSERVED)]:
            raise InputError(
                f"The units of {name} have no {listing(absent)}. Choose columns from "
                f"{listing(facts.columns[1:], 40)}."
            )
        facts = facts[[column for column in facts if column in ("unit", *wanted)]]
    facts[OBSERVED] = [
        Observation(as_text(label), own.size, float(own[0]) if own.size else 0.0, *seen).text()
        for label, own, seen in zip(sorting.labels, sorting.times, sorting.observed, strict=True)
    ]

    counts = np.array([own.size for own in sorting.times], dtype=np.int64)
    firing = facts[counts > 0]
    firing = firing.astype({key: "category" for key in firing if firing[key].dtype.kind == "O"})
    row_bytes = 16 + sum(getattr(dtype, "itemsize", 2) for dtype in firing.dtypes)
    fix = "Keep fewer facts about each unit, as with columns=[]."
    require_memory(row_bytes * counts.sum(), f"The {counts.sum():,} spikes of {name}", fix)
    cells = {key: column.array.repeat(counts[counts > 0]) for key, column in firing.items()}
    times = np.concatenate([np.empty(0), *sorting.times])
    spikes = pd.DataFrame({"unit": cells.pop("unit"), "time": times, **cells}, copy=False)
    if len(firing) < len(facts):
        silent = facts[counts == 0].to_dict("records")
        record = {"rows": len(spikes), "beside": firing["unit"].tolist(), "units": silent}
        spikes.attrs[SILENT] = json.dumps(record)
    return spikes
