"""Smoothing maps of sources along the cortex."""

from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.dims import require_signal
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.results import labelled, step_provenance
from xtimescale.brain.sources.averaging import over_sources, smoothed
from xtimescale.brain.sources.spaces import read_space
from xtimescale.brain.surfaces import check_length


def smooth_sources(data: xr.DataArray, space: Any, *, fwhm: float = 0.01) -> xr.DataArray:
    """Average each source with its neighbours, by a Gaussian of the distance along the surface.

    Currents on the two walls of a sulcus have opposite signs, so smooth their absolute values.

    Parameters
    ----------
    data : (source, ...)
        Any selection of sources, in any order. NaN stays NaN, and is left out of the means.
    space
        MNE's `SourceSpaces`, a forward or inverse operator, or a list of `Surface`.
    fwhm
        The full width at half maximum in metres, which is 2.355 standard deviations. The default
        is that of Brodbeck et al. (2018), NeuroImage 172, 162-174.

    Returns
    -------
    xarray.DataArray
        Like `data`.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> triangle = Surface([[0, 0, 0], [0.005, 0, 0], [0, 0.05, 0]], [[0, 1, 2]], "lh")
    >>> coords = {"hemisphere": ("source", ["lh"] * 3), "vertex": ("source", [0, 1, 2])}
    >>> smooth_sources(xr.DataArray([3, 0, 0], coords, "source"), triangle).values.round(3)
    array([2., 1., 0.])
    """
    from scipy.sparse import block_diag

    require_signal(data, ["source"], "the data")
    fwhm, cortex = check_length("fwhm", fwhm), read_space(space)
    places = cortex.locate(data)
    blocks = [
        cortex.grids[hemisphere].surface.smoothing_matrix(fwhm, vertices=vertices)
        for hemisphere, (_, vertices) in places.items()
    ]
    order = np.argsort(np.concatenate([rows for rows, _ in places.values()]))
    values = over_sources(smoothed, data, block_diag(blocks, format="csr")[order][:, order])
    coords = chunked_like(carried_coords(data, data.dims), values.chunksizes)
    attrs = step_provenance(data, "brain.smooth_sources", {"fwhm": fwhm})
    return labelled(values, coords, data.name, attrs)
