"""Finding the tiles of one sequence in another, by correlation and then by rebuilding it.

A *tile* is the stretch of a sequence between two edges: a segment, and what its neighbours add.
Times are in samples.

Correlation alone can fail: when the crossfade fills a segment, a quiet one drowns beside loud ones.
But the loud ones are easy to match, so what they add to their neighbours is known and can be
subtracted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.tci.designs.splicing import fade_in

SHORTEST_TILE = 16
ROUNDS = 8
# A segment belongs to the source that holds this sample past its middle. Rounding moves it less.
PAST_MIDDLE = 3

_CERTAIN_R = 0.9
# A rival segment must leave this many times the error of the chosen one to be ruled out.
_MARGIN = 3.0
# A sample counts half when this share of its amplitude is sound that the reference does not give.
_TOLERATED = 0.01
# Segments that differ by less than this share of their power count as the same sound.
_TWIN = 1e-3


@dataclass(frozen=True)
class Tiles:
    """Stretches of one `length` in a waveform. `onsets` are exact, so may be fractional."""

    samples: Floats
    onsets: Floats
    length: float

    @classmethod
    def of_sequence(cls, samples: Floats, count: int, length: float) -> "Tiles":
        """Tile a waveform from its start."""
        return cls(samples, length * np.arange(count), length)

    def subdivided(self, count: int, length: float) -> "Tiles":
        """Cut `count` shorter tiles from the start of each tile."""
        onsets = self.onsets[:, None] + length * np.arange(count)
        return Tiles(self.samples, onsets.ravel(), length)

    @property
    def count(self) -> int:
        """The number of tiles."""
        return self.onsets.size

    @property
    def starts(self) -> Integers:
        """The sample nearest to each onset."""
        starts: Integers = np.rint(self.onsets).astype(np.intp)
        return starts

    @property
    def inside(self) -> Integers:
        """The offsets from a start that lie within the tile, however its edges were rounded."""
        return np.arange(3, math.floor(self.length) - 3)

    def cut(self, starts: Integers, offsets: Integers) -> Floats:
        """Return the samples at (start, offset), holding the waveform's ends beyond them."""
        values: Floats = self.samples.take(starts[:, None] + offsets, mode="clip")
        return values


@dataclass(frozen=True)
class Match:
    """For each tile: its `segment` among the candidates, where that `starts`, and how well."""

    segment: Integers
    starts: Integers
    r: Floats


@dataclass(frozen=True)
class Verdict:
    """A settled match, its doubtful tiles, and whether the sequence is made of these segments."""

    match: Match
    uncertain: Booleans
    explained: bool


@dataclass(frozen=True)
class Neighbours:
    """For each tile, the one on a given side of it, unless that is `missing`.

    It `starts` there among the candidates, and the tile starts `away` samples after it.
    """

    starts: Integers
    away: Integers
    length: Floats | float
    missing: Booleans


@dataclass(frozen=True)
class Rematch:
    """Each tile's `segment` and where that `starts`, chosen by the `errors` of (tile, candidate).

    They compare the tiles less their neighbours, which is their `own` sound, under some `weights`.
    """

    segment: Integers
    starts: Integers
    errors: Floats
    own: Floats
    weights: Floats


def likeness(tiles: Tiles, candidates: Tiles, stride: int = 1) -> tuple[Floats, Integers]:
    """Correlate each (tile, candidate) by their middles, and return the shifts that do best."""
    require_memory(
        64.0 * tiles.count * candidates.count,
        f"Matching {tiles.count} segments",
        "Read the design from a table with Design.from_table.",
    )
    offsets = tiles.inside[::stride]
    taper = np.sin(np.pi * offsets / tiles.length) ** 2
    ours = _unit_rows(tiles.cut(tiles.starts, offsets), taper)
    best = np.full((tiles.count, candidates.count), -np.inf)
    shifts = np.zeros(best.shape, np.int8)
    for shift in _possible_shifts(tiles, candidates):
        r = ours @ _unit_rows(candidates.cut(candidates.starts + shift, offsets), taper).T
        shifts[r > best] = shift
        np.maximum(best, r, out=best)
    return best, shifts


def correlate_tiles(tiles: Tiles, candidates: Tiles) -> Match:
    """Pair tiles with as many candidates, by their middles, which no crossfade reaches."""
    best, shifts = likeness(tiles, candidates)
    # On a log scale, one exact match outweighs several that are merely good.
    segment = assign(np.log(1.001 - best))
    chosen = np.arange(tiles.count), segment
    return Match(segment, candidates.starts[segment] + shifts[chosen], best[chosen])


