"""The knee and the exponent of a power spectrum, and the timescale that the knee gives."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.measurement import Measurement
from xtimescale._core.options import check_flag
from xtimescale._core.results import Variable, provenance, recorded_parameters
from xtimescale._core.status import Status
from xtimescale.timescale.epoching import N_EPOCHS, Epoching, map_epochs
from xtimescale.timescale.frequencies import FREQUENCY, density_of
from xtimescale.timescale.likelihood.opinion import SecondOpinion
from xtimescale.timescale.spectra.bands import (
    as_power,
    checked_band,
    continued_down,
    frequency_axis,
    question_ends,
    question_spectrum,
    sound_range,
)
from xtimescale.timescale.spectra.filtering import log_gain, measurement_of_spectrum
from xtimescale.timescale.spectra.knee_opinion import CheckedKnee, claim_of
from xtimescale.timescale.spectra.model import (
    PeakSettings,
    SpectralModel,
    checked_peaks,
    fewest_frequencies,
)
from xtimescale.timescale.spectra.periodograms import (
    frequencies_of,
    periodograms,
    weighted_mean,
)
from xtimescale.timescale.spectra.power_law import CheckedPowerLaw
from xtimescale.timescale.uncertainty import INTERVAL_VARIABLES, Resampling

_PEAK = Variable("number of the peak, by rising frequency", dims=("peak",), dtype=np.int64)
# Cusinato et al. remove no peaks from their upper range, which starts here, in Hz.
_UPPER_RANGE = 80.0
# What `estimate` fits by default, in Hz, as far as the epochs resolve it.
_USUAL_RANGE = (2.0, 35.0)


@leaves_out_bad_spans("psd")
def knee(
    psd: xr.DataArray,
    *,
    frequencies: tuple[float, float] = (2, 35),
    exclude: Sequence[tuple[float, float]] = (),
    noise_floor: bool = False,
    max_peaks: int = 2,
    peak_widths: tuple[float, float] = (1, 10),
    min_peak_height: float = 0.1,
    peak_threshold: float = 2.0,
    measurement: xr.DataArray | Literal["auto"] | None = "auto",
) -> xr.Dataset:
    """Find the frequency at which a spectrum bends, and the timescale that it implies.

    With its peaks removed, the spectrum is fitted in log power by
    ``10**offset / (knee_frequency**exponent + f**exponent)``. The defaults are those of Cusinato
    et al. (2023), Journal of Neuroscience 43, 3696-3707.

    Parameters
    ----------
    psd : (frequency, ...)
        Power in any units, but not its logarithm. Frequencies with NaN are left out.
    frequencies
        The range to fit in Hz, with both ends. The knee must lie within it.
    exclude
        Bands to leave out, such as ``[(48, 52)]`` for line noise.
    noise_floor
        Whether to add a constant to the model, for white noise.
    max_peaks, peak_widths, min_peak_height, peak_threshold, measurement
        As in `xtimescale.timescale.exponent`.

    Returns
    -------
    xarray.Dataset
        `knee_frequency` in Hz, ``tau = 1 / (2 pi knee_frequency)`` in seconds, `noise_power` with
        a floor, and the variables of `xtimescale.timescale.exponent`. Where `status` is
        `no_knee_in_range`, the first two are NaN and the rest describe a power law.
        Other flags keep their values. A knee in a spectrum of `xtimescale.timescale.spectrum`
        is flagged if the likelihood finds another timescale there. Lazy if `psd` is.

    Notes
    -----
    The exponent is the slope far above the knee, and differs from that of
    `xtimescale.timescale.exponent`. Where it is far from 2, the autocorrelation is not exponential,
    and `tau` is not its 1/e crossing.

    Examples
    --------
    >>> f = np.arange(1.0, 101)
    >>> fit = xr.DataArray(1 / (100 + f**2), {"frequency": f}).timescale.knee()
    >>> print(f"{fit.knee_frequency:.1f} Hz, {1000 * fit.tau:.1f} ms")
    10.0 Hz, 15.9 ms
    """
    noise_floor = check_flag("noise_floor", noise_floor)
    needed = fewest_frequencies(True, noise_floor)
    psd = as_power(psd)
    band = checked_band(frequency_axis(psd), frequencies, exclude, needed)
    peaks = checked_peaks(max_peaks, peak_widths, min_peak_height, peak_threshold)
    question_spectrum(band, psd)
    model = SpectralModel(band, peaks, True, noise_floor)
    return _fit(psd, model, measurement, "knee", noise_floor=noise_floor)


@leaves_out_bad_spans("psd")
def exponent(
    psd: xr.DataArray,
    *,
    frequencies: tuple[float, float] = (20, 35),
    exclude: Sequence[tuple[float, float]] = (),
    max_peaks: int | None = None,
    peak_widths: tuple[float, float] = (1, 10),
    min_peak_height: float = 0.1,
    peak_threshold: float = 2.0,
    measurement: xr.DataArray | Literal["auto"] | None = "auto",
) -> xr.Dataset:
    """Measure how steeply a spectrum falls, apart from its peaks.

    Gaussian peaks are removed from the log power as in Donoghue et al. (2020), and the rest is
    fitted by ``10**offset / f**exponent``. The defaults are those of Cusinato et al. (2023),
    Journal of Neuroscience 43, 3696-3707, who also fit 80 to 150 Hz.

    Parameters
    ----------
    psd : (frequency, ...)
        Power in any units, but not its logarithm. Frequencies with NaN are left out.
    frequencies
        The range to fit in Hz, with both ends.
    exclude
        Bands to leave out, such as ``[(98, 102), (148, 152)]`` for line noise.
    max_peaks
        The most peaks to remove. By default 2, or none in a range that starts at 80 Hz or above.
    peak_widths
        The least and greatest width of a peak in Hz, which is twice its standard deviation.
    min_peak_height, peak_threshold
        The height that a peak must exceed: in log10 power, and in standard deviations of the log
        spectrum about its aperiodic part.
    measurement
        The filter that the signal passed through, as an impulse response (lag,). "auto" takes what
        `.prep` recorded before `xtimescale.timescale.spectrum`, and None takes none. It changes no
        estimate: where the filter has moved one, `status` is `filtered`.

    Returns
    -------
    xarray.Dataset
        `exponent`, `offset`, `r_squared`, `status` and `n_peaks` (...); `spectrum`, `prediction`
        and `aperiodic` (..., frequency) within the range; and unless `max_peaks` is 0,
        `peak_frequency`, `peak_height` and `peak_width` (..., peak), padded with NaN. Lazy if
        `psd` is.

    Notes
    -----
    A spectrum in decibels is converted if its `units` are "dB". Joined subjects that were filtered
    differently get a warning and no check of their filters, so select one at a time.

    Examples
    --------
    >>> f = np.arange(1.0, 101)
    >>> beta = 10 ** (0.5 * np.exp(-((f - 26) ** 2) / 2))
    >>> fit = xr.DataArray(beta / f**3, {"frequency": f}).timescale.exponent()
    >>> print(f"{fit.exponent:.1f}, with a peak at {fit.peak_frequency[0]:.0f} Hz")
    3.0, with a peak at 26 Hz
    """
    psd = as_power(psd)
    band = checked_band(frequency_axis(psd), frequencies, exclude, fewest_frequencies(False, False))
    if max_peaks is None:
        max_peaks = 0 if band.ends[0] >= _UPPER_RANGE else 2
    peaks = checked_peaks(max_peaks, peak_widths, min_peak_height, peak_threshold)
    question_spectrum(band, psd)
    return _fit(psd, SpectralModel(band, peaks, False, False), measurement, "exponent")


def knee_timescales(
    data: xr.DataArray,
    epoching: Epoching,
    resampling: Resampling | None,
    frequencies: tuple[float, float] | None,
    exclude: Sequence[tuple[float, float]],
    noise_floor: bool,
    measurement: Measurement | None,
) -> tuple[xr.Dataset, dict[str, object]]:
    """Return the result, and the options that only this method has."""
    rate = epoching.time.rate
    if frequencies is None:
        low, high = sound_range(epoching.duration, rate)
        low, high = max(low, _USUAL_RANGE[0]), min(high, _USUAL_RANGE[1])
        frequencies = (low, high) if low < high else _USUAL_RANGE
    needed = fewest_frequencies(True, noise_floor)
    band = checked_band(frequencies_of(epoching), frequencies, exclude, needed)
    question_ends(band, epoching.duration, rate)
    gain = log_gain(measurement, band.values, epoching.duration) if measurement else None
    model = SpectralModel(band, PeakSettings(), True, noise_floor, gain)
    outputs = {
        **model.outputs(density_of(data)),
        "n_epochs": N_EPOCHS,
        **(INTERVAL_VARIABLES if resampling else {}),
    }
    opinion = SecondOpinion.of(epoching, measurement, band.excluded)
    kernel = partial(_of_epochs, model, rate, resampling, opinion)
    coords = _coordinates(model)
    result = map_epochs(kernel, data, epoching, outputs, coords=coords, name="timescale")
    return result, {**band.recorded, "average": "mean" if noise_floor else "meanlog"}


def _fit(
    psd: xr.DataArray,
    model: SpectralModel,
    measurement: xr.DataArray | Literal["auto"] | None,
    name: str,
    **options: object,
) -> xr.Dataset:
    if known := measurement_of_spectrum(psd, measurement):
        duration = recorded_parameters(psd).get("epoch_length") or np.inf
        model = replace(model, log_gain=log_gain(known, model.band.values, duration))
    density = Variable("power spectral density", str(psd.attrs.get("units", "1")), ("frequency",))
    kernel: Callable[[Array], dict[str, ArrayLike]]
    if not model.knee:
        wider = continued_down(model.band, psd)
        kernel, psd = CheckedPowerLaw(model, wider), psd.isel(frequency=wider.places)
    elif checked := CheckedKnee.of(model, psd, known):
        kernel = checked
    else:
        kernel, psd = model, psd.isel(frequency=model.band.places)
    outputs, coords = model.outputs(density), _coordinates(model)
    result = map_channels(kernel, [(psd, ["frequency"])], outputs, coords=coords, name=name)
    parameters = {
        **model.band.recorded,
        **options,
        **asdict(model.peaks),
        "measurement": known.recorded() if known else None,
        "measurement_given": isinstance(measurement, xr.DataArray),
    }
    return result.assign_attrs(provenance(f"timescale.{name}", parameters))


def _coordinates(model: SpectralModel) -> dict[str, xr.Variable]:
    """Label the dims that a fit adds."""
    count = model.peaks.max_peaks
    of_peaks = {"peak": _PEAK.of(np.arange(count))} if count else {}
    return {"frequency": FREQUENCY.of(model.band.values), **of_peaks}


def _of_epochs(
    model: SpectralModel,
    rate: float,
    resampling: Resampling | None,
    opinion: SecondOpinion,
    epochs: Floats,
) -> dict[str, ArrayLike]:
    power, used = periodograms(epochs, rate)
    if not len(power):
        return {"status": Status.TOO_FEW_VALUES, "n_epochs": 0}
    # An epoch of few spikes can have no power at a frequency, which would rule a mean of logs.
    average = partial(weighted_mean, power[:, model.band.places], of_logs=not model.noise_floor)
    found = model(average(np.ones(len(power))))
    if found["status"] == Status.OK:
        claim = claim_of(model, found, epochs.shape[1], rate)
        found["status"] = opinion(epochs, claim) or Status.OK
    if resampling and "tau" in found:
        # A resample holds the data's noise and its own, in which a search would find false peaks.
        alike = model.with_peaks(int(np.asarray(found["n_peaks"])))
        taus = [alike.resampled_tau(again) for again in average(resampling.counts[:, used])]
        found |= resampling.ends(np.array(taus), len(power))
    return {**found, "n_epochs": len(power)}
