"""When the records of an EDF or BDF file were taken: their time stamps, and Biosemi's pauses."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale.io.mne.clocks import Run, Timeline, jumps, rounding_of, runs_between
from xtimescale.io.mne.edf_files import ANNOTATION_CHANNELS, Header
from xtimescale.io.mne.notes import JOIN, Note

_STAMP = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
# Stamps are rounded, so less than a sample is no jump.
_SAMPLE = 0.999
# If this many records, spread over a file that calls itself continuous, are on time, all are.
_PROBED_RECORDS = 256
# In the top byte of Biosemi's Status: saving has started; the speed mode and the model.
_NEW_EPOCH, _HARDWARE = 0b00000001, 0b10101110
_SCANNED_BYTES = 2**20


def timeline_of(header: Header) -> Timeline:
    """Return the runs of records, counted in the samples of the fastest channel."""
    sizes = zip(header.labels, header.signal_sizes, strict=True)
    fastest = max(size for label, size in sizes if label not in ANNOTATION_CHANNELS)
    return timeline_at(header, fastest / header.sample_bytes / header.record_seconds)


def timeline_at(header: Header, rate: float) -> Timeline:
    """Return the runs of records, on a clock that starts with the first."""
    per_record = round(header.record_seconds * rate)
    find = _discontinuous_runs if header.discontinuous else _continuous_runs
    runs = find(header, per_record, rate) or [Run(0, header.n_stored * per_record, 0.0)]
    return Timeline(runs, rate)


def notes_of(
    header: Header, timeline: Timeline, names: Collection[str], encoding: str = "utf8"
) -> list[Note]:
    """Return the pauses, and if the clock jumps, the jumps and all annotations in their places."""
    per_record = round(header.record_seconds * timeline.rate)
    resumed = [timeline.time_of(round(record * per_record)) for record in _pauses(header)]
    notes = [Note(time, 0.0, JOIN) for time in resumed]
    if len(timeline.runs) == 1:
        return notes
    # MNE drops the annotations that lie beyond the joined records, and does not move the others.
    records = _annotation_bytes(header, range(header.n_stored))
    zero, found = _stamps(records[:1])[0], list[tuple[Note, int | None]]()
    by_channel: dict[tuple[tuple[float, float], str], int] = {}
    for number, record in enumerate(records):
        for onset, duration, labels in _ANNOTATION.findall(record):
            times = float(onset) - zero, float(duration or 0)
            for text in filter(None, labels.decode(encoding, "replace").split("\x14")):
                label, _, channel = text.partition("@@")
                if channel not in header.labels or not channel:
                    found.append((Note(*times, text, was=times), number * per_record))
                    continue
                if (at := by_channel.setdefault((times, label), len(found))) == len(found):
                    found.append((Note(*times, label, (), times), number * per_record))
                note, beside = found[at]
                held = (*(note.channels or ()), *[channel] * (channel in names))
                found[at] = note._replace(channels=held), beside
    return [*timeline.placed(found, header.path.name), *timeline.marks(), *notes]


def _discontinuous_runs(header: Header, per_record: int, rate: float) -> list[Run]:
    stamps = _stamps(_annotation_bytes(header, range(header.n_stored)))
    if np.isnan(stamps).any():
        raise InputError(
            f"{header.path} is marked as discontinuous, and its record "
            f"{np.isnan(stamps).argmax() + 1} has no time stamp, so its gaps cannot be found. "
            "Export it again."
        )
    delays = (stamps - stamps[0] - np.arange(stamps.size) * header.record_seconds) * rate
    starts, shifts = [0], [0]
    for record, delay in enumerate(delays.tolist()):
        if abs(delay - shifts[-1]) < _SAMPLE:
            continue
        if delay < shifts[-1]:
            raise InputError(
                f"In {header.path}, record {record + 1} starts before the one before it has "
                "ended, so its samples have no place on one time axis. Split the file there."
            )
        starts.append(record * per_record)
        shifts.append(round(delay))
    sizes, gaps = np.diff([*starts, stamps.size * per_record]), np.diff([0, *shifts])
    return [
        Run(start, int(size), (start + shift) / rate, int(gap))
        for start, size, shift, gap in zip(starts, sizes, shifts, gaps, strict=True)
    ]


def _continuous_runs(header: Header, per_record: int, rate: float) -> list[Run]:
    """Return the runs of a file that claims to have one, or none if its stamps show no other."""
    if not set(header.labels) & set(ANNOTATION_CHANNELS):
        return []
    count = header.n_stored
    probed = np.unique(np.linspace(0, count - 1, min(count, _PROBED_RECORDS)).astype(np.int64))
    stamps = _stamps(_annotation_bytes(header, probed.tolist()))
    # Some writers leave out the stamps, or make them all zero.
    if not np.ptp(stamps) > 0 or np.ptp(stamps - probed * header.record_seconds) < _SAMPLE / rate:
        return []
    stamps = _stamps(_annotation_bytes(header, range(count)))
    steps = np.full(count - 1, header.record_seconds)
    # Others hold them in single precision.
    single = 2 * np.finfo(np.float32).eps * abs(stamps[1:])
    tolerance = np.maximum(np.maximum(rounding_of(stamps, steps), single), _SAMPLE / rate)
    jumped = jumps(np.diff(stamps) - steps, tolerance)
    starts = per_record * np.arange(count)
    return runs_between(starts, stamps - stamps[0], jumped, count * per_record, rate)


def _annotation_bytes(header: Header, records: Iterable[int]) -> list[bytes]:
    """Return what the annotation channels hold in some records."""
    offsets = np.cumsum([0, *header.signal_sizes]).tolist()
    channels = [at for at, label in enumerate(header.labels) if label in ANNOTATION_CHANNELS]
    found = []
    with header.path.open("rb", buffering=0) as file:
        for record in records:
            parts = []
            for channel in channels:
                file.seek(header.size + record * offsets[-1] + offsets[channel])
                parts.append(file.read(header.signal_sizes[channel]).rstrip(b"\0"))
            found.append(b"\0".join(parts))
    return found


def _stamps(records: Iterable[bytes]) -> Floats:
    return np.array([float(found[0]) if found else np.nan for found in map(_STAMP.match, records)])


def _pauses(header: Header) -> list[float]:
    """Return where a Biosemi amplifier took up saving again, counted in records."""
    if header.sample_bytes != 3 or "Status" not in header.labels:
        return []
    channel = header.labels.index("Status")
    limits = [float(text.replace(",", ".")) for text in header.ranges[channel]]
    # Other writers stretch trigger codes over all 24 bits, which then say nothing of pauses.
    if header.units[channel] != "Boolean" and limits[:2] != limits[2:]:
        return []
    first, size = header.size + sum(header.signal_sizes[:channel]), header.signal_sizes[channel]
    stride, count = sum(header.signal_sizes), header.n_stored
    block = np.empty((max(1, _SCANNED_BYTES // size), size), np.uint8)
    last, found = np.empty(0, np.uint8), []
    with header.path.open("rb", buffering=0) as file:
        for start in range(0, count, len(block)):
            rows = block[: count - start]
            for record, row in enumerate(rows, start):
                file.seek(first + record * stride)
                file.readinto(row.data)
            top = np.concatenate([last, rows.reshape(-1)[2::3]])
            at = np.flatnonzero(top[1:] != top[:-1])
            rising = (top[at + 1] & ~top[at] & _NEW_EPOCH) > 0
            alike = ((top[at + 1] ^ top[at]) & _HARDWARE) == 0
            found += (start + (at[rising & alike] + 1 - last.size) / (size // 3)).tolist()
            last = top[-1:]
    return found