def settle(
    tiles: Tiles, candidates: Tiles, match: Match, source: float, crossfade: float
) -> Verdict:
    """Rematch the tiles of one whole sequence until nothing changes."""
    model = Rebuilt(tiles, candidates, source, crossfade)
    starts, rows = match.starts, np.arange(tiles.count)
    for _ in range(ROUNDS):
        neighbours = [
            Neighbours(
                np.roll(starts, step),
                tiles.starts - np.roll(tiles.starts, step),
                tiles.length,
                rows == rows[end],
            )
            for step, end in ((1, 0), (-1, -1))
        ]
        found = model.rematch(starts, neighbours)
        previous, starts = starts, found.starts
        if np.array_equal(previous, starts):
            break
    return model.judge(found)


def _unit_rows(rows: Floats, taper: Floats) -> Floats:
    # Differences leave out offsets and rumble, which are alike in many segments and leak far.
    tapered = np.diff(rows, axis=1) * taper[1:]
    norms = np.linalg.norm(tapered, axis=1, keepdims=True)
    unit: Floats = tapered / np.where(norms > 0, norms, 1)
    return unit


def _possible_shifts(tiles: Tiles, candidates: Tiles) -> list[int]:
    """Return how far a match may lie from its nominal sample. Each side was rounded twice."""
    rounding = max(np.abs(side.onsets - side.starts).max(initial=0) for side in (tiles, candidates))
    return [0] if rounding < ON_SAMPLE else [0, -1, 1, -2, 2]


def assign(costs: Floats) -> Integers:
    """Give each row its own column, at the least total cost."""
    columns: Integers = linear_sum_assignment(costs)[1]
    return columns


