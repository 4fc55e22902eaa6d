"""What MNE passes over in BrainVision files: units, pauses, and a missing end."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, warn
from xtimescale.io.formats.units import in_si

_CHANNEL_INFOS = re.compile(r"^\[Channel Infos\](.*?)(?=^\[|\Z)", re.MULTILINE | re.DOTALL | re.I)
_ENTRY = re.compile(r"^Ch(\d+)\s*=(.*)", re.MULTILINE | re.IGNORECASE)


def misc_units(path: Path, raw: Any, scale: float) -> dict[str, str]:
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


def shortfall(path: Path, raw: Any, messages: Sequence[str]) -> str | None:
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
