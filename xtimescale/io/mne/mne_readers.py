"""Choosing MNE's reader for a file, and putting its errors and warnings in our terms."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.errors import InputError, MissingFileError, warn
from xtimescale.io.formats.audio import SOUND_SUFFIXES
from xtimescale.io.mne.brainvision_files import HEADERS
from xtimescale.io.mne.brainvision_overrides import read_brainvision

_FIF_SUFFIXES = (".fif", ".fif.gz")
# MNE's warnings that say nothing about the values, their times or the channels' types.
_HARMLESS = re.compile(
    "naming conventions|Channels contain different|Highpass cutoff|Online software filter|"
    "Invalid patient information|No info on DataPoints|nasion not found|Limited [0-9]+ annot|"
    "Not setting position|contains 'boundary' events"
)
_BROKEN_FIF = re.compile("Invalid tag|tag directory missing|Split raw file detected")

_OTHER_READERS = {
    ".nwb": "Use xt.read_nwb.",
    ".textgrid": "Use xt.read_textgrid.",
    ".fdt": "It holds only samples: give the .set file that describes them.",
    ".nev": "It holds only events: give its folder, or an .ncs file beside it.",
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


def open_quietly(file: Path, options: Mapping[str, Any], overrides: Any) -> tuple[Any, list[str]]:
    """Return what MNE makes of a file, and its warnings."""
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always", RuntimeWarning)
        try:
            opened = _open(file, {**options, "overrides": overrides} if overrides else options)
        except (InputError, MemoryError):
            raise
        except FileNotFoundError as error:
            raise MissingFileError(f"{file} needs a file that is missing: {error}") from error
        # MNE's readers fail on damaged files with errors of every type, Exception included.
        except Exception as error:
            if instead := _other_reader(file):
                raise InputError(f"read_recording does not read {file}. {instead}") from error
            cause = broken_fif([str(warning.message) for warning in caught])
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
    if name.endswith(HEADERS):
        return read_brainvision(file, options)
    if name.endswith(_FIF_SUFFIXES):
        return _open_fif(file, options)
    if name.endswith(".raw"):
        return _open_egi(file, options)
    try:
        return mne.io.read_raw(file, **options)
    except TypeError as error:
        if name.endswith(".set") and "number of trials" in str(error):
            return mne.read_epochs_eeglab(file, **options)
        raise


def _open_egi(file: Path, options: Mapping[str, Any]) -> Any:
    import mne

    from xtimescale.io.mne.private import rescale

    raw = mne.io.read_raw_egi(file, **options)
    # A file that states its range and bits has counts, which MNE takes only as far as microvolts.
    with file.open("rb") as content:
        counted = np.frombuffer(content.read(30)[26:], ">i2").all()
    signals = [row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"]
    # No count is as large as 10 microvolts, so a release of MNE that reaches volts is left alone.
    rescale(raw, [row for row in signals if counted and raw.info["chs"][row]["cal"] > 1e-5], 1e-6)
    return raw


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


def broken_fif(messages: Sequence[str]) -> str | None:
    """Return the cause, if MNE's warnings on opening a FIF file show that its end is missing."""
    found = [message for message in messages if _BROKEN_FIF.search(message)]
    return f"MNE reports {found[0]!r}" if found else None


def pass_on(file: Path, messages: list[str]) -> None:
    """Repeat those of MNE's warnings that bear on the data."""
    for message in messages:
        if not _HARMLESS.search(message):
            warn(f"MNE warns about {file.name}: {message}")
