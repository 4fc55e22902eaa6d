"""Simulated activity with known parts, at 1 kHz, made in the time domain."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

RATE = 1000.0
_LEAD = 5000


def decaying(rng, tau, size, innovations=None):
    """An exponential process of variance 1."""
    kept = np.exp(-1 / (tau * RATE))
    steps = rng.standard_normal(size + _LEAD) if innovations is None else innovations(size + _LEAD)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], steps)[_LEAD:]


def rhythm(rng, hz, tau, size, resonator=False):
    """A damped oscillation of variance 1: a resonator's output, or a turning decay."""
    pole = np.exp((-1 / tau + 2j * np.pi * hz) / RATE)
    steps = rng.standard_normal((2, size + _LEAD))
    if resonator:
        wave = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], steps[0])[_LEAD:]
    else:
        wave = lfilter([1], [1, -pole], steps[0] + 1j * steps[1])[_LEAD:].real
    return wave / wave.std()


def power_law(rng, exponent, size):
    hz = np.fft.rfftfreq(size, 1 / RATE)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * hz.clip(0.05) ** (-exponent / 2))
    return noise / noise.reshape(-1, 1000).std(axis=1).mean()


def recording(values):
    """Label (time,) or (electrode, time)."""
    values = np.asarray(values, float)
    dims = ("electrode", "time")[-values.ndim :]
    return xr.DataArray(values, {"time": np.arange(values.shape[-1]) / RATE}, dims)


def epochs_of(signal, length=1000):
    """Cut a recording, or its values, into trials that follow one another."""
    signal = signal if isinstance(signal, xr.DataArray) else recording(signal)
    values = signal.values[..., : signal.sizes["time"] // length * length]
    values = values.reshape(*values.shape[:-1], -1, length)
    dims = (*signal.dims[:-1], "trial", "time")
    return xr.DataArray(values, {"time": signal.time.values[:length]}, dims, attrs=signal.attrs)
