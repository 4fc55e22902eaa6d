"""How strongly each channel responds, by the two measures of Baroni et al. (2020)."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import marks_of
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.filters.morlet import envelope_sd, morlet_transform, morlet_wavelet
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_interval, check_number, check_values
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.tables.levels import as_levels
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, questioned_baseline, time_axis

# Takes (trial, time) and the trials of each condition. Gives their responses and the baseline SD.
_Measure = Callable[[Floats, Sequence[Integers]], tuple[Floats, float]]


@leaves_out_bad_spans("epochs")
def erp_amplitude(
    epochs: xr.DataArray,
    *,
    condition: str | None = None,
    window: tuple[float, float] = (0.0, 0.2),
    baseline: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Measure the range of the evoked potential in baseline SDs, as in Baroni et al. (2020).

    The range is the maximum minus the minimum of the mean over trials. The baseline SD is taken
    across the trials of all conditions at each time, and then averaged over time.

    Parameters
    ----------
    epochs
        (trial, time, ...), with the stimulus at time 0.
    condition
        A coordinate of the trials, such as the frequency of a tone. None takes all as one.
    window, baseline
        In seconds, including both ends. The baseline is by default all before time 0.

    Returns
    -------
    xarray.Dataset
        `response_by_condition` (..., condition), its maximum `response`, and `status`.

    Notes
    -----
    This is no test: the range of a mean of noise is above 0, and grows as trials get fewer. A trial
    with NaN in the window is left out of its condition.

    Examples
    --------
    >>> values = [[-1.0, -1, 0, 6], [0, 0, 0, 7], [1, 1, 0, 8]]
    >>> time = [-0.4, -0.2, 0, 0.2]
    >>> epochs = xr.DataArray(values, dims=("trial", "time"), coords={"time": time})
    >>> erp_amplitude(epochs).response.item()
    7.0
    """
    require_signal(epochs, ("trial", "time"), "the epoched recording")
    axis = time_axis(epochs)
    if baseline is None:
        if not (before := axis.values[axis.values * axis.rate < -ON_SAMPLE]).size:
            raise InputError(
                f"The epochs start at {axis.start:g} s, and a baseline before 0 is needed. Cut "
                "them with an earlier start, or give baseline=(start, stop)."
            )
        baseline = (float(before[0]), float(before[-1]))
    during = _samples(axis, "window", window, least=2)
    measure = partial(_evoked_range, window=during, baseline=_samples(axis, "baseline", baseline))
    parameters = {"condition": condition, "window": window, "baseline": baseline}
    result = _responses(epochs, condition, measure, "ERP amplitude in baseline SDs")
    return result.assign_attrs(provenance("prep.erp_amplitude", parameters))


@leaves_out_bad_spans("epochs")
def high_gamma_response(
    epochs: xr.DataArray,
    *,
    condition: str | None = None,
    window: tuple[float, float] = (0.02, 0.1),
    baseline: tuple[float, float] = (-0.28, -0.2),
    frequencies: ArrayLike = (60, 70, 80, 90, 100, 110, 120, 130, 140, 150),
    bandwidth: float = 1.5,
) -> xr.Dataset:
    """Measure high-gamma power as a z-score of the baseline, as in Baroni et al. (2020).

    Morlet power in dB is averaged over frequencies, the window and the trials of a condition.
    It is z-scored by the mean and SD, across all trials, of the same average in the baseline.

    Parameters
    ----------
    epochs
        (trial, time, ...), with the stimulus at time 0. They must reach beyond the window and
        the baseline by three SDs of the longest wavelet, which is 43 ms by default.
    condition
        A coordinate of the trials, such as the frequency of a tone. None takes all as one.
    window, baseline
        In seconds, including both ends.
    frequencies
        Of the wavelets, in Hz.
    bandwidth
        B in the wavelet's envelope, exp(-(f t)^2 / B).

    Returns
    -------
    xarray.Dataset
        `response_by_condition` (..., condition), its maximum `response`, and `status`.

    Examples
    --------
    >>> time = np.arange(-200, 100) / 500
    >>> values = np.random.default_rng(0).normal(size=(50, 300)) * np.where(time > 0, 4, 1)
    >>> epochs = xr.DataArray(values, dims=("trial", "time"), coords={"time": time})
    >>> high_gamma_response(epochs).response.item() > 5
    True
    """
    require_signal(epochs, ("trial", "time"), "the epoched recording")
    axis = time_axis(epochs)
    centres = check_values("frequencies", frequencies, above=True)
    limits.AXIS_VALUES.check(centres.size, "frequencies has")
    bandwidth = check_number("bandwidth", bandwidth, above=True)
    margin = 3 * envelope_sd(centres[0], bandwidth)
    measure = partial(
        _power_change,
        window=_samples(axis, "window", window, margin=margin),
        baseline=_samples(axis, "baseline", baseline, margin=margin),
        wavelets=[morlet_wavelet(centre, axis.rate, bandwidth) for centre in centres],
    )
    parameters = {"condition": condition, "window": window, "baseline": baseline}
    result = _responses(epochs, condition, measure, "high-gamma power in baseline SDs")
    wavelets = {"frequencies": centres, "bandwidth": bandwidth}
    return result.assign_attrs(provenance("prep.high_gamma_response", {**parameters, **wavelets}))


