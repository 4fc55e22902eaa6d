"""A bank of Morlet wavelets, and its convolution with signals, on arrays.

Keeping every d-th sample of a signal is the same as adding up the d equal parts of its spectrum.
So the filtered spectrum is folded first, which for all wavelets at once is one small matrix product
per bin, and the inverse FFT is d times shorter. Nothing is approximated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xtimescale._core import limits
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.filters.morlet import envelope_sd, morlet_wavelet
from xtimescale._core.options import check_number, check_values
from xtimescale._core.time_axis import TimeAxis

BANDWIDTH = 1.5
# In SDs of the envelope. The middle 4 hold 95% of its weight; 0.13% lies beyond 3 on one side.
_SHORTEST_EPOCH = 4
_GAP_REACH = 3
# A share of power lost at an edge, or of amplitude mirrored, that is worth a warning.
NOTABLE = 0.1
# Longer signals go in overlapping pieces, so that the wavelets' spectra stay small.
_PIECE = 2**14
# Coefficients held at a time.
_BATCH = 2**18


@dataclass(frozen=True)
class Bank:
    """Wavelets at `frequencies` Hz, with their envelopes' SDs in samples."""

    frequencies: Floats
    sds: Floats
    wavelets: list[Array]
    parameters: dict[str, object]

    @property
    def halves(self) -> Integers:
        """How many samples each wavelet reaches to either side."""
        return np.array([wavelet.size // 2 for wavelet in self.wavelets])

    def at_edge(self, samples: Integers, size: int) -> Booleans:
        """Say, as (..., frequency), where a wavelet reaches past a signal of `size` samples."""
        return np.minimum(samples, size - 1 - samples)[..., None] < self.halves

    def longer_than(self, size: int) -> Booleans:
        """Say which wavelets a signal of `size` samples is too short to hold."""
        return _SHORTEST_EPOCH * self.sds > size

    def lost(self, samples: Integers, size: int) -> Floats:
        """Return (..., frequency): the share of a noise's power that the signal's ends cut off."""
        from scipy.special import erfc

        before, after = (
            erfc((n[..., None] + 0.5) / self.sds) for n in (samples, size - 1 - samples)
        )
        share: Floats = (before + after) / 2
        return share

    def near_gap(self, missing: Booleans, samples: Integers) -> Booleans:
        """Say, as (..., frequency), where a wavelet leans on a missing sample of one signal."""
        gaps = np.r_[-np.inf, np.flatnonzero(missing), np.inf]
        after = np.searchsorted(gaps, samples)
        distance = np.minimum(gaps[after] - samples, samples - gaps[after - 1])
        near: Booleans = distance[..., None] < _GAP_REACH * self.sds
        return near

    def stacked(self, half: int) -> Array:
        """Return (2 * half + 1, frequency): the wavelets, cut or padded to one length."""
        stack = np.zeros((2 * half + 1, len(self.wavelets)), complex)
        for column, wavelet in enumerate(self.wavelets):
            middle = wavelet.size // 2
            reach = min(half, middle)
            stack[half - reach : half + reach + 1, column] = wavelet[
                middle - reach : middle + reach + 1
            ]
        return stack


def wavelet_bank(
    axis: TimeAxis,
    frequencies: ArrayLike,
    bandwidth: float,
    n_cycles: ArrayLike | None,
    what: str = "the epoch",
    shortest: int = _SHORTEST_EPOCH,
) -> Bank:
    """Check the options, and make wavelets for signals on `axis`, which messages call `what`.

    The signals must span `shortest` SDs of each wavelet's envelope.
    """
    distinct = check_values("frequencies", frequencies, above=True)
    limits.AXIS_VALUES.check(distinct.size, "frequencies has")
    centres = np.array(frequencies, float, ndmin=1)
    if distinct.size < centres.size:
        raise InputError("Some of the frequencies occur more than once. Give each only once.")
    widths = np.full(centres.size, check_number("bandwidth", bandwidth, above=True))
    parameters: dict[str, object] = {"frequencies": centres, "bandwidth": bandwidth}
    if n_cycles is not None:
        if bandwidth != BANDWIDTH:
            raise InputError("bandwidth and n_cycles both set a wavelet's width. Give only one.")
        check_values("n_cycles", n_cycles, above=True)
        cycles = np.array(n_cycles, float, ndmin=1)
        if cycles.size not in (1, centres.size):
            raise InputError(
                f"n_cycles has {cycles.size} values, and needs one, or one for each of the "
                f"{centres.size} frequencies."
            )
        widths[:] = (cycles / np.pi) ** 2 / 2
        parameters = {"frequencies": centres, "n_cycles": cycles}
    pairs = list(zip(centres.tolist(), widths.tolist(), strict=True))
    sds = np.array([envelope_sd(*pair) for pair in pairs])
    if (needed := shortest * sds.max()) > (duration := axis.size / axis.rate):
        raise InputError(
            f"The wavelet at {centres[sds.argmax()]:g} Hz is {needed:.3g} s long "
            f"({shortest} SD{'s' * (shortest > 1)} of its envelope), and {what} is "
            f"{duration:.3g} s. Give more time, higher frequencies, or a smaller bandwidth or "
            "n_cycles."
        )
    if sds.min() * axis.rate < 0.5:
        raise InputError(
            f"The wavelet at {centres[sds.argmin()]:g} Hz has an SD of {sds.min():.3g} s, under "
            f"half a sample at {axis.rate:g} Hz. Give lower frequencies, or a larger bandwidth "
            "or n_cycles."
        )
    wavelets = [morlet_wavelet(centre, axis.rate, width, as_mne=True) for centre, width in pairs]
    # Sampling puts a cosine's negative frequency at rate - f, which a wavelet near it also passes.
    mirrored = np.exp(-2 * (np.pi * sds * (axis.rate - 2 * centres)) ** 2)
    if mirrored.max() > NOTABLE:
        warn(
            f"The wavelet at {centres[mirrored.argmax()]:g} Hz reaches past half the sampling rate "
            f"of {axis.rate:g} Hz, so its amplitudes are off by up to {mirrored.max():.0%}. Give "
            "lower frequencies, or a larger bandwidth or n_cycles."
        )
    return Bank(centres, sds * axis.rate, wavelets, parameters)


def bridged(signals: Floats, demean: bool) -> tuple[Floats, Booleans]:
    """Return (..., time) in float64 with gaps at each signal's mean, and where the gaps are."""
    values = signals.astype(np.float64)
    missing = ~np.isfinite(values)
    if demean or missing.any():
        values[missing] = 0
        mean = values.sum(-1, keepdims=True) / np.maximum((~missing).sum(-1, keepdims=True), 1)
        values = np.where(missing, mean, values) - (mean if demean else 0)
    return values, missing


def varies(signals: Floats) -> Booleans:
    """Say which of (..., time) are not flat. The phase of a flat one would be rounding error."""
    finite = np.where(np.isfinite(signals), signals, np.nan)
    result: Booleans = np.fmax.reduce(finite, axis=-1) > np.fmin.reduce(finite, axis=-1)
    return result


def squared(coefficients: Array) -> Floats:
    """Return power."""
    power: Floats = coefficients.real**2 + coefficients.imag**2
    return power


def decibels(power: Floats) -> Floats:
    """Return 10 log10, and NaN for no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def phasors(coefficients: Array) -> Array:
    """Return exp(i phase), and NaN for no power."""
    size = np.abs(coefficients)
    unit: Array = coefficients * (1 / np.where(size > 0, size, np.nan))
    return unit


class Transform:
    """Convolves signals of `size` samples with a bank, at every `decimate`-th sample."""

    def __init__(self, bank: Bank, size: int, decimate: int, demean: bool) -> None:
        """Work out the wavelets' spectra."""
        from scipy.fft import fft, next_fast_len

        self.bank, self.demean, self.size = bank, demean, size
        self.step = min(decimate, size)
        self.n_out = math.ceil(size / self.step)
        half = min(int(bank.halves.max()), size - 1)
        # The lead and the bins count kept samples.
        self.lead = math.ceil(half / self.step)
        piece = max(math.ceil(_PIECE / self.step), 6 * self.lead)
        whole = self.n_out + self.lead <= piece
        self.bins = next_fast_len(self.n_out + self.lead if whole else piece)
        # A whole signal wraps around into its own leading zeros, and so needs none after it.
        self.stride = self.n_out if whole else self.bins - 2 * self.lead
        centred = np.zeros((self.bins * self.step, len(bank.wavelets)), complex)
        np.add.at(centred, np.arange(-half, half + 1), bank.stacked(half))
        spectra = fft(centred, axis=0).reshape(self.step, self.bins, -1) / self.step
        self.spectra = np.ascontiguousarray(spectra.transpose(1, 0, 2))
        self.sums = np.array([wavelet.sum() for wavelet in bank.wavelets])

    def __call__(self, signals: Floats) -> Array:
        """Turn (signal, time) into complex128 (time, signal, frequency)."""
        values, missing = bridged(signals, self.demean)
        # A cut wavelet lets a millionth of the mean through, which a large offset would make felt.
        leak = values.mean(axis=1, keepdims=True) * self.sums
        pieces = [self._piece(values, leak, first) for first in range(0, self.n_out, self.stride)]
        coefficients = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        for row in np.flatnonzero(missing.any(axis=1)):
            near = self.bank.near_gap(missing[row], np.arange(0, self.size, self.step))
            coefficients[:, row][near] = complex(np.nan, np.nan)
        return coefficients

    def batches(self, signals: Floats) -> Iterator[Array]:
        """Transform a few of (signal, time) at a time."""
        count = max(1, _BATCH // (self.n_out * len(self.bank.wavelets)))
        for first in range(0, len(signals), count):
            yield self(signals[first : first + count])

    def _piece(self, values: Floats, leak: Array, first: int) -> Array:
        from scipy.fft import fft, ifft

        stop_if_cancelled()
        start, length = (first - self.lead) * self.step, self.bins * self.step
        part = values[:, max(start, 0) : start + length]
        padded = np.zeros((len(values), length))
        padded[:, max(-start, 0) :][:, : part.shape[1]] = part
        parts = fft(padded).reshape(len(values), self.step, self.bins).transpose(2, 0, 1)
        parts = np.ascontiguousarray(parts)
        folded = parts * self.spectra if self.step == 1 else parts @ self.spectra
        folded[0] -= self.bins * leak
        kept: Array = ifft(folded, axis=0, overwrite_x=True)
        return kept[self.lead : self.lead + min(self.stride, self.n_out - first)]


class TrialMean:
    """The running mean over trials of batches (time, trial, frequency), without their NaNs."""

    def __init__(self, transform: Transform) -> None:
        """Start with no trials."""
        shape = (transform.n_out, len(transform.bank.wavelets))
        self.total: Array = np.zeros(shape)
        self.count = np.zeros(shape, int)

    def add(self, batch: Array) -> None:
        """Count a batch in."""
        total = batch.sum(axis=1)
        if np.isnan(total).any():
            total = np.nansum(batch, axis=1)
            self.count -= np.isnan(batch).sum(axis=1)
        self.total = self.total + total
        self.count += batch.shape[1]

    def mean(self, fewest: int = 1) -> Array:
        """Return (time, frequency), with NaN where there were too few trials."""
        mean: Array = self.total * (1 / np.where(self.count >= fewest, self.count, np.nan))
        return mean


def recorded_mean(values: Floats) -> Floats:
    """Average over the first axis without NaNs, and without a warning if all are."""
    count = (~np.isnan(values)).sum(axis=0)
    mean: Floats = np.nansum(values, axis=0) / np.where(count, count, np.nan)
    return mean
