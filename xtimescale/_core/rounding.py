"""Recovering exact times from rounded ones."""

import math
from fractions import Fraction

import numpy as np

from xtimescale._core.arrays import Floats


def last_digit(values: Floats) -> Floats:
    """Return the place value of each number's last decimal: 0 past nine decimals, 1 at most.

    Examples
    --------
    >>> last_digit(np.array([0.0312, 2.0, 1 / 3])).tolist()
    [0.0001, 1.0, 0.0]
    """
    place = np.zeros(values.shape)
    slack = 4 * np.spacing(np.abs(values))
    for decimals in range(9, -1, -1):
        place[np.abs(np.round(values, decimals) - values) <= slack] = 10.0**-decimals
    return place


def simplest_between(low: float, high: float) -> float:
    """Return the fraction with the smallest denominator in an interval.

    Examples
    --------
    >>> simplest_between(0.03124, 0.03126)
    0.03125
    """
    return float(_simplest(Fraction(low), Fraction(high)))


def _simplest(low: Fraction, high: Fraction) -> Fraction:
    if math.ceil(low) <= high:
        return Fraction(min(max(round((low + high) / 2), math.ceil(low)), math.floor(high)))
    whole = math.floor(low)
    return whole + 1 / _simplest(1 / (high - whole), 1 / (low - whole))
