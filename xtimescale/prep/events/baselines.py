"""The stretch of time that a response is compared with."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_interval
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, questioned_baseline

Baseline: TypeAlias = tuple[float | None, float | None]


def baseline_samples(baseline: Any, times: TimeAxis) -> slice:
    """Return the samples from start to stop, both included. None is that end of the data."""
    if isinstance(baseline, tuple | list) and len(baseline) == 2:
        ends = zip(baseline, (times.start, times.stop), strict=True)
        baseline = tuple(own if given is None else given for given, own in ends)
    start, stop = check_interval("baseline", baseline)
    low, high = (start - times.start) * times.rate, (stop - times.start) * times.rate
    first, last = int(np.ceil(low - ON_SAMPLE)), int(np.floor(high + ON_SAMPLE))
    # Data that stop just short of time 0 have all of a baseline that ends there.
    if first < 0 or last > times.size or first > min(last, times.size - 1):
        raise InputError(
            f"baseline=({start:g}, {stop:g}) must hold a sample and lie within the data, which "
            f"cover {times.start:g} to {times.stop:g} s. Change it, or cut with a wider window."
        )
    return questioned_baseline(slice(first, min(last + 1, times.size)), times)


def finite_mean(data: xr.Variable, dims: Sequence[str]) -> xr.Variable:
    """Return the float64 mean of the finite values, or NaN without any."""
    finite: Any = np.isfinite(data)
    count = finite.sum(dims)
    mean: xr.Variable = data.where(finite, 0).sum(dims, dtype=np.float64) / count.where(count > 0)
    return mean
