"""The model's stimuli: peak envelopes, and mixtures of two sounds."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like, same_rate
from xtimescale._core.arrays import Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_count, check_flag, check_number
from xtimescale._core.results import TIME, Variable, require_free_names, step_provenance
from xtimescale._core.time_axis import TimeAxis, time_axis


@leaves_out_bad_spans("audio")
def peak_envelope(
    audio: xr.DataArray, *, separation: float = 0.003, normalise: bool = True
) -> xr.DataArray:
    """Draw splines through a waveform's maxima and minima, and keep the larger magnitude.

    This is the envelope of Baroni et al. (2020), after the "peak" method of MATLAB's `envelope`.
    A cubic without peaks to hold it can swing to any height, so the splines stay level beyond
    their outer peaks, and start anew after NaN or digital silence.

    Parameters
    ----------
    audio : (time, ...)
        Waveforms. Each must fit in memory.
    separation
        Of two peaks within this many seconds, the lower is dropped. The paper gives no value. The
        default lets a voice's pitch pulses through, and 0.01 bridges them.
    normalise
        Whether to scale each envelope to a maximum of 1, which the default model expects.

    Returns
    -------
    xarray.DataArray
        Like `audio`, at its rate, and lazy if it is. A sound with an infinite value is all NaN.

    Examples
    --------
    >>> time = np.arange(8000) / 8000
    >>> tone = xr.DataArray(0.5 * np.sin(2 * np.pi * 200 * time), {"time": time})
    >>> round(float(peak_envelope(tone, normalise=False).sel(time=0.5)), 3)
    0.5
    """
    require_signal(audio, ("time",), "the audio")
    heard, normalise = time_axis(audio), check_flag("normalise", normalise)
    separation = check_number("separation", separation, above=True)
    if separation * heard.rate >= heard.size / 2:
        raise InputError(
            f"separation={separation:g} is half the sound's {heard.size / heard.rate:g} s or "
            "more. Give it in seconds, not samples."
        )
    result = map_channels(
        partial(_envelope, round(separation * heard.rate), normalise),
        [(audio, ("time",))],
        {"envelope": Variable("envelope", "1", ("time",), float_type(audio.dtype))},
        coords={"time": TIME.index(heard.values)},
        name="envelope",
    )["envelope"]
    options = {"separation": separation, "normalise": normalise}
    result.attrs = step_provenance(audio, "network.peak_envelope", options)
    result.attrs.update(long_name="peak envelope", **({"units": "1"} if normalise else {}))
    result.name = audio.name
    return result.transpose(*audio.dims)


def _envelope(gap: int, normalise: bool, audio: Floats) -> dict[str, Floats]:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    if np.isinf(audio).any() or np.isnan(audio).all():
        return {}
    wave = audio.astype(np.float64)
    # An opening keeps only those runs of zeros that are longer than the gap.
    size = (gap + 1) | 1
    silent = maximum_filter1d(minimum_filter1d(wave == 0, size, mode="constant"), size)
    sounding = ~silent & ~np.isnan(wave)
    result = np.abs(wave)
    for start, stop in np.flatnonzero(np.diff(sounding, prepend=0, append=0)).reshape(-1, 2):
        part = wave[start:stop]
        result[start:stop] = np.maximum(np.abs(_upper(part, gap)), np.abs(_upper(-part, gap)))
    peak = np.nanmax(result)
    return {"envelope": result / peak if normalise and peak else result}


def _upper(wave: Floats, gap: int) -> Floats:
    from scipy.interpolate import CubicSpline
    from scipy.signal import find_peaks

    peaks = find_peaks(wave, distance=gap + 1)[0]
    if peaks.size < 2:
        return np.full(wave.size, wave.max())
    spline = CubicSpline(peaks, wave[peaks])
    return np.asarray(spline(np.clip(np.arange(wave.size), peaks[0], peaks[-1])))


def interpolate(first: xr.DataArray, second: xr.DataArray, *, n_mixtures: int = 10) -> xr.DataArray:
    """Mix two sounds in even steps, to make stimuli that are hard to tell apart.

    Parameters
    ----------
    first, second : (time, ...)
        Waveforms or envelopes at one rate. They are aligned at their first samples, and the
        shorter is continued with silence.
    n_mixtures
        The number of mixtures, both ends included. Baroni et al. (2020) made 10.

    Returns
    -------
    xarray.DataArray
        (mixture, ...), with `mixture` from 1 to `n_mixtures`, the coordinate `share` of `second`
        in each, and time from 0. Lazy if either sound is.

    Examples
    --------
    >>> ones = xr.DataArray(np.ones(4), {"time": np.arange(4) / 100})
    >>> interpolate(0 * ones, ones, n_mixtures=3).isel(time=0).values
    array([0. , 0.5, 1. ])
    """
    names = ("the second sound", "the first sound")
    n = check_count("n_mixtures", n_mixtures, minimum=2)
    for sound, name in zip((second, first), names, strict=True):
        require_signal(sound, ("time",), name)
        require_free_names(["mixture", "share"], {*sound.dims, *sound.coords}, name)
    rate, other = time_axis(first).rate, time_axis(second).rate
    if not same_rate(rate, other, max(first.sizes["time"], second.sizes["time"])):
        raise InputError(
            f"The sounds are sampled at {rate:g} and {other:g} Hz. Resample one of them."
        )
    time = TimeAxis(0.0, rate, max(first.sizes["time"], second.sizes["time"]))
    dtype = float_type(np.result_type(first.dtype, second.dtype))
    a, b = (
        _continued(sound.astype(dtype), time.size)
        for sound in (first, ordered_like(second, first, names))
    )
    shares = np.linspace(0, 1, n)
    share = xr.DataArray(shares.astype(dtype), dims="mixture")
    b = b.reset_index([dim for dim in b.dims if dim in a.indexes and dim in b.indexes], drop=True)
    result = ((1 - share) * a + share * b).assign_coords(
        time=TIME.index(time.values),
        mixture=np.arange(1, n + 1),
        share=Variable("share of the second sound", "1", ("mixture",)).of(shares),
    )
    result.attrs = step_provenance(first, "network.interpolate", {"n_mixtures": n})
    result.name = first.name
    return result


def _continued(sound: xr.DataArray, size: int) -> xr.DataArray:
    """Pad to a length with silence, which also replaces the NaN after a sound has ended."""
    bare = sound.drop_vars([name for name, coord in sound.coords.items() if "time" in coord.dims])
    padded = bare.pad(time=(0, size - sound.sizes["time"]))
    if padded.chunks is not None:
        padded = padded.chunk(time=-1)
    heard = padded.notnull().cumsum("time")
    total = heard.isel(time=-1)
    return padded.where(padded.notnull() | (heard < total) | (total == 0), 0)
