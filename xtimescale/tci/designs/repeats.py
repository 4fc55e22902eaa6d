"""Finding the stretches of sound that recur among sequences, and the durations that they suggest.

Between its crossfades, a segment is the same waveform wherever it is played. Peaks of the waveform
serve as landmarks, since they do not depend on where a segment lies. Landmarks that look alike
align two places, and the stretch runs as far as these stay equal. Times are in samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from xtimescale._core.arrays import Array, Floats, Integers

# In seconds: a landmark is the highest peak this far to either side, and is described that far.
_REACH = 0.002
_DESCRIBING = 16
# A sound recurs once per duration and order. Landmarks further apart than this, on unit length,
# differ by more than the noise of a file.
_MOST_PLAYS, _ALIKE = 32, 0.1
_BLOCK = 64


@dataclass(frozen=True)
class Repeats:
    """Sequences laid end to end at one gain, and the stretches of them that recur, in order.

    `bounds` holds where each sequence starts, and where the last ends. A stretch recurs `away`
    samples later. `depth` counts for each sample the other places at which its sound recurs.
    """

    samples: Floats
    bounds: Integers
    rate: float
    starts: Integers
    stops: Integers
    away: Integers
    depth: Integers

    def sequence_at(self, places: Integers) -> Integers:
        """Return the number of the sequence that holds each sample."""
        numbers: Integers = np.searchsorted(self.bounds, places, side="right") - 1
        return numbers

    @property
    def irregular(self) -> bool:
        """Whether the stretches of a sequence fail to come at one pace, as one duration's do."""
        sequence = self.sequence_at(self.starts)
        within = np.diff(sequence) == 0
        paces = pd.Series(np.diff(self.starts)[within])
        usual = paces.groupby(sequence[1:][within]).transform("median")
        steady = ((paces - usual).abs() < 0.1 * usual).to_numpy()
        lengths = (self.stops - self.starts)[:-1][within]
        enough = lengths.sum() > 0.1 * self.samples.size
        return bool(enough and lengths[steady].sum() < 0.6 * lengths.sum())


