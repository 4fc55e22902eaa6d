"""Correlations across segments, compiled.

Once each repetition is centred and weighted to unit length across segments, a correlation is a dot
product, and its sum over all pairs of repetitions is the dot product of two sums, less the pairs
of a repetition with itself. Segments that a whole context lacks, as past the end of a recording,
only change each repetition's mean and length, which are corrected from those few segments. A
repetition with gaps of its own is correlated pair by pair instead, over the segments that both
sides have.

The time goes into moving numbers, not into arithmetic. So a sample's repetitions lie side by side,
where one fetch from memory brings them all, and the sums take four repetitions at a time.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale._core.time_axis import ON_SAMPLE

# Gaps do not lower a correlation's weight, so one from the few segments of an aborted trial could
# swamp the rest. It needs this share of the segments that the fullest repetition has at that lag.
_LEAST_SHARE = 0.25
# If less of a repetition's power is left without some segments, subtracting them would lose digits.
_LEAST_POWER = 1e-3
# In samples: lags whose fractions are this close differ by rounding alone.
_SAME_FRACTION = 1e-10


class _Contexts(NamedTuple):
    """The responses in all contexts at one lag.

    Attributes
    ----------
    rows : (context, repetition + 1, segment)
        Centred, and 0 at the absent segments. A last row of zeros fills up groups of four.
    sizes : (context, repetition)
        The number of values in a row, or 0 if they do not vary.
    powers : (context, repetition)
        The sum of squares of a row that varies and has no gaps of its own, or else 0.
    absent, n_absent : (context, segment), (context,)
        The segments that no repetition has come first, in order, and are counted.
    """

    rows: Floats
    sizes: Integers
    powers: Floats
    absent: Integers
    n_absent: Integers


@kernel
def split_positions(onsets: Floats, lag: float, samples: Integers, fractions: Floats) -> None:
    """Split `onsets + lag` into whole `samples` and `fractions`, which are 0 on a sample."""
    for segment in range(onsets.size):
        # NaN becomes a position far off any recording.
        position = -1e15 if np.isnan(onsets[segment]) else onsets[segment] + lag
        sample = np.floor(position + ON_SAMPLE)
        samples[segment] = sample
        fractions[segment] = position - sample if position - sample >= ON_SAMPLE else 0.0


@kernel
def read_segments(
    traces: Floats,
    sequences: Integers,
    samples: Integers,
    fractions: Floats,
    shift: int,
    out: Floats,
) -> None:
    """Interpolate `traces` (sequence, time, repetition) into `out` (repetition, segment).

    Each segment is read in its own sequence, `shift` samples after its position. Positions off the
    recording give NaN.
    """
    _, n_times, n_repetitions = traces.shape
    for segment in range(samples.size):
        fraction, sample = fractions[segment], samples[segment] + shift
        # On a sample, the next one is not read: it may be NaN, or past the end.
        following = sample + (fraction > 0)
        if sample < 0 or following >= n_times:
            sample, following, fraction = 0, 0, np.nan
        # Unsigned indices are not tested for counting from the end.
        own, before, after = np.uint64(sequences[segment]), np.uint64(sample), np.uint64(following)
        for repetition in range(n_repetitions):
            value = traces[own, before, repetition]
            out[repetition, segment] = value + fraction * (traces[own, after, repetition] - value)


@kernel
def _centre(row: Floats, absent: Integers) -> tuple[int, float]:
    """Centre a row that is 0 where it is `absent`. Return its size and power, as in `_Contexts`."""
    count, total = row.size - absent.size, 0.0
    for i in range(row.size):
        total += row[i]
    whole = not np.isnan(total)
    if not whole:
        total = 0.0
        for i in range(row.size):
            count -= np.isnan(row[i])
            total += 0.0 if np.isnan(row[i]) else row[i]
    if count < 2:
        return 0, 0.0
    mean, power = total / count, 0.0
    for segment in absent:
        row[segment] = mean
    for i in range(row.size):
        value = row[i] = row[i] - mean
        power += value * value if whole or not np.isnan(value) else 0.0
    # What remains of a constant is the rounding error of its mean.
    if power <= 1e-26 * count * mean * mean:
        return 0, 0.0
    return count, power if whole else 0.0


@kernel
def _prepare(contexts: _Contexts, c: int) -> None:
    """Fill in context `c` from its rows as they were read."""
    rows, sizes, powers, absent, n_absent = contexts
    n_repetitions, count = sizes.shape[1], 0
    for segment in range(rows.shape[2]):
        lacking = 0
        # The last row is never NaN, which ends the loop.
        while np.isnan(rows[c, lacking, segment]):
            lacking += 1
        if lacking == n_repetitions:
            absent[c, count] = segment
            count += 1
            for repetition in range(n_repetitions):
                rows[c, repetition, segment] = 0.0
    n_absent[c] = count
    for i in range(n_repetitions):
        sizes[c, i], powers[c, i] = _centre(rows[c, i], absent[c, :count])


@kernel
def _weigh(contexts: _Contexts, c: int, other: int, n: int, weights: Floats, means: Floats) -> None:
    """Find the inverse lengths and means of the rows of `c` in the `n` segments shared by `other`.

    A row that has gaps, or too little left, gets no weight.
    """
    rows, _, powers, absent, n_absent = contexts
    for repetition in range(powers.shape[1]):
        total = squares = 0.0
        for at in range(n_absent[other] if other != c else 0):
            value = rows[c, repetition, np.uint64(absent[other, at])]
            total += value
            squares += value * value
        power = powers[c, repetition] - squares - total * total / n
        enough = power > _LEAST_POWER * powers[c, repetition]
        weights[repetition] = 1 / np.sqrt(power) if enough else 0.0
        means[repetition] = -total / n if enough else 0.0


@kernel
def _products(rows: Floats, a: int, b: int, weights: Floats, sums: Floats) -> tuple[float, float]:
    """Sum the weighted products of the rows of `a` and `b`: of all pairs, and of equal repetitions.

    `weights` is (2, repetition), padded with zeros, and `sums` (2, segment) is room to work in.
    """
    zeros, n_segments = rows.shape[1] - 1, rows.shape[2]
    first, second = sums[0], sums[1]
    for segment in range(n_segments):
        first[segment] = second[segment] = 0.0
    same = 0.0
    for i in range(0, zeros, 4):
        u0, u1, u2, u3 = weights[0, i], weights[0, i + 1], weights[0, i + 2], weights[0, i + 3]
        v0, v1, v2, v3 = weights[1, i], weights[1, i + 1], weights[1, i + 2], weights[1, i + 3]
        # A row without weight may hold NaN.
        x0, x1 = rows[a, i if u0 else zeros], rows[a, i + 1 if u1 else zeros]
        x2, x3 = rows[a, i + 2 if u2 else zeros], rows[a, i + 3 if u3 else zeros]
        y0, y1 = rows[b, i if v0 else zeros], rows[b, i + 1 if v1 else zeros]
        y2, y3 = rows[b, i + 2 if v2 else zeros], rows[b, i + 3 if v3 else zeros]
        if a == b:
            for s in range(n_segments):
                first[s] += u0 * x0[s] + u1 * x1[s] + u2 * x2[s] + u3 * x3[s]
            same += (u0 > 0) + (u1 > 0) + (u2 > 0) + (u3 > 0)
            continue
        p0 = p1 = p2 = p3 = 0.0
        for s in range(n_segments):
            p0 += x0[s] * y0[s]
            p1 += x1[s] * y1[s]
            p2 += x2[s] * y2[s]
            p3 += x3[s] * y3[s]
            x = u0 * x0[s] + u1 * x1[s] + u2 * x2[s] + u3 * x3[s]
            y = v0 * y0[s] + v1 * y1[s] + v2 * y2[s] + v3 * y3[s]
            first[s] += x
            second[s] += y
        same += u0 * v0 * p0 + u1 * v1 * p1 + u2 * v2 * p2 + u3 * v3 * p3
    return _dot(first, first if a == b else second), same


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _correlation_with_gaps(a: Floats, b: Floats, shared: Floats, least: float) -> float:
    n = sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for i in range(a.size):
        x, y = a[i], b[i]
        both = not np.isnan(x + y + shared[i])
        x, y = x if both else 0.0, y if both else 0.0
        n += 1.0 if both else 0.0
        sum_a += x
        sum_b += y
        sum_aa += x * x
        sum_bb += y * y
        sum_ab += x * y
    power_a, power_b = sum_aa - sum_a * sum_a / n, sum_bb - sum_b * sum_b / n
    if n < least or power_a <= 1e-13 * sum_aa or power_b <= 1e-13 * sum_bb:
        return np.nan
    return float((sum_ab - sum_a * sum_b / n) / (np.sqrt(power_a) * np.sqrt(power_b)))


@kernel
def _mark(contexts: _Contexts, a: int, b: int, shared: Floats, value: float) -> int:
    """Set `shared` to `value` where context `a` or `b` is absent. Count the zeros that it hits."""
    count = 0
    for c in (a, b):
        for at in range(contexts.n_absent[c]):
            segment = np.uint64(contexts.absent[c, at])
            count += shared[segment] == 0
            shared[segment] = value
    return count


@kernel
def _sum_links(
    contexts: _Contexts, links: Integers, noise_free: bool, work: Floats, out: Floats
) -> None:
    """Sum and count, in `out` (link, 2), the correlations between the two contexts of each link.

    Pairs of different repetitions are ordered; within one context they are unordered. `work` is
    (3, segment), and its last row is 0.
    """
    rows, sizes = contexts.rows, contexts.sizes
    n_repetitions, shared = sizes.shape[1], work[2]
    weights, means = np.zeros((2, n_repetitions + 3)), np.zeros((2, n_repetitions + 3))
    least = 2.0
    for size in sizes.flat:
        least = max(least, _LEAST_SHARE * size)
    for link in range(len(links)):
        a, b = links[link, 0], links[link, 1]
        n = shared.size - _mark(contexts, a, b, shared, np.nan)
        total, n_whole, n_single = 0.0, 0, 0
        if n >= least:
            _weigh(contexts, a, b, n, weights[0], means[0])
            _weigh(contexts, b, a, n, weights[1], means[1])
            for i in range(n_repetitions):
                for j in range(i + 1 if a == b else 0, n_repetitions):
                    if i == j and not noise_free:
                        continue
                    if weights[0, i] and weights[1, j]:
                        total -= n * weights[0, i] * means[0, i] * weights[1, j] * means[1, j]
                        n_whole += 1
                    elif sizes[a, i] and sizes[b, j]:
                        r = _correlation_with_gaps(rows[a, i], rows[b, j], shared, least)
                        if not np.isnan(r):
                            total += r
                            n_single += 1
        if n_whole and noise_free:
            total += weights[0, 0] * weights[1, 0] * _dot(rows[a, 0], rows[b, 0])
        elif n_whole:
            every, same = _products(rows, a, b, weights, work)
            total += (every - same) / (2 if a == b else 1)
        out[link, 0], out[link, 1] = total, n_whole + n_single
        _mark(contexts, a, b, shared, 0.0)


@kernel
def _sum_lags(
    traces: Floats,
    sequences: Integers,
    onsets: Floats,
    lags: Floats,
    links: Integers,
    noise_free: bool,
    contexts: _Contexts,
    samples: Integers,
    fractions: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out` (lag, link, 2). The arguments from `contexts` to `work` are room to work in."""
    split_at = np.nan
    for lag in range(lags.size):
        # Lags that are whole samples apart fall at the same fractions.
        shift = np.rint(lags[lag] - split_at)
        if not abs(lags[lag] - split_at - shift) < _SAME_FRACTION:
            split_at, shift = lags[lag], 0.0
            for c in range(len(onsets)):
                split_positions(onsets[c], split_at, samples[c], fractions[c])
        for c in range(len(onsets)):
            rows = contexts.rows[c]
            read_segments(traces, sequences[c], samples[c], fractions[c], int(shift), rows)
            _prepare(contexts, c)
        _sum_links(contexts, links, noise_free, work, out[lag])


