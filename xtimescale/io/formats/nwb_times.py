"""When the samples of an NWB series were taken, and which of those times are invalid."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.marks import Marks, Span
from xtimescale._core.results import TIME
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.io.formats.annotating import annotated, annotations_attribute

_INVALID = "intervals/invalid_times"
# In samples: half of one for a stretch that resumes off the grid, and the rest for rounded stamps.
_FURTHEST_MOVE = 0.75


class Note(NamedTuple):
    """One annotation, from `start` to `stop` seconds."""

    start: float
    stop: float
    label: str


@dataclass(frozen=True)
class Stretches:
    """Where each run of samples starts in the file and on an even `axis`, and how long it is."""

    stored: Integers
    placed: Integers
    sizes: Integers
    axis: TimeAxis


@dataclass(frozen=True)
class Clock:
    """The times of an array. `axis` is None if they are uneven."""

    times: Floats
    axis: TimeAxis | None
    # If the series has pauses between even stretches. With an `axis`, the pauses are filled.
    stretches: Stretches | None = None


def stamped_clock(stamps: Floats, fill_gaps: bool, what: str) -> Clock:
    """Read timestamps, and with `fill_gaps` make room for the samples that their pauses lack."""
    if stamps.size < 2:
        return Clock(stamps, None)
    try:
        return Clock(stamps, _axis(stamps))
    except InputError as error:
        cause = str(error)
    stretches = _stretches(stamps)
    if stretches is not None and fill_gaps:
        axis = stretches.axis
        require_memory(16.0 * axis.size, f"{what}, with its gaps,", "Leave out fill_gaps=True.")
        return Clock(axis.values, axis, stretches)
    if stretches is not None:
        cause = (
            f"They are unevenly spaced by {stretches.sizes.size - 1} pause(s), the first after "
            f"{stamps[stretches.sizes[0] - 1]:.10g} s. Pass fill_gaps=True to have NaN there."
        )
    warn(f"{what} keeps its own timestamps, which analyses will refuse. {cause}")
    return Clock(stamps, None, stretches)


def _axis(stamps: Floats) -> TimeAxis:
    return time_axis(xr.Dataset(coords={"time": TIME.index(stamps)}))


def _stretches(stamps: Floats) -> Stretches | None:
    """Lay the stretches between pauses on one grid, unless the stamps are uneven in other ways."""
    steps = np.diff(stamps)
    if not (steps > 0).all() or not np.isfinite(stamps).all():
        return None
    stored = np.append(0, np.flatnonzero(steps > 1.5 * np.median(steps)) + 1)
    sizes = np.diff(stored, append=stamps.size)
    # The times of spikes or of licks are no recording with pauses.
    if stored.size == 1 or np.median(sizes) < 8:
        return None
    try:
        rate = _axis(stamps[stored[sizes.argmax()] :][: sizes.max()]).rate
    except InputError:
        return None
    positions = (stamps - stamps[0]) * rate
    placed = np.rint(positions[stored]).astype(np.int64)
    positions -= np.arange(stamps.size) + np.repeat(placed - stored, sizes)
    if np.abs(positions).max() > _FURTHEST_MOVE or (np.diff(placed) < sizes[:-1]).any():
        return None
    axis = TimeAxis(float(stamps[0]), rate, int(placed[-1] + sizes[-1]))
    return Stretches(stored, placed, sizes, axis)


def invalid_times(file: Path, place: str) -> list[Note]:
    """Return the invalid times of a series, by this file and by the one that it is linked from."""
    import h5py

    with h5py.File(file, "r") as opened:
        series = opened[place]
        tables = [source[_INVALID] for source in (opened, series.file) if _INVALID in source]
        return list(dict.fromkeys(note for table in tables for note in _invalid(table, series)))


def _invalid(table: Any, series: Any) -> list[Note]:
    columns = table["start_time"][:], table["stop_time"][:]
    rows = zip(*columns, _ragged(table, "tags"), _ragged(table, "timeseries"), strict=True)
    return [
        Note(float(start), float(stop), f"BAD_{'_'.join(map(as_text, tags)) or 'invalid'}")
        for start, stop, tags, named in rows
        if not len(named) or not all(_is_another(table, one["timeseries"], series) for one in named)
    ]


def _ragged(table: Any, column: str) -> list[Any]:
    if f"{column}_index" not in table:
        return [() for _ in range(len(table["start_time"]))]
    return np.split(table[column][:], table[f"{column}_index"][:].astype(np.int64))[:-1]


def _is_another(table: Any, reference: Any, series: Any) -> bool:
    """Tell whether a reference surely means another series. None can lead into another file."""
    try:
        target = table.file[reference]
        return "data" in target.keys() and target != series  # noqa: SIM118
    except (AttributeError, KeyError, OSError, RuntimeError, ValueError):
        return False


def with_marks(data: xr.DataArray, clock: Clock, invalid: list[Note], what: str) -> xr.DataArray:
    """Annotate a series with its invalid times and its pauses."""
    notes = sorted(_bounded(invalid, clock.times, what) + _pauses(clock))
    columns: dict[str, list[Any]] = {
        "onset": [note.start for note in notes],
        "duration": [note.stop - note.start for note in notes],
        "label": [note.label for note in notes],
    }
    if clock.axis is not None:
        return annotated(data, columns, clock.axis)

    times = np.fmax.accumulate(clock.times)
    spans = [Span(*np.searchsorted(times, note[:2]).tolist()) for note in notes]
    joins = () if clock.stretches is None else clock.stretches.stored.tolist()
    mean = TimeAxis(float(times[0]), 1.0, times.size)
    if 0 < (span := float(times[-1] - times[0])) < math.inf:
        mean = replace(mean, rate=(times.size - 1) / span)
    marks = Marks(times.size, tuple(spans), tuple(joins))
    attribute = annotations_attribute(columns, None)
    return data.assign_coords(marks.coords(mean)).assign_attrs(annotations=attribute)


def _bounded(invalid: list[Note], times: Floats, what: str) -> list[Note]:
    """Let an interval that lacks an end reach to that end of the series."""
    if odd := [note for note in invalid if not note.start <= note.stop]:
        warn(
            f"{what} has invalid_times from {odd[0].start:g} to {odd[0].stop:g} s, and a start "
            "before a stop is needed. All that this could mean is marked as bad."
        )
    first, after = float(times[0]), float(2 * times[-1] - times[-2:][0])
    notes = []
    for start, stop, label in invalid:
        ends = start if math.isfinite(start) else first, stop if math.isfinite(stop) else after
        low, high = sorted(ends) if math.isfinite(start + stop) else ends
        notes += [Note(low, high, label)] if low <= high else []
    return notes


def _pauses(clock: Clock) -> list[Note]:
    if (stretches := clock.stretches) is None:
        return []
    if clock.axis is None:
        return [Note(at, at, "EDGE pause") for at in clock.times[stretches.stored[1:]].tolist()]
    gaps = clock.times[(stretches.placed + stretches.sizes)[:-1]], clock.times[stretches.placed[1:]]
    return [Note(a, b, "BAD_ACQ_SKIP") for a, b in np.transpose(gaps).tolist() if a < b]
