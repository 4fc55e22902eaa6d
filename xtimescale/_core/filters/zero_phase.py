"""Zero-phase filters of (row, time) arrays without gaps."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft, signal

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.filters.streaming import LEAK, Filter

_LONGEST_RESPONSE = 2**26


def recursive(sections: Floats) -> Filter:
    """Apply second-order sections forward and backward, as `scipy.signal.sosfiltfilt` does."""
    n_first_order = min((sections[:, 2] == 0).sum(), (sections[:, 5] == 0).sum())
    padding = 3 * (2 * len(sections) + 1 - int(n_first_order))
    overlap = padding + _ringing(sections)
    gain = np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1)) ** 2
    return Filter(partial(_filtfilt, sections, padding), overlap, gain=float(gain))


def _ringing(sections: Floats) -> int:
    """Return the number of samples in which the slowest pole decays to `LEAK`."""
    radius = max(np.abs(np.roots(section[3:])).max() for section in sections)
    if radius > LEAK ** (1 / _LONGEST_RESPONSE):
        raise InputError(
            "The filter is too narrow for this sampling rate: it would ring for over "
            f"{_LONGEST_RESPONSE:,} samples. Resample first, or widen the filter."
        )
    return math.ceil(math.log(LEAK) / math.log(max(radius, 0.1)))


def _filtfilt(sections: Floats, padding: int, rows: Floats, first: int) -> Floats:
    filtered: Floats = signal.sosfiltfilt(sections, rows, padlen=min(padding, rows.shape[1] - 1))
    return filtered


def convolving(taps: Floats) -> Filter:
    """Apply an odd number of symmetric taps, with the edges as MNE treats them."""
    return Filter(partial(_convolve, taps), taps.size // 2, gain=float(taps.sum()))


def _convolve(taps: Floats, rows: Floats, first: int) -> Floats:
    half = taps.size // 2
    mirrored = min(half, rows.shape[1] - 1)
    padded = np.pad(rows, [(0, 0), (mirrored, mirrored)], "reflect", reflect_type="odd")
    if mirrored < half:
        # MNE continues with zeros, which would turn a short stretch's offset into a step.
        padded = np.pad(padded, [(0, 0), (half - mirrored, half - mirrored)], "edge")
    filtered: Floats = signal.oaconvolve(padded, taps[np.newaxis], "valid", axes=1)
    return filtered


def analytic_magnitude(sections: Floats) -> Filter:
    """Take the Hilbert envelope of a signal that is band-passed forward and backward.

    Both steps multiply the spectrum, so one transform does both. The band-pass also removes the
    slow 1/t tail of the Hilbert transform, so that short blocks give the whole signal's result.
    """
    design = tuple(map(tuple, sections.tolist()))
    size = 1 << (8 * _ringing(sections)).bit_length()
    while True:
        response = np.abs(fft.ifft(_analytic_gain(design, size), size))[: size // 2]
        # By energy, since summed magnitudes would add up the transform's rounding errors.
        beyond = np.cumsum(response[::-1] ** 2)[::-1]
        overlap = int(np.count_nonzero(beyond > LEAK**2 * beyond[0]))
        if overlap < size // 4 or size > _LONGEST_RESPONSE:
            return Filter(partial(_envelope, design, overlap), overlap, gain=0.0)
        size *= 4


@lru_cache(maxsize=8)
def _analytic_gain(design: tuple[tuple[float, ...], ...], size: int) -> Floats:
    gain: Floats = 2 * np.abs(signal.sosfreqz(design, fft.rfftfreq(size), fs=1)[1]) ** 2
    return gain


def _envelope(
    design: tuple[tuple[float, ...], ...], overlap: int, rows: Floats, first: int
) -> Floats:
    n_samples = rows.shape[1]
    size = 1 << (min(n_samples + 2 * overlap, max(8 * overlap, 2**13)) - 1).bit_length()
    hop, gain = size - 2 * overlap, _analytic_gain(design, size)
    # Without its offset, a signal's rounding errors are those of its fluctuations.
    centred = rows - rows[:, :1]
    padded = np.pad(centred, [(0, 0), (overlap, overlap)], "reflect", reflect_type="odd")
    out = np.empty(rows.shape)
    for start in range(0, n_samples, hop):
        stop_if_cancelled()
        spectrum = fft.rfft(padded[:, start : start + size], size)
        spectrum *= gain
        analytic: Array = fft.ifft(spectrum, size)[
            :, overlap : overlap + min(hop, n_samples - start)
        ]
        np.abs(analytic, out=out[:, start : start + hop])
    return out
