"""Slow changes that no segment causes: the course that all sequences share, and drift.

Each is removed only as far as it stands out from what chance would put in its place, because
whatever else is taken from a response makes its window look narrower. Spike counts are not taken
to drift: a changing gain scales their response, which no subtraction undoes.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.status import varies
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.counts import Firing, firing_of, rebinned

# In seconds: the knots of a response to the sound's start, which slows down as it goes on.
_KNOTS = np.concatenate([[0], 0.09375 * 1.5 ** np.arange(30)])
_FINEST_SCALE = 0.02
# A stretch of the mean over sequences is kept if its power is this many times that of chance.
# It is the threshold of block shrinkage (Cai 1999, Annals of Statistics 27, 898-924).
_STANDS_OUT = 4.5
# In Hz. Drift is sought below the first, against the band between the other two.
_FASTEST_DRIFT, _STEADY = 0.15, (0.25, 1.0)
_CHANCE = 1e-3
# A unit's course counts if its SD is this share of the rate. A rate that changes fourfold over
# sixteen presentations gives half of that.
_LEAST_COURSE = 0.05
# Chance is estimated from at least this many values.
_FEWEST_DEGREES = 16


class Detrended(NamedTuple):
    """A channel without its trends.

    `course_share` and `drift_share` are the shares of the channel's variance that each had.
    """

    values: Floats
    course_share: float
    drift_share: float

    @property
    def course_removed(self) -> bool:
        """Whether the sequences shared a course."""
        return self.course_share > 0

    @property
    def drift_removed(self) -> bool:
        """Whether the presentations drifted."""
        return self.drift_share > 0


def without_trends(
    channel: Floats,
    time: TimeAxis,
    *,
    course: bool = True,
    drift: bool = True,
    during: slice = slice(None),
) -> Detrended:
    """Remove both trends from (sequence, repetition, time). Each presentation keeps its level.

    The shares are those of the samples `during`.
    """
    firing = firing_of(channel, time.rate)
    if firing is not None and not (course and _has_course(channel, firing, time.rate)):
        return Detrended(channel, 0.0, 0.0)
    # A flat presentation is dead. It has no trends, and must not be given one.
    recorded = np.isfinite(channel)
    recorded[~varies(channel)] = False
    if firing is not None:
        recorded &= ~firing.lost_samples
    varying = centred(channel, recorded)
    if not (scale := max(varying.max(initial=0), -varying.min(initial=0))):
        return Detrended(channel, 0.0, 0.0)
    varying /= scale
    shared: Floats = np.zeros(1)
    slow: Floats = np.zeros(1)
    if course:
        found = _shared_course(varying, recorded, time, steady=firing is not None)
        # Presentations without gaps all get the same course.
        shared = centred(found, recorded[:1, :1] if recorded.all() else recorded)
    if drift and firing is None:
        slow = _drift(varying - shared, recorded, time)

    def power(values: Floats) -> float:
        if values.ndim == 1:
            return 0.0
        part = centred(values[..., during], recorded[: len(values), : values.shape[1], during])
        return float(np.vdot(part, part)) * (recorded.size // values.size)

    total = power(varying) or np.inf
    shares = (power(trend) / total for trend in (shared, slow))
    return Detrended(channel - scale * (shared + slow), *shares)


def without_onset(channel: Floats, time: TimeAxis) -> Floats:
    """Remove the whole slow course of the sequences' mean, whether or not it stands out."""
    recorded = np.isfinite(channel)
    counts = recorded.sum(axis=(0, 1))
    if (known := counts > 0).sum() < 2:
        return channel
    mean = centred(channel, recorded).sum(axis=(0, 1))[known] / counts[known]
    basis = _onset_basis(time.values[known])
    steadied: Floats = channel - np.interp(time.values, time.values[known], basis @ mean @ basis)
    return steadied


def centred(values: Floats, recorded: Booleans) -> Floats:
    """Subtract each presentation's mean, and zero what was not recorded."""
    if recorded.size and recorded.all():
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, recorded.shape))
        return np.asarray(values - values.mean(axis=-1, keepdims=True), np.float64)
    values = np.where(recorded, values, 0.0)
    count = np.maximum(recorded.sum(axis=-1, keepdims=True), 1)
    result: Floats = (values - values.sum(axis=-1, keepdims=True) / count) * recorded
    return result


