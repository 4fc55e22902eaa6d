"""Reading the files that MNE reads, and refusing those that it would read wrongly.

Above all, MNE mostly lets it pass that a recording was cut short.
"""

import os
import re
import warnings
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from xtimescale._core.errors import InputError, MissingFileError, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_flag
from xtimescale._core.results import provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.audio import SOUND_SUFFIXES
from xtimescale.io.formats.chunks import Chunks
from xtimescale.io.formats.files import existing_path
from xtimescale.io.formats.units import common_unit
from xtimescale.io.mne import brainvision_files, edf_files
from xtimescale.io.mne.annotations import annotated, columns_of
from xtimescale.io.mne.inward import from_mne, raw_array
from xtimescale.io.mne.lazy_raw import Segment
from xtimescale.io.mne.origin import dumps, loads

_FIF_SUFFIXES = (".fif", ".fif.gz")
# MNE's warnings that say nothing about the values, their times or the channels' types.
_HARMLESS = re.compile(
    "naming conventions|Channels contain different|Highpass cutoff|Online software filter|"
    "Invalid patient information|No info on DataPoints|nasion not found|Limited [0-9]+ annot|"
    "Not setting position"
)
_OF_TRUNCATION = re.compile("Number of records|Omitted|Invalid tag|tag directory|Split raw file")
_BROKEN_FIF = re.compile("Invalid tag|tag directory missing|Split raw file detected")

_OTHER_READERS = {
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


@dataclass
class OpenRecording:
    """A checked `Raw`, with what its file says better than MNE does."""

    raw: Any
    events: dict[str, list[Any]]
    units: dict[str, str] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)
    # Whether the events are those of a table of stimuli, and not the file's own annotations.
    from_table: bool = False

    def array(self, chunks: Chunks) -> xr.DataArray:
        """Return the labelled samples, with these units, events and gaps."""
        import mne

        with mne.use_log_level("error"):
            data = raw_array(self.raw, chunks, self.segments)
        described = zip(self.raw.ch_names, data["unit"].values, strict=True)
        units = [self.units.get(name, unit) for name, unit in described]
        axis = TimeAxis(self.raw.first_time, self.raw.info["sfreq"], data.sizes["time"])
        data = data.assign_coords(unit=text_labels("electrode", units))
        data = data.assign_attrs(units=common_unit(units))
        return annotated(data, self.events, axis, words=self.from_table)


def open_recording(file: Path, allow_truncated: bool, options: Mapping[str, Any]) -> Any:
    """Return an `OpenRecording`, or MNE's own object for epochs and averages."""
    import mne

    check_flag("allow_truncated", allow_truncated)
    if own := sorted(options.keys() & {"preload", "verbose"}):
        raise InputError(f"Leave out {own[0]}=. To read into memory, use chunks=None.")
    header = edf_files.read_header(file) if edf_files.is_edf(file) else None
    if header:
        refuse_truncated(file, edf_files.shortfall(header), allow_truncated)

    opened, messages = _open_quietly(file, options)
    cause = _broken_fif(messages)
    if not isinstance(opened, mne.io.BaseRaw):
        if cause:
            raise InputError(f"{file} is truncated: {cause}. Copy it again.")
        _pass_on(file, messages)
        return opened

    raw = opened
    units: dict[str, str] = {}
    if header:
        edf_files.check_rate(header, raw)
        edf_files.question_triggers(header, raw)
        units = edf_files.unconverted_units(header, raw)
    if file.suffix.lower() in (".vhdr", ".ahdr"):
        units = brainvision_files.misc_units(file, raw, options.get("scale", 1.0))
        cause = brainvision_files.shortfall(file, raw, messages)
    if file.suffix.lower() == ".set":
        _check_eeglab_size(file, raw)
    length = raw.n_times if header else _readable_length(raw)
    if not length:
        raise InputError(f"{file} is empty or truncated: it holds no complete sample.")
    if length < raw.n_times:
        cause = f"only {length} of its {raw.n_times} samples can be read"
        raw.crop(tmax=(length - 1) / raw.info["sfreq"], verbose="error")
    refuse_truncated(file, cause, allow_truncated)

    recording = OpenRecording(raw, columns_of(raw.annotations), units)
    if header and header.discontinuous:
        _restore_gaps(recording, header, options.get("encoding", "utf8"))
    if cause or recording.segments or (header and edf_files.shortfall(header)):
        messages = [message for message in messages if not _OF_TRUNCATION.search(message)]
    _pass_on(file, messages)
    return recording


def refuse_truncated(path: Path, cause: str | None, allowed: bool) -> None:
    """Raise if there is a cause to think that part of a file is missing, unless that is allowed."""
    if cause and not allowed:
        raise InputError(
            f"{path} is truncated or was not closed: {cause}. Copy it again, or if the recording "
            "was cut short, read what is there with allow_truncated=True."
        )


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
            cause = _broken_fif([str(warning.message) for warning in caught])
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
    if name.endswith(_FIF_SUFFIXES):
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


def _other_reader(path: Path) -> str | None:
    """Say how a file or folder is read, if its name or content shows that."""
    if (path / "dataset_description.json").is_file():
        return "It is a BIDS dataset: use xt.read_bids."
    return _OTHER_READERS.get(path.suffix.lower())


def _broken_fif(messages: Sequence[str]) -> str | None:
    """Return the cause, if MNE's warnings on opening a FIF file show that its end is missing."""
    found = [message for message in messages if _BROKEN_FIF.search(message)]
    return f"MNE reports {found[0]!r}" if found else None


def _check_eeglab_size(path: Path, raw: Any) -> None:
    """Refuse an .fdt file that is too long to belong to its .set file."""
    data_file = raw.filenames[0]
    needed = 4 * int(raw.n_times) * len(raw.ch_names)
    if data_file.suffix == ".fdt" and data_file.stat().st_size > needed:
        raise InputError(
            f"{data_file.name} has {data_file.stat().st_size:,} bytes, and {path} describes "
            f"{needed:,}. They do not belong together: save the dataset again."
        )


def _readable_length(raw: Any) -> int:
    """Count the samples before the first that cannot be read, by trying a few."""
    # Some readers keep what they have read, which should not travel with the original.
    trial = raw.copy() if not raw.preload else raw

    def fails(sample: int) -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "FIF raw buffer could not be read")
            try:
                trial.get_data([len(raw.ch_names) - 1], sample, sample + 1, verbose="warning")
            except Exception:
                return True
        return False

    size = int(raw.n_times)
    return bisect_left(range(size), True, key=fails) if size and fails(size - 1) else size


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
    """Repeat those of MNE's warnings that bear on the data."""
    for message in messages:
        if not _HARMLESS.search(message):
            warn(f"MNE warns about {file.name}: {message}")
