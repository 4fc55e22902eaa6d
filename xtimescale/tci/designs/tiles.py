"""Finding the tiles of one sequence in another, by correlation and then by rebuilding it.

A *tile* is the stretch of a sequence between two edges: a segment, and what its neighbours add.
Times are in samples.

Correlation alone can fail: when the crossfade fills a segment, a quiet one drowns beside loud ones.
But the loud ones are easy to match, so what they add to their neighbours is known and can be
subtracted.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.tci.designs.pairing import Pairing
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
# More than single precision can put off a correlation.
_SINGLE_ROUNDING = 1e-4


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
    """Each tile's `segment`, where that `starts`, and its `error` among all `errors`."""

    segment: Integers
    starts: Integers
    error: Floats
    errors: "Errors"


class Unlikeness(Pairing):
    """The negated correlations of tiles and candidates, by their middles."""

    offset = 1.001

    def __init__(self, tiles: Tiles, candidates: Tiles, stride: int = 1) -> None:
        super().__init__(tiles.count, candidates.count)
        self._candidates, self._shifts = candidates, _possible_shifts(tiles, candidates)
        self._offsets = tiles.inside[::stride]
        self._taper = np.sin(np.pi * self._offsets / tiles.length) ** 2
        self._ours = -_unit_rows(tiles.cut(tiles.starts, self._offsets), self._taper)

    def _theirs(self, shift: int) -> Floats:
        sound = self._candidates.cut(self._candidates.starts + shift, self._offsets)
        return _unit_rows(sound, self._taper)

    def _rows(self, rows: Integers | slice) -> tuple[Floats, Integers]:
        return _least(self._shifts, lambda shift: self._ours[rows] @ self._theirs(shift).T)

    def _pairs(self, segment: Integers) -> tuple[Floats, Integers]:
        return _least(
            self._shifts, lambda shift: np.vecdot(self._ours, self._theirs(shift)[segment])
        )

    def _bounding(self) -> Callable[[Integers], Floats]:
        ours = self._ours.astype(np.float32)
        theirs = [self._theirs(shift).astype(np.float32) for shift in self._shifts]

        def bounds(rows: Integers) -> Floats:
            least: Floats = reduce(np.minimum, (ours[rows] @ one.T for one in theirs))
            least -= _SINGLE_ROUNDING
            return least

        return bounds


def correlate_tiles(tiles: Tiles, candidates: Tiles) -> Match:
    """Give each tile a candidate of its own, by their middles, which no crossfade reaches."""
    segment, errors, shifts = Unlikeness(tiles, candidates).assigned()
    return Match(segment, candidates.starts[segment] + shifts, -errors)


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


def _least(shifts: list[int], errors_at: Callable[[int], Floats]) -> tuple[Floats, Integers]:
    """Return the least errors at any of the shifts, and the first shift that gives each."""
    least = errors_at(shifts[0])
    best = np.full(least.shape, shifts[0], np.int8)
    for shift in shifts[1:]:
        errors = errors_at(shift)
        best[errors < least] = shift
        np.minimum(least, errors, out=least)
    return least, best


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
        # Below this power, the expanded squares in `Errors` are rounding noise.
        self.floor = 1e-10 * float(np.mean(candidates.samples**2))

    def rematch(self, starts: Integers, neighbours: Sequence[Neighbours]) -> Rematch:
        """Match the tiles anew, given the present matches of those before and of those after."""
        errors = Errors(self, *self.without_neighbours(starts, neighbours))
        segment, error, shifts = errors.assigned()
        return Rematch(segment, self.candidates.starts[segment] + shifts, error, errors)

    def unaided(self) -> tuple[Integers, Floats, Floats]:
        """Return each tile's best candidate, its error and its power, clear of its neighbours."""
        weights = _trust(self.before + self.after)
        power = np.average(self.heard**2, axis=1, weights=weights)
        segment, error, _ = Errors(self, self.heard, weights).nearest()
        return segment, error, power

    def judge(self, found: Rematch) -> Verdict:
        """Say which matches are doubtful."""
        segment, starts, error = found.segment, found.starts, found.error
        weights = found.errors.weights * self.trust[segment]
        weights /= weights.sum(axis=1, keepdims=True)
        ours, theirs = (
            side - (weights * side).sum(axis=1, keepdims=True)
            for side in (found.errors.own, self.faded(starts))
        )
        power, expected = (weights * ours**2).sum(axis=1), (weights * theirs**2).sum(axis=1)
        audible = np.minimum(power, expected) > self.floor
        r = (weights * ours * theirs).sum(axis=1)
        r /= np.sqrt(np.where(audible, power * expected, np.inf))
        misfit = _misfits(error, power, self.floor)
        uncertain = (r < _CERTAIN_R) | misfit | _rivalled(found, power)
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

    def has_twin(self, segment: Integers, starts: Integers) -> Booleans:
        """Find the chosen segments that the reference holds twice, as in a loop or a tone."""
        errors = Errors(self, self.faded(starts), self.trust[segment])
        limits = _TWIN * self.candidates.cut(starts, self.offsets).var(axis=1)
        twins = np.zeros(segment.size, bool)
        for rows, others in errors.rivals(segment, limits):
            twins[rows] = others.min(axis=1) < limits[rows]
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


