"""Finding out that a recording was cut short, which MNE mostly lets pass."""

import re
import warnings
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, warn

_BROKEN_FIF = re.compile("Invalid tag|tag directory missing|Split raw file detected")


def refuse_truncated(path: Path, cause: str | None, allowed: bool) -> None:
    """Raise if there is a cause to think that part of a file is missing, unless that is allowed."""
    if cause and not allowed:
        raise InputError(
            f"{path} is truncated or was not closed: {cause}. Copy it again, or if the recording "
            "was cut short, read what is there with allow_truncated=True."
        )


def broken_fif(messages: Sequence[str]) -> str | None:
    """Return the cause, if MNE's warnings on opening a FIF file show that its end is missing."""
    found = [message for message in messages if _BROKEN_FIF.search(message)]
    return f"MNE reports {found[0]!r}" if found else None


def brainvision_shortfall(path: Path, raw: Any, messages: Sequence[str]) -> str | None:
    """Compare the data file of a BrainVision recording with its header and markers."""
    from xtimescale.io.mne.private import brainvision_layout

    layout, data_file = brainvision_layout(raw), raw.filenames[0]
    stated = re.search(rb"^DataPoints\s*=\s*(\d+)", path.read_bytes(), re.MULTILINE | re.IGNORECASE)
    cause = None
    if stated and int(stated[1]) > raw.n_times:
        cause = f"{data_file.name} holds {raw.n_times} of the {int(stated[1])} samples stated"
    elif data_file.stat().st_size % layout.frame_bytes:
        cause = f"{data_file.name} ends in the middle of a sample"
    elif any(message.startswith("Omitted") for message in messages):
        cause = f"it has markers after the end of {data_file.name}"
    if cause and layout.by_channel:
        raise InputError(
            f"{path} is truncated: {cause}. It is stored channel after channel, so no stretch of "
            "time is complete. Copy it again."
        )
    labels, onsets = raw.annotations.description, raw.annotations.onset
    resumed = [
        at for label, at in zip(labels, onsets, strict=True) if "New Segment" in label and at
    ]
    if resumed:
        warn(
            f"{path.name} was paused or segmented, first at {resumed[0]:g} s. Its segments are "
            "joined without gaps, and the annotations 'New Segment' mark the joins."
        )
    return cause or _marker_shortfall(path)


def _marker_shortfall(header: Path) -> str | None:
    """Tell whether the marker file breaks off, which would lose events without a word."""
    named = re.search(rb"^MarkerFile\s*=(.*)", header.read_bytes(), re.MULTILINE | re.IGNORECASE)
    if not named:
        return None
    stated = header.parent / named[1].strip().decode(errors="replace")
    markers = stated if stated.is_file() else header.with_suffix(".vmrk")
    if not markers.is_file():
        return None
    _, section, entries = markers.read_bytes().lower().partition(b"[marker infos]")
    last = re.split(rb"[\r\n]", entries)[-1].strip(b" \t\0\x1a")
    # Not every writer ends the last line, and other sections may follow.
    if section and (not last or last.count(b",") >= 4 or b"\n[" in entries):
        return None
    return f"{markers.name} breaks off, so markers may be missing"


def check_eeglab_size(path: Path, raw: Any) -> None:
    """Refuse an .fdt file that is too long to belong to its .set file."""
    data_file = raw.filenames[0]
    needed = 4 * int(raw.n_times) * len(raw.ch_names)
    if data_file.suffix == ".fdt" and data_file.stat().st_size > needed:
        raise InputError(
            f"{data_file.name} has {data_file.stat().st_size:,} bytes, and {path} describes "
            f"{needed:,}. They do not belong together: save the dataset again."
        )


def readable_length(raw: Any) -> int:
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