def _over_sequences(varying: Floats, recorded: Booleans) -> tuple[Floats, Floats, Integers]:
    """Return the mean over sequences (time,), what chance would give, and how many there are."""
    heard = recorded.sum(axis=1, dtype=np.int32)
    means, present = varying.sum(axis=1) / np.maximum(heard, 1), heard > 0
    counts = present.sum(axis=0)
    mean = means.sum(axis=0) / np.maximum(counts, 1)
    # Each row varies as the mean would if the sequences had nothing in common.
    return mean, (means - mean) * present / np.sqrt(np.maximum(counts * (counts - 1), 1)), counts


def _has_course(channel: Floats, firing: Firing, rate: float) -> bool:
    """Test, octave by octave, whether a unit's sequences have more in common than by chance.

    Two sequences always meet somewhere, and taking that away would spoil good counts.
    """
    from scipy.fft import dct
    from scipy.special import fdtri

    if firing.lost.any():
        channel = np.where(firing.lost_samples, np.nan, channel)
    rates = rebinned(channel, int(2 * _FINEST_SCALE * rate))
    recorded = np.isfinite(rates)
    varying = centred(rates, recorded) / firing.level
    mean, chance, counts = _over_sequences(varying, recorded)
    if (known := counts >= 2).sum() < 2:
        return False
    # Few sequences show little of chance at the slowest frequencies. Their repetitions add to it.
    heard = np.maximum(recorded.sum(axis=1, keepdims=True), 1)
    noise = (varying - varying.sum(axis=1, keepdims=True) / heard) * recorded
    noise /= np.sqrt(np.maximum(heard * (heard - 1), 1)) * np.maximum(counts, 1)
    weights = np.sqrt(counts[known] / counts[known].mean())
    shared, apart, noisy = (
        (dct(rows.reshape(-1, mean.size)[:, known] * weights, norm="ortho") ** 2).sum(axis=0)
        for rows in (mean, chance, noise)
    )
    others, shown = counts[known].mean() - 1, 0.0
    edges = [1, *(2 ** np.arange(2, np.log2(shared.size) - 0.5)).astype(int), shared.size]
    for first, last in pairwise(edges):
        around = apart[first : max(last, first + math.ceil(_FEWEST_DEGREES / others))]
        expected = max(around.mean(), noisy[first:last].mean())
        least = fdtri(last - first, around.size * others, 1 - _CHANCE)
        if shared[first:last].mean() > least * expected:
            shown += (shared[first:last] - expected).sum()
    return bool(shown / shared.size > _LEAST_COURSE**2)


def _shared_course(varying: Floats, recorded: Booleans, time: TimeAxis, *, steady: bool) -> Floats:
    """Estimate what all sequences have in common, as (time,).

    Events such as the sound's end are found wherever they are. What is left is then searched for
    the slow response to the start, which is too faint at any one time to stand out there. If
    chance is taken to be `steady`, later times show what it can do at the start.
    """
    mean, chance, counts = _over_sequences(varying, recorded)
    if (known := counts >= 2).sum() < 2:
        return np.zeros(time.size)
    mean, chance, times = mean[known], chance[:, known], time.values[known]
    events = _events(mean, chance, time.rate)
    if steady:
        copies = math.ceil(_FEWEST_DEGREES / len(chance))
        turns = np.arange(copies) * mean.size // copies
        chance = np.vstack([np.roll(chance, turn, axis=1) for turn in turns]) / np.sqrt(copies)
    course: Floats = np.interp(time.values, times, events + _onset(mean - events, chance, times))
    return course


