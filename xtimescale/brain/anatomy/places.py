"""Reading where electrodes and sources are: positions in space, and vertices of surfaces."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.alignment import ordered_like
from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import values_along
from xtimescale._core.frames import Labelled
from xtimescale._core.measurement import subject_attributes
from xtimescale._core.results import recorded_parameters
from xtimescale._core.sources import source_coords
from xtimescale.brain.anatomy.registration import is_template
from xtimescale.brain.surfaces import HEMISPHERES, Surface

Surfaces: TypeAlias = Surface | Sequence[Surface]
VertexMap: TypeAlias = xr.DataArray | Mapping[str, ArrayLike]

_SIDES = {
    **dict.fromkeys(("lh", "l", "left"), "lh"),
    **dict.fromkeys(("rh", "r", "right"), "rh"),
    **dict.fromkeys(("", "n/a"), ""),
}


def by_hemisphere(surfaces: Surfaces) -> dict[str, Surface]:
    """Name one or two surfaces by their hemispheres, left first."""
    given = list(surfaces) if isinstance(surfaces, list | tuple) else [surfaces]
    named = {item.hemisphere: item for item in given if isinstance(item, Surface)}
    if not given or len(named) != len(given):
        raise InputError(
            f"One Surface is needed, or a list of a left and a right one, not {surfaces!r}. Read "
            "them with xt.brain.read_surface."
        )
    return {side: named[side] for side in HEMISPHERES if side in named}


def require_labelled(data: object, dim: str) -> None:
    """Refuse anything but a DataArray or a Dataset with the dim."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(
            f"A DataArray or Dataset with the dim {dim!r} is needed, not a {type(data).__name__}. "
            f"For a table, use table.set_index({dim!r}).to_xarray()."
        )
    require_dims(data, [dim], "the input")


def positions_of(data: Labelled, dim: str) -> Floats | None:
    """Return `x`, `y` and `z` as (dim, 3) in metres, refusing what can only be millimetres."""
    if (positions := frames.positions_of(data, dim)) is None:
        return None
    if (largest := np.abs(positions[np.isfinite(positions)]).max(initial=0)) >= frames.LONGEST:
        raise InputError(
            f"The positions reach {largest:g} m, which looks like millimetres. Divide 'x', 'y' and "
            "'z' by 1000, or set their attribute 'units' to 'mm'."
        )
    return positions


def positions_together(data: Labelled, *, fold: bool) -> tuple[Floats, str]:
    """Return the electrodes' (electrode, 3) metres in one system, and its name.

    An unknown position is NaN. With `fold`, the right hemisphere is mirrored onto the left.
    """
    if (points := positions_of(data, "electrode")) is None:
        raise InputError(
            f"The coordinates 'x', 'y' and 'z' are needed along 'electrode', and there are "
            f"{listing(data.coords)}. Add them with xt.read_electrodes, or with .set_coords."
        )
    placed, systems = np.isfinite(points).all(axis=1) & points.any(axis=1), frames.systems_of(data)
    points[~placed] = np.nan
    if len({frames.frame_of(system) for system in systems[placed]}) > 1:
        points, systems = frames.in_common_frames(points, systems)
        if len(names := set(systems[placed])) > 1:
            raise InputError(
                f"The positions are in several coordinate systems, {listing(sorted(names))}, which "
                "cannot be compared. Bring them all to MNI space, or select those in one."
            )
    points, system = frames.in_ras(points, str(next(iter(systems[placed]), "")))
    if fold:
        points[:, 0] = -np.abs(points[:, 0])
    return points, system


def question_brain(places: Labelled, surfaces: Mapping[str, Surface]) -> None:
    """Warn if electrodes were given their vertices on another brain than that of the surfaces."""
    made = [own.get("parameters", {}) for own in subject_attributes(places).values()]
    names = {
        one.get("template") or one.get("surface") for one in (recorded_parameters(places), *made)
    }
    for subject in {surface.subject for surface in surfaces.values()} - {None}:
        # The vertices of the coarser fsaverage meshes are the first ones of the finer.
        others = {
            n for n in names - {None, subject} if not (is_template(n) and is_template(subject))
        }
        if others:
            warn(
                f"The electrodes have vertices of {listing(sorted(map(str, others)))}, and the "
                f"surfaces are those of {subject!r}, where the same numbers are other places. Use "
                "the same subject, or carry the electrodes over with morph_electrodes."
            )


