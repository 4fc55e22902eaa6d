"""Correlations across segments, compiled.

Once each repetition is centred and scaled to unit length across segments, a correlation is a dot
product, and its sum over all pairs of repetitions is the dot product of two sums, less the pairs
of a repetition with itself. Segments that a whole context lacks, as past the end of a recording,
only change each repetition's mean and length, which are corrected from those few segments. A
repetition with gaps of its own is correlated pair by pair instead, over the segments that both
sides have.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale._core.time_axis import ON_SAMPLE

# Gaps do not lower a correlation's weight, so one from the few segments of an aborted trial could
# swamp the rest. It needs this share of the segments that the fullest repetition has at that lag.
_LEAST_SHARE = 0.25
# If less of a repetition's power is left without some segments, subtracting them would lose digits.
_LEAST_POWER = 1e-3


@kernel
def read_segments(
    traces: Floats, sequences: Integers, onsets: Floats, lag: float, out: Floats
) -> None:
    """Interpolate `traces` (repetition, sequence, time) into `out` (repetition, segment).

    Each segment is read in its own sequence, at its onset plus `lag`, in samples. Positions off the
    recording, or NaN, give NaN.
    """
    last = traces.shape[2] - 1
    before, after = np.empty(onsets.size, np.uint64), np.empty(onsets.size, np.uint64)
    fraction = np.empty(onsets.size)
    for segment in range(onsets.size):
        position = onsets[segment] + lag
        recorded = (position > -ON_SAMPLE) & (position < last + ON_SAMPLE)
        sample = np.floor(position + ON_SAMPLE) if recorded else 0.0
        # On a sample, the next one is not read: it may be NaN, or past the end.
        between = recorded & (position - sample >= ON_SAMPLE) & (sample < last)
        first = sequences[segment] * (last + 1) + np.int32(sample)
        before[segment], after[segment] = first, first + between
        fraction[segment] = position - sample if recorded else np.nan
    for repetition in range(len(traces)):
        trace, row = traces[repetition].ravel(), out[repetition]
        for segment in range(onsets.size):
            value = trace[before[segment]]
            row[segment] = value + fraction[segment] * (trace[after[segment]] - value)


@kernel
def _standardise(row: Floats) -> int:
    """Centre and scale a row. Return its number of values, or 0 if they do not vary."""
    count = total = 0.0
    for i in range(row.size):
        value = row[i]
        count += 0.0 if np.isnan(value) else 1.0
        total += 0.0 if np.isnan(value) else value
    if count < 2:
        return 0
    mean, power = total / count, 0.0
    for i in range(row.size):
        square = (row[i] - mean) ** 2
        power += 0.0 if np.isnan(square) else square
    # What remains of a constant is the rounding error of its mean.
    if power <= 1e-26 * count * mean * mean:
        return 0
    scale = 1 / np.sqrt(power)
    for i in range(row.size):
        row[i] = (row[i] - mean) * scale
    return int(count)


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _prepare(rows: Floats, sizes: Integers, absent: Integers) -> int:
    """Standardise a context's `rows` (repetition, segment), and count each one's values in `sizes`.

    The segments that no row has are listed in `absent`, and set to 0. Returns their number.
    """
    for repetition in range(len(rows)):
        sizes[repetition] = _standardise(rows[repetition])
    count, fullest = 0, rows[sizes.argmax()]
    if 0 < sizes.max() < fullest.size:
        for segment in range(fullest.size):
            if np.isnan(fullest[segment]):
                lacking = True
                for repetition in range(len(rows)):
                    lacking &= np.isnan(rows[repetition, segment])
                if lacking:
                    absent[count] = segment
                    count += 1
                    for repetition in range(len(rows)):
                        rows[repetition, segment] = 0.0
    return count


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
    return float((sum_ab - sum_a * sum_b / n) / np.sqrt(power_a * power_b))


@kernel
def _without(
    rows: Floats, whole: Integers, dropped: Integers, n: int, weights: Floats, means: Floats
) -> None:
    """Find the inverse lengths and the means that `rows` have in the `n` segments not `dropped`.

    A row that is not `whole`, or has too little left, gets no weight.
    """
    for repetition in range(len(rows)):
        weights[repetition] = means[repetition] = 0.0
        if whole[repetition]:
            total = squares = 0.0
            for segment in dropped:
                total += rows[repetition, segment]
                squares += rows[repetition, segment] ** 2
            power = 1 - squares - total * total / n
            if power >= _LEAST_POWER:
                weights[repetition], means[repetition] = 1 / np.sqrt(power), -total / n


@kernel
def _add_up(rows: Floats, weights: Floats, out: Floats) -> None:
    out[:] = 0.0
    for repetition in range(len(rows)):
        if weights[repetition]:
            row, weight = rows[repetition], weights[repetition]
            for segment in range(out.size):
                out[segment] += weight * row[segment]


@kernel
def _sum_over_pairs(
    rows: Floats,
    sizes: Integers,
    absent: Integers,
    n_absent: Integers,
    sums: Floats,
    a: int,
    b: int,
    least: float,
    alike: bool,
    work: Floats,
) -> tuple[float, int]:
    """Sum and count the correlations of contexts `a` and `b` over different repetitions.

    Pairs are ordered; within one context (`a == b`) they are unordered. With `alike`, a repetition
    is paired with itself too. `sums` are those of each context's whole rows, and `work` is (3,
    segment).
    """
    _, n_repetitions, n = rows.shape
    shared = work[2]
    shared[:] = 0.0
    for side in (a, b):
        for segment in absent[side, : n_absent[side]]:
            n -= shared[segment] == 0
            shared[segment] = np.nan
    if n < least:
        return 0.0, 0
    weights, means = np.empty((2, n_repetitions)), np.empty((2, n_repetitions))
    for at, own, other in ((0, a, b), (1, b, a)):
        whole = sizes[own] == rows.shape[2] - n_absent[own]
        dropped = absent[other, : n_absent[other] if a != b else 0]
        _without(rows[own], whole, dropped, n, weights[at], means[at])
        if dropped.size:
            _add_up(rows[own], weights[at], work[at])
    first = work[0] if a != b and n_absent[b] else sums[a]
    second = work[1] if a != b and n_absent[a] else sums[b]

    total = _dot(first, second) - n * _dot(weights[0], means[0]) * _dot(weights[1], means[1])
    count = 0
    for i in range(n_repetitions):
        for j in range(n_repetitions):
            if weights[0, i] and weights[1, j]:
                if i != j or alike:
                    count += 1
                elif a == b:
                    total -= 1.0
                else:
                    product = _dot(rows[a, i], rows[b, j]) - n * means[0, i] * means[1, j]
                    total -= weights[0, i] * weights[1, j] * product
    if count == 0:
        total = 0.0
    if a == b:
        total, count = total / 2, count // 2
    for i in range(n_repetitions):
        for j in range(i + 1 if a == b else 0, n_repetitions):
            summed = weights[0, i] * weights[1, j] > 0
            if (i != j or alike) and min(sizes[a, i], sizes[b, j]) > 0 and not summed:
                r = _correlation_with_gaps(rows[a, i], rows[b, j], shared, least)
                if not np.isnan(r):
                    total += r
                    count += 1
    return total, count


@kernel
def sum_correlations(
    response: Floats,
    sequences: Integers,
    onsets: Floats,
    lags: Floats,
    pairs: Integers,
    noise_free: bool,
) -> Floats:
    """Sum the correlations of some comparisons that share their segments.

    Parameters
    ----------
    response : (repetition, sequence, time)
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
    n_contexts, n_segments = onsets.shape
    rows = np.empty((n_contexts, len(response), n_segments))
    sizes = np.empty((n_contexts, len(response)), dtype=np.int64)
    absent, n_absent = np.empty(onsets.shape, np.int64), np.empty(n_contexts, np.int64)
    sums, work = np.empty((n_contexts, n_segments)), np.empty((3, n_segments))
    within = np.zeros((n_contexts, 2))
    out = np.zeros((3, 2, lags.size))
    for lag in range(lags.size):
        for c in range(n_contexts):
            read_segments(response, sequences[c], onsets[c], lags[lag], rows[c])
            n_absent[c] = _prepare(rows[c], sizes[c], absent[c])
            _add_up(rows[c], 1.0 * (sizes[c] == n_segments - n_absent[c]), sums[c])
        least = max(2.0, _LEAST_SHARE * sizes.max())
        for c in range(0 if noise_free else n_contexts):
            within[c, 0], within[c, 1] = _sum_over_pairs(
                rows, sizes, absent, n_absent, sums, c, c, least, noise_free, work
            )
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            total, count = _sum_over_pairs(
                rows, sizes, absent, n_absent, sums, a, b, least, noise_free, work
            )
            out[0, 0, lag] += total
            out[0, 1, lag] += count
            for side in range(2):
                out[1 + side, 0, lag] += within[pairs[pair, side], 0]
                out[1 + side, 1, lag] += within[pairs[pair, side], 1]
    return out
