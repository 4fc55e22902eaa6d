"""Wavelet spectra of a baseline and a response window, and the bands in which they differ."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.stats.corrections import false_discovery_rates
from xtimescale.tf.axes import FREQUENCY, window_samples
from xtimescale.tf.wavelets import (
    Transform,
    TrialMean,
    decibels,
    phasors,
    recorded_mean,
    squared,
    varies,
    wavelet_bank,
)

_ROLES = ("baseline", "response")
_BY_WINDOW, _BY_FREQUENCY = ("window", "frequency"), ("frequency",)
_TRUNCATED = Variable("the wavelet is longer than a window", dims=_BY_FREQUENCY, dtype=bool)
# In SDs of a wavelet's envelope. The paper's 1 Hz in a window of 1 s has 1.15.
_SHORTEST_WINDOW = 1
_COUNTS = {"n_trials": Variable("trials used", dtype=np.int64), "status": STATUS}
_SPECTRA = {
    "power": Variable("power relative to the baseline's variance", "dB", _BY_WINDOW),
    "power_std_error": Variable("standard error of power", "dB", _BY_WINDOW),
    "plv": Variable("phase-locking value", "1", _BY_WINDOW),
    **_COUNTS,
}
_TESTS = {
    "change": Variable("power of the response less that of the baseline", "dB", _BY_FREQUENCY),
    "t": Variable("paired t statistic", "1", _BY_FREQUENCY),
    "increase_p_value": Variable("FDR-adjusted p-value of an increase", "1", _BY_FREQUENCY),
    "decrease_p_value": Variable("FDR-adjusted p-value of a decrease", "1", _BY_FREQUENCY),
    "band": Variable("1 in an activated band, -1 in a deactivated one", "1", _BY_FREQUENCY),
    **_COUNTS,
}


@leaves_out_bad_spans("epochs")
def window_spectra(
    epochs: xr.DataArray,
    frequencies: ArrayLike,
    *,
    baseline: tuple[float, float] = (-1, 0),
    window: tuple[float, float] = (0, 1),
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
) -> xr.Dataset:
    """Average dB power and phase locking over a baseline and a response window.

    As in section 3.3 of Baroni et al. (2020), NeuroImage 218, 116882, each window of each trial
    loses its mean, is divided by the SD of that trial's baseline and is transformed by itself.

    Parameters
    ----------
    epochs : (trial, time, ...)
        A channel uses the trials in which both windows are complete and not flat.
    frequencies, bandwidth, n_cycles
        As in `morlet`, but a window need span only one SD of a wavelet: 0.87 Hz for 1 s. Where it
        spans under four, the coordinate `truncated` is true. There power is too low, by as much in
        both windows, and neighbouring frequencies are not resolved.
    baseline, window
        The baseline and the response, as (start, stop) in seconds without the stop. Their ends
        lower the power at low frequencies, so only windows of one length compare fairly.

    Returns
    -------
    xarray.Dataset
        `power` and its standard error over trials `power_std_error` in dB, and `plv` (..., window,
        frequency), with the windows "baseline" and "response"; `n_trials` and `status` (...).
        As in `power`, white noise rises by 10 dB a decade: subtract 10 log10 of frequency for the
        shape of a spectral density.

    Examples
    --------
    >>> time = np.arange(-200, 200) / 200
    >>> louder = np.where(time < 0, 1, 10) * np.cos(2 * np.pi * 20 * time)
    >>> epochs = xr.DataArray([louder, 2 * louder], {"time": time}, ("trial", "time"))
    >>> round(window_spectra(epochs, 20).power.diff("window").item(), 3)
    20.0
    """
    windows = _windows(epochs, frequencies, baseline, window, bandwidth, n_cycles)
    if windows.mismatch:
        warn(windows.mismatch)
    coords = {"window": text_labels("window", _ROLES), **windows.coords}
    result = map_channels(
        partial(_spectra, windows),
        [(epochs, ["trial", "time"])],
        _SPECTRA,
        coords=coords,
        name="spectra",
    )
    return result.assign_attrs(provenance("tf.window_spectra", windows.parameters))


@leaves_out_bad_spans("epochs")
def band_test(
    epochs: xr.DataArray,
    frequencies: ArrayLike,
    *,
    baseline: tuple[float, float] = (-1, 0),
    window: tuple[float, float] = (0, 1),
    alpha: float = 0.05,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
) -> xr.Dataset:
    """Find the bands whose power rises or falls, as in figure 2F of Baroni et al. (2020).

    The trials' spectra, as in `window_spectra`, enter a paired one-tailed t test in each direction.
    Each direction is adjusted over a channel's frequencies, as by `xtimescale.stats.fdr`.

    Parameters
    ----------
    epochs, frequencies, baseline, window, bandwidth, n_cycles
        As in `window_spectra`. The windows must be of one length.
    alpha
        The false discovery rate of each direction.

    Returns
    -------
    xarray.Dataset
        `change` in dB, `t`, the adjusted `increase_p_value` and `decrease_p_value`, and `band`
        (..., frequency); `n_trials` and `status` (...). `band` is 1 or -1 where two or more
        neighbouring frequencies are significant in that direction, and 0 elsewhere.

    Examples
    --------
    >>> time = np.arange(-200, 200) / 200
    >>> noise = np.random.default_rng(0).normal(size=(20, 400))
    >>> tone = (time >= 0) * np.cos(2 * np.pi * 42 * time)
    >>> epochs = xr.DataArray(noise + tone, {"time": time}, ("trial", "time"))
    >>> band_test(epochs, [8, 12, 40, 44]).band.values
    array([0., 0., 1., 1.])
    """
    windows = _windows(epochs, frequencies, baseline, window, bandwidth, n_cycles)
    if windows.mismatch:
        raise InputError(windows.mismatch)
    if check_number("alpha", alpha, above=True) >= 0.5:
        raise InputError(f"alpha must be below 0.5, as 0.05 is, not {alpha!r}.")
    if windows.coords["frequency"].size < 2:
        raise InputError("A band is two or more neighbouring frequencies, and one was given.")
    result = map_channels(
        partial(_tests, windows, alpha),
        [(epochs, ["trial", "time"])],
        _TESTS,
        coords=windows.coords,
        name="band-test",
    )
    return result.assign_attrs(provenance("tf.band_test", {**windows.parameters, "alpha": alpha}))


@dataclass(frozen=True)
class _Windows:
    """The baseline and the response."""

    samples: list[slice]
    transforms: list[Transform]
    parameters: dict[str, object]

    @property
    def coords(self) -> dict[str, xr.Variable]:
        bank, size = self.transforms[0].bank, min(each.size for each in self.transforms)
        return {
            "frequency": FREQUENCY.of(bank.frequencies),
            "truncated": _TRUNCATED.of(bank.longer_than(size)),
        }

    @property
    def mismatch(self) -> str | None:
        before, after = (transform.size for transform in self.transforms)
        # A rate such as 610.35 Hz gives windows of one duration a sample more or less.
        if abs(before - after) <= 1:
            return None
        return (
            f"The baseline has {before} samples and the response {after}. The ends of the shorter "
            "lower its power more, which looks like an effect. Give windows of one length."
        )

    def cut(self, trials: Floats) -> tuple[list[Floats], Status]:
        """Return both windows of the usable trials, in SDs of each trial's baseline."""
        parts = [trials[:, window].astype(np.float64) for window in self.samples]
        usable = np.all([np.isfinite(part).all(axis=1) & varies(part) for part in parts], axis=0)
        if usable.sum() < 2:
            return [part[usable] for part in parts], screen(trials) or Status.TOO_FEW_VALUES
        sd = parts[0][usable].std(axis=1, ddof=1, keepdims=True)
        return [part[usable] / sd for part in parts], Status.OK


