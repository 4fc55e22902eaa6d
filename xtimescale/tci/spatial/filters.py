"""Learning each fold's spatial filters on the other folds, testing them and matching them.

A filter maximises the variance that repeats over the total variance, to which a ridge is added.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.tci.spatial.folds import Folds, Repeating
from xtimescale.tci.spatial.sensors import Sensors

# As multiples of the mean variance: from none to speak of, to one that ignores the noise's shape.
_RIDGES = np.logspace(-6, 1, 8)
# So many are always matched, or the first would depend on how many were asked for.
_MATCHED = 12
# The p-value below which a component is reliable.
ALPHA = 1e-3


class Filters(NamedTuple):
    """What was learnt. The first `n_reliable` components are the same source in every fold."""

    weights: Floats  # (fold, axis, component)
    pattern: Floats  # (axis, component), for the mean of the weights
    p_value: Floats
    stability: Floats
    n_reliable: int


def learnt(sensors: Sensors, folds: Folds, n_components: int) -> Filters:
    """Learn at least `n_components` filters, or as many as the sensors have dimensions."""
    count = min(max(n_components, _MATCHED), sensors.axes.shape[1])
    # The filters must cancel the noise of all frequencies, so the total is not weighted.
    totals, weighted = folds.covariances(sensors.values, sensors.learnt_from), sensors.weighted()
    repeating = Repeating(weighted, sensors.learnt_from, folds)
    total, overall = totals.sum(axis=0), repeating.without([])
    ridges = _chosen_ridges(repeating, totals)
    each = [_Problem(repeating, totals, [f]).best(ridge, count) for f, ridge in enumerate(ridges)]
    weights = _unit(np.array(each), total)
    usual = float(np.exp(np.log(ridges).mean()))
    reference = _unit(_Problem(repeating, totals, []).best(usual, count), total)
    agreement = (weights * (total @ reference)).sum(axis=1)
    weights *= np.where(agreement < 0, -1, 1)[:, np.newaxis]

    # The reference has seen every fold, and turning filters towards it would make noise repeat. So
    # they are tested first, and only those that hold a response are turned.
    outputs = np.array(
        [filtered(own, weights, folds.share[:, sequence]) for sequence, own in enumerate(weighted)]
    )
    p_value = np.array([_p_value(outputs[:, :, k], sensors.learnt_from) for k in range(count)])
    n_reliable = int(np.cumprod(p_value < ALPHA).sum())
    stability = np.full(count, np.nan)
    if n_reliable:
        matched = _matched(weights[..., :n_reliable], reference[:, :n_reliable], overall)
        weights[..., :n_reliable] = matched
        alike = np.einsum("fak,gak->kfg", matched, overall @ matched)
        stability[:n_reliable] = alike[:, ~np.eye(folds.count, dtype=bool)].mean(axis=1)
    mean = weights.mean(axis=0)
    pattern = overall @ mean
    size = np.abs((mean * pattern).sum(axis=0))
    return Filters(weights, pattern / np.where(size > 0, size, 1), p_value, stability, n_reliable)


def filtered(sequence: Floats, weights: Floats, share: Floats) -> Floats:
    """Filter (repetition, axis, time) by each fold's weights, where it has a share (fold, time)."""
    output = np.zeros((len(sequence), weights.shape[2], sequence.shape[2]))
    for own, part in zip(weights, share, strict=True):
        stop_if_cancelled()
        if (times := np.flatnonzero(part > 1e-9)).size:
            span = slice(times[0], times[-1] + 1)
            output[..., span] += own.T @ sequence[..., span] * part[span]
    return output