def find_repeats(waveforms: Sequence[Floats], rate: float) -> Repeats:
    """Find, for each place in the sequences, the longest stretch around it that recurs."""
    sizes = [waveform.size for waveform in waveforms]
    samples, bounds = np.concatenate(waveforms), np.r_[0, np.cumsum(sizes)]
    pairs = _alike_landmarks(samples, rate)
    ours, theirs = (np.searchsorted(bounds, pairs[key], "right") - 1 for key in ("here", "there"))
    gains, noise = _gains_and_noise(pairs.assign(ours=ours, theirs=theirs), len(sizes))
    samples /= np.repeat(gains, sizes)

    here, away = pairs["here"].to_numpy(), (pairs["there"] - pairs["here"]).to_numpy()
    order = np.lexsort((here, away))
    # Landmarks that follow closely at one alignment would all give the same stretch.
    new = (np.diff(away[order], prepend=0) != 0) | (np.diff(here[order], prepend=0) > 0.05 * rate)
    # The outer ones may lie in a crossfade, so the closest pair and the middle one speak for all.
    firsts = np.flatnonzero(new)
    closest = np.lexsort((pairs["distance"].to_numpy()[order], new.cumsum()))[firsts]
    order = order[np.union1d(closest, firsts + np.diff(firsts, append=order.size) // 2)]
    here, away = here[order], away[order]
    tolerance = 8 * np.maximum(noise[ours], noise[theirs])[order] + 3e-4 * samples.std()
    starts, stops = (
        _walk(samples, here, away, tolerance, step, bounds[ours[order] + (step > 0)] - (step < 0))
        for step in (-1, 1)
    )
    starts += 1
    margin, depth = round(_REACH * rate / 2), np.zeros(samples.size + 1, np.int16)
    distinct = np.unique(np.c_[starts, stops, away][stops - starts >= 4 * margin], axis=0)
    np.add.at(depth, distinct[:, 0] + margin, 1)
    np.subtract.at(depth, distinct[:, 1] - margin, 1)
    kept, taken = [], np.zeros(samples.size, bool)
    for at in np.argsort(starts - stops, kind="stable").tolist():
        start, stop = starts[at], stops[at]
        if stop - start < 2 * _REACH * rate:
            break
        if not (taken[(start + stop) // 2] or taken[start:stop].mean() > 0.25):
            taken[start:stop] = True
            kept.append(at)
    order = np.array(sorted(kept, key=starts.__getitem__), np.intp)
    return Repeats(
        samples,
        bounds,
        rate,
        starts[order],
        stops[order],
        away[order],
        depth.cumsum(dtype=np.int16),
    )


def _alike_landmarks(samples: Floats, rate: float) -> pd.DataFrame:
    """Pair landmarks, with the `distance` of their shapes and the `size` of each."""
    stride = max(round(2 * _REACH * rate / _DESCRIBING), 1)
    # Differences leave out rumble, which has few peaks.
    slopes = samples[stride:] - samples[:-stride]
    heights, reach = np.abs(slopes), stride * _DESCRIBING // 2
    places = np.flatnonzero((heights == maximum_filter1d(heights, 2 * reach + 1)) & (heights > 0))
    places = places[np.diff(places, prepend=-reach - 1) > reach]
    shapes = slopes.take(places[:, None] + np.arange(-reach, reach, stride), mode="clip")
    sizes = np.linalg.norm(shapes, axis=1)
    shapes /= sizes[:, None]
    distance, other = KDTree(shapes).query(
        shapes, np.arange(1, _MOST_PLAYS + 1), eps=1, distance_upper_bound=_ALIKE
    )
    one, rank = np.nonzero(np.isfinite(distance) & (other != np.arange(places.size)[:, None]))
    return pd.DataFrame(
        {
            "here": places[one],
            "there": places[other[one, rank]],
            "distance": distance[one, rank],
            "size": sizes[one],
            "other_size": sizes[other[one, rank]],
        }
    )


def _gains_and_noise(pairs: pd.DataFrame, n_sequences: int) -> tuple[Floats, Floats]:
    """Return each sequence's gain, and the RMS by which its sound differs where it recurs."""
    pairs = pairs[pairs["ours"] != pairs["theirs"]]
    links = pairs.groupby(["ours", "theirs"])
    # The closest pairs are the same sound, and not merely a like one.
    pairs = pairs[pairs["distance"] <= links["distance"].transform("quantile", 0.25)]
    pairs = pairs.assign(ratio=np.log(pairs["size"] / pairs["other_size"]))
    ratios = pairs.groupby(["ours", "theirs"])["ratio"].agg(["median", "size"]).reset_index()
    each = np.eye(n_sequences)
    system = each[ratios["ours"].to_numpy()] - each[ratios["theirs"].to_numpy()]
    target, weights = ratios["median"].to_numpy(), ratios["size"].to_numpy(float)
    scale = np.ones(target.size)
    # Reweighting gives least absolute errors, which a link between unrelated sequences cannot move.
    for _ in range(20):
        root = np.sqrt(weights / scale)
        levels = np.linalg.lstsq(system * root[:, None], target * root, rcond=None)[0]
        scale = np.abs(target - system @ levels) + 1e-6
    errors = (pairs["distance"] * pairs["size"]).groupby(pairs["ours"]).median()
    noise = errors.reindex(range(n_sequences), fill_value=0).to_numpy() / np.sqrt(_DESCRIBING)
    return np.exp(levels), noise / np.exp(levels)


def _walk(
    samples: Floats, here: Integers, away: Integers, tolerance: Floats, step: int, ends: Integers
) -> Integers:
    """Go from each place to the first sample that differs from the one `away`, or to its end."""
    reached = here.copy()
    for first in range(0, here.size, 2**14):
        going = np.arange(first, min(first + 2**14, here.size))
        while going.size:
            places = reached[going, None] + step * np.arange(_BLOCK)
            ours = samples.take(places, mode="clip")
            error = np.abs(ours - samples.take(places + away[going, None], mode="clip"))
            differs = error > tolerance[going, None] + 1e-3 * np.abs(ours)
            differs |= places == ends[going, None]
            done = differs.any(axis=1)
            reached[going] += step * np.where(done, differs.argmax(axis=1), _BLOCK)
            going = going[~done]
    return reached


def suggested_lengths(repeats: Repeats) -> tuple[float, list[int]] | None:
    """Return a step of which all segments last a whole number, and those numbers, if evident.

    A stretch is a segment less its crossfade, and the least gap between two is that crossfade. A
    segment as short as the crossfade leaves no stretch, and shows as the next wider gap.
    """
    within = np.diff(repeats.sequence_at(repeats.starts)) == 0
    gaps = (repeats.starts[1:] - repeats.stops[:-1])[within]
    if gaps.size < 4:
        return None
    least = 0.001 * repeats.rate
    fade = _lowest_cluster(gaps, 2 * least)
    lengths, spread = repeats.stops - repeats.starts + fade, max(least, 0.2 * fade)
    found, most = [], 0.0
    # Every duration takes up a like share of the time.
    while lengths.size:
        lengths = np.sort(lengths)
        lows, highs = (np.searchsorted(lengths, lengths + side * spread) for side in (-1, 1))
        at = int(np.argmax((highs - lows) * lengths))
        if (time := (highs[at] - lows[at]) * lengths[at]) < 0.4 * most:
            break
        found.append(float(np.median(lengths[lows[at] : highs[at]])))
        most, lengths = max(most, time), lengths[np.abs(lengths - found[-1]) > 2 * spread]
    wider = gaps[gaps > fade + max(fade / 2, 2 * least)] - fade
    if wider.size > 0.1 * gaps.size and (unseen := _lowest_cluster(wider, 2 * least)) < 0.9 * min(
        found
    ):
        found.append(unseen)
    if (step := _common_step(repeats, min(found))) is None:
        return None
    return step, sorted({max(round(length / step), 1) for length in found})


def _lowest_cluster(values: Array, spread: float) -> float:
    """Return the middle of the lowest cluster that is not much smaller than the largest."""
    values = np.sort(values)
    ends = np.searchsorted(values, values + np.abs(values).clip(max=10 * spread) / 4 + spread)
    sizes = ends - np.arange(values.size)
    first = int(np.argmax(sizes >= 0.4 * sizes.max()))
    first += int(sizes[first : ends[first]].argmax())
    return float(np.median(values[first : ends[first]]))


def _common_step(repeats: Repeats, shortest: float) -> float | None:
    """Find the longest step of which a sound's places in its sequences differ by whole numbers."""
    middles = (repeats.starts + repeats.stops) // 2
    here, there = (
        places - repeats.bounds[repeats.sequence_at(places)]
        for places in (middles, middles + repeats.away)
    )
    moves = np.sort(np.abs(there - here))
    moves = moves[moves > 2][:400]
    if moves.size < 8:
        return None
    size = next_fast_len(8 * int(moves[-1]), real=True)
    agreement = rfft(np.bincount(moves).astype(np.float32), size).real / moves.size
    first, last = int(size / (1.3 * shortest)) + 1, int(size / (0.0009 * repeats.rate))
    if not (peaks := np.flatnonzero(agreement[first:last] > 0.75) + first).size:
        return None
    step = size / (peaks[0] + agreement[peaks[0] : peaks[0] + 4].argmax())
    for slack in (step / 4, 2):
        counts = np.rint(moves / step)
        if (fits := np.abs(moves - counts * step) <= slack).mean() < 0.5:
            return None
        step = moves[fits].sum() / counts[fits].sum()
    return float(step)
