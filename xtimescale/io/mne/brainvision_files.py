"""What MNE passes over in BrainVision files: names, rates, units, marks and a missing end."""

import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, warn
from xtimescale._core.mark_labels import Mark, marks_named, surely_marks
from xtimescale.io.formats.units import in_si
from xtimescale.io.mne.notes import Note

HEADERS = (".vhdr", ".ahdr")
_CHANNEL_INFOS = re.compile(r"^\[Channel Infos\](.*?)(?=^\[|\Z)", re.MULTILINE | re.DOTALL | re.I)
_ENTRY = re.compile(r"^Ch(\d+)\s*=(.*)", re.MULTILINE | re.IGNORECASE)
_MARKER = re.compile(r"^Mk\d+=([^,\n]*),([^,\n]*),\s*(\d+)\s*,([^,\n]*),?([^,\n]*)", re.MULTILINE)
# Rates are products of small primes, as 1200 and 44100 are, and such a product divides this.
_ROUND_RATES = 2**20 * 3**3 * 5**6 * 7**2


def corrections(header: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return MNE's `overrides` for a header that names the wrong files or rounds the rate."""
    text, overrides = _text(header), dict(given)
    samples, markers = (_named(header, text, key) for key in ("DataFile", "MarkerFile"))
    passed_over = []
    if "data_fname" not in given and samples and (own := _own(header, samples, ".eeg")):
        overrides["data_fname"] = own
        passed_over += [samples] * samples.is_file()
    if "marker_fname" not in given and markers and (own := _own(header, markers, ".vmrk")):
        # A second marker file, as of corrected markers, has neither a header nor samples.
        others = (markers.with_suffix(suffix) for suffix in (*HEADERS, ".eeg", ".dat"))
        if not markers.is_file() or any(other.is_file() for other in others):
            overrides["marker_fname"] = own
            passed_over += [markers] * markers.is_file()
    if passed_over:
        warn(
            f"{header.name} names {' and '.join(file.name for file in passed_over)}, as after "
            "copying another run's header. The files with its own name are read instead. Correct "
            "DataFile and MarkerFile, or choose with overrides={'data_fname': ..., "
            "'marker_fname': ...}."
        )
    if "sfreq" not in given and (rate := _intended_rate(header_field(text, "SamplingInterval"))):
        overrides["sfreq"] = rate
    return overrides


def marker_file(header: Path, overrides: Mapping[str, Any]) -> Path | None:
    """Return the marker file that MNE reads with these `overrides`, if any."""
    stated = overrides.get("marker_fname", _named(header, _text(header), "MarkerFile"))
    files = (header.parent / stated, header.with_suffix(".vmrk")) if stated else ()
    return next((file for file in files if file.is_file()), None)


def stated_rate(header: Path) -> float:
    """Return the rate that follows from the header's interval, or NaN if it has none."""
    interval = header_field(_text(header), "SamplingInterval")
    return 1e6 / float(interval) if interval else math.nan


def notes_of(markers: Path, rate: float, names: Mapping[int, str]) -> list[Note]:
    """Return the marks that MNE's annotations lack, or have for the wrong channels."""
    notes = []
    entries = _MARKER.findall(_text(markers))
    # MNE's own export files every annotation as a comment.
    commented = surely_marks(text for _, text, *_ in entries).tolist()
    for number, (kind, text, position, size, channel) in enumerate(entries):
        if not (commented[number] or kind[:3].lower() in ("bad", "new")):
            continue
        onset, duration = (int(position) - 1) / rate, int(size) / rate if size.isdigit() else 0.0
        row = int(channel) - 1 if channel.strip().isdigit() else -1
        channels = None if row < 0 else (names[row],) if row in names else ()
        label = f"{kind}/{text}".replace(r"\1", ",")
        mark = marks_named([label])[0]
        if mark == Mark.BAD:
            notes.append(Note(onset, duration, label, channels, (onset, duration)))
        # MNE skips a first marker of this kind, wherever it is.
        elif mark == Mark.JOIN and onset:
            notes.append(Note(onset, duration, label, was=(onset, duration) if number else None))
        elif kind == "Comment":
            notes.append(Note(onset, duration, text, channels))
    return notes


def _text(path: Path) -> str:
    content = path.read_bytes()
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def header_field(text: str, key: str) -> str:
    """Return what a header gives for a key, or "" if it lacks the key."""
    found = re.search(rf"^{key}[ \t]*=(.*)", text, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _named(header: Path, text: str, key: str) -> Path | None:
    return header.parent / name if (name := header_field(text, key)) else None


def _own(header: Path, stated: Path, usual: str) -> Path | None:
    """Return the file with the header's own name, if there is one and the header names another."""
    files = (header.with_suffix(suffix) for suffix in (stated.suffix or usual, usual))
    own = next((file for file in files if file.is_file()), None)
    return None if own and stated.is_file() and own.samefile(stated) else own


def _intended_rate(interval: str) -> float | None:
    """Return the round rate that an interval in microseconds was rounded or cut from, if any.

    Examples
    --------
    >>> [_intended_rate(text) for text in ("833.333", "976.562", "3906", "40.96", "300", "1000")]
    [1200.0, 1024.0, 256.0, None, None, None]
    """
    if not re.fullmatch(r"\d+\.?\d*", interval) or not (stated := Fraction(interval)):
        return None
    # An interval such as 40.96 gives a rate with an end to its decimals, and was meant as it is.
    if 10**12 % (10**6 / stated).denominator == 0:
        return None
    digit = max(Fraction(1, 10 ** len(interval.partition(".")[2])), stated / 10**12)
    low, high = 10**6 / (stated + digit), 10**6 / (stated - digit / 2)
    whole = range(math.ceil(low), math.floor(high) + 1)
    likely = [
        rate
        for rate in whole
        if (high - low < 0.01 or _ROUND_RATES % rate == 0) and abs(rate * stated / 10**6 - 1) < 1e-3
    ]
    return float(likely[0]) if len(likely) == 1 else None


def misc_units(path: Path, raw: Any, scale: float) -> dict[str, str]:
    """Return the units of the "misc" channels, which MNE forgets, converted or not."""
    from mne.io.constants import FIFF

    entries = dict(_ENTRY.findall("".join(_CHANNEL_INFOS.findall(_text(path)))))
    units = {}
    for number, channel in enumerate(raw.info["chs"], start=1):
        if channel["unit"] == FIFF.FIFF_UNIT_NONE and str(number) in entries:
            # The fourth field, which is microvolts if left out.
            unit = [*entries[str(number)].split(","), "", "", ""][3].strip() or "uV"
            if unit != "n/a":
                units[channel["ch_name"]] = unit if channel["range"] == scale else in_si(unit)[0]
    return units


def shortfall(path: Path, markers: Path | None, raw: Any, messages: Sequence[str]) -> str | None:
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
    return cause or (_marker_shortfall(markers) if markers else None)


def _marker_shortfall(markers: Path) -> str | None:
    """Tell whether the marker file breaks off, which would lose events without a word."""
    _, section, entries = markers.read_bytes().lower().partition(b"[marker infos]")
    last = re.split(rb"[\r\n]", entries)[-1].strip(b" \t\0\x1a")
    # Not every writer ends the last line, and other sections may follow.
    if section and (not last or last.count(b",") >= 4 or b"\n[" in entries):
        return None
    return f"{markers.name} breaks off, so markers may be missing"
