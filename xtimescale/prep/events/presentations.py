"""Cutting a recording into the repetitions of each sequence."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xtimescale._core.alignment import natural_key
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_trigger
from xtimescale._core.errors import InputError, warn
from xtimescale._core.leaving_out import count_attribute
from xtimescale._core.options import check_choice
from xtimescale._core.results import TIME, text_labels
from xtimescale._core.tables import Table, TableSource
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.prep.events.aborted import stop_times
from xtimescale.prep.events.event_tables import (
    check_inside,
    durations,
    event_attributes,
    placed_onsets,
    read_events,
    refuse_names,
    refuse_rows,
    window_samples,
)
from xtimescale.prep.events.marked_events import bad_samples, cut_provenance, own_parts
from xtimescale.prep.events.windows import Windows, cut, kept_coords

# The samples through which the polynomial passes, counted from the last one before the point.
_NODES = np.arange(-3, 5)
# The paper's baseline, and the longest lag that TCI reads by default, in seconds.
_BEFORE, _AFTER = 0.5, 3.0
_GRID = ("sequence", "repetition")


def sequences(
    recording: xr.DataArray,
    events: TableSource,
    *,
    window: tuple[float, float] | None = None,
    overlap: Literal["mask", "keep"] = "mask",
) -> xr.DataArray:
    """Cut a recording into (..., sequence, repetition, time), with time 0 at each exact onset.

    Values between samples come from the polynomial through the eight nearest, or from the line
    through two beside a gap. An onset on a sample gives the samples themselves, and a trigger
    channel its nearest ones. Spike counts keep their bins; `bin_spikes` can cut them exactly.

    Parameters
    ----------
    recording
        Dims (..., time). A band envelope, or another signal that is smooth between samples.
    events
        A DataFrame or table file with a row per presentation: `onset` in seconds on the
        recording's time coordinate, `sequence`, and optionally `duration` and `repetition`.
        Without the last, repetitions count from 0 in playing order.
    window
        Seconds from each onset, both ends included. By default from -0.5 s to 3 s after the
        longest `duration`.
    overlap
        "mask" puts NaN from the next onset on, and before the end of the previous presentation
        (before its onset, without `duration`). It also masks the rest of an aborted presentation:
        one whose `duration`, or `heard_duration` from `measure_onsets`, is more than 8% and 0.25 s
        shorter than in the others of its sequence. "keep" leaves all of this in.

    Returns
    -------
    DataArray
        With NaN for repetitions that were not played, in bad spans, and beyond a join or an end
        of the recording. `onset` (sequence, repetition) says where each was cut.

    Notes
    -----
    After a lazy filter, or above 256 MB, the presentations are cut in playing order to keep memory
    flat, so selecting one also computes those before it.

    Examples
    --------
    >>> import pandas as pd
    >>> time = np.arange(1000) / 100
    >>> ramp = xr.DataArray(time, dims="time", coords={"time": time})
    >>> events = pd.DataFrame({"onset": [1.004, 4.0, 7.0], "sequence": ["b", "a", "b"]})
    >>> sequences(ramp, events, window=(-0.5, 2)).sel(time=0).values.round(6).tolist()
    [[4.0, nan], [1.004, 7.0]]
    """
    require_signal(recording, ["time"], "the recording")
    refuse_names(recording, ["sequence", "repetition", "onset"])
    check_choice("overlap", overlap, ("mask", "keep"))
    axis = time_axis(recording)
    counts = ["repetition", "heard_duration"]
    table, marks = read_events(events, recording, text=["sequence"], counts=counts)
    window = default_window(table) if window is None else window
    first, times = window_samples(window, axis)
    check_inside(table, times, axis)
    rows, grid_coords = arranged(table)

    onsets, played = table.frame["onset"].to_numpy(), rows.ravel() >= 0
    positions, times = placed_onsets(recording, axis, onsets[rows.ravel()], times)
    whole = np.floor(positions + ON_SAMPLE)
    starts = whole.astype(np.int64) + first + _NODES[0]
    windows = Windows(starts, times.size + _NODES.size - 1, played, own_parts(marks, positions))
    wide = cut(marks.blank(recording).variable, windows, "sequence", per_chunk=1, shuffled=True)
    limits = (
        own_span(table, times) if overlap == "mask" else np.tile([0, times.size], (len(onsets), 1))
    )
    plan = np.column_stack([positions - whole, limits[rows.ravel()]]).astype(np.float64)
    own = starts[:, None] - _NODES[0] + limits[rows.ravel()]
    own = own.clip(*np.hsplit(windows.read(axis.size), 2))
    bad = bad_samples(marks, recording, own[played]).sum()
    if wide.chunks is None:
        values = _shift(wide.values, plan)
    else:
        import dask.array

        axes = tuple(range(wide.ndim))
        values = dask.array.blockwise(
            _shift,
            axes,
            *(wide.data, axes, dask.array.from_array(plan, chunks=(1, -1)), (0, wide.ndim)),
            adjust_chunks={axes[-1]: times.size},
            concatenate=True,
            meta=np.empty((0,) * wide.ndim, wide.dtype),
        )

    if (triggers := is_trigger(recording)).any():
        values = _with_codes(wide, values, triggers, plan[:, 0])

    coords = kept_coords(recording, without="time") | grid_coords
    coords["time"] = TIME.of(times.values)
    parameters = {"window": [times.start, times.stop], "overlap": overlap}
    result = xr.DataArray(
        values.reshape(rows.shape + values.shape[1:]),
        dims=(*_GRID, *wide.dims[1:]),
        coords=coords,
        attrs={
            **cut_provenance(recording, "prep.sequences", parameters),
            **count_attribute(bad / axis.rate),
        },
    )
    result.name = recording.name
    order: list[Hashable] = list(recording.dims)
    at = order.index("time")
    return result.transpose(*order[:at], *_GRID, *order[at:])


def default_window(table: Table) -> tuple[float, float]:
    """Return the seconds around each onset that TCI reads by default."""
    if not durations(table).all():
        raise InputError(
            f"Not every event in {table.name} has a duration, so a window is needed. For "
            "sequences of 20 s, pass window=(-0.5, 23)."
        )
    return -_BEFORE, float(durations(table).max()) + _AFTER


def arranged(table: Table) -> tuple[Integers, dict[Hashable, xr.Variable]]:
    """Return the table's row for each (sequence, repetition), or -1, and their coordinates."""
    frame = table.frame
    refuse_rows(table, frame["onset"].duplicated().to_numpy(), "has the onset of an earlier row")
    if "repetition" in frame:
        numbers = frame["repetition"].to_numpy()
        whole = np.isfinite(numbers) & (numbers == np.round(numbers))
        refuse_rows(table, ~whole, "has no whole number as its repetition")
        repeated = frame.duplicated(["sequence", "repetition"]).to_numpy()
        refuse_rows(table, repeated, "has the sequence and repetition of an earlier row")
    else:
        numbers = frame.groupby("sequence")["onset"].rank().to_numpy() - 1
    repetitions, columns = np.unique(numbers.astype(np.int64), return_inverse=True)
    labels = sorted(set(frame["sequence"]), key=natural_key)
    position = {label: index for index, label in enumerate(labels)}
    rows = np.full((len(labels), repetitions.size), -1)
    rows[[position[label] for label in frame["sequence"]], columns] = np.arange(len(frame))
    onsets = np.where(rows >= 0, frame["onset"].to_numpy()[rows], np.nan)
    return rows, {
        "sequence": text_labels("sequence", labels),
        "repetition": xr.Variable("repetition", repetitions),
        "onset": xr.Variable(_GRID, onsets, event_attributes("onset")),
    }