def hemispheres_of(data: Labelled, dim: str) -> Array:
    """Return "lh", "rh" or, where it is not stated, "" for each position on a dim."""
    labels = [text.strip().lower() for text in texts(data, "hemisphere", dim)]
    if unknown := sorted(set(labels) - set(_SIDES)):
        raise InputError(
            f"'hemisphere' holds {listing(unknown)}, and a surface is 'lh' or 'rh' (or 'left', "
            "'L' and so on). Relabel them, or leave out what is not on the cortex."
        )
    return np.array([_SIDES[label] for label in labels], dtype=object)


def vertices_of(
    data: Labelled, dim: str, surfaces: Mapping[str, Surface]
) -> dict[str, tuple[Integers, Integers]]:
    """For each surface, return the positions along a dim that lie on it, and their vertices."""
    vertex = values_along(data, "vertex", dim)
    if vertex is None or values_along(data, "hemisphere", dim) is None:
        raise InputError(
            f"'hemisphere' and 'vertex' are needed along {dim!r}, and there are "
            f"{listing(data.coords)}. For electrodes, xt.brain.project_electrodes finds them."
        )
    if vertex.dtype.kind not in "fiu" or np.isinf(vertex).any() or (vertex % 1 > 0).any():
        raise InputError("'vertex' must hold whole numbers, with -1 or NaN where there is none.")
    sides, placed = hemispheres_of(data, dim), vertex >= 0
    if lacking := sorted(set(sides[placed]) - set(surfaces)):
        raise InputError(
            f"Some {dim}s are in the hemisphere {listing(lacking)}, and there is a surface only "
            f"for {listing(surfaces)}. Give both surfaces, or select one hemisphere's {dim}s."
        )
    found: dict[str, tuple[Integers, Integers]] = {}
    for side, surface in surfaces.items():
        rows = np.flatnonzero(placed & (sides == side))
        found[side] = rows, vertex[rows].astype(np.int64)
        if (last := found[side][1].max(initial=0)) >= len(surface.vertices):
            raise InputError(
                f"A {side} {dim} is at vertex {last}, and the surface has {len(surface.vertices)} "
                "vertices. Check that it is the right subject's."
            )
    return found


def placed_like(values: xr.DataArray, places: Labelled) -> xr.DataArray:
    """Return the `vertex` and `hemisphere` of `places` in the order of `values`, by label."""
    require_signal(values, ["electrode"], "the array of values")
    require_labelled(places, "electrode")
    found = {name: values_along(places, name, "electrode") for name in ("vertex", "hemisphere")}
    stated = {name: ("electrode", value) for name, value in found.items() if value is not None}
    template = xr.DataArray(np.zeros(places.sizes["electrode"]), dims="electrode")
    labels = {key: coord for key, coord in places.coords.items() if coord.dims == ("electrode",)}
    template = template.assign_coords({key: coord.variable for key, coord in labels.items()})
    template = template.assign_coords(stated)
    return ordered_like(template, values, ("the places", "the values"), ["electrode"])


def as_sources(data: VertexMap, surfaces: Mapping[str, Surface], what: str) -> xr.DataArray:
    """Accept an array of sources, or label a value for each vertex of each hemisphere."""
    if not isinstance(data, Mapping) or isinstance(data, xr.Dataset):
        require_signal(data, ["source"], what)
        return data
    maps = {side: np.asarray(values, dtype=float) for side, values in data.items()}
    shapes = {side: (len(surface.vertices),) for side, surface in surfaces.items()}
    if not maps or any(values.shape != shapes.get(side) for side, values in maps.items()):
        given = {side: values.shape for side, values in maps.items()}
        raise InputError(
            f"{what.capitalize()} has the shapes {given}, and a value for each vertex needs "
            f"{shapes}. Check that it is the right subject's."
        )
    coords = source_coords(list(maps), [np.arange(len(values)) for values in maps.values()])
    return xr.DataArray(np.concatenate(list(maps.values())), coords, "source")
