"""Finding and reading one iEEG or EEG recording of a BIDS dataset."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.extras import require_extra
from xtimescale._core.results import provenance, text_labels
from xtimescale._core.tables import read_table
from xtimescale._core.tables.columns import storable
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.electrodes import coordinate_name
from xtimescale.io.formats.files import existing_path
from xtimescale.io.formats.units import PER_METRE, per_si_unit
from xtimescale.io.mne.info import digitisation
from xtimescale.io.mne.recordings import (
    OpenRecording,
    open_recording,
    reading_parameters,
    refuse_truncated,
)

_DATATYPES = ["ieeg", "eeg"]
_SIGNALS = [".vhdr", ".edf", ".EDF", ".bdf", ".set", ".fif", ".mefd", ".nwb"]
_PREFIXES = {"subject": "sub-", "session": "ses-", "task": "task-", "acquisition": "acq-"}

_TYPES = {
    **{kind.upper(): kind for kind in (*VOLTAGE_TYPES, "eog", "ecg", "emg", "resp", "gsr")},
    **{"HEOG": "eog", "VEOG": "eog", "EKG": "ecg", "TRIG": "stim", "TEMP": "temperature"},
}
# The systems that MNE has a frame for. Positions in any other are of unknown frame to it.
_FRAMES = {"CapTrak": "HEAD", "fsaverage": "MNI_TAL", "MNI305": "MNI_TAL"}


def read_bids(
    path: str | os.PathLike[str],
    *,
    subject: str | int | None = None,
    session: str | int | None = None,
    task: str | None = None,
    acquisition: str | None = None,
    run: str | int | None = None,
    space: str | None = None,
    chunks: Chunks = "auto",
    allow_truncated: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Read one continuous iEEG or EEG recording of a BIDS dataset, with its sidecars.

    It needs the extra "bids".

    Parameters
    ----------
    path
        The dataset's root, or one signal file in it, which may be an `mne_bids.BIDSPath`.
    subject, session, task, acquisition, run
        As many as it takes to single out one recording. The number 1 also finds "01".
    space
        Which electrodes.tsv to use, where positions are given in several spaces.
    chunks, allow_truncated, **options
        As in `read_recording`. A signal over a second shorter than its sidecar's
        RecordingDuration counts as truncated.

    Returns
    -------
    xarray.DataArray
        Lazy (electrode, time), as from `read_recording`. `subject` and the columns of
        channels.tsv and electrodes.tsv are coordinates on `electrode`, matched by name.
        `annotations` returns events.tsv, with all its columns.

    Examples
    --------
    >>> import mne, numpy, tempfile
    >>> raw = mne.io.RawArray(numpy.zeros((1, 500)), mne.create_info(["A1"], 100), verbose=False)
    >>> with tempfile.TemporaryDirectory() as root:
    ...     (folder := Path(root, "sub-01", "ieeg")).mkdir(parents=True)
    ...     _ = raw.save(folder / "sub-01_task-rest_ieeg.fif", verbose=False)
    ...     _ = (folder / "sub-01_task-rest_channels.tsv").write_text("name,type\\nA1,SEEG")
    ...     recording = read_bids(root, subject="01")
    >>> recording.channel_type.item(), recording.subject.item()
    ('seeg', '01')
    """  # noqa: D301
    mne_bids = require_extra("mne_bids", "bids", "Reading BIDS")
    wanted = {"subject": subject, "session": session, "task": task, "acquisition": acquisition}
    wanted = {key: value for key, value in {**wanted, "run": run}.items() if value is not None}
    found = _find(mne_bids, existing_path(path, "a BIDS dataset"), wanted)
    file = existing_path(found.fpath, "a recording")
    recording = open_recording(file, allow_truncated, options)
    if not isinstance(recording, OpenRecording):
        raise InputError(f"{file} holds epochs or averages. Read it with read_recording.")
    if description := _sidecar(found, found.datatype, ".json"):
        _apply_description(description, recording, file, allow_truncated)

    tables = {}
    if channels := _sidecar(found, "channels", ".tsv"):
        selected = bool(options.keys() & {"exclude", "include"})
        tables["channel"] = _apply_channels(channels, recording, selected)
    else:
        warn(f"{file.name} has no channels.tsv, so its channel types and bad marks are unchecked.")
    system: dict[str, str] = {}
    if electrodes := _electrodes_sidecar(found, space):
        system = _coordinate_system(found, electrodes)
        tables["electrode"] = _apply_electrodes(electrodes, system, recording.raw)
    if events := _sidecar(found, "events", ".tsv"):
        _apply_events(events, recording)

    data = recording.array(chunks)
    data.coords["subject"] = text_labels("electrode", [found.subject] * data.sizes["electrode"])
    data = _with_columns(data, tables, system)
    parameters = {**reading_parameters(file, allow_truncated, options), "space": space}
    return data.assign_attrs(provenance("read_bids", parameters))


