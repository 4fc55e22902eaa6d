"""Comparing a recorded copy of a sound with the audio that was played."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.audio_files import unpadded
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_interval, check_number
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.events.scanning import one_channel

# Shares of a sequence's parts that must be found to accept it, and to do so without a doubt.
ENOUGH, SURE = 0.6, 0.8
# Relative to a match's score, that from which another sequence at its place is a rival.
RIVAL = 0.98
# The fewest samples, at the recording's rate, that make a waveform worth searching for.
_SHORTEST = 32
# Samples on each side of a peak in which its exact place is sought, and steps per sample there.
_REACH, _FINE = 32, 16
# The parts into which a sequence is cut, to see how much of it is there.
_PARTS = 20


@dataclass(frozen=True)
class Sounds:
    """The sequences as the recording would hold them: at its rate, and filtered by `taps`.

    `lengths` are the seconds from each one's time 0 to its end. `clock` gives, for a waveform that
    starts at a sample of the recording, the time at which its time 0 falls.
    """

    labels: list[str]
    waveforms: list[Floats]
    lengths: list[float]
    band: tuple[float, float]
    taps: Floats
    clock: TimeAxis

    @classmethod
    def as_recorded(
        cls, audio: xr.DataArray, recorded: xr.DataArray, band: tuple[float, float] | None
    ) -> "Sounds":
        """Check the audio (sequence, time) and the band, and prepare the waveforms."""
        require_signal(audio, ["sequence", "time"], "the audio")
        axis, audio_axis = time_axis(recorded), time_axis(audio)
        band = _check_band(band, min(axis.rate, audio_axis.rate))
        labels = labels_or_positions(audio, "sequence")
        taps, waveforms, lengths = _band_filter(band, axis.rate), [], []
        for number, label in enumerate(labels):
            padded = one_channel(audio.isel(sequence=number), "the audio").values.astype(np.float64)
            samples = unpadded(padded, audio_axis.rate, f"sequence {label!r}")
            if not np.ptp(samples):
                raise InputError(f"The sequence {label!r} is silent. Leave it out.")
            if samples.size / audio_axis.rate < _SHORTEST / axis.rate:
                raise InputError(
                    f"The sequence {label!r} lasts {samples.size / audio_axis.rate:g} s, and a "
                    f"match at {axis.rate:g} Hz needs {_SHORTEST / axis.rate:g} s. Use trigger "
                    "pulses."
                )
            waveforms.append(_as_recorded(samples, audio_axis.rate, axis.rate, taps))
            lengths.append(audio_axis.start + samples.size / audio_axis.rate)
        clock = TimeAxis(axis.start - audio_axis.start, axis.rate, axis.size)
        return cls(labels, waveforms, lengths, band, taps, clock)

    @property
    def longest(self) -> int:
        """The samples in the longest waveform."""
        return max(waveform.size for waveform in self.waveforms)

    @property
    def margin(self) -> int:
        """The samples at each end of a block that only serve the filter and the interpolation."""
        return self.taps.size + 2 * _REACH

    @property
    def bandwidth(self) -> float:
        """The width of the band, in cycles per sample."""
        return (self.band[1] - self.band[0]) / self.clock.rate

    def in_band(self, block: Floats) -> Floats:
        """Filter a block of the recording as the waveforms were. What is missing is silence."""
        from scipy.signal import oaconvolve

        recorded = np.isfinite(block)
        if not recorded.any():
            return np.zeros(block.size)
        block = np.where(recorded, block - np.median(block[recorded]), 0)
        filtered: Floats = oaconvolve(block, self.taps, mode="same")
        return filtered

    def chance_scores(self, sizes: Integers, searched: int) -> Floats:
        """Return the score that noise reaches in one of a thousand searches, for each size.

        Sizes and the span that is searched are in samples. With n = bandwidth * size, noise exceeds
        a score r at one place with chance (1 - r**2)**n.
        """
        places = max(self.bandwidth * searched * len(self.labels), 1)
        scores: Floats = np.sqrt(-np.expm1(-np.log(1000 * places) / (self.bandwidth * sizes)))
        return scores


def check_min_score(min_score: float) -> None:
    """Refuse a least score that is no correlation between 0 and 1."""
    if check_number("min_score", min_score, above=True) >= 1:
        raise InputError(f"min_score is a correlation, and must be below 1, not {min_score!r}.")


def correlations(block: Floats, waveforms: Iterable[Floats]) -> Iterator[Array]:
    """Yield each waveform's normalised correlation with a block, from each sample where it fits.

    It is complex. Without negative frequencies, the magnitude is the envelope of the correlation,
    which is as high between samples as on them, and the same for either polarity.
    """
    from scipy import fft

    energy = np.append(0, np.cumsum(block**2))
    size = fft.next_fast_len(block.size)
    spectrum = fft.rfft(block, size)
    for waveform in waveforms:
        power = energy[waveform.size :] - energy[: -waveform.size]
        # In digital silence the ratio would be one of rounding errors.
        scale = np.sqrt(np.maximum(power, 1e-10 * energy[-1]) * np.sum(waveform**2))
        analytic = fft.ifft(2 * spectrum * fft.rfft(waveform, size).conj(), size)
        yield analytic[: scale.size] / scale


def coverage(samples: Floats, waveform: Floats) -> float:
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


def refined_peak(curve: Floats, peak: int) -> tuple[float, float]:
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
