"""Integration matching: smoothing electrodes until all groups have the longest group's windows."""

import inspect
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import label_order, ordered_like
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_number, check_values
from xtimescale._core.results import (
    LAG,
    Variable,
    provenance,
    recorded_options,
    recorded_parameters,
    require_variables,
    step_provenance,
)
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import time_axis
from xtimescale.tci.correlation.cross_context import excluded_samples
from xtimescale.tci.designs.design import Design
from xtimescale.tci.estimation import estimate
from xtimescale.tci.fit.surface import require_fit
from xtimescale.tci.fit.windows import MAX_SHAPE, MIN_SHAPE, window_mass
from xtimescale.tci.response import RESPONSE_DIMS, align, checked_repetitions
from xtimescale.tci.variables import Recorded

_PAPER_WIDTHS = tuple(0.05 * 2 ** (step / 4) for step in range(17))

_CANDIDATE = Variable("width of the candidate smoothing window", "s", ("candidate",))
_VARIABLES = {
    "width": Variable("integration width before matching", "s"),
    "target_width": Variable("integration width at the same rank in the longest group", "s"),
    "matched_width": Variable("integration width after matching", "s"),
    "matched_center": Variable("integration center after matching", "s"),
    "matched_delay": Variable("start of the integration window after matching", "s"),
    "matched_window_shape": Variable("shape of the Gamma window after matching"),
    "smoothing_width": Variable("width of the smoothing window", "s"),
    "smoothing_shape": Variable("shape of the smoothing window"),
    "effective_width": Variable("integration width after smoothing", "s", ("candidate",)),
    "status": STATUS,
}
_WINDOW = ("width", "center", "delay", "window_shape")
# These options of a fit have no effect on its widths, and cost most of its time.
_NOT_REPEATED = ("n_null", "keep_null", "interval")