def _windows(
    epochs: xr.DataArray,
    frequencies: ArrayLike,
    baseline: tuple[float, float],
    window: tuple[float, float],
    bandwidth: float,
    n_cycles: ArrayLike | None,
) -> _Windows:
    require_signal(epochs, ["trial", "time"], "the data")
    axis, named = time_axis(epochs), {"baseline": baseline, "window": window}
    samples, transforms = [], []
    for (name, span), role in zip(named.items(), _ROLES, strict=True):
        samples.append(part := window_samples(name, span, axis))
        own = TimeAxis(0, axis.rate, part.stop - part.start)
        what = f"the {role} window"
        bank = wavelet_bank(own, frequencies, bandwidth, n_cycles, what, _SHORTEST_WINDOW)
        transforms.append(Transform(bank, own.size, decimate=1, demean=True))
    return _Windows(samples, transforms, {**named, **bank.parameters})


def _mean_power(batch: Array) -> Floats:
    return recorded_mean(decibels(squared(batch)))


def _spectra(windows: _Windows, trials: Floats) -> dict[str, ArrayLike]:
    parts, status = windows.cut(trials)
    counts: dict[str, ArrayLike] = {"n_trials": len(parts[0]), "status": status}
    if status:
        return counts
    power, locking = [], []
    for part, transform in zip(parts, windows.transforms, strict=True):
        running, spectra = TrialMean(transform), []
        for batch in transform.batches(part):
            running.add(phasors(batch))
            spectra.append(_mean_power(batch))
        power.append(np.concatenate(spectra))
        locking.append(recorded_mean(np.minimum(np.abs(running.mean(fewest=2)), 1)))
    error = np.std(power, axis=1, ddof=1) / np.sqrt(len(parts[0]))
    return {"power": np.mean(power, axis=1), "power_std_error": error, "plv": locking, **counts}


def _tests(windows: _Windows, alpha: float, trials: Floats) -> dict[str, ArrayLike]:
    from scipy.special import stdtr

    parts, status = windows.cut(trials)
    count = len(parts[0])
    if status:
        return {"n_trials": count, "status": status}
    before, after = (
        np.concatenate([_mean_power(batch) for batch in transform.batches(part)])
        for part, transform in zip(parts, windows.transforms, strict=True)
    )
    change, sd = (after - before).mean(axis=0), (after - before).std(axis=0, ddof=1)
    # Copies of one trial differ by rounding error, against which any change is significant.
    t = change * np.sqrt(count) / np.where(sd > 1e-9, sd, np.nan)
    up, down = (false_discovery_rates(stdtr(count - 1, sign * t)) for sign in (-1, 1))
    order = np.argsort(windows.transforms[0].bank.frequencies)
    band = np.empty(len(t))
    band[order] = 1.0 * _with_neighbour(up[order] <= alpha) - _with_neighbour(down[order] <= alpha)
    return {
        "change": change,
        "t": t,
        "increase_p_value": up,
        "decrease_p_value": down,
        "band": np.where(np.isnan(t), np.nan, band),
        "n_trials": count,
        "status": Status.TOO_FEW_VALUES if np.isnan(t).all() else Status.OK,
    }


def _with_neighbour(significant: Booleans) -> Booleans:
    padded = np.pad(significant, 1)
    paired: Booleans = significant & (padded[:-2] | padded[2:])
    return paired