def _find(mne_bids: Any, path: Path, wanted: dict[str, Any]) -> Any:
    """Return the `BIDSPath` of the one recording that has the wanted entities."""
    if path.is_file() or path.suffix == ".mefd":
        if path.parent.name not in _DATATYPES or not path.name.startswith("sub-"):
            raise InputError(
                f"{path} is not a signal in an ieeg or eeg folder of a BIDS dataset. Give one, "
                "or the dataset's root, or use read_recording."
            )
        try:
            candidates = [mne_bids.get_bids_path_from_fname(path, check=False, verbose="error")]
        except (KeyError, ValueError) as error:
            raise InputError(f"{path} is not named as BIDS requires: {error}") from error
    else:
        candidates = mne_bids.find_matching_paths(
            path, datatypes=_DATATYPES, suffixes=_DATATYPES, extensions=_SIGNALS, ignore_nosub=True
        )
    # Later parts of a split file are read through the first.
    candidates = [one for one in candidates if int(one.split or 1) == 1]
    if not candidates:
        raise MissingFileError(
            f"{path} holds no iEEG or EEG signal file, such as sub-01/ieeg/sub-01_task-x_ieeg.edf. "
            "Give the root of a BIDS dataset, and if it has only sidecars, fetch its signals."
        )
    matching = [
        one
        for one in candidates
        if all(_matches(key, value, getattr(one, key)) for key, value in wanted.items())
    ]
    if len(matching) == 1:
        return matching[0]
    names = listing(sorted(one.basename for one in matching or candidates))
    if matching:
        raise InputError(
            f"{len(matching)} recordings in {path} fit: {names}. Choose one with subject=, "
            "session=, task=, acquisition= or run=, or give its path."
        )
    asked = ", ".join(f"{key}={value!r}" for key, value in wanted.items())
    raise MissingFileError(f"No recording in {path} has {asked}. There are {names}.")


def _matches(entity: str, wanted: str | int, actual: str | None) -> bool:
    label = str(wanted).removeprefix(_PREFIXES.get(entity, "run-"))
    numeric = entity == "run" or not isinstance(wanted, str)
    if numeric and label.isdecimal() and str(actual).isdecimal():
        return int(label) == int(str(actual))
    return label == actual


def _sidecar(recording: Any, suffix: str, extension: str) -> Path | None:
    """Return the sidecar that applies by BIDS's rules of inheritance, if there is one."""
    # mne-bids searches by patterns, which miss everything under a folder named like "data [old]".
    stem = recording.basename.rpartition("_")[0]
    if (beside := Path(recording.directory, f"{stem}_{suffix}{extension}")).exists():
        return beside
    try:
        return Path(recording.find_matching_sidecar(suffix, extension))
    except RuntimeError as error:
        if str(error).startswith("Did not find any"):
            return None
        names = [Path(line).name for line in str(error).split("\n\n")[1].splitlines()]
        fix = "Choose one with space=." if suffix == "electrodes" else "Remove all but one."
        raise InputError(
            f"Several files could be the {suffix}{extension} of {recording.basename}: "
            f"{listing(names)}. {fix}"
        ) from error


def _apply_description(
    path: Path, recording: OpenRecording, file: Path, allow_truncated: bool
) -> None:
    """Take the line frequency from the JSON sidecar, and check the signal against it."""
    stated, info = _read_json(path), recording.raw.info
    numbers = {key: value for key, value in stated.items() if isinstance(value, int | float)}
    info["line_freq"] = numbers.get("PowerLineFrequency", info["line_freq"])
    if abs(numbers.get("SamplingFrequency", info["sfreq"]) / info["sfreq"] - 1) > 1e-3:
        warn(
            f"{path.name} states {numbers['SamplingFrequency']:g} Hz, and {file.name} "
            f"{info['sfreq']:g} Hz, which is used. If that is wrong, so are all times."
        )
    if stated.get("RecordingType") in ("epoched", "discontinuous") and not recording.segments:
        warn(f"{path.name} calls the recording {stated['RecordingType']}. Its parts are joined.")
    last = recording.segments[-1] if recording.segments else None
    held = (last.placed + last.size if last else recording.raw.n_times) / info["sfreq"]
    if (duration := numbers.get("RecordingDuration", 0)) > 1.001 * held + 1:
        cause = f"it holds {held:g} s, and RecordingDuration in {path.name} is {duration:g} s"
        refuse_truncated(file, cause, allow_truncated)


