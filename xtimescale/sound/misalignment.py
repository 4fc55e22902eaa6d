"""Controls that keep a feature's own structure, and break its relation to the response."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, labels_or_positions
from xtimescale._core.arrays import Booleans, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.marks import BAD_SPAN
from xtimescale._core.results import labelled, step_provenance


@leaves_out_bad_spans("stimulus")
def swap_halves(
    stimulus: xr.DataArray, *, features: str | Sequence[str] | None = None
) -> xr.DataArray:
    """Exchange the halves of some features in each trial, as Brodbeck et al. (2018) did.

    Parameters
    ----------
    stimulus : (time, ...)
        A trial consists of the samples at which all of its features are recorded. The others stay
        in place, so that the true and the swapped model are scored on the same samples. Of an odd
        number, the middle one counts to the second half.
    features
        Labels along `feature`, or names of a `group`. By default, all features.

    Returns
    -------
    xarray.DataArray
        With the dims and labels of `stimulus`, and lazy if that is.

    Notes
    -----
    The halves must be unrelated, and much longer than the lags. Word predictors alone are 0 where a
    short trial is padded, so first mark that with
    ``stimulus.where(response.notnull().any("electrode"))``.

    Examples
    --------
    >>> padded = xr.DataArray([1, 2, 3, 4, np.nan], coords={"time": np.arange(5) / 100})
    >>> swap_halves(padded).values.tolist()
    [3.0, 4.0, 1.0, 2.0, nan]
    """
    require_signal(stimulus, ("time",), "the stimulus")
    names = None if features is None else [as_text(name) for name in np.ravel(features).tolist()]
    chosen = _chosen(stimulus, names)
    values = stimulus.variable.astype(float_type(stimulus.dtype))
    values = values.set_dims({"feature": 1, **values.sizes}).transpose(..., "feature", "time")
    if values.chunks is None:
        data = _swapped(values.values, chosen)
    else:
        whole = values.chunk({"feature": -1, "time": -1}).data
        data = whole.map_blocks(_swapped, chosen, meta=np.empty((0,) * whole.ndim, whole.dtype))
    result = xr.Variable(values.dims, data)
    result = result if "feature" in stimulus.dims else result.isel(feature=0)
    result = result.transpose(*stimulus.dims)
    coords = carried_coords(stimulus.drop_vars(BAD_SPAN, errors="ignore"), stimulus.dims)
    if result.chunks is not None:
        result = result.chunk({dim: max(sizes) for dim, sizes in result.chunksizes.items()})
        coords = chunked_like(coords, result.chunksizes)
    attrs = step_provenance(stimulus, "sound.swap_halves", {"features": names})
    return labelled(result, coords, stimulus.name, attrs)


def _chosen(stimulus: xr.DataArray, names: list[str] | None) -> Booleans:
    """Mark the features that have one of the names as their label or group."""
    if names is None:
        return np.ones(stimulus.sizes.get("feature", 1), bool)
    if "feature" not in stimulus.dims:
        raise InputError(
            f"features names {listing(names)}, but the stimulus has no dim 'feature'. Join its "
            "features with xt.sound.stack_features, or leave features= out to swap all of it."
        )
    labels = labels_or_positions(stimulus, "feature")
    groups = labels
    if "group" in stimulus.coords and stimulus["group"].dims == ("feature",):
        groups = [as_text(group) for group in stimulus["group"].values]
    known = list(dict.fromkeys([*groups, *labels]))
    if (unknown := [name for name in names if name not in known]) or not names:
        raise InputError(
            f"features names {listing(unknown)}. Choose one or more of the stimulus's groups and "
            f"features: {listing(known, 20)}."
        )
    chosen: Booleans = np.isin(labels, names) | np.isin(groups, names)
    return chosen


def _swapped(values: Floats, chosen: Booleans) -> Floats:
    """Swap the chosen features of (..., feature, time)."""
    out = values.copy()
    for trial in np.ndindex(values.shape[:-2]):
        recorded = np.flatnonzero(~np.isnan(values[trial]).any(axis=0))
        origin = np.roll(recorded, -(recorded.size // 2))
        out[trial][np.ix_(chosen, recorded)] = values[trial][np.ix_(chosen, origin)]
    return out
