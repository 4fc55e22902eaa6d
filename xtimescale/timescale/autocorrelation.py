"""The autocorrelation of a recording, averaged over its epochs."""

import math
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_number
from xtimescale._core.results import LAG, Variable, provenance
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.timescale.autocovariance import measure
from xtimescale.timescale.epoching import Epoching, checked_epoching, map_epochs

ACF = Variable("autocorrelation", dims=("lag",))
_USUAL_LAG = 0.5


@leaves_out_bad_spans("data")
def acf(
    data: xr.DataArray,
    *,
    max_lag: float | None = None,
    epoch_length: float | None = None,
    window_length: float | None = None,
    window_step: float | None = None,
) -> xr.DataArray:
    """Compute the autocorrelation of each epoch, and average over the epochs.

    Each epoch has its mean removed, and its lagged sums are divided by that at lag 0, as in
    statsmodels and Cusinato et al. (2023), Journal of Neuroscience 43, 3696-3707.

    Parameters
    ----------
    data : (trial, time, ...) or (time, ...)
        Each trial is an epoch. Pairs of samples that a gap removes are made up for, and flat
        epochs are left out. Short epochs lower the curve; `estimate` can correct for that.
    max_lag
        The last lag in seconds. By default 0.5 or ten samples, whichever is longer, but at most
        half an epoch.
    epoch_length
        Cuts every trial into epochs of this many seconds. What is left over is not used. Epochs
        start anew at each join, and are by default as long as the parts between joins allow.
    window_length, window_step
        The length of a sliding window and its step, in seconds, for a time course. By default the
        windows do not overlap.

    Returns
    -------
    xarray.DataArray
        (..., lag), or with a window (..., time, lag). NaN for a channel that is flat, all NaN or
        infinite. Lazy if `data` is.

    Examples
    --------
    >>> time = np.arange(1000) / 1000
    >>> wave = xr.DataArray(np.sin(2 * np.pi * 10 * time), {"time": time})
    >>> wave.timescale.acf().sel(lag=[0, 0.05, 0.1]).values.round(2)
    array([ 1.  , -0.95,  0.9 ])
    """
    epoching = checked_epoching(data, epoch_length, window_length, window_step)
    lags = checked_lags(max_lag, epoching)
    kernel, coords = partial(_mean_acf, n_lags=lags.size), {"lag": LAG.of(lags.values)}
    result = map_epochs(kernel, data, epoching, {"acf": ACF}, coords=coords, name="acf")["acf"]
    return result.assign_attrs(
        provenance("timescale.acf", {"max_lag": lags.stop, **epoching.recorded})
    )


def _mean_acf(values: Floats, n_lags: int) -> dict[str, Floats]:
    epochs = measure(values, n_lags)
    return {"acf": epochs.mean_acf(np.ones(len(epochs.squares)))}


def checked_lags(max_lag: float | None, epoching: Epoching) -> TimeAxis:
    """Read the option `max_lag`."""
    rate = epoching.time.rate
    if max_lag is None:
        max_lag = min(max(_USUAL_LAG, 10 / rate), epoching.duration / 2)
    last = math.floor(check_number("max_lag", max_lag, above=True) * rate + ON_SAMPLE)
    if not 1 <= last < epoching.length:
        raise InputError(
            f"max_lag={max_lag:g} s must be at least a sample, {1 / rate:g} s, and less than an "
            f"epoch, which has {epoching.duration:g} s."
        )
    limits.LAGS.check(last + 1, "max_lag gives", "Shorten it, or lower the sampling rate.")
    return TimeAxis(0.0, rate, last + 1)
