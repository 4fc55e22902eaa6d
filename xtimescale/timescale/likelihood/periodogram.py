"""The likelihood's fit to an average of Hann periodograms, whose epochs are no longer at hand.

The expected power is the transform of the autocovariance times the taper's own autocorrelation.
Removing an epoch's mean changes bin 1, which has its own weights, and bin 0, which is not used.
"""

from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale.timescale.likelihood.channel import Layout
from xtimescale.timescale.likelihood.fit import FEWEST_BANDS, Fit
from xtimescale.timescale.likelihood.selection import Observed
from xtimescale.timescale.likelihood.terms import Basis

# The correlation of a bin's power with that of its neighbours, under a Hann taper.
_NEIGHBOURS = (1 / 36, 4 / 9, 1.0, 4 / 9, 1 / 36)
# The median of a squared normal variable, and the least variance that a log power is given.
_MEDIAN_SQUARE, _LEAST_VARIANCE = 0.455, 1e-4


def hann_overlap(apart: Floats) -> Floats:
    """Return the autocorrelation of a Hann taper, at lags from 0 to 1 in its length."""
    turn = 2 * np.pi * apart
    overlap: Floats = (1 - apart) * (2 + np.cos(turn)) / 3 + np.sin(turn) / (2 * np.pi)
    return overlap


def expected_periodogram(covariance: Floats) -> Floats:
    """Return the power, true from bin 2 on, of epochs as long as an autocovariance (lag,)."""
    tapered = covariance * hann_overlap(np.arange(len(covariance)) / len(covariance))
    power: Floats = 2 * np.fft.rfft(tapered).real - tapered[0]
    return power


def periodogram_fit(layout: Layout, bins: Integers, power: Floats) -> Fit | None:
    """Fit `power` at some rising `bins`. None if too little of it is positive and in range."""
    kept = (bins >= 1) & (power > 0) & np.isfinite(power)
    kept &= layout.bands(False).places(bins / layout.shapes.length) >= 0
    if kept.sum() < 2 * FEWEST_BANDS:
        return None
    bins, logs = bins[kept], np.log(power[kept])
    basis, shares = _basis(layout, tuple(bins.tolist()))
    if len(shares) < FEWEST_BANDS:
        return None
    # Bins that are two apart are nearly independent, so the roughness tells the number of epochs.
    bends = logs[4:] - 2 * logs[2:-2] + logs[:-4]
    variance = max(float(np.median(bends**2)) / (6 * _MEDIAN_SQUARE), _LEAST_VARIANCE)
    parts = np.zeros((len(shares), bins[-1] + 3))
    parts[:, bins] = shares * np.exp(logs - logs.mean())
    spread = np.array([np.convolve(row, _NEIGHBOURS, "same") for row in parts])
    root = np.linalg.cholesky(variance * parts @ spread.T).T
    counts = 2 * np.count_nonzero(shares, axis=1) / variance
    return Fit(basis, Observed(parts.sum(axis=1), counts, root, sampled=False), round(1 / variance))


@lru_cache(maxsize=8)
def _basis(layout: Layout, bins: tuple[int, ...]) -> tuple[Basis, Floats]:
    """Return the basis, and each bin's share (band, bin) in the bands that it uses."""
    length = layout.shapes.length
    frequencies, lags = np.array(bins) / length, np.arange(length)
    members = layout.bands(False).members(frequencies)
    shares = members / members.sum(axis=1, keepdims=True).clip(1)
    placed = np.zeros((len(shares), length))
    placed[:, bins] = shares
    first = np.sin(np.pi * lags / length) ** 2 * np.exp(2j * np.pi * lags / length)
    of_first = np.fft.ifft(abs(np.fft.fft(first - first.mean(), 2 * length)) ** 2).real[:length]
    weights = np.outer(placed[:, 1], of_first / np.vdot(first, first).real)
    placed[:, 1] = 0
    weights += np.fft.fft(placed).real * hann_overlap(lags / length)
    weights[:, 1:] *= 2
    basis = Basis(layout.shapes, weights, members, frequencies, length, spikes=False)
    return basis, shares[basis.used]
