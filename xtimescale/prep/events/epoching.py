"""Cutting a recording into epochs, around events or at regular steps."""

from enum import IntEnum
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_trigger, marks_of
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.leaving_out import count_attribute
from xtimescale._core.marks import Marks
from xtimescale._core.options import check_choice, check_interval, check_number
from xtimescale._core.results import TIME, Variable, flag_attributes
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.events.baselines import Baseline, baseline_samples, finite_mean
from xtimescale.prep.events.event_tables import (
    Events,
    check_inside,
    durations,
    placed_onsets,
    read_events,
    refuse_names,
    trial_coords,
    window_samples,
)
from xtimescale.prep.events.marked_events import bad_samples, cut_provenance, own_parts
from xtimescale.prep.events.windows import Windows, cut, kept_coords
from xtimescale.prep.spatial import layout

# Onsets in tables are rounded, so edges closer than this many seconds are the same.
_TOUCHING = 1e-9


class _EpochStatus(IntEnum):
    """Values of `epoch_status`. Stored results hold these numbers: never reuse one."""

    OK = 0
    INCOMPLETE = 1
    OVERLAP = 2
    AMPLITUDE = 3
    BAD_SPAN = 4
    JOIN = 5


_EPOCH_STATUS = Variable(
    "why an epoch has missing values", dtype=np.int8, attrs=flag_attributes(_EpochStatus)
)


def epochs(
    recording: xr.DataArray,
    events: Events,
    *,
    window: tuple[float, float] = (-1.0, 2.0),
    baseline: Baseline | None = None,
    reject_overlap: bool | tuple[float, float] = False,
    max_amplitude: float | None = None,
    reject_by: Literal["trial", "electrode"] = "trial",
) -> xr.DataArray:
    """Cut a recording into (trial, ..., time) around the sample nearest to each event.

    No event is dropped: what is rejected, marked as bad, beyond a join or off the recording is NaN.
    Rows that mark bad spans or joins are obeyed, and are no trials. Cusinato et al. (2023) kept
    epochs without another sound within 5 s, which is `reject_overlap=(-5, 5)`.

    Parameters
    ----------
    recording
        Dims (..., time).
    events
        A DataFrame or table file with the column `onset`, or the onsets alone, in seconds on the
        recording's time coordinate. Trials keep this order. The coordinates of a DataArray of
        onsets count as columns, and its `units` are converted.
    window
        Seconds from each event. Both ends are rounded to samples and included.
    baseline
        Subtract the mean over these seconds from each epoch. None is that end of the window.
    reject_overlap
        Reject epochs with another event inside the window, or inside the (start, stop) given
        here. An event lasts for its `duration`, if the table has one.
    max_amplitude
        Reject epochs whose peak-to-peak amplitude is larger, in the units of the data.
    reject_by
        "trial" rejects all electrodes if any exceeds `max_amplitude` that is not marked as bad.
        "electrode" rejects only those that exceed it.

    Returns
    -------
    DataArray
        With the table's columns as coordinates on `trial`, and `epoch_status`: 0 ok, 1 runs off
        the recording, 2 rejected for overlap, 3 rejected for amplitude, 4 holds a bad span, 5
        reaches past a join.

    Notes
    -----
    A column whose name is taken gets the prefix ``event_``. A row "bad" or "badge" is a mark only
    where the recording has one at that time, and "bad_outcome" is a condition if another label
    begins with ``good_``. Spike counts keep their bins, so an onset may move by half a bin.

    Examples
    --------
    >>> time = np.arange(100) / 10
    >>> ramp = xr.DataArray(time, dims="time", coords={"time": time})
    >>> cut = epochs(ramp, [0.0, 5.0], window=(-0.1, 0.1))
    >>> cut.values.tolist(), cut["epoch_status"].values.tolist()
    ([[nan, 0.0, 0.1], [4.9, 5.0, 5.1]], [1, 0])
    """
    axis = _check(recording, max_amplitude, reject_by)
    table, marks = read_events(events, recording)
    first, times = window_samples(window, axis)
    if times.size > axis.size:
        raise InputError(
            f"window=({times.start:g}, {times.stop:g}) is longer than the recording, which lasts "
            f"{axis.size / axis.rate:g} s. Give a shorter one, in seconds."
        )
    check_inside(table, times, axis)
    onsets = table.frame["onset"].to_numpy()
    crowded, span = np.zeros(onsets.size, dtype=bool), None
    if reject_overlap is not False:
        given = window if reject_overlap is True else reject_overlap
        span = check_interval("reject_overlap", given)
        crowded = _overlapping(onsets, durations(table), span)
        if crowded.all():
            warn(
                f"Every event has another between {span[0]:g} and {span[1]:g} s from it, so all "
                "epochs are NaN. Pass a shorter span as reject_overlap=(start, stop)."
            )
    positions, times = placed_onsets(recording, axis, onsets, times)
    starts = np.round(positions).astype(np.int64) + first
    windows = Windows(starts, times.size, ~crowded, own_parts(marks, positions))
    result = _cut(recording, marks, table.frame, windows, times, baseline, max_amplitude, reject_by)
    parameters = {
        "window": [times.start, times.stop],
        "baseline": baseline,
        "reject_overlap": span,
        "max_amplitude": max_amplitude,
        "reject_by": reject_by,
    }
    return result.assign_attrs(cut_provenance(recording, "prep.epochs", parameters))


