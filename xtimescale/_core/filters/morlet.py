"""The complex Morlet wavelet, on arrays.

The bandwidth parameter B is that of MATLAB's and PyWavelets' "cmorB-1": at f Hz the wavelet is
exp(2 pi i f t) exp(-(f t)^2 / B). MNE's `n_cycles` is pi sqrt(2 B), which is 5.44 for B = 1.5.
"""

import math

import numpy as np

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError

# In SDs of the envelope, which has fallen to 4e-6 there.
_REACH = 5


def envelope_sd(frequency: float, bandwidth: float) -> float:
    """Return the SD of the wavelet's Gaussian envelope, in seconds."""
    return math.sqrt(bandwidth / 2) / frequency


def morlet_wavelet(
    frequency: float, rate: float, bandwidth: float, *, as_mne: bool = False
) -> Array:
    """Sample a wavelet of odd length, centred on time 0, with a mean of zero.

    It is scaled so that a cosine at its frequency gives its own amplitude and phase. `as_mne`
    subtracts the mean of the uncut wavelet, as MNE does, which leaves a sum of up to 1e-6.
    """
    if frequency >= rate / 2:
        raise InputError(
            f"A wavelet at {frequency:g} Hz needs a sampling rate above {2 * frequency:g} Hz, and "
            f"the data have {rate:g} Hz. Ask for lower frequencies."
        )
    sd = envelope_sd(frequency, bandwidth)
    half = math.ceil(_REACH * sd * rate) - 1
    time = np.arange(-half, half + 1) / rate
    envelope, carrier = np.exp(-0.5 * (time / sd) ** 2), np.exp(2j * np.pi * frequency * time)
    uncut_mean = math.exp(-(math.pi**2) * bandwidth)
    wavelet = envelope * (
        carrier - (uncut_mean if as_mne else np.average(carrier, weights=envelope))
    )
    scaled: Array = 2 * wavelet / np.vdot(carrier, wavelet).real
    return scaled


def morlet_transform(signals: Floats, wavelet: Array) -> Array:
    """Convolve (..., time) with a wavelet, giving complex128 of the same shape.

    Signals are taken as zero beyond their ends, so remove their mean first. A coefficient is NaN
    if its wavelet covers a sample that is not finite.

    Examples
    --------
    >>> cosine = 3 * np.cos(2 * np.pi * 50 * np.arange(1000) / 1000)
    >>> coefficients = morlet_transform(cosine, morlet_wavelet(50, 1000, bandwidth=1.5))
    >>> round(float(coefficients[500].real), 4)
    3.0
    """
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import fftconvolve

    missing = ~np.isfinite(signals)
    filled = np.where(missing, 0.0, signals.astype(np.float64))
    kernel = wavelet.reshape((1,) * (signals.ndim - 1) + (-1,))
    coefficients: Array = fftconvolve(filled, kernel, mode="same", axes=-1)
    if missing.any():
        coefficients[maximum_filter1d(missing, wavelet.size, axis=-1, mode="constant")] = np.nan
    return coefficients
