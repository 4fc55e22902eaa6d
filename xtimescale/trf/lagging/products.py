"""Multiplying by the design matrix, and by its transpose, block by block in the frequency domain.

Each block of a target is padded to the length of the stretch of input that it looks back at. Their
circular correlation is then the linear one, exactly.
"""

import math
from collections import defaultdict
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.execution.threads import run_in_threads, serial_blas
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.runs import Runs

# Up to this many lags, a matrix product for each is quicker than the transforms.
_FEW_LAGS = 12
_SPAN_SAMPLES = 2**13
# A transform is at least this many times as long as the lags, which it spends on overlap.
_STRETCH = 6
_CHANNELS_AT_ONCE = 256


class Blocks:
    """How samples are cut up for the transforms, for some sorted lags."""

    def __init__(self, inputs: Inputs, lags: Integers, *, fitted_to_trials: bool = False) -> None:
        self.inputs, self.lags = inputs, lags
        reach = int(lags[-1] - lags[0])
        self.size = 1 << max(6, (_STRETCH * reach).bit_length())
        if fitted_to_trials:
            self.size = min(self.size, -(-(inputs.stride + reach) // 16) * 16)
        self.hop = self.size - reach
        self.span = self.hop * max(1, _SPAN_SAMPLES // self.size)

    def spectra(self, trial: int, start: int, stop: int) -> Array:
        """Transform what each block of a span looks back at, to (frequency, block, feature)."""
        from scipy.fft import rfft

        end = start + -(-(stop - start) // self.hop) * self.hop
        window = self.inputs.window(trial, start - self.lags[-1], end - self.lags[0])
        stretches = sliding_window_view(window, self.size, axis=0)[:: self.hop]
        spectra: Array = rfft(stretches.transpose(2, 0, 1), axis=0)
        return spectra


class LaggedProducts(Blocks):
    """Sums of `target[t] * input[t - lag]` over the spans that are added.

    Its work arrays are kept from span to span, as fresh memory costs as much as the transforms.
    """

    def __init__(self, inputs: Inputs, lags: Integers, n_targets: int) -> None:
        super().__init__(inputs, lags)
        self._direct = len(lags) <= _FEW_LAGS
        length, dtype = (len(lags), float) if self._direct else (self.size // 2 + 1, complex)
        self._sums = np.zeros((length, inputs.n_features, n_targets), dtype)
        self._term = np.empty_like(self._sums)
        self._reserve(0)

    def _reserve(self, n_blocks: int) -> None:
        n = self._sums.shape[-1]
        # Rows whose length is a power of two would compete for the same lines of the cache.
        self._padded = np.zeros((n_blocks, self.size, n + 2))[..., :n]
        self._spectra = np.empty((n_blocks, self.size // 2 + 1, n + 1), complex)[..., :n]

    def add(self, trial: int, start: int, targets: Floats) -> None:
        """Add `targets` (time, target), which begin at `start`."""
        n = len(targets)
        if self._direct:
            window = self.inputs.window(trial, start - self.lags[-1], start + n - self.lags[0])
            for sums, shift in zip(self._sums, self.lags[-1] - self.lags, strict=True):
                sums += window[shift : shift + n].T @ targets
            return
        inputs = self.spectra(trial, start, start + n)
        if len(self._padded) < (n_blocks := inputs.shape[1]):
            self._reserve(n_blocks)
        padded, spectra = self._padded[:n_blocks], self._spectra[:n_blocks]
        padded[-1] = 0
        for block, first in zip(padded, range(0, n, self.hop), strict=True):
            block[: min(self.hop, n - first)] = targets[first : first + self.hop]
        np.fft.rfft(padded, axis=1, out=spectra)
        np.conjugate(inputs, out=inputs)
        self._sums += np.matmul(inputs.mT, spectra.transpose(1, 0, 2), out=self._term)

    def result(self) -> Floats:
        """Return the sums as (lag, feature, target), and begin again from 0."""
        if self._direct:
            sums: Floats = self._sums.copy()
        else:
            spectra = self._sums.transpose(1, 2, 0)
            room = self._term.view(np.float64).reshape(*spectra.shape[:2], self.size + 2)
            circular = np.fft.irfft(spectra, self.size, out=room[..., : self.size])
            sums = circular.transpose(2, 0, 1)[self.lags - self.lags[-1]]
        self._sums[:] = 0
        return sums


def filter_block(
    data: Array,
    kernel: Floats,
    intercept: Floats,
    *,
    lags: Integers,
    drop_edges: bool,
    precision: np.dtype[Any],
    threads: bool,
) -> Floats:
    """Filter (..., time, feature) by (..., lag, feature), whose leading axes broadcast.

    A feature that is NaN at every lag, or a lag at every feature, is no part of that kernel.
    """
    shape = np.broadcast_shapes(data.shape[:-2], kernel.shape[:-2])
    data = data[(None,) * (len(shape) + 2 - data.ndim)]
    kernel = np.broadcast_to(kernel, shape + kernel.shape[-2:])
    intercept, order = np.broadcast_to(intercept, shape), np.argsort(lags)
    result = np.full((math.prod(shape), data.shape[-2]), np.nan, precision)
    numbers = np.arange(len(result)).reshape(shape)

    def apply(index: tuple[int, ...]) -> None:
        where = tuple(i if n > 1 else slice(None) for i, n in zip(index, data.shape, strict=False))
        weights = kernel[where].reshape(-1, *kernel.shape[-2:])[:, order]
        offsets, channels = intercept[where].ravel(), numbers[where].ravel()
        known = ~np.isnan(weights)
        alike = defaultdict(list)
        for channel in np.flatnonzero(known.any(axis=(1, 2))):
            alike[known[channel].tobytes()].append(channel)
        for group in alike.values():
            taps, used = (np.asarray(known[group[0]].any(axis=axis)) for axis in (1, 0))
            own, inputs = lags[order][taps], Inputs(data[index][None], used, np.zeros(len(used)))
            rows = inputs.rows(own, drop_edges=drop_edges)
            for first in range(0, len(group), _CHANNELS_AT_ONCE):
                some = group[first : first + _CHANNELS_AT_ONCE]
                out = np.full((1, data.shape[-2], len(some)), np.nan)
                convolve(
                    inputs, own, weights[some][:, taps][..., used].transpose(1, 2, 0), rows, out
                )
                result[channels[some]] = (out[0] + offsets[some]).T

    jobs = [partial(apply, index) for index in np.ndindex(data.shape[:-2])]
    with nullcontext() if threads else serial_blas():
        run_in_threads(jobs, "predict")
    return result.reshape(*shape, data.shape[-2])


def convolve(inputs: Inputs, lags: Integers, kernels: Floats, rows: Runs, out: Array) -> None:
    """Filter by `kernels` (lag, feature, target), into `rows` of `out` (trial, time, target)."""
    from scipy.fft import irfft, rfft

    blocks = Blocks(inputs, lags)
    taps = np.zeros((blocks.size, *kernels.shape[1:]))
    taps[lags - lags[-1]] = kernels
    gains = rfft(taps, axis=0)
    for trial, start, stop, wanted in inputs.spans(rows, blocks.span):
        filtered = irfft(blocks.spectra(trial, start, stop) @ gains, blocks.size, axis=0)
        joined = filtered[: blocks.hop].transpose(1, 0, 2).reshape(-1, kernels.shape[-1])
        np.copyto(out[trial, start:stop], joined[: stop - start], where=wanted[:, None])
