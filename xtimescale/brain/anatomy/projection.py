"""Assigning electrodes to vertices of the cortical surface, guided by a prior map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.frames import LONGEST, Labelled
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale.brain.anatomy import places
from xtimescale.brain.anatomy.places import Surfaces, VertexMap
from xtimescale.brain.anatomy.registration import is_template, on_surface
from xtimescale.brain.surfaces import REACH, STD_PER_FWHM, Surface, check_length

_DIM = ("electrode",)
_VERTEX = Variable("vertex of the surface", dims=_DIM, dtype=np.int64)
_HEMISPHERE = Variable("hemisphere", dims=_DIM, dtype=object)
_DISPLACEMENT = Variable("distance from the electrode to its vertex", "m", _DIM)
_GAP = Variable("distance from the electrode to the nearest vertex", "m", _DIM)
_MRI = frames.mne_frame(frames.SURFACE)
_BATCH = 16


def project_electrodes(
    electrodes: Labelled,
    surfaces: Surfaces,
    *,
    prior: VertexMap | None = None,
    fwhm: float = 0.01,
    prior_fwhm: float | None = 0.01,
    prior_floor: float = 0.05,
    max_distance: float = 0.01,
    transform: Any = None,
    coordinate_system: str | None = None,
) -> xr.Dataset:
    """Assign each electrode to its most probable vertex (Norman-Haignere et al. 2022).

    That is the vertex with the greatest product of the prior and a Gaussian of the straight
    distance to the electrode. Without a prior it is the nearest.

    Parameters
    ----------
    electrodes
        Anything with `x`, `y` and `z` along `electrode`, in metres or their `units`. Where it has
        a `hemisphere`, only that one is searched.
    surfaces
        The white or pial surface of one hemisphere, or a list of both. Not the inflated one.
    prior
        A probability for every vertex: an array (source), or `{"lh": values, "rh": values}`.
    fwhm
        The full width at half maximum of the error of a position, in metres.
    prior_fwhm, prior_floor
        The prior is smoothed along the surface by this width (None for not at all), and then
        raised to at least the floor.
    max_distance
        An electrode that is further than this from every vertex gets none.
    transform
        From the electrodes' frame to the surfaces': a 4 by 4 matrix in metres, or MNE's
        `Transform` between "head" and "mri" in either direction. Without it, positions that name
        their coordinate system are converted where the subject's files say how, as from "ScanRAS"
        or from MNI coordinates to fsaverage. Where they do not, there is a warning.
    coordinate_system
        That of the positions, if they name none or the wrong one.

    Returns
    -------
    xarray.Dataset
        `vertex` (-1 for none), `displacement` (metres to it), `gap` (metres to the nearest
        vertex) and `status` (electrode), with the coordinate `hemisphere` ("" for none). Always
        in memory.

    Notes
    -----
    Call this once for each subject, and state the `hemisphere` of electrodes between the
    hemispheres. A position of exactly (0, 0, 0) counts as missing. "ScanRAS" is converted by the
    surface's header, ``mri/orig.mgz`` or ``mri/T1.mgz``, and MNI positions by
    ``mri/transforms/talairach.xfm``. Nothing is converted for a `Surface` that was built from
    arrays.

    Examples
    --------
    >>> surface = Surface([[0, 0, 0], [0.03, 0, 0], [0, 0.04, 0]], [[0, 1, 2]], "rh")
    >>> at = {"x": [0.028, 0.1], "y": [0, 0], "z": [0.003, 0]}
    >>> electrodes = xr.Dataset({axis: ("electrode", values) for axis, values in at.items()})
    >>> project_electrodes(electrodes, surface).vertex.values
    array([ 1, -1])
    """
    meshes = places.by_hemisphere(surfaces)
    std, limit = check_length("fwhm", fwhm), check_length("max_distance", max_distance)
    std *= STD_PER_FWHM
    width = None if prior_fwhm is None else check_length("prior_fwhm", prior_fwhm)
    if (floor := check_number("prior_floor", prior_floor, above=True)) > 1:
        raise InputError(f"prior_floor={floor:g} is a probability. Give at most 1.")
    matrix, start = (None, "") if transform is None else _matrix(transform)
    positions, surface = _positions(electrodes), next(iter(meshes.values()))
    if len(subjects := {mesh.subject for mesh in meshes.values()} - {None}) > 1:
        warn(f"The surfaces are of {listing(sorted(map(str, subjects)))}. Give those of one brain.")
    known = ~np.isnan(positions[:, 0])
    systems = _systems(electrodes, coordinate_system, known, surface, converted=matrix is None)
    for system in sorted(set(systems[known])):
        rows = known & (systems == system)
        if matrix is None:
            positions[rows] = on_surface(positions[rows], system, surface)
        else:
            positions[rows] = _transformed(positions[rows], system, matrix, start)
    stated = places.hemispheres_of(electrodes, "electrode")
    maps = _prior_maps(prior, meshes)
    priors = {side: _Prior(meshes[side], maps[side], width, floor) for side in maps}

    count = len(positions)
    vertex, hemisphere = np.full(count, -1), np.full(count, "", dtype=object)
    displacement, gap = np.full((2, count), np.nan)
    for row in np.flatnonzero(known):
        distances = {
            side: np.linalg.norm(mesh.vertices - positions[row], axis=1)
            for side, mesh in meshes.items()
            if stated[row] in ("", side)
        }
        gap[row] = min((distance.min() for distance in distances.values()), default=np.nan)
        if gap[row] <= limit:
            best = {s: _most_probable(d, std, priors.get(s)) for s, d in distances.items()}
            side = max(best, key=lambda name: best[name][0])
            hemisphere[row], vertex[row] = side, best[side][1]
            displacement[row] = distances[side][vertex[row]]
    status = np.select([vertex >= 0, known], [0, Status.FAR_FROM_SURFACE], Status.NO_POSITION)
    if (n_far := np.sum(status == Status.FAR_FROM_SURFACE)) > known.sum() / 2:
        warn(
            f"{n_far} of {known.sum()} electrodes are over {1e3 * limit:g} mm from the surface of "
            f"{listing(meshes)}. Check the subject, the hemisphere and the coordinate frame."
        )

    variables = {
        "vertex": _VERTEX.of(vertex),
        "displacement": _DISPLACEMENT.of(displacement),
        "gap": _GAP.of(gap),
    }
    variables["status"] = xr.Variable(_DIM, status.astype(np.int8), STATUS.attributes())
    coords = carried_coords(electrodes["electrode"], _DIM)
    coords = {key: coord for key, coord in coords.items() if key not in variables}
    coords["hemisphere"] = _HEMISPHERE.of(hemisphere)
    parameters = {"prior": prior is not None, "fwhm": fwhm, "prior_fwhm": width}
    options: dict[str, object] = {"prior_floor": floor, "max_distance": limit, "transform": matrix}
    options |= {"coordinate_system": coordinate_system, "surface": surface.subject}
    return xr.Dataset(
        variables, coords, provenance("brain.project_electrodes", parameters | options)
    )


class _Prior:
    """A prior map that is smoothed only where it is asked for.

    The matrix that would smooth all of a full-resolution surface takes gigabytes.
    """

    def __init__(self, surface: Surface, raw: Floats, fwhm: float | None, floor: float) -> None:
        self.surface, self.raw, self.floor = surface, raw, floor
        self.std = 0.0 if fwhm is None else fwhm * STD_PER_FWHM
        self.values = np.fmax(raw, floor) if fwhm is None else np.full(len(raw), np.nan)

    def at(self, vertices: Integers) -> Floats:
        if (new := vertices[np.isnan(self.values[vertices])]).size:
            distance = self.surface.distances(new, limit=REACH * self.std)
            for vertex, row in zip(new, distance, strict=True):
                near = np.flatnonzero(np.isfinite(row) & ~np.isnan(self.raw))
                weight = np.exp(-0.5 * (row[near] / self.std) ** 2)
                mean = weight @ self.raw[near] / weight.sum() if near.size else 0.0
                self.values[vertex] = max(mean, self.floor)
        return self.values[vertices]


def _most_probable(distance: Floats, std: float, prior: _Prior | None) -> tuple[float, int]:
    """Return the greatest log posterior on one surface, and its vertex."""
    likelihood = -0.5 * (distance / std) ** 2
    if prior is None:
        return float(likelihood.max()), int(likelihood.argmax())
    # No prior can make up for a likelihood that is further below the greatest.
    rivals = np.flatnonzero(likelihood >= likelihood.max() + np.log(prior.floor))
    rivals = rivals[np.argsort(distance[rivals], kind="stable")]
    # A smoothed value is at most the greatest of those that it averages.
    averaged = distance <= distance[rivals[-1]] + REACH * prior.std
    ceiling = np.log(np.fmax.reduce(prior.raw[averaged], initial=prior.floor))
    best = -np.inf, -1
    for first in range(0, len(rivals), _BATCH):
        batch = rivals[first : first + _BATCH]
        if likelihood[batch[0]] + ceiling <= best[0]:
            break
        posterior = likelihood[batch] + np.log(prior.at(batch))
        if posterior.max() > best[0]:
            best = float(posterior.max()), int(batch[posterior.argmax()])
    return best


def _prior_maps(prior: VertexMap | None, meshes: Mapping[str, Surface]) -> dict[str, Floats]:
    if prior is None:
        return {}
    if isinstance(prior, dict):
        prior = {side: values for side, values in prior.items() if side in meshes}
    sources = places.as_sources(prior, meshes, "the prior")
    if sources.ndim != 1:
        raise InputError(f"The prior has the dims {listing(sources.dims)}. Reduce it to 'source'.")
    sources = sources.isel(source=np.isin(places.hemispheres_of(sources, "source"), list(meshes)))
    values, maps = sources.values.astype(float), {}
    if (values < 0).any() or (values > 1 + 1e-6).any():
        raise InputError(
            f"The prior runs from {np.nanmin(values):g} to {np.nanmax(values):g}, and "
            "probabilities from 0 to 1 are needed. Divide percentages by 100."
        )
    for side, (rows, vertices) in places.vertices_of(sources, "source", meshes).items():
        if not np.array_equal(np.sort(vertices), np.arange(count := len(meshes[side].vertices))):
            odd = np.flatnonzero(np.bincount(vertices, minlength=count) != 1)
            raise InputError(
                f"The prior has {len(rows)} values for {side!r}, and one for each of the surface's "
                f"{count} vertices is needed: it lacks or repeats "
                f"{listing(f'{side}.{vertex}' for vertex in odd)}. Morph it to this surface, with "
                "NaN where unknown."
            )
        maps[side] = values[rows[np.argsort(vertices)]]
    return maps


def _positions(electrodes: Labelled) -> Floats:
    """Return (electrode, 3) in metres, with NaN where unknown."""
    places.require_labelled(electrodes, "electrode")
    if (positions := places.positions_of(electrodes, "electrode")) is None:
        raise InputError(
            f"The electrodes need 'x', 'y' and 'z', and have {listing(electrodes.coords)}. Add "
            "them in metres with .assign_coords(x=('electrode', ...), ...)."
        )
    # Files often put an electrode without a position at the origin, which is near the cortex.
    positions[~positions.any(axis=1) | ~np.isfinite(positions).all(axis=1)] = np.nan
    return positions


def _systems(
    electrodes: Labelled, given: str | None, known: Booleans, surface: Surface, *, converted: bool
) -> Array:
    """Return each position's system, and warn of those that cannot all be on this brain."""
    if given is not None:
        return np.full(known.size, frames.check_system(given), dtype=object)
    systems, stated = frames.systems_of(electrodes), frames.stated_systems(electrodes)
    changed = {frames.frame_of(name) for name in stated[known & (systems != stated)]}
    if converted and frames.SCANNER in changed:
        warn(
            "The positions were read in 'ScanRAS' and have changed since, so they are taken for "
            "surface coordinates. Say which they are with coordinate_system='ScanRAS' or "
            "coordinate_system='SurfaceRAS'."
        )
    each = np.array([frames.frame_of(system) for system in systems], dtype=object)
    if not converted and len(distinct := set(each[known]) - {""}) > 1:
        warn(
            f"The positions are in the coordinate systems {listing(sorted(distinct))}, and one "
            "transform cannot suit them all. Project those of each system by themselves."
        )
    own = known & np.isin(each, (frames.SCANNER, frames.SURFACE, "ACPC"))
    if "subject" in electrodes.coords and electrodes["subject"].dims == _DIM:
        whose = sorted(set(texts(electrodes, "subject")[own]))
        if len(whose) > 1 and not is_template(surface.subject):
            warn(
                f"The positions of the subjects {listing(whose)} are each in their own brain's "
                "coordinates, and the surfaces are of one brain. Project each subject by itself."
            )
    return systems


