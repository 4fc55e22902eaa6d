"""Events from a copy of the sound that was recorded along with the brain."""

from bisect import bisect
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.time_axis import TimeAxis
from xtimescale.prep.events.scanning import BLOCK, one_channel, scan
from xtimescale.prep.events.sound_matching import (
    ENOUGH,
    RIVAL,
    SURE,
    Sounds,
    check_min_score,
    correlations,
    coverage,
    refined_peak,
)

# Relative to the least score accepted, that from which a match is worth a warning.
_NEAR_MISS = 0.6
# Samples by which presentations that follow without a pause may seem to overlap.
_SLACK = 8


def align_audio(
    recorded: xr.DataArray,
    audio: xr.DataArray,
    *,
    band: tuple[float, float] | None = None,
    min_score: float = 0.4,
) -> pd.DataFrame:
    """Find each time that a sequence was played, from a recorded copy of the sound.

    This is the cross-correlation of Norman-Haignere et al. (2022). Sequences may share segments:
    a match must hold along most of a sequence, and of overlapping matches the best is kept.
    Sequences that are not found, and matches that are doubtful, give warnings.

    Parameters
    ----------
    recorded
        One channel with the dim `time`, at any rate, gain and polarity. A chunked one is read
        once, block by block.
    audio
        Dims (sequence, time), with NaN after the end of shorter sequences.
    band
        The frequencies in Hz to compare. By default from 20 Hz to 400 Hz, or to 0.4 times the
        lower sampling rate if that is less.
    min_score
        The least correlation that counts as a match. A brief sound must also exceed what noise
        would reach by chance.

    Returns
    -------
    DataFrame
        In playing order: `onset`, where the audio's time 0 falls on the recording's time
        coordinate, between samples; `duration`; `sequence`; `score`, the correlation in `band`;
        and `polarity`, 1 or -1, which is decided once for the recording.

    Notes
    -----
    A match must cover 60% of the sequence's audible parts. Line noise lowers the score, and so does
    a copy that was sampled without a filter against aliasing.

    Examples
    --------
    >>> noise, time = np.random.default_rng(0).normal(size=(2, 2000)), np.arange(5000) / 1000
    >>> audio = xr.DataArray(noise, coords={"sequence": ["a", "b"], "time": time[:2000]})
    >>> copy = np.concatenate([np.zeros(500), -noise[1], np.zeros(500), -noise[0]])
    >>> events = align_audio(xr.DataArray(copy, coords={"time": time}), audio)
    >>> events[["onset", "sequence", "polarity"]].round(3)
       onset sequence  polarity
    0    0.5        b        -1
    1    3.0        a        -1
    """
    channel = one_channel(recorded, "the recorded sound")
    sounds = Sounds.as_recorded(audio, recorded, band)
    check_min_score(min_score)
    labels, clock, band = sounds.labels, sounds.clock, sounds.band

    sizes = [waveform.size for waveform in sounds.waveforms]
    chance = sounds.chance_scores(np.array(sizes), clock.size)
    matcher = _Matcher(sounds, np.maximum(chance, _NEAR_MISS * min_score))
    step, margin, longest = max(BLOCK, 4 * sounds.longest), sounds.margin, sounds.longest
    starts = range(-longest - margin, clock.size, step)
    blocks = scan(channel, matcher, starts, step + longest + 2 * margin)
    matches = [match for block in blocks for match in block]
    # Wiring does not change during a recording, and one polarity keeps all onsets comparable.
    chosen, missed, tied = max(
        (_choose([m for m in matches if m.sign == sign], sizes, min_score) for sign in (1, -1)),
        key=lambda outcome: sum(match.score for match in outcome[0]),
    )
    if not chosen:
        best = max((f"{match.score:.2f}" for match in matches), default="far lower")
        raise InputError(
            f"No sequence was found in the recorded sound between {band[0]:g} and {band[1]:g} Hz: "
            f"a match needs a score of {min_score:g} along most of a sequence, and the best is "
            f"{best}. Check the channel and the audio, remove line noise, or change band."
        )
    _question(chosen, missed, tied, labels, clock)
    return pd.DataFrame(
        {
            "onset": [clock.start + match.position / clock.rate for match in chosen],
            "duration": [sounds.lengths[match.waveform] for match in chosen],
            "sequence": pd.Series([labels[match.waveform] for match in chosen], dtype=object),
            "score": [match.score for match in chosen],
            "polarity": chosen[0].sign,
        }
    )


