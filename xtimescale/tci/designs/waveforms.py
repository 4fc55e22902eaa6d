"""Taking waveforms out of NaN-padded arrays."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import labels_of, require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.time_axis import TimeAxis, time_axis


def source_name(number: int) -> str:
    """Name a source that has no label of its own."""
    return f"sound{number:02d}"


def unpadded_waveforms(
    data: xr.DataArray, dim: str, what: str, name: Callable[[int], str]
) -> tuple[dict[str, Floats], TimeAxis]:
    """Split (dim, time) into waveforms by label. `name` labels the positions of a bare dim."""
    require_signal(data, (dim, "time"), what)
    if extra := [other for other in data.dims if other not in (dim, "time")]:
        raise InputError(
            f"{what.capitalize()} has the dims {listing(data.dims)}, and only {dim!r} and 'time' "
            f"can be used. Pick one channel with .isel({extra[0]}=0), or mix them with "
            f".mean({extra[0]!r})."
        )
    axis = time_axis(data)
    labels = labels_of(data, dim) or [name(number) for number in range(data.sizes[dim])]
    waveforms = {}
    for label, row in zip(labels, data.transpose(dim, "time").values, strict=True):
        present = np.flatnonzero(~np.isnan(row))
        if not present.size:
            raise InputError(f"The {dim} {label!r} is all NaN. Drop it, or read it again.")
        samples = row[: present[-1] + 1].astype(np.float64, copy=False)
        if (gaps := np.flatnonzero(~np.isfinite(samples))).size:
            raise InputError(
                f"The {dim} {label!r} has {gaps.size} missing or infinite sample(s) before its "
                f"end, the first {gaps[0] / axis.rate:.6g} s in. NaN may only pad the end: fill "
                "the gaps, or choose another excerpt."
            )
        waveforms[label] = samples
    return waveforms, axis