class Errors(Pairing):
    """The mean squared errors of the candidates, as the tiles' `own` sound under some `weights`."""

    def __init__(self, model: Rebuilt, own: Floats, weights: Floats) -> None:
        super().__init__(model.tiles.count, model.candidates.count)
        self._model, self.own, self.weights = model, own, weights
        self._shifts = _possible_shifts(model.tiles, model.candidates)

    def _terms(self, rows: Integers | slice, samples: slice) -> tuple[Floats, Floats]:
        """Expand the square: return the factors of `_sounds`, and that of the trust alone."""
        at, model = (rows, samples), self._model
        own, weights, fade = self.own[at], self.weights[at], 1 - model.before[at] - model.after[at]
        return np.hstack([-2 * weights * fade * own, weights * fade**2]), weights * own**2

    def _sounds(self, shift: int, samples: slice) -> Floats:
        model, trust = self._model, self._model.trust[:, samples]
        sound = model.candidates.cut(model.candidates.starts + shift, model.offsets[samples])
        return np.hstack([trust * sound, trust * sound**2])

    def _rows(self, rows: Integers | slice) -> tuple[Floats, Integers]:
        (terms, squares), trust = self._terms(rows, slice(None)), self._model.trust
        least, shifts = _least(self._shifts, lambda at: terms @ self._sounds(at, slice(None)).T)
        least += squares @ trust.T
        least /= self.weights[rows] @ trust.T
        return np.maximum(least, self._model.floor, out=least), shifts

    def _pairs(self, segment: Integers) -> tuple[Floats, Integers]:
        model = self._model
        starts, weights = model.candidates.starts[segment], self.weights * model.trust[segment]
        least, shifts = _least(
            self._shifts, lambda at: np.vecdot(weights, (self.own - model.faded(starts + at)) ** 2)
        )
        return np.maximum(least / weights.sum(axis=1), model.floor), shifts

    def _bounding(self) -> Callable[[Integers], Floats]:
        # The squares of a few samples sum to less than all do, and trust only lowers the divisor.
        model = self._model
        few = slice(None, None, max(8, math.isqrt(model.offsets.size) // 2))
        ours = np.hstack(self._terms(slice(None), few)) / self.weights.sum(axis=1, keepdims=True)
        theirs = [np.hstack([self._sounds(at, few), model.trust[:, few]]) for at in self._shifts]
        return lambda rows: reduce(np.minimum, (ours[rows] @ one.T for one in theirs))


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


def _rivalled(found: Rematch, power: Floats) -> Booleans:
    """Find tiles that another segment fits about as well, and the tiles given those segments."""
    limits = _MARGIN * found.error
    rivalled, claimed = np.zeros(limits.size, bool), np.zeros(found.errors.n_candidates, bool)
    for rows, errors in found.errors.rivals(found.segment, limits):
        rivals = errors < limits[rows, None]
        rivalled[rows] = rivals.any(axis=1)
        # A tile that nothing fits has many rivals, but no claim on any of them.
        claimed |= (rivals & (errors < 0.01 * power[rows, None])).any(axis=0)
    rivalled |= claimed[found.segment]
    return rivalled
