"""From labelled arrays to MNE's objects."""

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.electrodes import is_trigger
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.marks import has_marks
from xtimescale._core.time_axis import TimeAxis, seconds, time_axis
from xtimescale.io.mne.annotations import mne_annotations, placed_annotations
from xtimescale.io.mne.channels import mne_channels
from xtimescale.io.mne.info import mne_info
from xtimescale.io.mne.origin import is_event_related, origin, steps
from xtimescale.io.mne.outward_marks import agreeing
from xtimescale.io.mne.sources import source_estimate
from xtimescale.io.mne.trials import epochs_arguments
from xtimescale.io.mne.triggers import were_scaled

# In samples. FIF files hold an average's first time in single precision.
_ON_GRID = 1e-3


def to_mne(data: xr.DataArray) -> Any:
    """Convert a labelled array to the MNE object that its dims and coordinates describe.

    Coordinates decide. Attributes only supply what they cannot say, such as the date of
    measurement, the head shape and the projectors.

    Parameters
    ----------
    data
        (electrode, time), (trial, electrode, time) or (source, time), in any order. A lazy array
        is computed. Values in units such as "uV" are converted to SI, and trigger codes are not.

    Returns
    -------
    mne.io.RawArray, mne.EpochsArray, mne.EvokedArray or a source estimate
        `Epochs` with `trial`; a source estimate with `source`; `Evoked` with a coordinate `nave`
        or for an average of epochs; otherwise `Raw`. It shares no memory with the array.

    Notes
    -----
    Without `channel_type`, volts are "eeg" and all else is "misc". A `Raw` gets annotations for
    what `bad_span` and `recording_part` say, and MNE then rejects all channels in a span. An event
    that MNE would take for a mark, such as "badge", becomes "unmarked/badge". A start that is no
    whole number of samples from time 0 is rounded, with a warning. Events past sample 2**31 - 1 are
    counted from the second before the first, and the metadata keep `onset`.

    Projectors are not applied again, and are dropped after any `prep` step but `notch`, `bandpass`,
    `resample` and cutting epochs. `highpass` and `lowpass` follow the `prep` filters. Your own
    arithmetic is not tracked.

    Examples
    --------
    >>> coords = {"electrode": ["A1", "A2"], "time": 2 + np.arange(300) / 100}
    >>> raw = to_mne(xr.DataArray(np.zeros((2, 300)), coords, attrs={"units": "V"}))
    >>> raw.ch_names, raw.first_samp, raw.info["sfreq"]
    (['A1', 'A2'], 200, 100.0)
    """
    import mne

    data, dims = _arranged(data)
    record = origin(data)
    axis = _axis(data, record)
    require_memory(16.0 * data.size, "An MNE object of this array", "Select or resample it first.")
    if "source" in dims:
        return source_estimate(data, axis, record)

    with mne.use_log_level("error"):
        channels = mne_channels(data)
        info = mne_info(data, channels, axis.rate)
        trials, zero = epochs_arguments(data, record, axis.rate) if "trial" in dims else (None, 0)
        if zero and info["meas_date"]:
            info.set_meas_date(info["meas_date"] + datetime.timedelta(seconds=zero))
        values = _in_si(data, channels.factors)
        # The constructors round both ends to samples, which can lose one. The rest comes below.
        tmin = round(axis.start * axis.rate) / axis.rate
        if trials is not None:
            # Projectors are not applied again: the values are to stay as they are.
            result = mne.EpochsArray(
                values, info, tmin=tmin, proj=False, on_missing="ignore", **trials
            )
            marks = mne_annotations(placed_annotations(data), offset=zero)
            result.set_annotations(_dated(marks, info), on_missing="ignore")
        elif is_event_related(data):
            result = mne.EvokedArray(values, info, tmin=tmin, **_average(data))
        else:
            return _raw(data, values, info, axis)
        if abs(result.times[0] - axis.start) * axis.rate > 1e-9:
            result.shift_time(axis.start, relative=False)
    if record.get("baseline") and not steps(data):
        result.baseline = tuple(record["baseline"])
    return result


def _in_si(data: xr.DataArray, factors: Floats) -> Array:
    """Return a copy of the values in SI units, with trigger codes as they are."""
    stored = data.values
    values: Array = np.multiply(stored, factors[:, np.newaxis], order="C")
    for row in np.flatnonzero(np.broadcast_to(is_trigger(data).values, factors.shape)):
        codes = stored[..., row, :]
        # Whoever multiplies a whole recording by 1e6 has multiplied its codes as well.
        scaled = were_scaled(codes.real, factors[row])
        values[..., row, :] = np.rint(values[..., row, :]) if scaled else codes
    return values


def _arranged(data: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Check the dims and put them in MNE's order, restoring any that `.sel` took away."""
    if not isinstance(data, xr.DataArray) or data.dtype.kind != "c":
        require_signal(data, [], "the array")
    present = {*data.dims, *data.coords}
    if "source" in data.dims or ("source" in present and "electrode" not in present):
        dims = ["source", *["orientation"] * ("orientation" in data.dims), "time"]
    else:
        dims = [*["trial"] * ("trial" in present), "electrode", "time"]
    data = data.expand_dims([dim for dim in dims if dim in data.coords and not data[dim].ndim])
    require_dims(data, dims, "the array")
    if extra := [dim for dim in data.dims if dim not in dims]:
        raise InputError(
            f"MNE has no object for the dims {listing(data.dims)}. Select along {listing(extra)} "
            f"with .isel({extra[0]}=0), average, or stack into 'trial' with .stack(trial=...)."
        )
    return data.transpose(*dims), dims


def _axis(data: xr.DataArray, record: dict[str, Any]) -> TimeAxis:
    known = record.get("info", {}).get("sfreq")
    if data.sizes["time"] == 1 and known:
        return TimeAxis(float(seconds(data, "time")[0]), known, 1)
    axis = time_axis(data)
    # Stamps give a rate such as 600.614990234375 Hz to ten digits or so, and MNE compares exactly.
    if known and math.isclose(axis.rate, known, rel_tol=1e-9):
        return replace(axis, rate=known)
    return axis


def _raw(data: xr.DataArray, values: Array, info: Any, axis: TimeAxis) -> Any:
    import mne

    first = round(axis.start * axis.rate)
    if abs(first - axis.start * axis.rate) > _ON_GRID:
        warn(
            f"A Raw starts a whole number of samples from time 0, so the start at {axis.start:.9g} "
            f"s was moved to {first / axis.rate:.9g} s, and the annotations with it."
        )
    raw = mne.io.RawArray(values, info, first_samp=first)
    table = placed_annotations(data)
    table = agreeing(table, data, axis) if has_marks(data) else table
    return raw.set_annotations(mne_annotations(table, offset=axis.start), on_missing="ignore")


def _dated(marks: Any, info: Any) -> Any:
    """Give annotations the date of their recording, as `Raw` does by itself."""
    import mne

    return marks and mne.Annotations(
        marks.onset,
        marks.duration,
        marks.description,
        info["meas_date"],
        marks.ch_names,
        extras=marks.extras,
    )


def _average(data: xr.DataArray) -> dict[str, Any]:
    """Return the arguments of `mne.EvokedArray` that say what was averaged."""
    scalars = {name: coord.item() for name, coord in data.coords.items() if not coord.ndim}
    return {
        "nave": scalars.get("nave", 1),
        "comment": as_text(scalars.get("condition", scalars.get("label", ""))),
        "kind": scalars.get("statistic", "average"),
    }
