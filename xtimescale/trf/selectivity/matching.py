"""Lining a second array up with the first, by label."""

import xarray as xr

from xtimescale._core.alignment import labels_of, match_labels
from xtimescale._core.errors import InputError
from xtimescale._core.time_axis import TimeAxis, time_axis


def matched(other: xr.DataArray, data: xr.DataArray, between: tuple[str, str]) -> xr.DataArray:
    """Put `other` in the order of `data` along their common dims.

    It loses the coordinates that `data` supplies. `between` names the two in messages.
    """
    common = [str(dim) for dim in other.dims if dim in data.dims]
    for dim in common:
        if dim == "time":
            _require_same_times(time_axis(other), time_axis(data), between)
        elif dim in data.coords:
            fix = f"Relabel them, or keep those in common with .sel({dim}=...)."
            wanted = labels_of(data, dim) or []
            other = other.isel({dim: match_labels(other, dim, wanted, between=between, fix=fix)})
        elif other.sizes[dim] != data.sizes[dim]:
            raise InputError(
                f"{between[1].capitalize()} has {data.sizes[dim]} unlabelled entries along {dim!r} "
                f"and {between[0]} has {other.sizes[dim]}. Label them with "
                f".assign_coords({dim}=...)."
            )
    taken, own = {*data.coords, *data.dims}, set(other.dims) - set(common)
    return other.drop_vars(
        [key for key, coord in other.coords.items() if key in taken and not own & set(coord.dims)]
    )


def _require_same_times(ours: TimeAxis, theirs: TimeAxis, between: tuple[str, str]) -> None:
    apart = max(abs(ours.start - theirs.start), abs(ours.stop - theirs.stop))
    if ours.size != theirs.size or apart * theirs.rate > 0.01:
        first, second = (
            f"{name} covers {axis.start:g} to {axis.stop:g} s at {axis.rate:g} Hz"
            for name, axis in zip(between, (ours, theirs), strict=True)
        )
        raise InputError(
            f"The times do not match: {first}, and {second}. Select the same span of both with "
            ".sel(time=slice(...)), or resample one."
        )
