"""The common average reference, without the electrodes that pick up too much mains hum."""

import math
from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import Literal

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import mains_frequency
from xtimescale._core.arrays import Array, Booleans, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.marks import without_joins
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable
from xtimescale._core.time_axis import time_axis
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes, like, mix

_IN_AVERAGE = Variable("part of the common average", dims=("electrode",), dtype=np.bool_)

# In Hz, of the resonator that measures line noise.
_BANDWIDTH = 0.6
# Seconds in which the ringing of the resonator decays to a millionth.
_RINGING = math.log(1e6) / (math.pi * _BANDWIDTH)
_CENTRAL_RANGE = NormalDist().inv_cdf(0.6) - NormalDist().inv_cdf(0.4)
# The central 20% of fewer channels is under four values, which often coincide by chance. An
# outlier must then also have this many times the median power, that is, twice the amplitude.
_FEW_CHANNELS, _LEAST_RATIO = 20, 4.0


def common_average(
    recording: xr.DataArray,
    *,
    line_frequency: float | Literal["auto"] | None = "auto",
    threshold: float = 5.0,
) -> xr.DataArray:
    """Subtract the mean of each subject's electrodes, as in Norman-Haignere et al. (2022).

    The mean leaves out channels that are marked `bad` or have outlying line noise, but is
    subtracted from them too. Channels that are not neural neither enter nor change. At each
    sample, the mean is over the channels that are recorded then.

    Parameters
    ----------
    recording
        (electrode, time, ...). `subject` may be a coordinate of the electrodes or a dim. Line
        noise is pooled over any other dim, so that all trials have the same reference.
    line_frequency
        Of the mains, in Hz; 50 in most of the world. "auto" is what the recording states, or else
        60. Its power is measured with a resonator 0.6 Hz wide, so apply a notch only afterwards.
        None skips the screen, and so does a sampling rate that is too low, with a warning.
    threshold
        How many SDs above the median a channel's power may lie. The SD is estimated from the
        central 20% of the channels.

    Returns
    -------
    xarray.DataArray
        Like `recording`, with the coordinate `in_average`: whether a channel entered the mean.

    Notes
    -----
    The first author's MATLAB code measures mean absolute amplitude, and rejects on both sides. This
    follows the paper's text, with power and the upper side. The screen reads a lazy recording one
    more time.

    Examples
    --------
    >>> time = np.arange(2000) / 500
    >>> values = np.random.default_rng(0).normal(size=(4, 2000))
    >>> values[2] += 10 * np.sin(2 * np.pi * 60 * time)
    >>> recording = xr.DataArray(values, dims=("electrode", "time"), coords={"time": time})
    >>> common_average(recording).in_average.values.tolist()
    [True, True, False, True]
    """
    require_signal(recording, ("electrode",), "the recording")
    threshold = check_number("threshold", threshold, above=True)
    if isinstance(line_frequency, str) and line_frequency == "auto":
        line_frequency = mains_frequency(recording)
    if line_frequency is not None:
        line_frequency = check_number("line_frequency", line_frequency, above=True)
        require_signal(recording, ("electrode", "time"), "the recording")
        if (rate := time_axis(recording).rate) <= 2 * (line_frequency + _BANDWIDTH):
            warn(
                f"A rate of {rate:g} Hz is too low to measure line noise at {line_frequency:g} Hz, "
                "so no channel is left out of the average for it. Reference before resampling, "
                "or pass line_frequency=None."
            )
            line_frequency = None
    step = partial(_referenced, line_frequency=line_frequency, threshold=threshold)
    return layout.each_subject(step, recording, written=["in_average"])


def _referenced(data: xr.DataArray, line_frequency: float | None, threshold: float) -> xr.DataArray:
    subjects = layout.groups(layout.require_neural(data), layout.subjects(data))
    usable = _usable(data, subjects)
    values = all_electrodes(data)
    if line_frequency is None:
        used = xr.Variable("electrode", usable)
    else:
        used = xr.apply_ufunc(
            partial(_screened, subjects=subjects, usable=usable, threshold=threshold),
            line_power(all_electrodes(without_joins(data)), line_frequency, time_axis(data).rate),
            dask="parallelized",
            dask_gufunc_kwargs={"meta": np.empty(0, bool)},
        )
        values, used = second_pass(values, used)
    return like(
        data,
        mix(partial(_subtract_means, subjects=subjects), values, used),
        "prep.common_average",
        {"line_frequency": line_frequency, "threshold": threshold},
        {"in_average": xr.Variable("electrode", used.data, _IN_AVERAGE.attributes())},
    )


def _usable(data: xr.DataArray, subjects: Sequence[Integers]) -> Booleans:
    """Return which channels may enter an average."""
    good, usable = ~is_bad(data), np.zeros(data.sizes["electrode"], dtype=bool)
    for members in subjects:
        layout.require_one_unit(data, members)
        # One channel minus its own mean would pass for a recording of silence.
        usable[members] = good[members] & (good[members].sum() > 1)
    if lacking := [members for members in subjects if not usable[members].any()]:
        problem = (
            "A common average needs two or more neural channels of one subject that are not "
            f"marked bad, and {listing(layout.names(data)[np.concatenate(lacking)])} have fewer."
        )
        if len(lacking) == len(subjects):
            raise InputError(f"{problem} Reference before selecting electrodes.")
        warn(f"{problem} They become NaN.")
    return usable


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

    numerator, denominator = iirpeak(frequency, frequency / _BANDWIDTH, fs=rate)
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


def _screened(
    power: Floats, subjects: Sequence[Integers], usable: Booleans, threshold: float
) -> Booleans:
    used = np.zeros_like(usable)
    for members in subjects:
        candidates = members[usable[members]]
        used[candidates] = is_quiet(power[candidates], threshold)
    return used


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


def _subtract_means(block: Array, used: Booleans, subjects: Sequence[Integers]) -> Floats:
    """Treat (..., electrode) channel by channel, which needs no float64 copy of the block."""
    result = block.astype(float_type(block.dtype))
    for members in subjects:
        total, count = np.zeros(block.shape[:-1]), np.zeros(block.shape[:-1])
        for index in members[used[members]]:
            recorded = np.isfinite(block[..., index])
            np.add(total, block[..., index], out=total, where=recorded)
            count += recorded
        mean = total / np.where(count > 1, count, np.nan)
        for index in members:
            np.subtract(block[..., index], mean, out=result[..., index])
    return result
