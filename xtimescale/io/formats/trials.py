"""Trials of unequal length as one NaN-padded array."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import labels_of
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_number
from xtimescale._core.results import TIME, provenance
from xtimescale._core.time_axis import TimeAxis


def pad_trials(
    trials: Iterable[ArrayLike] | Mapping[Any, ArrayLike],
    *,
    rate: float,
    dims: Sequence[str] = ("time",),
    start: float = 0.0,
    coords: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Stack trials of unequal length, with NaN after the end of the shorter ones.

    Parameters
    ----------
    trials
        NumPy arrays that differ only in their number of samples. The keys of a mapping become
        the labels of the trials; otherwise they count from 0. Masked values become NaN.
    rate
        The sampling rate in Hz.
    dims
        The names of one trial's axes, such as ("time", "electrode"). Which axis is time is never
        guessed, so trials of more than one axis need it.
    start
        The time of each trial's first sample, in seconds.
    coords
        Further coordinates, as `assign_coords` takes them.

    Returns
    -------
    DataArray
        Dims (trial, time, ...); float32 if all trials are, and float64 otherwise.

    Examples
    --------
    >>> pad_trials([np.ones(3), np.ones(2)], rate=100).values
    array([[ 1.,  1.,  1.],
           [ 1.,  1., nan]])
    """
    rate = check_number("rate", rate, above=True)
    start = check_number("start", start, minimum=-math.inf)
    dims = (dims,) if isinstance(dims, str) else tuple(dims)
    if "time" not in dims or "trial" in dims or len(set(dims)) < len(dims):
        raise InputError(
            f"dims={dims!r} must name each axis of one trial once, with 'time' and without "
            "'trial', as in dims=('time', 'electrode')."
        )
    labelled = _by_label(trials)
    arrays = [_time_first(label, trial, dims) for label, trial in labelled.items()]
    for label, array in zip(labelled, arrays, strict=True):
        if array.shape[1:] != arrays[0].shape[1:]:
            first = next(iter(labelled))
            raise InputError(
                f"Trial {label!r} has the shape {np.shape(labelled[label])} and trial {first!r} "
                f"has {np.shape(labelled[first])}, but only time may differ. Check that "
                f"dims={dims!r} has the order of their axes."
            )
    values = padded(arrays)
    stacked = xr.DataArray(
        values,
        dims=("trial", "time", *(dim for dim in dims if dim != "time")),
        coords={
            "trial": list(labelled),
            "time": TIME.of(TimeAxis(start, rate, values.shape[1]).values),
        },
        attrs=provenance("pad_trials", {"rate": rate, "start": start}),
    )
    try:
        stacked = stacked.assign_coords(coords or {})
    except ValueError as error:
        raise InputError(f"coords do not fit trials of {dict(stacked.sizes)}: {error}") from None
    labels_of(stacked, "trial")
    return stacked.assign_coords(carried_coords(stacked, stacked.dims))


def padded(arrays: Sequence[Array]) -> Floats:
    """Stack arrays that differ along their first axis, filling up with NaN."""
    dtype = np.dtype("f4" if all(array.dtype == np.float32 for array in arrays) else "f8")
    shape = (len(arrays), max(map(len, arrays)), *arrays[0].shape[1:])
    require_memory(
        math.prod(shape) * dtype.itemsize, f"A padded array of shape {shape}", "Take fewer at once."
    )
    values = np.full(shape, np.nan, dtype)
    for row, array in zip(values, arrays, strict=True):
        row[: len(array)] = array
    return values


def _by_label(trials: object) -> dict[Hashable, Any]:
    one_array = isinstance(trials, np.ndarray) and trials.dtype != object
    if one_array or isinstance(trials, str | xr.DataArray) or not isinstance(trials, Iterable):
        raise InputError(
            f"trials is one {type(trials).__name__}, and a list of arrays is needed. If its first "
            "axis runs over trials, pass list(trials); if it is one trial, pass [trials]."
        )
    labelled = dict(trials) if isinstance(trials, Mapping) else dict(enumerate(trials))
    if not labelled:
        raise InputError("There are no trials. Give a list of one or more arrays.")
    return labelled


def _time_first(label: Hashable, trial: Any, dims: tuple[str, ...]) -> Array:
    if isinstance(trial, xr.DataArray | pd.DataFrame):
        raise InputError(
            f"Trial {label!r} is a {type(trial).__name__}, whose labels would be ignored. Pass "
            "its .values, or match by label with xr.concat(trials, 'trial', join='outer')."
        )
    array: Array = np.asanyarray(trial)
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"Trial {label!r} holds {array.dtype} values, and real numbers are needed. Flatten a "
            "MATLAB cell array with .ravel(), or convert each trial with .astype(float)."
        )
    if array.ndim != len(dims):
        raise InputError(
            f"Trial {label!r} has the shape {array.shape}, and dims={dims!r}. Name each of its "
            "axes in order, as in dims=('time', 'electrode') or dims=('electrode', 'time')."
        )
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(array), np.nan, array.data)
    return np.moveaxis(array, dims.index("time"), 0)
