"""Spike counts: how to know them, how their rate varies, and where a unit was lost.

A unit's rate is its response times a gain, which changes over a session. Both its response and the
variance of its noise grow with that gain. Silence is a value like any other, until it lasts for
longer than the unit's rate allows. Channels have the shape (sequence, repetition, time).
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats

# About this many samples tell counts from a continuous signal.
_SAMPLES = 16_000
# A step under this share of the mean step is none, and so is a value under this share of the mean.
_NO_STEP, _NO_VALUE = 0.05, 1e-3
# How often counts do either at least. Gaussian or exponential noise does so six times less often.
_STILL, _EMPTY = 0.2, 0.008
# Seconds. Counts in blocks of this length hardly depend on bursts or smoothing across their edges.
_BLOCK = 0.25
# A silence is a loss if this many independent spikes are missing. At a quarter of the usual gain,
# chance gives that once in 20,000.
MISSING = 40.0
# Seconds. The cortex itself can fall silent for less than this.
_SHORTEST_LOSS = 3.0


def _floor(channel: Floats) -> float | None:
    """Return the value that stands for no spike, or None if the channel is not made of spikes.

    One repetition of counts rests at times when another does not, which tells them from padding
    and from a response without noise. That survives a change of scale or of origin, and the
    subtraction of a course. Smoothed counts seldom rest, but when they do it is at 0.
    """
    if min(channel.shape[1:]) < 2:
        return None
    for stride in dict.fromkeys([max(1, channel.size // _SAMPLES), 1]):
        values = np.ascontiguousarray(channel[..., :-1:stride])
        steps = np.abs(channel[..., 1::stride] - values)
        known = np.isfinite(steps)
        steps, count = np.where(known, steps, 0), np.maximum(known.sum(-1, keepdims=True), 1)
        step = steps.sum(axis=-1, keepdims=True) / count
        if (pairs := (step[:, 1:, 0] > 0) & (step[:, :-1, 0] > 0)).any():
            break
    else:
        return None

    def alone(rests: Booleans) -> float:
        active = known[:, 1:] & known[:, :-1] & ~rests[:, 1:]
        shares = (active & rests[:, :-1]).sum(axis=-1) / np.maximum(active.sum(axis=-1), 1)
        return float(np.median(shares[pairs]))

    sample = values[known]
    if sample.min() > -_NO_VALUE * sample.mean():
        # Beside one artifact, all other presentations would seem empty.
        least = _NO_VALUE * np.where(known, values, 0).sum(axis=-1, keepdims=True) / count
        # A squared voltage comes close to 0 too, but does not stay there.
        if alone((values <= 0) | (values + steps < least)) >= _EMPTY:
            return 0.0
    if alone(steps < _NO_STEP * step) < _STILL:
        return None
    sample = (sample - sample.mean()) / (np.ptp(sample) or 1.0)
    if np.mean(sample * sample * sample) <= 0.5 * sample.std() ** 3:
        return None
    lowest = np.where(known, values, np.inf).min(axis=(0, 1))
    return float(np.median(lowest[np.isfinite(lowest)]))


class Firing(NamedTuple):
    """How a unit fired in each presentation (sequence, repetition)."""

    level: float  # The mean of a sample, above no spike
    gain: Floats  # Its rate over the usual one of its sequence
    expected: Floats  # The independent spikes that the other repetitions have in its time
    lost: Booleans  # (..., block): silent for longer than chance allows
    lengths: tuple[int, ...]  # The samples in each block

    @property
    def lost_samples(self) -> Booleans:
        """Where the unit was lost (sequence, repetition, time)."""
        return np.repeat(self.lost, self.lengths, axis=-1)


def is_counts(channel: Floats) -> bool:
    """Tell whether a channel holds spike counts, or rates made from them.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> is_counts(200.0 * rng.poisson(0.05, (2, 4, 500))), is_counts(rng.normal(size=(2, 4, 500)))
    (True, False)
    """
    return _floor(channel) is not None


def rebinned(channel: Floats, factor: int) -> Floats:
    """Average every `factor` samples, and drop the rest. A bin with a gap is NaN."""
    if factor <= 1:
        return channel
    whole = channel[..., : channel.shape[-1] // factor * factor]
    return np.asarray(sum(whole[..., first::factor] for first in range(factor)) / factor)


def firing_of(channel: Floats, rate: float) -> Firing | None:
    """Describe a channel of counts. Return None for any other."""
    if (floor := _floor(channel)) is None:
        return None
    size = channel.shape[-1]
    starts = np.linspace(0, size, max(1, size // max(4, round(_BLOCK * rate))) + 1).astype(np.intp)
    starts, lengths = starts[:-1], np.diff(starts)
    high, low = (extreme.reduceat(channel, starts, axis=-1) for extreme in (np.fmax, np.fmin))
    sums, samples = np.add.reduceat(channel, starts, axis=-1), np.broadcast_to(lengths, high.shape)
    if np.isnan(sums).any():
        present = ~np.isnan(channel)
        sums = np.add.reduceat(np.where(present, channel, 0), starts, axis=-1)
        samples = np.add.reduceat(present, starts, axis=-1, dtype=np.intp)
    sums -= floor * samples
    silent = ~(high > low)
    live = np.asarray(~silent.all(axis=-1))
    means = sums.sum(axis=-1).clip(0) / np.maximum(samples.sum(axis=-1), 1) * live
    if not means.any():
        return None
    usual = np.sort(np.where(live, means, np.inf), axis=1)
    usual = np.take_along_axis(usual, np.maximum(live.sum(axis=1, keepdims=True) - 1, 0) // 2, 1)

    # Variance over mean is the size of one independent spike. Bursts and a changing rate raise it.
    sums, heard = sums * live[..., np.newaxis], samples * live[..., np.newaxis]
    level = float((means * heard.sum(axis=-1)).sum() / heard.sum())
    blocks = np.count_nonzero(heard, axis=-1)
    spread = np.sum((sums - means[..., np.newaxis] * heard) ** 2, axis=-1)
    spike = np.sum(spread * blocks / np.maximum(blocks - 1, 1)) / (level * heard.sum())
    others = (sums.sum(axis=1, keepdims=True) - sums) / np.maximum(
        heard.sum(axis=1, keepdims=True) - heard, 1
    )
    expected = others.clip(0) * samples / (spike or np.inf)
    lost = _lost(silent, expected, samples / rate) & (samples > 0)
    gain = means / np.where(usual > 0, usual, np.inf)
    return Firing(level, gain, expected.sum(axis=-1), lost, tuple(lengths.tolist()))


def _lost(silent: Booleans, expected: Floats, seconds: Floats) -> Booleans:
    """Mark the runs of silent blocks, and the silent repetitions, that lack too many spikes."""
    begins = silent.copy()
    begins[..., 1:] &= ~silent[..., :-1]
    runs = np.cumsum(begins).reshape(silent.shape) * silent
    missing, lasts = (np.bincount(runs.ravel(), own.ravel())[runs] for own in (expected, seconds))
    whole = silent.all(axis=-1, keepdims=True)
    lost: Booleans = silent & (missing > MISSING) & (whole | (lasts >= _SHORTEST_LOSS))
    # A slow unit may well miss a short trial, but not every trial of a repetition.
    gone = whole.all(axis=0, keepdims=True)
    lost |= gone & ((expected * gone).sum() > MISSING)
    return lost