@leaves_out_bad_spans("response")
def match_integration(
    response: xr.DataArray,
    design: Design,
    fit: xr.Dataset,
    groups: xr.DataArray,
    *,
    smoothing_widths: ArrayLike | None = None,
    smoothing_shape: float = 3.0,
    dim: str = "electrode",
) -> xr.Dataset:
    """Choose the smoothing that gives every group of electrodes the widths of the longest group.

    As in Norman-Haignere et al. (2022), an electrode's target is the width at its own quantile in
    the longest group. Its response is convolved with each of a range of Gamma windows, its window
    is estimated again, and the closest to the target wins.

    Parameters
    ----------
    response : (sequence, repetition, time, electrode, ...)
    design
        What was played.
    fit
        The result of `estimate` for this response. Its options are used again.
    groups : (electrode, ...)
        As from `xtimescale.trf.width_groups`: numbers, of which the highest is the group to be
        matched, and NaN for electrodes to leave out.
    smoothing_widths
        Seconds. By default 50 to 800 ms in quarter octaves. 0 is no smoothing.
    smoothing_shape
        The Gamma shape of the smoothing windows, which start at 0.
    dim
        The dim of the electrodes.

    Returns
    -------
    xarray.Dataset
        `width`, `target_width`, `matched_width` and `smoothing_width` in seconds,
        `smoothing_shape` and `status` (electrode, ...), and `effective_width` (electrode, ...,
        candidate). The longest group has a `smoothing_width` of 0. `matched_center`,
        `matched_delay` and `matched_window_shape` complete the new windows, from which
        `window_lags` takes the lags for the smoothed responses. Lazy if any input is.

    Notes
    -----
    Only widths are matched, and the closest is judged in octaves. Rank k of n is the quantile (k -
    0.5) / n. Gaps are bridged for the convolution, and stay missing. Other dims are matched
    separately, so put all subjects along `dim`. `status` is `width_at_edge` if every candidate
    falls on one side of the target, and `nothing_to_fit` without a width or a group.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> response = xt.simulate.responses(audio, width=[0.05, 0.2], center=[0.05, 0.2])
    >>> fit = response.tci.estimate(design, n_null=0)
    >>> groups = xt.trf.width_groups(fit.width, n_groups=2)
    >>> match_integration(response, design, fit, groups).matched_width.values.round(1)
    array([0.2, 0.2])
    """
    options = _options_of(fit)
    response = checked_repetitions(response, options.get("noise_free", False))
    align(response, design, options["lags"], options["lag_step"])
    require_signal(response, (*RESPONSE_DIMS, dim), "the response")
    given = _PAPER_WIDTHS if smoothing_widths is None else smoothing_widths
    candidates = check_values("smoothing_widths", given)
    limits.AXIS_VALUES.check(candidates.size, "smoothing_widths has")
    if candidates[-1] > 10 * max(1.0, design.segment_durations[-1]):
        raise InputError(f"smoothing_widths reach {candidates[-1]:g}. Give them in seconds.")
    shape = _check_shape(smoothing_shape)
    unknown = xr.full_like(fit["width"], np.nan)
    width, *rest = (_per_channel(fit.get(k, unknown), "the fit", response, dim) for k in _WINDOW)
    groups = _per_channel(groups, "the array of groups", response, dim)

    targets = map_channels(
        partial(_targets, label_order(response, dim), width.ndim == 1),
        [(width, (dim,)), (groups, (dim,))],
        {"target": Variable("", dims=(dim,)), "longest": Variable("", dims=(dim,), dtype=bool)},
        coords={dim: xr.Variable(dim, np.arange(response.sizes[dim]))},
        name="target-widths",
    ).drop_vars(dim)
    coords = {key: response[key].variable for key in ("sequence", "time") if key in response.coords}
    each = (targets["target"], targets["longest"], width, *rest)
    result = map_channels(
        _Matcher(design, options, coords, candidates, shape),
        [(response, RESPONSE_DIMS), *((values, ()) for values in each)],
        _VARIABLES,
        coords={"candidate": _CANDIDATE.of(candidates)},
        name="match-integration",
    )
    parameters = options | {"smoothing_widths": candidates, "smoothing_shape": shape, "dim": dim}
    parameters["measurement"] = recorded_parameters(fit).get("measurement")
    return result.assign_attrs(provenance("tci.match_integration", parameters))


def _options_of(fit: xr.Dataset) -> dict[str, Any]:
    """Return the options of `estimate` that give the widths of `fit`."""
    require_fit(fit, ("width",))
    recorded, known = recorded_parameters(fit), inspect.signature(estimate).parameters
    if not {"lags", "lag_step", "method"} <= set(recorded):
        raise InputError(
            "The fit does not record its options, which matching must use again. Pass the result "
            "of response.tci.estimate(design), with its attributes."
        )
    options = {key: recorded[key] for key in known if key in recorded and key not in _NOT_REPEATED}
    seen, kernel = recorded_options(fit, Recorded).filters()[0], None
    if seen is not None:
        kernel = xr.DataArray(list(seen.taps), {"lag": LAG.of(seen.lags)})
    return options | {"n_null": 0, "measurement": kernel}


def _per_channel(values: xr.DataArray, what: str, response: xr.DataArray, dim: str) -> xr.DataArray:
    """Put one value per channel in the order of the response, without labels of its own."""
    require_signal(values, (dim,), what)
    channels = [name for name in response.dims if name not in RESPONSE_DIMS]
    if set(values.dims) != set(channels):
        raise InputError(
            f"{what.capitalize()} has the dims {listing(values.dims)}, and the response's channels "
            f"have {listing(channels)}. Select the same channels in both."
        )
    return xr.DataArray(ordered_like(values, response, (what, "the response")).variable)


