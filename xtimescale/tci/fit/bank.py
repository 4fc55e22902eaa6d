"""The predictions of every window on a grid, held compactly.

A delay only shifts a prediction along the lags. So one curve per shape, width and boundary
strength, on lags that reach back by the longest delay, serves all delays. Laid out as (lag,
duration) and flattened, the prediction for any delay is a contiguous slice of that curve.
"""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.measurement import Measurement
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.filtered_overlaps import FilteredOverlaps
from xtimescale.tci.fit.grid import Grid
from xtimescale.tci.fit.interleaved_overlaps import InterleavedOverlaps, Surroundings

if TYPE_CHECKING:
    from xtimescale.tci.fit.overlap_kernel import Overlaps

# The ranks at the anchors, of the linear term and of the quadratic one, and the number of widths
# from one anchor to the next, set the balance between screening and exact checks. They cannot
# change the optimum.
_ROUGH_RANK, _RANK, _SQUARE_RANK, _ANCHOR_STEP = 56, 96, 208, 8
# Sums in float32 are off by far less than this share of the sum of their terms' sizes.
ROUNDING = 1e-5
# The fewest lags that are transformed at a time.
_LEAST_BLOCK = 64
_building = threading.Lock()


@dataclass(frozen=True)
class Model:
    """Everything that the predictions depend on. Tasks carry this, and build the banks."""

    grid: Grid
    lags: TimeAxis
    durations: tuple[float, ...]
    crossfade: float
    measurement: Measurement | None = None
    surroundings: Surroundings | None = None

    def delay_groups(self) -> list[tuple[Integers, Integers]]:
        """Group the delays that are whole lags apart: their indices, and lags short of the last."""
        in_lags = np.array(self.grid.delays) * self.lags.rate
        phase = np.round(np.round(in_lags, 7) % 1, 7)
        groups = [np.flatnonzero(phase == value) for value in np.unique(phase)]
        return [(at, np.rint(in_lags[at[-1]] - in_lags[at]).astype(np.intp)) for at in groups]

    def bank_bytes(self) -> float:
        """Return the memory that the banks take."""
        n_lags = sum(self.lags.size + int(shifts[0]) for _, shifts in self.delay_groups())
        return 4.0 * math.prod(self.grid.shape[1:]) * n_lags * len(self.durations)

    def overlaps(self, lags: Floats) -> "Overlaps | FilteredOverlaps | InterleavedOverlaps":
        """Return what predicts the fractions at `lags` after a window's start."""
        from xtimescale.tci.fit.overlap_kernel import Overlaps

        if self.surroundings is not None:
            return InterleavedOverlaps(
                lags, self.durations, self.crossfade, self.measurement, self.surroundings
            )
        durations = np.array(self.durations)
        if self.measurement is None:
            return Overlaps(lags, durations, self.crossfade)
        return FilteredOverlaps(lags, durations, self.crossfade, self.measurement)

    def fraction(self, delay: float, shape: float, width: float, strength: float) -> Floats:
        """Predict the context-invariant fraction (lag, duration) for one window."""
        overlaps = self.overlaps(self.lags.values - delay)
        fraction: Floats = overlaps.fractions(width, shape, np.array([strength]))[0]
        return fraction


class Anchors:
    """The windows at every few widths, between which the others are interpolated.

    Attributes
    ----------
    windows : (anchor,)
    """

    def __init__(self, grid: Grid) -> None:
        index = np.arange(math.prod(grid.shape[1:])).reshape(grid.shape[1:])
        widths = np.arange(len(grid.widths))
        below = widths - widths % _ANCHOR_STEP
        above = np.minimum(below + _ANCHOR_STEP, widths[-1])
        share = (widths - below) / np.maximum(above - below, 1)
        self.windows = np.union1d(index[:, below], index[:, above])
        self._below = np.searchsorted(self.windows, index[:, below].ravel())
        self._above = np.searchsorted(self.windows, index[:, above].ravel())
        self._share = np.broadcast_to(share[:, np.newaxis], index.shape).astype("f4").ravel()

    def interpolate(self, values: Floats) -> Floats:
        """Turn `values` (..., anchor) into (..., window)."""
        below, above = values.take(self._below, axis=-1), values.take(self._above, axis=-1)
        between: Floats = below + self._share * (above - below)
        return between


class Summary(NamedTuple):
    """`scores.T @ basis` approximates some curves (window, extended lag * duration).

    `residual` (duration, window) is the length of what that misses, plus an allowance for float32
    rounding.
    """

    basis: Floats
    scores: Floats
    residual: Floats


