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
from typing import TYPE_CHECKING

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.measurement import Measurement
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.filtered_overlaps import FilteredOverlaps
from xtimescale.tci.fit.grid import Grid
from xtimescale.tci.fit.interleaved_overlaps import InterleavedOverlaps, Surroundings

if TYPE_CHECKING:
    from xtimescale.tci.fit.overlap_kernel import Overlaps

# The rank, and the number of widths from one anchor to the next, set the balance between screening
# and exact checks. They cannot change the optimum.
_RANK, _ANCHOR_STEP = 72, 6
# Screening takes the squares of smaller predictions for 0.
FAINT = 1e-3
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


class Bank:
    """The predictions for delays that are whole lags apart, and a low-rank summary of them.

    Attributes
    ----------
    delay_index, offsets : (delay,)
        Each delay's position on the grid, and where its slice of a curve starts.
    curves : (window, extended lag * duration)
    spans, strong_spans : (window, 2)
        The start and stop of the part of each curve that is above 0, and above `FAINT`.
    scores : (rank, window)
    basis : (rank, extended lag * duration)
        `scores.T @ basis` approximates `curves`.
    residual : (duration, window)
        The length of what the approximation misses, plus an allowance for float32 rounding.
    anchors
    bends : (rank, window)
        How far the scores are from those interpolated between the anchors, with such an allowance.
    latest_squares
        The coefficients of the search's latest quadratic term, its sums (delay, window), and the
        most that these lie below the interpolated ones (window,).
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
            out[:] = overlaps.fractions(width, shape, strengths)
            # Products of numbers this small become subnormal, which slows a processor badly.
            out[out < 1e-12] = 0

        self.delay_index = delay_index
        self.offsets = shifts * durations.size
        self.curves = curves.reshape(-1, lags.size * durations.size)
        self._summarise(np.tile(np.sqrt(durations[0] / durations), lags.size).astype("f4"))
        self._measure_residual(durations.size)
        self.spans, self.strong_spans = _spans(self.curves > 0), _spans(self.curves > FAINT)
        self.anchors = Anchors(grid)
        anchored = self.scores[:, self.anchors.windows]
        self.bends = np.abs(self.scores - self.anchors.interpolate(anchored))
        self.bends += 1e-5 * self.anchors.interpolate(np.abs(anchored))
        self.latest_squares: tuple[Floats, Floats, Floats] | None = None
        self._shifts = shifts
        self._transform_basis(model.lags.size, durations.size)

    def project(self, curves: Floats) -> Floats:
        """Multiply float32 `curves` (curve, lag, duration) with each delay's slice of the basis.

        That is a cross-correlation along the lags. It is needed at few shifts, so blocks of lags
        are added up as spectra, and a short transform brings them back. Returns (curve, delay,
        rank).
        """
        from scipy.fft import irfft, rfft

        padded = np.pad(curves, [(0, 0), (0, -curves.shape[1] % self._block), (0, 0)])
        blocks = padded.reshape(len(curves), -1, self._block, curves.shape[2]).transpose(2, 0, 1, 3)
        spectra = (
            rfft(blocks, self._n_fft, axis=0).conj().reshape(-1, len(curves), blocks[0, 0].size)
        )
        products: Floats = irfft(spectra @ self._spectra, self._n_fft, axis=0)[self._shifts]
        return products.transpose(1, 0, 2)

    def _transform_basis(self, n_lags: int, n_durations: int) -> None:
        """Keep the spectra (frequency, block * duration, rank) of all that each block can meet."""
        from scipy.fft import next_fast_len, rfft

        reach = int(self._shifts[0])
        self._block = math.ceil(n_lags / max(n_lags // max(reach, _LEAST_BLOCK), 1))
        self._n_fft = next_fast_len(self._block + reach, real=True)
        by_lag = self.basis.reshape(len(self.basis), -1, n_durations).transpose(1, 2, 0)
        starts = range(0, n_lags, self._block)
        parts = (by_lag[start : start + self._block + reach] for start in starts)
        self._spectra = np.hstack([rfft(part, self._n_fft, axis=0) for part in parts])

    def _summarise(self, emphasis: Floats) -> None:
        """Find a basis by subspace iteration, favouring the short durations, as the loss does."""
        rank = min(_RANK, *self.curves.shape)
        mixture: Floats = np.random.default_rng(0).standard_normal((rank, len(self.curves)), "f4")
        for _ in range(3):
            basis = np.linalg.qr(((mixture @ self.curves) * emphasis).T)[0].T
            self.scores = (basis * emphasis) @ self.curves.T
            mixture = np.linalg.qr(self.scores.T)[0].T
        self.basis: Floats = np.ascontiguousarray(basis / emphasis)

    def _measure_residual(self, n_durations: int) -> None:
        def lengths(rows: Floats) -> Floats:
            by_duration = rows.reshape(len(rows), -1, n_durations)
            norms: Floats = np.sqrt(np.einsum("wld,wld->dw", by_duration, by_duration))
            return norms

        rounding = 1e-5 * (lengths(self.basis) @ np.abs(self.scores))
        self.residual: Floats = rounding.astype(np.float64)
        for first in range(0, len(self.curves), 256):
            rows = slice(first, first + 256)
            missed = self.curves[rows] - self.scores[:, rows].T @ self.basis
            self.residual[:, rows] += 1.001 * lengths(missed)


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
