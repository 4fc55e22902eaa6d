"""The signal files of one recording, opened alike whatever their format."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.electrodes import is_bad, texts
from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.io.formats.bids_names import Named
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.files import existing_path
from xtimescale.io.formats.nwb import NAME_COLUMNS, read_nwb
from xtimescale.io.mne.channels import electrode_coords
from xtimescale.io.mne.info import measurement_record
from xtimescale.io.mne.origin import dumps
from xtimescale.io.mne.recordings import OpenRecording, open_recording, refuse_truncated


@dataclass
class Signal:
    """One file. Sidecars change its `info` and `units`, and `array` then labels its samples."""

    file: Named
    info: Any
    units: dict[str, str]
    array: Callable[[], xr.DataArray]
    # The time of the first sample, on the file's clock.
    start: float
    # The later parts of a split FIF file, which MNE reads with the first.
    followed: list[Named] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """How the user asked for the signal to be read."""

    chunks: Chunks
    allow_truncated: bool
    options: Mapping[str, Any]


def open_signals(
    files: Sequence[Named], numbers: Collection[int], names: Collection[str], request: Request
) -> list[Signal]:
    """Open the parts of a recording, up to the first that is missing or cut short.

    `numbers` are the parts that the dataset is known to have, and `names` those of channels.tsv.
    """
    first, last = files[0], files[-1]
    if first.split > 1:
        raise MissingFileError(
            f"{first.path} is part {first.split} of a split recording, and the first part is "
            "missing. Fetch it, or read this one by itself with read_recording."
        )
    signals: list[Signal] = []
    present = {file.split: file for file in files}
    for split in range(first.split, max([last.split, *numbers]) + 1):
        if split not in present:
            cause = f"part {split} of the split recording is missing"
            refuse_truncated(first.path, cause, request.allow_truncated)
            break
        if (file := present[split]) in (signals[-1].followed if signals else ()):
            continue
        # What comes after a part that was cut short would come too early.
        whole = replace(request, allow_truncated=request.allow_truncated and file == last)
        try:
            signals.append(_open(file, files, names, whole))
        except InputError:
            if whole.allow_truncated == request.allow_truncated:
                raise
            return [*signals, _open(file, files, names, request)]
    return signals


def _open(file: Named, parts: Sequence[Named], names: Collection[str], request: Request) -> Signal:
    path = existing_path(file.path, "a recording")
    if file.extension == ".nwb":
        return _open_nwb(file, names, request)
    recording = open_recording(path, request.allow_truncated, request.options)
    if not isinstance(recording, OpenRecording):
        raise InputError(f"{path} holds epochs or averages. Read it with read_recording.")
    raw = recording.raw
    read = {Path(name).resolve() for name in raw.filenames if name is not None}
    followed = [part for part in parts if part != file and part.path.resolve() in read]
    array = partial(recording.array, request.chunks)
    return Signal(file, raw.info, recording.units, array, raw.first_time, followed)


def _open_nwb(file: Named, names: Collection[str], request: Request) -> Signal:
    import mne

    if odd := sorted(request.options.keys() - {"series", "position_unit"}):
        raise InputError(
            f"{file.path.name} is an NWB file, which takes series= and position_unit=, and not "
            f"{odd[0]}=. Leave it out."
        )
    data = read_nwb(file.path, chunks=request.chunks, fill_gaps=True, **request.options)
    try:
        axis = time_axis(data)
    except InputError as error:
        raise InputError(f"{file.path.name} can be read only by read_nwb. {error}") from error
    labels = _nwb_labels(data, names, file.path)
    info = mne.create_info(labels, axis.rate, "eeg")
    info["bads"] = [label for label, bad in zip(labels, is_bad(data), strict=True) if bad]
    for row, channel in enumerate(info["chs"]):
        channel["loc"][:3] = [data[axis][row] if axis in data.coords else np.nan for axis in "xyz"]
        channel["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_UNKNOWN

    def array() -> xr.DataArray:
        coords = {**electrode_coords(info), "unit": data["unit"].variable}
        record = dumps({"kind": "raw", "info": measurement_record(info)})
        return data.assign_coords(coords).assign_attrs(mne=record).rename(None)

    return Signal(file, info, {}, array, axis.start)


def _nwb_labels(data: xr.DataArray, names: Collection[str], path: Path) -> list[str]:
    """Name the channels as channels.tsv does. NWB has no one place for names."""
    columns = [key for name in NAME_COLUMNS for key in (name, f"electrode_{name}")]
    named = [key for key in columns if key in data.coords]
    for key in ("electrode", *named, "electrode_id"):
        labels: list[str] = texts(data, key).tolist()
        if len(set(labels) & set(names)) == len(labels):
            return labels
    if not named and len(names) == data.sizes["electrode"]:
        warn(
            f"{path.name} does not name its channels, so they are taken to be in the order of "
            f"channels.tsv: {listing(names, 3)}. To be sure, give it a column 'channel_name'."
        )
        return list(names)
    return list(texts(data, "electrode"))


def start_of(part: Named, signal: Signal) -> float:
    """Return how many seconds into a signal one of the files that it follows begins."""
    import mne

    raw = mne.io.read_raw_fif(
        part.path, allow_maxshield="yes", on_split_missing="ignore", verbose="error"
    )
    return float(raw.first_time - signal.start)


def late_starts(signals: Sequence[Signal], axes: Sequence[TimeAxis]) -> list[int]:
    """Return the first sample of each part whose header says that it follows a gap."""

    def began(signal: Signal) -> float:
        date = signal.info["meas_date"]
        return float(signal.start + (date.timestamp() if date else 0.0))

    samples = []
    for before, signal, was, axis in zip(signals, signals[1:], axes, axes[1:], strict=False):
        # Parts may all have the first one's date, and dates are often in whole seconds.
        passed, slack = began(signal) - began(before), 1.0 if signal.info["meas_date"] else 0.0
        if passed and abs(gap := passed - was.size / was.rate) > slack + 1 / axis.rate:
            samples.append(round((axis.start - axes[0].start) * axis.rate))
            warn(
                f"By its header, {signal.file.path.name} begins {gap:g} s after the end of the "
                "split before it. A join is marked there, and times count recorded samples."
            )
    return samples
