"""How alike the power trajectories of single trials are, frequency by frequency.

Cross-correlation is linear in each of its two signals. Its mean over all pairs of trials is thus
that of the summed trajectories, and no pair is ever formed.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import ordered_like, same_times, same_values
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.options import check_count, check_flag, check_number
from xtimescale._core.results import LAG, Variable, provenance
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.tf.axes import FREQUENCY
from xtimescale.tf.wavelets import Transform, decibels, recorded_mean, squared, varies, wavelet_bank

_VARIABLES = {
    "similarity": Variable("greatest cross-correlation of power", dims=("frequency",)),
    "cross_correlation": Variable("cross-correlation of power", dims=("frequency", "lag")),
    "status": STATUS,
}
_CONSUMED = ["trial", "time"]


@leaves_out_bad_spans("epochs")
def similarity(
    epochs: xr.DataArray,
    frequencies: ArrayLike,
    *,
    other: xr.DataArray | None = None,
    max_lag: float | None = None,
    keep_edges: bool = False,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
    decimate: int = 1,
) -> xr.Dataset:
    """Cross-correlate the dB power of pairs of trials: figure 3 of Baroni et al. (2020).

    Each trajectory loses its mean and is scaled to an autocorrelation of 1 at lag 0. The mean over
    pairs is averaged with its mirror image in lag, and its maximum is the similarity.

    Parameters
    ----------
    epochs : (trial, time, ...)
        Missing stretches add nothing to a correlation, and flat trials are left out.
    frequencies, bandwidth, n_cycles, decimate
        As in `morlet`.
    other : (trial, time, ...)
        Another recording or a model, at the same times; each of its trials is paired with each of
        `epochs`. Other dims of both are matched by label, and dims of only one are broadcast.
        By default, different trials of `epochs` are paired.
    max_lag
        In seconds; by default the whole epoch.
    keep_edges
        Whether to use the samples that `morlet` marks as `edge`. Power dips there in every trial,
        which makes even noise look similar.

    Returns
    -------
    xarray.Dataset
        `similarity` (..., frequency), `cross_correlation` (..., frequency, lag) and `status` (...).

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> epochs = xr.DataArray([noise, 3 * noise], {"time": np.arange(400) / 200}, ("trial", "time"))
    >>> similarity(epochs, [20, 40]).similarity.values.round(3)
    array([1., 1.])
    """
    require_signal(epochs, _CONSUMED, "the data")
    axis, step = time_axis(epochs), check_count("decimate", decimate, minimum=1)
    bank = wavelet_bank(axis, frequencies, bandwidth, n_cycles)
    transform = Transform(bank, axis.size, step, demean=True)
    unused = bank.at_edge(np.arange(0, axis.size, step), axis.size)
    unused &= not check_flag("keep_edges", keep_edges)
    if (short := (~unused).sum(axis=0) < 3).any():
        raise InputError(
            f"The wavelet at {bank.frequencies[short][0]:g} Hz covers "
            f"{2 * bank.halves[short][0] / axis.rate:.3g} s, which leaves under 3 samples of an "
            f"epoch of {axis.size / axis.rate:.3g} s clear of its edges at decimate={step}. Give "
            "longer epochs, higher frequencies, less decimation or keep_edges=True."
        )
    reach = transform.n_out - 1
    if max_lag is not None:
        asked = TimeAxis.spanning(0, check_number("max_lag", max_lag), axis.rate / step).size - 1
        if asked > reach:
            raise InputError(
                f"max_lag is {max_lag:g} s, and the epoch has lags up to "
                f"{reach * step / axis.rate:g} s. Ask for less, or leave it out."
            )
        reach = asked
    limits.LAGS.check(2 * reach + 1, "The cross-correlation has", "Give a smaller max_lag.")
    if other is None and epochs.sizes["trial"] < 2:
        raise InputError("Similarity compares trials, and there is one. Give more, or other=.")
    sides = [epochs] if other is None else _paired(epochs, other)
    result = map_channels(
        _Correlator(transform, unused, reach),
        [(side, _CONSUMED) for side in sides],
        _VARIABLES,
        coords={
            "frequency": FREQUENCY.of(bank.frequencies),
            "lag": LAG.of(np.arange(-reach, reach + 1) * step / axis.rate),
        },
        name="similarity",
    )
    options = {"within": other is None, "max_lag": max_lag, "keep_edges": keep_edges}
    parameters = {**bank.parameters, "decimate": step, **options}
    return result.assign_attrs(provenance("tf.similarity", parameters))


def _paired(epochs: xr.DataArray, other: xr.DataArray) -> list[xr.DataArray]:
    require_signal(other, _CONSUMED, "the other recording")
    same_times({"the data": epochs, "the other recording": other}, nearest=True)
    shared = [dim for dim in epochs.dims if dim not in _CONSUMED]
    other = ordered_like(
        without_bad_spans(other), epochs, ("the other recording", "the data"), shared
    )
    # A label that only one side of the comparison has, such as its subject, is not the result's.
    differing = [
        key
        for key in epochs.coords
        if key in other.coords and not same_values(epochs[key].variable, other[key].variable)
    ]
    return [
        side.drop_vars([key for key in differing if key not in side.xindexes])
        for side in (epochs, other)
    ]


@dataclass(frozen=True)
class _Correlator:
    transform: Transform
    unused: Booleans
    reach: int

    def __call__(self, *sides: Floats) -> dict[str, ArrayLike]:
        from scipy.fft import irfft, next_fast_len

        length = next_fast_len(self.transform.n_out + self.reach, real=True)
        sums = [self._sums(side, length) for side in sides]
        (ours, own, count), (theirs, _, their_count) = sums[0], sums[-1]
        # The real part of a cross-spectrum is that of the two orderings' average.
        cross, pairs = (ours * theirs.conj()).real, count * their_count
        if len(sides) == 1:
            cross, pairs = cross - own, pairs - count
        if not pairs.any():
            return {"status": screen(sides[0]) or screen(sides[-1]) or Status.TOO_FEW_VALUES}
        lags = np.abs(np.arange(-self.reach, self.reach + 1))
        mean = irfft(cross, length, axis=0)[lags] / np.where(pairs, pairs, np.nan)
        return {"similarity": mean.max(axis=0), "cross_correlation": mean.T}

    def _sums(self, trials: Floats, length: int) -> tuple[Array, Floats, Array]:
        """Sum the trajectories' spectra (bin, frequency) and their squares, and count them."""
        from scipy.fft import rfft

        shape = (length // 2 + 1, self.unused.shape[1])
        total, own, count = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[1], int)
        for batch in self.transform.batches(trials[varies(trials)]):
            power = np.where(self.unused[:, None], np.nan, decibels(squared(batch)))
            power = np.nan_to_num(power - recorded_mean(power))
            norm = np.linalg.norm(power, axis=0)
            spectra = rfft(power / np.where(norm > 0, norm, 1), length, axis=0)
            total += spectra.sum(axis=1)
            own += squared(spectra).sum(axis=1)
            count += (norm > 0).sum(axis=0)
        return total, own, count
