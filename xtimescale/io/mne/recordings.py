"""Reading recordings, and correcting or refusing those that MNE would read wrongly.

Above all, MNE mostly lets it pass that a recording was cut short.
"""

import inspect
import os
import re
import warnings
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.frames import question_head
from xtimescale._core.options import check_flag
from xtimescale._core.results import provenance, text_labels
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.files import existing_path
from xtimescale.io.formats.units import common_unit, in_si, question_voltages
from xtimescale.io.mne import brainvision_files, edf_files, edf_records
from xtimescale.io.mne.channels import mne_units
from xtimescale.io.mne.clocks import Stamped
from xtimescale.io.mne.file_marks import events_with, file_events
from xtimescale.io.mne.inward import from_mne, raw_array
from xtimescale.io.mne.lazy_raw import Segment
from xtimescale.io.mne.mne_readers import broken_fif, open_quietly, pass_on
from xtimescale.io.mne.neuralynx_files import is_neuralynx, open_neuralynx
from xtimescale.io.mne.notes import as_columns
from xtimescale.io.mne.origin import dumps, loads
from xtimescale.io.mne.triggers import scaled_codes
from xtimescale.io.mne.xdf_files import open_xdf

_PROBED_CHANNELS, _PROBED_SAMPLES = 8, 256
_OF_TRUNCATION = re.compile("Number of records|Omitted|Invalid tag|tag directory|Split raw file")


