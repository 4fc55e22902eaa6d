"""Events from a copy of the sound that was recorded along with the brain."""

from bisect import bisect
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.audio_files import unpadded
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_interval, check_number
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.events.scanning import BLOCK, one_channel, scan

# Shares of a sequence's parts that must be found to accept it, and to do so without a warning.
_ENOUGH, _SURE = 0.6, 0.8
# Relative to the least score accepted, that from which a match is worth a warning.
_NEAR_MISS = 0.6
# Relative to a match's score, that from which another sequence at its place is a rival.
_RIVAL = 0.98
# Samples by which presentations that follow without a pause may seem to overlap.
_SLACK = 8
# The fewest samples, at the recording's rate, that make a waveform worth searching for.
_SHORTEST = 32
# Samples on each side of a peak in which its exact place is sought, and steps per sample there.
_REACH, _FINE = 32, 16
# The parts into which a sequence is cut, to see how much of it is there.
_PARTS = 20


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
    require_signal(audio, ["sequence", "time"], "the audio")
    axis, audio_axis = time_axis(recorded), time_axis(audio)
    band = _check_band(band, min(axis.rate, audio_axis.rate))
    if check_number("min_score", min_score, above=True) >= 1:
        raise InputError(f"min_score is a correlation, and must be below 1, not {min_score!r}.")
    labels = labels_or_positions(audio, "sequence")
    taps, waveforms, lengths = _band_filter(band, axis.rate), [], []
    for number, label in enumerate(labels):
        padded = one_channel(audio.isel(sequence=number), "the audio").values.astype(np.float64)
        samples = unpadded(padded, audio_axis.rate, f"sequence {label!r}")
        if not np.ptp(samples):
            raise InputError(f"The sequence {label!r} is silent. Leave it out.")
        if samples.size / audio_axis.rate < _SHORTEST / axis.rate:
            raise InputError(
                f"The sequence {label!r} lasts {samples.size / audio_axis.rate:g} s, and a match "
                f"at {axis.rate:g} Hz needs {_SHORTEST / axis.rate:g} s. Use trigger pulses."
            )
        waveforms.append(_as_recorded(samples, audio_axis.rate, axis.rate, taps))
        lengths.append(audio_axis.start + samples.size / audio_axis.rate)

    sizes = [waveform.size for waveform in waveforms]
    chance = _chance_scores(np.array(sizes) / axis.rate, band[1] - band[0], axis.size / axis.rate)
    matcher = _Matcher(waveforms, taps, np.maximum(chance, _NEAR_MISS * min_score))
    step, margin, longest = max(BLOCK, 4 * matcher.longest), matcher.margin, matcher.longest
    starts = range(-longest - margin, axis.size, step)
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
    clock = TimeAxis(axis.start - audio_axis.start, axis.rate, axis.size)
    _question(chosen, missed, tied, labels, clock)
    return pd.DataFrame(
        {
            "onset": [clock.start + match.position / clock.rate for match in chosen],
            "duration": [lengths[match.waveform] for match in chosen],
            "sequence": pd.Series([labels[match.waveform] for match in chosen], dtype=object),
            "score": [match.score for match in chosen],
            "polarity": chosen[0].sign,
        }
    )


def _check_band(band: tuple[float, float] | None, rate: float) -> tuple[float, float]:
    given = (20.0, min(400.0, 0.4 * rate)) if band is None else band
    if band is None and given[1] <= given[0]:
        raise InputError(f"A rate of {rate:g} Hz is too low for sound. Align before resampling.")
    low, high = check_interval("band", given, unit="Hz")
    if not 0 < low < high <= 0.4 * rate:
        raise InputError(
            f"band={band!r} must lie above 0 and up to {0.4 * rate:g} Hz, which is 0.4 times the "
            "lower sampling rate."
        )
    return low, high


def _band_filter(band: tuple[float, float], rate: float) -> Floats:
    """Return a symmetric FIR filter, which the recording and the waveforms both go through."""
    from scipy.signal import firwin

    taps: Floats = firwin(2 * round(2 * rate / band[0]) + 1, band, pass_zero=False, fs=rate)
    taps -= taps.mean()
    return taps


def _as_recorded(samples: Floats, audio_rate: float, rate: float, taps: Floats) -> Floats:
    """Return a waveform at the recording's rate, which need not be a simple ratio, in the band."""
    from scipy.ndimage import map_coordinates
    from scipy.signal import firwin, oaconvolve

    ratio = audio_rate / rate
    if ratio > 1:
        low_pass = firwin(2 * round(12 * ratio) + 1, 1 / ratio)
        samples = oaconvolve(samples, low_pass, mode="same")
    positions = np.arange(0, samples.size - 1, ratio)
    resampled = map_coordinates(samples, [positions], order=5, mode="mirror")
    filtered: Floats = oaconvolve(resampled - resampled.mean(), taps, mode="same")
    return filtered


