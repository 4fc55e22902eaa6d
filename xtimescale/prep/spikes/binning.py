"""From spike times to counts: of a whole session, of its sequences or of its trials."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import chunk_grid, require_memory
from xtimescale._core.leaving_out import count_attribute
from xtimescale._core.mark_labels import Mark
from xtimescale._core.marks import Marks, Span
from xtimescale._core.observation import in_all, outside, united
from xtimescale._core.options import check_choice, check_interval, check_number
from xtimescale._core.results import TIME, labelled, provenance, text_labels
from xtimescale._core.tables import Table
from xtimescale._core.tables.columns import free_name, storable
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.prep.events.event_tables import (
    Events,
    check_inside,
    checked_trials,
    durations,
    read_log,
    trial_coords,
)
from xtimescale.prep.events.marked_events import trials_and_marked_times
from xtimescale.prep.events.presentations import arranged, default_window, own_span
from xtimescale.prep.spikes.counting import lazy_counts, whole_bins
from xtimescale.prep.spikes.trains import Trains, trains_of

_CHUNK_UNITS, _CHUNK_BINS, _CHUNK_BYTES = 32, 2**16, 8e6
_IF_GUESSED = (
    " Where its length is not stated, it is taken from the first and the last spike. If the units "
    "were only silent, give the recording's seconds, as in observed=(0, 600)."
)
# Names that later steps give to dims and coordinates, or read a meaning from.
_RESERVED = (
    *("unit", "time", "sequence", "repetition", "trial", "onset", "duration", "epoch_status"),
    *("bad_span", "recording_part", "status", "lag", "width", "center", "r"),
    *("x", "y", "z", "electrode", "frequency", "feature", "spike_count"),
)


@dataclass(frozen=True)
class _Rows:
    """Rows of bins along `dims`: where each starts, and the first and stop bin that it keeps."""

    dims: tuple[str, ...]
    origins: Floats
    limits: Integers
    centers: TimeAxis
    coords: Mapping[Any, Any]
    # The intervals that an event table marks as bad.
    bad: Floats


def bin_spikes(
    spikes: pd.DataFrame | Mapping[Any, Any],
    rate: float,
    *,
    events: Events | None = None,
    window: tuple[float, float] | None = None,
    overlap: Literal["mask", "keep"] = "mask",
    observed: ArrayLike | Mapping[Any, ArrayLike] | None = None,
) -> xr.DataArray:
    """Count each unit's spikes in bins, over a whole session or from each event's exact onset.

    A bin holds its left edge and not its right one, and its `time` is its center.

    Parameters
    ----------
    spikes
        A DataFrame with a row per spike and the columns `unit` and `time`, as `read_spikes`
        returns; a dict from each unit to its times; or a pynapple TsGroup. Times are seconds, in
        any order.
    rate
        Bins per second.
    events
        A table with `onset` and `sequence`, as for `sequences`. Or one without `sequence`, or the
        onsets alone, as for `epochs`. Rows that mark bad spans or joins are obeyed.
    window
        The seconds to fill with whole bins, of which the first starts at the window's start. They
        count from each onset if there are `events`. By default it is all observed time, with edges
        at multiples of `1 / rate`; for sequences, from -0.5 s to 3 s after the longest `duration`;
        and for trials, each one's own `duration`.
    overlap
        For sequences, as in `sequences`.
    observed
        The (start, stop) of the recording in seconds, a list of such intervals, or a dict of them
        by unit. The intervals that came with the spikes hold too. Without either, observation is
        taken to last from the first spike of any unit to the last.

    Returns
    -------
    DataArray
        Lazy float32 counts: (unit, time), (unit, sequence, repetition, time) or (unit, trial,
        time). A bin that was not observed from edge to edge is NaN. Columns that have one value
        for each unit are coordinates.

    Notes
    -----
    Units that are given one label are counted where all of them were observed. A label that two
    concatenated sessions share is refused, and so are repeated rows and shifted times. A unit
    without spikes gets its zeros only if the table is binned whole. Times that look like
    milliseconds or sample numbers give a warning.

    Examples
    --------
    >>> spikes = {"a": [0.0, 0.25, 0.3, 1.1], "b": [0.6]}
    >>> counts = bin_spikes(spikes, rate=4, observed=[(0, 0.8), (1, 1.25)])
    >>> counts.values.tolist()
    [[1.0, 2.0, 0.0, nan, 1.0], [0.0, 0.0, 1.0, nan, 0.0]]
    >>> trials = bin_spikes(spikes, rate=4, events=[0.1, 0.55], window=(0, 0.5))
    >>> trials.sel(unit="a").values.tolist(), trials["time"].values.tolist()
    ([[2.0, 0.0], [0.0, 0.0]], [0.125, 0.375])
    """
    rate = check_number("rate", rate, above=True)
    check_choice("overlap", overlap, ("mask", "keep"))
    trains = trains_of(spikes, observed, rate)
    anywhere = united(np.concatenate(trains.observed))
    if not anywhere.size or not np.isfinite(anywhere).all():
        raise InputError(
            "No unit has a spike or a finite interval in which it was observed. Give the seconds "
            "of the recording, on the clock of the spikes, as in observed=(0, 600)."
        )
    if events is None:
        rows = _session(anywhere, window, rate)
    else:
        rows = _around_events(events, anywhere, window, overlap, rate)

    size, count = rows.centers.size, rows.origins.size
    fitting = int(np.clip(_CHUNK_BYTES // (4 * count * size), 1, _CHUNK_UNITS))
    sizes = (fitting, *rows.origins.shape, -1) if rows.dims else (_CHUNK_UNITS, _CHUNK_BINS)
    chunks = chunk_grid(sizes, (len(trains.labels), *rows.origins.shape, size))
    seen = [in_all(own, outside(rows.bad)) if rows.bad.size else own for own in trains.observed]
    values = lazy_counts(trains.times, seen, rows.origins, rows.limits, rate, chunks)

    coords = {**_unit_coords(trains, rows), **rows.coords, "time": TIME.index(rows.centers.values)}
    start = rows.centers.start - 0.5 / rate
    parameters = {"rate": rate, "window": [round(start, 12), round(start + size / rate, 12)]}
    attrs = {
        "long_name": "spike count",
        "units": "1",
        **provenance(
            "prep.bin_spikes",
            parameters | ({"overlap": overlap} if "sequence" in rows.dims else {}),
        ),
        **count_attribute(_bad_seconds(rows)),
    }
    return labelled(xr.Variable(("unit", *rows.dims, "time"), values), coords, "spike_count", attrs)


def _centers(window: object, rate: float, count: int = 1) -> TimeAxis:
    """Return the centers of the whole bins in a window, of which there are `count`."""
    start, stop = check_interval("window", window)
    if (size := math.floor((stop - start) * rate + ON_SAMPLE)) < 1:
        raise InputError(
            f"The time from {start:g} to {stop:g} s holds no whole bin of {1 / rate:g} s. Give "
            "rate in bins per second, and window in seconds."
        )
    require_memory(
        16.0 * size * count,
        f"Binning {count * (stop - start):g} s at {rate:g} Hz",
        "Check that all times are seconds, or bin less with window= or events=.",
    )
    return TimeAxis(start + 0.5 / rate, rate, size)


def _session(anywhere: Floats, window: tuple[float, float] | None, rate: float) -> _Rows:
    """Lay one row over the session, and mark the bins in which no unit was observed."""
    span = anywhere.ravel()[[0, -1]]
    if window is None:
        first, stop = whole_bins(span[None], 0.0, rate)[0].tolist()
        centers = _centers((0, max(stop - first, 0) / rate), rate)
        origin, centers = first / rate, replace(centers, start=(first + 0.5) / rate)
    else:
        centers = _centers(window, rate)
        origin = float(window[0])
    seen = whole_bins(anywhere, origin, rate).clip(0, centers.size)
    if not (seen := seen[seen[:, 1] > seen[:, 0]]).size:
        raise InputError(
            f"No whole bin from {origin:g} to {origin + centers.size / rate:g} s was observed. The "
            f"units were observed between {span[0]:g} and {span[1]:g} s. Change window or rate."
        )
    gaps = np.concatenate([[0], seen.ravel(), [centers.size]]).reshape(-1, 2).tolist()
    marks = Marks(centers.size, tuple(Span(a, b, Mark.NOT_RECORDED) for a, b in gaps))
    limits = np.array([0, centers.size])
    return _Rows((), np.array(origin), limits, centers, marks.coords(centers), np.empty((0, 2)))


def _around_events(
    events: Events, anywhere: Floats, window: tuple[float, float] | None, overlap: str, rate: float
) -> _Rows:
    """Lay a row from each onset."""
    log = read_log(events, labels=["sequence"], counts=["repetition", "heard_duration"])
    table, bad, joins = trials_and_marked_times(log)
    presented = "sequence" in table.frame
    table = checked_trials(table, text=["sequence"] if presented else [])
    onsets = table.frame["onset"].to_numpy()
    span = _default_span(table, rate, presented=presented) if window is None else window
    centers = _centers(span, rate, onsets.size)
    first, last = anywhere.ravel()[[0, -1]]
    check_inside(table, centers, TimeAxis.spanning(first, last, rate), _IF_GUESSED)

    origins, limits = onsets + span[0], np.tile([0, centers.size], (onsets.size, 1))
    if presented and overlap == "mask":
        limits = own_span(table, centers)
    elif not presented and window is None:
        limits[:, 1] = np.floor(durations(table) * rate + ON_SAMPLE)
    edges = np.concatenate([[-np.inf], joins, [np.inf]])
    for row, part in enumerate(np.searchsorted(joins, onsets, side="right") if joins.size else ()):
        own = whole_bins(edges[None, part : part + 2], origins[row], rate)[0]
        limits[row] = own.clip(*limits[row])

    if not presented:
        coords = trial_coords(table.frame, {"unit", "time", "spike_count"})
        return _Rows(("trial",), origins, limits, centers, coords, united(bad))
    places, coords = arranged(table)
    limits = limits[places] * (places >= 0)[..., None]
    return _Rows(("sequence", "repetition"), origins[places], limits, centers, coords, united(bad))


def _default_span(table: Table, rate: float, *, presented: bool) -> tuple[float, float]:
    before, after = default_window(table)
    if not presented:
        return 0.0, float(durations(table).max())
    # Each onset is the edge of a bin.
    return math.floor(before * rate + ON_SAMPLE) / rate, after


def _bad_seconds(rows: _Rows) -> float:
    """Return how much of the rows the event table marks as bad."""
    ends = rows.origins.reshape(-1, 1) + rows.limits.reshape(-1, 2) / rows.centers.rate
    return float(sum(np.diff(ends.clip(*interval)).sum() for interval in rows.bad))


def _unit_coords(trains: Trains, rows: _Rows) -> dict[Hashable, xr.Variable]:
    names = [as_text(label) for label in trains.labels]
    if twice := set(pd.Index(names)[pd.Index(names).duplicated()]):
        raise InputError(f"The units {listing(twice)} occur as numbers and as text. Use one kind.")
    numbered = all(isinstance(label, int | np.integer) for label in trains.labels)
    coords: dict[Hashable, xr.Variable] = {
        "unit": xr.Variable("unit", trains.labels) if numbered else text_labels("unit", names)
    }
    for header, column in trains.metadata.items():
        name = free_name(header, {*_RESERVED, *rows.coords, *coords}, "unit")
        coords[name] = xr.Variable("unit", storable(column))
    return coords
