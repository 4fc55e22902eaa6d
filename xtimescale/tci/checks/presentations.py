"""What one electrode alone can show of its presentations.

`check` pools electrodes, and can say what is wrong with each presentation. One electrode seldom
can, so here the evidence is also pooled over each repetition, and over all presentations. Channels
have the shape (sequence, repetition, time), in float64, with NaN where nothing was recorded.
"""

from collections.abc import Callable

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.counts import is_counts
from xtimescale.tci.checks.counts import rebinned
from xtimescale.tci.checks.discharges import find_discharges, is_sparse
from xtimescale.tci.checks.spectra import FEWEST_SAMPLES, LAG_RATE, Spectra, spectra_of, weighted

# A presentation is dead if it has less than this share of the response of the others.
DEAD = 1 / 3
# Standard errors, for a test of one presentation and of many. Each kind of test then accuses
# about one good electrode in a thousand.
_ONE, _MANY = 4.2, 3.5
# A shift matters if the response loses this much of its correlation with itself.
_MATERIAL_LOSS = 0.02
# Discharges matter if they add this share of the variance.
_MATERIAL_VARIANCE = 0.1


def noise_ratios(channel: Floats, rate: float) -> Floats:
    """Return each presentation's power over the usual one, or NaN if it is missing or flat.

    Examples
    --------
    >>> channel = np.random.default_rng(0).standard_normal((3, 4, 4000)) * [[1], [1], [1], [2]]
    >>> noise_ratios(channel, 100.0).mean(axis=0).round().tolist()
    [1.0, 1.0, 1.0, 4.0]
    """
    return spectra_of(channel, rate).noise_ratio


def loud_presentations(channel: Floats, rate: float) -> Booleans:
    """Mark the presentations (sequence, repetition) without which a mean is less noisy."""
    return spectra_of(channel, rate).loud


def bad_share(channel: Floats, rate: float) -> float:
    """Return the share of a channel's presentations that are shown to be bad; 0 if none is.

    They may be loud, flat, without their sequence's response, shifted, or hold discharges. A unit
    may be lost for a part of them.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> channel = rng.standard_normal((6, 1, 1000)) + rng.standard_normal((6, 4, 1000))
    >>> bad_share(channel, 100.0)
    0.0
    >>> channel[:, 0] = np.roll(channel[:, 0], 1, axis=0)
    >>> bad_share(channel, 100.0)
    0.25
    """
    # Finer bins add only frequencies that are not compared.
    if (factor := int(rate / LAG_RATE + 0.01)) > 1 and is_counts(channel):
        channel, rate = rebinned(channel, factor), rate / factor
    if channel.shape[-1] < FEWEST_SAMPLES:
        return 0.0
    spectra = spectra_of(channel, rate)
    if not spectra.usable.any():
        return 0.0
    bad = spectra.loud | spectra.flat
    if spectra.firing is not None:
        bad |= spectra.firing.lost.any(axis=-1)
    elif not is_sparse(channel):
        quiet = np.where(bad[..., np.newaxis], np.nan, channel) if bad.any() else channel
        marked, share = find_discharges(quiet, rate)
        bad |= marked.any(axis=-1) & (share > _MATERIAL_VARIANCE)
    compared = spectra.usable & ~spectra.loud & ~spectra.stumps(rate)
    bad |= _out_of_step(spectra._replace(usable=compared))
    return float(bad.sum() / (spectra.usable | bad).sum())


def excess_variance(n_repetitions: Array) -> Floats:
    """Bound the variance of a presentation's summed products, over that of independent ones.

    They all hold its noise. With coherence c the factor is (1 - c)(1 + (R - 1)c), and this is its
    greatest value.
    """
    count = np.maximum(n_repetitions, 2)
    bound: Floats = count**2 / (4 * (count - 1))
    return bound


def lacks_response(
    agreement: Floats, weights: Floats, limit: float
) -> tuple[Booleans, Floats, Floats]:
    """Find the presentations that agree far less with the others than those do among themselves.

    Parameters
    ----------
    agreement, weights : (..., repetition, repetition)
        Of each pair, with the inverse of its variance. The weight of a missing pair is 0.
    limit
        Standard errors.

    Returns
    -------
    dead, own, own_weight : (..., repetition)
        With each one's mean agreement, and the weight of that.
    """
    own_weight, sums = weights.sum(axis=-1), (weights * agreement).sum(axis=-1)
    rest_weight = own_weight.sum(axis=-1, keepdims=True) / 2 - own_weight
    compared = (own_weight > 0) & (rest_weight > 1e-9 * own_weight)
    own = sums / np.where(own_weight > 0, own_weight, np.inf)
    others = (sums.sum(axis=-1, keepdims=True) / 2 - sums) / np.where(compared, rest_weight, np.inf)
    variance = 1 / np.where(compared, own_weight, 1) + 1 / np.where(compared, rest_weight, 1)
    variance *= excess_variance((own_weight > 0).sum(axis=-1, keepdims=True))
    dead = compared & (own < DEAD * others) & (others - own > limit * np.sqrt(variance))
    # Agreement can also be negative by chance, so that of the others must itself be shown.
    return dead & (others * np.sqrt(np.abs(rest_weight)) > 3), own, own_weight


