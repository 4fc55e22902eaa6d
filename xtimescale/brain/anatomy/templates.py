"""Carrying electrodes from a subject's own cortex to that of a template."""

import os

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.results import Variable, method_of, provenance, recorded_parameters
from xtimescale.brain.anatomy.places import question_brain, require_labelled, vertices_of
from xtimescale.brain.surfaces import HEMISPHERES, Surface, read_surface

_VERTEX = Variable("vertex of the template's surface", dims=("electrode",), dtype=np.int64)


def morph_electrodes(
    places: xr.Dataset,
    subject: str,
    *,
    template: str = "fsaverage",
    subjects_dir: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Give each electrode the vertex of a template that corresponds to its own.

    That is the nearest one after FreeSurfer's spherical registration. Norman-Haignere et al. (2022)
    localise electrodes on each subject's cortex, and then align the subjects to a template.

    Parameters
    ----------
    places
        The result of `project_electrodes` on the subject's own surfaces.
    subject, template
        The names of that FreeSurfer subject and of the template. Both need `sphere.reg`.
    subjects_dir
        The folder of both.

    Returns
    -------
    xarray.Dataset
        `places` with the template's `vertex`, which stays -1 for an electrode without one. All
        else, such as `x`, `y`, `z` and `gap`, still describes the subject's own brain.

    Examples
    --------
    >>> import tempfile, xtimescale as xt
    >>> places = xr.Dataset({"vertex": ("electrode", [12, -1])}, {"hemisphere": "lh"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     info, forward = xt.simulate.head(folder, spacing="ico1")
    ...     moved = morph_electrodes(places, "simulated", template="simulated", subjects_dir=folder)
    >>> moved.vertex.values.tolist()
    [12, -1]
    """
    from scipy.spatial import KDTree

    require_labelled(places, "electrode")
    if not isinstance(places, xr.Dataset):
        raise InputError("places is a DataArray. Give the Dataset from project_electrodes.")
    earlier = recorded_parameters(places)
    if method_of(places) == "brain.morph_electrodes" and earlier.get("template") != subject:
        raise InputError(
            f"The electrodes are on {earlier.get('template')!r} already, and not on {subject!r}. "
            "Give the result of project_electrodes."
        )
    own, common = (
        {
            s: read_surface(name, s, subjects_dir=subjects_dir, kind="sphere.reg")
            for s in HEMISPHERES
        }
        for name in (subject, template)
    )
    question_brain(places, own)
    vertex = np.full(places.sizes["electrode"], -1)
    for side, (rows, vertices) in vertices_of(places, "electrode", own).items():
        vertex[rows] = KDTree(_unit(common[side])).query(_unit(own[side])[vertices])[1]
    parameters = {"subject": subject, "template": template, "input": earlier}
    moved = places.assign(vertex=_VERTEX.of(vertex))
    return moved.assign_attrs(provenance("brain.morph_electrodes", parameters))


def _unit(sphere: Surface) -> Floats:
    points: Floats = sphere.vertices / np.linalg.norm(sphere.vertices, axis=1, keepdims=True)
    return points
