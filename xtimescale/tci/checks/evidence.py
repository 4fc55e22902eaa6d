"""How every presentation resembles every other at each lag, summed over electrodes.

The sum is all that `check` needs, so electrodes can be read a few at a time and then let go.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale.tci.checks.discharges import find_discharges, is_sparse
from xtimescale.tci.checks.spectra import Grid, grid_for, spectra_of, weighted

_TALLIES = 5


class Evidence(NamedTuple):
    """Sums over electrodes. Presentations are numbered by sequence, and then by repetition."""

    products: Floats  # (presentation, presentation, lag): peaks where the first is that much later
    exposure: Floats  # (presentation, presentation): what good ones would give, up to a factor
    n_usable: Floats
    n_constant: Floats
    n_flat: Floats
    n_loud: Floats
    log_ratio: Floats

    @staticmethod
    def length(n_presentations: int, grid: Grid) -> int:
        """Return how many numbers hold it."""
        return n_presentations * (n_presentations * (2 * grid.reach + 2) + _TALLIES)

    @classmethod
    def within(cls, numbers: Floats, n_presentations: int) -> "Evidence":
        """View a flat array, which dask can add to another, as evidence."""
        n = n_presentations
        tallies, exposure, products = np.split(numbers, [_TALLIES * n, (_TALLIES + n) * n])
        return cls(products.reshape(n, n, -1), exposure.reshape(n, n), *tallies.reshape(-1, n))


def gather(channels: Array, left_out: Booleans, rate: float) -> Floats:
    """Sum the evidence of channels (electrode, sequence, repetition, time) into a flat array."""
    n, n_times = channels.shape[1] * channels.shape[2], channels.shape[3]
    grid = grid_for(n_times, rate)
    numbers = np.zeros(Evidence.length(n, grid))
    _, exposure, n_usable, n_constant, n_flat, n_loud, log_ratio = sums = Evidence.within(
        numbers, n
    )
    stack = []
    for index in np.flatnonzero(~left_out):
        channel = finite_copy(channels[index])
        spectra = spectra_of(channel, rate)
        n_constant += spectra.constant.ravel()
        if not spectra.usable.any():
            continue
        n_usable += spectra.usable.ravel()
        n_flat += spectra.flat.ravel()
        n_loud += spectra.loud.ravel()
        log_ratio += np.log(np.where(spectra.usable, spectra.noise_ratio, 1.0)).ravel()
        # Discharges reach many electrodes at once, so two of them would look like a match.
        if not is_sparse(channel):
            quiet = np.where(spectra.loud[..., np.newaxis], np.nan, channel)
            if (marked := find_discharges(quiet, rate)[0]).any():
                spectra = spectra_of(np.where(marked, np.nan, channel), rate)
        if not spectra.usable.any():
            continue
        values, scale, strength, _ = weighted(spectra)
        stack.append(values.reshape(n, -1))
        present = spectra.present.reshape(n, -1).astype(np.float32)
        exposure += (present @ present.T) * np.outer(scale, scale) * (strength / n_times)
    if stack:
        _correlate(np.stack(stack), grid, sums.products)
    return numbers


def finite_copy(channel: Array) -> Floats:
    """Return a channel in float64, in which an infinite sample counts as not recorded."""
    values = np.array(channel, dtype=np.float64, order="C")
    values[np.isinf(values)] = np.nan
    return values


def _correlate(spectra: Array, grid: Grid, products: Floats) -> None:
    """Fill in the cross-correlations of spectra (electrode, presentation, frequency).

    The transform is linear, so electrodes are summed before it, in one matrix product.
    """
    from scipy.fft import irfft

    left = np.ascontiguousarray(spectra.transpose(2, 1, 0))
    right = left.conj().transpose(0, 2, 1)
    lags = np.arange(-grid.reach, grid.reach + 1)
    for first in range(0, len(products), 8):
        rows = slice(first, first + 8)
        cross = (left[:, rows] @ right[:, :, first:]).transpose(1, 2, 0)
        curves = irfft(cross, grid.n_circle)[..., lags]
        products[first:, rows] = curves.transpose(1, 0, 2)[..., ::-1]
        products[rows, first:] = curves