def _read_json(path: Path) -> dict[str, Any]:
    """Read a JSON sidecar."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces. Correct it.")
    return content


def _apply_channels(path: Path, recording: OpenRecording, selected: bool) -> pd.DataFrame:
    """Set types and bad marks from channels.tsv, and return its rows in the signal's order."""
    raw = recording.raw
    names = [as_text(name) for name in raw.ch_names]
    table = _read_by_name(path, text=["type", "units", "status"], optional=["units", "status"])
    if unlisted := [name for name in names if name not in table.index]:
        raise InputError(
            f"The signal has the channels {listing(unlisted)}, which {path.name} does not list. "
            f"Only in the table: {listing(table.index.difference(names))}. Correct the table."
        )
    status = table.get("status", pd.Series("", table.index)).fillna("").str.lower()
    if odd := sorted(set(status) - {"good", "bad", ""}):
        raise InputError(f"{path.name} has the status {listing(odd)}. Use good, bad or n/a.")
    # Datasets often leave their bad channels out of the signal.
    absent = [name for name in table.index.difference(names) if status[name] != "bad"]
    if absent and not selected:
        warn(f"{path.name} lists {listing(absent)}, which the signal does not have.")

    table = table.loc[names]
    rows = list(zip(raw.ch_names, table.to_dict("records"), status[names], strict=True))
    types = {name: _TYPES.get(str(row["type"]).upper(), "misc") for name, row, _ in rows}
    units = [channel["unit"] for channel in raw.info["chs"]]
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    for channel, unit in zip(raw.info["chs"], units, strict=True):
        # A new type does not rescale the values.
        channel["unit"] = unit
    raw.info["bads"] = [
        name for name, _, mark in rows if mark == "bad" or (not mark and name in raw.info["bads"])
    ]
    for name, row, _ in rows:
        if recording.units.get(name) == "1" and isinstance(row.get("units"), str):
            recording.units[name] = row["units"]
    # `channel_type` is MNE's, which has no name for some types of BIDS.
    return table.rename(columns={"type": "bids_type"})


def _read_by_name(path: Path, *, text: list[str] | None = None, **columns: Any) -> pd.DataFrame:
    """Read a sidecar that has one row for each channel, indexed by its name."""
    table = read_table(path, text=["name", *(text or [])], **columns)
    names = table.frame["name"]
    if (blank := np.flatnonzero(names.isna())).size:
        raise InputError(f"In {path.name}, {table.row(int(blank[0]))} has no name. Give it one.")
    names = names.map(as_text)
    if names.duplicated().any():
        raise InputError(
            f"{path.name} lists {listing(names[names.duplicated()].unique())} more than once, so "
            "its rows cannot be matched to channels. Give each name one row."
        )
    return _without_placeholders(table.frame.drop(columns="name"), text or []).set_index(names)


