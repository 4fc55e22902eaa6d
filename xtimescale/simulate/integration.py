"""Electrodes that integrate sound over a known window."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import labels_of, require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.memory import require_memory
from xtimescale._core.options import check_count, check_interval, check_number
from xtimescale._core.provenance import provenance
from xtimescale._core.random import check_seed, stream
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale._core.variables import TIME, Variable, text_labels
from xtimescale.tci.model.windows import earliest_center, window_mass

_RESPONSE = Variable("simulated response", dims=("electrode", "sequence", "repetition", "time"))
_TRUTH = {
    "true_width": Variable("true integration width", "s", ("electrode",)),
    "true_center": Variable("true integration center", "s", ("electrode",)),
    "true_window_shape": Variable("true shape of the Gamma window", dims=("electrode",)),
    "true_reliability": Variable("expected test-retest correlation", dims=("electrode",)),
}


def responses(
    audio: xr.DataArray,
    *,
    width: ArrayLike,
    center: ArrayLike,
    window_shape: ArrayLike = 3.0,
    reliability: ArrayLike = 0.4,
    n_repetitions: int = 4,
    rate: float = 100.0,
    times: tuple[float, float] | None = None,
    seed: int | None = 0,
) -> xr.DataArray:
    """Integrate the magnitude of a waveform over Gamma windows, and add white noise.

    This is the waveform model of Norman-Haignere et al. (2022), without a gamma carrier.

    Parameters
    ----------
    audio : (sequence, time)
        NaN counts as silence.
    width, center, window_shape
        Each electrode's window: numbers, or lists of equal length. Widths and centers are in
        seconds, and no window may start before the sound.
    reliability
        The expected correlation, while the audio lasts, between the means of the odd and the even
        repetitions. 0 gives pure noise, and 1 none.
    n_repetitions, rate
        Presentations of each sequence, and samples per second.
    times
        The first and last time recorded, in seconds. By default those of `audio`.
    seed
        With the labels of an electrode and a sequence, it determines their noise.

    Returns
    -------
    xarray.DataArray
        (electrode, sequence, repetition, time), with the truth as coordinates. If all four
        properties are single numbers, there is no `electrode` dim.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> dict(responses(audio, width=[0.05, 0.2], center=0.25).sizes)
    {'electrode': 2, 'sequence': 14, 'repetition': 4, 'time': 800}
    """
    from scipy.fft import irfft, next_fast_len, rfft

    require_signal(audio, ("sequence", "time"), "the audio")
    if audio.ndim > 2:
        raise InputError(f"The audio has the dims {audio.dims}. Keep only sequence and time.")
    truth = _truth(width, center, window_shape, reliability)
    n_repetitions = check_count("n_repetitions", n_repetitions, minimum=2)
    heard, seed = time_axis(audio), check_seed(seed)
    times = (heard.start, heard.stop) if times is None else check_interval("times", times)
    time = TimeAxis.spanning(*times, check_number("rate", rate, above=True))
    during = (time.values >= heard.start) & (time.values <= heard.stop)
    if during.sum() < 2:
        raise InputError(f"times={times} misses the audio, {heard.start:g} to {heard.stop:g} s.")
    sequences = labels_of(audio, "sequence") or [str(i) for i in range(audio.sizes["sequence"])]
    electrodes = [f"e{index + 1}" for index in range(truth[0].size)]
    shape = (len(electrodes), len(sequences), n_repetitions, time.size)
    require_memory(8.0 * math.prod(shape), "The responses", "Simulate fewer electrodes at a time.")

    n_heard = max(heard.size, math.ceil((time.stop - heard.start) * heard.rate) + 1)
    n_fft = next_fast_len(2 * n_heard, real=True)
    magnitude = np.abs(np.nan_to_num(audio.transpose("sequence", "time").values.astype(float)))
    spectra, samples = rfft(magnitude, n_fft), np.arange(n_heard + 1)
    positions = (time.values - heard.start) * heard.rate
    values = np.empty(shape)
    for out, label, window in zip(values, electrodes, np.reshape(truth, (4, -1)).T, strict=True):
        size, middle, form, r = window.tolist()
        mass = window_mass((samples - 0.5) / heard.rate, size, _delay(size, middle, form), form)
        integrated = irfft(spectra * rfft(mass, n_fft), n_fft)[:, : samples.size]
        signal = np.stack([np.interp(positions, samples, row, left=0) for row in integrated])
        spread = signal[:, during].std() or 1.0
        signal_gain, noise_gain = _gains(r, n_repetitions)
        for index, sequence in enumerate(sequences):
            noise = stream(seed, "simulate.responses", label, sequence).standard_normal(shape[2:])
            out[index] = signal_gain * signal[index] / spread + noise_gain * noise

    coords = {
        "electrode": text_labels("electrode", electrodes),
        "time": TIME.of(time.values),
        **{
            name: _TRUTH[name].of(np.ravel(value))
            for name, value in zip(_TRUTH, truth, strict=True)
        },
    }
    if "sequence" in audio.coords:
        coords["sequence"] = text_labels("sequence", sequences)
    result = xr.DataArray(_RESPONSE.of(values), coords=coords, name="response")
    parameters = {"n_repetitions": n_repetitions, "rate": rate, "times": times, "seed": seed}
    result = result.assign_attrs(provenance("simulate.responses", parameters))
    return result if truth[0].ndim else result.isel(electrode=0).drop_vars("electrode")


def _truth(*given: ArrayLike) -> list[Floats]:
    """Broadcast and check the width, center, shape and reliability."""
    try:
        truth = list(np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in given)))
    except (TypeError, ValueError):
        truth = []
    if not truth or truth[0].ndim > 1:
        raise InputError(
            "width, center, window_shape and reliability must be numbers, or lists of equal length."
        )
    for width, center, shape, reliability in np.reshape(truth, (4, -1)).T.tolist():
        check_number("width", width, above=True)
        check_number("window_shape", shape, above=True)
        _delay(width, check_number("center", center), shape)
        if not 0 <= reliability <= 1:
            raise InputError(f"reliability must lie between 0 and 1, not {reliability:g}.")
    return truth


def _delay(width: float, center: float, shape: float) -> float:
    earliest = earliest_center(width, shape)
    if center < earliest * (1 - 1e-9):
        raise InputError(
            f"A window of width {width:g} s and shape {shape:g} with its center at {center:g} s "
            f"would start before the sound. Its center must be at least {earliest:.4g} s."
        )
    return center - earliest


def _gains(reliability: float, n_repetitions: int) -> tuple[float, float]:
    """Solve r = 1 / sqrt((1 + v / n_odd) * (1 + v / n_even)) for the noise variance v."""
    if reliability == 0:
        return 0.0, 1.0
    product = (n_repetitions // 2) * (n_repetitions - n_repetitions // 2)
    root = math.sqrt(n_repetitions**2 + 4 * product * (reliability**-2 - 1))
    return 1.0, math.sqrt((root - n_repetitions) / 2)