class _Match(NamedTuple):
    """A place where a waveform may have been played, upright (sign 1) or inverted (-1)."""

    waveform: int
    sign: int
    position: float
    score: float
    coverage: float


@dataclass(frozen=True)
class _Matcher:
    """Searches blocks that overlap by the longest waveform and two margins.

    `floors` holds the least score that is reported, for each waveform.
    """

    sounds: Sounds
    floors: Floats

    def __call__(self, block: Floats, start: int) -> list[_Match]:
        """Return the matches that start in a block, with positions in the whole recording."""
        from scipy.signal import find_peaks

        block = self.sounds.in_band(block)
        if not block.any():
            return []
        margin, matches = self.sounds.margin, []
        for number, curve in enumerate(correlations(block, self.sounds.waveforms)):
            waveform = self.sounds.waveforms[number]
            owned = np.abs(curve[margin - 1 : block.size - self.sounds.longest - margin + 1])
            peaks, _ = find_peaks(owned, self.floors[number], distance=waveform.size // 2)
            for peak in peaks + margin - 1:
                share = coverage(block[peak : peak + waveform.size], waveform)
                for sign in (1, -1):
                    shift, score = refined_peak(sign * curve.real, peak)
                    matches.append(_Match(number, sign, start + peak + shift, score, share))
        return matches


def _choose(
    matches: list[_Match], sizes: list[int], min_score: float
) -> tuple[list[_Match], list[_Match], list[_Match]]:
    """Return matches that do not overlap, near misses between them, and those with a rival."""

    def accepted(match: _Match) -> bool:
        return match.score >= min_score and match.coverage >= ENOUGH

    placed: list[_Match] = []
    tied = []
    for match in sorted(matches, key=lambda match: (not accepted(match), -match.score)):
        if match.score < min_score and match.coverage < ENOUGH:
            continue
        at = bisect(placed, match.position, key=lambda other: other.position)
        clashes = [
            other
            for other in placed[max(at - 1, 0) : at + 1]
            if _SLACK - sizes[match.waveform] < match.position - other.position
            and match.position - other.position < sizes[other.waveform] - _SLACK
        ]
        if not clashes:
            placed.insert(at, match)
        elif accepted(match):
            tied += [other for other in clashes if match.score > RIVAL * other.score]
    chosen = [match for match in placed if accepted(match)]
    return chosen, [match for match in placed if not accepted(match)], sorted(set(tied))


def _question(
    chosen: list[_Match],
    missed: list[_Match],
    tied: list[_Match],
    labels: list[str],
    clock: TimeAxis,
) -> None:
    describe = partial(_describe, labels=labels, clock=clock)
    found = {match.waveform for match in chosen}
    if absent := [label for number, label in enumerate(labels) if number not in found]:
        warn(
            f"The sequences {listing(absent)} were not found in the recorded sound. If they were "
            "not played, leave them out of the audio."
        )
    if missed:
        warn(
            f"Weak or partial matches were left out: {describe(missed)}. Check whether these were "
            "played whole, and if so lower min_score."
        )
    usual = np.median([match.score for match in chosen])
    if weak := [m for m in chosen if m.coverage < SURE or m.score < 0.7 * usual]:
        warn(
            f"Doubtful matches were kept: {describe(weak)}. They are partial, or well below the "
            f"usual score of {usual:.2f}. Check them, and drop their rows if they were interrupted."
        )
    if tied:
        warn(
            f"Another sequence matches almost as well as {describe(tied)}. Check that the "
            "sequences differ at the frequencies in band."
        )


def _describe(matches: list[_Match], labels: list[str], clock: TimeAxis) -> str:
    shown = [
        f"{labels[match.waveform]!r} at {clock.start + match.position / clock.rate:.2f} s "
        f"(score {match.score:.2f})"
        for match in matches[:5]
    ]
    return ", ".join(shown) + (f" and {len(matches) - 5} more" if len(matches) > 5 else "")
