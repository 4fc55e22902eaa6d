"""One electrode's presentations as spectra, weighted by how much of each frequency repeats.

A presentation is the response that its sequence evokes, plus noise of any spectrum. Two of them are
then best compared with the weight coherence / power at each frequency. Each is given the square
root of that weight, so that plain products of spectra are the evidence, and can be summed over
electrodes. Channels have the shape (sequence, repetition, time), with NaN where nothing was
recorded.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale.tci.checks.counts import Firing, firing_of

# A shorter presentation cannot be judged.
FEWEST_SAMPLES = 16
# A mean of R repetitions gains by losing one whose noise has (2R - 1) / (R - 1) times the
# variance of the others. That is at most 3.
LOUD = 3.0
# A unit's rate may be this many times its usual one, and its noise with it, without any fault.
_MOST_GAIN = 4.0
# From the median of absolute values to the SD of a Gaussian.
SD_PER_MEDIAN = 1.4826

# The greatest lag between two presentations that is searched, in seconds, or in samples if that is
# more. The same lags show what chance gives.
_REACH, _REACH_SAMPLES = 1.0, 30
# Seconds over which a presentation fades out in a gap.
_FADE = 0.05
# A stump has under a third of the samples of another repetition, and under these seconds or share.
_STUMP_SECONDS, _STUMP_SHARE = 4.0, 1 / 6
# Lags per second. Frequencies above 0.4 times this add little, and are dropped.
LAG_RATE = 100.0
# Without evidence of its own, an electrode is expected to have a little coherence, below this
# frequency in Hz. That is all there is to go by if no two repetitions are in the same order.
_PRIOR_COHERENCE, _PRIOR_CORNER = 0.02, 8.0


@dataclass(frozen=True)
class Grid:
    """The frequencies and lags at which presentations of one length are compared."""

    n_fft: int
    frequencies: Floats
    bands: Floats  # (band, frequency): overlapping triangles that sum to 1
    taper: Floats
    prior: Floats
    n_circle: int  # The length of the inverse transform
    lag_rate: float
    reach: int  # Lags run from -reach to reach


@lru_cache(maxsize=4)
def grid_for(n_times: int, rate: float) -> Grid:
    """Lay out the comparison of presentations with `n_times` samples."""
    from scipy.fft import next_fast_len

    seconds = min(max(_REACH, _REACH_SAMPLES / rate), n_times / rate / 3)
    n_fft = next_fast_len(n_times + int(seconds * rate) + 1, real=True)
    n_circle = min(n_fft, next_fast_len(max(round(n_fft * LAG_RATE / rate), 32), real=True))
    bins = np.arange(int(0.4 * n_circle) + 1)
    # Half octaves, but wide enough for an average.
    knots = [0.0]
    while knots[-1] < bins[-1]:
        knots.append(max(knots[-1] + 6, knots[-1] * 2**0.5))
    bands = np.array([np.interp(bins, knots, row) for row in np.eye(len(knots))])
    bands = bands[bands.sum(axis=1) > 0]
    edge = np.minimum(np.arange(n_times), np.arange(n_times)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(edge / max(seconds * rate / 4, 1), 1)) ** 2
    frequencies, lag_rate = bins * rate / n_fft, rate * n_circle / n_fft
    prior = (bins > 0) / (1 + (frequencies / _PRIOR_CORNER) ** 2) ** 2
    reach = max(int(seconds * lag_rate), 2)
    return Grid(n_fft, frequencies, bands, taper, prior, n_circle, lag_rate, reach)


def bridged(values: Floats) -> Floats:
    """Draw straight lines across the NaNs of each row. Rows without any value become 0."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = np.where(missing, 0.0, values)
    for row in map(tuple, np.argwhere(missing.any(axis=-1) & ~missing.all(axis=-1))):
        gaps, known = np.flatnonzero(missing[row]), np.flatnonzero(~missing[row])
        filled[row][gaps] = np.interp(gaps, known, values[row][known])
    return filled


def lower_median(values: Floats, valid: Booleans, axis: int) -> Floats:
    """Return the lower of the middle valid values, keeping the axis; inf if there are none."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=axis)
    count = np.broadcast_to(valid, values.shape).sum(axis=axis, keepdims=True)
    return np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)


class Spectra(NamedTuple):
    """A channel's presentations. All but `grid` start with the axes (sequence, repetition)."""

    grid: Grid
    values: Array
    present: Booleans  # (..., time), and false throughout those that are not usable
    usable: Booleans
    constant: Booleans
    flat: Booleans  # Constant, where another repetition shows that it should not be
    noise_ratio: Floats
    loud: Booleans
    unevenness: Floats  # (sequence,)
    firing: Firing | None  # If the channel holds spike counts

    @property
    def scale(self) -> Floats:
        """Factors that turn loud presentations down to the usual level, and unusable ones off."""
        factors: Floats = self.usable / np.sqrt(np.fmax(self.noise_ratio, 1.0))
        return factors

    @property
    def amplitude(self) -> Floats:
        """How much response each presentation is expected to have, once it is scaled.

        A unit that fires less has less response. One that fires more may only have more noise.
        """
        return self.scale if self.firing is None else self.scale * np.minimum(self.firing.gain, 1)

    def stumps(self, rate: float) -> Booleans:
        """Mark the presentations of which too little is left to compare, as after an abort.

        A few segments need not evoke the usual response, and other sequences hold them too.
        """
        count = _count(self.present)
        longest = count.max(axis=1, keepdims=True)
        least = np.clip(_STUMP_SECONDS * rate, _STUMP_SHARE * longest, longest / 3)
        marked: Booleans = self.usable & (count < least)
        return marked