def sum_correlations(
    traces: Floats,
    sequences: Integers,
    onsets: Floats,
    lags: Floats,
    pairs: Integers,
    noise_free: bool,
) -> Floats:
    """Sum the correlations of some comparisons that share their segments.

    Parameters
    ----------
    traces : (sequence, time, repetition)
    sequences, onsets : (context, segment)
    lags : (lag,)
        Onsets and lags are in samples.
    pairs : (comparison, 2)
        The contexts on the two sides of each comparison.
    noise_free
        The single repetition is compared with itself, across the contexts only.

    Returns
    -------
    (3, 2, lag)
        Across the contexts, within the first sides and within the second sides: the sum of the
        correlations that are defined, and their number.
    """
    (n_contexts, n_segments), n_repetitions = onsets.shape, traces.shape[2]
    contexts = _Contexts(
        rows=np.zeros((n_contexts, n_repetitions + 1, n_segments)),
        sizes=np.empty((n_contexts, n_repetitions), np.intp),
        powers=np.empty((n_contexts, n_repetitions)),
        absent=np.empty(onsets.shape, np.intp),
        n_absent=np.empty(n_contexts, np.intp),
    )
    within = np.arange(0 if noise_free else n_contexts).repeat(2).reshape(-1, 2)
    links = np.concatenate([pairs, within])
    room = np.empty(onsets.shape, np.intp), np.empty(onsets.shape), np.zeros((3, n_segments))
    sums = np.empty((lags.size, len(links), 2))
    _sum_lags(traces, sequences, onsets, lags, links, noise_free, contexts, *room, sums)
    out = np.zeros((3, 2, lags.size))
    out[0] = sums[:, : len(pairs)].sum(axis=1).T
    if not noise_free:
        out[1:] = sums[:, len(pairs) + pairs].sum(axis=1).transpose(1, 2, 0)
    return out
