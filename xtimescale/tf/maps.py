"""Maps over frequency and time: Morlet coefficients, phase, power and phase locking."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.marks import without_joins
from xtimescale._core.options import check_choice, check_count, check_flag
from xtimescale._core.results import TIME, Variable, step_provenance
from xtimescale._core.time_axis import TimeAxis, questioned_baseline, time_axis
from xtimescale.tf.axes import EDGE, FREQUENCY, window_samples
from xtimescale.tf.wavelets import (
    NOTABLE,
    Transform,
    TrialMean,
    decibels,
    phasors,
    recorded_mean,
    squared,
    varies,
    wavelet_bank,
)


@leaves_out_bad_spans("data")
def morlet(
    data: xr.DataArray,
    frequencies: ArrayLike,
    *,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
    decimate: int = 1,
    demean: bool = False,
) -> xr.DataArray:
    """Convolve with complex Morlet wavelets.

    A cosine at a wavelet's frequency gives its own amplitude and phase. The default is that of
    section 3.3 of Baroni et al. (2020), NeuroImage 218, 116882.

    Parameters
    ----------
    data : (time, ...)
        Taken as zero beyond its ends. Coefficients are NaN within 3 SDs of the wavelet's envelope
        from a sample that is NaN or infinite. A flat signal gives 0, clear of the edges.
    frequencies
        In Hz, below half the sampling rate. The epoch must span 4 SDs of each wavelet's envelope,
        which is 3.5 cycles by default.
    bandwidth
        B in the envelope exp(-(f t)^2 / B), whose SD is sqrt(B / 2) / f seconds.
    n_cycles
        MNE's measure of width, pi sqrt(2 B), in place of `bandwidth`: one, or one per frequency.
    decimate
        Compute only one sample in this many, starting with the first.
    demean
        Whether to subtract each signal's mean first. Only values marked `edge` depend on it, and
        without it an offset in the data swamps them.

    Returns
    -------
    xarray.DataArray
        Complex (..., frequency, time), in the units of `data`. The coordinate `edge` (frequency,
        time) is true where the wavelet, which ends at 5 SDs, reaches past the epoch.

    Notes
    -----
    MNE's ``tfr_array_morlet`` with ``zero_mean=True`` gives these coefficients times
    ``sqrt(sqrt(pi) * SD)``, with the envelope's SD in samples. `edge` is strict: power falls by
    half at the last sample, and by 8% one SD inside. Above 0.42 of the sampling rate, aliasing
    changes amplitudes by over 10%, which gives a warning.

    Examples
    --------
    >>> time = np.arange(1000) / 500
    >>> cosine = xr.DataArray(3 * np.cos(2 * np.pi * 20 * time), {"time": time})
    >>> round(abs(morlet(cosine, [10, 20]).sel(frequency=20, time=1).item()), 4)
    3.0
    """
    transform = _checked_transform(data, frequencies, bandwidth, n_cycles, decimate, demean)
    dtype = np.result_type(float_type(data.dtype), np.complex64)
    variable = Variable("Morlet coefficient", _signal_units(data), dtype=dtype)
    return _labelled_map(data, ["time"], transform, _coefficients, variable, "morlet", {})


@leaves_out_bad_spans("data")
def phase(
    data: xr.DataArray,
    frequencies: ArrayLike,
    *,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
    decimate: int = 1,
    demean: bool = False,
) -> xr.DataArray:
    """Return the angle of the Morlet coefficients, which is 0 at the peaks of a cosine.

    Parameters
    ----------
    data, frequencies, bandwidth, n_cycles, decimate, demean
        As in `morlet`.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time) in radians from -pi to pi, with `edge`. A flat signal gives NaN.

    Examples
    --------
    >>> time = np.arange(1000) / 500
    >>> cosine = xr.DataArray(np.cos(2 * np.pi * 20 * time + 0.5), {"time": time})
    >>> round(phase(cosine, 20).sel(time=1).item(), 4)
    0.5
    """
    transform = _checked_transform(data, frequencies, bandwidth, n_cycles, decimate, demean)
    variable = Variable("phase", "rad", dtype=float_type(data.dtype))
    return _labelled_map(data, ["time"], transform, _phase, variable, "phase", {})


@leaves_out_bad_spans("data")
def power(
    data: xr.DataArray,
    frequencies: ArrayLike,
    *,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
    decimate: int = 1,
    demean: bool | None = None,
    scale: Literal["linear", "db", "db_of_mean"] = "linear",
    baseline: tuple[float, float] | None = None,
    average: bool = True,
) -> xr.DataArray:
    """Average the squared size of the Morlet coefficients over trials, a few trials at a time.

    Parameters
    ----------
    data : (trial, time, ...) or (time, ...)
        Each point averages the trials that have a value there and are not flat. A channel without
        any is NaN.
    frequencies, bandwidth, n_cycles, decimate
        As in `morlet`.
    demean
        As in `morlet`. By default only with a baseline, which would carry an offset's effect from
        the edge to all times.
    scale
        "db" averages 10 log10 of each trial's power, as Baroni et al. (2020) do. "db_of_mean"
        takes it of the average.
    baseline
        (start, stop) in seconds, without the stop. At each frequency, the result's mean over its
        samples in this window divides it, or in decibels is subtracted. One so near an edge that
        it lacks a tenth of its power gives a warning.
    average
        False keeps `trial`, and gives each trial its own baseline.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), with `edge`. A cosine of amplitude A has the power A^2.
        This is no density: the power of white noise grows in proportion to frequency.

    Notes
    -----
    Power times ``sqrt(pi) * SD``, with the envelope's SD in seconds, is a one-sided density. Set
    dropouts to NaN: a constant stretch is a hundred or more dB down, and drags the mean. The
    coordinate `bad` is carried along but not heeded.

    Examples
    --------
    >>> time = np.arange(-500, 500) / 500
    >>> louder = np.where(time < 0, 1, 10) * np.cos(2 * np.pi * 40 * time)
    >>> epochs = xr.DataArray([louder, -louder], {"time": time}, ("trial", "time"))
    >>> change = power(epochs, 40, scale="db", baseline=(-0.7, -0.3), decimate=10)
    >>> round(change.sel(time=0.5).item(), 3)
    20.0
    """
    demean = baseline is not None if demean is None else demean
    transform = _checked_transform(data, frequencies, bandwidth, n_cycles, decimate, demean)
    check_choice("scale", scale, ("linear", "db", "db_of_mean"))
    consumed = ["trial", "time"] if check_flag("average", average) and "trial" in data.dims else []
    require_signal(data, consumed, "the data")
    units, reference = _signal_units(data), None
    if units not in ("1", "mixed"):
        units = f"{units}^2" if units.isalpha() else f"({units})^2"
    if baseline is not None:
        units, reference = "1", _reference(baseline, time_axis(data), transform)
    variable = Variable(
        "power" if baseline is None else "power relative to baseline",
        units if scale == "linear" else "dB",
        dtype=float_type(data.dtype),
    )
    kernel = partial(_power, scale=scale, reference=reference)
    options = {"scale": scale, "baseline": baseline, "average": average}
    return _labelled_map(data, consumed or ["time"], transform, kernel, variable, "power", options)


@leaves_out_bad_spans("epochs")
def plv(
    epochs: xr.DataArray,
    frequencies: ArrayLike,
    *,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
    decimate: int = 1,
    demean: bool = False,
) -> xr.DataArray:
    """Measure how alike the trials' phases are: equation 1 of Baroni et al. (2020).

    Parameters
    ----------
    epochs : (trial, time, ...)
        Each point uses the trials that have a value there and are not flat, and is NaN
        without two.
    frequencies, bandwidth, n_cycles, decimate, demean
        As in `morlet`.

    Returns
    -------
    xarray.DataArray
        The phase-locking value (..., frequency, time), from 0 to 1, with `edge`. N trials of
        random phase give about 0.89 / sqrt(N).

    Examples
    --------
    >>> time = np.arange(1000) / 500
    >>> cosine = np.cos(2 * np.pi * 20 * time)
    >>> epochs = xr.DataArray([cosine, 5 * cosine], {"time": time}, ("trial", "time"))
    >>> round(plv(epochs, 20).sel(time=1).item(), 4)
    1.0
    """
    require_signal(epochs, ["trial", "time"], "the data")
    if epochs.sizes["trial"] < 2:
        raise InputError("Phase locking compares trials, and there is one. Give two or more.")
    transform = _checked_transform(epochs, frequencies, bandwidth, n_cycles, decimate, demean)
    variable = Variable("phase-locking value", dtype=float_type(epochs.dtype))
    return _labelled_map(epochs, ["trial", "time"], transform, _locking, variable, "plv", {})


def _checked_transform(
    data: xr.DataArray,
    frequencies: ArrayLike,
    bandwidth: float,
    n_cycles: ArrayLike | None,
    decimate: int,
    demean: bool,
) -> Transform:
    """Check a signal and the wavelets' options, and prepare their convolution."""
    require_signal(data, ["time"], "the data")
    axis, step = time_axis(data), check_count("decimate", decimate, minimum=1)
    bank = wavelet_bank(axis, frequencies, bandwidth, n_cycles)
    return Transform(bank, axis.size, step, check_flag("demean", demean))