def _targets(order: Integers, alone: bool, widths: Floats, groups: Floats) -> dict[str, ArrayLike]:
    """Equate the cumulative distributions. Equal widths are ranked in the `order` of the labels."""
    known = order[np.isfinite(widths + groups)[order]]
    ranked = known[np.argsort(widths[known], kind="stable")]
    members = [ranked[groups[ranked] == group] for group in np.unique(groups[ranked])]
    if len(members) < 2:
        if not alone:
            # One session without windows must not stop the others.
            return {}
        raise InputError(
            f"The electrodes with a width fall in {len(members)} groups, and matching needs two or "
            "more. Pass xt.trf.width_groups(fit.width)."
        )

    def quantiles(group: Integers) -> Floats:
        return (np.arange(group.size) + 0.5) / group.size

    longest, targets = members[-1], np.full(widths.size, np.nan)
    for group in members[:-1]:
        if np.median(widths[group]) > np.median(widths[longest]):
            raise InputError(
                f"Group {groups[group[0]]:g} has longer windows than group {groups[longest[0]]:g}, "
                "and smoothing cannot shorten them. Give the longest group the highest number."
            )
        octaves = np.interp(quantiles(group), quantiles(longest), np.log2(widths[longest]))
        targets[group] = 2**octaves
    targets[longest] = widths[longest]
    return {"target": targets, "longest": np.isin(np.arange(widths.size), longest)}


@dataclass(frozen=True)
class _Matcher:
    """Chooses the smoothing of one channel of shape (sequence, repetition, time)."""

    design: Design
    options: dict[str, Any]
    coords: dict[str, xr.Variable]
    candidates: Floats
    shape: float

    def __call__(
        self, channel: Floats, target: Floats, longest: Integers, *window: Floats
    ) -> dict[str, ArrayLike]:
        found: dict[str, ArrayLike] = {"width": window[0], "target_width": target}
        if np.isnan(target):
            return found | {"status": Status.NOTHING_TO_FIT}
        found["smoothing_shape"] = self.shape
        if longest:
            found |= {f"matched_{name}": own for name, own in zip(_WINDOW, window, strict=True)}
            return found | {"smoothing_width": 0.0}
        if (status := screen(channel)) != Status.OK:
            return found | {"status": status}

        fits = self._fit_smoothed(channel.astype(np.float64))
        found["effective_width"] = effective = fits["width"].values
        if np.isnan(effective).all():
            return found | {"status": fits["status"].values[0]}
        best = int(np.nanargmin(np.abs(np.log(effective / target))))
        status = Status(int(fits["status"].values[best]))
        if status == Status.UNDECLARED_FILTER and self.candidates[best] > 0:
            # That filter is the smoothing itself.
            status = Status.OK
        too_short = np.nanmax(effective) < target and not np.isclose(np.nanmax(effective), target)
        too_long = np.nanmin(effective) > target and not np.isclose(np.nanmin(effective), target)
        return found | {
            **{f"matched_{name}": fits[name].values[best] for name in _WINDOW},
            "smoothing_width": self.candidates[best],
            "status": Status.WIDTH_AT_EDGE if too_short or too_long else status,
        }

    def _fit_smoothed(self, channel: Floats) -> xr.Dataset:
        response = xr.DataArray(channel, self.coords, RESPONSE_DIMS)
        time = time_axis(response)
        if ranges := self.options.get("exclude_times"):
            # What is excluded must not be smeared into what is not.
            channel[..., excluded_samples(time, ranges)] = np.nan
        # Starting each trace from its own level keeps an offset from becoming a transient.
        recorded = ~np.isnan(channel).all(axis=-1)
        level = np.zeros((*recorded.shape, 1))
        level[recorded] = np.nanmedian(channel[recorded], axis=-1, keepdims=True)
        versions = [_smoothed(channel, time.rate, w, self.shape, level) for w in self.candidates]
        response = xr.DataArray(np.array(versions), self.coords, ("candidate", *RESPONSE_DIMS))
        return estimate(response, self.design, **self.options)


def _check_shape(shape: float) -> float:
    """Return the shape of a smoothing window."""
    if check_number("smoothing_shape", shape, minimum=MIN_SHAPE) > MAX_SHAPE:
        raise InputError(
            f"smoothing_shape={shape:g} must lie between {MIN_SHAPE:g} and {MAX_SHAPE:g}."
        )
    return float(shape)