def _samples(axis: TimeAxis, name: str, span: object, margin: float = 0, least: int = 1) -> slice:
    start, stop = check_interval(name, span)
    # An end that falls between two samples needs only the inner one.
    slack = (1 - ON_SAMPLE) / axis.rate
    if start - margin < axis.start - slack or stop + margin > axis.stop + slack:
        raise InputError(
            f"The {name} needs epochs from {start - margin:.4g} to {stop + margin:.4g} s, and they "
            f"run from {axis.start:.4g} to {axis.stop:.4g} s. Cut longer ones, or change {name}=."
        )
    first = max(0, math.ceil((start - axis.start) * axis.rate - ON_SAMPLE))
    end = math.floor((stop - axis.start) * axis.rate + ON_SAMPLE) + 1
    if end - first < least:
        raise InputError(f"{name}={span!r} holds too few samples at {axis.rate:g} Hz. Widen it.")
    samples = slice(first, end)
    return questioned_baseline(samples, axis) if name == "baseline" else samples


def _conditions(epochs: xr.DataArray, key: str | None) -> tuple[xr.Variable, list[Integers]]:
    """Return the conditions in sorted order, and the trials of each."""
    if key is None:
        return text_labels("condition", ["all"]), [np.arange(epochs.sizes["trial"])]
    known = [name for name, coord in epochs.coords.items() if coord.dims == ("trial",)]
    if not isinstance(key, str) or key not in known:
        raise InputError(
            f"condition={key!r} must name a coordinate of the trials. They have {listing(known)}."
        )
    codes, labels = pd.factorize(as_levels(label_values(epochs[key]), key), sort=True)
    if (codes < 0).any():
        raise InputError(
            f"{(codes < 0).sum()} trials have no value of {key!r}. Drop them, or give them one."
        )
    values = labels.astype(object) if labels.dtype.kind == "U" else labels
    trials: list[Integers] = [np.flatnonzero(codes == code) for code in range(len(labels))]
    return xr.Variable("condition", values, {"long_name": key, **epochs[key].attrs}), trials


def _responses(epochs: xr.DataArray, key: str | None, measure: _Measure, what: str) -> xr.Dataset:
    if epochs.sizes["trial"] < 2:
        raise InputError("An SD across trials needs two or more, and the epochs have one.")
    labels, trials = _conditions(epochs, key)
    lazy = {name: coord.variable for name, coord in epochs.coords.items() if coord.chunks}
    # Rechunking lazy text would send it to the scheduler.
    epochs = epochs.assign_coords(
        {
            name: text.copy(data=label_values(text))
            for name, text in lazy.items()
            if text.dtype.kind in "OU"
        }
    )
    marks = label_values(epochs["bad"]) if "bad" in epochs.coords else np.array(False)
    dims = epochs["bad"].dims if "bad" in epochs.coords else ()
    bad = xr.DataArray(marks_of(marks), dims=dims)
    if "trial" in bad.dims:
        epochs, bad = epochs.where(~bad), bad.all("trial")
    dtype = float_type(epochs.dtype)
    outputs = {
        "response": Variable(f"{what}, in the best condition", dtype=dtype),
        "response_by_condition": Variable(what, dims=("condition",), dtype=dtype),
        "status": STATUS,
    }
    return map_channels(
        partial(_channel, measure=measure, trials=trials),
        [(epochs, ("trial", "time")), (bad, ())],
        outputs,
        coords={"condition": labels},
        name="responses",
    )


def _channel(
    values: Array, bad: Array, measure: _Measure, trials: Sequence[Integers]
) -> Mapping[str, ArrayLike]:
    values = values.astype(np.float64)
    if status := Status.MARKED_BAD if bad else screen(values):
        return {"status": status}
    changes, sd = measure(values, trials)
    if sd == 0:
        return {"status": Status.FLAT}
    if np.isnan(responses := changes / sd).all():
        return {"status": Status.TOO_FEW_REPETITIONS}
    return {"response": np.nanmax(responses), "response_by_condition": responses}


def _evoked_range(
    values: Floats, trials: Sequence[Integers], window: slice, baseline: slice
) -> tuple[Floats, float]:
    # Averaging different trials at different times would add steps to the potential.
    whole = np.isnan(values[:, window]).sum(axis=1) == 0
    kept = [each[whole[each]] for each in trials]
    ranges = [np.ptp(values[each, window].mean(axis=0)) if each.size else np.nan for each in kept]
    before = values[:, baseline]
    before = before[:, (~np.isnan(before)).sum(axis=0) > 1]
    if not before.size:
        return np.array(ranges), np.nan
    # From one of the trials, identical ones differ by exactly 0.
    spread = np.nanstd(before - np.nanmax(before, axis=0), axis=0, ddof=1)
    return np.array(ranges), float(spread.mean())


def _power_change(
    values: Floats,
    trials: Sequence[Integers],
    window: slice,
    baseline: slice,
    wavelets: Sequence[Array],
) -> tuple[Floats, float]:
    during, before = (_mean_decibels(values, span, wavelets) for span in (window, baseline))
    if (before := before[np.isfinite(before)]).size < 2:
        return np.full(len(trials), np.nan), np.nan
    kept = [each[np.isfinite(during[each])] for each in trials]
    means = np.array([during[each].mean() if each.size else np.nan for each in kept])
    return means - before.mean(), float(np.std(before - before[0], ddof=1))


def _mean_decibels(values: Floats, span: slice, wavelets: Sequence[Array]) -> Floats:
    """Average each trial's power over a span; not finite if it is flat or has a gap near there."""
    reach = max(wavelet.size for wavelet in wavelets) // 2
    first = max(0, span.start - reach)
    near = values[:, first : span.stop + reach]
    near = near - near[:, :1]
    near -= near.mean(axis=1, keepdims=True)
    inner = slice(span.start - first, span.stop - first)
    amplitude = np.abs([morlet_transform(near, wavelet)[:, inner] for wavelet in wavelets])
    with np.errstate(divide="ignore"):
        decibels: Floats = 20 * np.log10(amplitude).mean(axis=(0, 2))
    return decibels
