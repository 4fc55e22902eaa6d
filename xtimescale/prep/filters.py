"""Notch and band-pass filters, the envelope of a band, and resampling."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import mains_frequency
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import question_triggers_alone
from xtimescale._core.errors import InputError, warn
from xtimescale._core.filters import designs
from xtimescale._core.filters.rates import ResampleMethod, rate_change
from xtimescale._core.filters.streaming import Filter, filter_time
from xtimescale._core.options import check_choice, check_count, check_number, check_values
from xtimescale._core.time_axis import TimeAxis, time_axis

Band = tuple[float | None, float | None]
BandpassMethod = Literal["fir", "butterworth"]

_LINE_MULTIPLES = np.array([1, 1.5, 2, 3])
_HIGHEST_ORDER = 20


def notch(
    data: xr.DataArray, frequencies: ArrayLike | Literal["auto"] = "auto", *, bandwidth: float = 1.0
) -> xr.DataArray:
    """Remove line noise with second-order IIR notches, applied forward and backward.

    Parameters
    ----------
    data : (time, ...)
    frequencies
        One number is the line frequency in Hz. It is removed with its multiples 1.5, 2 and 3, as in
        Norman-Haignere et al. (2022), as far as they lie below half the sampling rate. Of a list,
        exactly those frequencies are removed. "auto" is the line frequency that the recording
        states, or else 60.
    bandwidth
        The width in Hz between a notch's 3 dB points, for one pass.

    Returns
    -------
    xarray.DataArray
        Like `data`, and lazy if that is.

    Examples
    --------
    >>> time = np.arange(5120) / 512
    >>> hum = xr.DataArray(np.sin(2 * np.pi * 120 * time), coords={"time": time})
    >>> bool(abs(notch(hum, 60).sel(time=slice(3, 7))).max() < 1e-3)
    True
    """
    from xtimescale._core.filters.zero_phase import recursive

    time = _time_of(data)
    if isinstance(frequencies, str) and frequencies == "auto":
        frequencies = mains_frequency(data)
    removed = check_values("frequencies", frequencies, above=True)
    _check_below_nyquist(float(removed[-1]), time)
    if np.ndim(frequencies) == 0:
        removed = removed * _LINE_MULTIPLES[removed * _LINE_MULTIPLES < time.rate / 2]
    if check_number("bandwidth", bandwidth, above=True) >= removed[0]:
        raise InputError(
            f"bandwidth={bandwidth:g} must be less than the {removed[0]:g} Hz removed."
        )
    if time.size / time.rate < 2 / bandwidth:
        warn(
            f"A notch {bandwidth:g} Hz wide takes about {1 / bandwidth:g} s to settle from each "
            f"end, and the signal lasts {time.size / time.rate:g} s. Filter before cutting epochs."
        )
    sections = designs.notches(removed, bandwidth, time.rate)
    parameters = {"frequencies": removed, "bandwidth": bandwidth, "input_rate": time.rate}
    return _filtered(data, recursive(sections), None, "prep.notch", parameters)


def bandpass(
    data: xr.DataArray,
    band: Band = (1.0, 40.0),
    *,
    method: BandpassMethod = "fir",
    order: int | None = None,
) -> xr.DataArray:
    """Keep a band of frequencies, without shifting their phase.

    The default is the filter of Cusinato et al. (2023) and Brodbeck et al. (2018). That of Drennan
    and Lalor (2019) is `bandpass((1, None), method="butterworth", order=1)`.

    Parameters
    ----------
    data : (time, ...)
    band
        The lower and upper edge in Hz. None for one of them gives a low-pass or a high-pass.
    method
        "fir" is MNE's default filter, which passes the edges in full. "butterworth" runs forward
        and backward, and halves the amplitude at the edges.
    order
        Of the Butterworth filter, per edge as in `scipy.signal.butter`. By default 4.

    Returns
    -------
    xarray.DataArray
        Like `data`, and lazy if that is.

    Notes
    -----
    A signal shorter than the FIR filter, or than one period of the lowest edge, is refused. In this
    and the other filters, each chunk reads enough of its neighbours for the filter's response to
    fall to 1e-9, which is recorded as `overlap_samples`. float32 stays float32.

    Examples
    --------
    >>> time = np.arange(2560) / 256
    >>> drifting = xr.DataArray(time + np.sin(2 * np.pi * 10 * time), coords={"time": time})
    >>> round(float(bandpass(drifting, (1, 40)).std()), 1)
    0.7
    """
    from xtimescale._core.filters.zero_phase import convolving, recursive

    time = _time_of(data)
    check_choice("method", method, get_args(BandpassMethod))
    low, high = _checked_band(band, time)
    if method == "butterworth":
        order = 4 if order is None else order
        step = recursive(_butterworth(order, low, high, time))
    elif order is not None:
        raise InputError(f"order={order!r} needs method='butterworth'. The FIR sets its own.")
    else:
        taps = designs.fir(low, high, time.rate)
        if taps.size > time.size:
            raise InputError(
                f"The FIR filter for {band} Hz is {taps.size / time.rate:.3g} s long, and the "
                f"signal {time.size / time.rate:.3g} s. Filter before cutting epochs, raise the "
                "lower edge, or use method='butterworth'."
            )
        step = convolving(taps)
    parameters = {"band": [low, high], "method": method, "order": order, "input_rate": time.rate}
    return _filtered(data, step, None, "prep.bandpass", parameters)


def band_envelope(
    data: xr.DataArray,
    band: tuple[float, float] = (70.0, 140.0),
    *,
    rate: float | None = 100.0,
    order: int = 3,
) -> xr.DataArray:
    """Measure the amplitude in a band: Butterworth filter, Hilbert envelope, resampling.

    The defaults give the broadband gamma of Norman-Haignere et al. (2022).

    Parameters
    ----------
    data : (time, ...)
    band
        The 3 dB points in Hz of the filter, which is applied forward and backward.
    rate
        Of the result, in Hz, as by `resample`. None keeps that of `data`.
    order
        Per edge, as in `scipy.signal.butter`. 3 gives the paper's band-pass of 6th order.

    Returns
    -------
    xarray.DataArray
        In the units of `data`, starting at the same time. Lazy if `data` is.

    Examples
    --------
    >>> time = np.arange(1024) / 512
    >>> tone = xr.DataArray(3 * np.sin(2 * np.pi * 100 * time), coords={"time": time})
    >>> round(float(band_envelope(tone, (70, 140), rate=100).sel(time=1.0)), 3)
    3.0
    """
    from xtimescale._core.filters.zero_phase import analytic_magnitude

    time = _time_of(data)
    low, high = _checked_band(band, time)
    if low is None or high is None:
        raise InputError(f"An envelope needs both edges of its band, not {band!r}.")
    step, output = analytic_magnitude(_butterworth(order, low, high, time)), None
    if rate is not None:
        resampling, output = rate_change(time, rate, "polyphase")
        step = step.then(resampling)
    parameters = {"band": [low, high], "rate": rate, "order": order, "input_rate": time.rate}
    result = _filtered(data, step, output, "prep.band_envelope", parameters)
    return result.assign_attrs(long_name=f"{low:g} to {high:g} Hz envelope")


def resample(
    data: xr.DataArray, rate: float, *, method: ResampleMethod = "polyphase"
) -> xr.DataArray:
    """Change the sampling rate, without aliasing or delay.

    Parameters
    ----------
    data : (time, ...)
        Trigger channels keep their codes, at the nearest new sample. For exact onsets, find the
        triggers first.
    rate
        The new rate in Hz.
    method
        "polyphase" takes any ratio of rates, with the filter of `scipy.signal.resample_poly`.
        "decimate" divides the rate by a whole number after the Chebyshev filter of
        `scipy.signal.decimate`, as Drennan and Lalor (2019) did with its MATLAB namesake.

    Returns
    -------
    xarray.DataArray
        Starting at the same time, with no coordinate along it but the marks. Lazy if `data` is.

    Notes
    -----
    MATLAB's `decimate` keeps the last sample, where SciPy's and this one keep the first.

    Examples
    --------
    >>> signal = xr.DataArray(np.ones(512), coords={"time": np.arange(512) / 512})
    >>> resample(signal, 100).time.values[[0, 1, -1]].tolist()
    [0.0, 0.01, 0.99]
    """
    time = _time_of(data)
    check_choice("method", method, get_args(ResampleMethod))
    step, output = rate_change(time, rate, method)
    parameters = {"rate": rate, "method": method, "input_rate": time.rate}
    return _filtered(data, step, output, "prep.resample", parameters)


def _filtered(
    data: xr.DataArray,
    step: Filter,
    output: TimeAxis | None,
    method: str,
    parameters: Mapping[str, object],
) -> xr.DataArray:
    if method != "prep.resample":
        question_triggers_alone(data, method)
    return filter_time(data, step, output, method, parameters, spare_triggers=True)


def _time_of(data: xr.DataArray) -> TimeAxis:
    require_signal(data, ("time",), "the signal")
    return time_axis(data)


def _check_below_nyquist(frequency: float, time: TimeAxis) -> None:
    if frequency >= time.rate / 2:
        raise InputError(
            f"{frequency:g} Hz is not below half the sampling rate of {time.rate:g} Hz. Choose a "
            "lower frequency, or filter before downsampling."
        )


def _checked_band(band: Any, time: TimeAxis) -> Band:
    try:
        low, high = (
            None if edge is None else check_number("edge", edge, above=True) for edge in band
        )
    except (TypeError, ValueError):
        low = high = None
    if (low is None and high is None) or (low and high and low >= high):
        raise InputError(
            "band must be (low, high) in Hz, with 0 < low < high and None for an open end, "
            f"not {band!r}."
        )
    edges = [edge for edge in (low, high) if edge is not None]
    _check_below_nyquist(edges[-1], time)
    if time.size / time.rate < 1 / edges[0]:
        raise InputError(
            f"An edge at {edges[0]:g} Hz needs a signal of at least {1 / edges[0]:.3g} s, and this "
            f"one lasts {time.size / time.rate:.3g} s. Filter before cutting epochs."
        )
    return low, high


def _butterworth(order: int, low: float | None, high: float | None, time: TimeAxis) -> Floats:
    if check_count("order", order, minimum=1) > _HIGHEST_ORDER:
        raise InputError(f"order={order} would ring for long. Use {_HIGHEST_ORDER} or less.")
    return designs.butterworth(order, low, high, time.rate)
