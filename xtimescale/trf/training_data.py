"""Noticing that a model is applied to the very data that it was fitted to.

A model holds sums over those data: its `squared_error`, and a decoder's `pattern`. No other data
give them again to ten digits. So nothing more is stored, labels play no part, and lazy data are
judged when they are computed. A part of the training data cannot be recognised in this way.
"""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.errors import warn
from xtimescale._core.results import Variable

_SAME = 1e-10
# Where a model explains next to nothing, any z-scored data give nearly its squared error.
_SAME_EXPLAINED = 1e-6
# Of a decoder's pattern, the first and last lag of this many electrodes are compared.
_ELECTRODES = 4

# The names must be ones that no coordinate of the data has.
MOMENTS = {name: Variable(name) for name in ("_count", "_bias", "_scatter", "_mean", "_variance")}


def moments(predicted: Array, recorded: Array) -> dict[str, float]:
    """Return the `MOMENTS` of the samples that both have."""
    both = np.isfinite(predicted) & np.isfinite(recorded)
    if not both.any():
        return dict.fromkeys(MOMENTS, 0.0)
    values = recorded[both].astype(np.float64)
    errors = values - predicted[both]
    found = values.size, errors.mean(), errors.var(), values.mean(), values.var()
    return dict(zip(MOMENTS, found, strict=True))


def questioned_score(
    found: xr.Dataset, fitted: xr.Variable, n_samples: xr.Variable, offset: xr.Variable
) -> xr.DataArray:
    """Return `found["score"]`, with a warning if its moments are those of the model's fit.

    That had the squared error `fitted`. `offset` is what was left out of the prediction.
    """
    score = found["score"]
    if not {*fitted.dims, *n_samples.dims} <= set(score.dims):
        return score
    trials = [dim for dim in score.dims if dim == "trial" and dim not in offset.dims]
    count = found["_count"].variable
    total = count.sum(trials)

    def mean(values: xr.Variable) -> xr.Variable:
        pooled: xr.Variable = (count * values).sum(trials, skipna=False) / total.where(total > 0)
        return pooled

    bias, level = found["_bias"].variable - offset, found["_mean"].variable
    error = mean(found["_scatter"].variable + bias**2)
    variance = mean(found["_variance"].variable + (level - mean(level)) ** 2)
    miss = abs(error - fitted)
    same = (miss < _SAME * fitted) & (miss < _SAME_EXPLAINED * abs(variance - fitted))
    # A fit without error has none on other data either.
    same &= (total == n_samples) & (fitted > _SAME * variance)
    return _with_warning(
        score,
        same & (abs(variance - fitted) > _SAME * variance),
        "These are the data that the model was fitted to, so this score is too high. Use the "
        "model's own `score`, which is of held-out folds, or score other data.",
    )


def questioned_reconstruction(
    reconstruction: xr.DataArray, response: xr.DataArray, pattern: xr.DataArray, lags: Integers
) -> xr.DataArray:
    """Return a reconstruction, with a warning if it gives the decoder's own `pattern` again.

    The pattern's `lags` rise, and its electrodes are in the response's order.
    """
    dims = [dim for dim in pattern.dims if dim != "lag" and dim not in reconstruction.dims]
    if len(lags) < 2 or len(dims) != 1 or set(response.dims) - {*dims, *reconstruction.dims}:
        return reconstruction
    some = {dims[0]: slice(None, None, max(1, pattern.sizes[dims[0]] // _ELECTRODES))}
    along: list[Hashable] = [
        d for d in ("trial", "time") if d in set(response.dims) - {*pattern.dims}
    ]
    predicted = reconstruction.variable.astype(np.float64)
    predicted = predicted.where(np.isfinite(predicted))
    predicted = (predicted - _mean(predicted, along)).fillna(0)
    power = (predicted**2).sum(along)
    signals = response.variable.isel(some)
    signals = signals.where(np.isfinite(signals), 0)
    # The reconstruction may have been rounded to single precision.
    tolerance = max(_SAME, 10 * float(np.finfo(reconstruction.dtype).eps))
    same = xr.Variable((), True)
    for end in (0, -1):
        lagged = signals.shift(time=-int(lags[end]), fill_value=0)
        found = (lagged * predicted).sum(along, skipna=False) / power.where(power > 0)
        fitted = pattern.variable.isel({**some, "lag": end})
        miss, size = (abs(x).fillna(0).sum(dims) for x in (found - fitted, fitted))
        same = same & (miss < tolerance * size) & (power > 0)
    return _with_warning(
        reconstruction,
        same,
        "These are the data that the model was fitted to, so the reconstruction resembles the "
        "stimulus even by chance. Fit with keep_predictions=True, and use `held_out`.",
    )


def _mean(values: xr.Variable, dims: list[Hashable]) -> xr.Variable:
    mean: xr.Variable = values.sum(dims) / values.count(dims).clip(1)
    return mean


def _with_warning(result: xr.DataArray, condition: xr.Variable, message: str) -> xr.DataArray:
    """Warn if the condition holds anywhere: now, or if it is lazy when the result is computed."""
    if condition.chunks is None:
        _one(condition.values, message)
        return result
    if result.chunks is None:
        return result
    one = xr.apply_ufunc(
        partial(_one, message=message), condition, dask="parallelized", output_dtypes=[np.float32]
    )
    return result.copy(data=(result.variable * one).transpose(*result.dims).data)


def _one(condition: Booleans, message: str) -> Floats:
    if condition.any():
        warn(message)
    return np.ones(condition.shape, np.float32)
