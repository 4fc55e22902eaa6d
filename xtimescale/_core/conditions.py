"""Setting the fits of several conditions side by side, and testing a difference between two."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from xtimescale._core.alignment import common_coords, ordered_like
from xtimescale._core.errors import InputError
from xtimescale._core.status import Status

_ROUNDING = 1e-12


def side_by_side(fits: Mapping[str, xr.Dataset], names: Sequence[str]) -> list[xr.DataArray]:
    """List some variables of each fit in turn, with the channels in the order of the first.

    The keys name the fits in errors, and the first variable has the dims of the channels. The
    coordinates are the first fit's, without the scalars that tell it from the others.
    """
    (title, first), *others = fits.items()
    like, each = first[names[0]], [[first[name] for name in names]]
    for own, other in others:
        if set(like.dims) != set(other[names[0]].dims):
            raise InputError(
                f"The channels of {title} have the dims {like.dims}, and those of {own} "
                f"{other[names[0]].dims}. Select or rename until they have the same."
            )
        each.append([ordered_like(other[name], like, (own, title), like.dims) for name in names])
    kept = common_coords([values[0] for values in each])
    apart = [key for key, coord in first.coords.items() if not coord.ndim and key not in kept]
    bare = (xr.DataArray(values.variable) for own in each[1:] for values in own)
    return [*(values.drop_vars(apart) for values in each[0]), *bare]


def first_flag(statuses: Iterable[float]) -> Status:
    """Return the first status that is not ok. One that was masked with NaN counts as ok."""
    return next((Status(int(status)) for status in statuses if status > 0), Status.OK)


def difference_p_value(difference: float, error: float, degrees: float) -> float:
    """Return the two-sided p-value of Student's t, or NaN if there is no error to test against."""
    from scipy.special import stdtr

    # What both fits held at one value does not differ. Two values that were set test nothing.
    if abs(difference) <= _ROUNDING:
        return 1.0
    return float(2 * stdtr(degrees, -abs(difference) / (error or np.nan)))
