"""When each presentation came, from its cross-correlations with the other repetitions.

These show only differences. A shift is modelled as that of a whole repetition, plus jitter that all
presentations have, plus an accident of its own. Time 0 is where most of them agree that it is.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.tci.checks.presentations import excess_variance
from xtimescale.tci.checks.spectra import lower_median

# Seconds. A smaller shift is reported, but is no fault.
TOLERANCE = 0.005
# However little noise there is, times agree if they are within this part of a step between lags.
_PRECISION = 0.1
# Standard errors: of a peak near the expected lag, of one anywhere, and of a difference.
_NEAR, _ANYWHERE, _APART = 3.5, 5.0, 3.0


class Curves(NamedTuple):
    """Cross-correlations on a fine grid of lags, with 0 in the middle."""

    values: Floats  # (presentation, other, lag)
    weights: Floats  # (presentation, other): the inverse of their variance by chance
    step: float
    roughness: float  # The SD of their slope by chance, over that of their value
    tail: float  # How much higher than in Gaussian noise their peaks are by chance

    def against(self, row: int, positions: Integers) -> Floats:
        """Return one presentation's curves (other, lag), with the others moved to lag 0."""
        size = self.values.shape[-1]
        lags = np.arange(size) - positions[:, np.newaxis]
        inside = (lags >= 0) & (lags < size)
        moved: Floats = np.take_along_axis(self.values[row], lags * inside, axis=1) * inside
        return moved

    def peak(self, row: int, positions: Integers, start: int) -> tuple[int, float, float]:
        """Find where a presentation best fits the others, from a first guess.

        Returns
        -------
        position
            In steps.
        gain
            How much better it fits there.
        error
            Its standard error in seconds, which is infinite if no peak stands out.
        """
        weights, middle = self.weights[row], self.values.shape[-1] // 2
        if not weights.any():
            return start, 0.0, np.inf
        each, spread = self.against(row, positions), np.sqrt(weights.sum())
        z = weights @ each / spread
        here = int(np.clip(middle + start, 1, z.size - 2))
        at, best = _uphill(z, here), int(np.argmax(z[1:-1])) + 1
        # A rhythm gives side peaks, and two artefacts give a peak in a single pair.
        ahead = (each[:, best] > each[:, at]) @ weights > weights.sum() / 2
        lost = z[at] < max(_NEAR * self.tail, z[best] / 4)
        if z[best] > max(_ANYWHERE * self.tail, z[at] + _APART) and (ahead or lost):
            at = best
        if z[at] < _NEAR * self.tail or at in (1, z.size - 2):
            return start, 0.0, np.inf
        # Noise ripples the top of a broad peak, so its bend is read from its width further down.
        hills = np.cumsum(z < z[at] / 2)
        hill = np.flatnonzero(hills == hills[at])
        at = int(hill[np.argmax(z[hill])])
        top = hill[z[hill] > z[at] - 1]
        bend = 8 / ((top[-1] - top[0] + 1) * self.step) ** 2
        count = np.count_nonzero(weights) + 1
        share = excess_variance(np.array(count)) * (count - 1) / count
        return at - middle, (z[at] - z[here]) * spread, self.roughness * np.sqrt(share) / bend


def _uphill(values: Floats, start: int) -> int:
    """Climb to the nearest peak, short of the ends."""
    if values[start + 1] > values[start]:
        falls = np.flatnonzero(np.diff(values[start:-1]) <= 0)
        return start + int(falls[0]) if falls.size else values.size - 2
    falls = np.flatnonzero(np.diff(values[start:0:-1]) <= 0)
    return start - int(falls[0]) if falls.size else 1


def line_up(curves: Curves) -> tuple[Floats, Floats]:
    """Return the times of one sequence's presentations, up to a constant, and their errors."""
    count = len(curves.values)
    positions, errors = np.zeros(count, np.intp), np.full(count, np.inf)
    for _ in range(12):
        stop_if_cancelled()
        found = [curves.peak(row, positions, positions[row]) for row in range(count)]
        errors = np.array([error for _, _, error in found])
        if not any(gain > 0 for _, gain, _ in found):
            break
        # The one that is furthest out moves first, or it would pull the others after it.
        for row in np.argsort([-gain for _, gain, _ in found], kind="stable"):
            positions[row] = curves.peak(row, positions, positions[row])[0]
    if np.isfinite(errors).sum() < 2:
        errors[:] = np.inf
    return positions * curves.step, errors


class Timing(NamedTuple):
    """For each presentation (sequence, repetition)."""

    shift: Floats
    shifted: Booleans
    ambiguous: Booleans  # As many presentations say otherwise


