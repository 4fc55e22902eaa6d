"""Spike counts: how their rate varies, and where a unit was lost.

A unit's rate is its response times a gain, which changes over a session. Both its response and the
variance of its noise grow with that gain. Silence is a value like any other, until it lasts for
longer than the unit's rate allows. Channels have the shape (sequence, repetition, time).
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.counts import no_spike_value

# Seconds. Counts in blocks of this length hardly depend on bursts or smoothing across their edges.
_BLOCK = 0.25
# A silence is a loss if this many independent spikes are missing. At a quarter of the usual gain,
# chance gives that once in 20,000.
MISSING = 40.0
# Seconds. The cortex itself can fall silent for less than this.
_SHORTEST_LOSS = 3.0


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


def rebinned(channel: Floats, factor: int) -> Floats:
    """Average every `factor` samples, and drop the rest. A bin with a gap is NaN."""
    if factor <= 1:
        return channel
    whole = channel[..., : channel.shape[-1] // factor * factor]
    return np.asarray(sum(whole[..., first::factor] for first in range(factor)) / factor)


def firing_of(channel: Floats, rate: float) -> Firing | None:
    """Describe a channel of counts. Return None for any other."""
    if (floor := no_spike_value(channel)) is None:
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
