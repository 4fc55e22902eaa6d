"""The design matrix and its Gram matrix as operators, for inputs too wide to form either.

Only the transforms of the input's blocks are kept, which take about as much room as the input.
Columns run as (lag, feature).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.products import Blocks, LaggedProducts
from xtimescale.trf.lagging.runs import Runs

# So many blocks show the spectrum of a feature well enough to speed up a solver.
_SAMPLED_BLOCKS = 48


class ImplicitGram:
    """What `Gram` gives for some `rows`, with the matrix left as an operator.

    Attributes
    ----------
    spectra : (frequency, block, feature)
        Of the input in units of `unit`, so that single precision holds them.
    wanted : (sample, block)
        Which samples of each block are rows.
    products : (feature, feature)
        The block of the Gram matrix at the lag nearest to 0.
    """

    def __init__(
        self, inputs: Inputs, lags: Integers, rows: Runs, unit: float, precision: type[Any]
    ) -> None:
        self.inputs, self.lags, self.rows, self.unit = inputs, lags, rows, unit
        self.count, self.blocks = runs.count(rows), Blocks(inputs, lags, fitted_to_trials=True)
        blocks, n_features, lag = self.blocks, inputs.n_features, lags[np.abs(lags).argmin()]
        spans = list(inputs.spans(rows, blocks.span))
        ends = np.cumsum([0, *(-(-(stop - start) // blocks.hop) for _, start, stop, _ in spans)])
        kind = np.result_type(precision, np.complex64)
        self.spectra = np.empty((blocks.size // 2 + 1, ends[-1], n_features), kind)
        marks = np.zeros(ends[-1] * blocks.hop, bool)
        self.products, sums = np.zeros((n_features, n_features)), LaggedProducts(inputs, lags, 1)
        for (trial, start, stop, wanted), first, last in zip(spans, ends, ends[1:], strict=False):
            self.spectra[:, first:last] = blocks.spectra(trial, start, stop) / unit
            marks[first * blocks.hop :][: stop - start] = wanted
            window = inputs.window(trial, start - lag, stop - lag)[wanted]
            self.products += window.T @ window
            sums.add(trial, start, wanted[:, None].astype(np.float64))
        self.wanted: Booleans = marks.reshape(-1, blocks.hop).T
        self.sums = sums.result().ravel()

    def matrix(self) -> "Operator":
        """Return the operator of these rows."""
        return Operator((self,))


@dataclass(frozen=True, eq=False)
class Operator:
    """The Gram matrix of the rows of some `parts`. Whole parts can be added and taken away."""

    parts: Sequence[ImplicitGram]

    def __add__(self, other: "Operator") -> "Operator":
        return Operator((*self.parts, *other.parts))

    def __sub__(self, other: "Operator") -> "Operator":
        return Operator(tuple(part for part in self.parts if part not in other.parts))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision in which it works."""
        return np.dtype(self.parts[0].spectra.real.dtype)

    @property
    def unit(self) -> float:
        """The value of the input that counts as 1 in `forward` and `backward`."""
        return self.parts[0].unit

    def feature_products(self) -> Floats:
        """Return the block (feature, feature) at the lag nearest to 0."""
        products: Floats = np.sum([part.products for part in self.parts], axis=0)
        return products

    def diagonal(self) -> Floats:
        """Return the columns' sums of squares, taking all lags to have those of one."""
        squares = np.sum([part.products.diagonal() for part in self.parts], axis=0)
        return np.tile(squares, len(self.parts[0].lags))

    @cached_property
    def _spectra(self) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].spectra
        return np.concatenate([part.spectra for part in self.parts], axis=1)

    @cached_property
    def wanted(self) -> Booleans:
        """Which (sample, block) are rows."""
        return np.hstack([part.wanted for part in self.parts])

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        """The transform (frequency, lag) of a kernel's taps, and what takes a spectrum back."""
        blocks = self.parts[0].blocks
        turns = np.outer(np.arange(blocks.size // 2 + 1), blocks.lags - blocks.lags[-1])
        waves = np.exp(-2j * np.pi * turns / blocks.size)
        twins = np.r_[1, np.full(blocks.size // 2 - 1, 2), 1] / blocks.size
        kind = self._spectra.dtype
        return waves.astype(kind), (waves.T * twins).astype(kind)

    def forward(self, weights: Array) -> Array:
        """Filter by `weights` (channel, column), to (sample, block, channel) that is 0 off rows."""
        from scipy.fft import irfft

        blocks, n = self.parts[0].blocks, len(weights)
        taps = weights.reshape(n, len(blocks.lags), -1).transpose(1, 0, 2)
        taps = taps.astype(self._spectra.dtype, order="C").reshape(len(taps), -1)
        gains = (self._waves[0] @ taps).reshape(len(self._spectra), n, -1)
        filtered = irfft(self._spectra @ gains.transpose(0, 2, 1), blocks.size, axis=0)
        samples: Array = filtered[: blocks.hop] * self.wanted[..., None]
        return samples

    def backward(self, samples: Array) -> Array:
        """Multiply by the transpose of `forward`."""
        from scipy.fft import rfft

        blocks, n = self.parts[0].blocks, samples.shape[-1]
        products = rfft(samples, blocks.size, axis=0).conj().transpose(0, 2, 1) @ self._spectra
        taps = (self._waves[1] @ products.reshape(len(products), -1)).real
        columns: Array = taps.reshape(len(taps), n, -1).transpose(1, 0, 2).reshape(n, -1)
        return columns

    def times(self, weights: Array) -> Floats:
        """Multiply rows (channel, column) of any size by the matrix."""
        sizes = np.abs(weights).max(axis=1, keepdims=True).clip(1e-300)
        product: Floats = self.backward(self.forward(weights / sizes)) * (sizes * self.unit**2)
        return product

    def lagged_products(self, features: Integers, axes: Floats) -> Floats:
        """Return roughly the blocks (axis, lag, lag) of some mixtures (feature, axis)."""
        from scipy.fft import irfft

        blocks, filled = self.parts[0].blocks, self.wanted.sum(axis=0)
        step = -(-len(filled) // _SAMPLED_BLOCKS)
        mixed = self._spectra[:, ::step][..., features] @ axes.astype(self._spectra.dtype)
        power = (mixed.real**2 + mixed.imag**2).sum(axis=1, dtype=np.float64)
        lagged = irfft(power, blocks.size, axis=0)
        squares = np.vecdot(axes.T @ self.feature_products()[np.ix_(features, features)], axes.T)
        lagged *= squares / lagged[0].clip(1e-300)
        return np.moveaxis(lagged[np.abs(blocks.lags[:, None] - blocks.lags)], -1, 0)

    def row_products(self) -> Floats:
        """Return the products (row, row) of the design matrix's rows, in the order of time.

        Two rows share a product of features at each lag, so these are summed along diagonals.
        """
        windows, places, filled = [], [], 0
        inputs, lags = self.parts[0].inputs, self.parts[0].lags
        for part in self.parts:
            for trial, start, stop, wanted in inputs.spans(part.rows, part.blocks.span):
                windows.append(inputs.window(trial, start - lags[-1], stop - lags[0]))
                places.append(filled + np.flatnonzero(wanted))
                filled += len(windows[-1])
        samples, size = np.concatenate(windows), filled - (lags[-1] - lags[0])
        products, summed = samples @ samples.T, np.zeros((size, size))
        for shift in lags[-1] - lags:
            summed += products[shift : shift + size, shift : shift + size]
        rows = np.concatenate(places)
        return summed[np.ix_(rows, rows)]