def shifts(times: Floats, errors: Floats, step: float, *, units: bool) -> Timing:
    """Turn times (sequence, repetition), each row of which has its own origin, into shifts.

    `step` is the time between the lags at which they were measured. `units` have shorter windows
    than electrodes, so half as much jitter matters to them.
    """
    known = np.isfinite(errors)
    least = (_PRECISION * step) ** 2
    variance = np.maximum(errors**2, least)
    # With fewer sequences than this, a late repetition cannot be told from an accident.
    whole = known.sum(axis=0) >= 3
    offsets = np.zeros(times.shape[1])
    for _ in range(8):
        centers = _median(times - offsets, known, axis=1)
        offsets = _median(times - centers, known, axis=0)[0] * whole

    for _ in range(3):
        stop_if_cancelled()
        jitter = _jitter(times - offsets, variance, majority=units)
        # Jitter is known only roughly, and its extremes are not to be taken for accidents.
        allowed = variance + 3 * jitter
        rows = [_consensus(*row) for row in zip(times - offsets, allowed, strict=True)]
        centers, agree, split = map(np.array, zip(*rows, strict=True))
        own = np.where(known, times - offsets - centers[:, np.newaxis], 0.0)
        weights = agree * whole / (variance + 1.5 * jitter)
        total = weights.sum(axis=0)
        change = (weights * own).sum(axis=0) / np.where(total > 0, total, np.inf)
        offsets, own = offsets + change, (own - change) * known

    doubt = np.divide(1, total, out=np.full(total.size, np.inf), where=total > 0)
    # To accuse a repetition is to accuse all its presentations, so that takes more evidence.
    origin, on_time, disputed = _consensus(offsets, 2 * doubt + least)
    late, accident = (total > 0) & ~on_time, known & ~agree
    # What is left of a presentation's own deviation is mostly error, unless there is jitter.
    own = np.where(accident, own, own * jitter / (jitter + variance))
    shift = np.where(total > 0, offsets - origin, 0.0) + own
    shifted = (np.abs(shift) > TOLERANCE) & (late | accident | (known & (jitter > 0)))
    shifted |= known & (np.abs(shift) > TOLERANCE / 2) & (units and jitter > 0)
    ambiguous = shifted & ((late & disputed) | (accident & split[:, np.newaxis]))
    return Timing(shift, shifted, ambiguous)


def _median(values: Floats, valid: Booleans, axis: int) -> Floats:
    """Return the median of the valid values, keeping the axis; 0 if there are none."""
    low, high = (sign * lower_median(sign * values, valid, axis) for sign in (1, -1))
    return np.nan_to_num(low, posinf=0) / 2 + np.nan_to_num(high, neginf=0) / 2


def _jitter(times: Floats, variance: Floats, *, majority: bool) -> float:
    """Estimate the variance that all presentations have beyond their errors; 0 if none is shown.

    It grows from 0 for as long as it takes in more pairs, and so stops short of accidents. With
    `majority`, any number of those is allowed for, as long as most presentations agree.
    """
    squares = (times[:, :, np.newaxis] - times[:, np.newaxis]) ** 2
    errors = variance[:, :, np.newaxis] + variance[:, np.newaxis]
    known = np.isfinite(errors) & ~np.eye(times.shape[1], dtype=bool)
    # A few pairs that disagree are more likely to be an accident.
    if known.sum() < 16:
        return 0.0
    # This many pairs would agree even with an accident in every sequence.
    counts = np.isfinite(variance).sum(axis=1)
    spared = ((counts - 1) * (counts - 2) * (counts > 0)).sum()
    if majority:
        spared = min(spared, ((counts // 2 + 1) * (counts // 2)).sum())
    fewest = np.clip(0.9 * spared, 0.3 * known.sum(), 0.45 * known.sum())
    jitter, near = 0.0, known
    for _ in range(50):
        near = known & (squares < _APART**2 * (errors + 2 * jitter))
        if near.sum() < fewest:
            jitter = 2 * jitter + variance.min()
            continue
        weights = 1 / (errors[near] + 2 * jitter) ** 2
        jitter = max(float(np.average((squares - errors)[near], weights=weights)) / 2, 0.0)

    # Small accidents look like jitter, but none is left without the worst of each sequence.
    excess = np.where(near, squares / errors, 0.0)
    worst = np.arange(times.shape[1]) == excess.sum(axis=2).argmax(axis=1)[:, np.newaxis]
    worst &= counts[:, np.newaxis] >= 3
    rest = near & ~worst[:, :, np.newaxis] & ~worst[:, np.newaxis]
    by_chance = 1 + _APART * np.sqrt(2 * times.shape[1] / max(near.sum(), 1))
    shown = rest.any() and excess[near].mean() > by_chance and excess[rest].mean() > 1.25
    return jitter if shown else 0.0


def _consensus(times: Floats, variance: Floats) -> tuple[float, Booleans, bool]:
    """Return the mean of the largest group that agrees, its members, and whether it has a rival.

    If it has, the mean of all is returned, and none is a member.
    """
    known = np.isfinite(variance)
    if not known.any():
        return 0.0, known, False
    apart = np.abs(times - times[:, np.newaxis]) / np.sqrt(variance + variance[:, np.newaxis])
    near = (apart < _APART) & known & known[:, np.newaxis]
    sizes = near.sum(axis=1)
    group = near[np.argmax(sizes - (apart * near).sum(axis=1) / (2 * _APART * times.size))]
    if (near & ~group).sum(axis=1).max() >= group.sum():
        return float(times[known].mean()), np.zeros_like(known), True
    # The mean of the rest is more precise than any one of them, and can show a smaller shift.
    weights = group / variance
    if group.sum() >= 3:
        rest = weights.sum() - weights
        from_rest = np.abs(times - (weights @ times - weights * times) / rest)
        z = group * from_rest / np.sqrt(variance + 1 / rest)
        if z.max() > _APART:
            group[np.argmax(z)] = False
    return float(np.average(times, weights=weights * group)), group, False


def shift_against(curves: Curves, others: Floats) -> float:
    """Return the shift of a lone presentation from others with known shifts; 0 if it is small."""
    position, _, error = curves.peak(0, np.rint(others / curves.step).astype(np.intp), 0)
    if np.isinf(error):
        return np.nan
    shift = position * curves.step
    return shift if abs(shift) > max(_APART * error, TOLERANCE) else 0.0
