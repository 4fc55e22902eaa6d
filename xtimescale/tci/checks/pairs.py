"""Each pair of presentations, against what chance would give.

Chance is what presentations of different sequences give. That null holds whatever the noise's
spectrum is, and however much of it the electrodes share.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale.tci.checks.evidence import Evidence
from xtimescale.tci.checks.presentations import excess_variance
from xtimescale.tci.checks.spectra import SD_PER_MEDIAN, Grid, lower_median
from xtimescale.tci.checks.timing import Curves

# Steps of the fine grid of lags, for each of the coarse one.
_FINER = 20
# The least share of a sequence's response power that its mean is taken to keep.
_INTACT = 0.7


class Pairs(NamedTuple):
    """All pairs of presentations, in units in which good ones of a sequence agree alike."""

    values: Floats  # (presentation, presentation, lag)
    weights: Floats  # The inverse of their variance by chance, or 0 if they cannot be compared
    step: float
    roughness: Floats  # (presentation,), as in `Curves`
    tail: float
    uneven: Floats  # (presentation,): by how much the weights allow for bursts

    def curves(self, rows: Integers, columns: Integers, among: Booleans) -> Curves:
        """Interpolate some pairs, and give no weight to presentations that are not `among`."""
        from scipy.interpolate import CubicSpline

        size, chosen = self.values.shape[-1], np.ix_(rows, columns)
        spline = CubicSpline(np.arange(size), self.values[chosen], axis=-1)
        fine = spline(np.arange((size - 1) * _FINER + 1) / _FINER)
        weights = self.weights[chosen] * among[columns]
        return Curves(fine, weights, self.step / _FINER, self.roughness[columns[0]], self.tail)

    def at(self, members: Integers, shift: Floats) -> Floats:
        """Return the agreement (sequence, repetition, repetition), allowing for shifts."""
        size = self.values.shape[-1]
        lag = (shift[:, :, np.newaxis] - shift[:, np.newaxis]) / self.step + size // 2
        below = np.clip(np.floor(lag).astype(np.intp), 0, size - 2)
        pair, part = within(members), np.clip(lag - below, 0, 1)
        found: Floats = (1 - part) * self.values[*pair, below] + part * self.values[
            *pair, below + 1
        ]
        return found


def within(members: Integers) -> tuple[Integers, Integers]:
    """Index the pairs (sequence, repetition, repetition)."""
    return members[:, :, np.newaxis], members[:, np.newaxis]


def compared(evidence: Evidence, usable: Booleans, grid: Grid) -> Pairs:
    """Scale the pairs of the usable presentations (sequence, repetition)."""
    exposure, shape = evidence.exposure, usable.shape
    sequence = np.arange(usable.size) // shape[1]
    # Two presentations that hardly overlap say nothing of each other.
    valid = exposure > 0.05 * np.sqrt(np.outer(*2 * [exposure.diagonal()]))
    valid &= np.outer(usable, usable) & ~np.eye(usable.size, dtype=bool)
    different = valid & (sequence != sequence[:, np.newaxis])
    values = evidence.products / np.where(valid, exposure, np.inf)[..., np.newaxis]
    _subtract_course(values, different, shape)
    null = np.where(different.any(axis=1, keepdims=True), different, valid)
    weights = _weights(values, exposure * valid, different, null)

    step, roughness = 1 / grid.lag_rate, _roughness(values, weights * null) * grid.lag_rate
    tail = 1.0
    if different.any():
        # The highest peaks are left out, as they may be those of mislabelled presentations.
        level = float(np.clip(1 - 2 / (shape[0] - 1), 0.25, 0.85))
        peaks = (values.max(axis=-1) * np.sqrt(weights))[different]
        # Rice's formula gives the peaks of Gaussian noise.
        crossings = max(roughness * grid.reach * step / np.pi, 2.0)
        gaussian = np.sqrt(2 * np.log(crossings / -np.log(level)))
        tail = max(1.0, float(np.quantile(peaks, level) / gaussian))
    shares = np.repeat(_noise_shares(values, weights, different, shape), shape[1])
    # Repetitions can be noisy at the same moments, which different sequences do not show.
    # Two bursts that meet by chance are as likely to pass for a match.
    uneven = np.sqrt(np.maximum(evidence.unevenness / (exposure.diagonal() + 1e-100), 1))
    weights /= np.outer(uneven, uneven)
    return Pairs(values, weights, step, roughness * np.sqrt(shares), tail, uneven)


def _subtract_course(values: Floats, different: Booleans, shape: tuple[int, ...]) -> None:
    """Take from each pair, in place, what different sequences have in common."""
    if different.any() and shape[0] < 5:
        # A median needs enough pairs to pass over the mislabelled ones.
        values -= np.median(values[different], axis=0)
        return
    # In a late repetition the course is late too, so each pair of repetitions has its own.
    for one, other in np.ndindex(shape[1], shape[1]):
        block = (slice(one, None, shape[1]), slice(other, None, shape[1]))
        if different[block].any():
            values[block] -= np.median(values[block][different[block]], axis=0)


def _weights(values: Floats, exposure: Floats, different: Booleans, null: Booleans) -> Floats:
    """Fit the SD of the `null` pairs as a product of a factor for each presentation, and invert."""
    spread = np.sqrt(np.einsum("pql,pql->pq", values, values) / values.shape[-1])
    # A lone sequence has only its own pairs, whose peaks a median passes over.
    own = null & ~different
    spread[own] = SD_PER_MEDIAN * np.median(np.abs(values[own]), axis=-1)
    spread *= np.sqrt(exposure)
    logs, factors = np.log(np.maximum(spread, 1e-6 * spread.max() + 1e-100)), np.zeros(len(null))
    for _ in range(4):
        rest = lower_median(logs - factors, null, 1)[:, 0]
        factors = np.where(null.any(axis=1), (factors + rest) / 2, 0.0)
    # Signal adds up over electrodes faster than noise, so that is too little for two without any.
    usual = np.where(null.any(axis=1), lower_median(logs, null, 1)[:, 0], 0.0)
    logs = np.maximum(factors + factors[:, np.newaxis], np.minimum(usual, usual[:, np.newaxis]))
    weights: Floats = exposure * np.exp(-2 * logs)
    return weights


def _roughness(values: Floats, weights: Floats) -> float:
    """Return the SD of the slope per step, over that of the value, in pairs that have weight."""
    from scipy.interpolate import CubicSpline

    if not weights.any():
        return 0.0
    lags = np.arange(values.shape[-1])
    sample = np.argwhere(weights)[:: max(1, np.count_nonzero(weights) // 200)].T
    curves = values[*sample] * np.sqrt(weights[*sample])[:, np.newaxis]
    slopes = CubicSpline(lags, curves, axis=-1)(lags[:-1] + 0.5, 1)
    return float(np.sqrt(np.mean(slopes**2) / (np.mean(curves**2) + 1e-100)))


def _noise_shares(
    values: Floats, weights: Floats, different: Booleans, shape: tuple[int, ...]
) -> Floats:
    """Return, for each sequence, how much of the slopes' variance by chance can move a peak.

    Different sequences also resemble each other by chance, but a response's resemblance to itself
    always peaks at 0. Noise alone is what two repetitions differ by, against this sequence's mean.
    """
    shares, slopes = np.ones(shape[0]), np.diff(values)
    if shape[0] < 3 or not different.any():
        return shares
    whole = np.mean((np.einsum("pql,pql->pq", slopes, slopes) * weights)[different])
    first, second = np.triu_indices(shape[1], 1)
    for sequence, members in enumerate(np.arange(len(values)).reshape(shape)):
        own, parts = weights[np.ix_(members, members)], (weights * different)[:, members]
        heard = parts.sum(axis=1).reshape(shape) > 0
        known = heard[:, first] & heard[:, second]
        if not (own.any() and known.any() and whole):
            continue
        means = np.einsum("pq,pql->pl", parts, slopes[:, members])
        means = (means / (parts.sum(axis=1, keepdims=True) + 1e-300)).reshape(*shape, -1)
        noise = np.median(((means[:, first] - means[:, second]) ** 2).sum(axis=-1)[known]) / 2
        count = own.any(axis=1).sum()
        bound = whole / np.median(own[own > 0]) * excess_variance(count) / count
        # A bad repetition weakens the mean, and so hides some of the noise's effect.
        shares[sequence] = min(1.0, noise / bound / _INTACT)
    return shares
