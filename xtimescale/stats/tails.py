"""P-values smaller than a null sample can count."""

import math

import numpy as np

from xtimescale._core.arrays import Floats


def gaussian_upper_tail(observed: float, null: Floats) -> float:
    """Return the chance of a value above `observed`, under a Gaussian fitted to `null`.

    NaN in `null` is left out. A null without spread gives NaN.

    Examples
    --------
    >>> round(gaussian_upper_tail(1.96, np.array([-1.0, 0.0, 1.0])), 3)
    0.025
    """
    null = null[~np.isnan(null)]
    if null.size < 2 or np.ptp(null) <= 1e-12 * np.abs(null).max():
        return math.nan
    return 0.5 * math.erfc((observed - null.mean()) / (null.std(ddof=1) * math.sqrt(2)))
