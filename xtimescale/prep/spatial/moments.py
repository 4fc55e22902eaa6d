"""Variances and correlations of pairs of channels, in one pass over a recording with gaps."""

from functools import partial, reduce

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.threads import serial_blas

# Samples that are converted to float64 at once.
_STRETCH = 8192


def pair_moments(values: xr.Variable, pairs: Integers) -> xr.Variable:
    """Summarise the samples at which both channels of a pair are finite, pooling all other dims.

    `values` is as from `all_electrodes`, and `pairs` is (pair, 2). The result is (moment, pair):
    the count, the two means, the two sums of squared deviations, and the sum of their products.
    """
    data = values.transpose("electrode", ...).data
    if values.chunks is None:
        return xr.Variable(("moment", "pair"), _block_moments(data, pairs)[0])
    import dask.array

    chunks = (*((1,) * count for count in data.numblocks), (6,), (len(pairs),))
    blocks = data.map_blocks(
        partial(_block_moments, pairs=pairs, leading=data.ndim),
        chunks=chunks,
        new_axis=(data.ndim, data.ndim + 1),
        meta=np.empty((0,) * len(chunks)),
        token="pair-moments",
    )
    total = dask.array.reduction(
        blocks.reshape(-1, 6, len(pairs)),
        _pooled,
        _pooled,
        axis=0,
        dtype=float,
        meta=np.empty((0, 0)),
    )
    return xr.Variable(("moment", "pair"), total)


def _block_moments(block: Array, pairs: Integers, leading: int = 1) -> Floats:
    parts = (
        _moments(block[(slice(None), *index)][:, start : start + _STRETCH], pairs)
        for index in np.ndindex(block.shape[1:-1])
        for start in range(0, block.shape[-1], _STRETCH)
    )
    with serial_blas():
        return reduce(_merge, parts).reshape(*(1,) * leading, 6, len(pairs))


def _moments(samples: Array, pairs: Integers) -> Floats:
    recorded = np.isfinite(samples)
    # Measured from one of its own samples, a flat channel is exactly 0 and an offset does no harm.
    origin = samples[np.arange(len(samples)), recorded.argmax(axis=1)].astype(np.float64)
    origin[~recorded.any(axis=1)] = 0
    shifted = np.where(recorded, samples - origin[:, None], 0.0)
    one, other = pairs.T
    if recorded.all():
        count = np.full(len(pairs), float(samples.shape[1]))
        sums, squares = shifted.sum(axis=1)[pairs.T], np.square(shifted).sum(axis=1)[pairs.T]
    else:
        weights = recorded.T.astype(np.float64)
        count = (weights.T @ weights)[one, other]
        sums = (shifted @ weights)[pairs.T, pairs.T[::-1]]
        squares = (np.square(shifted) @ weights)[pairs.T, pairs.T[::-1]]
    means = sums / np.maximum(count, 1)
    products = (shifted @ shifted.T)[one, other] - sums[0] * means[1]
    return np.vstack([count, means + origin[pairs.T], squares - sums * means, products])


def _merge(first: Floats, second: Floats) -> Floats:
    """Pool the moments of two sets of samples, by the update of Chan, Golub and LeVeque."""
    count = first[0] + second[0]
    share, step = second[0] / np.maximum(count, 1), second[1:3] - first[1:3]
    between = first[0] * share * np.vstack([step**2, step[0] * step[1]])
    means = np.where(first[0] > 0, first[1:3] + share * step, second[1:3])
    return np.vstack([count, means, first[3:] + second[3:] + between])


def _pooled(parts: Floats, axis: object, keepdims: bool) -> Floats:
    total: Floats = reduce(_merge, parts)
    return total[None] if keepdims else total