def fixed_epochs(
    recording: xr.DataArray,
    *,
    epoch_length: float = 1.0,
    step: float | None = None,
    max_amplitude: float | None = None,
    reject_by: Literal["trial", "electrode"] = "trial",
) -> xr.DataArray:
    """Cut a continuous recording into (trial, ..., time), in epochs of one length.

    Parameters
    ----------
    recording
        Dims (..., time). What is left after the last whole epoch is not used. Bad spans are NaN,
        and so is an epoch with a join inside it.
    epoch_length
        The seconds in an epoch, rounded to samples.
    step
        The seconds from the start of one epoch to that of the next. By default each starts where
        the last one ends. Each start is rounded to a sample, so the rounding does not add up.
    max_amplitude, reject_by
        As in `epochs`.

    Returns
    -------
    DataArray
        With `time` from 0, and `onset` and `epoch_status` on `trial`.

    Examples
    --------
    >>> rest = xr.DataArray(np.zeros(45), dims="time", coords={"time": np.arange(45) / 10})
    >>> fixed_epochs(rest, epoch_length=2, step=1)["onset"].values.tolist()
    [0.0, 1.0, 2.0]
    """
    axis = _check(recording, max_amplitude, reject_by)
    size = round(check_number("epoch_length", epoch_length, above=True) * axis.rate)
    if not 1 <= size <= axis.size:
        raise InputError(
            f"epoch_length={epoch_length:g} must be between one sample and the whole recording: "
            f"{1 / axis.rate:g} to {axis.size / axis.rate:g} s."
        )
    starts = axis.starts(size, step, "step")
    frame = pd.DataFrame({"onset": (axis.start * axis.rate + starts) / axis.rate})
    times, marks = TimeAxis(0.0, axis.rate, size), Marks.of(recording)
    bounds = own_parts(marks, starts.astype(float))
    # A fragment would count in an average as much as a whole epoch.
    bounds = np.where(starts[:, None] + size > bounds[:, 1:], starts[:, None], bounds)
    windows = Windows(starts, size, np.ones(starts.size, dtype=bool), bounds)
    result = _cut(recording, marks, frame, windows, times, None, max_amplitude, reject_by)
    parameters = {
        "epoch_length": size / axis.rate,
        "step": size / axis.rate if step is None else float(step),
        "max_amplitude": max_amplitude,
        "reject_by": reject_by,
    }
    return result.assign_attrs(cut_provenance(recording, "prep.fixed_epochs", parameters))


def _check(recording: xr.DataArray, max_amplitude: float | None, reject_by: str) -> TimeAxis:
    require_signal(recording, ["time"], "the recording")
    refuse_names(recording, ["trial", "epoch_status"])
    if max_amplitude is not None:
        check_number("max_amplitude", max_amplitude, above=True)
    check_choice("reject_by", reject_by, ("trial", "electrode"))
    return time_axis(recording)


