"""From a subject's evidence to a verdict on each presentation.

The presentations that match each other vote on their label. The peaks of the remaining pairs give
their times.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.status import Status
from xtimescale.tci.checks.counts import MISSING
from xtimescale.tci.checks.evidence import Evidence
from xtimescale.tci.checks.pairs import Pairs, compared, within
from xtimescale.tci.checks.presentations import DEAD, lacks_response
from xtimescale.tci.checks.spectra import Grid
from xtimescale.tci.checks.timing import TOLERANCE, Timing, line_up, shift_against, shifts

# Standard errors: of one pair's peak, of all pairs with another sequence, of the response that a
# dead presentation lacks, and of the agreement that verifies a presentation.
_LINKED, _MATCHED, _LACKING, _VERIFIED = 3.5, 6.0, 4.0, 3.0
_MOST = 0.75


class Verdicts(NamedTuple):
    """For each presentation (sequence, repetition)."""

    time_shift: Floats
    agreement: Floats
    noise_ratio: Floats
    best_sequence: Integers
    ambiguous: Booleans
    status: Integers


def judge(evidence: Evidence, shape: tuple[int, int], grid: Grid) -> Verdicts:
    """Judge the presentations of one subject, which have the shape (sequence, repetition)."""
    members = np.arange(shape[0] * shape[1]).reshape(shape)
    label = members // shape[1]
    n_usable = evidence.n_usable.reshape(shape)
    usable = (n_usable > 0) & (evidence.n_flat.reshape(shape) <= n_usable)
    noisy = usable & (2 * evidence.n_loud.reshape(shape) >= n_usable)
    stump = usable & (2 * evidence.n_stump.reshape(shape) >= n_usable)
    whole = usable & ~stump
    pairs = compared(evidence, whole, grid)

    # A fault is judged only among the presentations that the tests before it have left.
    voters = whole & ~noisy & _responds(pairs, members)
    best, disputed = _identities(pairs, members, voters)
    stays, weights = voters & (best == label), pairs.weights[within(members)]
    # One channel of rare clicks does not turn the electrodes beside it into units.
    units = bool(2 * evidence.n_units.max() > n_usable.max())
    timing = _timing(pairs, members, stays, units=units)
    dead, verified, doubtful = _responses(pairs.at(members, timing.shift), weights, stays)
    if units and verified.sum() < _MOST * stays.sum():
        # The few that sparse counts verify are the lucky ones, and no standard for the rest.
        dead, doubtful = dead & ~doubtful, np.zeros_like(doubtful)
    good = stays & ~dead
    if dead.any():
        timing = _timing(pairs, members, good, units=units)
    partnered = (weights * (usable & ~noisy & (best == label))[:, np.newaxis]).any(axis=-1)
    shift = np.where(good & (verified | timing.shifted), timing.shift, np.nan)
    for row, column in np.argwhere(whole & ~stays):
        target = best[row, column]
        curves = pairs.curves(members[row, [column]], members[target], good.ravel())
        shift[row, column] = shift_against(curves, timing.shift[target])

    # A few slow units may all stay silent by chance.
    missing = evidence.missing_spikes.reshape(shape)
    silent = (n_usable == 0) & (missing > 0) & (missing <= MISSING)
    causes = {
        Status.NO_DATA: ~usable & (n_usable + evidence.n_constant.reshape(shape) == 0),
        Status.FLAT: ~usable & ~silent,
        Status.MISLABELLED: best != label,
        Status.NOISY: noisy,
        Status.TOO_FEW_REPETITIONS: ~partnered & ~stump & ~silent,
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


def _responds(pairs: Pairs, members: Integers) -> bool:
    """Tell whether the sequences repeat, as labelled or at least in some order."""
    root = np.sqrt(pairs.weights)
    own = pairs.values[within(members)] * root[within(members)][..., np.newaxis]
    counts = np.count_nonzero(root[within(members)], axis=0)
    if not counts.any():
        return False

    def pooled(axes: tuple[int, ...], count: Floats) -> Floats:
        # One pair cannot decide for many. Weights chosen for agreement double its variance.
        most = np.maximum(3.0, 2 * _MATCHED / np.sqrt(count))
        z: Floats = np.clip(own, -most, most).sum(axis=axes) / np.sqrt(2 * count)
        return z

    # All pairs at lag 0, which are counted twice here, or two repetitions at any lag.
    if pooled((0, 1, 2), counts.sum() / 2)[own.shape[-1] // 2] / 2 > _LACKING:
        return True
    if pooled((0,), np.maximum(counts, 1.0)[..., np.newaxis]).max() > _LACKING * pairs.tail:
        return True
    best = (pairs.values.max(axis=-1) * root).max(axis=1)[root.any(axis=1)]
    return bool(np.median(best) > _MATCHED * pairs.tail**2)


def _identities(pairs: Pairs, members: Integers, voters: Booleans) -> tuple[Integers, Booleans]:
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


def _timing(pairs: Pairs, members: Integers, stays: Booleans, *, units: bool) -> Timing:
    found = []
    for row, own in zip(members, stays, strict=True):
        curves = pairs.curves(row, row, stays.ravel())
        found.append(line_up(curves._replace(weights=curves.weights * own[:, np.newaxis])))
    times, errors = map(np.array, zip(*found, strict=True))
    timing = shifts(times, errors, pairs.step, units=units)
    if units:
        # A few spikes always meet at some lag, so a shift of its own takes a clear match.
        weights = pairs.weights[within(members)] * stays[:, np.newaxis]
        match = (pairs.at(members, times) * weights).sum(axis=-1)
        faint = match < _MATCHED * pairs.tail * np.sqrt(weights.sum(axis=-1))
        alone = np.abs(timing.shift - np.median(timing.shift, axis=0)) > TOLERANCE
        errors[timing.shifted & alone & faint] = np.inf
        timing = shifts(times, errors, pairs.step, units=units)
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
    each = aligned * evidence.exposure[within(members)] / np.where(size > 0, size, np.inf)
    partners = (weights > 0) & good[:, np.newaxis]
    partners = np.where(partners.any(axis=-1, keepdims=True), partners, weights > 0)
    count = partners.sum(axis=-1)
    mean: Floats = (each * partners).sum(axis=-1) / np.where(count > 0, count, np.nan)
    return np.clip(mean, -1, 1)
