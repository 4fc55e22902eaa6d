"""Keeping each subject's bad spans and joins to that subject when subjects are joined."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xtimescale._core.leaving_out import count_attribute
from xtimescale._core.marks import BAD_SPAN, PART, Marks, has_marks
from xtimescale._core.time_axis import time_axis
from xtimescale.io.formats.shared_axes import SharedAxis


def without_marks(part: xr.Dataset) -> tuple[xr.Dataset, tuple[int, ...]]:
    """Turn a subject's bad spans into NaN and count them. Its joins are returned apart."""
    blanked: dict[Hashable, xr.Variable] = {}
    joins: tuple[int, ...] = ()
    for key, values in part.data_vars.items():
        if has_marks(values) and values.dtype.kind in "fiubc":
            marks = Marks.of(values).concerning(values)
            joins = marks.joins
            if marks.has_bad_spans:
                blanked[key] = marks.blank(values).variable
                blanked[key].attrs = values.attrs | _count(marks, values)
    along_time = [
        key for key in (BAD_SPAN, PART) if key in part.coords and "time" in part[key].dims
    ]
    return part.assign(blanked).drop_vars(along_time), joins


def _count(marks: Marks, values: xr.DataArray) -> dict[str, float]:
    timed = "time" in values.coords and marks.size > 1
    return count_attribute(marks.is_bad().sum() / time_axis(values).rate) if timed else {}


def joint_parts(
    joins: Mapping[str, tuple[int, ...]], time: SharedAxis, counts: Mapping[str, int]
) -> xr.Variable:
    """Return `recording_part` on the shared axis, with the dim `electrode` if joins differ."""
    places = {name: time.places[name][list(own)] for name, own in joins.items()}
    dtype = np.min_scalar_type(-1 - max(map(len, joins.values())))
    rows = np.array(
        [np.searchsorted(own, np.arange(time.size), side="right") for own in places.values()], dtype
    )
    attrs = {"long_name": "part of the recording between joins", "units": "1"}
    if (rows == rows[0]).all():
        return xr.Variable("time", rows[0], attrs)
    return xr.Variable(("electrode", "time"), rows.repeat(list(counts.values()), axis=0), attrs)
