"""Correlations across segments, compiled.

Once each repetition is centred and scaled to unit length across segments, a correlation is a dot
product, and its sum over all pairs of repetitions is the dot product of two sums, less the pairs
of a repetition with itself. That holds while every segment is present. A repetition with gaps is
correlated pair by pair instead, over the segments that both sides have.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale._core.time_axis import ON_SAMPLE

# Gaps do not lower a correlation's weight, so one from the few segments of an aborted trial could
# swamp the rest. It needs this share of the segments that the fullest repetition has at that lag.
_LEAST_SHARE = 0.25


@kernel
def read_segments(traces: Floats, onsets: Floats, lag: float, out: Floats) -> None:
    """Interpolate `traces` (repetition, time) at `onsets + lag` into `out` (repetition, segment).

    Positions are in samples. Those off the recording, or NaN, give NaN.
    """
    last = traces.shape[1] - 1
    before, after = np.empty(onsets.size, np.uint32), np.empty(onsets.size, np.uint32)
    fraction = np.empty(onsets.size)
    for segment in range(onsets.size):
        position = onsets[segment] + lag
        recorded = (position > -ON_SAMPLE) & (position < last + ON_SAMPLE)
        sample = np.floor(position + ON_SAMPLE) if recorded else 0.0
        # On a sample, the next one is not read: it may be NaN, or past the end.
        between = recorded & (position - sample >= ON_SAMPLE) & (sample < last)
        before[segment] = np.int32(sample)
        after[segment] = np.int32(sample) + between
        fraction[segment] = position - sample if recorded else np.nan
    for repetition in range(len(traces)):
        for segment in range(onsets.size):
            value = traces[repetition, before[segment]]
            rise = traces[repetition, after[segment]] - value
            out[repetition, segment] = value + fraction[segment] * rise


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
def _correlation_with_gaps(a: Floats, b: Floats, least: float) -> float:
    n = sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for i in range(a.size):
        x, y = a[i], b[i]
        both = not np.isnan(x + y)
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
def _sum_over_pairs(
    rows: Floats, sizes: Integers, sums: Floats, a: int, b: int, least: float
) -> tuple[float, int]:
    """Sum and count the correlations of contexts `a` and `b` over different repetitions.

    Pairs are ordered; within one context (`a == b`) they are unordered.
    """
    total, count = _dot(sums[a], sums[b]), 0
    _, n_repetitions, complete = rows.shape
    for i in range(n_repetitions):
        for j in range(n_repetitions):
            if sizes[a, i] == complete and sizes[b, j] == complete:
                if i != j:
                    count += 1
                else:
                    total -= 1.0 if a == b else _dot(rows[a, i], rows[b, j])
    if count == 0:
        total = 0.0
    if a == b:
        total, count = total / 2, count // 2
    for i in range(n_repetitions):
        for j in range(i + 1 if a == b else 0, n_repetitions):
            if i != j and 0 < min(sizes[a, i], sizes[b, j]) < complete:
                r = _correlation_with_gaps(rows[a, i], rows[b, j], least)
                if not np.isnan(r):
                    total += r
                    count += 1
    return total, count


@kernel
def sum_correlations(
    response: Floats, sequences: Integers, onsets: Floats, lags: Floats, pairs: Integers
) -> Floats:
    """Sum the correlations of some comparisons that share their segments.

    Parameters
    ----------
    response : (sequence, repetition, time)
    sequences : (context,)
        The sequence of each context.
    onsets : (context, segment)
    lags : (lag,)
        Both in samples.
    pairs : (comparison, 2)
        The contexts on the two sides of each comparison.

    Returns
    -------
    (3, 2, lag)
        Across the contexts, within the first sides and within the second sides: the sum of the
        correlations that are defined, and their number.
    """
    n_contexts, n_segments = onsets.shape
    n_repetitions = response.shape[1]
    rows = np.empty((n_contexts, n_repetitions, n_segments))
    sizes = np.empty((n_contexts, n_repetitions), dtype=np.int64)
    sums = np.empty((n_contexts, n_segments))
    within = np.empty((n_contexts, 2))
    out = np.zeros((3, 2, lags.size))
    for lag in range(lags.size):
        sums[:] = 0.0
        for c in range(n_contexts):
            read_segments(response[sequences[c]], onsets[c], lags[lag], rows[c])
            for repetition in range(n_repetitions):
                sizes[c, repetition] = _standardise(rows[c, repetition])
                if sizes[c, repetition] == n_segments:
                    for segment in range(n_segments):
                        sums[c, segment] += rows[c, repetition, segment]
        least = max(2.0, _LEAST_SHARE * sizes.max())
        for c in range(n_contexts):
            within[c, 0], within[c, 1] = _sum_over_pairs(rows, sizes, sums, c, c, least)
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            total, count = _sum_over_pairs(rows, sizes, sums, a, b, least)
            out[0, 0, lag] += total
            out[0, 1, lag] += count
            for side in range(2):
                out[1 + side, 0, lag] += within[pairs[pair, side], 0]
                out[1 + side, 1, lag] += within[pairs[pair, side], 1]
    return out


@kernel
def sum_noise_free_correlations(
    response: Floats, sequences: Integers, onsets: Floats, lags: Floats, pairs: Integers
) -> Floats:
    """Do as `sum_correlations` for one repetition, across the contexts only. Returns (2, lag)."""
    n_contexts, n_segments = onsets.shape
    rows = np.empty((n_contexts, 1, n_segments))
    sizes = np.empty(n_contexts, dtype=np.int64)
    out = np.zeros((2, lags.size))
    for lag in range(lags.size):
        for c in range(n_contexts):
            read_segments(response[sequences[c]], onsets[c], lags[lag], rows[c])
            sizes[c] = _standardise(rows[c, 0])
        least = max(2.0, _LEAST_SHARE * sizes.max())
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            fewest, r = min(sizes[a], sizes[b]), np.nan
            if fewest == n_segments:
                r = _dot(rows[a, 0], rows[b, 0])
            elif fewest > 0:
                r = _correlation_with_gaps(rows[a, 0], rows[b, 0], least)
            if not np.isnan(r):
                out[0, lag] += r
                out[1, lag] += 1
    return out
