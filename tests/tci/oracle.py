"""The TCI analysis as the paper words it: slow, obvious, and sharing no code with the package."""

from collections import Counter, defaultdict
from functools import cache
from itertools import combinations, permutations, product

import numpy as np
from scipy import integrate, optimize, stats

from tests.streams import stream


def pearson(a, b, least=2):
    both = ~np.isnan(a) & ~np.isnan(b)
    if both.sum() < max(least, 2) or np.ptp(a[both]) == 0 or np.ptp(b[both]) == 0:
        return np.nan
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    return a @ b / np.sqrt((a @ a) * (b @ b))


def value_at(trace, times, when):
    nearest = np.abs(times - when).argmin()
    if abs(times[nearest] - when) < 1e-9:
        return trace[nearest]
    return np.interp(when, times, trace, left=np.nan, right=np.nan)


def rows_of(table, sequence):
    return list(table[table.sequence == sequence].itertuples())


def orders_of(table, duration):
    """The rows of each order. A segment's first order is the first sequence that plays it."""
    orders, plays = defaultdict(list), Counter()
    for row in table[table.segment_duration == duration].sort_values("sequence").itertuples():
        orders[plays[row.source, row.source_onset]].append(row)
        plays[row.source, row.source_onset] += 1
    return list(orders.values())


def where_heard(rows, source, start, duration):
    """The sequence and onset of a segment, and whether it is at the left and right edge."""
    for row in rows:
        offset = start - row.source_onset
        room = row.segment_duration - duration - offset
        if row.source == source and offset > -1e-9 and room > -1e-9:
            return (row.sequence, row.onset + offset), offset < 1e-9, room < 1e-9
    return None


def aligned(response, places, lags):
    """One context's matrix, as (repetition, segment, lag), from each (sequence, onset)."""
    traces = response.transpose("sequence", "repetition", "time").values
    traces, times = dict(zip(response.sequence.values, traces, strict=True)), response.time.values
    return np.array(
        [
            [[value_at(traces[s][r], times, o + lag) for lag in lags] for s, o in places]
            for r in range(response.sizes["repetition"])
        ]
    )


KEEP = {
    "any": lambda left, right: True,
    "left": lambda left, right: left,
    "right": lambda left, right: right,
    "not_left": lambda left, right: not left,
    "not_right": lambda left, right: not right,
    "neither": lambda left, right: not left and not right,
}


def comparisons(table, duration, contexts, boundary, excluded):
    """Yield the second side's duration, the segments, and where each side has heard them."""
    own = orders_of(table, duration)
    longer = {other for other in table.segment_duration if other > duration}
    others = [order for other in longer for order in orders_of(table, other)]
    pairs = list(combinations(own, 2)) if contexts != "natural" else []
    pairs += list(product(own, others)) if contexts != "random" else []
    for first, second in pairs:
        places, segments = [], set()
        for row in first:
            heard = where_heard(second, row.source, row.source_onset, duration)
            if heard and KEEP[boundary](*heard[1:]) and row.source not in excluded:
                places.append(((row.sequence, row.onset), heard[0]))
                segments.add((row.source, row.source_onset))
        if len(places) >= 2:
            yield second[0].segment_duration, frozenset(segments), zip(*places, strict=True)


def levelled(response, table):
    """Subtract from each presentation its mean while its sound lasts."""
    spans = table.assign(end=table.onset + table.segment_duration).groupby("sequence")
    start, end = spans.onset.min().to_xarray(), spans.end.max().to_xarray()
    during = response.where((response.time > start - 1e-9) & (response.time < end - 1e-9))
    return response - during.sum("time") / during.count("time").clip(1)


def cross_context(response, table, lags, contexts="all", boundary="any", excluded=()):
    """One electrode's correlation, ceiling and error (duration, lag), and the segment counts."""
    durations = sorted(set(table.segment_duration))
    curves, counts = np.full((3, len(durations), len(lags)), np.nan), []
    repetitions = range(response.sizes["repetition"])
    if any(
        len({sequence for sequence, _ in places}) > 1
        for duration in durations
        for _, _, sides in comparisons(table, duration, contexts, boundary, excluded)
        for places in sides
    ):
        response = levelled(response, table)
    for index, duration in enumerate(durations):
        terms, n_segments, fullest = [[], [], []], {}, {}
        for other, segments, sides in comparisons(table, duration, contexts, boundary, excluded):
            a, b = (aligned(response, places, lags) for places in sides)
            n_segments[other] = max(len(segments), n_segments.get(other, 0))
            present = np.isfinite([a, b]).sum(axis=2).max(axis=(0, 1))
            fullest[segments] = np.maximum(fullest.get(segments, 0), present)
            terms[0] += [(segments, a[i], b[j]) for i, j in permutations(repetitions, 2)]
            terms[1] += [(segments, a[i], a[j]) for i, j in combinations(repetitions, 2)]
            terms[2] += [(segments, b[i], b[j]) for i, j in combinations(repetitions, 2)]
        counts.append(sum(n_segments.values()))
        for kind, lag in product(range(3), range(len(lags))):
            found = [
                (len(s), pearson(x[:, lag], y[:, lag], fullest[s][lag] / 4))
                for s, x, y in terms[kind]
            ]
            found = [(n, r) for n, r in found if not np.isnan(r)]
            if found:
                curves[kind, index, lag] = sum(n * r for n, r in found) / sum(n for n, _ in found)
    across, g1, g2 = curves
    return across, (g1 + g2) / 2, ((g1 - g2) / 2) ** 2, counts


