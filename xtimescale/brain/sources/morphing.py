"""Carrying maps from one brain to another, by FreeSurfer's spherical registration."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import chunked_like
from xtimescale._core.results import labelled, step_provenance
from xtimescale.brain.sources.averaging import interpolated, over_sources
from xtimescale.brain.sources.spaces import Grid, Space, read_space, with_sources
from xtimescale.brain.surfaces import HEMISPHERES, read_surface, subject_folder

Folder = str | os.PathLike[str] | None

# A vertex this many spacings from every source lies in a hole of the grid.
_HOLE = 4


def morph(
    data: xr.DataArray,
    space: Any,
    *,
    template: Any = "fsaverage",
    spacing: str = "ico4",
    subjects_dir: Folder = None,
) -> xr.DataArray:
    """Interpolate a subject's sources onto those of another brain.

    The weights are those of `mne.compute_source_morph` with ``smooth=None``. MNE keeps its maps
    in the folder `morph-maps` of `subjects_dir`.

    Parameters
    ----------
    data : (source, ...)
        Any selection of sources, in any order.
    space
        The data's `SourceSpaces`, or a forward or inverse operator that is not restricted to a
        region. It names the subject.
    template
        The name of a FreeSurfer subject, or a source space of one.
    spacing
        The grid of the new sources if `template` is a name, as in `mne.setup_source_space`.
    subjects_dir
        The folder of both subjects, who need the surfaces `white` and `sphere.reg`.

    Returns
    -------
    xarray.DataArray
        On the new sources. One that draws most of its weight from absent or NaN sources is NaN.

    Notes
    -----
    Delete the folder `morph-maps` if a registration changes.

    Examples
    --------
    >>> import tempfile, xtimescale as xt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     info, forward = xt.simulate.head(folder, spacing="ico1")
    ...     places = {"hemisphere": ["lh"] * 42, "vertex": forward["src"][0]["vertno"]}
    ...     coords = {name: ("source", values) for name, values in places.items()}
    ...     left = xr.DataArray(np.ones(42), coords, "source")
    ...     finer = morph(left, forward, template="simulated", spacing="ico2", subjects_dir=folder)
    >>> finer.sizes["source"], int(finer.count())
    (324, 162)
    """
    require_signal(data, ["source"], "the data")
    origin, root = registered_space(space, subjects_dir)
    target = target_space(template, spacing, root)
    wanted = {hemisphere: grid.used for hemisphere, grid in target.grids.items()}
    weights = morph_weights(data, origin, str(target.subject), wanted, root)
    parameters = {"subject": origin.subject, "template": target.subject}
    attrs = step_provenance(data, "brain.morph", parameters)
    return moved(data, weights, origin, target).assign_attrs(attrs)


def moved(data: xr.DataArray, weights: Any, origin: Space, target: Space) -> xr.DataArray:
    """Apply the weights of a morph, and label the new sources."""
    if "subject" in data.coords and data["subject"].values.tolist() == origin.subject:
        data = data.drop_vars("subject")
    coords = with_sources(data, "source", target.coords())
    values = over_sources(interpolated, data, weights)
    return labelled(values, chunked_like(coords, values.chunksizes), data.name, data.attrs)


def registered_space(space: Any, subjects_dir: Folder) -> tuple[Space, Path]:
    """Read a source space onto its subject's white surfaces, and find the subjects' folder."""
    found = read_space(space)
    if found.subject is None or tuple(found.grids) != HEMISPHERES:
        raise InputError(
            "Morphing needs a source space with both hemispheres that names its FreeSurfer "
            "subject, as that of mne.setup_source_space does."
        )
    root, grids = subject_folder(found.subject, subjects_dir).parent, {}
    for hemisphere, grid in found.grids.items():
        surfaces = {
            kind: read_surface(found.subject, hemisphere, subjects_dir=root, kind=kind)
            for kind in ("white", "sphere.reg")
        }
        for kind, surface in surfaces.items():
            if len(surface.vertices) != len(grid.surface.vertices):
                raise InputError(
                    f"{hemisphere}.{kind} of {found.subject!r} has {len(surface.vertices):,} "
                    f"vertices, and the source space was made on {len(grid.surface.vertices):,}. "
                    "Give the subjects_dir that it was made from."
                )
        # A bare source space may be in head coordinates, without the way back.
        grids[hemisphere] = Grid(surfaces["white"], grid.used, grid.triangles)
    return Space(grids, found.subject), root


def target_space(to: Any, spacing: str, root: Path) -> Space:
    """Read the source space to morph to, or make it from a subject's name."""
    import mne

    if isinstance(to, str):
        subject_folder(to, root)
        try:
            to = mne.setup_source_space(
                to, spacing, subjects_dir=root, add_dist=False, verbose="error"
            )
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"MNE cannot make sources on {to!r} with spacing={spacing!r}: {error}"
            ) from error
    return registered_space(to, root)[0]


def morph_weights(
    data: xr.DataArray, origin: Space, subject: str, wanted: Mapping[str, Integers], root: Path
) -> Any:
    """Return the weights from the sources of `data` to sorted vertices of `subject`, left first."""
    import mne

    # MNE spreads the sources that it is given over the whole hemisphere. Given the whole grid, it
    # leaves a region in its place, and the weight that is lost shows where values are lacking.
    for side in origin.grids.values():
        _require_whole(side)
    grids = [origin.grids[hemisphere].vertices for hemisphere in HEMISPHERES]
    columns, offset = np.zeros(data.sizes["source"], np.int64), 0
    for (rows, vertices), grid in zip(origin.locate(data).values(), grids, strict=True):
        columns[rows] = offset + np.searchsorted(grid, vertices)
        offset += len(grid)
    blank = mne.SourceEstimate(np.zeros((offset, 1)), grids, 0, 1, origin.subject)
    made = mne.compute_source_morph(
        blank,
        subject_to=subject,
        subjects_dir=root,
        spacing=[wanted[hemisphere] for hemisphere in HEMISPHERES],
        smooth=None,
        verbose="error",
    )
    return made.morph_mat.tocsr()[:, columns]


def _require_whole(grid: Grid) -> None:
    """Refuse a grid that covers only a region, and has no triangles to tell of the rest."""
    from scipy.spatial import KDTree

    if grid.triangles is not None or not len(grid.used):
        return
    tree = KDTree(grid.surface.vertices[grid.used])
    spacing = np.median(tree.query(tree.data, 2)[0][:, 1]) if len(grid.used) > 1 else 0
    if (gap := tree.query(grid.surface.vertices)[0].max()) > _HOLE * spacing:
        raise InputError(
            f"Parts of the {grid.surface.hemisphere} surface are {1e3 * gap:.0f} mm from any "
            "source, as after restricting a forward model, and morphing would spread the sources "
            "over them. Give the source space from before restricting."
        )
