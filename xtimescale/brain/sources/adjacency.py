"""Which sources are neighbours on the cortex."""

from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of
from xtimescale._core.arrays import Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.results import provenance, text_labels
from xtimescale.brain.sources.spaces import Grid, Space, read_space
from xtimescale.brain.surfaces import check_length

_ORIGINS_AT_ONCE = 32


def source_adjacency(
    data: xr.DataArray | xr.Dataset, space: Any, *, max_distance: float | None = None
) -> xr.DataArray:
    """Find the neighbours among the sources of an array, for `xtimescale.stats.tfce_test`.

    Parameters
    ----------
    data : (source, ...)
        Any selection of sources, in any order. Only its coordinates are read.
    space
        MNE's `SourceSpaces`, a forward or inverse operator, or a list of `Surface`.
    max_distance
        Link the sources within this many metres along the surface. By default, those that share
        a triangle of the source space are linked.

    Returns
    -------
    xarray.DataArray
        Booleans (source, neighbour), labelled on both dims. No source is its own neighbour, and
        none is linked to the other hemisphere.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> square = Surface(np.eye(4, 3) / 100, [[0, 1, 2], [0, 2, 3]], "lh")
    >>> coords = {"hemisphere": ("source", ["lh"] * 3), "vertex": ("source", [3, 1, 0])}
    >>> source_adjacency(xr.DataArray(np.ones(3), coords, "source"), square).values.astype(int)
    array([[0, 0, 1],
           [0, 0, 1],
           [1, 1, 0]])
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(f"The data are a {type(data).__name__}, and a DataArray is needed.")
    links = sparse_adjacency(data, read_space(space), max_distance)
    require_memory(links.shape[0] ** 2, "The adjacency", "Use a coarser source space.")
    labels = labels_of(data["source"], "source") if "source" in data.coords else None
    dims = ("source", "neighbour")
    coords = {} if labels is None else {dim: text_labels(dim, labels) for dim in dims}
    attrs = {"long_name": "whether two sources are neighbours", "units": "1"}
    made = provenance("brain.source_adjacency", {"max_distance": max_distance})
    return xr.DataArray(links.toarray(), coords, dims, "adjacency", attrs | made)


def sparse_adjacency(
    data: xr.DataArray | xr.Dataset, space: Space, max_distance: float | None = None
) -> Any:
    """Return the adjacency as a sparse matrix in the order of the data."""
    from scipy.sparse import coo_array

    limit = None if max_distance is None else check_length("max_distance", max_distance)
    pairs: list[Integers] = [np.zeros((0, 2), np.int64)]
    for hemisphere, (rows, vertices) in space.locate(data).items():
        grid = space.grids[hemisphere]
        if len(rows):
            found = _edges(grid, vertices) if limit is None else _within(grid, vertices, limit)
            pairs.append(rows[found])
    one, other = np.concatenate(pairs).T
    count, apart = data.sizes["source"], one != other
    if count > 2 and not apart.any():
        raise InputError(
            f"None of the {count} sources has a neighbour. If the surface is finer than the source "
            "space, give the source space itself, or a max_distance= that spans its spacing."
        )
    links = coo_array((np.ones(apart.sum(), bool), (one[apart], other[apart])), (count, count))
    return (links + links.T).tocsr()


def _edges(grid: Grid, vertices: Integers) -> Integers:
    if grid.triangles is None:
        raise InputError(
            "The source space has no triangles: only 'ico' and 'oct' spacings do, and MNE drops "
            "them from a restricted forward model. Give the source space from before restricting, "
            "or max_distance=, such as 1.5 times the spacing in metres."
        )
    position = np.full(len(grid.surface.vertices), -1)
    position[vertices] = np.arange(len(vertices))
    sides = position[grid.triangles][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    edges: Integers = sides[(sides >= 0).all(axis=1)]
    return edges


def _within(grid: Grid, vertices: Integers, limit: float) -> Integers:
    pairs = []
    for first in range(0, len(vertices), _ORIGINS_AT_ONCE):
        lengths = grid.surface.distances(vertices[first : first + _ORIGINS_AT_ONCE], limit=limit)
        pairs.append(np.argwhere(np.isfinite(lengths[:, vertices])) + np.array([first, 0]))
    return np.concatenate(pairs)
