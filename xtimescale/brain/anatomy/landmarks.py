"""Distance along the cortex from a landmark, such as primary auditory cortex, and its bins.

`Surface.distances` is quick enough to search from thousands of vertices, but in the thin triangles
of a real cortex it can be a sixth too long. A landmark needs one search, which can afford paths
that cross each triangle between any of several points on its sides.
"""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.frames import LONGEST, Labelled, per_metre
from xtimescale._core.options import check_choice
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale.brain.anatomy.places import (
    Surfaces,
    by_hemisphere,
    question_brain,
    require_labelled,
    vertices_of,
)
from xtimescale.brain.surfaces import HEMISPHERES, Surface, vertex_numbers
from xtimescale.stats.binned import checked_edges

# A position that is further from the surface than this many metres is in another frame.
_NEAR = 0.01
_BATCH = 16
# Where a path may cross a side of a triangle, between its corners.
_POINTS_PER_SIDE = 3

# In FreeSurfer's file of a flat patch, the vertex counts from 1, and is negative on the patch's
# border. The position is in millimetres.
_PATCH_ROW = np.dtype([("vertex", ">i4"), ("position", ">f4", 3)])
_PATCH_HEADER = 8


def landmark_distance(
    places: Labelled,
    surfaces: Surfaces,
    *,
    vertex: int | Mapping[str, int] | None = None,
    position: ArrayLike | Mapping[str, ArrayLike] | None = None,
    label: Any = None,
    to: str = "center",
    flat: Any = None,
) -> xr.Dataset:
    """Measure how far electrodes or sources are from a landmark, along the cortex.

    Give one of `vertex`, `position` and `label`. With two surfaces, give it, and any `flat`, for
    each, as in `vertex={"lh": 1042, "rh": 977}`.

    Parameters
    ----------
    places
        The result of `project_electrodes`, or anything else with `hemisphere` and `vertex` along
        `electrode` or `source`.
    surfaces
        The surface of one hemisphere, or a list of both.
    vertex
        The landmark's vertex.
    position
        Its x, y and z in metres, in the surface's coordinates. The nearest vertex is used, which
        must be within 10 mm.
    label
        A region: a FreeSurfer label file, an `mne.Label`, vertex numbers, or a boolean mask.
    to
        "center" measures to the label's vertex with the least squared distance to its others.
        "edge" measures to its nearest vertex, which gives 0 inside it.
    flat
        A flattened patch on which to measure straight lines, as Norman-Haignere et al. (2022) do:
        FreeSurfer's file, or positions (vertex, 2) in metres with NaN off the patch. By default,
        the shortest paths along the surface are measured.

    Returns
    -------
    xarray.Dataset
        `distance` in metres and `status` (electrode or source). Always in memory.

    Notes
    -----
    A straight line on a flat patch may cross one of its cuts, and is then wrong.

    Examples
    --------
    >>> surface = Surface([[0, 0, 0], [0.03, 0, 0], [0, 0.04, 0]], [[0, 1, 2]], "lh")
    >>> places = xr.Dataset({"vertex": ("electrode", [0, 2, -1])}, {"hemisphere": "lh"})
    >>> landmark_distance(places, surface, vertex=1).distance.values
    array([0.03, 0.05,  nan])
    """
    meshes = by_hemisphere(surfaces)
    check_choice("to", to, ("center", "edge"))
    given = {"vertex": vertex, "position": position, "label": label}
    if len(kinds := [name for name, value in given.items() if value is not None]) != 1:
        raise InputError(f"Give one of vertex=, position= and label=. Given: {listing(kinds)}.")
    dim = "source" if "source" in getattr(places, "dims", ()) else "electrode"
    require_labelled(places, dim)
    question_brain(places, meshes)
    landmarks = _for_each_hemisphere(kinds[0], given[kinds[0]], meshes)
    patches = {} if flat is None else _for_each_hemisphere("flat", flat, meshes)

    distance = np.full(places.sizes[dim], np.nan)
    status = np.full(places.sizes[dim], Status.NO_POSITION, np.int8)
    origins = {}
    for side, (rows, vertices) in vertices_of(places, dim, meshes).items():
        region = _REGION_OF[kinds[0]](landmarks[side], meshes[side])
        points = flat_positions(patches[side], meshes[side]) if patches else None
        if points is not None and not np.isfinite(points[region]).all():
            raise InputError(f"The {side} landmark is not all on the flat patch. Use a larger one.")
        origins[side] = region if to == "edge" else _center(region, meshes[side], points)
        found = _from_nearest(origins[side], meshes[side], points)[vertices]
        distance[rows] = np.where(np.isfinite(found), found, np.nan)
        status[rows] = np.where(np.isfinite(found), Status.OK, Status.NO_PATH)

    variables = {
        "distance": Variable("distance from the landmark", "m", (dim,)).of(distance),
        "status": xr.Variable(dim, status, STATUS.attributes()),
    }
    coords = carried_coords(places[dim], [dim])
    return xr.Dataset(
        variables,
        {key: coord for key, coord in coords.items() if key not in variables},
        provenance(
            "brain.landmark_distance", {"origins": origins, "to": to, "flat": bool(patches)}
        ),
    )


