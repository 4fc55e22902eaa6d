"""Settling matches by rebuilding a sequence from the reference. Times are in samples.

When the crossfade fills a segment, a quiet one drowns beside loud ones. But the loud ones are easy
to match, so what they add to their neighbours is known and can be subtracted.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale.tci.designs.splicing import fade_in
from xtimescale.tci.designs.tiles import Match, Tiles, assign, possible_shifts

_ROUNDS = 8
_CERTAIN_R = 0.9
# A rival segment must leave this many times the error of the chosen one to be ruled out.
_MARGIN = 3.0
# A sample counts half when this share of its amplitude is sound that the reference does not give.
_TOLERATED = 0.01
# Segments that differ by less than this share of their power count as the same sound.
_TWIN = 1e-3


@dataclass(frozen=True)
class Verdict:
    """A settled match, its doubtful tiles, and whether the sequence is made of these segments."""

    match: Match
    uncertain: Booleans
    explained: bool


def settle(
    tiles: Tiles, candidates: Tiles, match: Match, source: float, crossfade: float
) -> Verdict:
    """Rematch until nothing changes. `source` is the length of the reference's own segments."""
    model = _Model(tiles, candidates, source, crossfade)
    segment, starts, rows = match.segment, match.starts, np.arange(tiles.count)
    for _ in range(_ROUNDS):
        own, weights = model.without_neighbours(starts)
        errors, shifts = model.errors(own, weights)
        segment = assign(np.log(errors))
        previous, starts = starts, candidates.starts[segment] + shifts[rows, segment]
        if np.array_equal(previous, starts):
            break

    weights = weights * model.trust[segment]
    weights /= weights.sum(axis=1, keepdims=True)
    ours, theirs = (
        side - (weights * side).sum(axis=1, keepdims=True) for side in (own, model.faded(starts))
    )
    power, expected = (weights * ours**2).sum(axis=1), (weights * theirs**2).sum(axis=1)
    audible = np.minimum(power, expected) > model.floor
    r = (weights * ours * theirs).sum(axis=1) / np.sqrt(np.where(audible, power * expected, np.inf))
    error = errors[rows, segment]
    misfit = _misfits(error, power, model.floor)
    uncertain = (r < _CERTAIN_R) | misfit | _rivalled(errors, segment, power)
    uncertain |= model.has_twin(segment, starts)
    loud = power >= 0.1 * power.mean()
    explained = error.sum() < 0.2 * power.sum() and misfit[loud].mean() <= 0.25
    return Verdict(Match(segment, starts, np.clip(r, -1, 1)), uncertain, bool(explained))


class _Model:
    """A sequence as the sum of faded segments, in arrays of shape (tile, offset)."""

    def __init__(self, tiles: Tiles, candidates: Tiles, source: float, crossfade: float) -> None:
        self.tiles, self.candidates = tiles, candidates
        self.source, self.crossfade = source, crossfade
        self.offsets = tiles.inside
        self.heard = tiles.cut(tiles.starts, self.offsets)
        times = self.offsets + (tiles.starts - tiles.onsets)[:, None]
        self.before = 1 - fade_in(times, crossfade)
        self.after = fade_in(times - tiles.length, crossfade)
        self.trust = _trust(self._foreign(candidates.starts, np.zeros(tiles.count, np.intp)))
        # Below this power, the expanded squares in `errors` are rounding noise.
        self.floor = 1e-10 * float(np.mean(candidates.samples**2))

    def faded(self, starts: Integers) -> Floats:
        """Return what each tile's own segment adds to it."""
        return (1 - self.before - self.after) * self.candidates.cut(starts, self.offsets)

    def without_neighbours(self, starts: Integers) -> tuple[Floats, Floats]:
        """Return the tiles at the reference's gain less their neighbours, and sample weights."""
        added, unknown = np.zeros(self.heard.shape), np.zeros(self.heard.shape)
        for step, fade, end in ((1, self.before, 0), (-1, self.after, -1)):
            theirs, away = (
                np.roll(starts, step),
                self.tiles.starts - np.roll(self.tiles.starts, step),
            )
            sound = self.candidates.cut(theirs + away, self.offsets)
            foreign = self._foreign(theirs, away)
            # How a sequence fades in and out is its maker's choice.
            sound[end], foreign[end] = 0, 1
            added += fade * sound
            unknown += fade * foreign
        weights = _trust(unknown)
        trusted = weights * _trust(self._foreign(starts, np.zeros_like(starts)))
        return self.heard / self._gain(added + self.faded(starts), trusted) - added, weights

    def errors(self, own: Floats, weights: Floats) -> tuple[Floats, Integers]:
        """Return the mean squared error of each (tile, candidate), and the shift that gives it."""
        fade = 1 - self.before - self.after
        terms = np.hstack([-2 * weights * fade * own, weights * fade**2])
        best = np.full((self.tiles.count, self.candidates.count), np.inf)
        shifts = np.zeros(best.shape, np.int8)
        for shift in possible_shifts(self.tiles, self.candidates):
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

    def _foreign(self, starts: Integers, away: Integers) -> Floats:
        """Return the share of the reference, `away` from each segment, that is not its source."""
        source_onsets = np.floor((starts + self.tiles.length / 2) / self.source) * self.source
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
