"""Fisher's transform of correlations."""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_blocks
from xtimescale._core.results import step_provenance

# How far past 1 a correlation that was computed in float32 may lie.
_ROUNDING = 1e-6


def fisher_z(r: xr.DataArray) -> xr.DataArray:
    """Turn correlations into `arctanh(r)`, whose variance hardly depends on their size.

    Parameters
    ----------
    r : (...)
        From -1 to 1, which give infinities. NaN stays NaN.

    Examples
    --------
    >>> round(fisher_z(xr.DataArray(0.5)).item(), 4)
    0.5493
    """
    require_signal(r, [], "the correlation")
    z = map_blocks(_to_z, [(r, [])], float_type(r.dtype))
    return z.assign_attrs(step_provenance(r, "stats.fisher_z", {}), long_name="Fisher z", units="1")


def inverse_fisher_z(z: xr.DataArray) -> xr.DataArray:
    """Turn Fisher's z back into a correlation, as after averaging.

    Parameters
    ----------
    z : (...)
        NaN stays NaN.

    Examples
    --------
    >>> z = fisher_z(xr.DataArray([0.1, 0.9], dims="subject"))
    >>> round(inverse_fisher_z(z.mean()).item(), 3)
    0.656
    """
    require_signal(z, [], "Fisher's z")
    r = map_blocks(_to_r, [(z, [])], float_type(z.dtype))
    attrs = step_provenance(z, "stats.inverse_fisher_z", {})
    return r.assign_attrs(attrs, long_name="correlation", units="1")


def _to_z(r: Array) -> Floats:
    r = r.astype(float_type(r.dtype))
    # As NaN, the highest values would drop out of a later mean unseen.
    if (wrong := np.abs(r) > 1 + _ROUNDING).any():
        raise InputError(
            f"The correlations include {r[wrong][0]:.7g}, and must lie from -1 to 1. Noise-"
            "corrected ones need not, and have no Fisher z: transform them before the correction."
        )
    with np.errstate(divide="ignore"):
        z: Floats = np.arctanh(np.clip(r, -1, 1))
    return z


def _to_r(z: Array) -> Floats:
    r: Floats = np.tanh(z.astype(float_type(z.dtype)))
    return r
