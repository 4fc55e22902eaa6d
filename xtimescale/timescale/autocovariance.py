"""Products of epochs with themselves at each lag: as measured, and as expected of a process.

Each epoch has its own mean removed, and is 0 where it was not recorded. That and its finite length
pull its autocorrelation down, by an amount that follows exactly from the true one.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled

# With more patterns of gaps than this, an evenly spread choice of them stands for all.
_PATTERNS = 8
# Samples transformed at once. Fresh memory for all the epochs would cost more than their FFTs.
_BLOCK = 2**15


@dataclass(frozen=True)
class Epochs:
    """The epochs that vary: their places among all, their spectra and their sums of squares."""

    used: Booleans
    recorded: Booleans  # (epoch, time)
    power: Floats  # (epoch, frequency)
    squares: Floats
    size: int
    n_lags: int

    def lagged_sums(self, weights: Floats) -> Floats:
        """Return (..., lag) for `weights` (..., epoch), scaled to 1 at lag 0."""
        from scipy.fft import irfft

        if weights.ndim == 1:
            sums = irfft(weights @ self.power, self.size)[: self.n_lags]
        else:
            sums = weights @ irfft(self.power, self.size)[:, : self.n_lags]
        scaled: Floats = sums / np.where(sums[..., :1] > 0, sums[..., :1], np.nan)
        return scaled

    def mean_acf(self, counts: Floats) -> Floats:
        """Average the epochs' autocorrelations, each taken `counts` times.

        An epoch with gaps inside it is scaled up to the pairs of samples it would have without.
        """
        from scipy.fft import irfft, rfft

        if self.recorded.all():
            return self.lagged_sums(counts / self.squares)
        first, after = self.recorded.argmax(axis=1), self.recorded[:, ::-1].argmax(axis=1)
        lengths = self.recorded.shape[1] - first - after
        whole = np.maximum(lengths[:, None] - np.arange(self.n_lags), 0)
        pairs = irfft(np.abs(rfft(self.recorded, self.size)) ** 2, self.size)
        pairs = np.rint(pairs[:, : self.n_lags])
        each = irfft(self.power, self.size)[:, : self.n_lags] * whole / np.maximum(pairs, 1)
        sums = counts @ (np.where(pairs > 0, each, 0) / each[:, :1])
        scaled: Floats = sums / np.where(sums[..., :1] > 0, sums[..., :1], np.nan)
        return scaled


def measure(epochs: Floats, n_lags: int) -> Epochs:
    """Transform `epochs` (epoch, time), of which at least one varies."""
    from scipy.fft import next_fast_len, rfft

    from xtimescale.timescale.epochs_kernel import center, squared_magnitudes, varying

    used = varying(epochs)
    epochs = epochs if used.all() else epochs[used]
    means, recorded = epochs.mean(axis=1), np.ones(epochs.shape, np.bool_)
    if np.isnan(means).any():
        means, recorded = np.nanmean(epochs, axis=1), ~np.isnan(epochs)
    size = next_fast_len(epochs.shape[1] + n_lags - 1, real=True)
    power, squares = np.empty((len(epochs), size // 2 + 1)), np.empty(len(epochs))
    # The FFT takes several rows at a time, so a block has a multiple of 8.
    rows = 8 * max(1, _BLOCK // (8 * size))
    padded = np.zeros((min(rows, len(epochs)), size))
    for first in range(0, len(epochs), rows):
        stop_if_cancelled()
        at, block = slice(first, first + rows), padded[: len(epochs) - first]
        center(epochs[at], means[at], block, squares[at])
        squared_magnitudes(rfft(block), power[at])
    return Epochs(used, recorded, power, squares, size, n_lags)


class Expectation:
    """The mean lagged sums of demeaned epochs with some patterns of recorded samples."""

    def __init__(self, patterns: Booleans, counts: Array, n_lags: int) -> None:
        from scipy.fft import next_fast_len

        self.length, self.n_lags = patterns.shape[1], n_lags
        self.samples = float(
            np.average(patterns.sum(axis=1), weights=counts * patterns.sum(axis=1))
        )
        self._size = next_fast_len(2 * self.length, real=True)
        self._patterns, self._counts = patterns.astype(np.float64), counts
        self._spectra = np.fft.rfft(self._patterns, self._size)
        self._pairs = np.fft.irfft(np.abs(self._spectra) ** 2, self._size)[:, :n_lags]

    def with_lags(self, n_lags: int) -> "Expectation":
        """Return that of the same epochs for more lags, as far as they have them."""
        return Expectation(self._patterns > 0, self._counts, min(n_lags, self.length))

    def sums(self, covariance: Floats) -> Floats:
        """Return (lag,) for a process with `covariance` at every lag of an epoch."""
        even = np.zeros(self._size)
        even[: self.length], even[: -self.length : -1] = covariance, covariance[1:]
        n = self._patterns.sum(axis=1, keepdims=True)
        # The covariance of each sample with its epoch's mean, and the variance of that mean.
        smoothed = np.fft.irfft(self._spectra * np.fft.rfft(even), self._size)
        with_mean = smoothed[:, : self.length] * self._patterns / n
        of_mean = with_mean.sum(axis=1, keepdims=True) / n
        crossed = (np.fft.rfft(with_mean, self._size) * self._spectra.conj()).real
        both_ends = 2 * np.fft.irfft(crossed, self._size)[:, : self.n_lags]
        sums: Floats = self._counts @ (
            self._pairs * (covariance[: self.n_lags] + of_mean) - both_ends
        )
        return sums

    def acf(self, covariance: Floats) -> Floats:
        """Return `sums`, scaled to 1 at lag 0."""
        sums = self.sums(covariance)
        scaled: Floats = sums / sums[0]
        return scaled


def expectation(epochs: Epochs) -> Expectation:
    """Return the expectation for some epochs. Channels with the same gaps get the same object."""
    packed = np.packbits(epochs.recorded, axis=1)
    return _expectation(packed.tobytes(), epochs.recorded.shape, epochs.n_lags)


@lru_cache(maxsize=4)
def _expectation(packed: bytes, shape: tuple[int, int], n_lags: int) -> Expectation:
    rows = np.frombuffer(packed, np.uint8).reshape(shape[0], -1)
    alike: dict[bytes, list[int]] = {}
    for number, row in enumerate(rows):
        alike.setdefault(row.tobytes(), []).append(number)
    recorded = np.unpackbits(rows, axis=1, count=shape[1]).astype(bool)
    groups = [np.array(group) for group in alike.values()]
    if len(groups) > _PATTERNS:
        groups = np.array_split(np.argsort(recorded.sum(axis=1), kind="stable"), _PATTERNS)
    patterns = recorded[[group[len(group) // 2] for group in groups]]
    return Expectation(patterns, np.array([len(group) for group in groups]), n_lags)