class Rebuilt:
    """Tiles of one length as the sum of faded segments, in arrays of shape (tile, offset).

    Each candidate is played equally often. `source` is the length of the reference's own segments.
    """

    def __init__(self, tiles: Tiles, candidates: Tiles, source: float, crossfade: float) -> None:
        self.tiles, self.candidates = tiles, candidates
        self.source, self.crossfade = source, crossfade
        self.offsets = tiles.inside
        self.heard = tiles.cut(tiles.starts, self.offsets)
        times = self.offsets + (tiles.starts - tiles.onsets)[:, None]
        self.before = 1 - fade_in(times, crossfade)
        self.after = fade_in(times - tiles.length, crossfade)
        self.trust = _trust(self._foreign(candidates.starts, 0, tiles.length))
        # Below this power, the expanded squares in `errors` are rounding noise.
        self.floor = 1e-10 * float(np.mean(candidates.samples**2))

    def rematch(self, starts: Integers, neighbours: Sequence[Neighbours]) -> Rematch:
        """Match the tiles anew, given the present matches of those before and of those after."""
        own, weights = self.without_neighbours(starts, neighbours)
        errors, shifts = self.errors(own, weights)
        plays = self.tiles.count // self.candidates.count
        segment = assign(np.log(errors).repeat(plays, axis=1)) // plays
        starts = self.candidates.starts[segment] + shifts[np.arange(segment.size), segment]
        return Rematch(segment, starts, errors, own, weights)

    def unaided(self) -> tuple[Floats, Floats]:
        """Return the errors of (tile, candidate) and each tile's power, clear of its neighbours."""
        weights = _trust(self.before + self.after)
        power = np.average(self.heard**2, axis=1, weights=weights)
        return self.errors(self.heard, weights)[0], power

    def judge(self, found: Rematch) -> Verdict:
        """Say which matches are doubtful."""
        segment, starts = found.segment, found.starts
        weights = found.weights * self.trust[segment]
        weights /= weights.sum(axis=1, keepdims=True)
        ours, theirs = (
            side - (weights * side).sum(axis=1, keepdims=True)
            for side in (found.own, self.faded(starts))
        )
        power, expected = (weights * ours**2).sum(axis=1), (weights * theirs**2).sum(axis=1)
        audible = np.minimum(power, expected) > self.floor
        r = (weights * ours * theirs).sum(axis=1)
        r /= np.sqrt(np.where(audible, power * expected, np.inf))
        error = found.errors[np.arange(segment.size), segment]
        misfit = _misfits(error, power, self.floor)
        uncertain = (r < _CERTAIN_R) | misfit | _rivalled(found.errors, segment, power)
        uncertain |= self.has_twin(segment, starts)
        loud = power >= 0.1 * power.mean()
        explained = error.sum() < 0.2 * power.sum() and misfit[loud].mean() <= 0.25
        return Verdict(Match(segment, starts, np.clip(r, -1, 1)), uncertain, bool(explained))

    def faded(self, starts: Integers) -> Floats:
        """Return what each tile's own segment adds to it."""
        return (1 - self.before - self.after) * self.candidates.cut(starts, self.offsets)

    def without_neighbours(
        self, starts: Integers, neighbours: Sequence[Neighbours]
    ) -> tuple[Floats, Floats]:
        """Return the tiles at the reference's gain less their neighbours, and sample weights."""
        added, unknown = np.zeros(self.heard.shape), np.zeros(self.heard.shape)
        for side, fade in zip(neighbours, (self.before, self.after), strict=True):
            sound = self.candidates.cut(side.starts + side.away, self.offsets)
            foreign = self._foreign(side.starts, side.away, side.length)
            # How a sequence fades in and out is its maker's choice.
            sound[side.missing], foreign[side.missing] = 0, 1
            added += fade * sound
            unknown += fade * foreign
        weights = _trust(unknown)
        trusted = weights * _trust(self._foreign(starts, 0, self.tiles.length))
        return self.heard / self._gain(added + self.faded(starts), trusted) - added, weights

    def errors(self, own: Floats, weights: Floats) -> tuple[Floats, Integers]:
        """Return the mean squared error of each (tile, candidate), and the shift that gives it."""
        fade = 1 - self.before - self.after
        terms = np.hstack([-2 * weights * fade * own, weights * fade**2])
        best = np.full((self.tiles.count, self.candidates.count), np.inf)
        shifts = np.zeros(best.shape, np.int8)
        for shift in _possible_shifts(self.tiles, self.candidates):
            sound = self.candidates.cut(self.candidates.starts + shift, self.offsets)
            errors = terms @ np.hstack([self.trust * sound, self.trust * sound**2]).T
            shifts[errors < best] = shift
            np.minimum(best, errors, out=best)
        best += (weights * own**2) @ self.trust.T
        return np.maximum(best / (weights @ self.trust.T), self.floor), shifts

    def has_twin(self, segment: Integers, starts: Integers) -> Booleans:
        """Find the chosen segments that the reference holds twice, as in a loop or a tone."""
        errors = self.errors(self.faded(starts), self.trust[segment])[0]
        errors[np.arange(segment.size), segment] = np.inf
        sound = self.candidates.cut(starts, self.offsets)
        twins: Booleans = errors.min(axis=1) < _TWIN * sound.var(axis=1)
        return twins

    def _foreign(self, starts: Integers, away: Integers | int, length: Floats | float) -> Floats:
        """Return the share of the reference, `away` from each segment, that is not its source."""
        source_onsets = np.floor((starts + length / 2 + PAST_MIDDLE) / self.source) * self.source
        times = (starts + away - source_onsets)[:, None] + self.offsets
        return 1 - fade_in(times, self.crossfade) + fade_in(times - self.source, self.crossfade)

    def _gain(self, rebuilt: Floats, weights: Floats) -> float:
        """Take the median gain of the louder tiles, which a few wrong matches cannot move."""
        energy = (weights * rebuilt**2).sum(axis=1)
        loud = energy >= 0.1 * energy.mean()
        gains = (weights * rebuilt * self.heard).sum(axis=1)[loud] / (energy[loud] + 1e-300)
        return float(np.median(gains)) or 1.0


def _trust(foreign: Floats) -> Floats:
    """Weigh samples by the inverse of their variance."""
    trust: Floats = 1 / (1 + (foreign / _TOLERATED) ** 2)
    return trust


def _misfits(error: Floats, power: Floats, floor: float) -> Booleans:
    """Find errors that neither the file's noise nor a distortion common to its tiles explains."""
    share = error / (power + floor)
    noise, distortion = np.quantile(error, 0.25), np.quantile(share, 0.25)
    misfits: Booleans = (error > 10 * noise) & (share > max(10 * distortion, 0.01))
    return misfits


def _rivalled(errors: Floats, segment: Integers, power: Floats) -> Booleans:
    """Find tiles that another segment fits about as well, and the tiles given those segments."""
    rows = np.arange(segment.size)
    rivals = errors < _MARGIN * errors[rows, segment][:, None]
    rivals[rows, segment] = False
    # A tile that nothing fits has many rivals, but no claim on any of them.
    claimed = np.nonzero(rivals & (errors < 0.01 * power[:, None]))[1]
    rivalled: Booleans = rivals.any(axis=1) | np.isin(segment, claimed)
    return rivalled
