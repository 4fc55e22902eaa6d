"""Neuralynx recordings: a file of time-stamped records for each channel, and files of events.

Neo reads the headers. The records are put in their places here, because MNE's reader fails on a
recording with gaps, and decodes all of a recording for any part of it.
"""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.extras import require_extra
from xtimescale.io.formats.files import check_unchanged, explaining_failure, fingerprint, quiet
from xtimescale.io.mne.clocks import Stamped, Timeline, jumps, runs_between
from xtimescale.io.mne.notes import Note

_HEADER_BYTES, _SLOTS = 16_384, 512
_RECORD = np.dtype([("stamp", "<u8"), ("ids", "V8"), ("valid", "<u4"), ("values", "<i2", _SLOTS)])
_PROBED_RECORDS = 64
# A stated rate that is this close to the one that the stamps show is kept.
_CLOCK_TOLERANCE = 1e-4
_LEAVE_OUT = "Leave some out with exclude_fname_patterns=['...'], or give the path of one."


def is_neuralynx(path: Path) -> bool:
    """Tell whether this is an .ncs file, or a folder with some."""
    return bool(_files(path, ".ncs")) if path.is_dir() else path.suffix.lower() == ".ncs"


def open_neuralynx(path: Path, *, exclude_fname_patterns: Sequence[str] | None = None) -> Stamped:
    """Open all channels of a folder or one of them, with the events of that folder."""
    import mne

    from xtimescale.io.mne.private import raw_with_reader

    require_extra("neo", "neuralynx", "Reading Neuralynx files")
    folder, patterns = path if path.is_dir() else path.parent, exclude_fname_patterns or ()
    patterns = [patterns] if isinstance(patterns, str) else patterns

    def wanted(files: list[Path]) -> list[Path]:
        return [file for file in files if not any(map(file.match, patterns))]

    # Channels that were switched off leave a file with only a header.
    files = [one for one in wanted(_files(path, ".ncs") if path.is_dir() else [path]) if _size(one)]
    if not files:
        raise InputError(f"{path} holds no samples, or none that exclude_fname_patterns leaves.")
    headers = [_header(file) for file in files]
    names = [str(header["channel_names"][0]) for header in headers]
    _require_alike(files, names, [float(header["sampling_rate"]) for header in headers])
    stamps, valid = _shared_records(files, headers[0]["sampling_rate"])
    timeline = _timeline(stamps, valid, float(headers[0]["sampling_rate"])).fitted(path.name)

    info = mne.create_info(names, timeline.rate, "seeg")
    info.set_meas_date(headers[0]["recording_opened"].replace(tzinfo=datetime.UTC))
    reader = _Channels(files, [_volts_per_count(header) for header in headers], valid)
    raw = raw_with_reader(info, _band(headers, timeline.rate), files[0], int(valid.sum()), reader)
    events = [note for file in wanted(_files(folder, ".nev")) for note in _events(file)]
    cut = [
        file.name
        for file in files
        if (file.stat().st_size - _HEADER_BYTES) % _RECORD.itemsize
        or _size(file) < max(map(_size, files))
    ]
    cause = f"{listing(cut)} end within a record or before other channels" if cut else None
    return Stamped(raw, timeline, timeline.inside(events, path.name), {}, cause)


class _Channels:
    """Reads the valid samples of each channel's records, in volts."""

    def __init__(self, files: Sequence[Path], gains: Sequence[float], valid: Integers) -> None:
        self._files = [(file, fingerprint(file)) for file in files]
        self._gains, self._starts = gains, np.append(0, valid.cumsum())

    def __call__(self, _: Path, selection: Any, start: int, stop: int) -> Floats:
        first, last = np.searchsorted(self._starts, [start, stop - 1], "right") - 1
        valid = np.diff(self._starts[first : last + 2])
        filled, skipped = np.arange(_SLOTS) < valid[:, np.newaxis], start - self._starts[first]
        rows = np.arange(len(self._files))[selection]
        block = np.empty((rows.size, stop - start))
        for position, row in enumerate(rows):
            file, opened = self._files[row]
            check_unchanged(file, opened)
            offset = _HEADER_BYTES + int(first) * _RECORD.itemsize
            records = np.fromfile(file, _RECORD, valid.size, offset=offset)
            if (records["valid"] != valid).any():
                raise InputError(
                    f"{file.name} has lost other samples than the others. {_LEAVE_OUT}"
                )
            block[position] = records["values"][filled][skipped:][: stop - start] * self._gains[row]
        return block