def own_span(table: Table, times: TimeAxis) -> Integers:
    """Return, for each row, the first and stop samples that belong to its presentation alone."""
    order = np.argsort(table.frame["onset"].to_numpy())
    onsets, lengths = table.frame["onset"].to_numpy()[order], durations(table)[order]
    stops = stop_times(table.frame)[order]
    lengths, until = np.where(np.isfinite(stops), stops, lengths), np.diff(onsets, append=np.inf)
    since = np.minimum(np.append(-np.inf, (lengths - until)[:-1]), 0)
    # Pulses that were counted twice, or rows that are not presentations, show up like this.
    if (early := until < np.where(lengths > 0, 0.99 * lengths, times.stop / 2)).any():
        at = int(early.argmax())
        warn(
            f"In {table.name}, {early.sum()} presentations are cut short by the next, such as "
            f"{table.row(int(order[at]))} after {until[at]:g} s. The rest of each is NaN. Check "
            "the onsets, or pass overlap='keep'."
        )
    limits = np.empty((order.size, 2), dtype=np.int64)
    edges = np.column_stack([since, np.minimum(until, stops)]) - ON_SAMPLE / times.rate
    limits[order] = np.searchsorted(times.values, edges)
    return limits


def _with_codes(wide: xr.Variable, values: Any, triggers: xr.Variable, fractions: Floats) -> Any:
    """Give trigger channels their nearest sample in place of what lies between two."""
    shifted = xr.Variable(wide.dims, values)
    early, late = (
        wide.isel(time=slice(at - _NODES[0], None))[..., : values.shape[-1]] for at in (0, 1)
    )
    nearest = early.where(xr.Variable("sequence", fractions <= 0.5), late)
    return shifted.where(~triggers | shifted.isnull(), nearest).transpose(*wide.dims).data


def _shift(wide: Array, plan: Floats) -> Array:
    """Read (window, ..., time) between its samples. `plan` holds fraction, first and stop."""
    size = wide.shape[-1] - _NODES.size + 1
    result = np.full((*wide.shape[:-1], size), np.nan, wide.dtype)
    for samples, target, (fraction, first, stop) in zip(wide, result, plan, strict=True):
        own = slice(int(first), int(stop))
        target[..., own] = _interpolate(samples.astype(np.float64), fraction, size)[..., own]
    return result


def _interpolate(samples: Floats, fraction: float, size: int) -> Floats:
    at = {node: samples[..., index : index + size] for index, node in enumerate(_NODES.tolist())}
    if fraction < ON_SAMPLE:
        return at[0]
    curve = np.zeros(at[0].shape)
    with np.errstate(invalid="ignore"):
        for node, values in at.items():
            others = _NODES[node != _NODES]
            curve += np.prod((fraction - others) / (node - others)) * values
        return np.where(np.isfinite(curve), curve, (1 - fraction) * at[0] + fraction * at[1])
