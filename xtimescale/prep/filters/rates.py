"""Changing the sampling rate."""

import math
from fractions import Fraction
from functools import partial
from typing import Literal, get_args

import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.memory import require_memory
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.filters.streaming import Filter, filter_time

ResampleMethod = Literal["polyphase", "decimate"]


def resample(
    data: xr.DataArray, rate: float, *, method: ResampleMethod = "polyphase"
) -> xr.DataArray:
    """Change the sampling rate, without aliasing or delay.

    Parameters
    ----------
    data : (time, ...)
        Find triggers first: resampling smears them.
    rate
        The new rate in Hz.
    method
        "polyphase" takes any ratio of rates, with the filter of `scipy.signal.resample_poly`.
        "decimate" divides the rate by a whole number after the Chebyshev filter of
        `scipy.signal.decimate`, as Drennan and Lalor (2019) did with its MATLAB namesake.

    Returns
    -------
    xarray.DataArray
        Starting at the same time, without other coordinates along `time`. Lazy if `data` is.

    Examples
    --------
    >>> import numpy as np
    >>> signal = xr.DataArray(np.ones(512), coords={"time": np.arange(512) / 512})
    >>> resample(signal, 100).time.values[[0, 1, -1]].tolist()
    [0.0, 0.01, 0.99]
    """
    require_signal(data, ("time",), "the signal")
    check_choice("method", method, get_args(ResampleMethod))
    step, output = rate_change(time_axis(data), rate, method)
    return filter_time(data, step, output, "prep.resample", {"rate": rate, "method": method})


def rate_change(time: TimeAxis, rate: float, method: ResampleMethod) -> tuple[Filter, TimeAxis]:
    """Return the filter that takes a time axis to a new rate, and the new axis."""
    rate = check_number("rate", rate, above=True)
    if time.size * rate <= time.rate:
        raise InputError(
            f"rate={rate:g} leaves one sample of a signal of {time.size / time.rate:g} s. Give "
            "the new rate in Hz, not the step between samples."
        )
    ratio = (Fraction(rate) / Fraction(time.rate)).limit_denominator(10**9)
    output = TimeAxis(time.start, rate, math.ceil(time.size * ratio))
    require_memory(16.0 * output.size, f"The time stamps at {rate:g} Hz", "Use a lower rate.")
    if ratio == 1:
        return Filter(partial(_every, 1), 0), output
    if method == "polyphase":
        from xtimescale.prep.filters.polyphase import resampling

        return resampling(ratio), output
    if ratio.numerator != 1:
        raise InputError(
            f"method='decimate' divides the rate by a whole number, and {time.rate:g} / {rate:g} "
            "is none. Use method='polyphase'."
        )
    from scipy.signal import cheby1

    from xtimescale.prep.filters.kernels import recursive

    smoothing = recursive(cheby1(8, 0.05, 0.8 / ratio.denominator, output="sos"))
    return smoothing.then(Filter(partial(_every, ratio.denominator), 0, ratio)), output


def _every(stride: int, rows: Floats, first: int) -> Floats:
    return rows[:, -first % stride :: stride]