def _events(mean: Floats, chance: Floats, rate: float) -> Floats:
    """Keep, scale by scale, the stretches of `mean` that stand out from `chance`."""
    from scipy.ndimage import uniform_filter1d

    def smoothed(values: Floats, half: int) -> Floats:
        result: Floats = uniform_filter1d(values, 2 * half + 1, mode="reflect")
        return result

    rows, kept = np.vstack([mean, chance]), np.zeros(mean.size)
    half = max(1, round(_FINEST_SCALE * rate / 2))
    while half < mean.size / 8:
        coarser = smoothed(smoothed(rows, half), half)
        detail, rows = rows - coarser, coarser
        # Some times vary more than others, as the sound does against the silence around it.
        spread = np.einsum("st,st->t", detail[1:], detail[1:])
        power = smoothed(detail[0] ** 2, 4 * half)
        if (at := np.flatnonzero(power > _STANDS_OUT * spread.mean())).size:
            expected = np.maximum(smoothed(spread, 4 * half)[at], spread.mean())
            ratio = power[at] / np.maximum(_STANDS_OUT * expected, 1e-300)
            kept[at] += detail[0, at] * (1 - 1 / np.maximum(ratio, 1) ** 2)
        half *= 2
    return kept


def _onset_basis(times: Floats) -> Floats:
    """Return orthonormal courses (course, time) of zero mean, which are straight between knots."""
    return _basis_at(times.astype(np.float64).tobytes())


@lru_cache(maxsize=2)
def _basis_at(packed: bytes) -> Floats:
    """Build the courses once for all the channels that have the same times."""
    times = np.frombuffer(packed)
    knots = _KNOTS[: np.searchsorted(_KNOTS, times[-1]) + 1]
    ramps = np.array([np.interp(times, knots, unit) for unit in np.eye(knots.size)])
    ramps -= ramps.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(ramps @ ramps.T)
    used = sizes > 1e-9 * max(sizes[-1], 1)
    basis: Floats = (axes[:, used] / np.sqrt(sizes[used])).T @ ramps
    return basis


def _onset(mean: Floats, chance: Floats, times: Floats) -> Floats:
    """Fit straight lines between the knots, and shrink them by the part that is chance."""
    from scipy.special import fdtrc

    basis = _onset_basis(times)
    found, spread = basis @ mean, basis @ chance.T
    power, expected = found @ found, np.vdot(spread, spread)
    if not power > expected:
        return np.zeros(mean.size)
    # The directions do not vary alike, so they count as fewer (Satterthwaite).
    degrees = expected**2 / np.sum((spread @ spread.T) ** 2) if expected else 1.0
    if expected and fdtrc(degrees, degrees * (len(chance) - 1), power / expected) > 10 * _CHANCE:
        return np.zeros(mean.size)
    onset: Floats = (1 - (expected / power) ** 2) * found @ basis
    return onset


def _drift(varying: Floats, recorded: Booleans, time: TimeAxis) -> Floats:
    """Fit each presentation with the slowest cosines, up to the last that noise dominates."""
    from scipy.fft import dct
    from scipy.special import fdtri

    hz = np.arange(time.size) * time.rate / (2 * time.size)
    steady, heard = (hz >= _STEADY[0]) & (hz <= _STEADY[1]), recorded.any(axis=2, keepdims=True)
    degrees = np.maximum(heard.sum(axis=1) - 1, 0).sum()
    if not degrees or not steady.any():
        return np.zeros(1)
    parts = dct(varying, norm="ortho")[..., hz <= _STEADY[1]]
    mean = parts.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    noise = (((parts - mean) * heard) ** 2).sum(axis=(0, 1)) / degrees
    level = (parts[..., steady[: noise.size]] ** 2).sum(axis=(0, 1)).mean() / heard.sum()
    least = level * max(2.0, fdtri(degrees, heard.sum() * steady.sum(), 1 - _CHANCE))
    drifting = np.flatnonzero((noise > least) & (hz[: noise.size] <= _FASTEST_DRIFT))
    if not drifting.size or not drifting[-1]:
        return np.zeros(1)
    phase = np.pi * (np.arange(time.size) + 0.5) / time.size
    cosines = np.cos(np.outer(np.arange(drifting[-1] + 1), phase))
    products = (cosines[:, np.newaxis] * cosines).reshape(-1, time.size)
    gram = (recorded @ products.T).reshape(*recorded.shape[:2], len(cosines), -1)
    # Over the stretch that an aborted presentation has, some of the cosines look alike.
    gram += 1e-3 * time.size * np.eye(len(cosines))
    weights = np.linalg.solve(gram, (varying @ cosines.T)[..., np.newaxis])[..., 0]
    return centred(weights @ cosines, recorded)