def _chance_scores(durations: Floats, bandwidth: float, searched: float) -> Floats:
    """Return the score that noise reaches in one of a thousand searches of `searched` seconds.

    With n = bandwidth * duration, noise exceeds a score r at one place with chance (1 - r**2)**n.
    """
    places = max(bandwidth * searched * durations.size, 1)
    scores: Floats = np.sqrt(-np.expm1(-np.log(1000 * places) / (bandwidth * durations)))
    return scores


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

    waveforms: list[Floats]
    taps: Floats
    floors: Floats

    @property
    def longest(self) -> int:
        """The samples in the longest waveform."""
        return max(waveform.size for waveform in self.waveforms)

    @property
    def margin(self) -> int:
        """The samples at each end of a block that only serve the filter and the interpolation."""
        return self.taps.size + 2 * _REACH

    def __call__(self, block: Floats, start: int) -> list[_Match]:
        """Return the matches that start in a block, with positions in the whole recording."""
        from scipy import fft
        from scipy.signal import find_peaks, oaconvolve

        recorded = np.isfinite(block)
        if not recorded.any():
            return []
        block = np.where(recorded, block - np.median(block[recorded]), 0)
        block = oaconvolve(block, self.taps, mode="same")
        energy = np.append(0, np.cumsum(block**2))
        if not energy[-1]:
            return []
        size = fft.next_fast_len(block.size)
        spectrum, matches = fft.rfft(block, size), []
        for number, waveform in enumerate(self.waveforms):
            power = energy[waveform.size :] - energy[: -waveform.size]
            # In digital silence the ratio would be one of rounding errors.
            scale = np.sqrt(np.maximum(power, 1e-10 * energy[-1]) * np.sum(waveform**2))
            # Without negative frequencies, the magnitude is the envelope of the correlation. It
            # is as high between samples as on them, and the same for either polarity.
            analytic = fft.ifft(2 * spectrum * fft.rfft(waveform, size).conj(), size)
            curve = analytic[: scale.size] / scale
            owned = np.abs(curve[self.margin - 1 : block.size - self.longest - self.margin + 1])
            peaks, _ = find_peaks(owned, self.floors[number], distance=waveform.size // 2)
            for peak in peaks + self.margin - 1:
                coverage = _coverage(block[peak : peak + waveform.size], waveform)
                for sign in (1, -1):
                    shift, score = _refined_peak(sign * curve.real, peak)
                    matches.append(_Match(number, sign, start + peak + shift, score, coverage))
        return matches


def _coverage(samples: Floats, waveform: Floats) -> float:
    """Return the share of a waveform's audible parts that are there in the gain of the whole.

    One loud segment that two sequences share can carry most of a correlation, but not this.
    """
    from scipy.signal import hilbert

    edges = np.unique(np.linspace(0, waveform.size, _PARTS, endpoint=False).astype(int))
    # Complex gains allow for a match that falls between samples.
    products: Array = np.add.reduceat(samples * hilbert(waveform).conj(), edges)
    powers = np.add.reduceat(waveform**2, edges)
    audible = powers > 0.01 * powers.mean()
    gains = products[audible] / powers[audible] / (products.sum() / powers.sum())
    return float(np.mean(gains.real > 0.5))


def _refined_peak(curve: Floats, peak: int) -> tuple[float, float]:
    """Return the offset and the height of the highest point of a band-limited curve near a peak."""
    from scipy.signal import resample_poly

    around = curve[peak - 2 * _REACH : peak + 2 * _REACH]
    fine = resample_poly(around, _FINE, 1, window=("kaiser", 7.0))
    first = _REACH * _FINE
    at = first + int(fine[first:-first].argmax())
    left, top, right = fine[at - 1 : at + 2]
    bend = left - 2 * top + right
    vertex = np.clip((left - right) / (2 * bend), -1, 1) if bend < 0 else 0.0
    return float((at + vertex) / _FINE - 2 * _REACH), min(float(top), 1.0)


def _choose(
    matches: list[_Match], sizes: list[int], min_score: float
) -> tuple[list[_Match], list[_Match], list[_Match]]:
    """Return matches that do not overlap, near misses between them, and those with a rival."""

    def accepted(match: _Match) -> bool:
        return match.score >= min_score and match.coverage >= _ENOUGH

    placed: list[_Match] = []
    tied = []
    for match in sorted(matches, key=lambda match: (not accepted(match), -match.score)):
        if match.score < min_score and match.coverage < _ENOUGH:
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
            tied += [other for other in clashes if match.score > _RIVAL * other.score]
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
    if weak := [m for m in chosen if m.coverage < _SURE or m.score < 0.7 * usual]:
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
