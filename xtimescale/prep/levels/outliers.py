"""Replacing brief artefacts in a band envelope."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_trigger
from xtimescale._core.errors import InputError
from xtimescale._core.marks import Marks
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable, labelled, step_provenance
from xtimescale._core.time_axis import time_axis
from xtimescale.prep.events.windows import even_chunks, kept_coords
from xtimescale.prep.moments import again, magnitude_percentile, pooled_dims

_COUNT = Variable("number of samples replaced as outliers", dtype=np.int64)


def interpolate_outliers(
    envelope: xr.DataArray,
    *,
    factor: float = 5.0,
    percentile: float = 90.0,
    max_duration: float = 1.0,
    dim: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """Replace outliers by piecewise cubic Hermite interpolation (Norman-Haignere et al. 2022).

    Parameters
    ----------
    envelope
        Dims (..., time). A chunked one is read three times, so store it first if it is costly.
    factor, percentile
        An outlier's magnitude exceeds `factor` times this percentile of its channel's magnitudes.
        A trigger channel, and any other whose percentile is 0, stays as it is.
    max_duration
        Runs of outliers that last more seconds than this become NaN. A run at the edge of the
        data or of a gap takes the value beside it.
    dim
        The dims of the percentile. By default `time`, and `trial`, `sequence` and `repetition`
        where present.

    Returns
    -------
    DataArray
        With the coordinate `n_outliers`: the samples replaced in each channel.

    Examples
    --------
    >>> envelope = xr.DataArray(np.ones(100), coords={"time": np.arange(100) / 100})
    >>> envelope[40:42] = 9
    >>> clean = interpolate_outliers(envelope)
    >>> float(clean.max()), int(clean["n_outliers"])
    (1.0, 2)
    """
    require_signal(envelope, ["time"], "the envelope")
    dims = pooled_dims(envelope, dim)
    factor = check_number("factor", factor, minimum=1)
    if not 1 < check_number("percentile", percentile) <= 100:
        raise InputError(f"percentile must be above 1 and at most 100, not {percentile!r}.")
    axis = time_axis(envelope)
    longest = min(round(check_number("max_duration", max_duration) * axis.rate), axis.size)

    marks = Marks.of(envelope)
    data = marks.blank(envelope).variable.astype(float_type(envelope.dtype))
    data = even_chunks(data).transpose(..., "time")
    limit = factor * magnitude_percentile(data, dims, percentile)
    data, limit = again(data, limit.where((limit > 0) & ~is_trigger(envelope)), dims)
    wild = abs(data) > limit
    resumes = np.zeros(axis.size, dtype=bool)
    resumes[list(marks.joins)] = True
    if data.chunks is None:
        values = _replace(data.values, wild.values, resumes, longest=longest)
    else:
        values = _lazily(data.data, wild.data, resumes, longest)

    coords = kept_coords(envelope)
    count = wild.sum(dims)
    coords["n_outliers"] = xr.Variable(count.dims, count.data, _COUNT.attributes())
    parameters = {
        "factor": factor,
        "percentile": percentile,
        "max_duration": max_duration,
        "dim": dims,
    }
    attrs = step_provenance(envelope, "prep.interpolate_outliers", parameters)
    result = labelled(xr.Variable(data.dims, values), coords, envelope.name, attrs)
    return result.transpose(*envelope.dims)


def _lazily(data: Any, wild: Any, resumes: Booleans, longest: int) -> Any:
    import dask.array

    # A curve depends on two good samples to each side, and another run may lie between those.
    depth = {data.ndim - 1: min(2 * longest + 3, data.shape[-1])}
    arrays = [data, wild]
    if resumes.any():
        along = dask.array.from_array(resumes, data.chunks[-1:])
        arrays.append(dask.array.broadcast_to(along, data.shape, data.chunks))
    meta = np.empty((0,) * data.ndim, data.dtype)
    values = dask.array.map_overlap(
        _replace, *arrays, depth=depth, boundary="none", meta=meta, longest=longest
    )
    return values.rechunk(values.chunksize)


def _replace(
    data: Array, wild: Booleans, resumes: Booleans | None = None, *, longest: int
) -> Array:
    """Fill in the `wild` samples of (..., time), in each part between joins by itself."""
    result = data.copy()
    joins = np.flatnonzero(False if resumes is None else resumes[(0,) * (resumes.ndim - 1)])
    for channel in map(tuple, np.argwhere(wild.any(axis=-1))):
        parts = np.split(result[channel], joins), np.split(wild[channel], joins)
        for samples, marked in zip(*parts, strict=True):
            runs = _runs(marked)
            for first, stop in runs[runs[:, 1] - runs[:, 0] > longest]:
                samples[first:stop] = np.nan
            for first, stop in _runs(~np.isnan(samples)):
                if marked[first:stop].any():
                    _fill(samples[first:stop], marked[first:stop])
    return result


def _runs(marked: Booleans) -> Integers:
    """Return the first and stop sample of each run."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _fill(samples: Floats, marked: Booleans) -> None:
    """Interpolate within one stretch without gaps, in place."""
    from scipy.interpolate import PchipInterpolator

    good, wanted = np.flatnonzero(~marked), np.flatnonzero(marked)
    if good.size < 2:
        samples[wanted] = samples[good[0]] if good.size else np.nan
        return
    near = np.unique(good.searchsorted(wanted)[:, None] + np.arange(-2, 2))
    knots = good[np.unique(near.clip(0, good.size - 1))]
    curve = PchipInterpolator(knots, samples[knots].astype(np.float64))
    # A cubic that is extrapolated can go anywhere.
    samples[wanted] = curve(wanted.clip(good[0], good[-1]))
