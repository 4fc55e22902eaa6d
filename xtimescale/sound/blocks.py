"""Envelopes of long sounds, from the spectra of overlapping blocks.

The blocks lie on a grid that starts at the first sample, whatever the chunks and however long the
other sounds are. So a sound always gives the same numbers, and memory does not grow with it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import fft, special

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.filters.polyphase_kernel import resampling
from xtimescale._core.filters.streaming import Filter
from xtimescale.sound.filterbanks import Filterbank

# Seconds for which a filter may ring. A block fades out over as long again.
_RINGING = 0.25
# The Hilbert transform's step at 0 Hz is rounded over this many Hz, which ends its 1/t tail.
_ROUNDING = 5.0
# A compressed envelope is wider than its band, so it is sampled this many times as densely.
_OVERSAMPLING = 3


@dataclass(frozen=True)
class Grid:
    """Blocks of `size` samples, of which all but a `margin` at each end is kept."""

    rate: float
    ratio: Fraction
    size: int
    margin: int
    longest_stride: int

    @classmethod
    def of(cls, rate: float, ratio: Fraction) -> "Grid":
        """Lay out the blocks for audio at `rate`, whose features have `ratio` times that."""
        # The resampler gets at least four samples for each that it makes.
        stride = 1 << max(0, int(1 / (4 * ratio)).bit_length() - 1)
        reach = 2 * _RINGING * rate + resampling(ratio * stride).overlap * stride
        margin = stride * math.ceil(reach / stride)
        return cls(rate, ratio, 1 << (6 * margin).bit_length(), margin, stride)

    def blocks(self, sound: Floats, first: int) -> Iterator[tuple[Floats, int, int, int]]:
        """Yield each block, its first sample, and the first and end output sample that it gives."""
        hop, stop = self.size - 2 * self.margin, first + sound.size
        n_fading = math.ceil(_RINGING * self.rate)
        fade = np.sin(np.linspace(0, np.pi / 2, n_fading)) ** 2
        for kept in range(first - first % hop, stop, hop):
            stop_if_cancelled()
            start = kept - self.margin
            low, high = max(start, first), min(start + self.size, stop)
            block = np.zeros(self.size)
            block[low - start : high - start] = sound[low - first : high - first]
            block[:n_fading] *= fade
            block[-n_fading:] *= fade[::-1]
            ends = (max(kept, first), min(kept + hop, stop))
            yield block, start, math.ceil(ends[0] * self.ratio), math.ceil(ends[1] * self.ratio)


@dataclass(frozen=True)
class _Broadband:
    """The Hilbert envelope of a block."""

    gain: Floats
    resampler: Filter

    def __call__(self, block: Floats, start: int, low: int, high: int) -> Floats:
        quadrature = fft.irfft(-1j * self.gain * fft.rfft(block))
        return _resampled(self.resampler, np.hypot(block, quadrature), start, low, high)


@dataclass(frozen=True)
class Band:
    """A filter's gains from one bin of the spectrum on, and how sparsely its output is sampled."""

    first_bin: int
    gain: Floats
    stride: int
    resampler: Filter


@dataclass(frozen=True)
class Subbands:
    """The compressed Hilbert envelopes of a block's bands, mixed into the output's frequencies.

    Shifting a band down to 0 Hz leaves its envelope as it is, so a short inverse transform of just
    its own bins gives exact samples of that envelope, at a lower rate.
    """

    bands: tuple[Band, ...]
    exponent: float
    mixing: Floats

    def __call__(self, block: Floats, start: int, low: int, high: int) -> Floats:
        """Return the envelope of each band in one block."""
        spectrum, envelopes = fft.rfft(block), []
        for band in self.bands:
            own = spectrum[band.first_bin : band.first_bin + band.gain.size] * band.gain
            analytic = fft.ifft(own * (2 / band.stride), block.size // band.stride)
            compressed = (analytic.real**2 + analytic.imag**2) ** (self.exponent / 2)
            envelopes.append(
                _resampled(band.resampler, compressed, start // band.stride, low, high)
            )
        mixed: Floats = self.mixing @ np.array(envelopes)
        return mixed


def _resampled(resampler: Filter, envelope: Floats, start: int, low: int, high: int) -> Floats:
    skipped = resampler.output_index(start)
    values = resampler.apply(envelope[np.newaxis], start)[0, low - skipped : high - skipped]
    # The resampler rings beside sharp edges, and an amplitude cannot be negative.
    return np.maximum(values, 0)


def by_blocks(
    grid: Grid, measure: _Broadband | Subbands, shape: tuple[int, ...], rows: Floats, first: int
) -> Floats:
    """Measure each of `rows` (row, time), which begin at sample `first`, block by block."""
    skipped = math.ceil(first * grid.ratio)
    out = np.empty((len(rows), *shape, math.ceil((first + rows.shape[1]) * grid.ratio) - skipped))
    for row, sound in zip(out, rows, strict=True):
        for block, start, low, high in grid.blocks(sound, first):
            row[..., low - skipped : high - skipped] = measure(block, start, low, high)
    return out


def broadband(rate: float, ratio: Fraction) -> Filter:
    """Make the filter that gives the envelope of audio, at `ratio` times its `rate`."""
    grid = Grid.of(rate, ratio)
    frequency = fft.rfftfreq(grid.size, 1 / rate)
    gain = special.erf(frequency / _ROUNDING) * special.erf((rate / 2 - frequency) / _ROUNDING)
    measure = _Broadband(gain, resampling(ratio))
    return Filter(partial(by_blocks, grid, measure, ()), grid.size - grid.margin, ratio, None)


def subbands(
    rate: float, ratio: Fraction, bank: Filterbank, exponent: float, frequencies: Floats
) -> Filter:
    """Make the filter that gives a bank's envelopes, interpolated to `frequencies` in octaves."""
    grid = Grid.of(rate, ratio)
    frequency = fft.rfftfreq(grid.size, 1 / rate)
    resamplers, bands = dict[int, Filter](), []
    for center in bank.centers:
        stop_if_cancelled()
        low, high = np.searchsorted(frequency, bank.support(center)).tolist()
        gain = bank.gain(center, frequency[low:high])
        sparsest = grid.size // (_OVERSAMPLING * max(gain.size, 1))
        stride = min(1 << max(0, sparsest.bit_length() - 1), grid.longest_stride)
        if stride not in resamplers:
            resamplers[stride] = resampling(ratio * stride)
        bands.append(Band(low, gain, stride, resamplers[stride]))
    weights = [np.interp(np.log(frequencies), np.log(bank.centers), e) for e in np.eye(len(bands))]
    measure = Subbands(tuple(bands), exponent, np.transpose(weights))
    apply = partial(by_blocks, grid, measure, (frequencies.size,))
    return Filter(apply, grid.size - grid.margin, ratio, None, tuple(frequencies.tolist()))