def distance_bins(
    distance: xr.DataArray, *, bins: ArrayLike = (0, 0.01, 0.02, 0.03)
) -> xr.DataArray:
    """Find the bin of each distance, by default as Norman-Haignere et al. (2022) do.

    Parameters
    ----------
    distance
        In metres or its `units`, with any dims.
    bins
        The edges in metres. A bin holds its lower edge, and the last holds both, as in
        `xt.stats.binned_summary`.

    Returns
    -------
    xarray.DataArray
        Numbers from 1, and NaN outside the edges.

    Examples
    --------
    >>> distance_bins(xr.DataArray([0.004, 0.01, 0.03, 0.031], dims="electrode")).values
    array([ 1.,  2.,  3., nan])
    """
    require_signal(distance, [], "the distance")
    edges = checked_edges(bins)
    if edges[1] >= LONGEST:
        raise InputError(f"bins={bins!r} is in metres. Divide millimetres by 1000.")
    numbers = xr.apply_ufunc(
        partial(_bin_numbers, edges, per_metre(distance)),
        distance.variable,
        dask="parallelized",
        output_dtypes=[float],
    )
    attrs = Variable("distance bin").attributes() | provenance(
        "brain.distance_bins", {"bins": edges}
    )
    coords = carried_coords(distance, distance.dims)
    return xr.DataArray(numbers.data, coords, distance.dims, "distance_bin", attrs)


def _for_each_hemisphere(name: str, value: Any, meshes: Mapping[str, Surface]) -> dict[str, Any]:
    if getattr(value, "hemi", None) == "both":
        value = {side: getattr(value, side) for side in HEMISPHERES}
    each = dict(value) if isinstance(value, Mapping) else {next(iter(meshes)): value}
    if not set(meshes) <= set(each):
        raise InputError(
            f"{name}= is needed for each of the surfaces {listing(meshes)}. Give it as "
            f"{name}={{'lh': ..., 'rh': ...}}."
        )
    return each


def _region_of_vertex(value: Any, surface: Surface) -> Integers:
    if np.ndim(value):
        raise InputError(f"vertex must be one number, not {value!r}. For a region, use label=.")
    return vertex_numbers("vertex", [value], len(surface.vertices))


def _region_of_position(value: Any, surface: Surface) -> Integers:
    point = np.asarray(value)
    if point.shape != (3,) or point.dtype.kind not in "fiu" or not np.isfinite(point).all():
        raise InputError(f"position must be (x, y, z) in metres, not {value!r}.")
    distance = np.linalg.norm(surface.vertices - point, axis=1)
    if distance.min() > _NEAR:
        raise InputError(
            f"position={value!r} is {distance.min():.3g} m from the {surface.hemisphere} surface, "
            f"and at most {_NEAR:g} is needed. Give it in metres, not millimetres, in the "
            "surface's frame."
        )
    return np.array([distance.argmin()])


