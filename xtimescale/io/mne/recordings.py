"""Reading the files that MNE reads, and refusing those that it would read wrongly."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, MissingFileError, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_flag
from xtimescale._core.results import provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.audio import SOUND_SUFFIXES
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.files import existing_path
from xtimescale.io.formats.units import common_unit, in_si
from xtimescale.io.mne import edf_files, truncation
from xtimescale.io.mne.annotations import annotations_attribute, columns_of
from xtimescale.io.mne.edf_files import Header
from xtimescale.io.mne.inward import from_mne, raw_array
from xtimescale.io.mne.lazy_raw import Segment
from xtimescale.io.mne.origin import dumps, loads

_FIF = (".fif", ".fif.gz")
# MNE's warnings that say nothing about the values, their times or the channels' types.
_HARMLESS = re.compile(
    "naming conventions|Channels contain different|Highpass cutoff|Online software filter|"
    "Invalid patient information|No info on DataPoints|nasion not found|Limited [0-9]+ annot|"
    "Not setting position"
)
_OF_TRUNCATION = re.compile("Number of records|Omitted|Invalid tag|tag directory|Split raw file")

_CHANNEL_INFOS = re.compile(r"^\[Channel Infos\](.*?)(?=^\[|\Z)", re.MULTILINE | re.DOTALL | re.I)
_ENTRY = re.compile(r"^Ch(\d+)\s*=(.*)", re.MULTILINE | re.IGNORECASE)
# MNE keeps 17 bits of a trigger, so a negative 16-bit number comes out as this or more.
_WRAPPED = 2**17 - 2**15
_PROBED_SECONDS = 10

_BY_SUFFIX = {
    ".nwb": "Use xt.read_nwb.",
    ".textgrid": "Use xt.read_textgrid.",
    ".fdt": "It holds only samples: give the .set file that describes them.",
    ".vmrk": "It holds only markers: give the .vhdr file of the recording.",
    ".mat": (
        "Use xt.read_cnd for CND, xt.read_tci_mat for the TCI authors' layout, or xt.from_mne on "
        "the result of mne.io.read_raw_fieldtrip."
    ),
    **dict.fromkeys(SOUND_SUFFIXES, "Use xt.read_audio."),
    **dict.fromkeys((".zarr", ".nc"), "Use xt.open."),
    **dict.fromkeys(
        (".csv", ".tsv", ".xlsx"),
        "Use xt.read_signal_table for a table of samples, or xt.read_events or xt.read_electrodes.",
    ),
}


@dataclass
class OpenRecording:
    """A checked `Raw`, with what its file says better than MNE does."""

    raw: Any
    events: dict[str, list[Any]]
    units: dict[str, str] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)

    def array(self, chunks: Chunks) -> xr.DataArray:
        """Label it."""
        import mne

        with mne.use_log_level("error"):
            data = raw_array(self.raw, chunks, self.segments)
        described = zip(self.raw.ch_names, data["unit"].values, strict=True)
        units = [self.units.get(name, unit) for name, unit in described]
        axis = TimeAxis(self.raw.first_time, self.raw.info["sfreq"], data.sizes["time"])
        return data.assign_coords(unit=text_labels("electrode", units)).assign_attrs(
            units=common_unit(units), annotations=annotations_attribute(self.events, axis)
        )


def read_recording(
    path: str | os.PathLike[str],
    *,
    chunks: Chunks = "auto",
    allow_truncated: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Read a recording in any format that MNE reads, with the values that MNE gives.

    Parameters
    ----------
    path
        A file for `mne.io.read_raw` (.edf, .bdf, .vhdr, .set, .fif and others), epochs in .fif
        or .set, or averages in .fif.
    chunks
        As in `from_mne`. By default a continuous recording is lazy, in chunks of all channels and
        about 32 MB. None reads it into memory.
    allow_truncated
        Read the complete samples of a continuous recording that was cut short or never closed,
        which is otherwise an error.
    **options
        For MNE's reader, such as `exclude=` and `infer_types=` for EDF, or `condition=` for
        averages.

    Returns
    -------
    xarray.DataArray
        (electrode, time) in seconds and SI units, as from `from_mne`. Epochs add `trial`, and
        several averages add `condition`. The gaps of a discontinuous EDF+D file are NaN.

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
    opened = open_recording(file, allow_truncated, options)
    if isinstance(opened, OpenRecording):
        data = opened.array(chunks)
    else:
        data = from_mne(opened, chunks=chunks)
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


def open_recording(file: Path, allow_truncated: bool, options: Mapping[str, Any]) -> Any:
    """Return an `OpenRecording`, or MNE's own object for epochs and averages."""
    import mne

    check_flag("allow_truncated", allow_truncated)
    if own := sorted(options.keys() & {"preload", "verbose"}):
        raise InputError(f"Leave out {own[0]}=. To read into memory, use chunks=None.")
    header = edf_files.read_header(file) if _is_edf(file) else None
    if header:
        truncation.refuse_truncated(file, edf_files.shortfall(header), allow_truncated)

    opened, messages = _open_quietly(file, options)
    cause = truncation.broken_fif(messages)
    if not isinstance(opened, mne.io.BaseRaw):
        if cause:
            raise InputError(f"{file} is truncated: {cause}. Copy it again.")
        _pass_on(file, messages)
        return opened

    raw = opened
    units: dict[str, str] = {}
    if header:
        _check_edf_rate(header, raw)
        _question_edf_triggers(header, raw)
        units = _edf_units(header, raw)
    if file.suffix.lower() in (".vhdr", ".ahdr"):
        units = _brainvision_units(file, raw, options.get("scale", 1.0))
        cause = truncation.brainvision_shortfall(file, raw, messages)
    if file.suffix.lower() == ".set":
        truncation.check_eeglab_size(file, raw)
    length = raw.n_times if header else truncation.readable_length(raw)
    if not length:
        raise InputError(f"{file} is empty or truncated: it holds no complete sample.")
    if length < raw.n_times:
        cause = f"only {length} of its {raw.n_times} samples can be read"
        raw.crop(tmax=(length - 1) / raw.info["sfreq"], verbose="error")
    truncation.refuse_truncated(file, cause, allow_truncated)

    recording = OpenRecording(raw, columns_of(raw.annotations), units)
    if header and header.discontinuous:
        _restore_gaps(recording, header, options.get("encoding", "utf8"))
    if cause or recording.segments or (header and edf_files.shortfall(header)):
        messages = [message for message in messages if not _OF_TRUNCATION.search(message)]
    _pass_on(file, messages)
    return recording


