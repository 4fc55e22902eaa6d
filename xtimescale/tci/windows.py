"""Gamma-shaped integration windows, by their width, center and shape.

A window is a Gamma density that starts at `delay`. Its width is the shortest interval that holds
75% of its mass, and its center is its median.
"""

from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Floats

MASS = 0.75
MIN_SHAPE, MAX_SHAPE = 0.5, 100.0


@lru_cache(maxsize=1024)
def _unit_width(shape: float) -> float:
    """Return the width of the Gamma density of scale 1."""
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaincinv

    def interval(mass_before: float) -> float:
        return float(gammaincinv(shape, mass_before + MASS) - gammaincinv(shape, mass_before))

    if shape <= 1:  # The density only falls, so the shortest interval starts at 0.
        return interval(0.0)
    best = minimize_scalar(interval, bounds=(0, 1 - MASS), options={"xatol": 1e-12})
    return min(float(best.fun), interval(0.0))


def gamma_scale(width: float, shape: float) -> float:
    """Return the scale parameter of the window with this width.

    Examples
    --------
    >>> round(gamma_scale(np.log(4), shape=1), 6)
    1.0
    """
    return width / _unit_width(float(shape))


def earliest_center(width: float, shape: float) -> float:
    """Return the center of the window that starts at 0.

    Examples
    --------
    >>> round(earliest_center(0.2, shape=1), 6)
    0.1
    """
    from scipy.special import gammaincinv

    return gamma_scale(width, shape) * float(gammaincinv(shape, 0.5))


def window_mass(edges: Floats, width: float, delay: float, shape: float) -> Floats:
    """Return the mass of a window between successive lags."""
    from scipy.special import gammainc

    return np.diff(gammainc(shape, np.maximum(edges - delay, 0) / gamma_scale(width, shape)))
