"""Weighted means over sources that leave out what was not recorded."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.execution.graphs import constant
from xtimescale._core.execution.memory import fitting_chunks

_CHUNK_BYTES = 32e6
# Exactly half counts as enough, however the sum was rounded.
_HALF = 0.5 - 1e-9


def smoothed(values: Array, weights: Any) -> Floats:
    """Average (source, ...) with square weights. What is not finite stays as it is."""
    mean = _mean(values, weights, least=0.0)
    return np.where(np.isfinite(values), mean, values).astype(mean.dtype, copy=False)


def interpolated(values: Array, weights: Any) -> Floats:
    """Average (source, ...) onto new sources: NaN where under half the weight is on values."""
    return _mean(values, weights, least=_HALF)


def _mean(values: Array, weights: Any, least: float) -> Floats:
    flat = values.reshape(len(values), -1).astype(np.float64, copy=False)
    present = np.isfinite(flat)
    if present.all():
        total, share = weights @ flat, weights.sum(axis=1)[:, None]
    else:
        total, share = weights @ np.where(present, flat, 0), weights @ present.astype(np.float64)
    total /= np.where(share > least, share, np.nan)
    mean: Floats = total.reshape(len(total), *values.shape[1:])
    return mean.astype(float_type(values.dtype), copy=False)


def over_sources(
    kernel: Callable[[Array, Any], Floats], data: xr.DataArray, weights: Any
) -> xr.Variable:
    """Apply one of the kernels above with sparse weights (new source, source), lazily or not."""
    import dask.array

    variable = data.variable.transpose("source", ...)
    if variable.chunks is None:
        return xr.Variable(variable.dims, kernel(variable.values, weights)).transpose(*data.dims)
    sizes = {dim: max(variable.chunksizes[dim]) for dim in variable.dims[1:]}
    sizes = fitting_chunks(sizes, 8 * max(weights.shape), _CHUNK_BYTES)
    axes = tuple(range(variable.ndim))
    values = dask.array.blockwise(
        kernel,
        axes,
        variable.data.rechunk((-1, *sizes.values())),
        axes,
        constant(weights),
        None,
        adjust_chunks={0: weights.shape[0]},
        meta=np.empty((0,) * variable.ndim, float_type(variable.dtype)),
    )
    return xr.Variable(variable.dims, values).transpose(*data.dims)