def read_recording(
    path: str | os.PathLike[str],
    *,
    chunks: Chunks = "auto",
    allow_truncated: bool = False,
    apply_projectors: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Read a recording in any format that MNE reads, or in XDF, with its bad spans and joins.

    Parameters
    ----------
    path
        A file for `mne.io.read_raw` (.edf, .bdf, .vhdr, .set, .fif and others), epochs in .fif
        or .set, or averages in .fif. Also EGI .raw, .xdf (with the extra "xdf"), and a Neuralynx
        folder or .ncs file (with the extra "neuralynx").
    chunks
        As in `from_mne`. By default a continuous recording is lazy, in chunks of all channels and
        about 32 MB. None reads it into memory.
    allow_truncated
        Read the complete samples of a continuous recording that was cut short or never closed,
        which is otherwise an error.
    apply_projectors
        As in `from_mne`.
    **options
        For MNE's reader, such as `exclude=` and `infer_types=` for EDF, or `condition=` for
        averages. `stream=` chooses a stream of an XDF file by its name, type or number.

    Returns
    -------
    xarray.DataArray
        (electrode, time) in seconds and SI units, as from `from_mne`. Epochs add `trial`, and
        several averages add `condition`. Gaps between time stamps are NaN.

    Notes
    -----
    The values are MNE's, except where it misdescribes a file. An EDF channel that is not in volts
    keeps its own `unit`. Files of EGI are converted to volts. A trigger channel that stores the
    code 5 as 5 uV gives 5, and an analogue one stays in volts. A BrainVision header that names the
    wrong files reads those of its own name, and a rounded interval gives the round rate;
    `overrides=` sets either. A BrainVision channel whose coordinates are zero has the type "misc",
    with a warning.

    A gap is annotated "BAD_ACQ_SKIP", and holds zeros in FIF. An EDF file that calls itself
    continuous is searched for jumps only if one of 256 records spread over it is off time, so two
    jumps that cancel can go unseen. Gaps too long for one time axis become joins, except in EDF+D.
    Neuralynx and XDF start at time 0, and keep their stated rate unless the stamps differ from it
    by over 0.01% and 0.1%.

    A BrainVision file that is cut between samples after its last marker, and has no "DataPoints",
    passes for whole. So does a marker file that is cut at the end of a line.

    Selecting a slice of channels decodes only those, and selecting by a list decodes all. Epochs,
    averages and EEGLAB files without .fdt are read whole, and .fif.gz is slow to read in pieces.

    Examples
    --------
    >>> import mne, numpy, tempfile
    >>> raw = mne.io.RawArray(numpy.zeros((2, 500)), mne.create_info(2, 100), verbose=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = raw.save(f"{folder}/simulated_raw.fif", verbose=False)
    ...     read_recording(f"{folder}/simulated_raw.fif").sel(time=slice(1, 2)).compute().shape
    (2, 101)
    """
    file = existing_path(path, "a recording")
    if apply_projectors is not False:
        options["apply_projectors"] = apply_projectors
    opened = open_recording(file, allow_truncated, options)
    if isinstance(opened, OpenRecording):
        data = opened.array(chunks)
    else:
        data = from_mne(opened, chunks=chunks, apply_projectors=apply_projectors)
    on_head = np.isin(data["channel_type"].values, VOLTAGE_TYPES)
    question_head(np.stack([data[axis].values[on_head] for axis in "xyz"], axis=1), file.name)
    parameters = reading_parameters(file, allow_truncated, options)
    return data.assign_attrs(provenance("read_recording", parameters))


def reading_parameters(
    file: Path, allow_truncated: bool, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return how a file was read, without the folders of any path."""

    def plain(value: Any) -> Any:
        is_path = isinstance(value, os.PathLike | str) and Path(value).is_absolute()
        return Path(value).name if is_path else value

    given = loads(dumps({key: plain(value) for key, value in options.items()}))
    return {"file": file.name, "allow_truncated": allow_truncated, **given}


@dataclass
class OpenRecording:
    """A checked `Raw`, with what its file says better than MNE does."""

    raw: Any
    events: dict[str, list[Any]]
    units: dict[str, str] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)
    # Whether the events are those of a table of stimuli, and not the file's own annotations.
    from_table: bool = False
    # By which MNE has multiplied each channel's stored values, to make volts of them.
    gains: dict[str, float] = field(default_factory=dict)
    # A few samples of each channel.
    probe: Array | None = None
    apply_projectors: bool = False
    name: str = "the recording"

    def array(self, chunks: Chunks) -> xr.DataArray:
        """Return the labelled samples, with these units, events and gaps."""
        import mne

        with mne.use_log_level("error"):
            codes, analog = scaled_codes(self.raw, self.gains)
            data = raw_array(
                self.raw,
                chunks,
                self.events,
                segments=self.segments,
                codes=codes,
                words=self.from_table,
                apply_projectors=self.apply_projectors,
            )
        names, kinds = self.raw.ch_names, self.raw.get_channel_types()
        stated = [
            self.units.get(name, unit)
            for name, unit in zip(names, mne_units(self.raw.info), strict=True)
        ]
        units = [
            "1" if kind == "stim" and name not in analog and in_si(unit)[0] == "V" else unit
            for name, kind, unit in zip(names, kinds, stated, strict=True)
        ]
        if units != data.coords.variables["unit"].values.tolist():
            data = data.assign_coords(unit=text_labels("electrode", units))
        self._question_voltages(data)
        return data.assign_attrs(units=common_unit(stated))

    def _question_voltages(self, data: xr.DataArray) -> None:
        kinds, bad, units = (
            data.coords.variables[key].values for key in ("channel_type", "bad", "unit")
        )
        rows = np.flatnonzero(np.isin(kinds, VOLTAGE_TYPES) & ~bad & (units == "V"))
        if self.probe is not None and len(self.probe) == kinds.size:
            fix = "Check the unit and the gain that the file states, and correct the values."
            rows = rows[:: max(rows.size // _PROBED_CHANNELS, 1)]
            question_voltages(self.probe[rows].real, self.name, fix)


def open_recording(file: Path, allow_truncated: bool, options: Mapping[str, Any]) -> Any:
    """Return an `OpenRecording`, or MNE's own object for epochs and averages."""
    options = dict(options)
    apply_projectors = options.pop("apply_projectors", False)
    check_flag("allow_truncated", allow_truncated)
    check_flag("apply_projectors", apply_projectors)
    if own := sorted(options.keys() & {"preload", "verbose"}):
        raise InputError(f"Leave out {own[0]}=. To read into memory, use chunks=None.")
    if file.suffix.lower() == ".xdf":
        opened = _open_stamped(open_xdf, file, allow_truncated, options)
    elif is_neuralynx(file):
        opened = _open_stamped(open_neuralynx, file, allow_truncated, options)
    else:
        opened = _open_with_mne(file, allow_truncated, options)
    if isinstance(opened, OpenRecording):
        opened.apply_projectors, opened.name = apply_projectors, file.name
    return opened


def _open_stamped(
    reader: Callable[..., Stamped], file: Path, allow_truncated: bool, options: Mapping[str, Any]
) -> OpenRecording:
    known = list(inspect.signature(reader).parameters)[1:]
    if unknown := [key for key in options if key not in known]:
        raise InputError(
            f"{file.name} is read without {listing(unknown)}. It takes {listing(known)}."
        )
    raw, timeline, events, units, cause = reader(file, **options)
    refuse_truncated(file, cause, allow_truncated)
    segments = timeline.segments if timeline.missing else []
    columns = as_columns([*events, *timeline.marks()])
    return OpenRecording(raw, columns, units, segments, from_table=True, probe=_beginning(raw))


def _open_with_mne(file: Path, allow_truncated: bool, options: Mapping[str, Any]) -> Any:
    import mne

    suffix = file.suffix.lower()
    header = edf_files.read_header(file) if edf_files.is_edf(file) else None
    if header:
        refuse_truncated(file, edf_files.shortfall(header), allow_truncated)
    overrides = options.get("overrides") or {}
    if suffix in brainvision_files.HEADERS and isinstance(overrides, dict):
        overrides = brainvision_files.corrections(file, overrides)

    opened, messages = open_quietly(file, options, overrides)
    cause = broken_fif(messages)
    if not isinstance(opened, mne.io.BaseRaw):
        if cause:
            raise InputError(f"{file} is truncated: {cause}. Copy it again.")
        pass_on(file, messages)
        return opened

    raw, markers = opened, None
    recording = OpenRecording(raw, {})
    if header:
        edf_files.check_rate(header, raw)
        edf_files.question_triggers(header, raw)
        recording.units = edf_files.unconverted_units(header, raw)
        recording.gains = edf_files.gains(raw)
    elif suffix in brainvision_files.HEADERS:
        markers = brainvision_files.marker_file(file, overrides)
        cause = brainvision_files.shortfall(file, markers, raw, messages)
        recording.units = brainvision_files.misc_units(file, raw, options.get("scale", 1.0))
        recording.gains = {channel["ch_name"]: channel["range"] for channel in raw.info["chs"]}
    elif suffix in (".set", ".lay"):
        _check_eeglab_size(file, raw)
        recording.gains = dict.fromkeys(raw.ch_names, 1e-6)
    length, recording.probe = (raw.n_times, _beginning(raw)) if header else _readable_length(raw)
    if not length:
        raise InputError(f"{file} is empty or truncated: it holds no complete sample.")
    if length < raw.n_times:
        cause = f"only {length} of its {raw.n_times} samples can be read"
        raw.crop(tmax=(length - 1) / raw.info["sfreq"], verbose="error")
    refuse_truncated(file, cause, allow_truncated)

    placed = False
    if header:
        placed = _place_records(recording, header, options.get("encoding", "utf8"))
    else:
        recording.events = file_events(raw, file, markers)
    if cause or placed or (header and edf_files.shortfall(header)):
        messages = [message for message in messages if not _OF_TRUNCATION.search(message)]
    pass_on(file, messages)
    return recording


def refuse_truncated(path: Path, cause: str | None, allowed: bool) -> None:
    """Raise if there is a cause to think that part of a file is missing, unless that is allowed."""
    if cause and not allowed:
        raise InputError(
            f"{path} is truncated or was not closed: {cause}. Copy it again, or if the recording "
            "was cut short, read what is there with allow_truncated=True."
        )


def _check_eeglab_size(path: Path, raw: Any) -> None:
    """Refuse an .fdt file that is too long to belong to its .set file."""
    data_file = raw.filenames[0]
    needed = 4 * int(raw.n_times) * len(raw.ch_names)
    if data_file.suffix == ".fdt" and data_file.stat().st_size > needed:
        raise InputError(
            f"{data_file.name} has {data_file.stat().st_size:,} bytes, and {path} describes "
            f"{needed:,}. They do not belong together: save the dataset again."
        )


def _beginning(raw: Any) -> Array:
    return np.asarray(raw.get_data(stop=min(_PROBED_SAMPLES, raw.n_times), verbose="error"))


def _readable_length(raw: Any) -> tuple[int, Array | None]:
    """Count the samples before the first that cannot be read. If all can, return the last few."""
    # Some readers keep what they have read, which should not travel with the original.
    trial = raw.copy() if not raw.preload else raw

    def read(rows: list[int], start: int, stop: int) -> Array | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "FIF raw buffer could not be read")
            try:
                return np.asarray(trial.get_data(rows, start, stop, verbose="warning"))
            except Exception:
                return None

    size, rows = int(raw.n_times), list(range(len(raw.ch_names)))
    if (end := read(rows, max(size - _PROBED_SAMPLES, 0), size)) is not None:
        return size, end
    return bisect_left(range(size), True, key=lambda at: read(rows[-1:], at, at + 1) is None), None


def _place_records(recording: OpenRecording, header: edf_files.Header, encoding: str) -> bool:
    """Give an EDF or BDF recording its gaps and events, and tell whether its clock jumps."""
    raw, name = recording.raw, header.path.name
    timeline = edf_records.timeline_at(header, raw.info["sfreq"])
    if header.discontinuous:
        timeline.require_room(name)
    timeline = timeline.fitted(name)
    notes = edf_records.notes_of(header, timeline, raw.ch_names, encoding)
    if len(timeline.runs) == 1:
        recording.events = events_with(raw, notes)
        return False
    recording.events = as_columns(notes)
    if timeline.missing:
        recording.segments = timeline.segments
        first = next(mark for mark in timeline.marks() if mark.duration)
        kind = "(EDF+D)" if header.discontinuous else "by its time stamps"
        warn(
            f"{name} is discontinuous {kind}, with {timeline.missing / timeline.rate:g} s not "
            f"recorded, first at {first.onset:g} s. Gaps are NaN, and annotated as 'BAD_ACQ_SKIP'."
        )
    return True
