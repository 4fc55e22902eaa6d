"""The `feature` dim: folding other dims into it, and labelling it."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.results import labelled, text_labels

Coords = dict[Hashable, xr.Variable]

FEATURE_DIMS = ("feature", "frequency")


def feature_values(given: Any, what: str) -> Floats:
    """Read the output of a network. Floats of up to 32 bits become float32, and others float64."""
    try:
        values = np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{what} cannot be read as one array: {error}") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{what} hold {values.dtype} values. An array of real numbers is needed.")
    single = values.dtype.kind == "f" and values.itemsize <= 4
    return values.astype(np.float32 if single else np.float64, copy=False)


def fold(variable: xr.Variable, sizes: Mapping[Any, int]) -> xr.Variable:
    """Join dims into a last dim `feature`, repeating the values along those that are lacking."""
    others = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
    values = variable.set_dims({**others, **sizes}).data
    shape = (*others.values(), math.prod(sizes.values()))
    return xr.Variable((*others, "feature"), values.reshape(shape), variable.attrs)


def folded_coords(data: xr.DataArray, sizes: Mapping[Any, int]) -> Coords:
    """Return the coordinates of `data`, with those along the folded dims along `feature`."""
    return {
        key: fold(coord, sizes) if set(coord.dims) & set(sizes) else coord
        for key, coord in carried_coords(data, data.dims).items()
        if key != "feature"
    }


def folded_labels(data: xr.DataArray, dims: Sequence[Hashable]) -> list[tuple[str, ...]]:
    """Spell each combination of the labels along `dims`, in the order of `fold`."""
    return list(product(*(_spelled(data, dim) for dim in dims)))


def _spelled(data: xr.DataArray, dim: Hashable) -> list[str]:
    labels = data[dim].values
    if dim == "frequency" and dim in data.coords and labels.dtype.kind in "fiu":
        return [f"{label:.6g} {data[dim].attrs.get('units', 'Hz')}" for label in labels]
    return [as_text(label) for label in labels]


def feature_labels(parts: Sequence[Sequence[str]]) -> xr.Variable:
    """Make the `feature` coordinate from the words of each label."""
    labels = [" ".join(words) for words in parts]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"More than one feature would be labelled {listing(repeated)}. Give each a label of "
            "its own, with .assign_coords."
        )
    return text_labels("feature", labels)


def as_features(
    values: xr.Variable,
    dims: Sequence[Hashable],
    coords: Coords,
    name: Hashable,
    attrs: Mapping[Any, Any],
) -> xr.DataArray:
    """Label values, with their other dims in the order of `dims` and `feature` before `time`."""
    order = [dim for dim in dims if dim in values.dims and dim != "feature"]
    order.insert(order.index("time"), "feature")
    values = values.transpose(*order)
    if values.chunks is not None:
        # Joined arrays have uneven chunks, which zarr cannot store.
        even = {dim: max(sizes) for dim, sizes in values.chunksizes.items()}
        values = values.chunk({**even, "feature": -1})
        coords = chunked_like(coords, values.chunksizes)
    return labelled(xr.Variable(values.dims, values.data), coords, name, attrs)
