"""Tables of electrodes as coordinates."""

import json
import os
import re
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.alignment import as_text, labels_of
from xtimescale._core.arrays import Array
from xtimescale._core.dims import require_dims
from xtimescale._core.electrodes import BAD, POSITION, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.frames import Labelled
from xtimescale._core.results import Variable, text_labels
from xtimescale._core.tables import Table, TableSource, read_table
from xtimescale._core.tables.columns import free_name, storable
from xtimescale.io.formats.bids_names import Named, named
from xtimescale.io.formats.bids_sidecars import Sidecars, system_of
from xtimescale.io.formats.contacts import contacts_by_channel
from xtimescale.io.formats.files import explaining_failure
from xtimescale.io.formats.units import PER_METRE, column_scale, per_si_unit
from xtimescale.prep.spatial.bipolar import merged_ends

_NAMES = ("electrode", "name", "electrode_name", "channel", "channel_name", "contact", "label")
MARKS = {
    "bad": {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False},
    "status": {"bad": True, "good": False},
}
# Dims, coordinates and variables of recordings, epochs and results, which no column may replace.
_RESERVED = {
    *("electrode", "time", "trial", "sequence", "repetition", "frequency"),
    *("status", "unit", "units", "bad", "x", "y", "z", "onset", "duration", "label", "nave"),
    # It is easily taken for `channel_type`.
    "type",
}


