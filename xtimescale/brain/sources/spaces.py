"""MNE's source spaces, and where the sources of an array lie in them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.results import require_free_names
from xtimescale._core.sources import source_coords
from xtimescale.brain.surfaces import Surface

# By their numbers in the FIF standard.
_HEMISPHERES = {101: "lh", 102: "rh"}
_HEAD_FRAME = 4


@dataclass(frozen=True)
class Grid:
    """The places for sources in one hemisphere. All numbers are vertices of `surface`."""

    surface: Surface
    used: Integers
    triangles: Integers | None

    @property
    def vertices(self) -> Integers:
        """The whole grid, with the places whose sources were removed, as at the medial wall."""
        return self.used if self.triangles is None else np.union1d(self.used, self.triangles)


@dataclass(frozen=True)
class Space:
    """A grid for each hemisphere, and whose they are."""

    grids: dict[str, Grid]
    subject: str | None

    def coords(self) -> dict[str, xr.Variable]:
        """Label the sources that are in use."""
        grids = self.grids.values()
        return source_coords(
            list(self.grids),
            [grid.used for grid in grids],
            positions=np.concatenate([grid.surface.vertices[grid.used] for grid in grids]),
            subject=self.subject,
        )

    def locate(self, data: xr.DataArray | xr.Dataset) -> dict[str, tuple[Integers, Integers]]:
        """Return, by hemisphere, the positions of its sources in `data` and their vertices."""
        require_dims(data, ["source"], "the data")
        for name in ("hemisphere", "vertex"):
            if name not in data.coords or data[name].dims != ("source",):
                raise InputError(
                    f"The data need a coordinate {name!r} along 'source' alone, as apply_inverse "
                    "and from_mne give it. Subjects with different sources must be morphed first."
                )
        hemisphere = np.array([as_text(name) for name in data["hemisphere"].values])
        vertex = data["vertex"].values
        known: Booleans = np.zeros(len(vertex), bool)
        for name, grid in self.grids.items():
            known |= (hemisphere == name) & np.isin(vertex, grid.vertices)
        labels = np.array([f"{a}.{as_text(b)}" for a, b in zip(hemisphere, vertex, strict=True)])
        if not known.all():
            raise InputError(
                f"The sources {listing(labels[~known], 4)} are not in the source space. Give the "
                "one that the data were made with, or morphed to."
            )
        distinct, counts = np.unique(labels, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"The sources {listing(distinct[counts > 1], 4)} occur more than once. Give "
                "subjects a dim of their own."
            )
        rows = {name: np.flatnonzero(hemisphere == name) for name in self.grids}
        return {name: (at, vertex[at].astype(np.int64)) for name, at in rows.items()}


def read_space(space: Any) -> Space:
    """Read MNE's source spaces, an operator that holds them, or surfaces that are all sources."""
    import mne

    items = [space] if isinstance(space, Surface) else space
    if isinstance(items, list | tuple) and items and all(isinstance(s, Surface) for s in items):
        grids = [Grid(s, np.arange(len(s.vertices)), s.triangles) for s in items]
        subject = None
    else:
        held = isinstance(space, mne.Forward | mne.minimum_norm.InverseOperator)
        parts = space["src"] if held else space
        if not isinstance(parts, mne.SourceSpaces):
            raise InputError(
                f"The source space is a {type(space).__name__}. Give MNE's SourceSpaces, Forward "
                "or InverseOperator, or a list of Surface."
            )
        if parts.kind != "surface":
            raise InputError(
                f"The source space is of the kind {parts.kind!r}, and cortical surfaces are "
                "needed. Make it with mne.setup_source_space."
            )
        grids = [_grid(part, space["mri_head_t"] if held else None) for part in parts]
        subject = parts[0].get("subject_his_id")
    by_name = {grid.surface.hemisphere: grid for grid in grids}
    if len(by_name) < len(grids):
        raise InputError("Two of the surfaces are of the same hemisphere. Give one of each.")
    return Space(by_name, subject)


def _grid(part: Mapping[str, Any], mri_to_head: Any) -> Grid:
    import mne

    points = part["rr"]
    if part["coord_frame"] == _HEAD_FRAME and mri_to_head is not None:
        points = mne.transforms.apply_trans(np.linalg.inv(mri_to_head["trans"]), points)
    surface = Surface(points, part["tris"], _HEMISPHERES[int(part["id"])])
    triangles = part["use_tris"]
    # MNE empties them when it restricts a forward model to some sources.
    if triangles is not None and not np.size(triangles):
        triangles = None
    if triangles is None and len(part["vertno"]) == len(points):
        triangles = surface.triangles
    return Grid(surface, np.asarray(part["vertno"], np.int64), triangles)


def with_sources(
    data: xr.DataArray, replaced: str, sources: Mapping[str, xr.Variable]
) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of `data` once the dim `replaced` has given way to new sources."""
    kept = carried_coords(data, [dim for dim in data.dims if dim != replaced])
    taken = [name for name in sources if name in kept or (name in data.dims and name != replaced)]
    require_free_names([name for name in sources if name != "subject"], taken, "the data")
    # The data's own `subject` says who was recorded, which matters more than whose brain is used.
    return {**{name: coord for name, coord in sources.items() if name not in taken}, **kept}
