"""Power spectra: Hann periodograms, averaged over epochs."""

from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Booleans, Floats
from xtimescale._core.errors import warn
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice
from xtimescale._core.results import Variable, provenance
from xtimescale.timescale.epoching import Epoching, checked_epoching, map_epochs
from xtimescale.timescale.frequencies import FREQUENCY, density_of
from xtimescale.timescale.spectra.filtering import signal_record

Average: TypeAlias = Literal["meanlog", "mean", "median"]

_USUAL_EPOCH = 1.0


@leaves_out_bad_spans("data")
def spectrum(
    data: xr.DataArray,
    *,
    average: Average = "meanlog",
    epoch_length: float | None = None,
    window_length: float | None = None,
    window_step: float | None = None,
) -> xr.DataArray:
    """Compute the power spectral density of each epoch, and average over the epochs.

    Each epoch has its mean removed and is tapered by a Hann window, as in SciPy's `spectrogram`
    and Cusinato et al. (2023), Journal of Neuroscience 43, 3696-3707.

    Parameters
    ----------
    data : (trial, time, ...) or (time, ...)
        Each trial is an epoch. Epochs that hold a NaN or are flat are left out, so cut trials of
        unequal length with `epoch_length`.
    average
        "meanlog" is the geometric mean. For Gaussian noise it is 0.56 of "mean" at every
        frequency, and "median" is 0.69 of it. Use "mean" for spike counts.
    epoch_length
        Cuts every trial into epochs of this many seconds. What is left over is not used. Data
        without a `trial` dim are cut into epochs of 1 s by default.
    window_length, window_step
        The length of a sliding window and its step, in seconds, for a time course. By default the
        windows do not overlap.

    Returns
    -------
    xarray.DataArray
        One-sided density (..., frequency), or with a window (..., time, frequency), in the data's
        units squared per Hz. NaN for a channel that is infinite or has no epoch to use. Lazy if
        `data` is.

    Examples
    --------
    >>> time = np.arange(5000) / 1000
    >>> psd = xr.DataArray(2 * np.sin(2 * np.pi * 10 * time), {"time": time}).timescale.spectrum()
    >>> float(psd.idxmax()), round(float(psd.integrate("frequency")), 6)
    (10.0, 2.0)
    """
    check_choice("average", average, ("meanlog", "mean", "median"))
    epoching = spectral_epoching(data, epoch_length, window_length, window_step)
    outputs = {"spectrum": density_of(data), "lost": Variable("share of epochs with gaps")}
    kernel = partial(_averaged, rate=epoching.time.rate, average=average)
    coords = {"frequency": FREQUENCY.of(frequencies_of(epoching))}
    result = map_epochs(kernel, data, epoching, outputs, coords=coords, name="spectrum")
    if data.chunks is None and (count := int((result["lost"] > 0.5).sum())):
        warn(
            f"{count} of {result['lost'].size} spectra leave out most of their epochs, which hold "
            f"NaN. An epoch_length= shorter than {epoching.duration:g} s uses more of the data."
        )
    parameters = {
        "average": average,
        **epoching.recorded,
        "epoch_length": epoching.duration,
        "rate": epoching.time.rate,
        **signal_record(data),
    }
    return result["spectrum"].assign_attrs(provenance("timescale.spectrum", parameters))


def spectral_epoching(
    data: xr.DataArray,
    epoch_length: float | None,
    window_length: float | None,
    window_step: float | None,
) -> Epoching:
    """Read the options that cut a recording. One periodogram of all of it would be mere noise."""
    epoching = checked_epoching(data, epoch_length, window_length, window_step)
    if epoch_length is None and "trial" not in data.dims and epoching.duration > _USUAL_EPOCH:
        return checked_epoching(data, _USUAL_EPOCH, window_length, window_step)
    return epoching


def frequencies_of(epoching: Epoching) -> Floats:
    """Return the frequencies of an epoch's periodogram, in Hz."""
    return np.arange(epoching.length // 2 + 1) * epoching.time.rate / epoching.length


def periodograms(epochs: Floats, rate: float) -> tuple[Floats, Booleans]:
    """Return (epoch, frequency) for the `epochs` that are whole and vary, and which those are.

    Filling a gap, or tapering a shorter stretch, would change the spectrum's shape.
    """
    from scipy.fft import rfft

    used = epochs.max(axis=1) > epochs.min(axis=1)
    n, epochs = epochs.shape[1], epochs[used]
    taper = np.sin(np.pi * np.arange(n) / n) ** 2
    spectra = rfft((epochs - epochs.mean(axis=1, keepdims=True)) * taper)
    power = (spectra.real**2 + spectra.imag**2) / (rate * (taper @ taper))
    power[:, 1 : (n + 1) // 2] *= 2
    return power, used


def weighted_mean(power: Floats, counts: Floats, *, of_logs: bool) -> Floats:
    """Average `power` (epoch, frequency), taking each epoch `counts` (..., epoch) times."""
    total = counts.sum(axis=-1, keepdims=True)
    shares = counts / np.where(total > 0, total, np.nan)
    tiny = np.finfo(np.float64).tiny
    mean: Floats = np.exp(shares @ np.log(np.maximum(power, tiny))) if of_logs else shares @ power
    return mean


def _averaged(epochs: Floats, rate: float, average: Average) -> dict[str, ArrayLike]:
    power, used = periodograms(epochs, rate)
    found: dict[str, ArrayLike] = {}
    if not used.all():
        gaps = np.isnan(epochs[~used])
        partial_epochs = np.sum(gaps.any(axis=1) & ~gaps.all(axis=1))
        found["lost"] = partial_epochs / (partial_epochs + len(power))
    if len(power) and average == "median":
        found["spectrum"] = np.median(power, axis=0)
    elif len(power):
        found["spectrum"] = weighted_mean(power, np.ones(len(power)), of_logs=average == "meanlog")
    return found
