"""Slow changes that no segment causes: the course that all sequences share, and drift.

Each is removed only as far as it stands out from what chance would put in its place, because
whatever else is taken from a response makes its window look narrower.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.status import varies
from xtimescale._core.time_axis import TimeAxis

# In seconds: the knots of a response to the sound's start, which slows down as it goes on.
_KNOTS = np.concatenate([[0], 0.09375 * 1.5 ** np.arange(30)])
_FINEST_SCALE = 0.02
# A stretch of the mean over sequences is kept if its power is this many times that of chance.
# It is the threshold of block shrinkage (Cai 1999, Annals of Statistics 27, 898-924).
_STANDS_OUT = 4.5
# In Hz. Drift is sought below the first, against the band between the other two.
_FASTEST_DRIFT, _STEADY = 0.15, (0.25, 1.0)
_CHANCE = 1e-3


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
    # A flat presentation is dead. It has no trends, and must not be given one.
    recorded = np.isfinite(channel) & varies(channel)[..., np.newaxis]
    varying = centred(channel, recorded)
    if not (scale := np.abs(varying).max(initial=0)):
        return Detrended(channel, 0.0, 0.0)
    varying /= scale
    shared: Floats = np.zeros(1)
    slow: Floats = np.zeros(1)
    if course:
        shared = centred(_shared_course(varying, recorded, time), recorded)
    if drift:
        slow = _drift(varying - shared, recorded, time)

    def power(values: Floats) -> float:
        if values.ndim == 1:
            return 0.0
        part = centred(values[..., during], recorded[..., during])
        return float(np.vdot(part, part))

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
    values = np.where(recorded, values, 0.0)
    count = np.maximum(recorded.sum(axis=-1, keepdims=True), 1)
    result: Floats = (values - values.sum(axis=-1, keepdims=True) / count) * recorded
    return result


def _shared_course(varying: Floats, recorded: Booleans, time: TimeAxis) -> Floats:
    """Estimate what all sequences have in common, as (time,).

    Events such as the sound's end are found wherever they are. What is left is then searched for
    the slow response to the start, which is too faint at any one time to stand out there.
    """
    means = varying.sum(axis=1) / np.maximum(recorded.sum(axis=1), 1)
    present = recorded.any(axis=1)
    counts = present.sum(axis=0)
    if (known := counts >= 2).sum() < 2:
        return np.zeros(time.size)
    mean = means.sum(axis=0) / np.maximum(counts, 1)
    # Each row varies as the mean would if the sequences had nothing in common.
    chance = ((means - mean) * present / np.sqrt(np.maximum(counts * (counts - 1), 1)))[:, known]
    mean, times = mean[known], time.values[known]
    events = _events(mean, chance, time.rate)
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
        expected = np.maximum(smoothed(spread, 4 * half), spread.mean())
        power = smoothed(detail[0] ** 2, 4 * half)
        ratio = power / np.maximum(_STANDS_OUT * expected, 1e-300)
        kept += detail[0] * (1 - 1 / np.maximum(ratio, 1) ** 2)
        half *= 2
    return kept


def _onset_basis(times: Floats) -> Floats:
    """Return orthonormal courses (course, time) of zero mean, which are straight between knots."""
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
