"""The design matrix and its Gram matrix as operators, for inputs too wide to form either.

Only the transforms of the input's blocks are kept, which take about as much room as the input.
Columns run as (lag, feature).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.products import Blocks, LaggedProducts
from xtimescale.trf.lagging.runs import Runs


class ImplicitGram:
    """What `Gram` gives for some `rows`, with the matrix left as an operator.

    Attributes
    ----------
    spectra : (frequency, 2 * block, feature)
        Of the input in units of `unit`, so that single precision holds them. Each block's real
        part is followed by its imaginary one.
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
        self.spectra = np.empty((blocks.size // 2 + 1, 2 * ends[-1], n_features), precision)
        marks = np.zeros(ends[-1] * blocks.hop, bool)
        self.products, sums = np.zeros((n_features, n_features)), LaggedProducts(inputs, lags, 1)
        for (trial, start, stop, wanted), first, last in zip(spans, ends, ends[1:], strict=False):
            found, own = blocks.spectra(trial, start, stop), self.spectra[:, 2 * first : 2 * last]
            own[:, ::2], own[:, 1::2] = found.real / unit, found.imag / unit
            marks[first * blocks.hop :][: stop - start] = wanted
            window = inputs.window(trial, start - lag, stop - lag)[wanted]
            self.products += window.T @ window
            sums.add(trial, start, wanted[:, None].astype(np.float64))
        self.wanted: Booleans = marks.reshape(-1, blocks.hop).T
        self.sums = sums.result().ravel()

    def in_precision(self, dtype: np.dtype[Any]) -> "ImplicitGram":
        """Return that of the same rows, with spectra of some type."""
        if dtype == self.spectra.dtype:
            return self
        return ImplicitGram(self.inputs, self.lags, self.rows, self.unit, dtype.type)

    def matrix(self) -> "Operator":
        """Return the operator of these rows."""
        return Operator((self,))


@dataclass(frozen=True, eq=False)
class Operator:
    """The Gram matrix of the rows of some `parts`. Whole parts can be added and taken away.

    If `exact`, it multiplies in double precision, for which it may transform the input again.
    """

    parts: Sequence[ImplicitGram]
    exact: bool = False

    def __add__(self, other: "Operator") -> "Operator":
        return Operator((*self.parts, *other.parts))

    def __sub__(self, other: "Operator") -> "Operator":
        return Operator(tuple(part for part in self.parts if part not in other.parts))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision in which it works."""
        return np.dtype(np.float64 if self.exact else self.parts[0].spectra.dtype)

    @property
    def unit(self) -> float:
        """The value of the input that counts as 1 in a `Design`."""
        return self.parts[0].unit

    def feature_products(self) -> Floats:
        """Return the block (feature, feature) at the lag nearest to 0."""
        products: Floats = np.sum([part.products for part in self.parts], axis=0)
        return products

    def diagonal(self) -> Floats:
        """Return the columns' sums of squares, taking all lags to have those of one."""
        squares = np.sum([part.products.diagonal() for part in self.parts], axis=0)
        return np.tile(squares, len(self.parts[0].lags))

    def _filtered(self, weights: Floats) -> Iterator[tuple["Design", Array, Floats]]:
        """Yield each part's design, its product with `weights` of any size, and their scale."""
        sizes = np.abs(weights).max(axis=1, keepdims=True).clip(1e-300)
        scaled = (weights / sizes).astype(self.dtype)
        for part in self.parts:
            stop_if_cancelled()
            design = Design([part.in_precision(self.dtype)])
            yield design, design.forward(scaled), sizes * self.unit

    def times(self, weights: Floats) -> Floats:
        """Multiply rows (channel, column) by the matrix."""
        product = np.zeros(weights.shape)
        for design, samples, scale in self._filtered(weights):
            product += design.backward(samples) * (scale * self.unit)
        return product

    def quadratic_forms(self, weights: Floats) -> Floats:
        """Return `row @ matrix @ row` for each row (channel, column)."""
        forms = np.zeros(len(weights))
        for _, samples, scale in self._filtered(weights):
            forms += np.square(samples, dtype=np.float64).sum(axis=(0, 1)) * scale[:, 0] ** 2
        return forms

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
            stop_if_cancelled()
            summed += products[shift : shift + size, shift : shift + size]
        rows = np.concatenate(places)
        return summed[np.ix_(rows, rows)]


class Mixture(Protocol):
    """Kernels of some `features` that are products of `shapes` and `axes`."""

    @property
    def features(self) -> Integers:
        """Their places."""

    @property
    def shapes(self) -> Floats:
        """(lag, shape)."""

    @property
    def axes(self) -> Floats | None:
        """(feature, axis), or None for the features themselves."""


class Design:
    """The design matrix of some parts' rows, in units of their `unit`.

    Its columns are those of `mixtures`, each as (shape, axis), or by default (lag, feature).
    Complex products are taken as real ones, so that the weights can stay real.
    """

    def __init__(self, parts: Sequence[ImplicitGram], mixtures: Sequence[Mixture] = ()) -> None:
        self.blocks, dtype = parts[0].blocks, parts[0].spectra.dtype
        size, lags = self.blocks.size, self.blocks.lags
        self.wanted = np.hstack([part.wanted for part in parts])
        turns = 2 * np.pi * np.outer(np.arange(size // 2 + 1), lags - lags[-1]) / size
        waves = np.stack([np.cos(turns), -np.sin(turns)], axis=1).reshape(-1, len(lags))
        self._waves = [(waves @ own.shapes).astype(dtype) for own in mixtures] or [
            waves.astype(dtype)
        ]
        self._twins = (np.r_[1, np.full(size // 2 - 1, 2), 1] / size).astype(dtype)[:, None, None]
        widths = [len(own.features) if own.axes is None else own.axes.shape[1] for own in mixtures]
        self._ends = np.cumsum([0, *(widths or [parts[0].inputs.n_features])])
        if mixtures:
            self._spectra = self._mixed(parts, mixtures)
        else:
            each = [part.spectra for part in parts]
            self._spectra = np.concatenate(each, axis=1) if len(each) > 1 else each[0]

    def _mixed(self, parts: Sequence[ImplicitGram], mixtures: Sequence[Mixture]) -> Array:
        shape = len(self._twins), 2 * self.wanted.shape[1], self._ends[-1]
        spectra = np.empty(shape, self._twins.dtype)
        for own, (first, last) in zip(mixtures, pairwise(self._ends), strict=True):
            axes = None if own.axes is None else own.axes.astype(spectra.dtype)
            for frequency, mixed in enumerate(spectra):
                given = np.concatenate([part.spectra[frequency] for part in parts])[:, own.features]
                mixed[:, first:last] = given if axes is None else given @ axes
        return spectra

    def forward(self, weights: Array) -> Array:
        """Filter by `weights` (channel, column), to (sample, block, channel) that is 0 off rows."""
        from scipy.fft import irfft

        n, count, pieces, used = len(weights), len(self._twins), [], 0
        for waves, width in zip(self._waves, np.diff(self._ends), strict=True):
            taps = weights[:, used : (used := used + waves.shape[1] * width)].T
            pieces.append((waves @ taps.reshape(waves.shape[1], -1)).reshape(count, 2, width, n))
        gains = np.concatenate(pieces, axis=2) if len(pieces) > 1 else pieces[0]
        four = (self._spectra[:, None] @ gains).reshape(count, 2, -1, 2, n)
        real, imaginary = four[:, 0, :, 0] - four[:, 1, :, 1], four[:, 0, :, 1] + four[:, 1, :, 0]
        filtered = irfft(real + 1j * imaginary, self.blocks.size, axis=0)
        samples: Array = filtered[: self.blocks.hop] * self.wanted[..., None]
        return samples

    def backward(self, samples: Array) -> Array:
        """Multiply by the transpose of `forward`."""
        from scipy.fft import rfft

        n, count = samples.shape[-1], len(self._twins)
        spectra = rfft(samples, self.blocks.size, axis=0) * self._twins
        four = np.empty((count, 2, spectra.shape[1], 2, n), self._twins.dtype)
        four[:, 0, :, 0], four[:, 1, :, 1] = spectra.real, -spectra.real
        four[:, 0, :, 1] = four[:, 1, :, 0] = spectra.imag
        gains = self._spectra.mT[:, None] @ four.reshape(count, 2, -1, n)
        pieces = [
            (waves.T @ gains[:, :, first:last].reshape(2 * count, -1)).reshape(-1, n).T
            for waves, (first, last) in zip(self._waves, pairwise(self._ends), strict=True)
        ]
        return np.ascontiguousarray(np.hstack(pieces))

    def lagged_products(self) -> list[Floats]:
        """Return roughly the Gram matrix's blocks (axis, shape, shape), for each mixture."""
        power = np.einsum("kba,kba->ak", self._spectra, self._spectra).astype(np.float64)
        rows = self.wanted.sum() / (self.wanted.shape[1] * self.blocks.size)
        power = np.repeat(power * self._twins.ravel() * rows, 2, axis=1)
        return [
            np.tensordot(power[first:last], waves[:, :, None] * waves[:, None], 1)
            for waves, (first, last) in zip(self._waves, pairwise(self._ends), strict=True)
        ]
