"""Small simulated subjects, whose responses are smoothed noise, and faults to give them."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

RATE = 100


def delayed(values, seconds):
    """Delay each presentation, exactly, as if it went round a circle."""
    hz = np.fft.rfftfreq(values.shape[-1], 1 / RATE)
    turns = np.exp(-2j * np.pi * hz * np.asarray(seconds)[..., None])
    return np.fft.irfft(np.fft.rfft(values) * turns)


def parts(seed=0, electrodes=4, sequences=6, repetitions=4, samples=800):
    """Return a signal and white noise, both with an SD of 1."""
    rng = np.random.default_rng(seed)
    white = rng.standard_normal((electrodes, sequences, 1, samples))
    signal = gaussian_filter1d(white, 2, mode="wrap")
    signal = np.repeat(signal / signal.std(), repetitions, axis=2)
    return signal, rng.standard_normal(signal.shape)


def labelled(values):
    electrodes, sequences, repetitions, samples = values.shape
    coords = {
        "electrode": [f"e{number}" for number in range(electrodes)],
        "sequence": [f"s{number}" for number in range(sequences)],
        "repetition": np.arange(repetitions) + 1,
        "time": np.arange(samples) / RATE,
    }
    return xr.DataArray(values, coords)


def faulty(seed=0):
    """Repetition 2 is 63 ms late, two of repetition 3 are swapped, and one of 4 is dead."""
    signal, noise = parts(seed)
    signal[:, :, 1] = delayed(signal[:, :, 1], 0.063)
    signal[:, [0, 3], 2] = signal[:, [3, 0], 2]
    signal[:, 5, 3] = 0
    return labelled(signal + noise)


def discharge(values, at, height=15):
    values[..., at - 4 : at + 5] += height * np.hanning(9)
