"""Large, brief events that the other repetitions do not share: interictal spikes and artefacts."""

import math

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale.tci.checks.spectra import FEWEST_SAMPLES, bridged

# Seconds: a discharge's sharp part, and the stretch that gives its baseline.
_BRIEF, _BASELINE = 0.05, 1.0
# How often noise with an exponential tail would pass the threshold. Lighter tails hardly ever do.
_CHANCE = 1e-5
# A response may be this many times larger in one repetition than in any other.
_UNSHARED = 2.5


def is_sparse(channel: Floats) -> bool:
    """Tell whether a channel rests between events, as spike counts do. Those are its signal."""
    steps = np.abs(np.diff(channel[..., : max(256, 10_000 // channel[..., 0].size)])).ravel()
    steps = steps[~np.isnan(steps)]
    return not steps.size or bool(np.median(steps) <= 0.2 * steps.mean())


def find_discharges(channel: Floats, rate: float) -> tuple[Booleans, float]:
    """Mark the discharges in a channel of shape (sequence, repetition, time).

    Returns
    -------
    marked : (sequence, repetition, time)
    share
        The part of the channel's variance that they add, apart from slow changes.
    """
    from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

    present, nothing = ~np.isnan(channel), np.zeros(channel.shape, bool)
    if channel.shape[-1] < FEWEST_SAMPLES or channel.shape[1] < 2 or present.sum() < 200:
        return nothing, 0.0
    brief, slow = (2 * int(span * rate / 2) + 1 for span in (_BRIEF, _BASELINE))
    values = bridged(channel)
    values = (values - uniform_filter1d(values, max(slow, 9))) * present
    # Averaging brings out a broad event in white noise, and would hide one of a single sample.
    smooth = uniform_filter1d(values, brief)
    peaks = _unshared_peaks(values, present, brief) | _unshared_peaks(smooth, present, brief)
    if not peaks.any():
        return nothing, 0.0

    # An event lasts for as long as its presentation departs from the others, with its slow wave.
    rows = peaks.any(axis=-1)
    calm = present & ~maximum_filter1d(peaks, 4 * brief + 1)
    usual = np.abs(smooth[calm]).mean() if calm.any() else 0.0
    # The event itself has pulled the baseline, which would make it seem a second long.
    pulled = uniform_filter1d(np.where(calm, 0.0, values)[rows], max(slow, 9))
    raised = np.abs(smooth[rows] + pulled) > 3 * usual
    events, _ = label(maximum_filter1d(raised | peaks[rows], 2 * brief + 1), _ALONG_TIME)
    marked = nothing
    marked[rows] = np.isin(events, events[peaks[rows]])
    marked &= present
    rest = values[present & ~marked]
    share = 1 - np.mean(rest**2) / np.mean(values[present] ** 2) if rest.size else 1.0
    return marked, float(share)


_ALONG_TIME = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]


def _unshared_peaks(values: Floats, present: Booleans, brief: int) -> Booleans:
    """Mark samples beyond the tails of the channel's own noise, where no other repetition is."""
    from scipy.ndimage import maximum_filter1d

    step = max(1, values.size // 8000) | 1
    sample = values.ravel()[::step][present.ravel()[::step]]
    peaks = np.zeros(values.shape, bool)
    if sample.size < 100:
        return peaks
    # Each tail is continued as an exponential, so that skewed noise has a higher threshold.
    far, near, *upper = np.quantile(sample, [0.05, 0.25, 0.75, 0.95])
    further = math.log(0.05 / _CHANCE) / math.log(0.25 / 0.05)
    low, high = far + further * (far - near), upper[1] + further * (upper[1] - upper[0])
    beyond = ((values > high) | (values < low)) & present
    for sequence in np.flatnonzero(beyond.any(axis=(1, 2))):
        size = np.abs(values[sequence])
        nearby = maximum_filter1d(size, 2 * brief + 1)
        for repetition in np.flatnonzero(beyond[sequence].any(axis=1)):
            others = np.arange(len(size)) != repetition
            # Of three others, one may have a discharge at the same moment.
            count = present[sequence, others].sum(axis=0)
            ranked = np.sort(nearby[others], axis=0)
            largest = ranked[-1 - count // 3, np.arange(count.size)]
            unshared = (count > 0) & (size[repetition] > _UNSHARED * largest)
            peaks[sequence, repetition] = beyond[sequence, repetition] & unshared
    return peaks