def _region_of_label(value: Any, surface: Surface) -> Integers:
    if isinstance(value, str | os.PathLike):
        value = _read_label(Path(value))
    if (side := getattr(value, "hemi", surface.hemisphere)) != surface.hemisphere:
        raise InputError(f"The label for {surface.hemisphere!r} is of {side!r}. Swap them.")
    members, count = np.asarray(getattr(value, "vertices", value)), len(surface.vertices)
    if members.dtype == bool and members.shape == (count,):
        members = np.flatnonzero(members)
    elif members.shape == (count,) and np.unique(members).size < count:
        raise InputError("label has a number for each vertex. Make it a mask, as in label == 1.")
    if not members.size:
        raise InputError(f"The {surface.hemisphere} label has no vertices. Check its selection.")
    return np.unique(vertex_numbers("label", members, count))


_REGION_OF = {
    "vertex": _region_of_vertex,
    "position": _region_of_position,
    "label": _region_of_label,
}


def _read_label(path: Path) -> Any:
    import mne

    if not path.is_file():
        raise MissingFileError(f"There is no label file {path}. Check the path.")
    try:
        with mne.use_log_level("error"):
            label = mne.read_label(path)
        # MNE fills the rows that a truncated file lacks with zeros.
        if np.unique(label.vertices).size != len(path.read_text().strip().splitlines()) - 2:
            raise ValueError("it has fewer rows than its header says")
    except (ValueError, IndexError) as error:
        raise InputError(f"{path} is not a complete FreeSurfer label ({error}).") from error
    return label


def flat_positions(patch: str | os.PathLike[str] | ArrayLike, surface: Surface) -> Floats:
    """Return (vertex, 2 or 3) in metres for a file or an array, with NaN off the patch."""
    count = len(surface.vertices)
    if isinstance(patch, str | os.PathLike):
        patch = _read_patch(Path(patch), surface)
    points = np.asarray(patch, dtype=float)
    if points.shape not in ((count, 2), (count, 3)):
        raise InputError(
            f"The flat patch has the shape {points.shape}, and ({count}, 2) is needed: a row for "
            "each vertex of the surface, with NaN for those off the patch."
        )
    inside = points[np.isfinite(points).all(axis=1)]
    if len(inside) < 3:
        raise InputError(f"The flat patch has {len(inside)} vertices. Check how it was cut.")
    if (span := np.ptp(inside, axis=0).max()) > 1:
        raise InputError(f"The flat patch spans {span:.3g} m. Divide millimetres by 1000.")
    spread = np.linalg.svd(inside - inside.mean(axis=0), compute_uv=False)
    if spread[2:].sum() > 0.01 * spread[0]:
        raise InputError(
            "The patch is not flat, so straight lines would leave it. Give the output of "
            "mris_flatten, such as lh.cortex.patch.flat, or leave out flat=."
        )
    return points


def _read_patch(path: Path, surface: Surface) -> Floats:
    if not path.is_file():
        raise MissingFileError(f"There is no flat patch {path}. Check the path.")
    if (side := path.name.partition(".")[0]) in HEMISPHERES and side != surface.hemisphere:
        raise InputError(f"{path} is given for {surface.hemisphere!r}. Give that side's patch.")
    content = path.read_bytes()
    version, size = np.frombuffer(
        content[:_PATCH_HEADER].ljust(_PATCH_HEADER, b"\0"), ">i4"
    ).tolist()
    if version != -1 or len(content) < _PATCH_HEADER + size * _PATCH_ROW.itemsize or size < 1:
        raise InputError(
            f"{path} is not a complete FreeSurfer patch in the binary format with float "
            "positions. Copy it again, or give its positions as an array."
        )
    stored = np.frombuffer(content, _PATCH_ROW, size, _PATCH_HEADER)
    vertices = np.abs(stored["vertex"].astype(np.int64)) - 1
    if vertices.min() < 0 or vertices.max() >= len(surface.vertices):
        raise InputError(
            f"{path} has the vertices {vertices.min()} to {vertices.max()}, and the surface has "
            f"{len(surface.vertices)}. Check that it is the right subject's."
        )
    points = np.full((len(surface.vertices), 3), np.nan)
    points[vertices] = stored["position"].astype(float) / 1000
    return points