def _overlapping(onsets: Floats, lengths: Floats, span: tuple[float, float]) -> Booleans:
    """Mark events with any part of another inside `span` around them, both ends included."""
    start, stop = span[0] - _TOUCHING, span[1] + _TOUCHING
    begun = np.searchsorted(np.sort(onsets), onsets + stop, side="right")
    over = np.searchsorted(np.sort(onsets + lengths), onsets + start, side="left")
    itself = (stop >= 0) & (lengths >= start)
    crowded: Booleans = begun - over - itself > 0
    return crowded


def _cut(
    recording: xr.DataArray,
    marks: Marks,
    frame: pd.DataFrame,
    windows: Windows,
    times: TimeAxis,
    baseline: Baseline | None,
    max_amplitude: float | None,
    reject_by: str,
) -> xr.DataArray:
    quiet = None if baseline is None else baseline_samples(baseline, times)
    values, starts = cut(marks.blank(recording).variable, windows, "trial"), windows.starts
    read = windows.read(marks.size)
    bad = bad_samples(marks, recording, read) * windows.wanted
    causes = {
        _EpochStatus.OVERLAP: ~windows.wanted,
        _EpochStatus.BAD_SPAN: bad > 0,
        _EpochStatus.INCOMPLETE: (starts < 0) | (starts + times.size > marks.size),
        _EpochStatus.JOIN: read[:, 1] - read[:, 0] < times.size,
    }
    status = xr.Variable("trial", np.select(list(causes.values()), list(causes)))
    if max_amplitude is not None:
        large = _too_large(values, recording, max_amplitude, reject_by)
        if large.chunks is None and large.values.all():
            warn(
                f"Every epoch exceeds max_amplitude={max_amplitude:g}, so all are NaN. Give it in "
                "the units of the data, and mark noisy channels as bad first."
            )
        values = values.where(~large)
        status = (~large * status + large * int(_EpochStatus.AMPLITUDE)).transpose(*large.dims)
    if quiet is not None:
        level = finite_mean(values.isel(time=quiet), ["time"])
        level = level.where(~is_trigger(recording), 0)
        values = (values - level).astype(values.dtype)

    coords = kept_coords(recording, without="time")
    coords["time"] = TIME.of(times.values)
    coords["epoch_status"] = xr.Variable(
        status.dims, status.data.astype(np.int8), _EPOCH_STATUS.attributes()
    )
    coords |= trial_coords(frame, {*coords, *recording.dims, recording.name})
    result = xr.DataArray(values.transpose("trial", *recording.dims), coords=coords)
    result.name = recording.name
    return result.assign_attrs(count_attribute(bad.sum() / times.rate))


def _too_large(epochs: xr.Variable, recording: xr.DataArray, limit: float, by: str) -> xr.Variable:
    """Mark where the peak-to-peak amplitude exceeds `limit`, per trial or also per electrode."""
    highest = epochs.fillna(-np.inf).max("time", skipna=False)
    lowest = epochs.fillna(np.inf).min("time", skipna=False)
    exceeds: xr.Variable = (highest > lowest + limit) | (highest == np.inf) | (lowest == -np.inf)
    if "electrode" not in epochs.dims:
        if by == "trial" and epochs.ndim > 2:
            raise InputError(
                "Rejecting whole trials needs the dim 'electrode'. Use .rename to give the "
                "channels that name, or judge each alone with reject_by='electrode'."
            )
        return exceeds
    # One limit cannot suit volts, teslas and marker codes at once.
    judged = xr.Variable("electrode", layout.is_neural(recording))
    if not judged.any():
        judged = ~is_trigger(recording)
    exceeds = exceeds & judged
    if by == "trial":
        if "bad" in recording.coords:
            # Marks can differ along another dim, such as `subject`.
            marks = recording["bad"].variable
            good = ~marks_of(label_values(marks))
            exceeds = exceeds & xr.Variable(marks.dims, good)
        exceeds = exceeds.any("electrode")
    return exceeds
