"""Resampling by any ratio, compiled.

The filter is that of `scipy.signal.resample_poly`. Its taps are tabulated by where an output sample
falls between two input samples, so each output is one contiguous dot product, and a chunk can start
anywhere. Each row of taps is scaled to a sum of 1: otherwise an offset comes out as a ripple.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.jit import kernel
from xtimescale._core.filters.designs import ZERO_CROSSINGS, windowed_sinc
from xtimescale._core.filters.streaming import Filter

# With more distinct positions than this, the taps are interpolated between rows.
_MOST_ROWS = 4096


def resampling(ratio: Fraction) -> Filter:
    """Make the filter that gives `ratio` output samples per input sample."""
    stretch = max(1.0, float(1 / ratio))
    half = math.ceil(ZERO_CROSSINGS * stretch)
    n_rows = min(ratio.numerator, math.ceil(_MOST_ROWS / stretch))
    distance = (np.arange(-half, half + 2) - np.linspace(0, 1, n_rows + 1)[:, np.newaxis]) / stretch
    taps = windowed_sinc(distance)
    taps /= taps.sum(axis=1, keepdims=True)
    return Filter(partial(_resample, taps, ratio), half + 2, ratio)


def _resample(taps: Floats, ratio: Fraction, rows: Floats, first: int) -> Floats:
    half, up, down = taps.shape[1] // 2 - 1, ratio.numerator, ratio.denominator
    low, high = math.ceil(first * ratio), math.ceil((first + rows.shape[1]) * ratio)
    out = np.empty((len(rows), high - low))
    padded = np.pad(rows, [(0, 0), (half, half + 1)], "reflect")
    _apply(taps, padded, low * down - first * up, up, down, out)
    return out


@kernel
def _apply(taps: Floats, padded: Floats, start: int, up: int, down: int, out: Floats) -> None:
    """Fill `out` (row, time), whose sample k lies at input sample `(start + k * down) / up`."""
    n_rows, n_taps = len(taps) - 1, taps.shape[1]
    for row in range(len(out)):
        sample, remainder = divmod(start, up)
        for k in range(out.shape[1]):
            phase, rest = divmod(remainder * n_rows, up)
            window = padded[row, sample : sample + n_taps]
            total = 0.0
            for i in range(n_taps):
                total += taps[phase, i] * window[i]
            if rest:
                following = 0.0
                for i in range(n_taps):
                    following += taps[phase + 1, i] * window[i]
                total += rest / up * (following - total)
            out[row, k] = total
            advance, remainder = divmod(remainder + down, up)
            sample += advance