def _smoothed(
    traces: Floats, rate: float, width: float, shape: float, baseline: Floats | float
) -> Floats:
    """Convolve `traces` (..., time) with the Gamma window that starts at 0 and has this width.

    `baseline` (..., 1) stands for what came before the first recorded sample. Later gaps are
    bridged by straight lines, and are NaN again in the result.
    """
    from scipy.signal import fftconvolve

    if width == 0:
        return traces
    size, missing = traces.shape[-1], np.isnan(traces)
    rows = np.array(traces - baseline, order="C").reshape(-1, size)
    for row in rows:
        stop_if_cancelled()
        if (gaps := np.isnan(row)).any():
            known = np.flatnonzero(~gaps)
            row[gaps] = np.interp(np.flatnonzero(gaps), known, row[known], 0) if known.size else 0
    weights = window_mass((np.arange(size + 1) - 0.5) / rate, width, 0.0, shape)
    result = fftconvolve(rows, np.trim_zeros(weights, "b")[np.newaxis], axes=1)[:, :size]
    return np.where(missing, np.nan, result.reshape(traces.shape) + baseline)


@leaves_out_bad_spans("response")
def apply_matching(
    response: xr.DataArray, matching: xr.Dataset, *, baseline: float = 0.0
) -> xr.DataArray:
    """Smooth each electrode's response by the window that `match_integration` chose for it.

    To predict the result, take the lags from `window_lags(matching)`, and not from the first fit.

    Parameters
    ----------
    response : (time, electrode, ...)
        Any response of the same electrodes, such as that to natural sounds, at any rate.
    matching
        The result of `match_integration`. Its electrodes are matched by label.
    baseline
        The value that the response is taken to have before its first sample. 0 suits a change
        from silence.

    Returns
    -------
    xarray.DataArray
        Like `response`, and lazy if either input is. NaN for an electrode without a
        `smoothing_width`, and for a time course with an infinite value.

    Examples
    --------
    >>> step = xr.DataArray(np.ones(50), coords={"time": np.arange(50) / 100})
    >>> matching = xr.Dataset({"smoothing_width": 0.1, "smoothing_shape": 1.0})
    >>> round(float(apply_matching(step, matching).interp(time=0.095)), 2)
    0.75
    """
    require_signal(response, ("time",), "the response")
    names = ("smoothing_width", "smoothing_shape")
    require_variables(matching, names, "Pass the result of xt.tci.match_integration.")
    width, shape = (matching[name] for name in names)
    require_signal(response, ("time", *map(str, width.dims)), "the response")
    baseline = check_number("baseline", baseline, minimum=-math.inf)
    sides = ("the matching", "the response")
    windows = [
        (ordered_like(values, response, sides).drop_vars(list(values.coords)), ())
        for values in (width, shape)
    ]
    dtype = response.dtype if response.dtype.kind == "f" else np.float64
    result = map_channels(
        partial(_smooth_channel, time_axis(response).rate, baseline),
        [(response, ("time",)), *windows],
        {"smoothed": Variable("signal", dims=("time",), dtype=dtype)},
        coords={"time": response["time"].variable},
        name="apply-matching",
    )["smoothed"]
    coords = carried_coords(response, response.dims)
    result = result.assign_coords(chunked_like(coords, result.variable.chunksizes))
    parameters = {"baseline": baseline, "matching": recorded_parameters(matching)}
    result.attrs = step_provenance(response, "tci.apply_matching", parameters)
    result.name = response.name
    return result.transpose(*response.dims)


def _smooth_channel(
    rate: float, baseline: float, trace: Floats, width: Floats, shape: Floats
) -> dict[str, ArrayLike]:
    if np.isnan(width + shape) or np.isinf(trace).any():
        return {}
    seconds = check_number("Each smoothing_width", float(width))
    values = trace.astype(np.float64)
    return {"smoothed": _smoothed(values, rate, seconds, _check_shape(float(shape)), baseline)}
