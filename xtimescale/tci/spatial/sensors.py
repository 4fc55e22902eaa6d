"""One subject's sensors, made fit to learn spatial filters from.

Nothing here depends on the sign of a presentation, so nothing here can tell what repeats. These
steps may therefore see all of the data.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import varies
from xtimescale.tci.checks.spectra import LOUD

# In Hz: where cortex follows a sound best. Stronger noise is brought down to the level of this
# band, and faster frequencies count less.
_FOLLOWED = (2.0, 8.0)
# A direction with less than this share of the greatest variance holds only rounding errors.
_EMPTY = 1e-11


@dataclass(frozen=True)
class Sensors:
    """The usable sensors, detrended, standardised and turned onto their principal axes."""

    used: Integers  # Their positions in the input
    present: Booleans  # (sequence, repetition, time): all of them were recorded
    learnt_from: Booleans  # The same, without the loud presentations
    values: Floats  # (sequence, repetition, axis, time), zero where not learnt from
    gain: Floats  # (time,): how much each cosine of a presentation counts
    axes: Floats  # (sensor, axis), orthonormal
    scales: Floats  # (sensor,): the SD that each was divided by

    def weighted(self) -> Floats:
        """Return `values` with the frequencies weighted, for judging what repeats."""
        from scipy.fft import dct, idct

        values = np.empty(self.values.shape)
        for at in np.ndindex(values.shape[:2]):
            stop_if_cancelled()
            values[at] = idct(dct(self.values[at]) * self.gain) * self.learnt_from[at]
        return values


def prepared(response: Array, candidates: Integers, rate: float) -> Sensors | None:
    """Prepare some sensors of (sequence, repetition, sensor, time); None if none can be used."""
    from scipy.fft import dct, idct

    used, present = _complete(response, candidates)
    if not used.size:
        return None
    values = np.zeros((*present.shape[:2], used.size, present.shape[2]))
    for at in zip(*np.nonzero(present.any(axis=2)), strict=True):
        stop_if_cancelled()
        values[at] = dct(_detrended(response[at][used], present[at]), norm="ortho")
    counts = present.sum(axis=2)
    power = np.einsum("sret,sret->sre", values, values)[counts > 0] / counts[counts > 0, None]
    scales = np.sqrt(np.median(power, axis=0))
    scales[scales == 0] = 1
    level = np.zeros(counts.shape)
    level[counts > 0] = np.mean(power / scales**2, axis=1)
    learnt_from = present & (level <= LOUD * np.median(level[counts > 0]))[..., np.newaxis]
    values *= learnt_from.any(axis=2)[..., np.newaxis, np.newaxis] / scales[:, np.newaxis]

    gain = _gain(np.einsum("sret,sret->t", values, values), rate)
    covariance = np.zeros((used.size, used.size))
    for at in np.ndindex(counts.shape):
        stop_if_cancelled()
        covariance += values[at] @ values[at].T
    variances, axes = np.linalg.eigh(covariance)
    if not (rank := int((variances > _EMPTY * variances[-1]).sum())):
        return None
    axes = axes[:, -rank:]
    for at in np.ndindex(counts.shape):
        stop_if_cancelled()
        values[at][:rank] = idct(axes.T @ values[at], norm="ortho") * learnt_from[at]
    return Sensors(used, present, learnt_from, values[:, :, :rank], gain, axes, scales)


def _complete(response: Array, candidates: Integers) -> tuple[Integers, Booleans]:
    """Choose the sensors, and the samples that all of them have, which keep the most values.

    A filter without one of its sensors is another filter. So a gap in one sensor costs either that
    sensor, or that stretch of all. A presentation in which a sensor is flat is such a gap.
    """

    def recorded(sensor: int) -> Booleans:
        stop_if_cancelled()
        own = response[:, :, sensor]
        held: Booleans = ~np.isnan(own) & varies(own)[..., np.newaxis] & ~np.isinf(own).any()
        return held

    ranked = candidates[np.argsort([-recorded(own).sum() for own in candidates], kind="stable")]
    common = np.ones(response[:, :, 0].shape, dtype=bool)
    most, count, present = 0, 0, ~common
    for number, sensor in enumerate(ranked, 1):
        common = common & recorded(sensor)
        if (kept := number * int(common.sum())) > most:
            most, count, present = kept, number, common
    return candidates[np.isin(candidates, ranked[:count])], present


def _detrended(presentation: Array, present: Booleans) -> Floats:
    """Take a straight line out of each row of (sensor, time), and put zeros in the gaps."""
    values = np.where(present, presentation, 0).astype(np.float64)
    time = np.arange(present.size)
    for line in (1.0 * present, present * (time - time[present].mean())):
        values -= np.outer(values @ line / (line @ line), line)
    return values


def _gain(power: Floats, rate: float) -> Floats:
    """Weight the cosines of a presentation, so that slow noise and rhythms do not drown the rest.

    Weak frequencies are never raised, since they may be what a filter has emptied.
    """
    hz = np.arange(power.size) * rate / (2 * power.size)
    # Each frequency is averaged with those within a fifth of it.
    low = np.floor(0.8 * np.arange(power.size)).astype(int)
    high = np.minimum(np.ceil(1.2 * np.arange(power.size)).astype(int) + 2, power.size)
    total = np.r_[0, np.cumsum(power)]
    smooth = (total[high] - total[low]) / (high - low)
    first, last = np.minimum(np.searchsorted(hz, _FOLLOWED), power.size - 1)
    usual = power[first : last + 1].mean() or 1.0
    gain: Floats = np.sqrt(usual / np.maximum(smooth, usual) / (1 + (hz / _FOLLOWED[1]) ** 2))
    return gain
