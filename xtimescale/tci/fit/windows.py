"""Gamma-shaped integration windows, by their width, center and shape.

A window is a Gamma density that starts at `delay`. Its width is the shortest interval that holds
75% of its mass, and its center is its median.
"""

import math
from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Array, Floats

MASS = 0.75
MIN_SHAPE, MAX_SHAPE = 0.5, 100.0
# In widths, of the inverse Gaussian density whose variance is half the square of its mean.
_TAILED_MEAN, _TAILED_MEDIAN = 0.92027, 0.74021


@lru_cache(maxsize=1024)
def _unit_interval(shape: float) -> tuple[float, float]:
    """Return the start and length of the shortest interval of the Gamma density of scale 1."""
    from scipy.special import gammainc, gammaincinv

    if shape <= 1:  # The density only falls.
        return 0.0, float(gammaincinv(shape, MASS))
    # It is equal at both ends, which ties the start to the length. Longer ones hold more.
    short, long = 0.0, 4 * math.sqrt(shape)
    while short < (length := (short + long) / 2) < long:
        ratio = math.exp(-length / (shape - 1))
        start = length * ratio / (1 - ratio)
        enough = gammainc(shape, start + length) - gammainc(shape, start) >= MASS
        short, long = (short, length) if enough else (length, long)
    return start, length


def shortest_interval(width: float, shape: float) -> tuple[float, float]:
    """Return the ends of the interval that defines the width, for a window that starts at 0."""
    start = _unit_interval(float(shape))[0] * gamma_scale(width, shape)
    return start, start + width


def gamma_scale(width: float, shape: float) -> float:
    """Return the scale parameter of the window with this width.

    Examples
    --------
    >>> round(gamma_scale(float(np.log(4)), shape=1), 6)
    1.0
    """
    return width / _unit_interval(float(shape))[1]


def earliest_center(width: float, shape: float) -> float:
    """Return the center of the window that starts at 0.

    Examples
    --------
    >>> round(earliest_center(0.2, shape=1), 6)
    0.1
    """
    return gamma_scale(width, shape) * gamma_median(shape)


def gamma_median(shape: float) -> float:
    """Return the median of the Gamma density of scale 1."""
    from scipy.special import gammaincinv

    return float(gammaincinv(shape, 0.5))


def window_mass(edges: Floats, width: float, delay: float, shape: float) -> Floats:
    """Return the mass of a window between successive lags."""
    from scipy.special import gammainc

    reached: Floats = gammainc(shape, np.maximum(edges - delay, 0) / gamma_scale(width, shape))
    return np.diff(reached)


def fade_transfer(hz: Floats, crossfade: float) -> Floats:
    """Return the gain with which a raised-cosine fade of this length passes each frequency."""
    gain: Floats = np.pi / 4 * (np.sinc(hz * crossfade + 0.5) + np.sinc(hz * crossfade - 0.5))
    return gain


def box_transfer(hz: Floats, length: float) -> Array:
    """Return the spectrum of a boxcar of area 1 that starts at 0."""
    transfer: Array = np.sinc(hz * length) * np.exp(-1j * np.pi * hz * length)
    return transfer


def form_transfers(hz: Floats, width: float, center: float, shape: float) -> Array:
    """Return the spectra (3, frequency) of three windows with one width and center.

    They are a Gamma density, a boxcar, and an inverse Gaussian density, which has a heavier tail.
    """
    omega, scale = 2j * np.pi * hz, gamma_scale(width, shape)
    gamma = np.exp(omega * scale * gamma_median(shape) - shape * np.log1p(omega * scale))
    tailed = np.exp(
        2 - 2 * np.sqrt(1 + omega * width * _TAILED_MEAN) + omega * width * _TAILED_MEDIAN
    )
    transfers: Array = np.array([gamma, np.sinc(hz * width / MASS), tailed])
    return transfers * np.exp(-omega * center)
