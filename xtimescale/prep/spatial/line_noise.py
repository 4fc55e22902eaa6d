"""Finding the electrodes that pick up far more mains hum than the others."""

import math
from functools import partial
from statistics import NormalDist

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats

BANDWIDTH = 0.6
# Seconds in which the ringing of the resonator decays to a millionth.
_RINGING = math.log(1e6) / (math.pi * BANDWIDTH)
_CENTRAL_RANGE = NormalDist().inv_cdf(0.6) - NormalDist().inv_cdf(0.4)
# The central 20% of fewer channels is under four values, which often coincide by chance. An
# outlier must then also have this many times the median power, that is, twice the amplitude.
_FEW_CHANNELS, _LEAST_RATIO = 20, 4.0


def line_power(values: xr.Variable, frequency: float, rate: float) -> xr.Variable:
    """Return each electrode's mean power in the resonator, over all its recorded samples."""
    data = values.transpose("electrode", ..., "time").data
    measure = partial(_block_sums, frequency=frequency, rate=rate)
    if values.chunks is None:
        sums = measure(data)
    else:
        from dask.array.overlap import overlap

        lead = math.ceil(_RINGING * rate)
        if data.shape[-1] < 2 * lead:
            data = data.rechunk({-1: -1})
        if data.numblocks[-1] > 1:
            data = overlap(data, depth={data.ndim - 1: (lead, 0)}, boundary="none")
        sums = data.map_blocks(
            measure,
            lead=lead,
            chunks=(data.chunks[0], *((1,) * count for count in data.numblocks[1:]), (2,)),
            new_axis=data.ndim,
            meta=np.empty((0,) * (data.ndim + 1)),
            token="line-power",
        )
    totals = sums.sum(axis=tuple(range(1, data.ndim)))
    return xr.Variable("electrode", totals[:, 0] / np.where(totals[:, 1], totals[:, 1], np.nan))


def _block_sums(
    block: Array,
    frequency: float,
    rate: float,
    lead: int = 0,
    block_id: tuple[int, ...] | None = None,
) -> Floats:
    """Reduce (electrode, ..., time) to (electrode, 1, ..., 2): energy and number of samples."""
    from scipy.signal import iirpeak, lfilter

    numerator, denominator = iirpeak(frequency, frequency / BANDWIDTH, fs=rate)
    # All blocks but the first begin with the end of the one before, to warm the filter up.
    start = lead if block_id and block_id[block.ndim - 1] else 0
    sums = np.zeros((len(block), 2))
    for index, channel in enumerate(block):
        recorded = np.isfinite(channel)
        signal = np.where(recorded, channel.astype(np.float64), np.nan)
        # The numerator is b (1 - z^-2). With that difference taken first and set to zero where it
        # is unknown, an offset does not ring at the start or at a gap, and a NaN does not spread.
        change = np.zeros_like(signal)
        change[..., 2:] = signal[..., 2:] - signal[..., :-2]
        change[np.isnan(change)] = 0
        hum = lfilter(numerator[:1], denominator, change)[..., start:][recorded[..., start:]]
        sums[index] = np.square(hum).sum(), hum.size
    return sums.reshape(len(block), *(1,) * (block.ndim - 1), 2)


def is_quiet(power: Floats, threshold: float) -> Booleans:
    """Return which powers are known, and at most `threshold` robust SDs above their median."""
    known = power[np.isfinite(power)]
    if not known.size:
        return np.zeros(power.shape, dtype=bool)
    # Hazen's rule is that of MATLAB's quantile.
    low, median, high = np.quantile(known, [0.4, 0.5, 0.6], method="hazen")
    # Where the channels are all alike, rounding must not decide.
    least = median * (_LEAST_RATIO if known.size < _FEW_CHANNELS else 1 + 1e-4)
    quiet: Booleans = power <= max(median + threshold * (high - low) / _CENTRAL_RANGE, least)
    return quiet
