"""Applying a fitted model to other data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xtimescale._core.alignment import (
    SAME_SAMPLE,
    ordered_like,
    same_rate,
)
from xtimescale._core.arrays import Array, Integers, float_type
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.results import (
    Kind,
    kind_of,
    labelled,
    provenance,
    recorded_options,
    recorded_parameters,
    require_variables,
)
from xtimescale._core.time_axis import seconds, time_axis
from xtimescale.trf import training_data
from xtimescale.trf.glm.outputs import CURVE, exponential, is_exponential, through_curve
from xtimescale.trf.lagging import held_out
from xtimescale.trf.lagging.pairing import (
    Stimulus,
    by_trial,
    clear_of_joins,
    in_step,
    owners,
    stacked,
)
from xtimescale.trf.lagging.products import filter_block
from xtimescale.trf.variables import SCORE, Recorded, unit_ratio, units_of


def predict(model: xr.Dataset, data: Stimulus) -> xr.DataArray:
    """Predict the response to a stimulus, or with a decoder reconstruct the stimulus.

    A decoder warns if it is given, in memory, all the data that it was fitted to. For predictions
    of those that can be scored, fit with ``keep_predictions=True``.

    Parameters
    ----------
    model
        From `ridge`, `decoder`, `boost`, `glm` or `nonlinearity`. It may have been stored,
        averaged, or cut to some channels, features or lags.
    data : (time, ...)
        The stimulus with the model's features, or for a decoder the response with its
        electrodes, at the model's sampling rate.

    Returns
    -------
    xarray.DataArray
        The other dims of `data`, then the model's channels. NaN outside each trial, and where
        the lags reach NaN inside it. Lazy if either argument is.

    Examples
    --------
    >>> stimulus = xr.DataArray([0.0, 1, 0, 0, 3, 0], {"time": np.arange(6) / 100})
    >>> response = 2 * stimulus.shift(time=1, fill_value=0) + 1
    >>> model = response.trf.ridge(stimulus, lags=(0, 0.01), alpha=0)
    >>> model.trf.predict(stimulus).values.round(6)
    array([1., 1., 3., 1., 1., 7.])
    """
    data = stacked(data)
    fitted = _Model.read(model)
    prediction = _predicted(fitted, data, None, data)
    # Lazy data are not questioned, since any part of the result would then wait for all of them.
    if not fitted.backward or "pattern" not in model or data.chunks is not None:
        return prediction
    pattern = model["pattern"].sortby("lag")
    data = ordered_like(without_bad_spans(data), pattern, ("the response", "the model"))
    lags = _lag_samples(pattern, fitted.options.rate, time_axis(data).rate)
    return training_data.questioned_reconstruction(prediction, data, pattern, lags)


@leaves_out_bad_spans("response")
def score(
    model: xr.Dataset,
    response: xr.DataArray,
    stimulus: Stimulus,
    *,
    dim: str | Sequence[str] = "time",
) -> xr.DataArray:
    """Correlate a model's prediction with what was recorded.

    On the data that the model was fitted to, this is optimistic: use the model's own `score`.
    It warns if it is given all of those data, but cannot recognise a part of them.

    Parameters
    ----------
    model
        From `ridge` or `decoder`.
    response, stimulus : (time, ...)
        As for fitting, in this order for a decoder too.
    dim
        The dims to correlate along. ("trial", "time") joins the trials.

    Returns
    -------
    xarray.DataArray
        Pearson's r over the samples that both have; NaN if either is constant.

    Examples
    --------
    >>> stimulus = xr.DataArray([0.0, 1, 0, 0, 3, 0], {"time": np.arange(6) / 100})
    >>> response = stimulus.shift(time=1, fill_value=0)
    >>> model = response.trf.ridge(stimulus, lags=(0, 0.01), alpha=0)
    >>> round(float(model.trf.score(-response, stimulus)), 6)
    -1.0
    """
    fitted, stimulus = _Model.read(model), stacked(stimulus)
    backward = fitted.backward
    require_order(model, response, stimulus)
    in_step(response, stimulus)
    stimulus = by_trial(stimulus, response)
    data, recorded = (response, stimulus) if backward else (stimulus, response)
    what = "the stimulus" if backward else "the response"
    dims, intercept = [dim] if isinstance(dim, str) else list(dim), model["intercept"]
    require_dims(response, dims, "the response")
    # Models joined along a new dim are each compared with the same recording. A dim that was
    # selected away, or may have another name, is a mistake.
    channels = [str(d) for d in reversed(intercept.dims) if d not in data.dims]
    renamed = set(recorded.dims) - {"trial", *data.dims, *intercept.dims}
    require_dims(recorded, [d for d in channels if renamed or d in recorded.coords], what)
    if fitted.linear and not set(dims) & set(intercept.dims):
        # A large alpha leaves a prediction so small that the intercept would round it away.
        fitted = replace(fitted, intercept=intercept * 0)
    prediction = _predicted(fitted, data, np.dtype(np.float64), recorded)
    prediction = ordered_like(prediction, recorded, ("the prediction", what))
    sizes = {**prediction.sizes, **recorded.sizes}
    sides = [
        (side.expand_dims({d: sizes[d] for d in dims if d not in side.dims}), dims)
        for side in (prediction, without_bad_spans(recorded))
    ]
    outputs = {"score": replace(SCORE, long_name="Pearson r"), **training_data.MOMENTS}
    found = map_channels(_compared, sides, outputs, coords={}, name="score")
    r = found["score"]
    if {"squared_error", "n_samples"} <= set(model.data_vars) and set(dims) <= {"trial", "time"}:
        of_fit = model["squared_error"], model["n_samples"], intercept - fitted.intercept
        r = training_data.questioned_score(
            found, *(ordered_like(each, recorded, ("the model", what)).variable for each in of_fit)
        )
    return r.assign_attrs(provenance("trf.score", {"dim": dims, "model": fitted.parameters}))


@dataclass(frozen=True)
class _Model:
    """What predicting needs of a result.

    The kernel's lags rise, and `summed` has its dim that is summed over, if there is one.
    """

    kernel: xr.DataArray
    intercept: xr.DataArray
    summed: list[str]
    backward: bool
    options: Recorded
    parameters: dict[str, Any]
    exponential: bool = False
    curve: xr.Dataset | None = None

    @property
    def linear(self) -> bool:
        """Whether the prediction is the weighed sum itself."""
        return not self.exponential and self.curve is None

    @classmethod
    def read(cls, model: xr.Dataset) -> Self:
        fix = "A model is a Dataset with the variables 'kernel' and 'intercept', as ridge returns."
        require_variables(model, ("kernel", "intercept"), fix)
        kernel, intercept = model["kernel"], model["intercept"]
        require_dims(kernel, ("lag",), "the kernel")
        summed = [str(dim) for dim in kernel.dims if dim not in ("lag", *intercept.dims)]
        if len(summed) > 1:
            raise InputError(
                f"The kernel has the dims {listing(summed)} beyond those of the intercept."
            )
        # Only a decoder sums over anything but features, whatever else it has lost.
        backward = kind_of(model) is Kind.DECODERS or bool(set(summed) - {"feature", "frequency"})
        if "lag_used" in model:
            # A lag that a channel does without must not cost it the samples near gaps and edges.
            used = (model["lag_used"] > 0) | ((kernel != 0) & kernel.notnull())
            kernel = kernel.where(used.any(summed))
        options, parameters = recorded_options(model, Recorded), recorded_parameters(model)
        logs, curve = is_exponential(model), None
        if logs:
            kernel = kernel.drop_vars("link", errors="ignore")
            intercept = intercept.assign_attrs(units=intercept.attrs.get("response_units", "1"))
        if set(CURVE) & set(model.data_vars):
            require_variables(model, CURVE, "Keep both, or drop both for the linear model.")
            curve = model[list(CURVE)]
        kernel = kernel.sortby("lag")
        return cls(kernel, intercept, summed, backward, options, parameters, logs, curve)


def require_order(model: xr.Dataset, response: xr.DataArray, stimulus: xr.DataArray) -> None:
    """Refuse a response and a stimulus whose dims or units show that they are swapped."""
    require_signal(response, ("time",), "the response")
    require_signal(stimulus, ("time",), "the stimulus")
    backward, clues = kind_of(model) is Kind.DECODERS, []
    data, target = (response, stimulus) if backward else (stimulus, response)
    if {"kernel", "intercept"} <= set(model.data_vars):
        kernel, intercept = model["kernel"], model["intercept"]
        summed = set(kernel.dims) - {"lag", *intercept.dims}
        sites = {"electrode", "source"} & set(intercept.dims)
        misplaced = summed & set(target.dims) - set(data.dims)
        misplaced |= sites & set(data.dims) - set(target.dims)
        clues += [f"the dim {dim!r}" for dim in misplaced]
        ours, theirs = units_of(target), units_of(data)
        fitted = intercept.attrs.get("units"), kernel.attrs.get("units")
        if ours != theirs and fitted == (theirs, unit_ratio(theirs, ours)):
            clues.append("their units")
    if clues:
        raise InputError(
            f"The response and the stimulus are swapped, to judge by {' and '.join(clues)}. Give "
            "(response, stimulus), as for fitting, to a decoder too."
        )


def _predicted(
    model: _Model, data: xr.DataArray, dtype: np.dtype[Any] | None, recorded: xr.DataArray
) -> xr.DataArray:
    """Predict from `data`, but not across a join of either it or what was `recorded`."""
    kernel, intercept = model.kernel, model.intercept
    summed, backward = model.summed, model.backward
    what = "the response" if backward else "the stimulus"
    require_signal(data, ("time", *summed), what)
    for dim in ("feature", "frequency"):
        if not backward and dim in data.dims and dim not in kernel.dims:
            raise InputError(
                f"The stimulus has a dim {dim!r}, and the model has none. Select the feature that "
                "it was fitted to."
            )
    lags = _lag_samples(kernel, model.options.rate, time_axis(data).rate)
    data = ordered_like(without_bad_spans(data), kernel, (what, "the model"))
    if not backward:
        _require_same_bins(data, kernel)
    dtype = float_type(data.dtype) if dtype is None else dtype
    precision = dtype if model.linear else np.dtype(np.float64)
    how = _Filtering(summed, -lags if backward else lags, model.options.edges == "drop", precision)
    values = _filter_by_owner(data, kernel, intercept, how)
    if model.exponential:
        values = exponential(values).astype(dtype)
    elif model.curve is not None:
        values = through_curve(values, model.curve).astype(dtype)
    channels = [dim for dim in intercept.dims if dim not in data.dims]
    values = values.transpose(*(dim for dim in data.dims if dim in values.dims), *channels)
    coords = carried_coords(data, values.dims)
    coords |= {
        key: coord
        for key, coord in carried_coords(kernel, values.dims).items()
        if key != "trial" and (coord.ndim or key not in coords)
    }
    attrs = {
        "long_name": "reconstructed stimulus" if backward else "predicted response",
        "units": intercept.attrs.get("units", "1"),
        **provenance("trf.predict", {"model": model.parameters}),
    }
    prediction = labelled(values, chunked_like(coords, values.chunksizes), "prediction", attrs)
    return clear_of_joins(prediction, recorded, how.lags)


def _lag_samples(kernel: xr.DataArray, fitted: float | None, rate: float) -> Integers:
    """Return the lags in samples, if the rate of the fit is the data's `rate`."""
    lags = seconds(kernel, "lag")
    if fitted is None:
        fitted = 1 / np.diff(lags).min() if len(lags) > 1 else rate
    if not same_rate(fitted, rate):
        raise InputError(
            f"The model is for {fitted:.10g} Hz, and the data are at {rate:.10g} Hz. Use "
            f".prep.resample({fitted:.10g}) on them."
        )
    samples = np.rint(lags * fitted)
    if np.abs(samples - lags * fitted).max() > SAME_SAMPLE:
        raise InputError(f"The model's lags are not whole samples at {fitted:.10g} Hz. Refit it.")
    return np.asarray(samples, np.int64)