def _without_placeholders(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Make "n/a" missing in columns of labels, where BIDS reserves it for that."""
    present = [name for name in labels if name in table]
    return table.assign(**{name: table[name].mask(table[name] == "n/a") for name in present})


def _electrodes_sidecar(recording: Any, space: str | None) -> Path | None:
    if space is None:
        return _sidecar(recording, "electrodes", ".tsv")
    # Files in other spaces, or without one, must not stand in for the one asked for.
    present = sorted(Path(recording.directory).glob("*_electrodes.tsv"))
    own = {*recording.basename.split("_"), f"space-{space}"}
    for file in sorted(present, key=lambda file: -len(file.name)):
        entities = set(file.name.split("_")[:-1])
        if f"space-{space}" in entities and entities <= own:
            return file
    raise MissingFileError(
        f"{recording.basename} has no electrodes.tsv with space={space!r}. Beside it are "
        f"{listing(file.name for file in present)}."
    )


def _coordinate_system(recording: Any, electrodes: Path) -> dict[str, str]:
    """Return the `units` and `coordinate_system` of the positions; "n/a" where unknown."""
    beside = electrodes.with_name(electrodes.name.replace("electrodes.tsv", "coordsystem.json"))
    path = beside if beside.exists() else None
    # That of another space would give the wrong unit.
    if path is None and "_space-" not in electrodes.name:
        path = _sidecar(recording, "coordsystem", ".json")
    stated = _read_json(path) if path else {}
    prefix = "iEEG" if recording.datatype == "ieeg" else "EEG"
    return {
        "units": str(stated.get(f"{prefix}CoordinateUnits", "n/a")),
        "coordinate_system": str(stated.get(f"{prefix}CoordinateSystem", "n/a")),
    }


def _apply_electrodes(path: Path, system: Mapping[str, str], raw: Any) -> pd.DataFrame:
    """Set positions from electrodes.tsv, and return its other columns in the signal's order."""
    from mne.io.constants import FIFF

    from xtimescale.io.mne.private import set_digitisation

    names = [as_text(name) for name in raw.ch_names]
    table = _read_by_name(path, numbers=["x", "y", "z"], optional=["z"])
    described = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    needed = [name for name, kind in described if kind in VOLTAGE_TYPES]
    unlisted = [name for name in needed if as_text(name) not in table.index]
    if unplaced := [name for name in unlisted if name not in raw.info["bads"]]:
        warn(f"{path.name} does not list {listing(unplaced)}, so their positions are unknown.")
    table = table.reindex(names)
    if (per_metre := per_si_unit(system["units"], PER_METRE)) is None:
        if system["units"] != "pixels" and table[["x", "y"]].notna().any(axis=None):
            warn(
                f"The positions in {path.name} have no known unit, so they are kept as "
                "electrode_x and so on, and not as x, y and z. State it in coordsystem.json."
            )
        return table
    places = table.reindex(columns=["x", "y", "z"]).to_numpy(float) / per_metre
    frame = _FRAMES.get(system["coordinate_system"], "UNKNOWN")
    frame = FIFF.get(f"FIFFV_COORD_{frame}", FIFF.get(f"FIFFV_MNE_COORD_{frame}"))
    # Points that the signal file has digitised are in another frame.
    raw.set_montage(None, verbose="error")
    for channel, place in zip(raw.info["chs"], places, strict=True):
        channel["loc"][:3], channel["coord_frame"] = place, frame
    set_digitisation(raw.info, digitisation(None, raw.info["chs"]))
    return table.drop(columns=["x", "y", "z"], errors="ignore")


def _apply_events(path: Path, recording: OpenRecording) -> None:
    """Replace the signal file's annotations by events.tsv, keeping those of gaps."""
    labels = ["label", "trial_type"]
    table = read_table(
        path, numbers=["onset", "duration"], text=labels, optional=["duration", *labels]
    ).frame
    if untimed := int(table["onset"].isna().sum()):
        warn(f"In {path.name}, {untimed} of {len(table)} events have no onset and are left out.")
    table = _without_placeholders(table[table["onset"].notna()], labels)
    label = pd.Series(None, table.index, object)
    for column in ("value", "trial_type", "label"):
        if column in table:
            label = label.mask(table[column].notna(), table[column].map(as_text))
    # BIDS counts from the first sample in the file.
    table = table.assign(onset=table["onset"] + recording.raw.first_time, label=label.fillna(""))
    first = ["onset", "duration", "label"]
    table = table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])

    own = pd.DataFrame(recording.events)[first]
    gaps = own[own["label"] == "BAD_ACQ_SKIP"]
    if len(gaps) and "BAD_ACQ_SKIP" not in set(table["label"]):
        table = pd.concat([table, gaps])
    table = table.sort_values("onset", kind="stable").astype(object)
    cells = table.where(table.notna(), None)
    recording.events = {str(name): column.tolist() for name, column in cells.items()}


def _with_columns(
    data: xr.DataArray, tables: Mapping[str, pd.DataFrame], system: Mapping[str, str]
) -> xr.DataArray:
    """Add each column as a coordinate, prefixed by its table's key if its own name is taken."""
    coords: dict[str, xr.Variable] = {}
    for prefix, table in tables.items():
        for header, column in table.items():
            variable = xr.Variable("electrode", storable(column))
            if header in coords and variable.equals(coords[str(header)]):
                continue
            if prefix == "electrode" and header in ("x", "y", "z"):
                variable.attrs.update(system)
            coords[coordinate_name(header, {*data.coords, *coords}, prefix)] = variable
    if per_si_unit(system.get("units"), PER_METRE):
        for axis in "xyz":
            coords[axis] = data[axis].variable.copy()
            coords[axis].attrs["coordinate_system"] = system["coordinate_system"]
    return data.assign_coords(coords)
