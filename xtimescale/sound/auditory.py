"""The auditory spectrogram, and its mean over frequency."""

import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.filters.streaming import filter_time
from xtimescale._core.options import check_number
from xtimescale._core.results import require_free_names
from xtimescale.sound.envelopes import audio_axes

# In seconds. A slower integrator would remember what lies beyond its block.
_LONGEST_TIME_CONSTANT = 0.032


def auditory_spectrogram(
    audio: xr.DataArray, *, rate: float = 100.0, time_constant: float = 0.008
) -> xr.DataArray:
    """Model the sound's representation in the brainstem, after Yang, Wang and Shamma (1992).

    Cochlear filters are followed by linear hair cells, lateral inhibition, half-wave rectification
    and leaky integration. The filters are our own design, and not those of the NSL toolbox. The
    model is causal, so the result trails the sound.

    Parameters
    ----------
    audio : (time, ...)
        Waveforms, with silence assumed before and after. NaN marks where a sound has ended.
    rate
        Of the result, in Hz. The default is that of Brodbeck et al. (2018).
    time_constant
        Of the integration, from 0 to 0.032 seconds.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), lazy if `audio` is. There are 24 channels per octave from 180 Hz to
        7 kHz, or to half the audio's sampling rate. A tone gives its amplitude in its own channel.

    Notes
    -----
    Each filter is a minimum-phase Butterworth low-pass of order 32 with four zeros at 0 Hz, less
    its upper neighbour. The response to a click peaks after 41 ms in the lowest channel, 10 ms at 1
    kHz and 2 ms in the highest.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.arange(4000) / 4000
    >>> tone = xr.DataArray(np.sin(2 * np.pi * 720 * time), coords={"time": time})
    >>> float(auditory_spectrogram(tone).sel(time=0.5).idxmax("frequency"))
    720.0
    """
    return _modelled(audio, rate, time_constant, mean=False)


def auditory_envelope(
    audio: xr.DataArray, *, rate: float = 100.0, time_constant: float = 0.008
) -> xr.DataArray:
    """Average the auditory spectrogram over frequency, as Brodbeck et al. (2018) did.

    Parameters
    ----------
    audio : (time, ...)
        Waveforms, as for `auditory_spectrogram`.
    rate
        Of the result, in Hz.
    time_constant
        Of the integration, from 0 to 0.032 seconds.

    Returns
    -------
    xarray.DataArray
        In the units of `audio`, and lazy if that is. The spectrogram is never held as a whole.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.arange(4000) / 4000
    >>> click = xr.DataArray(1.0 * (time == 0.5), coords={"time": time})
    >>> float(auditory_envelope(click).idxmax("time"))
    0.51
    """
    return _modelled(audio, rate, time_constant, mean=True)


def _modelled(
    audio: xr.DataArray, rate: float, time_constant: float, *, mean: bool
) -> xr.DataArray:
    from xtimescale.sound.cochlea import CENTERS, periphery

    heard, output, ratio = audio_axes(audio, rate)
    taken = {*audio.dims, *audio.coords}
    require_free_names(["frequency"], taken, "the audio, which may be no waveform")
    time_constant = check_number("time_constant", time_constant)
    if time_constant > _LONGEST_TIME_CONSTANT:
        raise InputError(
            f"time_constant={time_constant:g} is above the limit of {_LONGEST_TIME_CONSTANT:g}. "
            "Give it in seconds, or smooth the result."
        )
    centers = CENTERS[heard.rate / 2 > CENTERS]
    if not centers.size:
        raise InputError(
            f"The lowest filter lies at {CENTERS[0]:g} Hz, above half the sampling rate of "
            f"{heard.rate:g} Hz. Pass the sound's waveform."
        )
    step = periphery(heard.rate, ratio, centers, time_constant, mean=mean)
    name = "auditory_envelope" if mean else "auditory_spectrogram"
    parameters = {"rate": output.rate, "time_constant": time_constant, "n_channels": centers.size}
    result = filter_time(audio, step, output, f"sound.{name}", parameters)
    return result.assign_attrs(long_name=name.replace("_", " "))
