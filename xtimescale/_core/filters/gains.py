"""The gain of a chain of `prep` filters at each frequency, from the parameters that they record.

None of the filters shifts phase, so every gain is real.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.filters import designs

FILTERING = ("prep.notch", "prep.bandpass", "prep.band_envelope", "prep.resample")

# Taps per zero crossing, which stand for the resampling filter between all samples.
_FINE = 32
# A band-pass passes nothing that matters beyond this multiple of its upper edge.
_SKIRT = 8


@dataclass(frozen=True)
class Gain:
    """One filter.

    Attributes
    ----------
    at
        Takes a spacing in Hz and a count. Returns the gain at as many frequencies from 0 on.
    reach
        The seconds on either side beyond which its impulse response is negligible.
    """

    at: Callable[[float, int], Floats]
    reach: float


def chained(gains: Sequence[Gain], spacing: float, count: int) -> Floats:
    """Return the gain of filters that follow one another."""
    require_memory(
        128.0 * count,
        "Rebuilding the recorded filters",
        "Resample to a lower rate first, or pass measurement=None.",
    )
    return math.prod((gain.at(spacing, count) for gain in gains), start=np.ones(count))


def after(
    earlier: Sequence[Gain], method: str, options: Mapping[str, Any], rate: float
) -> list[Gain]:
    """Extend a chain by one of the `FILTERING` steps, whose input had `rate`."""
    if method == "prep.notch":
        sections = designs.notches(options["frequencies"], options["bandwidth"], rate)
        return [*earlier, _recursive(sections, rate)]
    if method == "prep.resample":
        return [*earlier, *_resampling(rate, options["rate"], options["method"])]
    low, high = options["band"]
    if options.get("method") == "fir":
        return [*earlier, _symmetric(designs.fir(low, high, rate), rate)]
    carrier = [*earlier, _recursive(designs.butterworth(options["order"], low, high, rate), rate)]
    if method == "prep.bandpass":
        return carrier
    modulation = partial(_modulation, carrier, min(rate / 2, _SKIRT * high))
    envelope = Gain(modulation, sum(gain.reach for gain in carrier))
    return [envelope, *_resampling(rate, options["rate"] or rate, "polyphase")]


def _recursive(sections: Floats, rate: float) -> Gain:
    from scipy.signal import sosfreqz

    from xtimescale._core.filters.zero_phase import recursive

    def at(spacing: float, count: int) -> Floats:
        both_ways: Floats = np.abs(sosfreqz(sections, spacing * np.arange(count), fs=rate)[1]) ** 2
        return both_ways

    return Gain(at, recursive(sections).overlap / rate)


def _symmetric(taps: Floats, rate: float, highest: float = math.inf) -> Gain:
    from scipy.signal import zoom_fft

    half = taps.size // 2

    def at(spacing: float, count: int) -> Floats:
        hz = spacing * np.arange(count)
        spectrum = zoom_fft(taps, [0, spacing * count], count, fs=rate)
        return np.where(hz <= highest, (spectrum * np.exp(2j * np.pi * hz * half / rate)).real, 0)

    return Gain(at, half / rate)


def _resampling(rate: float, new_rate: float, method: str) -> list[Gain]:
    if math.isclose(rate, new_rate):
        return []
    if method == "decimate":
        return [_recursive(designs.chebyshev(round(rate / new_rate)), rate)]
    half, fine = _FINE * designs.ZERO_CROSSINGS, _FINE * min(rate, new_rate)
    taps = designs.windowed_sinc(np.arange(-half, half + 1) / _FINE)
    return [_symmetric(taps / taps.sum(), fine, fine / 2)]


def _modulation(carrier: Sequence[Gain], highest: float, spacing: float, count: int) -> Floats:
    """Return the gain for modulations of a white carrier's amplitude, as its envelope shows them.

    The envelope's expected power is the carrier's power convolved with the squared magnitude of the
    analytic impulse response. The spectrum of that is the autocorrelation of the one-sided gain.
    """
    from scipy.signal import fftconvolve

    passed = chained(carrier, spacing, math.floor(highest / spacing) + 1)
    overlap: Floats = fftconvolve(passed, passed[::-1])[passed.size - 1 :][:count]
    return np.pad(overlap / overlap[0], (0, count - overlap.size))
