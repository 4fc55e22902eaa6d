"""Intrinsic timescales, by likelihood or by any of three published methods."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.measurement import Measurement, measurement_of
from xtimescale._core.options import check_choice, check_flag
from xtimescale._core.random import check_seed
from xtimescale._core.results import LAG, Variable, provenance
from xtimescale._core.status import STATUS
from xtimescale.timescale.autocorrelation import ACF, checked_lags
from xtimescale.timescale.decay import LagEstimator
from xtimescale.timescale.epoching import N_EPOCHS, Epoching, checked_epoching, map_epochs
from xtimescale.timescale.likelihood.estimator import likelihood_epoching, likelihood_timescales
from xtimescale.timescale.likelihood.opinion import SecondOpinion
from xtimescale.timescale.spectra.aperiodic import knee_timescales
from xtimescale.timescale.spectra.periodograms import spectral_epoching
from xtimescale.timescale.uncertainty import INTERVAL_VARIABLES, TAU, Resampling, checked_resampling

Method: TypeAlias = Literal["acf", "acf_oscillation", "knee", "likelihood"]

_OF_LAGS = {
    "tau": TAU,
    "status": STATUS,
    "r_squared": Variable("share of the autocorrelation that the prediction explains"),
    "n_epochs": N_EPOCHS,
    "acf": ACF,
    "prediction": Variable("autocorrelation of the model", dims=("lag",)),
}
_OF_OSCILLATION = {
    "oscillation_frequency": Variable("frequency of the cosine", "Hz"),
    "oscillation_share": Variable("share of the variance in the cosine"),
}
_OF_NOISE = {"noise_share": Variable("share of the variance that is white noise")}


@leaves_out_bad_spans("data")
def estimate(
    data: xr.DataArray,
    *,
    method: Method = "acf",
    correct_bias: bool = False,
    noise_floor: bool = False,
    interval: float | None = None,
    measurement: xr.DataArray | Literal["auto"] | None = "auto",
    max_lag: float | None = None,
    frequencies: tuple[float, float] | None = None,
    exclude: Sequence[tuple[float, float]] = (),
    epoch_length: float | None = None,
    window_length: float | None = None,
    window_step: float | None = None,
    n_resamples: int = 500,
    seed: int | None = 0,
) -> xr.Dataset:
    """Estimate how long each channel's spontaneous activity stays correlated with itself.

    Use ``method="likelihood"`` for the true timescale. The defaults are those of Cusinato et al.
    (2023), Journal of Neuroscience 43, 3696-3707. Short epochs, noise, rhythms, filters and drift
    all move their result, and `status` names the cause where that is by more than a quarter.

    Parameters
    ----------
    data : (trial, time, ...) or (time, ...)
        Epochs, a continuous recording, or spike counts.
    method
        "likelihood" fits up to three exponential components with rhythms, noise and drift, and
        chooses them from the data. "acf" takes the lag at which the mean autocorrelation falls to
        1/e. "acf_oscillation" fits it with ``a * exp(-lag / tau) + (1 - a) * cos(2 pi f lag)``.
        "knee" takes ``1 / (2 pi knee_frequency)`` from the spectrum.
    correct_bias
        Whether to undo the effect of the epochs' length and of removing their means, taking the
        decay to be exponential. Not for "knee". The likelihood always does.
    noise_floor
        Whether to allow for white noise, such as that of spike counts. The autocorrelation is
        then fitted from lag 1, with a free height. The spectrum is then averaged by its mean, not
        its mean log, and fitted with a constant added. The likelihood always allows for it.
    interval
        The level of a confidence interval, such as 0.9. The published methods resample the epochs.
    measurement
        The filter that the signal passed through, as an impulse response (lag,). "auto" takes what
        `.prep` recorded, and None takes none. The likelihood allows for it. With the other methods
        it changes `status` alone.
    max_lag, epoch_length, window_length, window_step
        As in `xtimescale.timescale.acf`. For "knee", a continuous recording is cut as in
        `xtimescale.timescale.spectrum`. The likelihood needs 10 epochs, and by default cuts long or
        few trials into pieces of up to 10 s.
    frequencies, exclude
        For "knee", as in `xtimescale.timescale.knee`. By default 2 to 35 Hz, or as much of that
        as the epochs' length and sampling rate allow. For "likelihood", by default up to a quarter
        of the sampling rate and 200 Hz without the mains, or for spike counts up to 500 Hz.
    n_resamples, seed
        Of a published method's interval. All channels get the same resamples.

    Returns
    -------
    xarray.Dataset
        `tau` in seconds, `status` and `n_epochs` (...); `tau_low` and `tau_high` with an interval;
        `acf` or `spectrum`, and the model's `prediction` of it. The published methods add
        `r_squared`, and "knee" all that `xtimescale.timescale.knee` gives. The likelihood's `tau`
        is that of the component with most variance. It adds `n_components`, `component_tau` and
        `component_share` (..., component), fastest first, `oscillation_frequency` and `misfit`,
        among others. A window adds the dim `time`. Lazy if `data` is.

    Notes
    -----
    The likelihood removes a response that four or more trials share, and reports its
    `locked_share`. It leaves out epochs with many times the usual power in some octave
    (`n_rejected`), unless they are spike counts, which it recognises by their values. For those it
    may leave the lags up to 16 ms free. Its fit stops an octave below a low-pass that was not
    declared. `component_share` is of the components' variance before any filter, and the other
    shares are of the variance within an epoch. Models that narrowly lost widen the interval.

    With `correct_bias`, the epochs' sums are averaged before they are divided, so loud epochs count
    for more: reject artefacts first. Without it every epoch counts alike, so drop short remnants,
    and an interval is one for the biased value. A resampled interval needs ten independent epochs.
    One of its ends is infinite if that many resamples have no timescale in reach.

    Examples
    --------
    >>> import xtimescale as xt
    >>> epochs = xt.simulate.spontaneous([0.1], n_trials=1000, rate=250)
    >>> for method in ("likelihood", "acf"):
    ...     fit = epochs.timescale.estimate(method=method).squeeze()
    ...     print(f"{fit.tau:.2f} s, {xt.Status(fit.status.item()).name.lower()}")
    0.10 s, ok
    0.06 s, short_epoch
    """
    check_choice("method", method, get_args(Method))
    correct_bias, noise_floor = (
        check_flag("correct_bias", correct_bias),
        check_flag("noise_floor", noise_floor),
    )
    unused: dict[str, object] = {"correct_bias": correct_bias or None, "max_lag": max_lag}
    if method == "likelihood":
        unused = {}
    elif method != "knee":
        unused = {"frequencies": frequencies, "exclude": exclude if len(exclude) else None}
    for name, value in unused.items():
        if value is not None:
            raise InputError(f"{name} has no meaning for method={method!r}. Leave it out.")
    seed = check_seed(seed)
    cuts = {"knee": spectral_epoching, "likelihood": likelihood_epoching}
    epoching = cuts.get(method, checked_epoching)(data, epoch_length, window_length, window_step)
    resampled = None if method == "likelihood" else interval
    resampling = checked_resampling(resampled, n_resamples, seed, epoching)
    filters = measurement_of(data, measurement)
    if method == "likelihood":
        correct_bias = noise_floor = True
        result, own = likelihood_timescales(
            data, epoching, interval, max_lag, frequencies, exclude, filters
        )
    elif method == "knee":
        result, own = knee_timescales(
            data, epoching, resampling, frequencies, exclude, noise_floor, filters
        )
    else:
        result, own = _lag_timescales(
            data, epoching, resampling, max_lag, method, noise_floor, correct_bias, filters
        )
    parameters = {
        "method": method,
        "correct_bias": correct_bias,
        "noise_floor": noise_floor,
        **own,
        **epoching.recorded,
        "interval": interval,
        **({"measurement": filters.recorded()} if filters else {}),
        **({"n_resamples": n_resamples, "seed": seed} if resampling else {}),
    }
    return result.assign_attrs(provenance("timescale.estimate", parameters))


def _lag_timescales(
    data: xr.DataArray,
    epoching: Epoching,
    resampling: Resampling | None,
    max_lag: float | None,
    method: Method,
    noise_floor: bool,
    correct_bias: bool,
    measurement: Measurement | None,
) -> tuple[xr.Dataset, dict[str, object]]:
    lags, oscillation = checked_lags(max_lag, epoching), method == "acf_oscillation"
    if lags.size < (needed := 3 + 2 * oscillation + noise_floor):
        raise InputError(
            f"This estimate needs at least {needed} lags, and max_lag={lags.stop:g} s gives "
            f"{lags.size}. Use a longer one, or a higher sampling rate."
        )
    opinion = SecondOpinion.of(epoching, measurement)
    kernel = LagEstimator(lags, oscillation, noise_floor, correct_bias, resampling, opinion)
    outputs = (
        _OF_LAGS | (_OF_OSCILLATION if oscillation else {}) | (_OF_NOISE if noise_floor else {})
    )
    coords = {"lag": LAG.of(lags.values)}
    outputs = outputs | (INTERVAL_VARIABLES if resampling else {})
    result = map_epochs(kernel, data, epoching, outputs, coords=coords, name="timescale")
    return result, {"max_lag": lags.stop}
