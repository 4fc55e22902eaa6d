"""Counting spikes in rows of even bins, a chunk at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.graphs import constant


def lazy_counts(
    times: Sequence[Floats],
    observed: Sequence[Floats],
    origins: Floats,
    limits: Integers,
    rate: float,
    chunks: tuple[tuple[int, ...], ...],
) -> Any:
    """Return float32 counts (unit, ..., bin), with NaN in bins that were not wholly observed.

    Parameters
    ----------
    times, observed
        Each unit's sorted spikes, and its intervals (interval, 2).
    origins : (...)
        The left edge of each row's first bin, in seconds.
    limits : (..., 2)
        The first and stop bin of each row, outside which it is NaN.
    chunks
        Of the result. The dims of `origins` must be whole.
    """
    import dask.array

    plan = constant((tuple(times), tuple(observed), origins, limits, rate))
    meta = np.empty((0,) * len(chunks), np.float32)
    return dask.array.map_blocks(_count_spikes, plan, chunks=chunks, dtype=meta.dtype, meta=meta)


def whole_bins(intervals: Floats, origin: float, rate: float) -> Integers:
    """Return the first and stop bin that lie wholly within each interval."""
    positions = np.clip((intervals - origin) * rate, -1e15, 1e15)
    slack = _slack(np.where(np.isfinite(intervals), intervals, 0), origin) * rate
    ends = np.ceil(positions - slack)[:, 0], np.floor(positions + slack)[:, 1]
    return np.column_stack(ends).astype(np.int64)


def _slack(times: Floats, origins: Floats | float) -> Floats:
    """Return how far before an edge a time is still on it: 0.145 * 200 is 28.999999999999996."""
    slack: Floats = 5e-10 + 2 * np.finfo(float).eps * np.maximum(abs(times), np.abs(origins))
    return slack


def _count_spikes(plan: Any, block_info: Mapping[int | None, Any]) -> Floats:
    times, observed, origins, limits, rate = plan
    units, *_, (first, stop) = block_info[None]["array-location"]
    counts = np.empty((units[1] - units[0], origins.size, stop - first), np.float32)
    rows, own = origins.ravel(), limits.reshape(-1, 2).clip(first, stop)
    for target, unit in zip(counts, range(*units), strict=True):
        target[:] = _histogram(times[unit], rows, rate, first, stop)
        _blank(target, observed[unit], rows, own, rate, first)
    return counts.reshape(block_info[None]["chunk-shape"])


def _histogram(times: Floats, origins: Floats, rate: float, first: int, stop: int) -> Integers:
    """Count bins `first` to `stop` of each row. A spike's bin does not depend on the chunk."""
    low, high = (np.searchsorted(times, origins + end / rate) for end in (first - 1, stop + 1))
    row = np.repeat(np.arange(origins.size), high - low)
    near = times[np.arange(row.size) + (high - np.cumsum(high - low))[row]]
    bins = np.floor((near - origins[row] + _slack(near, origins[row])) * rate).astype(np.int64)
    inside, size = (bins >= first) & (bins < stop), stop - first
    places = (row * size + bins - first)[inside]
    return np.bincount(places, minlength=origins.size * size).reshape(origins.size, size)


def _blank(
    counts: Floats, intervals: Floats, origins: Floats, limits: Integers, rate: float, first: int
) -> None:
    """Put NaN outside the intervals and the limits of each row, whose bins start at `first`."""
    starts, stops = (origins[:, None] + limits / rate).T
    low = np.searchsorted(intervals[:, 1], starts, side="right")
    high = np.searchsorted(intervals[:, 0], stops)
    # Most rows lie within one interval, and there may be thousands.
    around = np.append(intervals, [[np.inf, -np.inf]], axis=0)[low]
    whole = (around[:, 0] <= starts) & (stops <= around[:, 1])
    whole &= limits[:, 1] - limits[:, 0] == counts.shape[1]
    for row in np.flatnonzero(~whole):
        unseen = np.ones(counts.shape[1], dtype=bool)
        seen = whole_bins(intervals[low[row] : high[row]], origins[row], rate)
        for start, stop in (seen.clip(*limits[row]) - first).tolist():
            unseen[start:stop] = False
        counts[row, unseen] = np.nan
