"""Smooth maps of the cortex from values at electrodes."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, float_type
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.frames import Labelled
from xtimescale._core.results import Variable, step_provenance
from xtimescale._core.sources import source_coords
from xtimescale.brain.anatomy.places import (
    Surfaces,
    by_hemisphere,
    placed_like,
    question_brain,
    vertices_of,
)
from xtimescale.brain.surfaces import REACH, STD_PER_FWHM, check_length


def electrode_map(
    values: xr.DataArray,
    places: Labelled,
    surfaces: Surfaces,
    *,
    fwhm: float = 0.01,
    max_distance: float | None = None,
) -> xr.DataArray:
    """Average the electrodes around each vertex, weighted by a Gaussian of distance on the cortex.

    Electrodes without a vertex or a finite value, and those marked `bad`, are left out.

    Parameters
    ----------
    values
        (electrode, ...). Take the logarithm first of what varies by factors, such as widths.
    places
        The result of `project_electrodes` for the same electrodes, in any order.
    surfaces
        The surface of one hemisphere, or a list of both.
    fwhm
        The Gaussian's full width at half maximum, in metres.
    max_distance
        A vertex with no electrode within this many metres is NaN. By default `fwhm`.

    Returns
    -------
    xarray.DataArray
        With `source`, which has every vertex, in place of `electrode`.

    Notes
    -----
    Every electrode counts alike, so subjects with many weigh more.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> surface = Surface([[0, 0, 0], [0.005, 0, 0], [0, 0.04, 0]], [[0, 1, 2]], "lh")
    >>> places = xr.Dataset({"vertex": ("electrode", [0, 1])}, {"hemisphere": "lh"})
    >>> electrode_map(xr.DataArray([0, 3], dims="electrode"), places, surface).values.round(3)
    array([ 1.,  2., nan])
    """
    from scipy import sparse

    meshes = by_hemisphere(surfaces)
    std = STD_PER_FWHM * check_length("fwhm", fwhm)
    limit = check_length("max_distance", fwhm if max_distance is None else max_distance)
    if limit > REACH * std:
        raise InputError(
            f"max_distance={limit:g} is beyond the Gaussian, which ends at {REACH * std:.3g} m. "
            "Give a smaller one, or a greater fwhm."
        )
    located, bad = vertices_of(placed_like(values, places), "electrode", meshes), is_bad(values)
    question_brain(places, meshes)
    blocks = []
    for side, (rows, vertices) in located.items():
        columns = [sparse.csc_array((len(meshes[side].vertices), 1))] * len(bad)
        for row, vertex in zip(rows[~bad[rows]], vertices[~bad[rows]], strict=True):
            distance = meshes[side].distances(vertex, limit=REACH * std)
            columns[row] = sparse.csc_array(np.exp(-0.5 * (distance[:, None] / std) ** 2))
        blocks.append(sparse.hstack(columns))
    weights = sparse.vstack(blocks, format="csr")
    near = weights >= np.exp(-0.5 * (limit / std) ** 2) * (1 - 1e-9)

    coords = source_coords(
        list(meshes),
        [np.arange(len(mesh.vertices)) for mesh in meshes.values()],
        positions=np.concatenate([mesh.vertices for mesh in meshes.values()]),
    )
    result = map_channels(
        partial(_average, weights, near),
        [(values.drop_vars([k for k in coords if k != "source"], errors="ignore"), ["electrode"])],
        {"_map": Variable("map", dims=("source",), dtype=float_type(values.dtype))},
        coords=coords,
        name="electrode_map",
    )["_map"]
    result = result.transpose(*("source" if dim == "electrode" else dim for dim in values.dims))
    result.name = values.name
    parameters = {"fwhm": fwhm, "max_distance": limit}
    result.attrs = step_provenance(values, "brain.electrode_map", parameters)
    return result


def _average(weights: Any, near: Any, values: Floats) -> dict[str, Floats]:
    known = np.isfinite(values)
    total = weights @ np.where(known, values, 0).astype(np.float64)
    return {"_map": total / np.where(near @ known, weights @ known.astype(float), np.nan)}