def _count(marked: Booleans) -> Integers:
    """Count along time, which is several times faster row by row."""
    rows = marked.reshape(-1, marked.shape[-1])
    return np.array([np.count_nonzero(row) for row in rows]).reshape(marked.shape[:-1])


def spectra_of(channel: Floats, rate: float) -> Spectra:
    """Transform each presentation, and measure how loud it is."""
    from scipy.fft import rfft

    n_times = channel.shape[-1]
    grid, present = grid_for(n_times, rate), ~np.isnan(channel)
    values, count = bridged(channel), _count(present)
    changes = _count(values[..., 1:] != values[..., :-1])
    usable = (count >= FEWEST_SAMPLES) & (changes > 0)
    constant, firing = (count >= FEWEST_SAMPLES) & ~usable, firing_of(channel, rate)
    if firing is None:
        # A signal that changes a few times in one repetition may well not change in the next.
        lively = lower_median(changes.astype(float), usable, 1)
        flat = constant & np.isfinite(lively) & (lively >= 40)
    else:
        flat = constant & firing.lost.any(axis=-1)
    present[~usable] = False
    if not usable.any():
        nothing = np.zeros((*usable.shape, grid.frequencies.size), complex)
        ratio, even = np.full(usable.shape, np.nan), np.ones(len(flat))
        return Spectra(grid, nothing, present, usable, constant, flat, ratio, usable, even, firing)

    values = _level(values, present, rate)
    if firing is None:
        _clip(values, count, usable)
    values *= grid.taper if firing is None else grid.taper / firing.level
    values[~usable] = 0
    spectra = rfft(values, grid.n_fft)[..., : grid.frequencies.size].copy()
    ratio, loud = _loudness(spectra, np.maximum(count, 1) / n_times, usable, grid)
    if firing is not None:
        # The power of a few spikes varies by chance, as their number does.
        chance = 3 / np.sqrt(np.maximum(firing.expected, 0.1))
        loud &= ratio > LOUD * _MOST_GAIN * np.exp(chance)
    uneven = _unevenness(values, rate)
    return Spectra(grid, spectra, present, usable, constant, flat, ratio, loud, uneven, firing)


def _clip(values: Floats, count: Integers, usable: Booleans) -> None:
    """Scale in place, and keep discharges from drowning a presentation or making it loud."""
    size = np.abs(values).sum(axis=-1) / np.maximum(count, 1)
    values /= np.median(size[usable]) or 1.0
    size /= np.median(size[usable]) or 1.0
    usual = np.sqrt(np.median(np.einsum("srt,srt->sr", values, values)[usable]) / values.shape[-1])
    limit = 4 * np.maximum(1.25 * size, usual)[..., np.newaxis]
    np.clip(values, -limit, limit, out=values)