@cache
def gamma_window(width, shape):
    """The Gamma distribution whose shortest interval with 75% of the mass is `width`."""
    unit = stats.gamma(shape)
    if shape <= 1:
        return stats.gamma(shape, scale=width / unit.ppf(0.75))
    # The shortest interval has the same density at both ends.
    low = optimize.brentq(
        lambda p: unit.pdf(unit.ppf(p)) - unit.pdf(unit.ppf(p + 0.75)), 0, 0.25 - 1e-12, xtol=1e-15
    )
    return stats.gamma(shape, scale=width / (unit.ppf(low + 0.75) - unit.ppf(low)))


def fraction(lags, duration, delay, shape, width, strength, crossfade):
    """The predicted share of the response that the shared segment drives, at each lag."""
    window = gamma_window(width, shape)
    reach = int((window.isf(1e-10) + np.abs(lags).max() + abs(delay)) / duration) + 2
    since_onset = lags[:, None] - delay - duration * np.arange(-reach, reach + 1)

    def overlap(shift):
        return window.cdf(since_onset - shift) - window.cdf(since_onset - shift - duration)

    if crossfade:
        # A segment with raised-cosine edges is a mixture of shifted boxcars.
        shifts = np.linspace(-crossfade / 2, crossfade / 2, 2001 if shape < 1 else 201)
        slope = np.pi / (2 * crossfade) * np.cos(np.pi * shifts / crossfade)
        mixed = slope[:, None, None] * overlap(shifts[:, None, None])
        overlaps = integrate.simpson(mixed, x=shifts, axis=0)
    else:
        overlaps = overlap(0)
    a1, a2 = overlaps[:, :-1], overlaps[:, 1:]
    b = (a1 + a2) * (1 - np.cos(2 * np.pi * a1 / np.maximum(a1 + a2, 1e-300))) / 2
    return overlaps[:, reach] ** 2 / ((overlaps**2).sum(1) + strength * (b**2).sum(1))


def interleaved_fraction(table, lags, duration, window, changes=0.1):
    """The share that two contexts have in common, from the segments that each really lies among.

    Every segment that was played has a drive of its own, and one that holds another shares it.
    On top of that lies white noise of the power `changes`, which belongs to the sound.
    """
    starts = {label: rows.onset.to_numpy() for label, rows in table.groupby("sequence")}
    ends = {s: starts[s] + rows.segment_duration.values for s, rows in table.groupby("sequence")}

    times = np.linspace(0, window.isf(1e-6), 2000)
    masses = window.cdf(times)

    @cache
    def overlaps(sequence, onset):
        near = abs(starts[sequence] - onset) < times[-1] + lags[-1]
        first, last = starts[sequence][near], ends[sequence][near]
        since = onset + lags[:, None]
        each = np.interp(since - first, times, masses) - np.interp(since - last, times, masses)
        return each[:, np.searchsorted(first, onset + 1e-9) - 1], (each**2).sum(axis=1)

    shared = total = count = 0
    for _, _, sides in comparisons(table, duration, "all", "any", ()):
        for first, second in zip(*sides, strict=True):
            (one, one_power), (other, other_power) = overlaps(*first), overlaps(*second)
            count += 1
            shared, total = shared + one * other, total + (one_power + other_power) / 2
    powers = changes * np.cumsum(window.pdf(times) ** 2) * times[1]
    own = np.interp(lags, times, powers) - np.interp(lags - duration, times, powers)
    return (shared / count + own) / (total / count + powers[-1])


def predictions(cc, grid, crossfade):
    """The fraction of every window of `grid` (four axes), as (window, duration, lag)."""
    durations, lags = cc.segment_duration.values, cc.lag.values
    return np.array(
        [[fraction(lags, d, *point, crossfade) for d in durations] for point in product(*grid)]
    )


def losses(cc, fractions, curve=None, min_ceiling=0.01, bias_correction=True):
    curve = cc.cross_context.values if curve is None else curve
    ceiling, error = cc.noise_ceiling.values, cc.ceiling_error.values * bias_correction
    used = (ceiling >= min_ceiling) & ~np.isnan(cc.cross_context.values)
    weights = np.broadcast_to(cc.n_segments.values[:, None], used.shape)[used]
    errors = (curve - ceiling * fractions) ** 2 - error * fractions**2
    return np.average(errors[:, used], weights=weights, axis=1)


def shuffles(n_null, n_lags, seed):
    """The orders that a fit draws of the frequencies above 0 and below Nyquist."""
    return 1 + stream(seed, "tci.fit").random((n_null, (n_lags - 1) // 2)).argsort()


def scrambled(curve, order):
    """Give the positive frequencies of each row the phases of the frequencies in `order`."""
    spectrum = np.fft.fft(curve)
    shuffled = spectrum.copy()
    for frequency, donor in enumerate(order, start=1):
        turned = np.abs(spectrum[:, frequency]) * np.exp(1j * np.angle(spectrum[:, donor]))
        shuffled[:, frequency], shuffled[:, -frequency] = turned, turned.conj()
    return np.fft.ifft(shuffled).real
