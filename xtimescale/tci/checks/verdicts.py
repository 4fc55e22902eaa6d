"""From a subject's evidence to a verdict on each presentation.

Every comparison is scaled by what presentations of different sequences give. That null holds
whatever the noise's spectrum is, and however much of it the electrodes share.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.status import Status
from xtimescale.tci.checks.evidence import Evidence
from xtimescale.tci.checks.presentations import DEAD, lacks_response
from xtimescale.tci.checks.spectra import SD_PER_MEDIAN, Grid, lower_median
from xtimescale.tci.checks.timing import Curves, Timing, line_up, shift_against, shifts

# Standard errors: of one pair's peak, of all pairs with another sequence, of the response that a
# dead presentation lacks, and of the agreement that verifies a presentation.
_LINKED, _MATCHED, _LACKING, _VERIFIED = 3.5, 6.0, 4.0, 3.0
# Steps of the fine grid of lags, for each of the coarse one.
_FINER = 20


class Verdicts(NamedTuple):
    """For each presentation (sequence, repetition)."""

    time_shift: Floats
    agreement: Floats
    noise_ratio: Floats
    best_sequence: Integers
    ambiguous: Booleans
    status: Integers


class _Pairs(NamedTuple):
    """All pairs of presentations, in units in which good ones of a sequence agree alike."""

    values: Floats  # (presentation, presentation, lag)
    weights: Floats  # The inverse of their variance by chance, or 0 if they cannot be compared
    step: float
    roughness: float
    tail: float
    uneven: Floats  # (presentation,): by how much the weights allow for bursts

    def curves(self, rows: Integers, columns: Integers, among: Booleans) -> Curves:
        """Interpolate some pairs, and give no weight to presentations that are not `among`."""
        from scipy.interpolate import CubicSpline

        size, chosen = self.values.shape[-1], np.ix_(rows, columns)
        spline = CubicSpline(np.arange(size), self.values[chosen], axis=-1)
        fine = spline(np.arange((size - 1) * _FINER + 1) / _FINER)
        weights = self.weights[chosen] * among[columns]
        return Curves(fine, weights, self.step / _FINER, self.roughness, self.tail)

    def at(self, members: Integers, shift: Floats) -> Floats:
        """Return the agreement (sequence, repetition, repetition), allowing for shifts."""
        size = self.values.shape[-1]
        lag = (shift[:, :, np.newaxis] - shift[:, np.newaxis]) / self.step + size // 2
        below = np.clip(np.floor(lag).astype(np.intp), 0, size - 2)
        pair, part = _within(members), np.clip(lag - below, 0, 1)
        found: Floats = (1 - part) * self.values[*pair, below] + part * self.values[
            *pair, below + 1
        ]
        return found


def _within(members: Integers) -> tuple[Integers, Integers]:
    """Index the pairs (sequence, repetition, repetition)."""
    return members[:, :, np.newaxis], members[:, np.newaxis]


def judge(evidence: Evidence, shape: tuple[int, int], grid: Grid) -> Verdicts:
    """Judge the presentations of one subject, which have the shape (sequence, repetition)."""
    members = np.arange(shape[0] * shape[1]).reshape(shape)
    label = members // shape[1]
    n_usable = evidence.n_usable.reshape(shape)
    usable = (n_usable > 0) & (evidence.n_flat.reshape(shape) <= n_usable)
    noisy = usable & (2 * evidence.n_loud.reshape(shape) >= n_usable)
    pairs = _compared(evidence, usable.ravel(), shape, grid)

    # A fault is judged only among the presentations that the tests before it have left.
    voters = usable & ~noisy & _responds(pairs, members)
    best, disputed = _identities(pairs, members, voters)
    stays, weights = voters & (best == label), pairs.weights[_within(members)]
    timing = _timing(pairs, members, stays)
    dead, verified, doubtful = _responses(pairs.at(members, timing.shift), weights, stays)
    good = stays & ~dead
    if dead.any():
        timing = _timing(pairs, members, good)
    partnered = (weights * (usable & ~noisy & (best == label))[:, np.newaxis]).any(axis=-1)
    shift = np.where(good & (verified | timing.shifted), timing.shift, np.nan)
    for row, column in np.argwhere(usable & ~stays):
        target = best[row, column]
        curves = pairs.curves(members[row, [column]], members[target], good.ravel())
        shift[row, column] = shift_against(curves, timing.shift[target])

    causes = {
        Status.NO_DATA: ~usable & (n_usable + evidence.n_constant.reshape(shape) == 0),
        Status.FLAT: ~usable,
        Status.MISLABELLED: best != label,
        Status.NOISY: noisy,
        Status.TOO_FEW_REPETITIONS: ~partnered,
        Status.NO_RESPONSE: dead,
        Status.SHIFTED: timing.shifted,
        Status.UNRELIABLE: ~verified,
    }
    status = np.select(list(causes.values()), [int(cause) for cause in causes], int(Status.OK))
    ambiguous = disputed | doubtful | (timing.ambiguous & (status == Status.SHIFTED))
    mean_log = evidence.log_ratio.reshape(shape) / np.maximum(n_usable, 1)
    ratio = np.where(usable, np.exp(mean_log), np.nan)
    aligned = pairs.at(members, np.where(best == label, np.nan_to_num(shift), 0.0))
    return Verdicts(
        shift,
        _correlation(evidence, members, aligned, weights, good),
        ratio,
        best,
        ambiguous,
        status,
    )


def _compared(evidence: Evidence, usable: Booleans, shape: tuple[int, int], grid: Grid) -> _Pairs:
    """Take from each pair what all sequences share, and find how much it varies by chance."""
    from scipy.interpolate import CubicSpline

    exposure, count = evidence.exposure, usable.size
    sequence = np.arange(count) // shape[1]
    # Two presentations that hardly overlap say nothing of each other.
    valid = exposure > 0.05 * np.sqrt(np.outer(*2 * [exposure.diagonal()]))
    valid &= np.outer(usable, usable) & ~np.eye(count, dtype=bool)
    root = np.sqrt(np.where(valid, exposure, np.inf))
    values = evidence.products / root[..., np.newaxis] ** 2
    different = valid & (sequence != sequence[:, np.newaxis])
    if different.any():
        # In a late repetition the shared course is late too. A median needs enough pairs to pass
        # over the mislabelled ones.
        overall = np.median(values[different], axis=0) if shape[0] < 5 else None
        for one, other in np.ndindex(shape[1], shape[1]):
            block = values[one :: shape[1], other :: shape[1]]
            null = block[different[one :: shape[1], other :: shape[1]]]
            if overall is not None or len(null):
                block -= np.median(null, axis=0) if overall is None else overall
    null = np.where(different.any(axis=1, keepdims=True), different, valid)

    # A pair's SD is the product of a factor for each of its presentations.
    spread = SD_PER_MEDIAN * np.median(np.abs(values), axis=-1) * np.where(valid, root, 0.0)
    if different.any():
        typical = np.sqrt(np.mean(values**2, axis=-1)) * np.where(valid, root, 0.0)
        spread = np.where(different, typical, spread)
    logs, factors = np.log(np.maximum(spread, 1e-6 * spread.max() + 1e-100)), np.zeros(count)
    for _ in range(4):
        rest = lower_median(logs - factors, null, 1)[:, 0]
        factors = np.where(null.any(axis=1), (factors + rest) / 2, 0.0)
    # Signal adds up over electrodes faster than noise, so that is too little for two without any.
    usual = np.where(null.any(axis=1), lower_median(logs, null, 1)[:, 0], 0.0)
    logs = np.maximum(factors + factors[:, np.newaxis], np.minimum(usual, usual[:, np.newaxis]))
    weights = np.where(valid, exposure, 0.0) * np.exp(-2 * logs)

    roughness = 0.0
    if null.any():
        lags = np.arange(values.shape[-1])
        sample = np.argwhere(null)[:: max(1, null.sum() // 200)].T
        curves = values[*sample] * np.sqrt(weights[*sample])[:, np.newaxis]
        slopes = CubicSpline(lags, curves, axis=-1)(lags[:-1] + 0.5, 1) * grid.lag_rate
        roughness = float(np.sqrt(np.mean(slopes**2) / (np.mean(curves**2) + 1e-100)))
    tail = 1.0
    if different.any():
        # The highest peaks are left out, as they may be those of mislabelled presentations.
        level = float(np.clip(1 - 2 / (shape[0] - 1), 0.25, 0.85))
        peaks = (values.max(axis=-1) * np.sqrt(weights))[different]
        # Rice's formula gives the peaks of Gaussian noise.
        crossings = max(roughness * grid.reach / grid.lag_rate / np.pi, 2.0)
        gaussian = np.sqrt(2 * np.log(crossings / -np.log(level)))
        tail = max(1.0, float(np.quantile(peaks, level) / gaussian))
    # Repetitions can be noisy at the same moments, which different sequences do not show.
    # Two bursts that meet by chance are as likely to pass for a match.
    uneven = np.sqrt(np.maximum(evidence.unevenness / (exposure.diagonal() + 1e-100), 1))
    weights /= np.outer(uneven, uneven)
    return _Pairs(values, weights, 1 / grid.lag_rate, roughness, tail, uneven)


def _responds(pairs: _Pairs, members: Integers) -> bool:
    """Tell whether repetitions agree, or else most presentations have some match at some lag."""
    root = np.sqrt(pairs.weights)
    own = (pairs.values[..., pairs.values.shape[-1] // 2] * root)[_within(members)]
    if not (count := np.count_nonzero(root[_within(members)]) / 2):
        return False
    # Weights that were chosen for agreement double its variance. One pair cannot decide for many.
    most = max(3.0, 2 * _MATCHED / count**0.5)
    if np.clip(own, -most, most).sum() / 2 > _LACKING * np.sqrt(2 * count):
        return True
    best = (pairs.values.max(axis=-1) * root).max(axis=1)[root.any(axis=1)]
    return bool(np.median(best) > _MATCHED * pairs.tail**2)


def _identities(pairs: _Pairs, members: Integers, voters: Booleans) -> tuple[Integers, Booleans]:
    """Give each presentation the label that most of those that match it have, itself included.

    Also return where two labels have as many votes.
    """
    shape, count = members.shape, members.size
    label = members.ravel() // shape[1]
    peak = pairs.values.max(axis=-1)
    z = peak * np.sqrt(pairs.weights) * voters.ravel() / pairs.tail
    # Sequences share some segments, so a match must be about as good as any that either has.
    # One chance match of two artefacts must not set that standard.
    ranked = np.sort(np.where(z > _LINKED, peak, 0.0), axis=1)
    electorate = ((pairs.weights > 0) * voters.ravel()).reshape(count, *shape).sum(axis=-1)
    n_own = electorate[np.arange(count), label]
    standard = np.where(n_own >= 2, ranked[:, -2], ranked[:, -1])
    close = peak > standard[:, np.newaxis] / 2
    # In doubt, a presentation keeps its label.
    linked = close & (z * pairs.uneven * pairs.tail > _LINKED)
    own = 1 + linked.reshape(count, *shape).sum(axis=-1)[np.arange(count), label]

    linked = close & (z > _LINKED) & (peak > standard / 2) & (label != label[:, np.newaxis])
    votes = linked.reshape(count, *shape).sum(axis=-1)
    support = (z * linked).reshape(count, *shape).sum(axis=-1) / np.sqrt(np.maximum(votes, 1))
    votes *= support > _MATCHED
    rival = np.argmax(votes + support / (1 + support), axis=1)
    most = votes.max(axis=1)
    # Two labels of one sound match each other, but they also match themselves.
    moves = (most >= own) & (2 * own <= n_own + 1)
    # A lone match is a dispute only if that presentation has no better claim to its own label.
    partner = np.argmax(z * linked * (label == rival[:, np.newaxis]), axis=1)
    moves &= (most > own) | moves[partner]
    return np.where(moves, rival, label).reshape(shape), (moves & (most == own)).reshape(shape)


def _timing(pairs: _Pairs, members: Integers, stays: Booleans) -> Timing:
    found = []
    for row, own in zip(members, stays, strict=True):
        curves = pairs.curves(row, row, stays.ravel())
        found.append(line_up(curves._replace(weights=curves.weights * own[:, np.newaxis])))
    times, errors = map(np.array, zip(*found, strict=True))
    timing = shifts(times, errors, pairs.step)
    return timing._replace(shifted=timing.shifted & stays)


def _responses(
    agreement: Floats, weights: Floats, stays: Booleans
) -> tuple[Booleans, Booleans, Booleans]:
    """Return which presentations are dead, which are verified, and which dead ones may not be."""
    weights = weights * stays[:, :, np.newaxis] * stays[:, np.newaxis]
    # Each is compared with those that plainly have the response, so two dead ones cannot hide.
    plain = np.where(agreement * np.sqrt(weights) > _LACKING, agreement, 0.0).max(axis=-1)
    core = plain >= DEAD * plain.max(axis=1, keepdims=True)
    dead, own, own_weight = np.zeros_like(stays), np.zeros(stays.shape), np.zeros(stays.shape)
    for column, alone in enumerate(np.eye(stays.shape[1], dtype=bool)):
        among = (core | alone)[:, :, np.newaxis] & (core | alone)[:, np.newaxis]
        found = lacks_response(agreement, weights * among, _LACKING)
        for whole, part in zip((dead, own, own_weight), found, strict=True):
            whole[:, column] = part[:, column]
    verified = (own * np.sqrt(own_weight) > _VERIFIED) & ~dead

    # If no two repetitions agree, all may be dead but one, or the sequence may evoke nothing.
    shown = verified.any(axis=1, keepdims=True)
    if shown.sum() < 2:
        return dead, verified, np.zeros_like(dead)
    weak = np.quantile(own[verified], 0.25)
    lacking = (weak / 2 - own) * np.sqrt(own_weight) > _VERIFIED
    doubtful = lacking & ~shown
    return dead | doubtful, verified, doubtful


def _correlation(
    evidence: Evidence, members: Integers, aligned: Floats, weights: Floats, good: Booleans
) -> Floats:
    """Average each presentation's correlation with the good ones of its label, or else with all."""
    power = evidence.products[members, members, evidence.products.shape[-1] // 2]
    size = np.sqrt(power[:, :, np.newaxis] * power[:, np.newaxis])
    each = aligned * evidence.exposure[_within(members)] / np.where(size > 0, size, np.inf)
    partners = (weights > 0) & good[:, np.newaxis]
    partners = np.where(partners.any(axis=-1, keepdims=True), partners, weights > 0)
    count = partners.sum(axis=-1)
    mean: Floats = (each * partners).sum(axis=-1) / np.where(count > 0, count, np.nan)
    return np.clip(mean, -1, 1)