def _transformed(points: Floats, system: str, matrix: Floats, start: str) -> Floats:
    """Apply a given transform, which leads from the system `start` if that is known."""
    if start:
        points, system = frames.in_ras(points, system)
        if frames.frame_of(system) not in ("", start):
            warn(
                f"transform starts from the coordinate system {start!r}, and the positions are in "
                f"{system!r}. Give one from that, or correct them with coordinate_system=."
            )
    return frames.transformed(points, matrix)


def _matrix(transform: Any) -> tuple[Floats, str]:
    """Return the affine to the surfaces' frame, and the system that it starts from or ""."""
    ends = (0, _MRI)
    if isinstance(transform, Mapping) and "trans" in transform:
        ends, transform = (transform["from"], transform["to"]), transform["trans"]
        if _MRI not in ends:
            raise InputError(f"transform links the frames {listing(ends)}. One must be 'mri'.")
    matrix = np.asarray(transform)
    if (
        matrix.shape != (4, 4)
        or matrix.dtype.kind not in "fiu"
        or not np.isfinite(matrix).all()
        or not np.allclose(matrix[3], [0, 0, 0, 1])
        or np.abs(matrix[:3, 3]).max() >= LONGEST
    ):
        raise InputError(
            "transform must be an mne.Transform, or a 4 by 4 matrix whose last column is a "
            f"translation in metres and whose last row is 0, 0, 0, 1. It is {transform!r}."
        )
    start, matrix = (ends[0], matrix) if ends[1] == _MRI else (ends[1], np.linalg.inv(matrix))
    return matrix.astype(float), frames.system_of_mne(start)
