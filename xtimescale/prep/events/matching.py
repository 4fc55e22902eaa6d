"""Finding known waveforms in one block of a recording, by normalised cross-correlation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Array, Floats

# Samples on each side of a peak in which its exact place is sought, and steps per sample there.
_REACH, _FINE = 32, 16
_PARTS = 20


class Match(NamedTuple):
    """A place where a waveform may have been played, upright (sign 1) or inverted (-1)."""

    waveform: int
    sign: int
    position: float
    score: float
    coverage: float


def band_filter(band: tuple[float, float], rate: float) -> Floats:
    """Return a symmetric FIR filter, which the recording and the waveforms both go through."""
    from scipy.signal import firwin

    taps: Floats = firwin(2 * round(2 * rate / band[0]) + 1, band, pass_zero=False, fs=rate)
    taps -= taps.mean()
    return taps


def chance_scores(durations: Floats, bandwidth: float, searched: float) -> Floats:
    """Return the score that noise reaches in one of a thousand searches of `searched` seconds.

    With n = bandwidth * duration, noise exceeds a score r at one place with chance (1 - r**2)**n.
    """
    places = max(bandwidth * searched * durations.size, 1)
    scores: Floats = np.sqrt(-np.expm1(-np.log(1000 * places) / (bandwidth * durations)))
    return scores


def as_recorded(samples: Floats, audio_rate: float, rate: float, taps: Floats) -> Floats:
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


@dataclass(frozen=True)
class Matcher:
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

    def __call__(self, block: Floats, start: int) -> list[Match]:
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
                    shift, score = _refine(sign * curve.real, peak)
                    matches.append(Match(number, sign, start + peak + shift, score, coverage))
        return matches


def _refine(curve: Floats, peak: int) -> tuple[float, float]:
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
