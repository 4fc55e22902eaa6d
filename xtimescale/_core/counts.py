"""Telling spike counts from a continuous signal, in a channel (sequence, repetition, time)."""

import numpy as np

from xtimescale._core.arrays import Booleans, Floats

# About this many samples tell counts from a continuous signal.
_SAMPLES = 16_000
# A step under this share of the mean step is none, and so is a value under this share of the mean.
_NO_STEP, _NO_VALUE = 0.05, 1e-3
# How often counts do either at least. Gaussian or exponential noise does so six times less often.
_STILL, _EMPTY = 0.2, 0.008


def no_spike_value(channel: Floats) -> float | None:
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


def is_counts(channel: Floats) -> bool:
    """Tell whether a channel holds spike counts, or rates made from them.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> is_counts(200.0 * rng.poisson(0.05, (2, 4, 500))), is_counts(rng.normal(size=(2, 4, 500)))
    (True, False)
    """
    return no_spike_value(channel) is not None