def _require_same_bins(stimulus: xr.DataArray, kernel: xr.DataArray) -> None:
    """Refuse amplitude bins that have the labels of a model's, but other edges or scaling."""
    for key in ("envelope_peak", "bin_width", "bin_scaling"):
        if key not in stimulus.coords or key not in kernel.coords:
            continue
        ours, theirs = (side[key].variable for side in (stimulus, kernel))
        # A lazy peak is not known yet. Features without bins have NaN or "".
        if ours.chunks is not None or theirs.chunks is not None:
            continue
        differ = abs(ours - theirs) > 1e-6 * abs(theirs) if key != "bin_scaling" else ours != theirs
        if (differ & ours.notnull() & theirs.notnull()).any():
            raise InputError(
                f"The stimulus's amplitude bins differ from the model's in {key!r}, so its kernels "
                "do not apply to them. Make them with amplitude_bins(like=model)."
            )


@dataclass(frozen=True)
class _Filtering:
    """What all channels share: the dim that is summed over if any, and the lags in samples."""

    summed: list[str]
    lags: Integers
    drop_edges: bool
    dtype: np.dtype[Any]


def _filter_by_owner(
    data: xr.DataArray, kernel: xr.DataArray, intercept: xr.DataArray, how: _Filtering
) -> xr.Variable:
    """Filter the data, which may differ along a coordinate of the channels such as `subject`."""
    owned = [
        str(dim)
        for dim in data.dims
        if dim in intercept.coords and dim not in intercept.dims and dim not in ("trial", "time")
    ]
    if not owned:
        return _filtered(data.variable, kernel.variable, intercept.variable, how)
    owner = owners(data, intercept, owned[0])
    if not owner.ndim:
        own = data.isel({owned[0]: int(owner)}, drop=True)
        return _filter_by_owner(own, kernel, intercept, how)
    along, order = owner.dims[0], np.argsort(owner.values, kind="stable")
    parts = [
        _filter_by_owner(
            data.isel({owned[0]: number}, drop=True),
            kernel.isel({along: owner.values == number}),
            intercept.isel({along: owner.values == number}),
            how,
        )
        for number in np.unique(owner.values)
    ]
    joined: xr.Variable = xr.Variable.concat(parts, along).isel({along: np.argsort(order)})
    return joined if joined.chunks is None else joined.chunk({along: max(joined.chunksizes[along])})