def _center(region: Integers, surface: Surface, points: Floats | None) -> Integers:
    if points is not None:
        spread = np.linalg.norm(points[region] - points[region].mean(axis=0), axis=1)
        return region[[spread.argmin()]]
    # No two of the region's vertices are further apart than by way of its first.
    limit = 2 * surface.distances(region[0])[region].max()
    if not np.isfinite(limit):
        raise InputError("No path joins the label's parts, so it has no center. Use to='edge'.")
    batches = np.split(region, np.arange(_BATCH, len(region), _BATCH))
    squares = sum(
        (surface.distances(b, limit=1.01 * limit)[:, region] ** 2).sum(0) for b in batches
    )
    return region[[np.argmin(squares)]]


def _from_nearest(origins: Integers, surface: Surface, points: Floats | None) -> Floats:
    """Return every vertex's distance from the nearest origin, or infinity."""
    from scipy.spatial import KDTree

    if points is None:
        return _geodesic_distance(surface, origins)
    inside, distance = np.isfinite(points).all(axis=1), np.full(len(points), np.inf)
    distance[inside] = KDTree(points[origins]).query(points[inside])[0]
    return distance


def _geodesic_distance(surface: Surface, origins: Integers) -> Floats:
    """Return each vertex's distance in metres from the nearest origin, or infinity."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    count, corners = len(surface.vertices), surface.triangles
    # Side n of a triangle lies opposite its corner n.
    ends = np.sort([np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)], axis=0)
    keys, sides = np.unique(ends[0] * count + ends[1], return_inverse=True)
    start, end = np.divmod(keys, count)
    share = np.arange(1, _POINTS_PER_SIDE + 1)[:, None] / (_POINTS_PER_SIDE + 1)
    between = (1 - share) * surface.vertices[start, None] + share * surface.vertices[end, None]
    points = np.vstack([surface.vertices, between.reshape(-1, 3)])
    added = np.arange(count, len(points), dtype=np.int32).reshape(-1, _POINTS_PER_SIDE)

    chain = [start, *added.T, end]
    links = [(chain[n], chain[n + 1]) for n in range(_POINTS_PER_SIDE + 1)]
    # A triangle that is listed twice would have the lengths of its links added up.
    once = np.unique(np.sort(corners, axis=1), axis=0, return_index=True)[1]
    on_side = added[sides.reshape(-1, 3)[once]].transpose(1, 2, 0)
    for n in range(3):
        links += [(a, b) for a in (corners[once, n], *on_side[n - 1]) for b in on_side[n]]
    lengths = np.concatenate([np.linalg.norm(points[a] - points[b], axis=1) for a, b in links])
    pairs = tuple(np.concatenate(nodes, dtype=np.int32) for nodes in zip(*links, strict=True))
    graph = sparse.csr_array((lengths, pairs), (len(points), len(points)))
    distance: Floats = dijkstra(graph, directed=False, indices=origins, min_only=True)[:count]
    return distance


def _bin_numbers(edges: Floats, scale: int, stored: Array) -> Floats:
    distance = stored / scale
    if (largest := distance[np.isfinite(distance)].max(initial=0)) >= LONGEST:
        raise InputError(
            f"The distances reach {largest:g} m, which looks like millimetres. Say so with "
            ".assign_attrs(units='mm')."
        )
    # In float32, a distance of 0.01 lies below the same edge in float64.
    edges = edges.astype(distance.dtype)
    inside = (distance >= edges[0]) & (distance <= edges[-1])
    return np.where(inside, np.searchsorted(edges[1:-1], distance, side="right") + 1, np.nan)
