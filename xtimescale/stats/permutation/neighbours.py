"""Which points of a map are neighbours: those that differ along one dim, by one step."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import label_order, labels_of, match_labels
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, listing, warn

Adjacency: TypeAlias = Mapping[Any, Any] | None

_MAX_POINTS = 2**31 - 2


@dataclass(frozen=True)
class Neighbours:
    """The neighbours along each axis. Those of the whole map are never listed."""

    shape: tuple[int, ...]
    starts: Integers
    steps: Integers

    def tree(self, order: Integers, values: Floats) -> tuple[Integers, Integers]:
        """Join the points in `order`; see `tree_kernel.merge_tree`."""
        from xtimescale.stats.permutation.tree_kernel import merge_tree

        return merge_tree(order, values, self.shape, self.starts, self.steps)

    def clusters(self, points: Integers, values: Floats) -> Integers:
        """Give one number to `points` that are connected and have the same sign in `values`."""
        from xtimescale.stats.permutation.tree_kernel import last_ancestors

        return last_ancestors(self.tree(points, values)[0])


def neighbours_of(data: xr.DataArray, adjacency: Adjacency) -> Neighbours:
    """Read the option `adjacency`, for a map with the dims of `data`."""
    from scipy.sparse import coo_array

    if adjacency is not None and not isinstance(adjacency, Mapping):
        raise InputError(
            f"adjacency is a {type(adjacency).__name__}, and must say which dim it is for, as in "
            f"{{'source': matrix}}. The map has {listing(data.dims)}."
        )
    adjacency = adjacency or {}
    if unknown := [dim for dim in adjacency if dim not in data.dims]:
        raise InputError(f"adjacency names {listing(unknown)}; the map has {listing(data.dims)}.")
    if data.size > _MAX_POINTS:
        raise InputError(f"The map has {data.size:,} points, and the limit is {_MAX_POINTS:,}.")
    counts, steps, stride = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)], 1
    for dim in reversed(data.dims):
        n = data.sizes[dim]
        one, other = _given(data, dim, adjacency[dim]) if dim in adjacency else _in_line(data, dim)
        one, other = np.r_[one, other], np.r_[other, one]
        apart = one != other
        links = coo_array((np.ones(apart.sum()), (one[apart], other[apart])), (n, n)).tocsr()
        counts.append(np.diff(links.indptr))
        steps.append((links.indices - np.repeat(np.arange(n), counts[-1])) * stride)
        stride *= n
    if not data.dims:  # A single point counts as a line of one.
        counts.append(np.zeros(1, np.int64))
    return Neighbours(
        tuple(map(int, data.shape)) or (1,),
        np.concatenate(counts).cumsum(),
        np.concatenate(steps).astype(np.int32),
    )


def is_scale(dim: Hashable, dtype: np.dtype[Any]) -> bool:
    """Say whether a dim's labels are measures. Other whole numbers may be mere identifiers."""
    return dtype.kind in "fmM" or (dtype.kind in "iu" and dim in ("time", "lag", "frequency"))


def _in_line(data: xr.DataArray, dim: Hashable) -> tuple[Integers, Integers]:
    dtype = data[dim].dtype
    if dtype.kind in "OUST" and data.sizes[dim] > 1:
        warn(
            f"{dim!r} has names for labels, but its entries are taken as neighbours in their "
            f"present order. Give adjacency={{{dim!r}: matrix}}, or {{{dim!r}: None}} for none."
        )
    # Times and frequencies are neighbours by their values, however the array is sorted.
    order = label_order(data, str(dim)) if is_scale(dim, dtype) else np.arange(data.sizes[dim])
    return order[:-1], order[1:]


def _given(data: xr.DataArray, dim: Hashable, matrix: Any) -> tuple[Integers, Integers]:
    from scipy.sparse import coo_array

    n = data.sizes[dim]
    if matrix is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    if isinstance(matrix, pd.DataFrame):
        axes = zip(("row", "column"), matrix.axes, strict=True)
        named = {own: list(axis) for own, axis in axes if not isinstance(axis, pd.RangeIndex)}
        matrix = xr.DataArray(matrix.to_numpy(), named, ("row", "column"))
    if isinstance(matrix, xr.DataArray) and matrix.ndim == 2:
        matrix = _by_label(matrix, labels_of(data, str(dim)))
    try:
        links = coo_array(matrix)
    except (TypeError, ValueError):
        raise InputError(
            f"The adjacency of {dim!r} is a {type(matrix).__name__}, and a matrix is needed. Of "
            "what MNE's find_ch_adjacency returns, take the first."
        ) from None
    if links.shape != (n, n):
        raise InputError(
            f"The adjacency of {dim!r} has the shape {links.shape}, and the data have {n} entries "
            "there. It needs a row and a column for each, in the same order."
        )
    if not np.isin(links.data, (0, 1)).all() and (links.data != 0).sum() >= 0.9 * n * (n - 1):
        raise InputError(
            f"The adjacency of {dim!r} links nearly all pairs, and looks like distances. "
            "Compare them with a limit first."
        )
    linked = (links.data != 0) & ~np.isnan(links.data)
    return links.coords[0][linked], links.coords[1][linked]


def _by_label(matrix: xr.DataArray, labels: list[str] | None) -> Any:
    """Put rows and columns in the order of `labels`. The labels of one dim serve both."""
    labelled = [str(own) for own in matrix.dims if own in matrix.coords]
    if labels is None or not labelled or (len(labelled) == 1 and len(set(matrix.shape)) > 1):
        return matrix.values
    names, fix = ("the adjacency", "the data"), "Select the same ones in both."
    orders = [match_labels(matrix, own, labels, between=names, fix=fix) for own in labelled]
    return matrix.values[np.ix_(orders[0], orders[-1])]