def _filtered(
    data: xr.Variable, kernel: xr.Variable, intercept: xr.Variable, how: _Filtering
) -> xr.Variable:
    summed, dtype = how.summed, how.dtype
    if not summed:
        summed = ["only feature"]
        data, kernel = (side.set_dims([*summed, *side.dims]) for side in (data, kernel))
    core = {"time": -1, "lag": -1, summed[0]: -1}
    lazy = data.chunks is not None or kernel.chunks is not None
    if lazy:
        # Each output chunk is the product of the data's and the model's, so both are kept small.
        sizes = dict.fromkeys(data.dims, 1) | core
        channels = max(1, int(16e6 // data.sizes["time"]))
        for dim in reversed(intercept.dims):
            sizes.setdefault(dim, min(intercept.sizes[dim], channels))
            channels = max(1, channels // sizes[dim])
        for dim in reversed([dim for dim in data.dims if dim not in (*core, *intercept.dims)]):
            sizes[dim] = min(data.sizes[dim], max(1, channels // data.sizes[summed[0]]))
            channels = max(1, channels // sizes[dim])
        data, kernel, intercept = (
            side.chunk({dim: sizes[dim] for dim in side.dims}) for side in (data, kernel, intercept)
        )
    else:
        n_values = math.prod({**data.sizes, **intercept.sizes, summed[0]: 1}.values())
        require_memory(n_values * dtype.itemsize, "The prediction", "Use .chunk() on the data.")
    result: xr.Variable = xr.apply_ufunc(
        partial(
            filter_block,
            lags=how.lags,
            drop_edges=how.drop_edges,
            precision=dtype,
            threads=not lazy,
        ),
        data,
        kernel,
        intercept,
        input_core_dims=[["time", *summed], ["lag", *summed], []],
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[dtype],
    )
    return result


def pearson(first: Array, second: Array) -> dict[str, float]:
    """Correlate a prediction with a recording, where both are known, to give `score`."""
    return {"score": held_out.pearson(first, second)}


def _compared(predicted: Array, recorded: Array) -> dict[str, float]:
    return pearson(predicted, recorded) | training_data.moments(predicted, recorded)
