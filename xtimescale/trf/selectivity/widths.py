"""Integration widths as input, and equally large groups of electrodes by width."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.options import check_count
from xtimescale._core.results import Variable, provenance

# In seconds. No window is this long, and in milliseconds hardly any is this short.
_LONGEST = 20.0


def require_widths(width: xr.DataArray, dim: str) -> None:
    """Refuse anything but widths in seconds. The values of lazy ones are checked when computed."""
    require_signal(width, (dim,), "the width")
    if (units := width.attrs.get("units", "s")) not in ("s", "sec", "second", "seconds"):
        raise InputError(f"The width has units {units!r}. Convert it to seconds, with units 's'.")
    if width.chunks is None:
        check_widths(width.values)


def check_widths(widths: Floats) -> None:
    """Refuse values that cannot be widths in seconds. NaN is a channel without a window."""
    if (wrong := widths[(widths <= 0) | (widths > _LONGEST)]).size:
        raise InputError(
            f"A width is {wrong[0]:g}, and seconds above 0 and up to {_LONGEST:g} are needed. Pass "
            "fit.width itself, not milliseconds or a logarithm, with NaN where there is no window."
        )


def width_groups(width: xr.DataArray, *, n_groups: int = 3, dim: str = "electrode") -> xr.DataArray:
    """Divide electrodes into equally large groups by width (Norman-Haignere et al. 2022, Fig. 5a).

    Parameters
    ----------
    width : (electrode, ...)
        In seconds. Set it to NaN for electrodes to leave out, as with `.where`.
    n_groups
        They are cut at the quantiles of width, so 104 electrodes give 35, 34 and 35. Equal widths
        are ranked by the electrodes' labels.
    dim
        The dim of the electrodes.

    Returns
    -------
    xarray.DataArray
        (electrode, ...): 1 for the shortest widths up to `n_groups`, and NaN without a width.
        A position along other dims that has fewer widths than groups is all NaN.

    Examples
    --------
    >>> width = xr.DataArray([0.4, 0.05, np.nan, 0.1, 0.2], dims="electrode")
    >>> width_groups(width, n_groups=2).values
    array([ 2.,  1., nan,  1.,  2.])
    """
    require_widths(width, dim)
    n_groups = check_count("n_groups", n_groups, minimum=1)
    result = map_channels(
        partial(_divide, order=label_order(width, dim), n_groups=n_groups, alone=width.ndim == 1),
        [(width, (dim,))],
        {"width_group": Variable("group by integration width", dims=(dim,))},
        coords={dim: xr.Variable(dim, np.arange(width.sizes[dim]))},
        name="width-groups",
    )
    groups = result["width_group"].drop_vars(dim).assign_coords(carried_coords(width, width.dims))
    attrs = provenance("trf.width_groups", {"n_groups": n_groups, "dim": dim})
    return groups.transpose(*width.dims).assign_attrs(attrs)


def _divide(widths: Floats, order: Integers, n_groups: int, alone: bool) -> dict[str, ArrayLike]:
    check_widths(widths)
    known = order[~np.isnan(widths[order])]
    if known.size < n_groups:
        if not alone:
            return {}
        raise InputError(
            f"{known.size} electrodes have a width, which is too few for n_groups={n_groups}. "
            "Ask for fewer groups."
        )
    groups = np.full(widths.size, np.nan)
    ranked = known[np.argsort(widths[known], kind="stable")]
    # Rank k, from 0, is the quantile (k + 1/2) / n. One that lies on a cut stays below it.
    groups[ranked] = 1 + ((2 * np.arange(known.size) + 1) * n_groups - 1) // (2 * known.size)
    return {"width_group": groups}