def _is_edf(file: Path) -> bool:
    return file.suffix.lower() in edf_files.SUFFIXES and file.is_file()


def _open_quietly(file: Path, options: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """Return what MNE makes of a file, and its warnings."""
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always", RuntimeWarning)
        try:
            opened = _open(file, options)
        except (InputError, MemoryError):
            raise
        except FileNotFoundError as error:
            raise MissingFileError(f"{file} needs a file that is missing: {error}") from error
        # MNE's readers fail on damaged files with errors of every type, Exception included.
        except Exception as error:
            if instead := _other_reader(file):
                raise InputError(f"read_recording does not read {file}. {instead}") from error
            cause = truncation.broken_fif([str(warning.message) for warning in caught])
            if cause or isinstance(error, EOFError):
                raise InputError(
                    f"{file} is truncated: {cause or error}. Copy it again."
                ) from error
            advice = f" and takes the options {', '.join(options)}" if options else ""
            raise InputError(
                f"MNE cannot read {file} ({type(error).__name__}: {error}). Check that it is "
                f"complete, and that it is in the format that its suffix names{advice}."
            ) from error
    relevant = [warning for warning in caught if issubclass(warning.category, RuntimeWarning)]
    return opened, list(dict.fromkeys(str(warning.message) for warning in relevant))


def _open(file: Path, options: Mapping[str, Any]) -> Any:
    import mne

    name = file.name.lower()
    if name.endswith(".eeg") and file.with_suffix(".vhdr").exists():
        raise InputError(f"{file} holds only samples. Read {file.stem}.vhdr, which describes them.")
    if name.endswith(_FIF):
        return _open_fif(file, options)
    try:
        return mne.io.read_raw(file, **options)
    except TypeError as error:
        if name.endswith(".set") and "number of trials" in str(error):
            return mne.read_epochs_eeglab(file, **options)
        raise


def _open_fif(file: Path, options: Mapping[str, Any]) -> Any:
    import mne

    from xtimescale.io.mne.private import fif_content

    content = fif_content(file)
    if content == "epochs":
        return mne.read_epochs(file, **options)
    if content == "averages":
        found = mne.read_evokeds(file, **options)
        return found[0] if isinstance(found, list) and len(found) == 1 else found
    if content is None:
        raise ValueError("it holds no recording, epochs or averages")
    # A missing part then counts as a truncation.
    return mne.io.read_raw_fif(file, **{"on_split_missing": "warn", **options})


def _restore_gaps(recording: OpenRecording, header: edf_files.Header, encoding: str) -> None:
    rate = recording.raw.info["sfreq"]
    segments, events = edf_files.place_records(header, rate, encoding)
    if len(segments) == 1:
        return
    missing = segments[-1].placed - segments[-1].stored
    require_memory(
        16.0 * missing,
        f"The time axis of {header.path.name}, with {missing / rate:g} s of gaps,",
        "Split the file at its gaps.",
    )
    recording.segments, recording.events = segments, events
    warn(
        f"{header.path.name} is discontinuous (EDF+D), with {missing / rate:g} s not recorded, "
        f"first at {segments[0].size / rate:g} s. Gaps are NaN, and annotated as 'BAD_ACQ_SKIP'."
    )


def _pass_on(file: Path, messages: list[str]) -> None:
    for message in messages:
        if not _HARMLESS.search(message):
            warn(f"MNE warns about {file.name}: {message}")


def _edf_units(header: Header, raw: Any) -> dict[str, str]:
    """Return the units of the channels that MNE calls volts without having converted them."""
    from xtimescale.io.mne.private import edf_files_of

    file = edf_files_of(raw)[0]
    described = zip(raw.ch_names, file.signals, file.gains, strict=True)
    return {
        name: header.units[signal] or "1"
        for name, signal, gain in described
        if gain == 1 and header.units[signal] != "V"
    }


def _brainvision_units(path: Path, raw: Any, scale: float) -> dict[str, str]:
    """Return the units of the "misc" channels, which MNE forgets, converted or not."""
    from mne.io.constants import FIFF

    content = path.read_bytes()
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    entries = dict(_ENTRY.findall("".join(_CHANNEL_INFOS.findall(text))))
    units = {}
    for number, channel in enumerate(raw.info["chs"], start=1):
        if channel["unit"] == FIFF.FIFF_UNIT_NONE and str(number) in entries:
            # The fourth field, which is microvolts if left out.
            unit = [*entries[str(number)].split(","), "", "", ""][3].strip() or "uV"
            if unit != "n/a":
                units[channel["ch_name"]] = unit if channel["range"] == scale else in_si(unit)[0]
    return units


def _check_edf_rate(header: Header, raw: Any) -> None:
    """Refuse samples that do not last as long as the file does.

    MNE brings all channels to the rate of the fastest, but states that of the fastest which is no
    trigger.
    """
    held, stated = raw.n_times / raw.info["sfreq"], header.n_stored * header.record_seconds
    if not np.isclose(held, stated, rtol=1e-6):
        raise InputError(
            f"{header.path} lasts {stated:g} s, and MNE makes {held:g} s of it, as it does if a "
            "trigger channel is sampled faster than all others. Pass stim_channel=None to read "
            "that as an ordinary channel, or leave it out with exclude=."
        )


def _question_edf_triggers(header: Header, raw: Any) -> None:
    """Warn of a trigger that MNE changes by cutting off fractions and signs."""
    from xtimescale.io.mne.private import edf_files_of

    if header.path.suffix.lower() == ".bdf":
        return
    kinds, signals = raw.get_channel_types(), edf_files_of(raw)[0].signals
    for row in [row for row, kind in enumerate(kinds) if kind == "stim"]:
        low, high, first, last = (float(n.replace(",", ".")) for n in header.ranges[signals[row]])
        whole = low.is_integer() and ((high - low) / (last - first or 1)).is_integer()
        stop = min(raw.n_times, round(_PROBED_SECONDS * raw.info["sfreq"]))
        if not whole or (raw.get_data([row], 0, stop, verbose="error") >= _WRAPPED).any():
            warn(
                f"In {header.path.name}, {raw.ch_names[row]!r} holds fractions or negative values, "
                "and MNE reads it as trigger codes: 2.999 becomes 2, and -1 becomes 131071. Pass "
                "stim_channel=None to keep its values."
            )


def _other_reader(path: Path) -> str | None:
    """Say how a file or folder is read, if its name or content shows that."""
    if (path / "dataset_description.json").is_file():
        return "It is a BIDS dataset: use xt.read_bids."
    return _BY_SUFFIX.get(path.suffix.lower())
