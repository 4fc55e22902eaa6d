"""How every presentation resembles every other at each lag, summed over electrodes.

The sum is all that `check` needs, so electrodes can be read a few at a time and then let go.
Noise that electrodes share is first taken out, within blocks of up to 64 in the order of their
labels. That and the weights of the frequencies are estimated from the other sequences, so that
noise cannot vouch for itself.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.tci.checks.discharges import find_discharges, is_sparse
from xtimescale.tci.checks.spectra import Grid, Spectra, grid_for, spectra_of, weighted, whitened

_TALLIES = 9
# The share of an electrode's noise that is taken to be its own at least, as gaps and loud
# presentations differ between electrodes.
_OWN_NOISE = 0.05


class Evidence(NamedTuple):
    """Sums over electrodes. Presentations are numbered by sequence, and then by repetition."""

    products: Floats  # (presentation, presentation, lag): peaks where the first is that much later
    exposure: Floats  # (presentation, presentation): what good ones would give, up to a factor
    n_usable: Floats
    n_constant: Floats
    n_flat: Floats
    n_loud: Floats
    n_stump: Floats
    n_units: Floats  # The channels that hold spike counts
    missing_spikes: Floats  # What the units that stayed silent have in other repetitions
    log_ratio: Floats
    unevenness: Floats  # Weighted as the diagonal of the exposure is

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
    sums = Evidence.within(numbers, n)
    _, exposure, n_usable, n_constant, n_flat, n_loud, n_stump, *rest = sums
    n_units, missing, log_ratio, uneven = rest
    stack = []
    for index in np.flatnonzero(~left_out):
        stop_if_cancelled()
        channel = finite_copy(channels[index])
        spectra = spectra_of(channel, rate)
        n_constant += spectra.constant.ravel()
        if not spectra.usable.any():
            continue
        n_usable += spectra.usable.ravel()
        if spectra.firing is None:
            n_flat += spectra.flat.ravel()
        else:
            n_units += 1
            missing += (spectra.constant * spectra.firing.expected).ravel()
        n_loud += spectra.loud.ravel()
        n_stump += spectra.stumps(rate).ravel()
        log_ratio += np.log(np.where(spectra.usable, spectra.noise_ratio, 1.0)).ravel()
        # Discharges reach many electrodes at once, so two of them would look like a match.
        if spectra.firing is None and not is_sparse(channel):
            quiet = np.where(spectra.loud[..., np.newaxis], np.nan, channel)
            if (marked := find_discharges(quiet, rate)[0]).any():
                spectra = spectra_of(np.where(marked, np.nan, channel), rate)
        if spectra.usable.any():
            leveled = spectra.values * spectra.scale[..., np.newaxis]
            stack.append(spectra._replace(values=whitened(leveled, spectra.usable, grid)[0]))
    if not stack:
        return numbers
    values = _unmixed(np.stack([own.values for own in stack]), stack)
    for row, spectra in enumerate(stack):
        values[row], strength, _ = weighted(values[row], spectra.usable, grid)
        present, scale = spectra.present.reshape(n, -1).astype(np.float32), spectra.amplitude
        own = (present @ present.T) * np.outer(scale, scale) * (strength / n_times)
        exposure += own
        uneven += own.diagonal() * np.repeat(spectra.unevenness, channels.shape[2])
    _correlate(values.reshape(len(stack), n, -1), grid, sums.products)
    return numbers


def finite_copy(channel: Array) -> Floats:
    """Return a channel in float64, in which an infinite sample counts as not recorded."""
    values = np.array(channel, dtype=np.float64, order="C")
    values[np.isinf(values)] = np.nan
    return values


def _unmixed(values: Array, stack: list[Spectra]) -> Array:
    """Take from each electrode's spectra the noise that it shares with the others.

    Shared noise would not average out. Of all ways to decorrelate it, the symmetric one changes
    each electrode least, so that a responsive one is not diluted among silent ones.
    """
    prior, usable = stack[0].grid.prior, np.stack([own.usable for own in stack], axis=1)
    usable, values = usable[..., np.newaxis], np.ascontiguousarray(values.swapaxes(0, 1))
    counts = usable.sum(axis=2, keepdims=True)
    noise = values - values.sum(axis=2, keepdims=True) / np.maximum(counts, 1)
    rows = (noise * (usable * np.sqrt(prior))).reshape(*values.shape[:2], -1).view(np.float64)
    # A sequence's covariance is that of the others. Fitted to its own noise, it would shrink just
    # the differences between its repetitions, which would then seem to agree.
    each = rows @ rows.transpose(0, 2, 1)
    covariance = each.sum(axis=0) - each
    # Whitened values have a power of 1, so this is no noise beyond rounding.
    spread = np.sqrt(np.einsum("see->se", covariance) + 1e-9 * rows.shape[-1])[:, np.newaxis]
    sizes, axes = np.linalg.eigh(covariance / spread / spread.transpose(0, 2, 1))
    freedom = np.maximum(counts - 1, 0).mean(axis=1).sum() * prior.sum()
    gains = 1 / np.sqrt(np.abs(sizes) + _OWN_NOISE + 10 * len(stack) / (freedom + 1))
    mixing = (axes * gains[:, np.newaxis]) @ axes.transpose(0, 2, 1)
    # An electrode keeps one scale in all sequences, even if only one of them shows its noise.
    mixing /= np.sqrt(np.einsum("see->e", each) + 1e-9 * rows.shape[-1])
    flat = values.reshape(*values.shape[:2], -1).view(np.float64)
    unmixed: Array = (mixing @ flat).view(complex).reshape(values.shape) * usable
    return unmixed.swapaxes(0, 1)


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