class _Problem:
    """The two covariances outside some folds, on the axes where the total is diagonal."""

    def __init__(self, repeating: Repeating, totals: Floats, held_out: Sequence[int]) -> None:
        # The total must be held out too. A filter that had seen a fold's slow noise would use it to
        # cancel the slow part of that fold's response, which narrows the window.
        variances, self._axes = np.linalg.eigh(
            np.delete(totals, list(held_out), axis=0).sum(axis=0)
        )
        self._variances = np.maximum(variances, 0)
        self._repeating = self._axes.T @ repeating.without(held_out) @ self._axes

    def best(self, ridge: float, count: int) -> Floats:
        """Return the most repeatable filters (axis, component), of any scale."""
        from scipy.linalg import eigh

        scale = (self._variances + ridge * (self._variances.mean() or 1.0)) ** -0.5
        top = (scale.size - count, scale.size - 1)
        vectors = eigh(self._repeating * np.outer(scale, scale), subset_by_index=top)[1]
        weights: Floats = self._axes @ (scale[:, np.newaxis] * vectors[:, ::-1])
        return weights


def _unit(weights: Floats, covariance: Floats) -> Floats:
    """Scale filters (..., axis, component) so that each has an output of variance 1."""
    variance = (weights * (covariance @ weights)).sum(axis=-2, keepdims=True)
    scaled: Floats = weights / np.sqrt(np.where(variance > 0, variance, 1))
    return scaled


def _chosen_ridges(repeating: Repeating, totals: Floats) -> Floats:
    """Choose each fold's ridge by how well the first filter does on each other fold, unseen."""
    n_folds = len(totals)
    scores = np.zeros((n_folds, n_folds, _RIDGES.size))
    for pair in combinations(range(n_folds), 2):
        stop_if_cancelled()
        problem = _Problem(repeating, totals, pair)
        first = np.hstack([problem.best(ridge, 1) for ridge in _RIDGES])
        for outer, inner in (pair, pair[::-1]):
            unit = _unit(first, totals[inner])
            scores[outer, inner] = (unit * (repeating.within(inner) @ unit)).sum(axis=0)
    scores = scores[~np.eye(n_folds, dtype=bool)].reshape(n_folds, n_folds - 1, -1)
    # Ridges that do about equally well are averaged, so that folds do not jump between them.
    means = scores.mean(axis=1)
    behind = scores - scores[np.arange(n_folds), :, means.argmax(axis=1)][..., np.newaxis]
    error = behind.std(axis=1, ddof=1).mean(axis=1, keepdims=True) / np.sqrt(n_folds - 1)
    belief = np.exp(2 * behind.mean(axis=1) / np.where(error > 0, error, 1))
    ridges: Floats = np.exp(belief @ np.log(_RIDGES) / belief.sum(axis=1))
    return ridges


def _p_value(output: Floats, present: Booleans) -> float:
    """Test whether what is particular to each sequence repeats in (sequence, repetition, time).

    The variance of a sum of products follows from the spectra of its factors. It is doubled, since
    a chance likeness of two folds counts twice: each is filtered by what the other has taught.
    """
    from scipy.fft import rfft
    from scipy.special import ndtr

    # Each repetition loses its own mean over sequences, which keeps their noise independent.
    count = present.sum(axis=0)
    course = output.sum(axis=(0, 1)) / np.maximum(count.sum(axis=0), 1)
    own = (output - course) * present
    own = (own - own.sum(axis=0) / np.maximum(count, 1)) * present
    products = (own.sum(axis=1) ** 2).sum() - (own**2).sum()
    power = np.abs(rfft(own)) ** 2
    variance = 4 * ((power.sum(axis=1) ** 2).sum() - (power**2).sum()) / own.shape[2] ** 2
    # The sequences are no longer independent: of two, each is the negative of the other.
    free = np.maximum(count - 1, 0).sum() / max(count[count > 1].sum(), 1)
    if not variance * free > 0:
        return np.nan
    return float(ndtr(-products / np.sqrt(2 * variance / free)))


def _matched(weights: Floats, reference: Floats, repeating: Floats) -> Floats:
    """Mix each fold's filters so that they pass the reference's responses, with a variance of 1."""

    def unit(filters: Floats) -> Floats:
        values, vectors = np.linalg.eigh(filters.T @ repeating @ filters)
        scaled: Floats = filters @ (vectors / np.sqrt(np.abs(values))) @ vectors.T
        return scaled

    target, matched = repeating @ unit(reference), []
    for own in map(unit, weights):
        left, _, right = np.linalg.svd(own.T @ target)
        matched.append(own @ left @ right)
    return np.array(matched)