def _out_of_step(spectra: Spectra) -> Booleans:
    """Mark presentations by their agreement with the others, and by its slope against lag."""
    usable = spectra.usable
    pairs = usable[:, :, np.newaxis] & usable[:, np.newaxis] & ~np.eye(usable.shape[1], dtype=bool)
    if not pairs.any():
        return np.zeros_like(usable)
    scale = spectra.scale
    values, _, signal = weighted(spectra.values * scale[..., np.newaxis], usable, spectra.grid)
    omega = 2 * np.pi * spectra.grid.frequencies
    present, overlap = spectra.present, np.ones(pairs.shape)
    if not present.all():
        ones = present.astype(np.float32)
        overlap = (ones @ ones.transpose(0, 2, 1)).astype(float) / present.shape[-1]
    pairs &= overlap * present.shape[-1] >= FEWEST_SAMPLES
    expected = spectra.amplitude[:, :, np.newaxis] * spectra.amplitude[:, np.newaxis]
    pairs &= expected > 0
    exposure = np.where(pairs, overlap * expected, np.inf)

    # Products at lag 0, their first two derivatives, and by Parseval their variance over all lags.
    conjugate, power = values.conj().transpose(0, 2, 1), values.real**2 + values.imag**2
    rising = values * omega
    agreement = (values @ conjugate).real / exposure
    slope = -(rising @ conjugate).imag / exposure
    curvature = (rising * omega @ conjugate).real / exposure
    share = np.einsum("srr->sr", overlap)
    crowding = overlap / np.where(pairs, share[:, :, np.newaxis] * share[:, np.newaxis], 1)
    crowding *= (
        spectra.unevenness[:, np.newaxis, np.newaxis] / 2 * spectra.grid.n_fft / present.shape[-1]
    )
    weights, slope_weights = (
        np.where(pairs, exposure, 0) ** 2 / (crowding * (own @ power.transpose(0, 2, 1)) + 1e-100)
        for own in (power, power * omega**2)
    )

    total = weights.sum(axis=0)
    pooled = (weights * agreement).sum(axis=0) / np.where(total > 0, total, np.inf)
    # Weights that were chosen for their agreement double the variance of its sum.
    if (total * pooled).sum() / 2 < _MANY * np.sqrt(total.sum()) or not signal.any():
        return np.zeros_like(usable)
    dead = lacks_response(agreement, weights, _ONE)[0] | lacks_response(pooled, total, _MANY)[0]

    def matters(shift: Floats) -> Booleans:
        kept = np.cos(np.multiply.outer(shift, omega)) @ signal / signal.sum()
        return np.asarray(kept < 1 - _MATERIAL_LOSS)

    return (dead | _shifted(slope, curvature, slope_weights, matters)) & usable


def _shifted(
    slope: Floats, curvature: Floats, weights: Floats, matters: Callable[[Floats], Booleans]
) -> Booleans:
    """Test the slopes at lag 0 of presentations, of repetitions, and for jitter.

    A small shift gives a pair the slope shift times curvature.
    """
    from scipy.special import chdtri, ndtr

    weight = weights.sum(axis=-1)
    count = (weight > 0).sum(axis=1, keepdims=True)
    bend = (weights * curvature).sum() / (weights.sum() or 1.0)
    if bend <= 0:
        return np.zeros(weight.shape, bool)
    score, variance = (weights * slope).sum(axis=-1), weight * excess_variance(count)
    z = score / np.sqrt(np.where(weight > 0, variance, np.inf))

    # A late presentation makes the others seem early, so only the most extreme is blamed.
    shifted: Booleans = (np.abs(z) > _ONE) & (
        np.abs(z) >= np.abs(z).max(axis=1, keepdims=True) - 1e-9
    )
    shifted[shifted] = matters(score[shifted] / (weight[shifted] * bend))
    whole = np.abs(score.sum(axis=0)) / np.sqrt(variance.sum(axis=0) + 1e-300)
    worst = (whole > _MANY) & (whole >= whole.max() - 1e-9)
    worst[worst] = matters(score.sum(axis=0)[worst] / (weight.sum(axis=0)[worst] * bend))
    shifted |= worst

    # One accident is not jitter, and neither is a late repetition.
    rest = (weight > 0) & ~worst.any()
    rest[np.abs(z).max(axis=1).argmax()] &= not shifted.any()
    if (freedom := (rest * (1 - 1 / np.maximum(count, 1))).sum()) > 0:
        excess = np.mean(z[rest] ** 2) - 1
        if (excess + 1) * freedom > chdtri(freedom, ndtr(-_MANY + 0.5)):
            spread = np.sqrt(excess * variance[rest].sum() / (weight[rest] ** 2).sum()) / bend
            if matters(np.array(spread)):
                return np.asarray(weight > 0)
    return shifted