def read_electrodes(
    path: TableSource,
    *,
    match: xr.DataArray | xr.Dataset | None = None,
    name: str | None = None,
    position_unit: str | None = None,
    coordinate_system: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Read a table with one row per electrode, for a recording's `assign_coords`.

    Parameters
    ----------
    path
        A TSV, CSV or xlsx file, or a DataFrame.
    match
        The recording. The result then has its electrodes, with a warning of any that the table
        lacks, and keeps its bad marks and whatever else the table leaves open. A bipolar channel,
        such as "A1-A2", lies midway between its contacts, and one against a distant reference at
        its first contact.
    name
        The column of electrode names, if it is not `electrode`, `name`, `channel`, `contact` or
        `label`.
    position_unit
        "m", "cm", "mm" or "um": the unit of `x`, `y` and `z`, unless their headers state it.
    coordinate_system
        That of the positions, by its name in BIDS, such as "ScanRAS" or "MNI152NLin2009cAsym".
        Both this and the unit are otherwise taken from the `coordsystem.json` that belongs to a
        BIDS `electrodes.tsv`, or the system from the `space` in its name. Axes such as "EEGLAB"
        and "CTF" are turned to MNE's.
    encoding, decimal, sheet
        For files in which the code page, decimal mark or worksheet is ambiguous.

    Returns
    -------
    Dataset
        One variable per column, along `electrode`. Positions are `x`, `y` and `z` in metres, or
        `electrode_x` and so on, as they stand, unless a header or an option gives their unit. A
        `status` of good or bad becomes `bad`.

    Notes
    -----
    Pass the Dataset itself to `assign_coords`, since its ``.coords`` would relabel the recording by
    position. Without `match`, xarray fills in NaN for missing electrodes and does not warn. A
    column whose name recordings use gets a prefix, as in `electrode_label`.

    Examples
    --------
    >>> recording = xr.DataArray([1.0, 2.0], coords={"electrode": ["01", "02"]})
    >>> table = pd.DataFrame({"name": ["02", "01"], "x (mm)": [-40, -45]})
    >>> recording.assign_coords(read_electrodes(table, match=recording)).x.values
    array([-0.045, -0.04 ])
    """
    table = read_table(
        path,
        text=("electrode", "subject", "bad", "status"),
        numbers=tuple(POSITION),
        optional=("subject", "bad", "status", *POSITION),
        headers={"electrode": _NAMES if name is None else (name,)},
        any_unit=tuple(POSITION),
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    labels = _labels(table)
    columns = {str(key): column.to_numpy() for key, column in table.frame.items()}
    del columns["electrode"]
    sidecar = _sidecar(path)
    if (file := _bids_file(path)) and coordinate_system is None:
        system = system_of(file, sidecar.get("System", "n/a"))
        sidecar |= {} if system == "n/a" else {"System": system}
    variables = _take_positions(columns, table, position_unit, coordinate_system, sidecar)
    if (bad := _take_marks(columns, table)) is not None:
        variables["bad"] = BAD.of(bad)
    variables |= described(columns, variables)
    electrodes = xr.Dataset(variables, {"electrode": text_labels("electrode", labels)})
    return electrodes if match is None else _matched(electrodes, match, table.name, file)


def _bids_file(path: object) -> Named | None:
    """Take the name of a table apart, if it is that of a BIDS electrodes.tsv."""
    if not isinstance(path, str | os.PathLike) or not str(path).endswith("electrodes.tsv"):
        return None
    # Links are not followed: a dataset may keep the content of its files elsewhere.
    return named(Path(os.path.normpath(Path(path).expanduser().absolute())))


def _sidecar(path: object) -> dict[str, str]:
    """Return the "System" and "Units" that BIDS states for a table, where it does."""
    stated = {}
    beside = Path(str(path).removesuffix("electrodes.tsv") + "coordsystem.json")
    if file := _bids_file(path):
        stated = Sidecars(file).coordinate_system(file)
    elif str(path).endswith("electrodes.tsv") and (beside := beside.expanduser()).is_file():
        with explaining_failure(beside, "a JSON object"):
            stated = dict(json.loads(beside.read_bytes()))
    return {
        key: str(stated[entry])
        for key in ("System", "Units")
        for entry in (f"EEGCoordinate{key}", f"iEEGCoordinate{key}")
        if entry in stated
    }


def _take_positions(
    columns: dict[str, Array],
    table: Table,
    position_unit: str | None,
    system: str | None,
    sidecar: Mapping[str, str],
) -> dict[str, xr.Variable]:
    """Remove the columns of positions, and return them with their unit and system."""
    stored = {axis: columns.pop(axis) for axis in POSITION if axis in columns}
    scales = {}
    for axis, values in stored.items():
        if (endless := np.flatnonzero(np.isinf(values))).size:
            raise InputError(
                f"In {table.name}, {table.row(int(endless[0]))}: {axis} is infinite. Leave the "
                "cell empty if the position is unknown."
            )
        stated = table.units.get(axis)
        # A bracket may also hold pixels, or the name of a space such as MNI.
        if stated and position_unit is None and per_si_unit(stated, PER_METRE) is None:
            stated = None
        what = f"column {axis!r} of {table.name}"
        scales[axis] = column_scale(stated, "position_unit", position_unit, PER_METRE, what)
    systems: str | Array = sidecar.get("System", "")
    if system is not None:
        systems = frames.check_system(system)
    elif frames.SYSTEM in columns:
        systems = np.array([str(cell or "") for cell in columns[frames.SYSTEM]], dtype=object)
    fix = "Check position_unit= and the headers."
    variables = located(stored, scales, systems, table.name, fix)
    if (scale := per_si_unit(sidecar.get("Units"), PER_METRE)) and not any(scales.values()):
        fix = "Correct the unit in its coordsystem.json, or give position_unit=."
        variables |= located(stored, dict.fromkeys(stored, scale), systems, table.name, fix)
    if frames.SYSTEM in variables:
        del columns[frames.SYSTEM]
    return variables


def located(
    stored: Mapping[str, Array],
    scales: Mapping[str, float | None],
    system: str | Array,
    what: str,
    fix: str,
) -> dict[str, xr.Variable]:
    """Label a file's positions, and question their size if it is known.

    `stored` has the values of each axis that the file holds, and `scales` how many of them make a
    metre. `system` is that of all electrodes or of each. `what` and `fix` go to `question_head`.
    """
    variables: dict[str, xr.Variable] = {}
    for axis, values in stored.items():
        variables |= position(axis, values, scales[axis])
    if set(variables) != set(POSITION):
        if isinstance(system, str) and system:
            for variable in variables.values():
                variable.attrs[frames.SYSTEM] = system
        return variables
    points = np.column_stack([variables[axis].values for axis in POSITION])
    systems = np.array(np.broadcast_to(system, len(points)), dtype=object)
    for name in set(systems):
        rows = systems == name
        points[rows], systems[rows] = frames.in_ras(points[rows], name)
    frames.question_head(points, what, fix, microscopic=scales["x"] == PER_METRE["um"])
    return frames.position_coords(points, systems)


def position(axis: str, values: Any, per_metre: float | None) -> dict[str, xr.Variable]:
    """Label positions along one axis. Only those in metres may be called x, y or z."""
    if per_metre is not None:
        return {axis: POSITION[axis].of(np.asarray(values, dtype=float) / per_metre)}
    stored = Variable(f"{axis} position, in the unit of the file", dims=("electrode",))
    return {f"electrode_{axis}": stored.of(values)}


def coordinate_name(
    header: Hashable, taken: Collection[Hashable], prefix: str = "electrode"
) -> str:
    """Name the coordinate of a free column, alike in every reader."""
    name = re.sub(r"\W+", "_", str(header)).strip("_") or "column"
    return free_name(name, {*_RESERVED, *taken}, prefix)


def described(columns: Mapping[str, Array], taken: Collection[Hashable]) -> dict[str, xr.Variable]:
    """Turn free columns into coordinates whose names and values any store can hold."""
    variables: dict[str, xr.Variable] = {}
    for header, values in columns.items():
        name = coordinate_name(header, {*taken, *variables})
        variables[name] = xr.Variable("electrode", storable(pd.Series(values)))
    return variables


def _labels(table: Table) -> list[str]:
    if table.frame.empty:
        raise InputError(f"There are no rows in {table.name}. It needs one per electrode.")
    rows: dict[str, int] = {}
    for row, label in enumerate(table.frame["electrode"]):
        if label is None:
            raise InputError(
                f"In {table.name}, {table.row(row)} has no electrode name. Add one, or remove it."
            )
        if (first := rows.setdefault(as_text(label), row)) != row:
            raise InputError(
                f"In {table.name}, {table.row(first)} and {table.row(row)} both describe "
                f"{label!r}. Give each electrode one row, and each subject a table."
            )
    return list(rows)


def _take_marks(columns: dict[str, Array], table: Table) -> Array | None:
    """Remove the columns that mark electrodes as bad, and return the marks."""
    marks = []
    for key, meanings in MARKS.items():
        words = [str(word or "n/a").lower() for word in columns.get(key, ())]
        unknown = [row for row, word in enumerate(words) if word not in (*meanings, "n/a")]
        # A status may be about something else, unless some of it says "bad".
        if unknown and (key == "bad" or "bad" in words):
            raise InputError(
                f"In {table.name}, {table.row(unknown[0])}: {key} is {words[unknown[0]]!r}. Use "
                f"{listing(meanings)}, or leave the cell empty."
            )
        if words and not unknown:
            marks.append([meanings.get(word, False) for word in words])
            del columns[key]
    return np.any(marks, axis=0) if marks else None


def _matched(
    electrodes: xr.Dataset, recording: object, table: str, file: Named | None
) -> xr.Dataset:
    if not isinstance(recording, xr.DataArray | xr.Dataset):
        raise InputError(f"match is a {type(recording).__name__}. Give the recording, or None.")
    require_dims(recording, ["electrode"], "the recording")
    wanted = labels_of(recording["electrode"], "electrode") or []
    electrodes = _with_pairs(electrodes, recording, wanted, file)
    rows = electrodes.indexes["electrode"].get_indexer(pd.Index(wanted))
    if (rows < 0).all():
        raise InputError(
            f"None of the recording's electrodes ({listing(wanted, 4)}) is in {table}, which has "
            f"{listing(electrodes['electrode'].values, 4)}. Make the names the same, or choose "
            "another column with name=."
        )
    lacking = rows < 0
    if "channel_type" in recording.coords:
        lacking &= recording["channel_type"].values != "stim"
    if lacking.any():
        warn(
            f"{table} does not describe the electrodes {listing(np.array(wanted)[lacking])}. Its "
            f"unused rows are: {listing(electrodes.indexes['electrode'].difference(wanted))}."
        )
    variables: dict[Hashable, xr.Variable] = {}
    for key, column in electrodes.data_vars.items():
        values = column.values[rows]
        kept: Any = {"O": "", "b": False}.get(values.dtype.kind, np.nan)
        if key in recording.coords:
            own = recording[key].variable.set_dims({"electrode": len(rows)}).values
            if (own.dtype.kind in "OU") == (values.dtype.kind == "O"):
                kept = own
        if key == "bad":
            values = (values & (rows >= 0)) | (np.nan_to_num(np.asarray(kept, dtype=float)) != 0)
        elif (unstated := (rows < 0) | pd.isna(values) | (values == "")).any():
            values = np.where(unstated, kept, values)
        variables[key] = xr.Variable("electrode", values, column.attrs)
    if set(POSITION) <= set(variables):
        if frames.system_label(electrodes) == frames.MIXED:
            del variables[frames.SYSTEM]
        variables.update(_matched_positions(electrodes, recording, rows).items())
    return xr.Dataset(variables, {"electrode": recording["electrode"].variable})


def _recorded_with(channels: list[str], file: Named | None) -> set[str]:
    """Return all the channels of each channels.tsv near a BIDS table that has the given ones."""
    recorded: set[str] = set()
    for path in Sidecars(file).channel_tables() if file and channels else ():
        lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
        # BIDS puts the names in the first column.
        if (names := {as_text(line.partition("\t")[0]) for line in lines}) >= set(channels):
            recorded |= names
    return recorded


def _with_pairs(
    electrodes: xr.Dataset, recording: Labelled, wanted: list[str], file: Named | None
) -> xr.Dataset:
    """Add a row for each channel of which the table has just the contacts."""
    index = electrodes.indexes["electrode"]
    kinds = dict(zip(wanted, texts(recording, "channel_type"), strict=False))
    # A name without a dash that differs from the table's may well be another electrode.
    channels = [name for name in wanted if name not in index and "-" in name]
    metres = frames.positions_of(electrodes) if set(POSITION) <= set(electrodes) else None
    places = dict(
        zip(index, np.full((len(index), 3), np.nan) if metres is None else metres, strict=True)
    )
    made = [name for name, end in zip(wanted, texts(recording, "cathode"), strict=False) if end]
    recorded = _recorded_with(channels, file)
    found = contacts_by_channel(channels, places, kinds, recorded=recorded, bipolar=made)
    pairs = {name: [index.get_loc(ends[at]) for at in (0, -1)] for name, ends in found.items()}
    if not pairs:
        return electrodes
    anodes, cathodes = np.array(list(pairs.values())).T
    variables = {}
    for key, column in electrodes.data_vars.items():
        added = merged_ends(key, column.values[anodes], column.values[cathodes])
        variables[key] = ("electrode", np.concatenate([column.values, added]), column.attrs)
    return xr.Dataset(variables, {"electrode": text_labels("electrode", [*index, *pairs])})


def _matched_positions(
    electrodes: xr.Dataset, recording: Labelled, rows: Array
) -> dict[str, xr.Variable]:
    """Take the table's positions, and where it has none the recording's, each with its system."""
    points = np.column_stack([electrodes[axis].values[rows] for axis in POSITION])
    points[rows < 0] = np.nan
    systems, unstated = frames.stated_systems(electrodes)[rows], np.isnan(points).all(axis=1)
    if unstated.any() and (own := frames.positions_of(recording)) is not None:
        points[unstated], systems[unstated] = own[unstated], frames.systems_of(recording)[unstated]
    return frames.position_coords(points, systems)