class Squares(NamedTuple):
    """The approximate quadratic term of a loss, for its `coefficients` (lag * duration,).

    `sums` is (window, delay) and `anchored` (delay, anchor). `bounds` (window,) limits the error,
    and `sag` (window,) how far the sums lie below those interpolated between the anchors.
    """

    coefficients: Floats
    sums: Floats
    anchored: Floats
    bounds: Floats
    sag: Floats


class Bank:
    """The predictions for delays that are whole lags apart, and a low-rank summary of them.

    Attributes
    ----------
    delay_index, offsets : (delay,)
        Each delay's position on the grid, and where its slice of a curve starts.
    curves : (window, extended lag * duration)
    spans : (window, 2)
        The start and stop of the part of each curve that is above 0.
    linear, squares
        Summaries of the curves and of their squares.
    window_scores : (window, rank)
        The scores of `linear`, laid out to be gathered by window.
    anchors
    anchor_scores : (rough rank, anchor)
    bends : (rank, window)
        How far the scores are from those interpolated between `anchor_scores`, with such an
        allowance.
    """

    def __init__(self, model: Model, delay_index: Integers, shifts: Integers) -> None:
        grid, durations = model.grid, np.array(model.durations)
        steps = np.arange(model.lags.size + shifts[0]) / model.lags.rate
        lags = model.lags.start - grid.delays[delay_index[-1]] + steps
        overlaps = model.overlaps(lags)
        strengths = np.array(grid.boundary_strengths)
        curves = np.empty(
            (math.prod(grid.shape[1:3]), strengths.size, lags.size, durations.size), "f4"
        )
        for out, (shape, width) in zip(
            curves, product(grid.window_shapes, grid.widths), strict=True
        ):
            stop_if_cancelled()
            out[:] = overlaps.fractions(width, shape, strengths)
            # Products of numbers this small become subnormal, which slows a processor badly.
            out[out < 1e-12] = 0

        self.delay_index = delay_index
        self.offsets = shifts * durations.size
        self.curves = curves.reshape(-1, lags.size * durations.size)
        self.spans = _spans(self.curves > 0)
        emphasis = np.tile(np.sqrt(durations[0] / durations), lags.size).astype("f4")
        basis = _basis(self.curves, emphasis)
        self.linear = _summary(self.curves, 1, basis[:_RANK], emphasis, durations.size)
        self.squares = _summary(self.curves, 2, basis, emphasis, durations.size)
        self.window_scores = self.linear.scores.T.copy()
        self._latest: Squares | None = None
        self.anchors = Anchors(grid)
        anchored = self.linear.scores[:, self.anchors.windows]
        anchored[_ROUGH_RANK:] = 0
        self.anchor_scores = anchored[:_ROUGH_RANK]
        self.bends = np.abs(self.linear.scores - self.anchors.interpolate(anchored))
        self.bends += ROUNDING * self.anchors.interpolate(np.abs(anchored))
        self._transform_basis(model.lags.size, durations.size, shifts)

    def project(self, curves: Floats) -> Floats:
        """Multiply float32 `curves` (curve, lag, duration) with each delay's slice of the basis.

        That is a cross-correlation along the lags. Blocks of lags are added up as spectra, and a
        matrix brings back the few shifts that are needed. Returns (curve, delay, rank).
        """
        from scipy.fft import rfft

        n_curves, n_lags, n_durations = curves.shape
        n_blocks = -(-n_lags // self._block)
        blocks = np.zeros((self._n_fft, n_blocks, n_durations, n_curves), np.float32)
        for number in range(n_blocks):
            part = curves[:, number * self._block : (number + 1) * self._block]
            blocks[: part.shape[1], number] = part.transpose(1, 2, 0)
        spectra = rfft(blocks, axis=0).reshape(-1, n_blocks * n_durations, n_curves)
        parts = np.hstack([spectra.real, spectra.imag]).swapaxes(1, 2)
        products = (parts[:, np.newaxis] @ self._spectra).reshape(2 * len(parts), -1)
        shifted: Floats = (self._inverse @ products).reshape(len(self._inverse), n_curves, -1)
        return shifted.transpose(1, 0, 2)

    def quadratic_term(self, coefficients: Floats) -> Squares:
        """Approximate it, or return the latest, which all the units of a noise-free model share."""
        latest = self._latest
        if latest is None or not np.array_equal(latest.coefficients, coefficients):
            basis, scores, residual = self.squares
            sums = self.shifted(coefficients, np.float32) @ basis.T @ scores
            lengths = np.linalg.norm(coefficients.reshape(-1, len(residual)), axis=0)
            anchored = sums.take(self.anchors.windows, axis=1)
            sag = (self.anchors.interpolate(anchored) - sums).max(axis=0)
            latest = Squares(coefficients, sums.T.copy(), anchored, lengths @ residual, sag)
            self._latest = latest
        return latest

    def shifted(self, coefficients: Floats, dtype: type[np.floating]) -> Floats:
        """Lay `coefficients` (lag * duration,) over each delay's slice of a curve."""
        shifted = np.zeros((self.offsets.size, self.curves.shape[1]), dtype)
        for row, offset in zip(shifted, self.offsets, strict=True):
            row[offset : offset + coefficients.size] = coefficients
        return shifted

    def _transform_basis(self, n_lags: int, n_durations: int, shifts: Integers) -> None:
        """Keep the spectra of all that each block can meet, as real matrices.

        They are (frequency, 2, 2 * block * duration, rank), and take a block's real and imaginary
        parts to those of its conjugate times the basis.
        """
        from scipy.fft import next_fast_len, rfft

        reach = int(shifts[0])
        self._block = math.ceil(n_lags / max(n_lags // max(reach, _LEAST_BLOCK), 1))
        self._n_fft = size = next_fast_len(self._block + reach, real=True)
        basis = self.linear.basis
        by_lag = basis.reshape(len(basis), -1, n_durations).transpose(1, 2, 0)
        starts = range(0, n_lags, self._block)
        parts = (by_lag[start : start + self._block + reach] for start in starts)
        spectra = np.hstack([rfft(part, size, axis=0) for part in parts])
        real, imaginary = spectra.real, spectra.imag
        self._spectra = np.stack([np.hstack([real, imaginary]), np.hstack([imaginary, -real])], 1)
        bins = np.arange(len(spectra))
        waves = np.exp(-2j * np.pi * np.outer(shifts, bins) / size) / size
        waves[:, (bins > 0) & (2 * bins < size)] *= 2
        self._inverse = waves.view(np.float64).astype(np.float32)


def _basis(curves: Floats, emphasis: Floats) -> Floats:
    """Return orthonormal rows, best first, that span the curves and their squares with `emphasis`.

    That favours the short durations, as the loss does.
    """
    some = curves[:: 1 + len(curves) // (6 * _SQUARE_RANK)]
    some = np.vstack([some * emphasis, some * some * (emphasis / 4)])
    rank = min(_SQUARE_RANK, *some.shape)
    mixture = np.random.default_rng(0).standard_normal((some.shape[1], rank), "f4")
    basis: Floats = np.linalg.svd(some.T @ np.linalg.qr(some @ mixture)[0], full_matrices=False)[0]
    return np.ascontiguousarray(basis.T)


def _summary(
    curves: Floats, power: int, orthonormal: Floats, emphasis: Floats, n_durations: int
) -> Summary:
    """Summarise a power of the curves."""
    by_duration = np.tile(np.eye(n_durations, dtype="f4"), curves.shape[1] // n_durations)
    basis, dual = orthonormal / emphasis, orthonormal * emphasis
    scores, missed = [], []
    for first in range(0, len(curves), 128):
        values = curves[first : first + 128] ** power
        scores.append(dual @ values.T)
        values -= scores[-1].T @ basis
        missed.append(by_duration @ np.square(values, out=values).T)
    rounding = ROUNDING * (np.sqrt(by_duration @ basis.T**2) @ np.abs(np.hstack(scores)))
    return Summary(basis, np.hstack(scores), 1.001 * np.sqrt(np.hstack(missed)) + rounding)


def _spans(marked: Booleans) -> Integers:
    """Return the start and stop (row, 2) of what is marked. A row without marks is taken whole."""
    return np.column_stack(
        [marked.argmax(axis=1), marked.shape[1] - marked[:, ::-1].argmax(axis=1)]
    )


def banks_of(model: Model) -> list[Bank]:
    """Return the banks of a model. The latest models' stay in memory, for all threads to share."""
    with _building:
        return _build(model)


# The lazy fits of several conditions take turns, each with a model of its own.
@lru_cache(maxsize=3)
def _build(model: Model) -> list[Bank]:
    return [Bank(model, at, shifts) for at, shifts in model.delay_groups()]
