"""From a waveform to its envelope, as a whole or band by band."""

import math
from fractions import Fraction

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.filters.rates import rate_change
from xtimescale._core.filters.streaming import filter_time
from xtimescale._core.options import check_count, check_interval, check_number
from xtimescale._core.results import require_free_names
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.sound.filterbanks import Filterbank

# In Hz. Blocks are long enough for the resampler, and would take gigabytes at a far lower rate.
_LOWEST_RATE = 1.0
# In Hz. A filter with a steeper flank would ring on beyond its block.
_STEEPEST_FLANK = 8.0


def envelope(audio: xr.DataArray, *, rate: float = 128.0) -> xr.DataArray:
    """Take the magnitude of the analytic signal and resample it, as Drennan and Lalor (2019) did.

    Parameters
    ----------
    audio : (time, ...)
        Waveforms, with silence assumed before and after. NaN marks where a sound has ended.
    rate
        Of the result, in Hz.

    Returns
    -------
    xarray.DataArray
        In the units of `audio`, never negative, and without delay. Lazy if `audio` is.

    Notes
    -----
    Subtract the mean of audio that has an offset. Chunks overlap by about 5 s on each side, so make
    them a minute or longer.

    Examples
    --------
    >>> time = np.arange(8000) / 8000
    >>> tone = xr.DataArray(0.5 * np.sin(2 * np.pi * 440 * time), coords={"time": time})
    >>> round(float(envelope(tone).sel(time=0.5)), 3)
    0.5
    """
    from xtimescale.sound.blocks import broadband

    heard, output, ratio = audio_axes(audio, rate)
    step = broadband(heard.rate, ratio)
    result = filter_time(audio, step, output, "sound.envelope", {"rate": output.rate})
    return result.assign_attrs(long_name="envelope")


def spectrogram(
    audio: xr.DataArray,
    *,
    rate: float = 128.0,
    band: tuple[float, float] = (250.0, 8000.0),
    n_bands: int = 16,
) -> xr.DataArray:
    """Take the envelopes of adjoining bands that are equally long stretches of the cochlea.

    Drennan and Lalor (2019) propose binning such a spectrogram by amplitude, but give no filters.

    Parameters
    ----------
    audio : (time, ...)
        Waveforms, as for `envelope`.
    rate
        Of the result, in Hz.
    band
        The lower edge of the first band and the upper edge of the last, in Hz.
    n_bands
        How many, evenly spaced on Greenwood's scale. Those centered above half the audio's
        sampling rate are left out.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), in the units of `audio`, and lazy if that is.

    Examples
    --------
    >>> time = np.arange(16000) / 16000
    >>> tone = xr.DataArray(np.sin(2 * np.pi * 1000 * time), coords={"time": time})
    >>> round(float(spectrogram(tone).sel(time=0.5).idxmax("frequency")))
    973
    """
    band, n_bands = _checked_band(band), limits.AXIS_VALUES.count("n_bands", n_bands, minimum=1)
    bank = Filterbank.adjoining(*band, n_bands)
    return _by_band(audio, rate, bank, 1.0, None, "spectrogram", {"band": band, "n_bands": n_bands})