def _files(folder: Path, suffix: str) -> list[Path]:
    found = (file for file in folder.iterdir() if file.suffix.lower() == suffix)
    # macOS leaves a hidden twin of each file on foreign disks.
    return sorted(file for file in found if not file.name.startswith("._"))


def _size(file: Path) -> int:
    """Count the whole records of a channel."""
    return max(file.stat().st_size - _HEADER_BYTES, 0) // _RECORD.itemsize


def _header(file: Path) -> dict[str, Any]:
    from neo.rawio.neuralynxrawio.nlxheader import NlxHeader

    with explaining_failure(file, "a Neuralynx channel"), quiet():
        header = dict(NlxHeader(str(file)))
        return header | {key: header[key] for key in ("sampling_rate", "bit_to_microVolt")}


def _volts_per_count(header: dict[str, Any]) -> float:
    return float(header["bit_to_microVolt"][0]) * (-1e-6 if header.get("input_inverted") else 1e-6)


def _band(headers: Sequence[dict[str, Any]], rate: float) -> tuple[float, float]:
    def edges(cut: str) -> list[float]:
        filtered = [header for header in headers if header.get(f"DSP{cut}CutFilterEnabled")]
        return [float(header[f"Dsp{cut}CutFrequency"]) for header in filtered]

    return max([0.0, *edges("Low")]), min([rate / 2, *edges("High")])


def _require_alike(files: Sequence[Path], names: list[str], rates: list[float]) -> None:
    if len(set(rates)) > 1:
        examples = {rate: file.name for file, rate in zip(files, rates, strict=True)}
        found = " and ".join(f"{rate:g} Hz ({name})" for rate, name in examples.items())
        raise InputError(f"The channels in {files[0].parent} are sampled at {found}. {_LEAVE_OUT}")
    if twice := [one.name for one, name in zip(files, names, strict=True) if names.count(name) > 1]:
        raise InputError(
            f"{listing(twice)} hold the same channels, as the parts of a session do. Read one "
            f"part at a time, and use xt.join_runs. {_LEAVE_OUT}"
        )


def _shared_records(files: Sequence[Path], rate: float) -> tuple[Floats, Integers]:
    """Return the stamp in seconds and the number of samples of each record that all files have."""
    count = min(map(_size, files))

    def records(file: Path) -> Array:
        return np.memmap(file, _RECORD, "r", _HEADER_BYTES, (count,))

    first = records(files[0])
    stamps, valid = first["stamp"] / 1e6, np.array(first["valid"], np.int64)
    if valid.max() > _SLOTS or not valid.any():
        raise InputError(f"{files[0]} has damaged records. Copy it again.")
    probed = np.linspace(0, count - 1, min(count, _PROBED_RECORDS)).astype(np.int64)
    for file in files[1:]:
        if abs(records(file)["stamp"][probed] / 1e6 - stamps[probed]).max() * rate > 0.5:
            raise InputError(
                f"{file.name} and {files[0].name} were not sampled at the same times. {_LEAVE_OUT}"
            )
    return np.array(stamps), valid


def _timeline(stamps: Floats, valid: Integers, stated: float) -> Timeline:
    starts, size = np.append(0, valid.cumsum()[:-1]), int(valid.sum())
    stamps, starts = stamps[valid > 0], starts[valid > 0]
    steps, counts = np.diff(stamps), np.diff(starts)
    # Old amplifiers round their interval to microseconds, and run up to 3% faster than stated.
    paces = (counts / np.maximum(steps, 1e-9))[abs(steps * stated / counts - 1) < 0.04]
    rough = float(np.median(paces)) if paces.size > 2 else stated
    jumped = jumps(steps * rough - counts, 0.75)
    steps, counts = np.delete(steps, jumped - 1), np.delete(counts, jumped - 1)
    measured = counts.sum() / steps.sum() if steps.sum() > 0 else stated
    rate = stated if abs(measured / stated - 1) < _CLOCK_TOLERANCE else float(measured)
    runs = runs_between(starts, stamps, jumped, size, measured)
    return Timeline([run._replace(pace=measured / rate) for run in runs], rate)


def _events(file: Path) -> list[Note]:
    from neo.rawio.neuralynxrawio.neuralynxrawio import nev_dtype

    if file.stat().st_size <= _HEADER_BYTES:
        return []
    records = np.fromfile(file, nev_dtype, offset=_HEADER_BYTES)
    columns = (records[name].tolist() for name in ("timestamp", "event_string", "ttl_input"))
    return [
        Note(
            stamp / 1e6, 0.0, text.partition(b"\0")[0].decode("latin-1"), more={"ttl": ttl % 2**16}
        )
        for stamp, text, ttl in zip(*columns, strict=True)
    ]
