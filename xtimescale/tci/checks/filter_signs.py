"""What the noise between repetitions tells of the filters that a response went through.

The noise of a brain has no less power at slow frequencies than at faster ones, and falls off no
faster than the fourth power of frequency. Where it does either, a filter did it. Spike counts can
have less, since a unit that has just fired must wait. No high-pass leaves them counts.
A simulation that adds an unfiltered response to filtered noise is therefore flagged too.
"""

import math
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.counts import is_counts
from xtimescale._core.measurement import Measurement

# The factors by which power must be missing: under a faster band, and over little above an octave.
_MISSING, _STEEP = 3.0, 40.0
# In octaves: the faster bands that a slow one is held against, and the slower ones for a fast one.
_AROUND = (1.0, 4.5), (-1.75, -0.75)
# In Hz. Removing drift empties the band below this, which does a window no harm.
_SLOWEST = 0.2
# In seconds. Indicators decay more slowly than this, and much of a brain's own noise does not.
_FASTEST_DECAY = 0.1
# In seconds. Filtering an epoch leaves slow transients at its ends, which last about this long.
_FADE = 2.4
_BANDS_PER_OCTAVE, _CHANCE = 4, 1e-4


class Edges(NamedTuple):
    """The band in Hz that undeclared filters seem to have kept. NaN where there is no sign.

    `decay` is the time constant in seconds of noise that looks like white noise after an
    exponential decay. That may be a filter, such as a calcium indicator, or the noise's own nature.
    """

    low: float = math.nan
    high: float = math.nan
    decay: float = math.nan


def undeclared_edges(channel: Floats, rate: float, measurement: Measurement | None) -> Edges:
    """Look for filters other than `measurement` in a channel (sequence, repetition, time)."""
    counts = is_counts(channel)
    if (counts and _is_rough(channel)) or (found := _noise_spectrum(channel, rate)) is None:
        return Edges()
    hz, power, degrees = found
    edges = _edges(hz, power, degrees)
    if counts:
        edges = edges._replace(low=math.nan)
    if measurement is None or np.isnan(edges).all():
        return edges
    # Noise may have entered before the declared filter or after it. A sign must show either way.
    gain = np.abs(measurement.transfer(hz)) ** 2
    undone = _edges(hz, power / np.maximum(gain, 1e-12), degrees)
    low, decay = np.minimum([edges.low, edges.decay], [undone.low, undone.decay])
    return Edges(float(low), float(np.maximum(edges.high, undone.high)), float(decay))


def _is_rough(channel: Floats) -> bool:
    """Tell whether the noise of neighbouring samples correlates by under 0.25.

    Even the mean of two samples gives 0.5, so nothing has smoothed it.
    """
    noise = channel[:, 1:] - channel[:, :-1]
    noise[np.isnan(noise)] = 0
    return bool(np.vdot(noise.ravel()[1:], noise.ravel()[:-1]) < 0.25 * np.vdot(noise, noise))


def _noise_spectrum(channel: Floats, rate: float) -> tuple[Floats, Floats, float] | None:
    """Return frequencies, the power by which repetitions differ, and its degrees of freedom."""
    from scipy.fft import rfft, rfftfreq
    from scipy.ndimage import minimum_filter1d, uniform_filter1d

    if (size := channel.shape[2]) < 64:
        return None
    # The edges of a gap would spread power to where a filter has left none, so they fade too.
    half = max(size // 32, min(round(_FADE * rate / 4), size // 12))
    present = ~np.isnan(channel)
    rows = present[:1, :1] if present.all() else present
    inside = minimum_filter1d(rows.astype(np.float64), 4 * half + 1, mode="constant")
    taper = uniform_filter1d(uniform_filter1d(inside, 2 * half + 1), 2 * half + 1)
    lengths = np.broadcast_to(taper.sum(axis=2, keepdims=True), (*channel.shape[:2], 1))
    used = lengths > size / 4
    count = used.sum(axis=1, keepdims=True)
    values = channel if rows.all() and used.all() else np.where(present & used, channel, 0.0)
    values = values - np.vecdot(values, taper)[..., np.newaxis] / np.maximum(lengths, 1)
    values *= taper / (max(values.max(), -values.min()) or 1.0)
    values -= values.sum(axis=1, keepdims=True) / np.maximum(count, 1)
    values[~used[..., 0]] = 0
    parts = rfft(values).view(values.dtype)
    squares = np.einsum("srf,srf->sf", parts, parts)
    power = squares[:, 4::2] + squares[:, 5::2]
    total = power.sum(axis=1, keepdims=True)
    if not (noisy := total[:, 0] > 1e-16 * size).any():
        return None
    degrees = (lengths * used * (1 - 1 / np.maximum(count, 1)))[noisy].sum() / size
    # A sequence with a loud presentation must not speak for all.
    return rfftfreq(size, 1 / rate)[2:], (power[noisy] / total[noisy]).mean(axis=0), float(degrees)


def _edges(hz: Floats, power: Floats, degrees: float) -> Edges:
    from scipy.special import chdtri

    band = np.floor(np.log2(hz / hz[0]) * _BANDS_PER_OCTAVE + 1e-9)
    first, counts = np.unique(band, return_index=True, return_counts=True)[1:]
    centers, levels = (np.add.reduceat(values, first) / counts for values in (hz, power))
    # The most that each band's true power can be, given how few values it may rest on.
    most = levels * 2 * degrees * counts / chdtri(2 * degrees * counts, 1 - _CHANCE)
    octaves = np.log2(centers / centers[:, np.newaxis])

    above, below = (_medians(levels, (a <= octaves) & (octaves <= b)) for a, b in _AROUND)
    steep = np.flatnonzero(_STEEP * most < below)[:1]
    missing = (_MISSING * most < above) & (centers > _SLOWEST) & (centers < 16)
    lows = centers[np.flatnonzero(missing[: steep[0] + 1] if steep.size else missing)]
    low = float(lows[-1]) if lows.size else math.nan
    return Edges(low, float(centers[steep[0]]) if steep.size else math.nan, _decay(centers, levels))


def _medians(levels: Floats, chosen: Booleans) -> Floats:
    """Return the median of the levels that each row chooses, or NaN if they are under three."""
    ordered, count = np.sort(np.where(chosen, levels, np.inf)), chosen.sum(axis=1)
    middle = np.take_along_axis(ordered, np.column_stack([(count - 1) // 2, count // 2]), axis=1)
    return np.where(count >= 3, middle.mean(axis=1), np.nan)


def _decay(hz: Floats, power: Floats) -> float:
    """Return the time constant of a spectrum 1 / (1 + (2 pi tau hz)**2) that has no floor."""
    used = (hz > _SLOWEST) & (hz < min(hz[-1] / 2, 25))
    hz, power = hz[used], power[used]
    if hz.size < 4 * _BANDS_PER_OCTAVE or not (power > 0).all() or power[0] < 10 * power[-1]:
        return math.nan
    terms = np.column_stack([power, power * (2 * np.pi * hz) ** 2])
    weights = np.linalg.lstsq(terms, np.ones(hz.size))[0]
    fits = (weights > 0).all() and np.std(terms @ weights) < 0.25
    decay = float(np.sqrt(weights[1] / weights[0])) if fits else math.nan
    return decay if decay >= _FASTEST_DECAY else math.nan