def cochleagram(
    audio: xr.DataArray,
    *,
    rate: float = 100.0,
    band: tuple[float, float] = (50.0, 20_000.0),
    n_filters: int = 29,
    overcomplete: int = 2,
    exponent: float = 0.3,
    per_octave: float | None = 12.0,
) -> xr.DataArray:
    """Take the compressed envelopes of cosine filters that are tuned like the cochlea.

    The defaults are those of Norman-Haignere et al. (2022).

    Parameters
    ----------
    audio : (time, ...)
        Waveforms, as for `envelope`.
    rate
        Of the result, in Hz.
    band
        The centers of the first and the last filter, in Hz. Filters centered above half the audio's
        sampling rate are left out, and the others stay as they are.
    n_filters
        Sets the bandwidth: this many filters would tile the inside of `band` once.
    overcomplete
        How many times as densely the filters lie.
    exponent
        Envelopes are raised to this power before they are resampled.
    per_octave
        Frequencies per octave, interpolated between the filters. None gives the filters' own.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), lazy if `audio` is.

    Notes
    -----
    By default, 61 half-cosine filters are evenly spaced in ERB: the paper's 29, twice overcomplete,
    and one on each limit. Linear interpolation makes 104 frequencies of them.

    Examples
    --------
    >>> time = np.arange(8000) / 8000
    >>> tone = xr.DataArray(np.sin(2 * np.pi * 800 * time), coords={"time": time})
    >>> float(cochleagram(tone).sel(time=0.5).idxmax("frequency"))
    800.0
    """
    band = _checked_band(band)
    n_filters = check_count("n_filters", n_filters, minimum=1)
    overcomplete = check_count("overcomplete", overcomplete, minimum=1)
    limits.AXIS_VALUES.check(n_filters * overcomplete, "n_filters times overcomplete gives")
    exponent = check_number("exponent", exponent, above=True)
    if per_octave is not None:
        per_octave = check_number("per_octave", per_octave, above=True)
        limits.AXIS_VALUES.check(per_octave * math.log2(band[1] / band[0]), "per_octave gives")
    bank = Filterbank.cochlear(*band, n_filters, overcomplete)
    parameters: dict[str, object] = {
        "band": band,
        "n_filters": n_filters,
        "overcomplete": overcomplete,
        "exponent": exponent,
        "per_octave": per_octave,
    }
    result = _by_band(audio, rate, bank, exponent, per_octave, "cochleagram", parameters)
    units = result.attrs["units"]
    return result if units == "1" else result.assign_attrs(units=f"({units})^{exponent:g}")


def _by_band(
    audio: xr.DataArray,
    rate: float,
    bank: Filterbank,
    exponent: float,
    per_octave: float | None,
    name: str,
    parameters: dict[str, object],
) -> xr.DataArray:
    from xtimescale.sound.blocks import subbands

    heard, output, ratio = audio_axes(audio, rate)
    taken = {*audio.dims, *audio.coords}
    require_free_names(["frequency"], taken, "the audio, which may be no waveform")
    bank = bank.below(heard.rate / 2)
    if (flank := bank.flank * (bank.centers[0] + bank.corner)) < _STEEPEST_FLANK:
        raise InputError(
            f"The lowest filter would fall off within {flank:.2g} Hz, and {_STEEPEST_FLANK:g} Hz "
            "is the least. Ask for fewer filters, or widen band=."
        )
    frequencies = bank.centers if per_octave is None else _in_octaves(bank.centers, per_octave)
    step = subbands(heard.rate, ratio, bank, exponent, frequencies)
    result = filter_time(audio, step, output, f"sound.{name}", {"rate": output.rate, **parameters})
    return result.assign_attrs(long_name=name)


def _in_octaves(centers: Floats, per_octave: float) -> Floats:
    n_steps = math.floor(per_octave * math.log2(centers[-1] / centers[0]) + 1e-9)
    frequencies: Floats = centers[0] * 2 ** (np.arange(n_steps + 1) / per_octave)
    return frequencies


def audio_axes(audio: xr.DataArray, rate: float) -> tuple[TimeAxis, TimeAxis, Fraction]:
    """Return the time axes of the audio and of its features, and the ratio of their rates."""
    require_signal(audio, ("time",), "the audio")
    heard = time_axis(audio)
    if check_number("rate", rate, minimum=_LOWEST_RATE) > heard.rate:
        raise InputError(
            f"rate={rate:g} is above the audio's own {heard.rate:g} Hz. It is the rate of the "
            "result: lower it, or check that the audio is a waveform with its time in seconds."
        )
    step, output = rate_change(heard, rate, "polyphase")
    return heard, output, step.ratio


def _checked_band(band: object) -> tuple[float, float]:
    low, high = check_interval("band", band, unit="Hz")
    if not 0 < low < high:
        raise InputError(f"band must be (low, high) in Hz, with 0 < low < high, not {band!r}.")
    return low, high
