"""The bad spans and joins that a format records in its own way, as annotations of a `Raw`."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from xtimescale._core.errors import InputError, warn
from xtimescale.io.mne import brainvision_files, edf_files, edf_records, persyst_files
from xtimescale.io.mne.annotations import columns_of
from xtimescale.io.mne.notes import JOIN, Columns, Note, amended

if TYPE_CHECKING:
    from xtimescale.io.mne.private import Stretch

_JOIN_CODES = {".raw": ("epoc",), ".set": ("-99", "-99.0"), ".fdt": ("-99", "-99.0")}


def marked_events(raw: Any) -> Columns:
    """Return the annotations of a `Raw`, completed from those of its files that are still there."""
    from xtimescale.io.mne.private import stretches_of

    events, rate = columns_of(raw.annotations), raw.info["sfreq"]
    for stretch in stretches_of(raw):
        try:
            notes = _notes(raw, stretch)
        # The samples may be in memory, and the file gone or written over.
        except (InputError, OSError):
            continue
        events = amended(events, notes, stretch, rate)
    return events


def file_events(raw: Any, file: Path, markers: Path | None) -> Columns:
    """Return the annotations of a `Raw` just read from a file, and any BrainVision markers."""
    if markers:
        names = dict(enumerate(raw.ch_names))
        return events_with(raw, brainvision_files.notes_of(markers, raw.info["sfreq"], names))
    if file.suffix.lower() == ".lay":
        return events_with(raw, persyst_files.notes_of(file))
    return events_with(raw, _coded_joins(raw, file, raw.first_time, 0.0))


def events_with(raw: Any, notes: list[Note]) -> Columns:
    """Return the annotations of a `Raw` that is the whole of one file, with that file's notes."""
    from xtimescale.io.mne.private import stretches_of

    events = columns_of(raw.annotations)
    return amended(events, notes, stretches_of(raw)[0], raw.info["sfreq"]) if notes else events


def _notes(raw: Any, stretch: "Stretch") -> list[Note]:
    path, suffix, rate = stretch.path, stretch.path.suffix.lower(), raw.info["sfreq"]
    if edf_files.is_edf(path):
        return _edf_notes(stretch)
    if suffix not in (".eeg", ".dat", ".seg"):
        return _coded_joins(raw, path, stretch.start, stretch.shift)
    if (header := _header_of(path)) is None:
        return []
    if header.suffix.lower() == ".lay":
        return persyst_files.notes_of(header)
    if (markers := brainvision_files.marker_file(header, {})) is None:
        return []
    stated = brainvision_files.stated_rate(header)
    # The rates differ if the Raw was resampled.
    resampled = math.isfinite(stated) and not math.isclose(stated, rate, rel_tol=1e-3)
    return brainvision_files.notes_of(markers, stated if resampled else rate, stretch.names)


def _edf_notes(stretch: "Stretch") -> list[Note]:
    header = edf_files.read_header(stretch.path)
    timeline = edf_records.timeline_of(header)
    if timeline.missing:
        warn(
            f"{stretch.path.name} is discontinuous, and MNE leaves out its gaps. They are marked "
            "as joins, and annotations are put on their samples, but times after the first gap "
            "are not those of the clock. Use read_recording to keep the gaps."
        )
    return edf_records.notes_of(header, timeline.closed_up(), stretch.names.values())


def _coded_joins(raw: Any, file: Path, start: float, shift: float) -> list[Note]:
    """Find EGI's start of an epoch, and EEGLAB's boundary among events that are numbers."""
    if not (codes := _JOIN_CODES.get(file.suffix.lower())):
        return []
    rate, marks = raw.info["sfreq"], raw.annotations
    onsets = marks.onset[[label in codes for label in marks.description.tolist()]] - shift
    samples = np.floor(onsets * rate + 0.6).tolist()
    return [Note(sample / rate, 0.0, JOIN) for sample in samples if sample > start * rate + 0.5]


def _header_of(samples: Path) -> Path | None:
    """Find the BrainVision or Persyst header of a file of samples, which is all that MNE keeps."""
    suffixes = (*brainvision_files.HEADERS, ".lay")
    for header in map(samples.with_suffix, suffixes):
        if header.is_file():
            return header
    naming = re.compile(
        rb"^(Data)?File\s*=\s*(.*[/\\])?" + re.escape(samples.name.encode()) + rb"\s*$",
        re.MULTILINE | re.IGNORECASE,
    )
    headers = (file for file in samples.parent.iterdir() if file.suffix.lower() in suffixes)
    return next((file for file in sorted(headers) if naming.search(file.read_bytes())), None)
