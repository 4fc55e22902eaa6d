"""What a model does to its weighed sum, if it does not predict that sum itself."""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError
from xtimescale._core.results import method_of
from xtimescale.trf.glm.likelihood import GREATEST_LOG

CURVE = ("curve_input", "curve_output")


def is_exponential(model: xr.Dataset) -> bool:
    """Say whether a model predicts the log of the response."""
    logs = np.asarray(model["link"].values == "log" if "link" in model.coords else False)
    # Joining keeps a coordinate that only one side has, but the variables give that away.
    if logs.any() and (not logs.all() or "n_parameters" in model):
        raise InputError("Poisson and linear models were joined. Predict with each on its own.")
    return bool(logs.all()) or method_of(model) == "trf.glm"


def exponential(logs: xr.Variable) -> xr.Variable:
    """Turn log rates into rates."""
    rates: xr.Variable = xr.apply_ufunc(np.exp, logs.clip(max=GREATEST_LOG), dask="allowed")
    return rates


def through_curve(linear: xr.Variable, curve: xr.Dataset) -> xr.Variable:
    """Pass each channel's linear prediction through its own curve."""
    for name in CURVE:
        require_dims(curve[name], ("knot",), "the nonlinearity")
    knots = [curve[name].variable for name in CURVE]
    bent: xr.Variable = xr.apply_ufunc(
        _interpolated,
        linear,
        *(each if each.chunks is None else each.chunk({"knot": -1}) for each in knots),
        input_core_dims=[[], ["knot"], ["knot"]],
        dask="parallelized",
        output_dtypes=[np.float64],
    )
    return bent.transpose(*linear.dims, ...)


def _interpolated(linear: Floats, inputs: Floats, outputs: Floats) -> Floats:
    """Add a ramp from each knot to the next, so that the knots may be in any order."""
    order = np.argsort(inputs, axis=-1, kind="stable")
    inputs, outputs = (np.take_along_axis(each, order, -1) for each in (inputs, outputs))
    total: Floats = outputs[..., 0] + 0 * linear
    widths, rises = np.diff(inputs), np.diff(outputs)
    widths[widths == 0] = np.inf
    for knot in range(widths.shape[-1]):
        total += rises[..., knot] * ((linear - inputs[..., knot]) / widths[..., knot]).clip(0, 1)
    return total
