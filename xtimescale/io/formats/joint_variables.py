"""Joining one variable of several subjects along `electrode`."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.dims import as_text
from xtimescale._core.errors import InputError, listing
from xtimescale._core.memory import require_memory
from xtimescale._core.status import Status
from xtimescale.io.formats.shared_axes import SharedAxis


def joined_variable(
    key: Hashable,
    own: Mapping[str, xr.DataArray],
    axes: Mapping[Hashable, SharedAxis],
    counts: Mapping[str, int],
    *,
    is_data: bool,
) -> xr.Variable:
    """Place the subjects' values on the shared axes. `counts` has every subject's electrodes."""
    variables = {name: item.variable.to_base_variable() for name, item in own.items()}
    dims = tuple(dict.fromkeys(dim for item in variables.values() for dim in item.dims))
    if not is_data or "electrode" not in dims:
        # These are small, and their values decide the layout.
        variables = {name: item.compute(scheduler="sync") for name, item in variables.items()}
    variables = _of_one_kind(key, variables)
    if "electrode" not in dims:
        if len(own) == len(counts) and (same := _agreed(variables, dims, axes)) is not None:
            return same
        dims = ("electrode", *dims)

    dtype = np.result_type(*(item.dtype for item in variables.values()))
    fill = _missing(key, dtype, is_data)
    sizes = {dim: axes[dim].size if dim in axes else sum(counts.values()) for dim in dims}
    chunked = [item.chunksizes for item in variables.values() if item.chunks]
    # Equal chunks are the only kind that zarr stores.
    chunks = {dim: max(max(sizes.get(dim, (1,))) for sizes in chunked) for dim in dims if chunked}
    if not chunks:
        size = 2.0 * math.prod(sizes.values()) * dtype.itemsize
        require_memory(size, "Joining the subjects", "Chunk them, as with .chunk(electrode=8).")
    pieces = []
    for name, count in counts.items():
        piece = variables.get(name, xr.Variable((), np.array(fill, _holding(dtype, fill))))
        if chunks:
            piece = piece.chunk({dim: chunks[dim] for dim in piece.dims})
        for dim in set(piece.dims) - {"electrode"}:
            piece = _placed(piece, dim, axes[dim], name, fill)
        shape = {dim: count if dim == "electrode" else sizes[dim] for dim in dims}
        pieces.append(piece.set_dims(shape))
    joined: xr.Variable = xr.Variable.concat(pieces, "electrode", combine_attrs="drop")
    joined.encoding = {}
    return joined.chunk(chunks) if chunks else joined


def _of_one_kind(key: Hashable, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Make all text if any is: a column of one subject's table may happen to hold only numbers."""
    kinds = {item.dtype.kind for item in variables.values()}
    if kinds & set("mM") and len(kinds) > 1:
        raise InputError(
            f"{key!r} holds values of the types {listing(v.dtype for v in variables.values())}. "
            "Convert them to one type."
        )
    if not kinds & set("OUST"):
        return variables
    spell = np.vectorize(lambda value: "" if pd.isna(value) else as_text(value), otypes=[object])
    return {
        name: item.astype(object) if item.chunks else xr.Variable(item.dims, spell(item.values))
        for name, item in variables.items()
    }


def _missing(key: Hashable, dtype: np.dtype[Any], is_data: bool) -> Any:
    if key == "status" and is_data and dtype.kind in "iu":
        return dtype.type(Status.NO_DATA)
    if dtype.kind in "mM":
        return np.array("NaT", dtype)[()]
    if dtype.kind == "b" and not is_data:
        return False
    return "" if dtype.kind == "O" else math.nan


def _holding(dtype: np.dtype[Any], fill: Any) -> np.dtype[Any]:
    return np.dtype(float) if fill is math.nan and dtype.kind in "iub" else dtype


def _placed(
    variable: xr.Variable, dim: Hashable, axis: SharedAxis, subject: str, fill: Any
) -> xr.Variable:
    places = axis.places[subject]
    if (np.diff(places) == 1).all():
        width, order = (int(places[0]), axis.size - 1 - int(places[-1])), None
    else:
        width, order = (0, int(places.size < axis.size)), np.full(axis.size, places.size)
        order[places] = np.arange(places.size)
    if any(width):
        variable = variable.astype(_holding(variable.dtype, fill))
        typed: Any = np.array(fill, variable.dtype)
        variable = variable.pad({dim: width}, constant_values=typed)
    return variable if order is None else variable.isel({dim: order})


def _agreed(
    variables: Mapping[str, xr.Variable],
    dims: tuple[Hashable, ...],
    axes: Mapping[Hashable, SharedAxis],
) -> xr.Variable | None:
    """Return the one variable of which every subject has a part, or None if they disagree."""
    if any(set(item.dims) != set(dims) for item in variables.values()):
        return None
    dtype = np.result_type(*(item.dtype for item in variables.values()))
    values = np.zeros([axes[dim].size for dim in dims], dtype)
    known = np.zeros(values.shape, dtype=bool)
    for name, item in variables.items():
        where = np.ix_(*(axes[dim].places[name] for dim in dims))
        ours, theirs = item.transpose(*dims).values, values[where]
        if (known[where] & (ours != theirs) & ~(pd.isna(ours) & pd.isna(theirs))).any():
            return None
        values[where], known[where] = ours[()], True
    return xr.Variable(dims, values) if known.all() else None
