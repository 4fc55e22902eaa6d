"""The coefficients of the filters that `prep` applies, and that a measurement is rebuilt from."""

from collections.abc import Iterable

import numpy as np

from xtimescale._core.arrays import Floats

ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0


def notches(frequencies: Iterable[float], bandwidth: float, rate: float) -> Floats:
    """Return a second-order section for each frequency."""
    from scipy.signal import iirnotch

    return np.array([np.hstack(iirnotch(f, f / bandwidth, rate)) for f in frequencies])


def butterworth(order: int, low: float | None, high: float | None, rate: float) -> Floats:
    """Return the second-order sections of a band-pass, of which one end may be open."""
    from scipy.signal import butter

    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    edges = [low, high] if low and high else low or high
    sections: Floats = butter(order, edges, kind, fs=rate, output="sos")
    return sections


def fir(low: float | None, high: float | None, rate: float) -> Floats:
    """Return the taps of MNE's default filter, which are symmetric and odd in number."""
    from mne.filter import create_filter

    taps: Floats = create_filter(None, rate, low, high, verbose="error")
    return taps


def chebyshev(factor: int) -> Floats:
    """Return the second-order sections that precede keeping one sample in `factor`."""
    from scipy.signal import cheby1

    sections: Floats = cheby1(8, 0.05, 0.8 / factor, output="sos")
    return sections


def windowed_sinc(distance: Floats) -> Floats:
    """Return the resampling filter, unscaled, at distances in samples of the lower rate."""
    from scipy.special import i0

    inside = 1 - (distance / ZERO_CROSSINGS) ** 2
    return np.where(inside > 0, np.sinc(distance) * i0(_KAISER_BETA * np.sqrt(np.abs(inside))), 0)
