"""Statistics of each channel over long dims, gathered chunk by chunk.

A summary holds the `count` of samples, the `mean` of each of one or two channels, and the matrix of
summed `products` of their deviations. Summaries of chunks are pooled by the update of Chan, Golub
and LeVeque.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.execution.threads import serial_blas

_PRESENTATIONS = ("trial", "sequence", "repetition")
# Mantissas are rounded to multiples of one over this in the first search for a percentile.
_BINS = 512

# Samples that are converted to float64 at once.
_STRETCH = 8192


def pooled_dims(data: xr.DataArray, dim: str | Sequence[str] | None) -> list[str]:
    """Return the dims of a statistic: by default time, and those that count presentations."""
    require_signal(data, ["time"] if dim is None else [], "the signal")
    if dim is None:
        dim = [*(name for name in _PRESENTATIONS if name in data.dims), "time"]
    dims = [dim] if isinstance(dim, str) else list(dict.fromkeys(dim))
    if not dims:
        raise InputError("dim is empty. Name at least one, such as 'time'.")
    require_signal(data, dims, "the signal")
    return dims


def again(
    data: xr.Variable, statistic: xr.Variable, dims: Sequence[str]
) -> tuple[xr.Variable, xr.Variable]:
    """Prepare a second pass, unless each statistic comes from a single chunk."""
    return second_pass(data, statistic) if _is_split(data, dims) else (data, statistic)


def _is_split(data: xr.Variable, dims: Sequence[str]) -> bool:
    return data.chunks is not None and any(len(data.chunksizes[dim]) > 1 for dim in dims)


def _reduce_chunks(
    data: xr.Variable,
    dims: Sequence[str],
    summarise: Callable[[Array], Array],
    merge: Callable[[Array], Array],
    dtype: Any,
) -> xr.Variable:
    """Summarise each chunk, and merge the summaries. Both functions consume the last axis."""
    data = data.transpose(..., *dims)
    kept, axes = data.dims[: -len(dims)], tuple(range(data.ndim - len(dims), data.ndim))
    if data.chunks is None:
        return xr.Variable(kept, _over(summarise, data.values, axes, keepdims=False))
    import dask.array

    result = dask.array.reduction(
        data.data,
        partial(_over, summarise),
        partial(_over, merge),
        axis=axes,
        dtype=dtype,
        name="pool",
        meta=np.empty((0,) * len(kept), dtype),
    )
    return xr.Variable(kept, result)


def _over(
    function: Callable[[Array], Array], block: Array, axis: tuple[int, ...], keepdims: bool
) -> Array:
    channels = block.shape[: -len(axis)]
    result = function(block.reshape(*channels, math.prod(block.shape[len(channels) :])))
    return result.reshape(channels + (1,) * len(axis) * keepdims)


def magnitude_percentile(data: xr.Variable, dims: Sequence[str], percentile: float) -> xr.Variable:
    """Return the exact percentile of the finite absolute values, as `np.percentile` defines it.

    Across chunks it takes two passes. One counts rounded values, which brackets the answer. The
    other counts the values clipped to that bracket, which keeps their ranks and leaves few.
    """

    def neighbours(values: xr.Variable, rounded: bool) -> xr.Variable:
        tallies = _reduce_chunks(
            values, dims, partial(_tally, rounded=rounded), _merge_tallies, object
        )
        found: xr.Variable = xr.apply_ufunc(
            partial(_ranked, percentile=percentile),
            tallies,
            output_core_dims=[["statistic"]],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"statistic": 3}, "meta": np.empty(0)},
        )
        return found

    if _is_split(data, dims):
        data, rough = second_pass(data, neighbours(data, rounded=True))
        low = rough.isel(statistic=0) * (1 - 2 / _BINS)
        high = rough.isel(statistic=2) * (1 + 2 / _BINS)
        data = abs(data).where(np.isfinite(data)).clip(low, high)
    return neighbours(data, rounded=False).isel(statistic=1)


def _tally(block: Array, rounded: bool) -> Array:
    """Return, per channel, the distinct magnitudes and how often each occurs."""
    result = np.empty(block.shape[:-1], object)
    for channel in np.ndindex(result.shape):
        values = np.abs(block[channel][np.isfinite(block[channel])].astype(np.float64))
        if rounded:
            mantissa, exponent = np.frexp(values)
            values = np.ldexp(np.round(mantissa * _BINS) / _BINS, exponent)
        result[channel] = _Tally(*np.unique(values, return_counts=True))
    return result


class _Tally:
    """Distinct values and their counts. NumPy would unpack a tuple."""

    def __init__(self, values: Floats, counts: Array) -> None:
        self.values, self.counts = values, counts


def _merge_tallies(parts: Array) -> Array:
    result = np.empty(parts.shape[:-1], object)
    for channel in np.ndindex(result.shape):
        tallies: list[_Tally] = parts[channel].tolist()
        values = np.concatenate([tally.values for tally in tallies])
        counts = np.concatenate([tally.counts for tally in tallies])
        values, where = np.unique(values, return_inverse=True)
        result[channel] = _Tally(values, np.bincount(where, counts))
    return result


def _ranked(tallies: Array, percentile: float) -> Floats:
    """Return, per channel, the value below the percentile, the percentile, and the one above."""
    tallies = np.asarray(tallies)
    result = np.full((*tallies.shape, 3), np.nan)
    for channel in np.ndindex(tallies.shape):
        tally: Any = tallies[channel]
        if tally.values.size:
            ranks = np.cumsum(tally.counts)
            rank = (ranks[-1] - 1) * percentile / 100
            low, high = tally.values[ranks.searchsorted([np.floor(rank), np.ceil(rank)], "right")]
            result[channel] = low, low + rank % 1 * (high - low), high
    return result


def mean_and_sd(data: xr.Variable, dims: Sequence[str]) -> xr.Variable:
    """Return both along a last dim `statistic`, for the finite values, in float64."""
    summary = _reduce_chunks(data, dims, _of_channels, _merge, _summary_type(1)).data
    mean, squares = summary["mean"][..., 0], summary["products"][..., 0, 0]
    # A constant channel, like an empty one, has no SD to divide by.
    variance = np.where(squares > 0, squares, np.nan) / np.maximum(summary["count"], 1)
    both = np.stack([mean, np.sqrt(variance)], axis=-1)
    return xr.Variable((*(dim for dim in data.dims if dim not in dims), "statistic"), both)


def pair_moments(values: xr.Variable, pairs: Integers) -> xr.Variable:
    """Summarise the samples at which both channels of a pair are finite, pooling all other dims.

    `values` has all electrodes in each chunk, and `pairs` is (pair, 2). The result is (pair,).
    """
    data = values.transpose("electrode", ...).data
    if values.chunks is None:
        return xr.Variable("pair", _of_block(data, pairs))
    blocks = data.map_blocks(
        partial(_of_block, pairs=pairs, n_axes=data.ndim),
        chunks=((len(pairs),), *((1,) * count for count in data.numblocks[1:])),
        meta=np.empty((0,) * data.ndim, _summary_type(2)),
    )
    parts = [f"part{axis}" for axis in range(1, data.ndim)]
    summaries = xr.Variable(("pair", *parts), blocks)
    return _reduce_chunks(summaries, parts, _merge, _merge, _summary_type(2))


def _summary_type(size: int) -> np.dtype[Any]:
    return np.dtype([("count", float), ("mean", float, (size,)), ("products", float, (size, size))])


def _of_channels(block: Array) -> Array:
    return _pool(np.isfinite(block), block[..., None, :], 0.0)


def _merge(parts: Array) -> Array:
    return _pool(parts["count"], parts["mean"].swapaxes(-1, -2), parts["products"].sum(axis=-3))


def _pool(counts: Array, means: Array, within: Floats | float) -> Array:
    """Pool parts with `counts` (..., part) and `means` (..., channel, part)."""
    result = np.empty(counts.shape[:-1], _summary_type(means.shape[-2]))
    result["count"] = counts.sum(axis=-1)
    weights = counts[..., None, :]
    # Measured from one of its own values, a constant channel has a spread of exactly 0.
    origin = np.take_along_axis(means, weights.argmax(axis=-1, keepdims=True), -1).astype(float)
    origin = np.where(np.isfinite(origin), origin, 0)
    offsets = np.where(weights > 0, means - origin, 0)
    shift = (weights * offsets).sum(axis=-1) / np.maximum(result["count"], 1)[..., None]
    offsets -= shift[..., None]
    result["mean"] = origin[..., 0] + shift
    between = (weights * offsets)[..., None, :] * offsets[..., None, :, :]
    result["products"] = within + between.sum(axis=-1)
    return result


def _of_block(block: Array, pairs: Integers, n_axes: int = 1) -> Array:
    with serial_blas():
        parts = [
            _of_pairs(block[(slice(None), *index)][:, start : start + _STRETCH], pairs)
            for index in np.ndindex(block.shape[1:-1])
            for start in range(0, block.shape[-1], _STRETCH)
        ]
    return _merge(np.stack(parts, axis=-1)).reshape(-1, *(1,) * (n_axes - 1))


def _of_pairs(samples: Array, pairs: Integers) -> Array:
    """Summarise (electrode, time) by matrix products, which spare a copy for every pair."""
    recorded = np.isfinite(samples)
    # Measured from one of its own samples, a flat channel is exactly 0 and an offset does no harm.
    origin = samples[np.arange(len(samples)), recorded.argmax(axis=1)].astype(np.float64)
    origin[~recorded.any(axis=1)] = 0
    shifted = np.where(recorded, samples - origin[:, None], 0.0)
    one, other = pairs.T
    if recorded.all():
        count = np.full(len(pairs), float(samples.shape[1]))
        sums, squares = shifted.sum(axis=1)[pairs], np.square(shifted).sum(axis=1)[pairs]
    else:
        weights = recorded.T.astype(np.float64)
        count = (weights.T @ weights)[one, other]
        sums = (shifted @ weights)[pairs, pairs[:, ::-1]]
        squares = (np.square(shifted) @ weights)[pairs, pairs[:, ::-1]]
    means = sums / np.maximum(count, 1)[:, None]
    crossed = (shifted @ shifted.T)[one, other]
    products = np.where(np.eye(2, dtype=bool), squares[:, None], crossed[:, None, None])
    result = np.empty(len(pairs), _summary_type(2))
    result["count"], result["mean"] = count, means + origin[pairs]
    result["products"] = products - sums[:, :, None] * means[:, None]
    return result