def _unevenness(values: Floats, rate: float) -> Floats:
    """Return, for each sequence, by how much its repetitions' products vary more than if steady.

    They do so if all are noisy at the same moments, as spikes are where the response is strong.
    """
    block = max(2, min(int(_FADE * rate), values.shape[-1] // 8))
    steps = np.diff(values)[..., : (values.shape[-1] - 1) // block * block]
    steps = steps.reshape(*values.shape[:2], -1, block)
    energy = np.einsum("srbt,srbt->srb", steps, steps)
    totals = energy.sum(axis=-1)
    together = (energy.sum(axis=1) ** 2).sum(axis=-1) - (energy**2).sum(axis=(1, 2))
    apart = (totals.sum(axis=1) ** 2 - (totals**2).sum(axis=1)) / energy.shape[-1]
    overall = together.sum() / (apart.sum() + 1e-100)
    factors: Floats = np.maximum(together / (np.abs(apart) + 1e-9), max(overall, 1.0))
    return factors


def _level(values: Floats, present: Booleans, rate: float) -> Floats:
    """Subtract a straight line from each presentation, and fade it out within its gaps."""
    from scipy.ndimage import uniform_filter1d

    ramp, gapped = np.linspace(-1, 1, values.shape[-1]), ~present.all(axis=-1)
    rows, weights = values[gapped], present[gapped].astype(float)
    level: Floats = values - values.mean(axis=-1, keepdims=True)
    for sequence in level:
        sequence -= np.outer(sequence @ ramp / (ramp @ ramp), ramp)
    if not gapped.any():
        return level
    count = np.maximum(weights.sum(axis=-1, keepdims=True), 1)
    rows -= np.vecdot(rows, weights)[..., np.newaxis] / count
    middle = (weights @ ramp)[..., np.newaxis] / count
    spread = (weights @ ramp**2)[..., np.newaxis] - count * middle**2
    rows -= ((rows * weights) @ ramp)[..., np.newaxis] / (spread + 1e-12) * (ramp - middle)
    # A line across a long gap would draw out one sample's noise into a slow wave.
    nearby = 2 * uniform_filter1d(weights, 2 * int(_FADE * rate) + 1)
    level[gapped] = rows * np.clip(nearby, weights, 1)
    return level


def _power(spectra: Array) -> Floats:
    power: Floats = spectra.real**2 + spectra.imag**2
    return power


def _floor(power: Floats, frequencies: Floats) -> float:
    """Return the power below which a frequency counts as filtered out.

    What is left there comes from edges and from clipping, and must not be raised to the rest.
    """
    usual = power[1:][frequencies[1:] <= max(_PRIOR_CORNER, frequencies[1])]
    return float(0.03 * np.median(usual) + 1e-4 * np.quantile(usual, 0.9) + 1e-100)


def _loudness(
    spectra: Array, share: Floats, usable: Booleans, grid: Grid
) -> tuple[Floats, Booleans]:
    """Compare each presentation's power with the usual one, band by band.

    The plain variance would do in white noise. In slow noise it rests on a few values.
    """
    power = _power(spectra) @ grid.bands.T / share[..., np.newaxis]
    usual = lower_median(power[usable], np.array(True), 0)[0]
    weights = grid.bands @ np.sqrt(grid.prior)
    widths = grid.bands.sum(axis=1)
    floor = widths * _floor(usual / widths @ grid.bands, grid.frequencies)
    level = power / (usual + floor) @ weights / weights.sum() + 1e-12
    weights = weights * usual / (usual + floor) + 1e-12
    # Some sequences evoke more than others, so a presentation must also stand out from its own.
    overall = lower_median(level[usable], np.array(True), 0)
    ratio = np.where(usable, level / np.maximum(lower_median(level, usable, 1), overall), np.nan)

    # Chance is what the number of frequencies allows, or what is seen within repetitions.
    logs = np.log(np.where(usable, ratio, 1.0))
    within = np.abs(logs - np.where(usable, lower_median(logs, usable, 0), 0.0))[usable]
    chance = np.maximum(np.sqrt(2 / (weights.sum() * share)), SD_PER_MEDIAN * np.median(within))
    return ratio, usable & (logs > np.maximum(np.log(LOUD), 4.5 * chance))


class Weighted(NamedTuple):
    """Spectra whose products are evidence, and what a good pair of them is expected to give."""

    values: Array  # (sequence, repetition, frequency)
    strength: float  # The sum of the squared coherences
    signal: Floats  # (frequency,): the power of the response itself


def whitened(values: Array, usable: Booleans, grid: Grid) -> tuple[Array, Floats]:
    """Flatten the mean spectrum of some usable presentations, and also return what it was."""
    from scipy.ndimage import uniform_filter1d

    total = _power(values).sum(axis=(0, 1)) / usable.sum()
    total = np.abs(uniform_filter1d(total, 2 * max(1, 100 // int(usable.sum())) + 1))
    total += _floor(total, grid.frequencies)
    return values * (1 / np.sqrt(total)), total


def weighted(values: Array, usable: Booleans, grid: Grid) -> Weighted:
    """Weight the spectra of a channel, which are 0 where they are not usable."""
    values, total = whitened(values, usable, grid)
    power = _power(values)

    # The products of all pairs in a set are the power of its sum, less the powers of its members.
    sums, counts = values.sum(axis=1), usable.sum(axis=1)
    same = (_power(sums) - power.sum(axis=1)) @ grid.bands.T
    n_same, bins = counts * (counts - 1.0), grid.bands.sum(axis=1)
    # What different sequences share, such as an onset, tells nothing of which was played.
    shared = (_power(sums.sum(axis=0)) - _power(sums).sum(axis=0)) @ grid.bands.T
    n_different = counts.sum() ** 2 - (counts**2).sum()
    shared = np.maximum(shared / max(n_different, 1), 0)

    # A sequence's weights come from the other sequences. Its own noise would otherwise choose the
    # bands in which it happens to agree, and many silent electrodes would add up to a response.
    n_others = np.maximum(n_same.sum() - n_same, 1)[:, np.newaxis]
    coherence = ((same.sum(axis=0) - same) / n_others - shared) / bins
    coherence = np.clip(coherence - 1 / np.sqrt(n_others * bins), 0, 1) @ grid.bands
    signal = coherence.mean(axis=0) * total
    coherence += _PRIOR_COHERENCE * grid.prior
    coherence[:, 0] = 0
    values *= np.sqrt(coherence)[:, np.newaxis]
    return Weighted(values, float((coherence**2).sum(axis=1).mean()), signal)
