"""`read_bids`: a signal, and what its sidecars say of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import warn
from xtimescale._core.frames import SYSTEM, position_coords, question_head
from xtimescale._core.options import check_flag
from xtimescale._core.results import provenance, text_labels
from xtimescale._core.tables.columns import storable
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.bids.channels import Channels, apply_channels, read_channels
from xtimescale.io.bids.description import apply_description, check_duration, epoch_starts
from xtimescale.io.bids.events import read_events, with_channels
from xtimescale.io.bids.finding import find_recording
from xtimescale.io.bids.marks import as_columns, with_events, with_joins
from xtimescale.io.bids.positions import Positions, apply_positions
from xtimescale.io.bids.signals import Request, Signal, late_starts, open_signals, start_of
from xtimescale.io.formats.bids_sidecars import Sidecars
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.electrodes import coordinate_name
from xtimescale.io.mne.projectors import spread
from xtimescale.io.mne.recordings import reading_parameters
from xtimescale.io.mne.runs import join_runs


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
    recording: str | None = None,
    processing: str | None = None,
    description: str | None = None,
    datatype: str | None = None,
    word_marks: bool = True,
    **options: Any,
) -> xr.DataArray:
    """Read one continuous iEEG or EEG recording of a BIDS dataset, with its sidecars.

    A root needs the extra "bids". Sidecars are inherited as BIDS specifies, and the parts of a
    split recording are put end to end.

    Parameters
    ----------
    path
        The dataset's root, or one signal file in it, which may be an `mne_bids.BIDSPath`.
    subject, session, task, acquisition, run, recording, processing, description, datatype
        As many as it takes to single out one recording. The number 1 also finds "01", and ""
        finds a name without that entity. `datatype` is "ieeg" or "eeg".
    space
        Which electrodes.tsv to use, where positions are given in several spaces.
    chunks, allow_truncated, **options
        As in `read_recording`, or for an NWB signal, `series` and `position_unit` as in
        `read_nwb`. A signal counts as truncated if it lacks a part, or is over a second shorter
        than its sidecar's RecordingDuration.
    word_marks
        Whether "bad", "edge" and "boundary" in events.tsv mark bad spans and joins. Pass False if
        they are stimuli. "BAD_blink" and the signal file's own marks always count.

    Returns
    -------
    xarray.DataArray
        Lazy (electrode, time), as from `read_recording`. `subject` and the columns of
        channels.tsv and electrodes.tsv are coordinates on `electrode`, matched by name.
        `annotations` returns events.tsv, with all its columns, and the signal file's marks.

    Notes
    -----
    Of several sidecars in one folder, that with the most entities wins, and a tie is an error
    unless JSON files agree. A channel that channels.tsv lacks is an error, unless it is a trigger.
    That table's `type` becomes `bids_type`. Times of events are converted if events.json states
    other units than seconds. A bad span that names an unknown channel holds for all, with a
    warning. An "epoched" recording gets a join every EpochLength seconds.

    "A1-W3" lies at A1 if three or more channels share the reference W3, if that is an ear or a
    mastoid, or, except on the scalp, if the contacts are on different shafts or over 30 mm apart.

    Split parts get a join only if their headers show that time has passed. An NWB signal without
    names takes the rows of channels.tsv in order, with a warning.

    Examples
    --------
    >>> import mne, numpy, pathlib, tempfile
    >>> raw = mne.io.RawArray(numpy.zeros((1, 500)), mne.create_info(["A1"], 100), verbose=False)
    >>> with tempfile.TemporaryDirectory() as root:
    ...     (folder := pathlib.Path(root, "sub-01", "ieeg")).mkdir(parents=True)
    ...     _ = raw.save(folder / "sub-01_task-rest_ieeg.fif", verbose=False)
    ...     _ = (folder / "sub-01_task-rest_channels.tsv").write_text("name,type\\nA1,SEEG")
    ...     recording = read_bids(root, subject="01")
    >>> recording.channel_type.item(), recording.subject.item()
    ('seeg', '01')
    """  # noqa: D301
    check_flag("allow_truncated", allow_truncated)
    check_flag("word_marks", word_marks)
    wanted = {"subject": subject, "session": session, "task": task, "acquisition": acquisition}
    wanted |= {"run": run, "recording": recording, "processing": processing}
    wanted |= {"description": description, "datatype": datatype}
    wanted = {key: value for key, value in wanted.items() if value is not None}
    files = find_recording(path, wanted, space)
    sidecars = {file.path: Sidecars(file) for file in files}
    file, first = files[0].path, sidecars[files[0].path]
    channels = {at: read_channels(own.table("channels")) for at, own in sidecars.items()}
    names = [] if (listed := channels[file]) is None else list(listed.table.index)
    request = Request(chunks, allow_truncated, options)
    signals = open_signals(files, first.split_numbers(), names, request)

    parts = [
        _described(signal, sidecars[signal.file.path], channels[signal.file.path], space, options)
        for signal in signals
    ]
    data, axes = _end_to_end(signals, parts)
    axis = replace(axes[0], size=data.sizes["time"])
    check_duration(first.description, file, axis, allow_truncated)

    data = with_joins(data, late_starts(signals, axes), axis)
    starts = {}
    for signal, own in zip(signals, axes, strict=True):
        starts[signal.file.path] = own.start
        starts |= {part.path: own.start + start_of(part, signal) for part in signal.followed}
    table = read_events([(sidecars[at], start) for at, start in starts.items()], axis)
    if table is not None:
        held = list(signals[0].info.ch_names)
        table = with_channels(table, first.event_fields, held, names)
        if options.get("apply_projectors"):
            table = pd.DataFrame(spread(as_columns(table), signals[0].info), dtype=object)
        data = with_events(data, table, axis, word_marks)
    data = with_joins(data, epoch_starts(first.description, file, axis, data), axis)

    parameters = {**reading_parameters(file, allow_truncated, options), "space": space}
    parameters |= {} if word_marks else {"word_marks": False}
    return data.assign_attrs(provenance("read_bids", parameters))


def _described(
    signal: Signal,
    sidecars: Sidecars,
    channels: Channels | None,
    space: str | None,
    options: Mapping[str, Any],
) -> xr.DataArray:
    """Return the samples of one file, with all that the sidecars say of its channels."""
    file, info = signal.file.path, signal.info
    apply_description(sidecars.description, file, info)
    tables = {}
    if channels is None:
        warn(f"{file.name} has no channels.tsv, so its channel types and bad marks are unchecked.")
    else:
        selected = bool(options.keys() & {"exclude", "include"})
        tables["channel"] = apply_channels(channels, info, signal.units, selected=selected)
    positions = None
    if electrodes := sidecars.electrodes(space):
        stated = sidecars.coordinate_system(electrodes)
        recorded = [] if channels is None else list(channels.table.index)
        positions = apply_positions(electrodes, stated, file.parent.name, info, recorded)
        tables["electrode"] = positions.table

    data = signal.array()
    subjects = [signal.file.entities["sub"]] * data.sizes["electrode"]
    data.coords["subject"] = text_labels("electrode", subjects)
    if positions is not None:
        # Those of an NWB file would be mistaken for the table's.
        data = data.drop_vars([f"electrode_{axis}" for axis in "xyz"], errors="ignore")
    places = np.stack([data[axis].values for axis in "xyz"], axis=1)
    if positions is not None and "x" not in positions.table:
        data = data.assign_coords(position_coords(places, positions.system))
    elif signal.file.extension != ".nwb":
        question_head(places[np.isin(data["channel_type"].values, VOLTAGE_TYPES)], file.name)
    return _with_columns(data, tables, positions)


def _with_columns(
    data: xr.DataArray, tables: Mapping[str, pd.DataFrame], positions: Positions | None
) -> xr.DataArray:
    """Add each column as a coordinate, prefixed by its table's key if its own name is taken."""
    coords: dict[str, xr.Variable] = {}
    for prefix, table in tables.items():
        for header, column in table.items():
            variable = xr.Variable("electrode", storable(column))
            if header in coords and variable.equals(coords[str(header)]):
                continue
            if positions and prefix == "electrode" and header in ("x", "y", "z"):
                variable.attrs.update({"units": positions.units, SYSTEM: positions.system})
            coords[coordinate_name(header, {*data.coords, *coords}, prefix)] = variable
    return data.assign_coords(coords)


def _end_to_end(
    signals: Sequence[Signal], parts: Sequence[xr.DataArray]
) -> tuple[xr.DataArray, list[TimeAxis]]:
    """Join the parts of a split recording, and return where each then lies."""
    start, rate = signals[0].start, signals[0].info["sfreq"]
    edges = np.cumsum([0, *(part.sizes["time"] for part in parts)]).tolist()
    axes = [TimeAxis(start + low / rate, rate, high - low) for low, high in pairwise(edges)]
    if len(parts) == 1:
        return parts[0], axes
    runs = {signal.file.path.name: part for signal, part in zip(signals, parts, strict=True)}
    return join_runs(runs, continuous=True), axes
