"""The steps around the FFT of epochs, each in one pass and with no temporary arrays."""

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.execution.jit import kernel


@kernel
def varying(epochs: Floats) -> Booleans:
    """Say which of `epochs` (epoch, time) have two different values, apart from NaN."""
    varies = np.zeros(len(epochs), np.bool_)
    for epoch in range(len(epochs)):
        seen = np.nan
        for value in epochs[epoch]:
            if value < seen or value > seen:
                varies[epoch] = True
                break
            if not np.isnan(value):
                seen = value
    return varies


@kernel
def center(epochs: Floats, means: Floats, padded: Floats, squares: Floats) -> None:
    """Start each row of `padded` with an epoch less its mean, 0 for NaN, and sum its `squares`."""
    for epoch in range(len(epochs)):
        mean, total = means[epoch], 0.0
        for time in range(epochs.shape[1]):
            value = epochs[epoch, time]
            value = 0.0 if np.isnan(value) else value - mean
            padded[epoch, time] = value
            total += value * value
        squares[epoch] = total


@kernel
def squared_magnitudes(spectra: Array, power: Floats) -> None:
    """Fill `power` from the complex `spectra`, both (epoch, frequency)."""
    for epoch in range(len(spectra)):
        for frequency in range(spectra.shape[1]):
            value = spectra[epoch, frequency]
            power[epoch, frequency] = value.real * value.real + value.imag * value.imag