def _signal_units(data: xr.DataArray) -> str:
    """Return the units of the channels that a signal has."""
    return str(step_provenance(data, "", {})["units"])


def _reference(baseline: tuple[float, float], axis: TimeAxis, transform: Transform) -> slice:
    """Find a baseline among the kept samples."""
    window, step, bank = window_samples("baseline", baseline, axis), transform.step, transform.bank
    questioned_baseline(window, axis)
    first, last = (math.ceil(end / step) for end in (window.start, window.stop))
    if first == last:
        raise InputError(
            f"baseline={baseline!r} holds none of the samples that decimate={step} keeps. "
            "Widen it, or decimate less."
        )
    lost = bank.lost(np.arange(first, last) * step, axis.size).mean(axis=0)
    if lost.max() > NOTABLE:
        warn(
            f"At {bank.frequencies[lost.argmax()]:g} Hz, baseline={baseline!r} loses about "
            f"{lost.max():.0%} of its power to the edge of the epoch, which looks like a rise at "
            "all other times. Move it inwards, cut longer epochs, or give higher frequencies."
        )
    return slice(first, last)


def _labelled_map(
    data: xr.DataArray,
    consumed: list[str],
    transform: Transform,
    kernel: Callable[[Transform, Floats], Array],
    variable: Variable,
    name: str,
    options: Mapping[str, object],
) -> xr.DataArray:
    """Label what `kernel` makes, as (time, frequency), of each channel's (signal, time)."""
    bank, step = transform.bank, transform.step
    coords = {
        "frequency": FREQUENCY.of(bank.frequencies),
        "time": TIME.of(time_axis(data).values[::step]),
        "edge": EDGE.of(bank.at_edge(np.arange(0, transform.size, step), transform.size).T),
    }
    key = f"tf.{name}"
    result = map_channels(
        partial(_channel, kernel, transform, key),
        [(without_joins(data), consumed)],
        {key: replace(variable, dims=("frequency", "time"))},
        coords=coords,
        name=name,
    )[key]
    along_time = {
        label: coord.isel(time=slice(None, None, step))
        for label, coord in carried_coords(data, result.dims).items()
        if "time" in coord.dims and label not in coords
    }
    parameters = {**bank.parameters, "decimate": step, "demean": transform.demean, **options}
    attrs = {**step_provenance(data, key, parameters), **result.attrs}
    return result.assign_coords(along_time).rename(name).assign_attrs(attrs)


def _channel(
    kernel: Callable[[Transform, Floats], Array], transform: Transform, name: str, values: Floats
) -> dict[str, Array]:
    return {name: kernel(transform, np.atleast_2d(values)).T}


def _coefficients(transform: Transform, signals: Floats) -> Array:
    return transform(signals)[:, 0]


def _phase(transform: Transform, signals: Floats) -> Array:
    return np.where(varies(signals), np.angle(transform(signals)[:, 0]), np.nan)


def _power(transform: Transform, trials: Floats, scale: str, reference: slice | None) -> Array:
    running = TrialMean(transform)
    for batch in transform.batches(trials[varies(trials)]):
        running.add(decibels(squared(batch)) if scale == "db" else squared(batch))
    mean = running.mean()
    if reference is not None:
        level = recorded_mean(mean[reference])
        mean = mean - level if scale == "db" else mean / np.where(level > 0, level, np.nan)
    return decibels(mean) if scale == "db_of_mean" else mean


def _locking(transform: Transform, trials: Floats) -> Array:
    running = TrialMean(transform)
    for batch in transform.batches(trials[varies(trials)]):
        running.add(phasors(batch))
    return np.minimum(np.abs(running.mean(fewest=2)), 1)
