"""When a sound of each category is audible."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, natural_key, ordered_like
from xtimescale._core.arrays import float_type
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.options import check_number
from xtimescale._core.results import require_free_names, step_provenance, text_labels
from xtimescale._core.tables.levels import as_levels
from xtimescale.sound.feature_dim import as_features
from xtimescale.sound.transforms import refuse_decibels

Labels = str | Mapping[Any, Any] | xr.DataArray


def category_courses(
    cochleagram: xr.DataArray,
    labels: Labels,
    *,
    threshold: float = 0.2,
    mean_energy: float | None = None,
) -> xr.DataArray:
    """Mark with 1 the times at which a sound of each category is audible.

    As in Norman-Haignere et al. (2022), a sound is audible where its energy, the mean of its
    cochleagram over frequency, exceeds a share of the mean energy of all times and sounds.

    Parameters
    ----------
    cochleagram : (frequency, time, ...)
        Of several sounds. Without `frequency` it is taken as their energy.
    labels
        Each sound's category: the name of a coordinate, a DataArray along the dim of the sounds,
        or a mapping from their labels.
    threshold
        The share of the mean energy.
    mean_energy
        Fixes that mean, as to the coordinate `mean_energy` of an earlier result.

    Returns
    -------
    xarray.DataArray
        (..., feature, time), with the categories in sorted order as features. NaN where the
        cochleagram is, and lazy if that is.

    Notes
    -----
    Only the categories that occur become features, so make the courses of training and test sounds
    in one call.

    Examples
    --------
    >>> energy = xr.DataArray([[0.0, 1], [1, 1]], {"source": ["a", "b"], "time": [0, 0.01]})
    >>> courses = category_courses(energy, {"a": "speech", "b": "music"})
    >>> courses.sel(feature="speech").values.tolist()
    [[0.0, 1.0], [0.0, 0.0]]
    """
    require_signal(cochleagram, ("time",), "the cochleagram")
    refuse_decibels(cochleagram)
    taken = {*cochleagram.dims, *cochleagram.coords}
    require_free_names(["feature", "mean_energy"], taken, "the input, which may be no cochleagram")
    threshold = check_number("threshold", threshold)
    dims = [dim for dim in cochleagram.dims if dim != "frequency"]
    dim, categories = _categories(cochleagram, labels)
    require_dims(cochleagram, [str(name) for name in cochleagram.dims], "the cochleagram")

    energy = cochleagram.variable.astype(np.float64)
    if "frequency" in energy.dims:
        energy = energy.mean("frequency", skipna=False)
    recorded = energy.where(np.isfinite(energy))
    if mean_energy is None:
        mean = recorded.sum() / recorded.count().clip(1)
        recorded, mean = second_pass(recorded, mean)
    else:
        mean = xr.Variable((), check_number("mean_energy", mean_energy))
    names = sorted(set(categories), key=natural_key)
    member = xr.Variable((dim, "feature"), [[own == name for name in names] for own in categories])
    dtype = float_type(cochleagram.dtype)
    courses = ((recorded > threshold * mean) & member).astype(dtype).where(recorded.notnull())

    coords = carried_coords(cochleagram, dims)
    coords["feature"] = text_labels("feature", names)
    mean.attrs = {"long_name": "mean energy", "units": cochleagram.attrs.get("units", "1")}
    coords["mean_energy"] = mean
    parameters = {"threshold": threshold, "mean_energy": mean_energy}
    attrs = step_provenance(cochleagram, "sound.category_courses", parameters)
    attrs.update(long_name="category is audible", units="1")
    return as_features(courses, dims, coords, cochleagram.name, attrs)


def _categories(data: xr.DataArray, labels: object) -> tuple[str, list[str]]:
    """Return the dim of the sounds, and the category of each in the order of `data`."""
    dims = [str(dim) for dim in data.dims if dim not in ("frequency", "time")]
    if isinstance(labels, str):
        if labels not in data.coords:
            raise InputError(
                f"labels={labels!r} is no coordinate. The cochleagram has {listing(data.coords)}."
            )
        labels = data[labels]
    elif isinstance(labels, Mapping | pd.Series) and len(dims) == 1:
        if dims[0] not in data.coords:
            raise InputError(
                f"A mapping needs labels along {dims[0]!r}. Add them with .assign_coords."
            )
        series = labels if isinstance(labels, pd.Series) else pd.Series(dict(labels))
        labels = xr.DataArray(series.to_numpy(object), {dims[0]: series.index.to_numpy()}, dims)
    if not isinstance(labels, xr.DataArray) or labels.ndim != 1 or labels.dims[0] not in dims:
        raise InputError(
            "labels must give one category for each sound, along one of the cochleagram's dims "
            f"other than time and frequency ({listing(dims)}). Pass a DataArray along that dim, "
            "the name of such a coordinate, or if there is only one such dim, a mapping."
        )
    dim = str(labels.dims[0])
    labels = ordered_like(labels, data, ("labels=", "the cochleagram"), strict=True)
    sounds = data[dim].values
    given: list[Any] = as_levels(label_values(labels), "labels").tolist()
    categories = ["" if pd.isna(label) else as_text(label) for label in given]
    if blank := [sound for sound, own in zip(sounds, categories, strict=True) if not own]:
        raise InputError(f"The sounds {listing(blank)} have no category. Give each one.")
    return dim, categories
