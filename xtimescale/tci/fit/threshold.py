"""The model-free width: the segment duration at which a response becomes invariant to context."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable, provenance, recorded_parameters
from xtimescale._core.status import STATUS, Status
from xtimescale._core.time_axis import seconds, time_axis
from xtimescale.tci.fit.curves import LAYOUT, require_curves
from xtimescale.tci.variables import SEGMENT_DURATION

_VARIABLES = {
    "width": Variable("segment duration at the threshold", "s"),
    "peak_correlation": Variable("peak cross-context correlation", dims=("segment_duration",)),
    "status": STATUS,
}
# Noise lowers the peaks as context does, and would pass for a longer window.
_LEAST_CEILING = 0.95
# A peak at the first or last lag may go on rising, unless the next lag is on the same plateau.
_PLATEAU = 1e-3


@leaves_out_bad_spans("cc")
def threshold_width(
    cc: xr.Dataset, *, threshold: float = 0.75, smoothing: float = 0.15
) -> xr.Dataset:
    """Find the shortest segment duration whose peak cross-context correlation meets a threshold.

    The peaks are interpolated linearly over log duration. No shape of window is assumed, and the
    result is not on the scale of the fitted `width`. The defaults are those of the PyTCI toolbox.

    Parameters
    ----------
    cc
        The result of `cross_context`, with `noise_free=True` or a ceiling of 0.95 or more.
    threshold
        The correlation to reach, between 0 and 1.
    smoothing
        The weight that each peak gives to those of the next shorter and the next longer duration,
        from 0 to 1/3.

    Returns
    -------
    xarray.Dataset
        `width` in seconds and `status` (...), and `peak_correlation` (..., segment_duration)
        before smoothing. If no duration reaches the threshold, `width` is NaN with the status
        `no_crossing`. If the shortest does, it is that duration, with `width_at_edge`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> def level(waveform):
    ...     steps = abs(waveform).reshape(2000, -1).mean(axis=1)
    ...     return np.convolve(steps, np.ones(21), "same")
    >>> response = xt.tci.run_model(level, audio, rate=100, offset=0.005)
    >>> cc = response.tci.cross_context(design, lags=(0, 1), noise_free=True)
    >>> cc.tci.threshold_width().width.values.round(1)
    array([0.1])
    """
    require_curves(cc)
    if check_number("threshold", threshold, above=True) >= 1:
        raise InputError(f"threshold={threshold:g} must be a correlation between 0 and 1.")
    if check_number("smoothing", smoothing) > 1 / 3:
        raise InputError(
            f"smoothing={smoothing:g} would give each neighbour more weight than the duration "
            "itself. Give a weight from 0 to 1/3."
        )
    durations = seconds(cc, "segment_duration")
    check_number("Each segment_duration", durations.min(), above=True)
    if np.unique(durations).size < max(2, durations.size):
        raise InputError(
            f"The segment durations are {durations.tolist()}. A crossing needs two or more, each "
            "once."
        )
    time_axis(cc, "lag")
    # A fit's status speaks of its window, but also passes on why a channel has no correlations.
    status = cc.get("status", xr.DataArray(Status.OK.value))
    result = map_channels(
        partial(_crossing, durations, float(threshold), float(smoothing)),
        [(cc["cross_context"], LAYOUT), (cc["noise_ceiling"], LAYOUT), (status, ())],
        _VARIABLES,
        coords={"segment_duration": SEGMENT_DURATION.of(durations)},
        name="threshold-width",
    )
    parameters = recorded_parameters(cc) | {"threshold": threshold, "smoothing": smoothing}
    return result.assign_attrs(provenance("tci.threshold_width", parameters))


def _crossing(
    durations: Floats,
    threshold: float,
    smoothing: float,
    curve: Floats,
    ceiling: Floats,
    status: Integers,
) -> dict[str, ArrayLike]:
    """Treat one channel, whose curves have the shape (lag, duration)."""
    if np.isinf(curve).any():
        return {"status": Status.INFINITE}
    if np.isnan(curve).all():
        return {"status": status if status > Status.OK else Status.NO_DATA}
    peaks = np.fmax.reduce(curve, axis=0)
    found: dict[str, ArrayLike] = {"peak_correlation": peaks}
    if np.isnan(ceiling).all() or np.nanmean(ceiling) < _LEAST_CEILING:
        return found | {"status": Status.NO_USABLE_CEILING}
    order = np.argsort(durations)
    order = order[~np.isnan(peaks[order])]
    if order.size < 2:
        return found | {"status": Status.TOO_FEW_SEQUENCES}

    padded = np.pad(peaks[order], 1, "edge")
    smooth = padded[1:-1] + smoothing * (padded[:-2] + padded[2:] - 2 * padded[1:-1])
    if not (reached := np.flatnonzero(smooth >= threshold)).size:
        missed = _cut_off(curve[:, order[-1]])
        return found | {"status": Status.LAGS_MISS_WINDOW if missed else Status.NO_CROSSING}
    if reached[0] == 0:
        return found | {"width": durations[order[0]], "status": Status.WIDTH_AT_EDGE}
    around = slice(reached[0] - 1, reached[0] + 1)
    width = np.exp(np.interp(threshold, smooth[around], np.log(durations[order[around]])))
    missed = any(_cut_off(curve[:, duration]) for duration in order[around])
    return found | {"width": width, "status": Status.LAGS_MISS_WINDOW if missed else Status.OK}


def _cut_off(curve: Floats) -> bool:
    """Whether a curve (lag,) is highest at one of its ends."""
    measured = curve[~np.isnan(curve)]
    return bool(measured.max() > measured[1:-1].max(initial=-1.0) + _PLATEAU)
